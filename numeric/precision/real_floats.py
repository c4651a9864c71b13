"""Real matrices in float64."""

import math
import sys
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.process.generator import Array, Generator
from numeric.precision import geometric
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import to_float
from numeric.precision.reals import Reals


class RealFloats(Reals):
    dtype, zero, one, bits, terms = float, 0.0, 1.0, 53, 25
    # What the terms that are left out add up to.
    TRUNCATION = 0.5**25 / math.factorial(25)
    # A pivot loses a factor of at most the mean number of returns to its state.
    _MOST_RETURNS = 16

    def number(self, constant: sp.Expr) -> float:
        return to_float(constant)

    def numbers(self, constants: Iterable[sp.Expr]) -> Array:
        # Most entries of a long vector are a few objects, over and over.
        entries = list(constants)
        known = {key: to_float(entry) for key, entry in dict(zip(map(id, entries), entries, strict=True)).items()}
        return np.fromiter(map(known.__getitem__, map(id, entries)), dtype=float)

    def weights(self, constants: Collection[sp.Expr]) -> Array:
        try:
            return self.numbers(constants)
        except ImpreciseError:
            return np.array([float(sp.N(constant, 20)) for constant in constants])

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def row_sums(self, matrix: Array) -> Array:
        return matrix.dot(_ONES[: matrix.shape[1]])  # type: ignore[no-any-return]

    def _rates(self, generator: Generator) -> Array:
        return generator.off_diagonal(to_float, float)

    def product(self, left: Array, right: Array) -> Array:
        # `dot` starts sooner, but copies a block of a larger matrix.
        return left.dot(right) if len(right) <= _SMALL else left @ right

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            raise ImpreciseError from None

    guess = solve

    def exp(self, value: Any) -> Any:
        return np.exp(value)

    def exponentials(self, matrix: Array) -> Iterator[Array]:
        """A diagonal entry near 1 is carried less 1, or a slow state beside a fast one would lose digits."""
        power, stride = _exponential_less_one(matrix), len(matrix) + 1
        changes = power.diagonal().copy()
        power.reshape(-1)[::stride] += 1
        while changes.max(initial=-1) > -0.5:
            yield power
            loops = power * power.T
            loops.reshape(-1)[::stride] = 0
            power, changes = power.dot(power), changes * (2 + changes) + self.row_sums(loops)
            del loops
            np.copyto(power.reshape(-1)[::stride], 1 + changes, where=changes > -0.5)
        while True:
            yield power
            power = power.dot(power)

    def exponent(self, values: Array) -> int | None:
        largest = float(np.abs(values).max(initial=0))
        if not math.isfinite(largest):
            raise ImpreciseError
        return math.frexp(largest)[1] if largest else None

    def midpoints(self, values: Array) -> Array:
        return values

    def conserve(self, chances: Array) -> None:
        chances /= self.row_sums(chances)[:, None]

    def repeats(self, again: Array, after: Array, rows: Array) -> Array:
        if 1 < len(again) <= geometric.LARGEST and (total := geometric.geometric_sum(again)) is not None:
            return rows.dot(total)  # type: ignore[no-any-return]
        return super().repeats(again, after, rows)

    def visits(self, jumps: Array, exits: Array, rows: Array | None = None) -> Array:
        if 1 < len(jumps) <= geometric.LARGEST:
            steps = jumps.copy()
            steps.reshape(-1)[:: len(steps) + 1] = 0
            leaving = exits + self.row_sums(steps)
            steps /= leaving[:, None]
            if (total := geometric.geometric_sum(steps)) is not None:
                return np.asarray((total if rows is None else rows.dot(total)) / leaving)
        return super().visits(jumps, exits, rows)

    def _eliminated(self, matrix: Array, exits: Array, rows: Array | None) -> Array | None:
        # The diagonal of the transpose dominates its columns, so every sign stays as long as no rows are swapped.
        # It ties with a state's only way onward, and this scaling decides those ties for the diagonal.
        scale = _FALLING[: len(matrix)]
        matrix *= scale
        try:
            inverse = np.linalg.inv(matrix.T).T
        except np.linalg.LinAlgError:
            return None
        returns = (matrix.diagonal() * inverse.diagonal()).tolist()
        if not (min(returns) > 0 and max(returns) < self._MOST_RETURNS and sum(returns) > 0):
            return None
        inverse *= scale[:, None]
        return inverse if rows is None else self.product(rows, inverse)


_INVERSE_FACTORIALS = np.array([0, *(1 / math.factorial(order) for order in range(1, RealFloats.terms))]).reshape(-1, 5)
_SMALL = 64
_ONES = np.ones(4 * limits.STATES)
_FALLING = 1 - 1e-8 * np.arange(len(_ONES))
EPSILON = sys.float_info.epsilon


def _exponential_less_one(matrix: Array) -> Array:
    """The Taylor polynomial, in groups of five terms (Paterson and Stockmeyer 1973)."""
    powers, stride = np.empty((4, *matrix.shape)), len(matrix) + 1
    powers[0] = matrix
    for order in range(1, 4):
        powers[order - 1].dot(matrix, out=powers[order])
    fifth, total = powers[3].dot(matrix), None
    for weights in _INVERSE_FACTORIALS[::-1]:
        group = weights[1:].dot(powers.reshape(4, -1))
        group[::stride] += weights[0]
        if total is not None:
            group += total.dot(fifth).reshape(-1)
        total = group.reshape(matrix.shape)
    return np.asarray(total)
