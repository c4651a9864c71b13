"""The stationary equations of a segment as a first-order system  y' = y A.

The row vector y holds the flux J = r p - (v p/2)' of each moving state, then the spread u = v p/2 of each Brownian one:

    J' = p Q,    u' = r p - J.

Motionless states have no flux, so their equations are algebraic, and they are censored. The code runs on arrays of
floats, balls, power series or SymPy expressions alike, and on a stack of generators if its algebra does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy as sp

from derive.formulas.linear import EXACTLY
from derive.process.generator import Array
from derive.process.layout import Motion, Segment


class Algebra(Protocol):
    """What the system needs of its numbers beyond + - * /."""

    def solve(self, matrix: Array, right: Array) -> Array: ...

    def product(self, left: Array, right: Array) -> Array: ...


@dataclass(frozen=True)
class FirstOrderSystem:
    """With `balanced`, the net flux is zero, and the last flux is eliminated: this removes one zero eigenvalue
    exactly.
    """

    generator: Array
    drift: Array
    variance: Array
    motions: Sequence[Motion]
    algebra: Algebra
    balanced: bool

    def _of(self, *motions: Motion) -> list[int]:
        return [state for motion in motions for state, own in enumerate(self.motions) if own is motion]

    @cached_property
    def brownian(self) -> list[int]:
        return self._of(Motion.BROWNIAN)

    @cached_property
    def moving(self) -> list[int]:
        return self.brownian + sorted(self._of(Motion.FILLING, Motion.DRAINING))

    @cached_property
    def still(self) -> list[int]:
        return self._of(Motion.MOTIONLESS)

    def block(self, rows: Sequence[int], columns: Sequence[int]) -> Array:
        """Of the generator."""
        return self.generator.take(rows, axis=-2).take(columns, axis=-1)

    @cached_property
    def _detour(self) -> Array:
        """Q_ms (-Q_ss)^-1, which gives the densities of the motionless states from the others."""
        into, within = (self.block(rows, self.still) for rows in (self.moving, self.still))
        return self.algebra.solve(-within.mT, into.mT).mT

    @cached_property
    def censored(self) -> Array:
        """The generator of the environment, watched only while the level moves."""
        direct = self.block(self.moving, self.moving)
        if not self.still:
            return direct
        return np.asarray(direct + self.algebra.product(self._detour, self.block(self.still, self.moving)))

    @cached_property
    def _carriers(self) -> tuple[Array, Array]:
        """For each moving state, the coordinate of y that is a multiple of its density, and that multiple."""
        count, second_order = len(self.moving), len(self.brownian)
        coordinate = np.concatenate([count + np.arange(second_order), np.arange(second_order, count)])
        return coordinate, np.concatenate([self.variance[self.brownian] / 2, self.drift[self.moving[second_order:]]])

    @cached_property
    def matrix(self) -> Array:
        count, (coordinate, multiple) = len(self.moving), self._carriers
        size = count + len(self.brownian)
        matrix = np.full((*self.generator.shape[:-2], size, size), self.drift[0] * 0, dtype=self.generator.dtype)
        matrix[..., coordinate, :count] = self.censored / multiple[:, None]
        for index, state in enumerate(self.brownian):
            matrix[..., count + index, count + index] = self.drift[state] / multiple[index]
            matrix[..., index, count + index] -= 1
        if not self.balanced:
            return matrix
        matrix[..., : count - 1, :] -= matrix[..., count - 1 : count, :]
        return np.delete(np.delete(matrix, count - 1, axis=-2), count - 1, axis=-1)

    def _completed(self, rows: Array) -> Array:
        if not self.balanced:
            return rows
        last = len(self.moving) - 1
        return np.insert(rows, last, -rows[..., :last].sum(axis=-1, initial=self.drift[0] * 0), axis=-1)

    def flux(self, rows: Array) -> Array:
        """The flux of every state, for each row y."""
        flux = np.full((*rows.shape[:-1], len(self.motions)), self.drift[0] * 0, dtype=rows.dtype)
        flux[..., self.moving] = self._completed(rows)[..., : len(self.moving)]
        return flux

    def density(self, rows: Array) -> Array:
        """The density of every state, for each row y."""
        coordinate, multiple = self._carriers
        density = np.empty((*rows.shape[:-1], len(self.motions)), dtype=rows.dtype)
        density[..., self.moving] = self._completed(rows)[..., coordinate] / multiple
        if self.still:
            density[..., self.still] = self.algebra.product(density[..., self.moving], self._detour)
        return density

    def backward(self) -> "FirstOrderSystem":
        """The system of L u = 0 for constant rates, in which u takes the place of the density."""
        mirrored = {Motion.FILLING: Motion.DRAINING, Motion.DRAINING: Motion.FILLING}
        motions = [mirrored.get(motion, motion) for motion in self.motions]
        return replace(self, generator=self.generator.mT, drift=-self.drift, motions=motions, balanced=False)

    @property
    def decaying(self) -> int:
        """How many modes decay when the mean drift is negative: one for each state that can carry fluid upwards."""
        return len(self._of(Motion.BROWNIAN, Motion.FILLING))


def system_of(
    segment: Segment,
    states: Array,
    balanced: bool,
    algebra: Algebra = EXACTLY,
    convert: Callable[[sp.Expr], Any] = lambda entry: entry,
    generator: Array | None = None,
) -> FirstOrderSystem:
    """The system of a segment, for a set of `states` that no jump leaves. `convert` makes a number of each entry."""
    dynamics = segment.dynamics
    whole = dynamics.generator.filled(convert) if generator is None else generator
    drift, variance = (
        np.fromiter((convert(vector[state]) for state in states), dtype=whole.dtype)
        for vector in (dynamics.drift, dynamics.variance)
    )
    motions = [segment.motions[state] for state in states]
    return FirstOrderSystem(
        whole.take(states, axis=-2).take(states, axis=-1), drift, variance, motions, algebra, balanced
    )
