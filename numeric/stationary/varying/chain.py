"""A segment as a chain of pieces, each with unknowns of its own, tied to its neighbours' by continuity.

Eliminating them with pivoting does what re-orthogonalisation does for shooting: no mode is carried far enough to swamp
the others.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, Protocol

import numpy as np
import sympy as sp

from derive.formulas.ends import value_at
from derive.measures.pieces import Mass, Weights
from derive.process.generator import Array
from derive.process.layout import End, Motion, Segment
from numeric.precision.arithmetic import Arithmetic
from numeric.stationary.joining import EndValues, Stage
from numeric.stationary.varying.equations import Equations


class Piece(Hashable, Protocol):
    @property
    def edges(self) -> tuple[Array, Array]:
        """The row y at the lower and the upper edge, for each solution of a basis of those with no net flux."""


class Profile(ABC):
    """The densities along a chain, up to scale."""

    @abstractmethod
    def integral(self, piece: Mass, level: Array) -> Array: ...

    @abstractmethod
    def inside(self, weights: Weights, levels: Array) -> Array: ...

    @abstractmethod
    def at_end(self, weights: Weights, end: End) -> Array: ...


class Chain(ABC):
    def __init__(self, segment: Segment, equations: Equations, pieces: Sequence[Piece], arithmetic: Arithmetic) -> None:
        self.segment, self.equations, self.pieces, self.arithmetic = segment, equations, pieces, arithmetic

    def at(self, end: End) -> EndValues:
        piece, equations = self.pieces[-end.is_upper], self.equations
        rows = piece.edges[end.is_upper]
        # The conditions need only the densities of Brownian states that have a spread there.
        density = self.arithmetic.zeros(len(rows), len(equations.states))
        for column, state in enumerate(equations.states):
            index = equations.density[state]
            if index in equations.spreads and state not in end.singular:
                density[:, column] = rows[:, index] / self.arithmetic.number(
                    value_at(equations.carried[index], end.level)
                )
        return EndValues(piece, rows[:, list(equations.flux.values())], density, self._preference(piece, end.is_upper))

    def _preference(self, piece: Any, is_upper: bool) -> Array:
        """How fit each unknown of a piece is to be solved for at one of its edges."""
        return np.ones(len(piece.edges[is_upper]))

    def inner_stages(self) -> list[Stage]:
        stages = []
        for below, above in pairwise(self.pieces):
            arriving, leaving = below.edges[True], above.edges[False]
            # One flux follows from the others. The largest loses least by that.
            sizes = sum(
                np.abs(self.arithmetic.rough(rows[:, self.equations.fluxes])).sum(axis=0)
                for rows in (arriving, leaving)
            )
            spare = self.equations.fluxes[int(np.argmax(sizes))]
            kept = [index for index in self.equations.moving if index != spare]
            preference: dict[Hashable, Array] = {
                below: self._preference(below, True),
                above: self._preference(above, False),
            }
            stages.append(Stage({below: arriving[:, kept], above: -leaving[:, kept]}, preference))
        return [*stages, self._cut_off()] if self.segment.is_infinite else stages

    def _cut_off(self) -> Stage:
        """Where an infinite segment is cut, all that arrives turns back in one state."""
        returning = set(self.segment.states(Motion.DRAINING, Motion.BROWNIAN))
        others = [index for state, index in self.equations.flux.items() if state in returning][1:]
        last = self.pieces[-1]
        return Stage({last: last.edges[True][:, others]}, {last: self._preference(last, True)})

    @abstractmethod
    def particular(self, unknowns: Mapping[Hashable, Array]) -> Profile: ...


Weighted = tuple[tuple[sp.Expr, tuple[int, ...]], ...]


def weighted(weights: Weights, factor: sp.Expr) -> Weighted:
    """Each weight times a factor, with the states that share it."""
    shared: dict[sp.Expr, list[int]] = {}
    for weight, run in groupby(weights, weights.__getitem__):
        shared.setdefault(weight, []).extend(run)
    return tuple((factor if w is sp.S.One else w * factor, tuple(states)) for w, states in shared.items())
