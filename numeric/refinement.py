"""Raising the precision until a value has the digits asked for."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import methodcaller

import sympy as sp
from flint import arb

from derive.errors import PrecisionError
from derive.formulas.enclose import ball, working_precision
from derive.formulas.signs import sign
from derive.measures.definitions import Meaning, position_of
from derive.measures.pieces import Definition, DivergesError, Exact
from numeric import value
from numeric.arithmetic.base import ImpreciseError
from numeric.methods import Method
from numeric.quantile import quantile
from numeric.resolutions import Resolution
from numeric.value import Grade, Value

# A float64 result is used only if its estimated relative error is below this; otherwise balls take over.
FLOAT_TOLERANCE = 1e-10
_DOUBLE_DIGITS = 17

Attempt = Callable[[Resolution], arb | Exact]


def _located_definition(meaning: Meaning, argument: sp.Expr | None) -> tuple[Definition, sp.Expr | None]:
    if not meaning.takes_level:
        return meaning.of(argument), None
    level = argument * meaning.level_per_argument
    position = position_of(level, meaning.support, sign)
    assert position is not None
    return meaning.at(position), None if position.is_on or level.is_infinite else level


def _enclosure(resolution: Resolution, meaning: Meaning, argument: sp.Expr) -> arb:
    definition, level = _located_definition(meaning, argument)
    return ball(definition.value) if isinstance(definition, Exact) else resolution.enclose(definition, level)


def _quantile(meaning: Meaning, probability: sp.Expr, resolution: Resolution) -> arb | Exact:
    return quantile(meaning, probability, partial(_enclosure, resolution))


class Refiner:
    """Evaluates measures with one method, keeping its law at each precision for the next measure."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self._resolutions: dict[int, Resolution | None] = {}
        self._is_stable = False

    def require_stable(self) -> None:
        if not self._is_stable:
            self.method.require_stable()
            self._is_stable = True

    def value(self, meaning: Meaning, argument: sp.Expr | None, digits: int | None) -> Value:
        """The measure to `digits`, or with None to those that float64 justifies."""
        result, grade = self._result(meaning, argument, digits)
        if isinstance(result, Exact):
            return value.from_exact(result.value, digits or _DOUBLE_DIGITS, self.method.name)
        return value.from_ball(result, digits or min(_justified_digits(result), 15), grade, self.method.name)

    def double(self, meaning: Meaning, argument: sp.Expr | None) -> float:
        result, _ = self._result(meaning, argument, None)
        return float(result.value if isinstance(result, Exact) else result)

    def _result(self, meaning: Meaning, argument: sp.Expr | None, digits: int | None) -> tuple[arb | Exact, Grade]:
        attempt: Attempt
        if meaning.name == "quantile":
            attempt = partial(_quantile, meaning, argument)
        else:
            definition, level = _located_definition(meaning, argument)
            if isinstance(definition, Exact):
                return definition, "exact"
            attempt = methodcaller("enclose", definition, level)
        try:
            if digits is None and (found := self._in_floats(attempt)) is not None:
                return found, "estimated"
            return self._in_balls(attempt, digits or _DOUBLE_DIGITS)
        except DivergesError:
            return Exact(sp.oo), "exact"

    def _in_floats(self, attempt: Attempt) -> arb | Exact | None:
        if self.method.in_floats is None:
            return None
        try:
            with working_precision(60):
                result = attempt(self.method.in_floats)
        except ImpreciseError:
            return None
        return result if isinstance(result, Exact) or result.rad() < FLOAT_TOLERANCE * abs(result.mid()) else None

    def _in_balls(self, attempt: Attempt, digits: int) -> tuple[arb | Exact, Grade]:
        self.require_stable()
        if digits > self.method.most_digits:
            raise PrecisionError(f"the method `{self.method.name}` reaches {self.method.most_digits} digits at most.")
        needed, best = value.bits_for(digits), arb("nan")
        bits = needed + 48
        while bits <= self.method.most_bits(needed):
            with working_precision(bits), suppress(ImpreciseError):
                if (resolution := self._resolution(bits)) is not None:
                    result = attempt(resolution)
                    if isinstance(result, Exact) or _accuracy(result) >= needed:
                        return result, resolution.grade
                    if result.is_zero():
                        return Exact(sp.S.Zero), "exact"
                    if _accuracy(best) and _accuracy(result) < _accuracy(best) + 16:
                        break
                    best = result if result.is_finite() else best
            bits = needed + 3 * (bits - needed)
        raise PrecisionError(_shortfall(best, digits))

    def _resolution(self, bits: int) -> Resolution | None:
        if bits not in self._resolutions:
            try:
                self._resolutions[bits] = self.method.resolution(bits)
            except ImpreciseError:
                self._resolutions[bits] = None
        return self._resolutions[bits]


def _accuracy(result: arb) -> int:
    return max(0, int(result.rel_accuracy_bits())) if result.is_finite() and not result.contains(0) else 0


def _justified_digits(result: arb) -> int:
    return int(_accuracy(result) * math.log10(2))


def _shortfall(best: arb, digits: int) -> str:
    reached = max(0, _justified_digits(best) - 2)
    message = f"reached {reached} of the {digits} digits asked for."
    if reached:
        return f"{message} Ask for {reached} or fewer."
    if best.is_finite():
        return f"{message} The value is within {best.abs_upper().str(2, radius=False)} of zero, and may be zero."
    return message
