"""A matrix K with no negative entry off its diagonal: its resolvent, and its eigenvalue of largest real part.

For any positive column t, that eigenvalue lies among the entries of K t / t (Collatz 1942, Wielandt 1950).
"""

from contextlib import suppress
from typing import Any

import numpy as np

from derive.process.generator import Array
from numeric.precision import geometric
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.real_floats import RealFloats
from numeric.precision.reals import Reals


def _shifted(matrix: Array, shift: Any) -> Array:
    """shift - matrix."""
    result = -matrix
    result.flat[:: len(result) + 1] += shift
    return result


def _by_squaring(shifted: Array) -> Array | None:
    if not 1 < len(shifted) <= geometric.LARGEST or not min((leaving := shifted.diagonal()).tolist()) > 0:
        return None
    steps = shifted / -leaving[:, None]
    steps.flat[:: len(steps) + 1] = 0
    with np.errstate(all="ignore"):
        total = geometric.geometric_sum(steps)
    return None if total is None else total / leaving


class Resolvent:
    """(shift - K)^-1, where the shift exceeds every eigenvalue. In balls, that this can be built proves it."""

    def __init__(self, matrix: Array, shift: Any, reals: Reals) -> None:
        self._reals, shifted = reals, _shifted(matrix, shift)
        self._inverse = _by_squaring(shifted) if reals.dtype is float else None
        if self._inverse is not None:
            return
        for guesser in [reals] if reals.dtype is float else [RealFloats(), reals]:
            with suppress(ImpreciseError), np.errstate(all="ignore"):
                ones = guesser.zeros(len(matrix)) + 1
                self._scale = guesser.guess(shifted.astype(guesser.dtype), ones) * reals.one
                self._exits = reals.product(shifted, self._scale)
                if (self._scale > 0).all() and (self._exits > 0).all():
                    self._jumps = matrix * self._scale
                    return
        raise ImpreciseError

    def matrix(self) -> Array:
        if self._inverse is None:
            self._inverse = self._scale[:, None] * self._reals.visits(self._jumps, self._exits)
        return self._inverse

    def after(self, row: Array) -> Array:
        # In balls an inverse costs as much as several solves.
        if self._reals.dtype is float:
            return self._reals.product(row, self.matrix())
        return self._reals.visits(self._jumps, self._exits, row * self._scale)


def root_bounds(matrix: Array, reals: Reals) -> Array:
    """Numbers among which the eigenvalue lies, for an irreducible matrix. They agree as far as the precision allows."""
    column = reals.zeros(len(matrix)) + 1
    if reals.dtype is not float:
        with suppress(ImpreciseError), np.errstate(all="ignore"):
            column = _improved(matrix.astype(float), np.ones(len(matrix)), RealFloats()) * reals.one
    column = _improved(reals.midpoints(matrix), column, reals)
    if reals.dtype is float and column.min() < 1e-250 * column.max():
        # An entry of the matrix that has underflowed could then matter.
        raise ImpreciseError
    return np.asarray(reals.product(matrix, column) / column)


def _improved(matrix: Array, column: Array, reals: Reals) -> Array:
    """Inverse iteration, shifted to the upper bound (Noda 1971). The scaling keeps the digits of small entries."""
    size, ones = reals.exponent(matrix.diagonal()) or 0, reals.zeros(len(matrix)) + 1
    for _ in range(200):
        scaled = matrix * column / column[:, None]
        ratios = reals.midpoints(reals.row_sums(scaled))
        gap = reals.exponent(ratios - ratios.max())
        if gap is None or gap < size + 6 - reals.bits:
            break
        try:
            change = reals.guess(_shifted(scaled, ratios.max() + reals.power_of_two(size + 2 - reals.bits)), ones)
        except ImpreciseError:
            break
        if not np.all(change > 0):
            break
        column = reals.midpoints(column * change / change.max())
    if not np.all(column > 0):
        raise ImpreciseError
    return column
