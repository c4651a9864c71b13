"""Raising the precision until a value has the digits asked for."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy as sp
from flint import arb

from derive import limits
from derive.errors import PrecisionError
from derive.formulas.enclose import working_precision
from derive.measures.pieces import Exact
from numeric import value
from numeric.precision.arithmetic import ImpreciseError
from numeric.value import Grade, Value

# A float64 result is used only if its estimated relative error is below this; otherwise balls take over.
FLOAT_TOLERANCE = 1e-10
DOUBLE_DIGITS = 17


@dataclass(frozen=True)
class Result:
    """A measure before it is rounded. `details` are what a method has to add, for people to read.

    An `Exact` enclosure with the grade `estimated` is a closed form that an estimate picked, as an atom's level.
    """

    enclosure: arb | Exact
    grade: Grade
    method: str
    details: Mapping[str, str] = field(default_factory=dict)

    def rounded(self, digits: int | None) -> Value:
        """To `digits`, or with None to those that are justified, and at most those of a double."""
        if isinstance(self.enclosure, Exact):
            written = value.from_exact(self.enclosure.value, digits or DOUBLE_DIGITS, self.method)
            return replace(written, grade="estimated") if self.grade == "estimated" else written
        digits = 0 if self.enclosure.contains(0) else digits or min(justified_digits(self.enclosure), 15)
        return value.from_ball(self.enclosure, digits, self.grade, self.method, self.details)

    def has_digits(self, digits: int) -> bool:
        return isinstance(self.enclosure, Exact) or justified_digits(self.enclosure) >= digits

    def __float__(self) -> float:
        if isinstance(self.enclosure, Exact):
            return float(self.enclosure.value)
        return 0.0 if self.enclosure.contains(0) else float(self.enclosure)


def refine(
    attempt: Callable[[int], tuple[arb | Exact, Grade]],
    digits: int,
    method: str,
    most_digits: int = limits.DIGITS,
    most_bits: Callable[[int], int] = lambda needed: 4 * needed + 8192,
) -> Result:
    """Call `attempt` at rising working precisions until its ball has the digits."""
    if digits > most_digits:
        raise PrecisionError(f"the method `{method}` reaches {most_digits} digits at most.")
    found = _refined(attempt, digits, method, most_bits)
    if isinstance(found, Result):
        return found
    # A smaller request works at other precisions, so it is tried before it is recommended.
    reached = min(digits_in(found), digits - 1)
    while reached and not isinstance(fewer := _refined(attempt, reached, method, most_bits), Result):
        reached = min(digits_in(fewer), reached * 3 // 4)
    raise PrecisionError(shortfall(found, digits, reached))


def _refined(
    attempt: Callable[[int], tuple[arb | Exact, Grade]], digits: int, method: str, most_bits: Callable[[int], int]
) -> Result | arb:
    """The result, or else the best ball."""
    needed, best = value.bits_for(digits), arb("nan")
    bits, most, stalls = needed + 48, most_bits(needed), 0
    while bits <= most:
        with working_precision(bits), suppress(ImpreciseError):
            result, grade = attempt(bits)
            if isinstance(result, Exact):
                return Result(result, "estimated" if grade == "estimated" else "exact", method)
            if result.is_zero() and grade != "estimated":
                return Result(Exact(sp.S.Zero), "exact", method)
            if _accuracy(result) >= needed:
                return Result(result, grade, method)
            # An estimate of exactly zero may be a small value that was lost, and says nothing of its error.
            if result.is_finite() and not result.is_zero():
                has_stalled = best.is_finite() and result.rad() > best.rad() / 2**16
                # A proved ball may be waiting for the precision to outlast a cancellation, or have had poor pivots.
                stalls = stalls + 1 if has_stalled and (grade == "estimated" or _accuracy(best) > 8) else 0
                best = best if best.is_finite() and best.rad() < result.rad() else result
                if stalls > (grade != "estimated"):
                    break
        bits = needed + 3 * (bits - needed)
    return best


def _accuracy(result: arb) -> int:
    return max(0, int(result.rel_accuracy_bits())) if result.is_finite() and not result.contains(0) else 0


def justified_digits(result: arb) -> int:
    """As many as make a unit in the last place no smaller than the radius."""
    if not _accuracy(result):
        return 0
    if result.is_exact():
        return DOUBLE_DIGITS
    with working_precision(96 + int(abs(result.mid().man_exp()[1])).bit_length()):
        leading, uncertain = ((size.log() / arb(10).log()).mid() for size in (abs(result.mid()), result.rad()))
        return max(0, int(leading.floor().unique_fmpz() - uncertain.ceil().unique_fmpz()) + 1)


def digits_in(result: arb) -> int:
    return max(0, int((_accuracy(result) - 7) * math.log10(2)))


def shortfall(best: arb, digits: int, reached: int) -> str:
    message = f"reached {reached} of the {digits} digits asked for."
    if reached:
        return f"{message} Ask for {reached} or fewer."
    if best.is_finite() and best.contains(0):
        return f"{message} The value is within {best.abs_upper().str(2, radius=False)} of zero, and may be zero."
    return message
