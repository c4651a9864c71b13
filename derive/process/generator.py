"""The generator of the environment, held by its off-diagonal rates so that its rows sum to zero exactly."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from derive.formulas.enclose import ball
from derive.formulas.names import x

Array = NDArray[Any]
Rates = Mapping[tuple[int, int], sp.Expr]


class Generator:
    """Rates as SymPy expressions, or as a float array that stands for its decimals and stays out of SymPy until
    needed.
    """

    def __init__(self, size: int, rates: Rates | Array) -> None:
        self.size = size
        self.array = rates if isinstance(rates, np.ndarray) else None
        self._given = {} if isinstance(rates, np.ndarray) else {at: rate for at, rate in rates.items() if rate != 0}

    @cached_property
    def rates(self) -> Rates:
        """The rates that are not zero, by (from, to)."""
        if self.array is None:
            return self._given
        places = ((i, j) for i, j in np.argwhere(self.pattern).tolist())
        return {at: sp.Rational.from_coprime_ints(*rate) for at, rate in zip(places, self._fractions, strict=True)}

    @cached_property
    def _fractions(self) -> list[tuple[int, int]]:
        return [rate.as_integer_ratio() for rate in self._decimals()]

    def _decimals(self) -> Iterable[Decimal]:
        """What the entries of the array that are not zero stand for, row by row."""
        assert self.array is not None
        return map(Decimal, map(repr, self.array[self.pattern].tolist()))

    @property
    def formulas(self) -> list[sp.Expr]:
        """The rates that are more than a rational number."""
        return [rate for rate in self._given.values() if not rate.is_Rational]

    @cached_property
    def pattern(self) -> Array:
        """Which jumps can happen."""
        if self.array is not None:
            return np.asarray(self.array != 0)
        pattern = np.zeros((self.size, self.size), dtype=bool)
        for at in self._given:
            pattern[at] = True
        return pattern

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> "Generator":
        """The generator with `function` applied to each formula."""
        if not self.formulas:
            return self
        return Generator(self.size, {at: r if r.is_Rational else function(r) for at, r in self._given.items()})

    def without_rows(self, states: Collection[int]) -> "Generator":
        if not states:
            return self
        kept = {*range(self.size)} - {*states}
        return Generator(self.size, {at: rate for at, rate in self.rates.items() if at[0] in kept} if kept else {})

    def off_diagonal(self, convert: Callable[[sp.Expr], Any], dtype: Any = object) -> Array:
        """The matrix with zeros on its diagonal, and `convert` applied to each rate. It must not be changed."""
        if dtype is float and self.array is not None:
            return self.array
        rates = np.full((self.size, self.size), convert(sp.S.Zero), dtype=dtype)
        for at, rate in self.rates.items():
            rates[at] = convert(rate)
        return rates

    def filled(self, convert: Callable[[sp.Expr], Any], dtype: Any = object) -> Array:
        """The whole matrix, diagonal included, with `convert` applied to each rate."""
        return with_diagonal(self.off_diagonal(convert, dtype))

    def enclosed(self) -> Array:
        """`off_diagonal` in balls."""
        if self.array is None:
            return self.off_diagonal(ball)
        rates = np.full((self.size, self.size), arb(0), dtype=object)
        rates[self.pattern] = [arb(top) / bottom for top, bottom in self._fractions]
        return rates

    @cached_property
    def matrix(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.filled(lambda rate: rate))


class Bordered(Generator):
    """A generator with more states, and `border` for the rates to and from them. An array inside stays an array."""

    def __init__(self, inner: Generator, size: int, border: Rates) -> None:
        super().__init__(size, border)
        self._inner, self._border = inner, Generator(size, border)

    @cached_property
    def rates(self) -> Rates:
        return {**self._inner.rates, **self._given}

    @property
    def formulas(self) -> list[sp.Expr]:
        return [*self._inner.formulas, *self._border.formulas]

    def _around(self, inner: Array, border: Array) -> Array:
        border[: len(inner), : len(inner)] = inner
        return border

    @cached_property
    def pattern(self) -> Array:
        return self._around(self._inner.pattern, self._border.pattern.copy())

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> Generator:
        if not self.formulas:
            return self
        return Bordered(self._inner.mapped(function), self.size, self._border.mapped(function).rates)

    def off_diagonal(self, convert: Callable[[sp.Expr], Any], dtype: Any = object) -> Array:
        return self._around(self._inner.off_diagonal(convert, dtype), self._border.off_diagonal(convert, dtype))

    def enclosed(self) -> Array:
        return self._around(self._inner.enclosed(), self._border.enclosed())


def with_diagonal(off_diagonal: Array) -> Array:
    matrix = off_diagonal.copy()
    matrix.flat[:: len(matrix) + 1] = -off_diagonal.sum(axis=1)
    return matrix


def differ_by_level(generators: Sequence[Generator]) -> bool:
    """Whether the generators of a model's regimes, as they are written, are not one for all levels."""
    first, *others = generators
    return any(rate.has(x) for rate in first.formulas) or any(other.rates != first.rates for other in others)
