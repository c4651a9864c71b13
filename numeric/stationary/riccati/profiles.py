"""Densities and masses in one segment, read from its ladder."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property, lru_cache
from itertools import accumulate
from math import comb, factorial
from operator import mul
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from derive.measures.pieces import Part, Weights
from derive.process.generator import Array
from derive.process.graph import Graph
from numeric.stationary.riccati.ladders import HalfLine, Ladder, Slab
from numeric.stationary.riccati.perron import Resolvent

_ONE = sp.S.One


class Spots(NamedTuple):
    """Levels, by the smallest cell that each is in, and by how far into it."""

    cells: Array
    fractions: Array

    def sides(self, height: int) -> Array:
        """By rung, whether each level is in an upper half."""
        return np.asarray((self.cells >> np.arange(height).astype(self.cells.dtype)[:, None]) & 1, dtype=bool)


class Reading(NamedTuple):
    """For errors: what the values would be if nothing cancelled, a bound on how fast they change with the level, and
    the row y where each level's cell begins.
    """

    values: Array
    sizes: Array
    slopes: Array
    crossings: Array


class Weighted:
    """One choice of weights on the states of a segment."""

    def __init__(self, ladder: Ladder, weights: Weights | None) -> None:
        self._ladder, self._weights, self.on_crossings = ladder, weights, ladder.crossings.column(weights)
        self.column = ladder.closed(self.on_crossings)
        self._masses: list[Array] = []

    def feeders(self) -> Array:
        """The upward coordinates from which a state with a weight can be reached."""
        crossings = self._ladder.crossings
        pattern = crossings.segment.dynamics.generator.pattern
        # One more node stands for all the weighted states.
        backwards = np.pad(pattern.T, (0, 1))
        backwards[-1, list(self._weights or range(len(pattern)))] = True
        return np.flatnonzero(np.isin(crossings.states[crossings.up], Graph([backwards]).reached(len(pattern))))

    @cached_property
    def heaviest(self) -> Any:
        return np.abs(self.on_crossings).max()

    @cached_property
    def series(self) -> Array:
        return taylor_columns(self._ladder, self._ladder.slope, self.column)

    def mass(self, rung: int) -> Array:
        """In a cell of this rung, for each unit that enters it."""
        ladder, masses = self._ladder, self._masses
        if not masses:
            masses.append(cell_moments(ladder, self.series, 0))
        while len(masses) <= rung:
            masses.append(ladder.joined(len(masses) - 1, masses[-1], masses[-1]))
        return masses[rung][:, 0]


@lru_cache(maxsize=8)
def _factorials(count: int, dtype: Any) -> Array:
    return np.array([1, *accumulate(range(1, count), mul)], dtype=dtype)


def taylor_columns(ladder: Ladder, slope: Array, column: Array) -> Array:
    """Column k is slope^k column / k!. In balls the last one covers the rest of the series, for arguments up to 2."""
    reals, rows = ladder.reals, [column]
    for _ in range(1, reals.terms):
        rows.append(reals.product(slope, rows[-1]))
    columns = np.array(rows).T / _factorials(reals.terms, reals.dtype)
    if reals.dtype is object:
        columns[:, -1] = arb(0, 2 * max(map(arb.abs_upper, columns[:, -1])))
    return np.asarray(columns)


def cell_moments(ladder: Ladder, series: Array, power: int) -> Array:
    """Column j is ∫ s^j Σ w_i p_i ds over a smallest cell, for each unit that enters it."""
    orders = np.arange(power + 1).astype(ladder.reals.dtype) + 1
    integrals = ladder.step**orders / np.add.outer(np.arange(series.shape[1]).astype(orders.dtype), orders)
    return ladder.on_entry(ladder.reals.product(series, integrals))


def _shift(distance: Any, power: int, dtype: Any) -> Array:
    """What turns the moments about a level into those about one that is lower by `distance`."""
    rows = [
        [comb(j, i) * distance ** (j - i) if j > i else int(j == i) for j in range(power + 1)] for i in range(power + 1)
    ]
    return np.array(rows, dtype=dtype)


class Profile(ABC):
    """`entering` are the rates at which fluid enters the segment."""

    def __init__(self, ladder: Ladder, entering: Array) -> None:
        self.ladder, self.entering, self._reals = ladder, entering, ladder.reals
        self.lower = ladder.reals.number(ladder.crossings.segment.lower)
        self._weighted: dict[Hashable, Weighted] = {}

    def weighted(self, weights: Weights | None) -> Weighted:
        if weights and len(weights) == self.ladder.crossings.live and all(w is _ONE for w in weights.values()):
            weights = None
        # SymPy's hashes are slow. The entry keeps the weights alive, so their ids stay theirs.
        key = weights and (*weights, *map(id, weights.values()))
        if key not in self._weighted:
            self._weighted[key] = Weighted(self.ladder, weights)
        return self._weighted[key]

    @abstractmethod
    def whole(self, weighted: Weighted, power: int = 0, tilt: Any = None) -> Any:
        """∫ x^power exp(-tilt x) Σ w_i p_i dx. A tilt goes with no power."""

    @abstractmethod
    def at_end(self, weighted: Weighted, is_upper: bool) -> Any: ...

    @abstractmethod
    def at(self, weighted: Weighted, spots: Spots, part: Part | None) -> Reading:
        """The mass on one side of each level, or with None the density there."""

    def _in_cells(self, rows: Array, passed: Array, weighted: Weighted, spots: Spots, part: Part | None) -> Reading:
        """From y at the bottom of each smallest cell, and the mass in the other cells on that side."""
        ladder, reals = self.ladder, self._reals
        coefficients = reals.product(rows, weighted.series)
        powers = np.empty((reals.terms + 1, len(rows)), reals.dtype)
        powers[0], powers[1:] = reals.one, spots.fractions
        powers = np.multiply.accumulate(powers, out=powers).T
        terms, orders = coefficients * powers[:, :-1], np.arange(reals.terms + 1).astype(reals.dtype)
        sizes = reals.row_sums(np.abs(terms))
        if part is None:
            slopes = reals.product(np.abs(coefficients), orders[:-1]) / ladder.step
            return Reading(reals.row_sums(terms), sizes, slopes, rows)
        within = coefficients * (powers[:, 1:] if part is Part.BELOW else 1 - powers[:, 1:])
        masses = passed + reals.product(within, ladder.step / orders[1:])
        return Reading(masses, masses, sizes, rows)


class HalfLineProfile(Profile):
    ladder: HalfLine

    def __init__(self, ladder: HalfLine, entering: Array) -> None:
        super().__init__(ladder, entering)
        self._integrated = [entering]

    def _integral(self, times: int) -> Array:
        """v (-K)^-times."""
        while len(self._integrated) <= times:
            self._integrated.append(self.ladder.resolvent.after(self._integrated[-1]))
        return self._integrated[times]

    def whole(self, weighted: Weighted, power: int = 0, tilt: Any = None) -> Any:
        reals = self._reals
        if tilt is not None:
            # What cannot lead to a weighted state may well grow faster than the tilt falls.
            kept = weighted.feeders()
            row = Resolvent(self.ladder.k[np.ix_(kept, kept)], tilt, reals).after(self.entering[kept])
            return reals.product(row, weighted.column[kept])[()] * reals.exp(-tilt * self.lower)
        moments = [reals.product(self._integral(j + 1), weighted.column)[()] * factorial(j) for j in range(power + 1)]
        return np.sum(moments * _shift(self.lower, power, reals.dtype)[:, -1]) if power else moments[0]

    def at_end(self, weighted: Weighted, is_upper: bool) -> Any:
        return self._reals.product(self.entering, weighted.column)[()]

    def at(self, weighted: Weighted, spots: Spots, part: Part | None) -> Reading:
        ladder, product, is_below = self.ladder, self._reals.product, part is Part.BELOW
        rows, passed = self._integral(part is Part.ABOVE)[None, :], self._reals.zeros(1)
        height = int(spots.cells.max()).bit_length()
        # The longest steps are taken once for every choice among them, as there are fewer of those than levels.
        own = max(height - len(spots.cells).bit_length(), 0) if len(spots.cells) > 1 else height
        for rung in range(own, height):
            if is_below:
                passed = np.concatenate([passed, passed + product(rows, weighted.mass(rung))])
            rows = np.concatenate([rows, product(rows, ladder.power(rung))])
        choices = (spots.cells >> own).astype(int)
        rows, passed = rows.take(choices, axis=0), passed[choices] if is_below else passed
        for rung, is_upper in enumerate(spots.sides(own)):
            if is_upper.any():
                passed = passed + np.where(is_upper, product(rows, weighted.mass(rung)), 0) if is_below else passed
                rows = np.where(is_upper[:, None], product(rows, ladder.power(rung)), rows)
        found = self._in_cells(rows, passed, weighted, spots, part if is_below else None)
        # A tail is the density of another start, whose row is a mass and not a rate.
        return found._replace(crossings=found.crossings / ladder.step) if part is Part.ABOVE else found


class SlabProfile(Profile):
    ladder: Slab

    def whole(self, weighted: Weighted, power: int = 0, tilt: Any = None) -> Any:
        ladder, reals = self.ladder, self._reals
        if not power and tilt is None:
            return reals.product(self.entering, weighted.mass(ladder.height))[()]
        series = weighted.series
        if tilt is not None:
            ladder = Slab(ladder.crossings, tilt)
            series = taylor_columns(
                ladder, ladder.slope - reals.identity(len(series)) * (tilt * ladder.step), weighted.column
            )
        moments, length = cell_moments(ladder, series, power), ladder.step
        for rung in range(ladder.height):
            upper = (
                reals.product(moments, _shift(length, power, reals.dtype))
                if tilt is None
                else moments * reals.exp(-tilt * length)
            )
            moments, length = ladder.joined(rung, moments, upper), 2 * length
        total = np.sum(reals.product(self.entering, moments) * _shift(self.lower, power, reals.dtype)[:, -1])
        return total if tilt is None else total * reals.exp(-tilt * self.lower)

    def at_end(self, weighted: Weighted, is_upper: bool) -> Any:
        crossings, whole, product = self.ladder.crossings, self.ladder.whole, self._reals.product
        below, above = self.entering[crossings.up], self.entering[crossings.down]
        if is_upper:
            below = product(below, whole.rises) + product(above, whole.bounces)
        else:
            above = product(below, whole.returns) + product(above, whole.falls)
        return product(np.concatenate([below, above]), weighted.column)[()]

    def at(self, weighted: Weighted, spots: Spots, part: Part | None) -> Reading:
        ladder, reals = self.ladder, self._reals
        rows, passed = np.repeat(self.entering[None, :], len(spots.cells), axis=0), reals.zeros(len(spots.cells))
        for rung, is_upper in reversed(list(enumerate(spots.sides(ladder.height)))):
            lower, upper = ladder.halves(rung, rows)
            if part is not None:
                is_passed, other = (is_upper, lower) if part is Part.BELOW else (~is_upper, upper)
                passed = np.where(is_passed, passed + reals.product(other, weighted.mass(rung)), passed)
            rows = np.where(is_upper[:, None], upper, lower)
        return self._in_cells(ladder.at_bottom(rows), passed, weighted, spots, part)


def profile_of(ladder: Ladder, entering: Array) -> Profile:
    if isinstance(ladder, HalfLine):
        return HalfLineProfile(ladder, entering)
    return SlabProfile(ladder, entering)
