"""A passage with no limit on its time, from the backward equations at s = 0, where no stationary method applies."""

import math
import sys

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.measures.pieces import Exact
from derive.process.layout import Layout
from derive.process.recurrence import returns
from derive.process.started import cut_at
from derive.process.support import Support
from numeric.in_time.backward.expectation import METHOD, Expectation, in_float64
from numeric.in_time.backward.law import graded
from numeric.in_time.backward.payoff import Payoffs
from numeric.in_time.backward.series import MOST_WORK, Estimate
from numeric.in_time.backward.transform import TooCostlyError
from numeric.in_time.question import Question
from numeric.precision.refinement import Result

_MOST_RAISES, _FURTHER = 12, 1e4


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
    """`hit`, or a `mean_hit_time` that is known to be finite."""
    passage = question.passage
    assert passage is not None
    for level in (passage.start.level, *passage.exits):
        layout = cut_at(layout, level)
    support, exits = Support(layout, passage.start, recurrent=False), tuple(passage.exits)
    # A class that holds no exit would make the equations singular, and a path that enters it might as well end.
    for trap in support.closed_classes():
        if not any(trap.visits(junction).any() for junction in layout.junctions if junction.level in exits):
            support = support.without(trap)
    payoffs = Payoffs(layout, question.states)
    is_timed, discount = question.name == "mean_hit_time", float(question.discount)
    payoff = payoffs.time_until(exits) if is_timed else payoffs.arrival(passage.target, exits, discount)
    expectation = Expectation(support, passage.start, payoff, passage)
    if not is_timed and expectation.is_never:
        return Result(Exact(sp.S.Zero), "exact", METHOD)
    last = max(expectation.segments, key=lambda segment: float(segment.upper), default=layout.segments[0])
    with in_float64():
        if not last.is_infinite:
            return graded(_solved(expectation, float(last.upper)), digits, 0.0)
        found, top = _converged(expectation, float(last.lower))
        if last.dynamics.varies and math.isfinite(found.error):
            # Rates that vary may turn paths back from much further up.
            further = _solved(expectation, top * _FURTHER)
            found = found._replace(error=found.error + 4 * abs(found.value - further.value))
        if not found.meets(1e-3) or (last.dynamics.varies and not discount and returns(last) is None):
            raise UnsupportedError(
                "whether the level comes back from far above could not be settled. Give `before=`, `t=` or `discount=`."
            )
        return graded(found, digits, 0.0)


def _converged(expectation: Expectation, bottom: float) -> tuple[Estimate, float]:
    """With paths stopped at a level that is raised until it no longer matters; and that level."""
    previous = math.nan
    for raises in range(_MOST_RAISES):
        top = bottom + (bottom or 1.0) * 4.0**raises
        found = _solved(expectation, top)
        if found.value and (change := abs(found.value - previous)) <= found.error:
            return found._replace(error=found.error + 4 * change), top
        previous = found.value
    return Estimate(previous, math.inf), top
