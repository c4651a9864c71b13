"""The measures in time, each from the payoff that defines it."""

import math
from collections.abc import Hashable
from functools import cached_property, lru_cache

import sympy as sp
from flint import arb

from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.signs import short
from derive.measures.pieces import Exact
from derive.process.layout import Layout
from derive.process.started import AnyStart, cut_at
from derive.process.support import Support
from numeric.in_time.backward.caustics import caustic_levels
from numeric.in_time.backward.expectation import METHOD, Expectation
from numeric.in_time.backward.payoff import Payoffs
from numeric.in_time.backward.series import Estimate
from numeric.in_time.question import Question
from numeric.precision.refinement import Result

__all__ = ["FLOAT_DIGITS", "METHOD", "MOST_DIGITS", "BackwardLaw", "graded"]

MOST_DIGITS, FLOAT_DIGITS = 12, 8
# Without `digits`: the relative error that will do, and the absolute one for a probability that is too small for it.
_TOLERANCE, _NEGLIGIBLE = 2.5e-9, 1e-11


def graded(found: Estimate, digits: int | None, floor: float) -> Result:
    """The estimate as a result if it has the digits, and else a refusal that says why not."""
    enclosure = arb(found.value, found.error) if math.isfinite(found.error) else arb(0, "inf")
    if found.meets(_tolerance(digits)) or (digits is None and found.error <= floor):
        return Result(enclosure, "estimated", METHOD)
    reached = max(0, math.floor(math.log10(abs(found.value) / found.error / 4))) if found.meets(0.025) else 0
    if not math.isfinite(found.error) and found.is_rough:
        raise PrecisionError("the measure still oscillates, after too many cycles to follow. Ask for an earlier time.")
    if not math.isfinite(found.error):
        raise PrecisionError("in time, so many states take too long here. Lump some of them, or use `simulate`.")
    cause = "fronts crowd around this time" if found.is_rough else "round-off in float64 allows no more"
    if reached:
        way_out = f"Ask for {reached} or fewer."
    elif digits is not None and found.error <= _NEGLIGIBLE:
        way_out = "The value may be zero. In float64 it is given with an absolute error."
    else:
        way_out = "Ask a little earlier or later." if found.is_rough else "`simulate` estimates it."
    raise PrecisionError(f"reached {reached} of {digits or FLOAT_DIGITS} digits: {cause}. {way_out}")


def _tolerance(digits: int | None) -> float:
    return _TOLERANCE if digits is None else 10.0**-digits / 4


class BackwardLaw:
    def __init__(self, layout: Layout, start: AnyStart) -> None:
        self._layout, self._start = cut_at(layout, start.level), start
        self._cut = lru_cache(maxsize=64)(self._cut_at)
        self._expectations: dict[Hashable, Expectation] = {}

    @cached_property
    def _caustics(self) -> list[sp.Expr]:
        return caustic_levels(self._layout)

    def _cut_at(self, *levels: sp.Expr) -> Support:
        layout = self._layout
        for level in levels:
            layout = cut_at(layout, level)
        for level in self._caustics:
            if all(abs(level - own) > 1e-12 * level for own in layout.cells):
                layout = cut_at(layout, level)
        return Support(layout, self._start, recurrent=False)

    def _expectation(self, question: Question, name: str, *arguments: object) -> Expectation:
        """Of the payoff that the method `name` of `Payoffs` gives."""
        key = (question.states, question.mode, name, *arguments)
        if key not in self._expectations:
            if len(self._expectations) > 64:
                self._expectations.clear()
            support = self._cut(*question.levels)
            payoff = getattr(Payoffs(support.layout, question.states, question.mode), name)(*arguments)
            self._expectations[key] = Expectation(support, self._start, payoff, question.passage)
        return self._expectations[key]

    def _main(self, question: Question) -> Expectation:
        level, passage = question.argument, question.passage
        if passage is not None:
            return self._expectation(question, "arrival", level, tuple(passage.exits), float(question.discount))
        if question.name in ("mean", "moment", "variance"):
            return self._expectation(question, "moment", question.power)
        if question.name == "cdf":
            return self._expectation(question, "below", level, True)
        return self._expectation(question, {"tail": "above", "pdf": "density", "atom": "resting"}[question.name], level)

    def known(self, question: Question) -> Result | None:
        """What the start and the level's finite speeds settle, which no series could show to be exact."""
        if question.name == "variance":
            return None
        if question.name == "atom":
            resting = self._main(question)
            is_bare = not resting.can_rest or resting.nothing(question.time)
            if is_bare and not resting.knows_all_jumps(question.time):
                raise UnsupportedError("a point mass may have gone round too often to follow. Ask for an earlier time.")
            return resting.zero() if is_bare and not self._passing(question) else None
        if (nothing := self._main(question).nothing(question.time)) is not None:
            return nothing
        if question.name in ("cdf", "tail") and question.states is None and question.mode is None:
            other = self._main(question._replace(name="tail" if question.name == "cdf" else "cdf"))
            if (nothing := other.nothing(question.time)) is not None:
                return Result(Exact(sp.S.One), nothing.grade, METHOD)
        return None

    def ringing(self, question: Question, digits: int) -> float:
        """The highest frequency that an inversion must reach. More digits see what has faded further."""
        return self._main(self._inside(question)).ringing(float(question.time) * min(1, 10 / digits))

    def _inside(self, question: Question) -> Question:
        """A level outside the buffer stands for all of it."""
        is_outside = question.levels and not 0 <= question.argument <= self._layout.buffer
        return (
            question._replace(name="moment", argument=sp.S.Zero)
            if is_outside or question.argument == sp.oo
            else question
        )

    def result(self, question: Question, digits: int | None) -> Result:
        """At a positive time."""
        question = self._inside(question)
        if (known := self.known(question)) is not None:
            return known
        if digits is not None and digits > MOST_DIGITS:
            raise PrecisionError(
                f"in time, this model is solved in float64, which gives {MOST_DIGITS} digits at most and 8 as a rule."
            )
        time, tolerance, main = question.time, _tolerance(digits), self._main(question)
        floor = _NEGLIGIBLE if digits is None and question.levels else 0.0
        if question.name == "variance":
            return graded(self._variance(question, tolerance), digits, 0.0)
        if question.name == "atom":
            return graded(self._atom(question, tolerance, floor), digits, floor)
        if question.name == "pdf":
            self._require_regular(question)
            floor /= float(max(question.argument, self._start.level)) or 1
        if question.name == "cdf" and question.mode and any(front.meets for front in main.jumps(time)):
            # What arrives on a threshold has its new mode at once.
            below = self._expectation(question, "below", question.argument, False).at(time, tolerance, floor)
            return graded(_sum(below, self._atom(question, tolerance, floor)), digits, floor)
        return graded(main.at(time, tolerance, floor), digits, floor)

    def _require_regular(self, question: Question) -> None:
        support, level = self._cut(*question.levels), question.argument
        for end in Payoffs(support.layout).density(level).deltas:
            if not end.singular.keys().isdisjoint(support.states(end.segment)):
                raise UnsupportedError(
                    f"a drift or variance vanishes at x = {short(level)}, where the density is only a limit. "
                    "Ask for a level beside it."
                )

    def _variance(self, question: Question, tolerance: float) -> Estimate:
        """About the mean, so that nothing cancels."""
        mean = self._expectation(question, "moment", 1).at(question.time, 1e-6, 0.0)
        spread = self._expectation(question, "moment", 2, mean.value).at(question.time, tolerance, 0.0)
        return spread._replace(error=spread.error + mean.error**2)

    def _passing(self, question: Question) -> set[int]:
        """The directions in which a point mass comes to the level just at the time."""
        anyhow = question._replace(states=None, mode=None)
        return {
            front.meets for front in self._expectation(anyhow, "resting", question.argument).jumps(question.time)
        } - {0}

    def _atom(self, question: Question, tolerance: float, floor: float) -> Estimate:
        """What rests on the level, and what is just passing it: that is the jump in the mass on the far side."""
        resting, time, level = self._main(question), question.time, question.argument
        total = (
            Estimate(0.0, 0.0)
            if not resting.can_rest or resting.nothing(time)
            else resting.at(time, tolerance, floor, side=1)
        )
        for direction in self._passing(question):
            far = self._expectation(question, *(("above", level) if direction > 0 else ("below", level, False)))
            after = far.at(time, tolerance / 4, floor / 4, side=1)
            before = far.at(time, tolerance / 4, max(floor, tolerance * abs(after.value)) / 4, side=-1)
            total = _sum(total, after, before._replace(value=-before.value))
        return total


def _sum(*parts: Estimate) -> Estimate:
    values, errors, roughness = zip(*parts, strict=True)
    return Estimate(sum(values), sum(errors), any(roughness))
