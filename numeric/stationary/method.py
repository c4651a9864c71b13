"""What every stationary method shares: float64 first, then balls at a rising precision."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from operator import methodcaller
from typing import ClassVar

import sympy as sp
from flint import arb

from derive import limits
from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.enclose import ball, working_precision
from derive.formulas.signs import sign
from derive.measures.definitions import Meaning, position_of
from derive.measures.pieces import Definition, DivergesError, Exact, Law
from derive.process.recurrence import require_return
from derive.process.stability import require_stable
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import Floats
from numeric.precision.refinement import DOUBLE_DIGITS, FLOAT_TOLERANCE, Result, refine
from numeric.running.resources import require_room
from numeric.stationary.quantile import AT_AN_ATOM, quantile, structural_quantile
from numeric.stationary.resolutions import InFloats, Resolution, Shaken
from numeric.value import Grade

Attempt = Callable[[Resolution], arb | Exact]


def located_definition(meaning: Meaning, argument: sp.Expr | None) -> tuple[Definition, sp.Expr | None]:
    """The definition that holds at an argument, and the level to evaluate it at if it needs one."""
    if not meaning.takes_level:
        return meaning.of(argument), None
    level = argument * meaning.level_per_argument
    position = position_of(level, meaning.support, sign)
    assert position is not None
    return meaning.at(position), None if position.is_on or level.is_infinite else level


def _enclosure(resolution: Resolution, meaning: Meaning, argument: sp.Expr) -> arb:
    definition, level = located_definition(meaning, argument)
    return ball(definition.value) if isinstance(definition, Exact) else resolution.enclose(definition, level)


def _quantile(meaning: Meaning, probability: sp.Expr, resolution: Resolution) -> arb | Exact:
    return quantile(meaning, probability, partial(_enclosure, resolution))


class Method(ABC):
    """Evaluates stationary measures, and keeps its law at each precision for the next one."""

    name: ClassVar[str]
    least_states: ClassVar[int] = 1
    most_digits: ClassVar[int] = limits.DIGITS
    # Past these sizes, it is too slow to be tried where another method has failed.
    most_states_standing_in: ClassVar[int] = 0
    most_float_states_standing_in: ClassVar[int] = 0

    def __init__(self, support: Support) -> None:
        self.support, self.is_stable = support, False
        self.stand_in: Method | None = None
        self._resolutions: dict[int, Resolution | None] = {}

    @staticmethod
    @abstractmethod
    def obstacle(support: Support) -> str | None:
        """Why the method does not apply to a model, if it does not."""

    @abstractmethod
    def resolution(self, bits: int) -> Resolution:
        """The law at the working precision, which is `bits`."""

    def most_bits(self, needed: int) -> int:
        """The precision at which to give up."""
        return needed + 500

    def ball_products(self) -> tuple[float, float]:
        """A forecast for a solve in balls: the products of two numbers that it takes, and the most that it stores."""
        return 0, 0

    def _float_law(self, _floats: Floats) -> Law:
        raise ImpreciseError

    def _estimated(self) -> InFloats:
        return Shaken(self._float_law)

    @cached_property
    def in_floats(self) -> InFloats | None:
        """The law in float64, if the method has one that gets through."""
        try:
            return self._estimated()
        except ImpreciseError:
            return None

    @property
    def in_turn(self) -> "list[Method]":
        """The methods that are tried in float64."""
        is_helped = self.stand_in and self.support.layout.size <= self.stand_in.most_float_states_standing_in
        return [self, self.stand_in] if self.stand_in and is_helped else [self]

    def _prove_stable(self) -> None:
        require_stable(self.support.layout)
        require_return(self.support.layout)

    def require_stable(self) -> None:
        if not self.is_stable:
            self._prove_stable()
            self.is_stable = True

    def result(self, meaning: Meaning, argument: sp.Expr | None, digits: int | None) -> Result:
        if meaning.name.endswith("quantile"):
            if (level := structural_quantile(meaning, argument)) is not None:
                return self.of_definition(level, None, digits)
            try:
                return self._attempted(partial(_quantile, meaning, argument), digits)
            except PrecisionError as error:
                if not any(meaning.view.points):
                    raise
                raise PrecisionError(f"{error} {AT_AN_ATOM}") from None
        return self.of_definition(*located_definition(meaning, argument), digits)

    def of_definition(self, definition: Definition, level: sp.Expr | None, digits: int | None) -> Result:
        if isinstance(definition, Exact):
            self.require_stable()
            return Result(definition, "exact", self.name)
        return self._attempted(methodcaller("enclose", definition, level), digits)

    def _attempted(self, attempt: Attempt, digits: int | None) -> Result:
        self.require_stable()
        for method in self.in_turn if digits is None else ():
            if (found := method._in_floats(attempt)) is not None:
                return Result(found, "estimated", method.name)
        try:
            return self._in_balls(attempt, digits or DOUBLE_DIGITS)
        except (PrecisionError, UnsupportedError):
            if self.stand_in and self.support.layout.size <= self.stand_in.most_states_standing_in:
                with suppress(PrecisionError, UnsupportedError):
                    return self.stand_in._in_balls(attempt, digits or DOUBLE_DIGITS)
            raise

    def _in_floats(self, attempt: Attempt) -> arb | Exact | None:
        if self.in_floats is None:
            return None
        try:
            with working_precision(60):
                found = attempt(self.in_floats)
        except ImpreciseError:
            return None
        return found if isinstance(found, Exact) or found.rad() < FLOAT_TOLERANCE * abs(found.mid()) else None

    def _in_balls(self, attempt: Attempt, digits: int) -> Result:
        def at_precision(bits: int) -> tuple[arb | Exact, Grade]:
            resolution = self._resolution(bits)
            found = attempt(resolution)
            is_zero = isinstance(found, arb) and found.is_zero()
            return found, "certified" if is_zero and resolution.proves_zeros else resolution.grade

        try:
            return refine(at_precision, digits, self.name, self.most_digits, self.most_bits)
        except DivergesError:
            return Result(Exact(sp.oo), "exact", self.name)

    def require_room(self, bits: int) -> None:
        products, stored = self.ball_products()
        # On one core of 2024. Up to 128 bits, a ball holds its digits itself.
        seconds, memory = products * 2e-8 * max(bits / 128, 1) ** 1.2, stored * (90 + (bits > 128) * (24 + bits / 8))
        remedy = "`--float`, or in Python no `digits`, takes far less wherever float64 keeps nine digits."
        require_room(f"solving {self.support.layout.size} states in balls of {bits} bits", seconds, memory, remedy)

    def _resolution(self, bits: int) -> Resolution:
        if bits not in self._resolutions:
            self.require_room(bits)
            try:
                self._resolutions[bits] = self.resolution(bits)
            except ImpreciseError:
                self._resolutions[bits] = None
        if (resolution := self._resolutions[bits]) is None:
            raise ImpreciseError
        return resolution
