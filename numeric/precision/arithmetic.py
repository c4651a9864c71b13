"""What a solver may ask of its numbers. They live in NumPy arrays: of floats, or of balls as objects."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy
import sympy as sp

from derive.process.generator import Array, Generator


class ImpreciseError(Exception):
    """This precision is too low to go on. The caller tries a higher one; no user sees this."""


class Arithmetic(ABC):
    dtype: Any

    @abstractmethod
    def number(self, constant: sp.Expr) -> Any: ...

    @abstractmethod
    def generator(self, generator: Generator) -> Array: ...

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def solve(self, matrix: Array, right: Array) -> Array: ...

    @abstractmethod
    def exp(self, values: Array) -> Array: ...

    @abstractmethod
    def power_integral(self, power: int, rates: Array, lengths: Array) -> Array:
        """∫ u^power exp(rate u) du from 0 to length, broadcast, and accurate where the rate is near zero."""

    @abstractmethod
    def real(self, values: Array) -> Array: ...

    @abstractmethod
    def rough(self, values: Array) -> Array:
        """Complex floats near the values, good for making choices and never for results."""

    @abstractmethod
    def pivots(self, matrix: Array, preference: Array) -> Array:
        """As many rows as there are columns, such that they form a well-conditioned square matrix."""

    def numbers(self, constants: Iterable[sp.Expr]) -> Array:
        return np.fromiter(map(self.number, constants), dtype=self.dtype)

    def weights(self, weights: Mapping[int, sp.Expr], states: Array) -> Array:
        """Constant weights as a column over `states`."""
        return self.numbers(weights.get(state, sp.S.Zero) for state in states)[:, None]

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.number(sp.S.Zero), dtype=self.dtype)

    def identity(self, size: int) -> Array:
        matrix = self.zeros(size, size)
        matrix.flat[:: size + 1] = self.number(sp.S.One)
        return matrix


def float_pivots(matrix: Array, preference: Array) -> tuple[Array, float]:
    """Pivot rows by QR with pivoting, and the least size that any of them added."""
    scale = np.abs(matrix).max(axis=0)
    if not np.all(np.isfinite(scale) & (scale > 0)):
        raise ImpreciseError
    triangle, order = scipy.linalg.qr((matrix / scale * preference[:, None]).T, mode="r", pivoting=True)
    return order[: matrix.shape[1]], float(np.abs(triangle.diagonal()).min())
