"""Complex balls at python-flint's working precision: every result encloses the true one."""

from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_mat

from derive.formulas.enclose import ball
from derive.process.generator import Array, Generator
from numeric.precision.arithmetic import Arithmetic, ImpreciseError, float_pivots

# Up to here, pivoting in balls is quicker than loading SciPy.
_FEW_COLUMNS = 4


def to_matrix(array: Array) -> acb_mat:
    return acb_mat(*array.shape, array.ravel().tolist())


def to_array(matrix: Any) -> Array:
    return np.fromiter(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def _power_integral(power: int, rate: acb, length: acb) -> acb:
    exponent = rate * length
    if power == 0 and abs(exponent) > 0.5:
        return exponent.expm1() / rate
    return length ** (power + 1) / (power + 1) * exponent.hypgeom_1f1(power + 1, power + 2)


midpoints = np.frompyfunc(lambda value: value.mid(), 1, 1)
magnitudes = np.frompyfunc(lambda value: abs(value.mid()).mid(), 1, 1)


class Balls(Arithmetic):
    dtype = object

    def number(self, constant: sp.Expr) -> acb:
        return acb(ball(constant))

    def generator(self, generator: Generator) -> Array:
        return generator.filled(self.number)

    def product(self, left: Array, right: Array) -> Array:
        return to_array(to_matrix(left) * to_matrix(right))

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return to_array(to_matrix(matrix).solve(to_matrix(right)))
        except ZeroDivisionError:
            raise ImpreciseError from None

    def exp(self, values: Array) -> Array:
        return np.asarray(np.frompyfunc(acb.exp, 1, 1)(values))

    def power_integral(self, power: int, rates: Array, lengths: Array) -> Array:
        return np.asarray(np.frompyfunc(_power_integral, 3, 1)(power, rates, lengths))

    def real(self, values: Array) -> Array:
        return np.asarray(np.frompyfunc(lambda value: value.real, 1, 1)(values))

    def rough(self, values: Array) -> Array:
        return values.astype(complex)

    def pivots(self, matrix: Array, preference: Array) -> Array:
        scale = magnitudes(matrix).max(axis=0)
        if not all(size > 0 for size in scale):
            raise ImpreciseError
        scaled = midpoints(matrix / scale)
        if matrix.shape[1] <= _FEW_COLUMNS:
            return _eliminated_pivots(scaled * preference[:, None])
        rows, least = float_pivots(self.rough(scaled), preference)
        return rows if least > 1e-10 else _eliminated_pivots(scaled * preference[:, None])


class Midpoints(Balls):
    """Plain high precision: radii are dropped, where they would only grow and nothing is being proved."""

    def product(self, left: Array, right: Array) -> Array:
        return to_array((to_matrix(left).mid() * to_matrix(right).mid()).mid())

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return to_array(to_matrix(matrix).mid().solve(to_matrix(right).mid()).mid())
        except ZeroDivisionError:
            raise ImpreciseError from None


def _eliminated_pivots(matrix: Array) -> Array:
    """Partial pivoting at the working precision, for matrices whose rank float64 cannot see."""
    remaining, chosen = np.arange(len(matrix)), []
    while matrix.shape[1]:
        best = int(np.argmax(magnitudes(matrix[:, 0])))
        if matrix[best, 0].contains(0):
            raise ImpreciseError
        chosen.append(remaining[best])
        others, remaining = np.delete(matrix, best, axis=0), np.delete(remaining, best)
        matrix = midpoints(others[:, 1:] - np.outer(others[:, 0] / matrix[best, 0], matrix[best, 1:]))
    return np.array(chosen)
