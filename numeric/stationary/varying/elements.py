"""The solutions on one element, by the discontinuous Galerkin method with upwinding.

Each coordinate of y is given at the edge through which it enters, and is found at the other. No mode has to be followed
that the solution does not hold, so an element may be millions of decay lengths wide. Mass is conserved exactly, and a
drift that vanishes at an edge needs nothing more than that no flux passes there.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, ctx

from derive.process.generator import Array
from derive.process.layout import End, Motion
from numeric.precision.arithmetic import Arithmetic, ImpreciseError
from numeric.precision.balls import magnitudes, midpoints, to_array
from numeric.stationary.varying.equations import Equations
from numeric.stationary.varying.mixing import solve_by_mixing
from numeric.stationary.varying.ruler import Ruler, Span

# With fewer, elimination is as quick as iteration.
_MANY_STATES = 24


def legendre(s: Array, count: int) -> Array:
    """The first Legendre polynomials, with a row for each."""
    rows = [s * 0 + 1, s]
    for degree in range(1, count - 1):
        row = (s * rows[-1] * (2 * degree + 1) - rows[-2] * degree) / (degree + 1)
        rows.append(midpoints(row) if s.dtype == object else row)
    return np.array(rows[:count], dtype=s.dtype)


class Rule(NamedTuple):
    """Gauss's nodes, and what takes values at them to Legendre coefficients, to the edges, and to -∫ y φ'."""

    nodes: Array
    weights: Array
    to_coefficients: Array
    to_edges: tuple[Array, Array]
    stiffness: Array


@lru_cache(maxsize=16)
def rule(count: int, bits: int | None) -> Rule:
    """In float64 if there are no `bits`."""
    if bits is None:
        nodes, weights = np.polynomial.legendre.leggauss(count)
    else:
        roots = [arb.legendre_p_root(count, count - 1 - k, weight=True) for k in range(count)]
        nodes, weights = (np.array([acb(value.mid()) for value in column]) for column in zip(*roots, strict=True))
    degrees, values = np.arange(count), legendre(nodes, count)
    to_coefficients = values * weights * (2 * degrees[:, None] + 1) / 2
    barycentric = (-1) ** degrees * ((1 - nodes * nodes) * weights) ** 0.5
    slopes = barycentric / barycentric[:, None] / (nodes[:, None] - nodes + np.eye(count, dtype=int))
    slopes[degrees, degrees] -= slopes.sum(axis=1)
    lower, upper = (barycentric / (edge - nodes) for edge in (-1, 1))
    return Rule(nodes, weights, to_coefficients, (lower / lower.sum(), upper / upper.sum()), -slopes.T * weights)


class Element:
    """`nodal` has z by solution, coordinate and node. The unknowns are what enters, but for one that balances them."""

    def __init__(self, ruler: Ruler, equations: Equations, span: Span, count: int, spare: int | None) -> None:
        """`spare` is that one, if another element on this span has chosen it."""
        self.spare = spare
        self.span, self.rule, self._equations = span, rule(count, None if ruler.is_float else ctx.prec), equations
        segment = ruler.segment
        self._ends = [
            End(segment, is_upper) if is_at else None
            for is_upper, is_at in ((False, span.start == 0), (True, span.end == 1 and not segment.is_infinite))
        ]
        self.stretch = ruler.stretch(span, self.rule.nodes)
        self.carried, changes = self._rates(ruler)
        self._entries, self._sealed = self._directions(ruler)
        self._units = self._lengths(changes)
        self._solve(changes * (self.rule.weights * self.stretch), ruler.number(sp.S.Zero))

    def _rates(self, ruler: Ruler) -> tuple[Array, Array]:
        equations, span, nodes = self._equations, self.span, self.rule.nodes
        if not ruler.is_float:
            carried, changes = equations.combined(ruler.closely(equations.formulas, span, nodes), ruler.number)
        else:
            carried, changes = equations.at_floats(ruler.levels(span, nodes))
        near = End(ruler.segment, ruler.is_high(span))
        if near.level != 0 and ruler.distances(span)[0] < 2**-6 and (span.is_logarithmic or span.width < 2**-3):
            for state in near.singular.keys() & equations.density.keys():
                index, (rows, columns, _) = equations.density[state], equations.pattern
                carried[index], drift = ruler.closely(
                    [equations.carried[index], equations.dynamics.drift[state]], span, nodes
                )
                changes[(rows == index) & (columns == index) & (index in equations.spreads)] = drift
        return carried, changes

    def _directions(self, ruler: Ruler) -> tuple[dict[int, bool], set[tuple[int, bool]]]:
        """By coordinate, whether it enters at the upper edge; and at which edges it is zero."""
        equations, entries, sealed = self._equations, {}, set()
        for state in equations.states:
            motion, density, flux = ruler.segment.motions[state], equations.density[state], equations.flux[state]
            if motion is Motion.MOTIONLESS:
                continue
            entries[flux] = motion is Motion.DRAINING
            if motion is Motion.BROWNIAN:
                middle = self.rule.nodes[:1] * 0
                entries[flux] = bool(ruler.values(equations.dynamics.drift[state], self.span, middle)[0].real < 0)
            for end in self._ends:
                if end is None or state not in end.singular:
                    continue
                if end.is_sealed(state):
                    sealed.add((flux, end.is_upper))
                elif motion is Motion.BROWNIAN:
                    entries[flux] = end.is_upper != end.detains(state)
                if motion is Motion.BROWNIAN and end.detains(state):
                    sealed.add((density, end.is_upper))
            if motion is Motion.BROWNIAN:
                entries[density] = not entries[flux]
        return entries, sealed

    def _lengths(self, changes: Array) -> dict[int, Any]:
        """A spread is a flux times the length on which it changes, and enters in those units."""
        (rows, columns, _), middle, units = self._equations.pattern, len(self.rule.nodes) // 2, {}
        for index in self._equations.spreads:
            drift, leaving = (
                abs((changes[(rows == index) & (columns == column), middle] / self.carried[index, middle]).sum())
                for column in (index, index + 1)
            )
            units[index] = 1 / (drift + (leaving + 1 / abs(self.stretch[middle]) ** 2) ** 0.5)
        return units

    def _solve(self, changes: Array, zero: Any) -> None:
        equations, own, count = self._equations, self.rule, len(self.rule.nodes)
        inputs = [entry for entry in self._entries.items() if entry not in self._sealed]
        outputs = [(c, not side) for c, side in self._entries.items() if (c, not side) not in self._sealed]
        blocks = np.repeat(own.stiffness[None], equations.size, axis=0)
        for side, vector in enumerate(own.to_edges):
            blocks[[c for c, at in outputs if at == side]] += np.outer(vector, vector) * (2 * side - 1)
        right = np.full((equations.size, count, len(inputs)), zero, dtype=changes.dtype)
        for column, (index, side) in enumerate(inputs):
            right[index, :, column] = own.to_edges[side] * ((1 - 2 * side) * self._units.get(index, 1))
        blocks = blocks * self.carried[:, None, :]
        # Pivoting needs all equations in the units of a flux.
        if equations.spreads:
            blocks[equations.spreads] /= self.stretch[:, None]
            right[equations.spreads] /= self.stretch[:, None]
            changes[np.isin(equations.pattern[1], equations.spreads)] /= self.stretch
        system = _System(blocks, *equations.pattern[:2], changes)
        nodal = system.solve(right.reshape(equations.size * count, -1)).T.reshape(len(inputs), equations.size, count)
        solved = nodal.transpose(1, 2, 0)
        edges = np.full((2, len(inputs), equations.size), zero, dtype=changes.dtype)
        for side, vector in enumerate(own.to_edges):
            leaving = [index for index, at in outputs if at == side]
            traces = (self.carried[leaving] * vector)[:, None, :] @ solved[leaving]
            edges[side][:, leaving] = traces[:, 0].T
        # The net flux is read at the far edge, where nothing cancels.
        net = edges[:, :, equations.fluxes].sum(axis=2)[[1 - side for _, side in inputs], np.arange(len(inputs))]
        for row, (index, side) in enumerate(inputs):
            edges[int(side), row, index] += self._units.get(index, 1)
        self.nodal, self.edges = nodal, (edges[0], edges[1])
        self._outputs, self.enters_above = outputs, np.array([side for _, side in inputs], dtype=bool)
        if not any(all((c, side) in self._sealed for c in equations.fluxes) for side in (False, True)):
            largest = int(np.argmax(np.abs(net) if net.dtype == float else magnitudes(net)))
            self.spare = spare = largest if self.spare is None else self.spare
            kept, shares = np.arange(len(net)) != spare, net / net[spare]
            self.nodal = (nodal - shares[:, None, None] * nodal[spare])[kept]
            lower, upper = ((edge - shares[:, None] * edge[spare])[kept] for edge in edges)
            self.edges, self.enters_above = (lower, upper), self.enters_above[kept]

    @cached_property
    def cancelled(self) -> Array:
        """For each entry of `edges`, the size of the values from which it was extrapolated, in float64."""
        sizes = np.zeros((2, *self.edges[0].shape))
        for side, vector in enumerate(self.rule.to_edges):
            leaving = [index for index, at in self._outputs if at == side]
            sizes[side][:, leaving] = np.abs(self.nodal[:, leaving] * self.carried[leaving]) @ np.abs(vector)
        return sizes

    def mismatch(self, amplitudes: Array, nodal: Array, arithmetic: Arithmetic) -> Array:
        """By coordinate, how far z dx/ds is from what enters. A layer that the nodes miss shows here."""
        gaps = np.zeros(self._equations.size)
        for side, (edge, vector) in enumerate(zip(self.edges, self.rule.to_edges, strict=True)):
            end = self._ends[side]
            if end is None or not end.singular:
                chosen = [index for index, at in self._entries.items() if at == side]
                gap = amplitudes @ edge[:, chosen] - (nodal[chosen] * self.carried[chosen]) @ vector
                gaps[chosen] = np.abs(arithmetic.rough(gap * self.stretch[-side] / self.carried[chosen, -side]))
        return gaps


class _System(NamedTuple):
    """A dense block for each coordinate, less diagonal blocks: `changes`, from coordinate `rows` to `columns`."""

    blocks: Array
    rows: Array
    columns: Array
    changes: Array

    def solve(self, right: Array) -> Array:
        size, count, _ = self.blocks.shape
        nodes, starts = np.arange(count), np.arange(size)[:, None, None] * count
        within = np.broadcast_arrays(starts + nodes[:, None], starts + nodes)
        between = self.columns[:, None] * count + nodes, self.rows[:, None] * count + nodes
        reach = count * max(1, int(np.abs(self.rows - self.columns).max(initial=0)))
        if right.dtype == float and 4 * reach < size * count:
            bands = np.zeros((3 * reach + 1, size * count), order="F")
            bands[2 * reach + within[0] - within[1], within[1]] = self.blocks
            bands[2 * reach + between[0] - between[1], between[1]] -= self.changes
            return _checked(*scipy.linalg.lapack.dgbsv(reach, reach, bands, right, overwrite_ab=True)[2:])
        if right.dtype == float and size >= _MANY_STATES and (solution := self._by_mixing(right)) is not None:
            return solution
        matrix = np.zeros((size * count, size * count), dtype=right.dtype, order="F")
        matrix[within[0], within[1]] = self.blocks
        matrix[between] -= self.changes
        if right.dtype == float:
            return _checked(*scipy.linalg.lapack.dgesv(matrix, right, overwrite_a=True)[2:])
        left, columns = (arb_mat(*a.shape, [v.real for v in a.ravel().tolist()]).mid() for a in (matrix, right))
        try:
            return to_array(acb_mat(left.solve(columns, algorithm="approx")))
        except ZeroDivisionError:
            raise ImpreciseError from None

    def _by_mixing(self, right: Array) -> Array | None:
        (size, count, _), states = self.blocks.shape, np.arange(len(self.blocks))
        jumps = np.zeros((count, size, size))
        jumps[:, self.columns, self.rows] = self.changes.T
        moves = self.blocks - jumps[:, states, states].T[:, :, None] * np.eye(count)
        jumps[:, states, states] = 0
        # A Brownian state ties its spread to its flux by a negative entry, which is no jump.
        if not jumps.min() >= 0:
            return None
        try:
            solution = solve_by_mixing(moves, jumps, right.reshape(size, count, -1))
        except np.linalg.LinAlgError:
            return None
        return None if solution is None else solution.reshape(right.shape)


def _checked(solution: Array, zero_pivot: int) -> Array:
    if zero_pivot or not np.isfinite(solution).all():
        raise ImpreciseError
    return solution
