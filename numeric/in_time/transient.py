"""The choice of a method for a measure at a time."""

import math
from contextlib import suppress
from functools import cached_property

import sympy as sp

from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.signs import compare, sign
from derive.measures.definitions import moment_order
from derive.measures.pieces import Exact
from derive.process.layout import Layout
from derive.process.started import AnyStart, Start
from numeric.in_time import law
from numeric.in_time.backward import law as backward
from numeric.in_time.inversion import BRIEF, OverBudgetError
from numeric.in_time.question import MOMENTS, Question
from numeric.in_time.uniformisation import law as uniformisation
from numeric.precision.refinement import Result

METHODS = (uniformisation.METHOD, law.METHOD, backward.METHOD)
# What `laplace` computes a float to.
FLOAT_DIGITS = 13


class Transient:
    """`method` is one of `METHODS`, or None for the best that applies."""

    def __init__(self, layout: Layout, start: AnyStart, method: str | None) -> None:
        self._layout, self._start, self._method = layout, start, method
        self._backward = backward.BackwardLaw(layout, start)
        self._uniformised = uniformisation.UniformisedLaw(layout, start)

    @cached_property
    def _waves(self) -> law.TransientLaw:
        return law.TransientLaw(self._layout, Start(self._start.state, self._start.level))

    def _plain(self, question: Question) -> sp.Expr | None:
        """The value at time zero, and at a level outside the buffer if no state or mode is asked for."""
        name, level, start = question.name, question.argument, self._start
        counted = sp.Add(*(chance for state, chance in start.chances if question.counts(state)))
        if name == "moment":
            moment_order(level)
        if name in MOMENTS:
            if question.time != 0 and (question.power or question.states is not None):
                return None
            return sp.S.Zero if name == "variance" else counted * start.level**question.power
        if question.time == 0:
            side = compare(start.level, level)
            holds = {"cdf": side <= 0, "tail": side > 0, "atom": side == 0}.get(name, False)
            return counted * int(holds and question.mode in (None, start.mode))
        is_under = sign(level) < 0
        if not (is_under or level == sp.oo or compare(level, self._layout.buffer) > 0):
            return None
        if name != ("tail" if is_under else "cdf"):
            return sp.S.Zero
        return sp.S.One if question.states is None and question.mode is None else None

    def result(self, question: Question, digits: int | None, is_usual: bool = False) -> Result:
        """If `is_usual`, nobody asked for these digits, and a method in float64 may give fewer of them sooner."""
        is_single = isinstance(self._start, Start)
        has_waves = is_single and law.obstacle(self._layout, question) is None
        if (plain := self._plain(question)) is not None:
            return Result(Exact(plain), "exact", self._method or (law.METHOD if has_waves else backward.METHOD))
        may_be_settled = is_single and law.is_constant(self._layout)
        if may_be_settled and (settled := self._waves.settled(question, digits or FLOAT_DIGITS)):
            return settled
        if self._method is not None:
            return self._by_name(question, digits, is_usual)
        if has_waves and is_usual and (found := self._briefly(question, digits)):
            return found
        digits = None if is_usual else digits
        if has_waves and digits is not None and digits > backward.MOST_DIGITS:
            return self._by_waves(question, digits)
        if found := self._uniformised.result(question, digits):
            return found
        if has_waves and not is_usual and (found := self._briefly(question, digits)):
            return found
        if not has_waves:
            return self._backward.result(question, digits)
        return self._in_floats_or_waves(question, digits)

    def _in_floats_or_waves(self, question: Question, digits: int | None) -> Result:
        """High precision is slow here, but may reach what float64 cannot, as the digits of a tiny probability."""
        try:
            found = self._backward.result(question, digits)
        except UnsupportedError:
            return self._by_waves(question, digits or FLOAT_DIGITS)
        if not found.has_digits(digits or backward.FLOAT_DIGITS):
            with suppress(PrecisionError, OverBudgetError):
                return self._by_waves(question, FLOAT_DIGITS, 10 * BRIEF)
        return found

    def _by_waves(self, question: Question, digits: int, budget: float = math.inf) -> Result:
        try:
            ringing = self._backward.ringing(question, digits)
        except PrecisionError:
            # The rates are beyond float64, which that search works in.
            ringing = 0.0
        return self._waves.result(question, digits, budget, ringing)

    def _briefly(self, question: Question, digits: int | None) -> Result | None:
        with suppress(OverBudgetError, PrecisionError):
            return self._by_waves(question, digits or FLOAT_DIGITS, BRIEF)
        return None

    def _by_name(self, question: Question, digits: int | None, is_usual: bool) -> Result:
        if self._method == backward.METHOD:
            return self._backward.result(question, None if is_usual else digits)
        if self._method == uniformisation.METHOD:
            return self._uniformised.demanded(question, None if is_usual else digits)
        if obstacle := law.obstacle(self._layout, question):
            raise UnsupportedError(f"the method `{law.METHOD}` does not apply: {obstacle}.")
        return self._by_waves(question, digits or FLOAT_DIGITS)
