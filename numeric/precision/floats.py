"""Double precision, plain or shaken.

A shaken arithmetic changes every input and every intermediate array by a few random units in the last place. How far
that moves a result estimates its condition and its round-off together (Monte Carlo arithmetic). No relative change
moves a number that has underflowed, so the arrays also get an absolute one, just above the smallest normal double.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
import sympy as sp

from derive.process.generator import Array, Generator, with_diagonal
from numeric.precision.arithmetic import Arithmetic, ImpreciseError, float_pivots

SHAKE = 16 * sys.float_info.epsilon
_UNDERFLOW = 2.0**-1000


def to_float(constant: sp.Expr) -> float:
    try:
        value = int(constant.p) / int(constant.q) if constant.is_Rational else float(sp.N(constant, 20))
    except OverflowError:
        raise ImpreciseError from None
    if not 1e-150 < abs(value) < 1e150 and constant != 0:
        raise ImpreciseError
    return value


class Floats(Arithmetic):
    dtype = float

    def __init__(self, seed: int | None = None, pivots: Iterable[Array] = ()) -> None:
        """`pivots` are those that another arithmetic chose for the same work, in order."""
        self._known_pivots = iter(pivots)
        self.chosen_pivots: list[Array] = []
        # Every junction of a regime that the zeros of its drifts have cut up has the same generator.
        self._last_matrix: dict[Generator, Array] = {}
        self._random = None if seed is None else np.random.default_rng(seed)

    @property
    def is_shaken(self) -> bool:
        return self._random is not None

    def shaken(self, values: Any) -> Any:
        if self._random is None:
            return values
        return values * self._random.uniform(1 - SHAKE, 1 + SHAKE, getattr(values, "shape", None))

    def _blurred(self, values: Array) -> Array:
        """Shaken, and moved by as much as an underflow may have taken."""
        if self._random is None:
            return values
        noise = self._random.uniform(-1, 1, values.shape)
        return np.asarray(values + noise * (SHAKE * values + _UNDERFLOW))

    def number(self, constant: sp.Expr) -> float:
        return float(self.shaken(to_float(constant)))

    def numbers(self, constants: Iterable[sp.Expr]) -> Array:
        return np.asarray(self.shaken(np.fromiter(map(to_float, constants), dtype=float)))

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def generator(self, generator: Generator) -> Array:
        if generator not in self._last_matrix:
            self._last_matrix = {generator: generator.filled(to_float, float)}
        matrix = self._last_matrix[generator]
        # The diagonal is shaken on its own too, since it may have absorbed a small rate.
        return np.asarray(self.shaken(with_diagonal(self.shaken(matrix - np.diag(matrix.diagonal())))))

    def product(self, left: Array, right: Array) -> Array:
        # An entry of either factor may be a sum that absorbed a small term.
        return self._blurred(self._blurred(left) @ self._blurred(right))

    def solve(self, matrix: Array, right: Array) -> Array:
        """Elimination can round a small entry away, shaken or not. A step of refinement restores it (Skeel 1980)."""
        if not right.size:
            return right
        matrix, right = self._blurred(matrix), self._blurred(right)
        factorise, substitute = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix, right))
        factors, order, zero_pivot = factorise(matrix)
        if zero_pivot:
            raise ImpreciseError
        solution = substitute(factors, order, right)[0]
        solution += substitute(factors, order, right - matrix @ solution)[0]
        if self._random is not None:
            # What the refinement left undone must show in the spread.
            residual = (right - matrix @ solution) * self._random.uniform(-1, 1, right.shape)
            solution += substitute(factors, order, residual)[0]
        return self._blurred(solution)

    def exp(self, values: Array) -> Array:
        return self._blurred(np.exp(values))

    def power_integral(self, power: int, rates: Array, lengths: Array) -> Array:
        exponent = rates * lengths
        unit = np.where(exponent == 0, 1, np.expm1(exponent) / exponent)
        for order in range(1, power + 1):
            unit = (np.exp(exponent) - order * unit) / exponent
        if power:
            # The recurrence cancels where the exponent is small, and there this series has terms of one sign.
            is_small = np.abs(exponent) < power + 1
            small, series = exponent[is_small], 0
            for term in range(2 * power + 40, -1, -1):
                series = (1 - small * series) / (power + 1 + term)
            unit[is_small] = np.exp(small) * series
        return self._blurred(unit * lengths ** (power + 1))

    def real(self, values: Array) -> Array:
        return values.real

    def rough(self, values: Array) -> Array:
        return values

    def pivots(self, matrix: Array, preference: Array) -> Array:
        known = next(self._known_pivots, None)
        self.chosen_pivots.append(float_pivots(matrix, preference)[0] if known is None else known)
        return self.chosen_pivots[-1]
