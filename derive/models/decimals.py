"""Generators whose rates are decimals: reading them quickly, and how far rounding can move the sum of a row."""

import numbers
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from derive.process.generator import Array, Generator

# Within these lengths, a decimal that is not zero is a normal float64.
_DECIMAL = re.compile(r"[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,100})?|\.[0-9]{1,100})(?:[eE][-+]?0?[0-9]{1,2})?")
# MATLAB, R and Excel save 15 digits, so any float may have been through that.
_FIFTEEN_DIGITS = 5e-15
# From those 15, less a zero at the end, to the 19 of NumPy's `savetxt`.
_DIGITS_OF_A_FLOAT = range(14, 20)
# With fewer digits, a sum that is off is more likely a slip than rounding. MATLAB shows 1.2346 and 0.1235.
_FEWEST_DIGITS, _FEWEST_DECIMALS = 5, 4


def is_star(entry: object) -> bool:
    return isinstance(entry, str) and entry.strip() == "*"


def as_doubles(rows: Any) -> Array | None:
    """The nearest doubles, with 0 for a `*` on the diagonal, if every entry is a decimal of ordinary size."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and (rows.dtype == float or rows.dtype.kind in "iu"):
        doubles = rows.astype(float)
    else:
        doubles = np.zeros((len(rows), len(rows)))
        for index, row in enumerate(rows):
            entries = [*row[:index], 0, *row[index + 1 :]] if is_star(row[index]) else row
            kinds = {*map(type, entries)}
            if not kinds <= {int, float, np.float64, str, Decimal}:
                return None
            if not kinds <= {float, np.float64} and not all(map(_is_short_decimal, entries)):
                return None
            doubles[index] = [*map(float, entries)]
    return doubles if np.abs(doubles).max() < 2.0**53 else None


def _is_short_decimal(entry: object) -> bool:
    if isinstance(entry, int | float):
        return abs(entry) < 2**53
    return _DECIMAL.fullmatch(str(entry)) is not None


def _decimal(entry: object) -> Decimal:
    return Decimal(repr(float(entry)) if isinstance(entry, float) else str(entry))


def decimal_of(double: float) -> sp.Rational:
    """The shortest decimal that rounds to a finite float."""
    if double.is_integer() and abs(double) < 2**53:
        return sp.Integer(int(double))
    return sp.Rational.from_coprime_ints(*_decimal(double).as_integer_ratio())


class DecimalGenerator(Generator):
    """Float64 works on the nearest doubles, and exact arithmetic on every digit that was written."""

    def __init__(self, off_diagonal: Array, written: Any) -> None:
        super().__init__(len(off_diagonal), off_diagonal)
        self._written = written

    def _decimals(self) -> Iterable[Decimal]:
        if isinstance(self._written, np.ndarray):
            return super()._decimals()
        return (_decimal(self._written[i][j]) for i, j in np.argwhere(self.pattern).tolist())


def round_off(size: int) -> float:
    """How far from zero floats may leave the sum of a row, relative to the sum of its entries' sizes."""
    return (size + 4) * sys.float_info.epsilon + _FIFTEEN_DIGITS


def _decimals(row: Iterable[object]) -> list[Decimal]:
    """The entries that are written as decimals, zero aside. Fractions and formulas are exact."""
    texts = (
        str(entry).strip().replace("−", "-")
        for entry in row
        if isinstance(entry, str | Decimal | numbers.Real | sp.Float) and not isinstance(entry, Fraction)
    )
    return [number for text in texts if _DECIMAL.fullmatch(text) and (number := Decimal(text))]


def looks_like_floats(row: Sequence[object]) -> bool:
    """Whether an entry has the many digits of a float that was written out. Parameters and fractions do not."""
    fractional = (number for number in _decimals(row) if number != number.to_integral_value())
    return any(len(number.as_tuple().digits) in _DIGITS_OF_A_FLOAT for number in fractional)


def _last_place(number: Decimal) -> int:
    return int(number.as_tuple().exponent)


class Rounding:
    """How a matrix was rounded when it was written, judged by its longest entries.

    A program keeps either so many significant digits or so many decimals, and may drop zeros at the end.
    """

    def __init__(self, rows: Sequence[Sequence[object]]) -> None:
        self._rows = rows

    @cached_property
    def _precision(self) -> tuple[int, int] | None:
        """The significant digits and the last decimal place that were kept; None if the entries count as exact."""
        written = [number for row in self._rows for number in _decimals(row)]
        # Whole numbers were typed, unless they have an exponent.
        if all(number == number.to_integral_value() and _last_place(number) <= 0 for number in written):
            return None
        shapes = {(number.adjusted(), _last_place(number)) for number in written}
        digits, place = max(first - last + 1 for first, last in shapes), min(last for _, last in shapes)
        is_long = digits >= _FEWEST_DIGITS or min(digits, -place) >= _FEWEST_DECIMALS
        return (digits, place) if is_long else None

    def explains(self, row: int, total: float) -> bool:
        """Whether half a unit in the last place of each rounded entry adds up to more than `total`."""
        if self._precision is None:
            return False
        digits, place = self._precision
        slack = 0.0
        for number in _decimals(self._rows[row]):
            first, last = number.adjusted(), _last_place(number)
            # Among long entries, a short one such as 0.5 is exact.
            if 2 * (first - last + 1) > digits or last == place:
                slack += 10.0 ** max(first - digits + 1, place) / 2
        # The sum of the written entries is a whole number of units, so this only keeps round-off from deciding a tie.
        return abs(total) < 0.999 * slack
