"""A passage with no limit on its time, from the backward equations at s = 0, where no stationary method applies."""

import math
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.signs import short
from derive.measures.pieces import Exact
from derive.process.layout import End, Layout, Segment
from derive.process.recurrence import returns
from derive.process.singular import pull
from derive.process.started import Passage, cut_at
from derive.process.support import Support, confined_classes
from numeric.in_time.backward.expectation import METHOD, Expectation, in_float64
from numeric.in_time.backward.law import graded
from numeric.in_time.backward.limits import limit
from numeric.in_time.backward.payoff import Payoffs
from numeric.in_time.backward.series import MOST_WORK, Estimate
from numeric.in_time.backward.transform import TooCostlyError
from numeric.in_time.question import Question
from numeric.precision.refinement import Result
from numeric.stationary.varying.obstacles import never_left

_RATIO = 4


def _solved(expectation: Expectation, top: float) -> Estimate:
    """The check has a lower degree, and loses mass faster than round-off can."""
    transform = expectation.transform(top, 0.0)
    transform.most_work = MOST_WORK
    leak = 2 * sys.float_info.epsilon * (expectation.busiest + transform.pace)
    try:
        transform.refine(np.zeros(1))
        value, *checks = (
            transform(np.array([s]), is_check)[0].real for s, is_check in ((0, False), (0, True), (leak, False))
        )
    except TooCostlyError:
        return Estimate(0.0, math.inf)
    spread = 4 * sum(abs(value - check) for check in checks)
    return Estimate(value, spread + abs(value) * (1e-13 + 1e3 * transform.unresolved))


def ever(layout: Layout, question: Question, digits: int | None) -> Result:
    """`hit`, or a `mean_hit_time` that is not known to be infinite."""
    passage = question.passage
    assert passage is not None
    support, expectation = _posed(layout, question, passage)
    if question.name == "hit" and expectation.is_never:
        return Result(Exact(sp.S.Zero), "exact", METHOD)
    last = max(expectation.segments, key=lambda segment: float(segment.upper), default=layout.segments[0])
    ends = (End(segment, is_upper) for segment in expectation.segments for is_upper in (False, True))
    traps = [end for end in ends if end.singular and _may_trap(end, set(map(int, support.states(end.segment))))]
    with in_float64():
        # A discount that round-off hides does not single out one solution either.
        if traps and float(question.discount) <= 1e-13 * expectation.transform(float(last.upper), 0.0).pace:
            return _short_of_a_trap(support, question, passage, traps, float(last.upper), digits)
        if last.is_infinite:
            found = _short_of_infinity(expectation, last, question.discount != 0)
        else:
            found = _solved(expectation, float(last.upper))
        return graded(found, digits, 0.0)


def _may_trap(end: End, states: set[int]) -> bool:
    repelled = {int(state) for own in confined_classes(end) if pull(end, own) == -1 for state in own}
    return bool(never_left(end, states - repelled))


def _posed(layout: Layout, question: Question, passage: Passage) -> tuple[Support, Expectation]:
    for level in (passage.start.level, *passage.exits):
        layout = cut_at(layout, level)
    support, exits = Support(layout, passage.start, recurrent=False), tuple(passage.exits)
    # A class that holds no exit would make the equations singular, and a path that enters it might as well end.
    for closed in support.closed_classes():
        if not any(closed.visits(junction).any() for junction in layout.junctions if junction.level in exits):
            support = support.without(closed)
    payoffs = Payoffs(layout, question.states)
    if question.name == "hit":
        payoff = payoffs.arrival(passage.target, exits, float(question.discount))
    else:
        payoff = payoffs.time_until(exits)
    return support, Expectation(support, passage.start, payoff, passage)


def _short_of_infinity(expectation: Expectation, last: Segment, is_discounted: bool) -> Estimate:
    bottom, varies = float(last.lower), last.dynamics.varies
    if not varies or is_discounted or returns(last) is not None:
        found = limit(lambda step: _solved(expectation, bottom + (bottom or 1.0) * _RATIO**step), varies)
        if found.meets(1e-3):
            return found
    raise UnsupportedError(
        "whether the level comes back from far above could not be settled. Give `before=`, `t=` or `discount=`."
    )


def _short_of_a_trap(
    support: Support, question: Question, passage: Passage, traps: list[End], top: float, digits: int | None
) -> Result:
    """Where the level can tend to an end for ever, the equations have many solutions, and the least is the one.

    Stopping the paths ever closer to that end gives it.
    """
    end, *others = traps
    refusal = UnsupportedError(
        f"the level may tend to x = {short(end.level)} for ever, and the chance of that could not be settled. "
        "Give `before=` a level short of it, `t=` or `discount=`."
    )
    if question.name == "mean_hit_time" and end.inwards != passage.direction and passage.barrier is not None:
        passage = Passage(passage.start, passage.barrier, -passage.direction, passage.target)
    is_met = end.level == passage.start.level or any(map(end.is_reached, support.states(end.segment)))
    if others or is_met or end.inwards != passage.direction:
        raise refusal

    def stopped(name: str, step: int) -> Estimate:
        level = end.level + end.inwards * (end.segment.upper - end.segment.lower) / _RATIO ** (step + 1)
        return _solved(_posed(support.layout, question._replace(name=name), replace(passage, barrier=level))[1], top)

    found = limit(partial(stopped, "hit"), may_turn=True)
    if question.name == "mean_hit_time" and math.isfinite(found.error):
        if found.value + found.error < 1 - 1e-6:
            return Result(Exact(sp.oo), "estimated", METHOD)
        found = limit(partial(stopped, question.name), may_turn=True)
    if not found.meets(1e-3):
        raise refusal
    return graded(found, digits, 0.0)
