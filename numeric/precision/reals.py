"""Real matrices for solvers that hardly ever subtract, in float64 and in balls.

Sums and products of numbers of one sign keep the relative accuracy of every entry, however small it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from derive.process.generator import Array, Generator
from numeric.precision.arithmetic import ImpreciseError


class Reals(ABC):
    dtype: Any
    zero: Any
    one: Any

    def __init__(self) -> None:
        self._generators: dict[Generator, Array] = {}

    @property
    @abstractmethod
    def bits(self) -> int: ...

    @property
    @abstractmethod
    def terms(self) -> int:
        """How many terms of exp(A) are enough, if the rows of |A| add up to at most 1/2."""

    @abstractmethod
    def number(self, constant: sp.Expr) -> Any: ...

    @abstractmethod
    def _rates(self, generator: Generator) -> Array: ...

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def solve(self, matrix: Array, right: Array) -> Array: ...

    @abstractmethod
    def guess(self, matrix: Array, right: Array) -> Array:
        """As `solve`, without radii."""

    @abstractmethod
    def exp(self, value: Any) -> Any: ...

    @abstractmethod
    def exponentials(self, matrix: Array) -> Iterator[Array]:
        """exp(A), exp(2A), exp(4A) and so on, for a matrix as small as for `terms`."""

    @abstractmethod
    def exponent(self, values: Array) -> int | None:
        """A k for which no size exceeds 2^k, and the largest is near it. None if all are zero."""

    @abstractmethod
    def midpoints(self, values: Array) -> Array: ...

    @abstractmethod
    def conserve(self, chances: Array) -> None:
        """Takes from rows that add up to 1 what round-off has added."""

    @abstractmethod
    def _eliminated(self, matrix: Array, exits: Array, rows: Array | None) -> Array | None:
        """`visits` by ordinary elimination, or None if its pivots have cancelled. It may change `matrix`."""

    def rates(self, generator: Generator) -> Array:
        """With zeros on the diagonal. The array must not be changed."""
        if generator not in self._generators:
            self._generators[generator] = self._rates(generator)
        return self._generators[generator]

    def numbers(self, constants: Iterable[sp.Expr]) -> Array:
        return np.fromiter(map(self.number, constants), dtype=self.dtype)

    def weights(self, constants: Collection[sp.Expr]) -> Array:
        """As `numbers`, for factors of a result, which may underflow."""
        return self.numbers(constants)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.zero, dtype=self.dtype)

    def identity(self, size: int) -> Array:
        matrix = self.zeros(size, size)
        matrix.flat[:: size + 1] = self.one
        return matrix

    def row_sums(self, matrix: Array) -> Array:
        return np.asarray(np.add.reduce(matrix, axis=1, initial=self.zero))

    def power_of_two(self, exponent: int) -> Any:
        try:
            return (2 * self.one) ** exponent
        except OverflowError:
            raise ImpreciseError from None

    def repeats(self, again: Array, after: Array, rows: Array) -> Array:
        """rows (I - again)^-1, where each row of `again` and of `after` add up to 1 together."""
        return self.visits(again, self.row_sums(after), rows)

    def visits(self, jumps: Array, exits: Array, rows: Array | None = None) -> Array:
        """rows (D - jumps)^-1: how long a chain stays in each state before it leaves, at the rates `exits`.

        The diagonal of `jumps` is ignored. Each pivot is a sum of what leaves its state, and never a difference
        (Grassmann, Taksar and Heyman 1985). Ordinary elimination is quicker, and serves the blocks that it keeps whole.
        """
        size = len(jumps)
        if size == 0:
            return jumps if rows is None else rows
        if size == 1:
            if not abs(exits[0]) > 0:
                raise ImpreciseError
            return np.asarray((self.identity(1) if rows is None else rows) / exits[0])
        matrix = np.negative(jumps, order="C")
        diagonal = matrix.reshape(-1)[:: size + 1]
        diagonal[:] = self.zero
        diagonal[:] = exits - self.row_sums(matrix)
        if (found := self._eliminated(matrix, exits, rows)) is not None:
            return found
        del matrix, diagonal
        head, tail, product = slice(size // 2), slice(size // 2, size), self.product
        first = self.visits(jumps[head, head], exits[head] + self.row_sums(jumps[head, tail]))
        through, onward = product(jumps[tail, head], first), product(first, jumps[head, tail])
        second = self.visits(
            jumps[tail, tail] + product(through, jumps[head, tail]), exits[tail] + product(through, exits[head])
        )
        back = product(second, through)
        inverse = np.block([[first + product(onward, back), product(onward, second)], [back, second]])
        return inverse if rows is None else product(rows, inverse)
