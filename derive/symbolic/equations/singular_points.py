"""What is said of a level at which a drift or a variance vanishes."""

from collections.abc import Iterator

import sympy as sp

from derive.formulas.ends import is_finite_at, value_at
from derive.formulas.names import signed_x, x
from derive.process.layout import End, Junction, Motion
from derive.render.prose import Sentence, capitalised, say
from derive.render.statements import math
from derive.symbolic.equations.description import in_states
from derive.symbolic.equations.shown import Shown

_ATTRACTED = (
    "the drift slows the content on its way to #, so that it never arrives, and the flux tends to zero of itself."
)
_REPELLED = (
    "the drift pushes the content away from #, but vanishes there. A solution whose flux does not tend to zero has no "
    "finite mass, and is left out."
)
_ARRIVES = "the drift vanishes at # so steeply that the content still arrives, and the density may be unbounded."
_ENTERS = "the diffusion is singular at #, and the drift carries the content away at once."
_ABSORBED = "the diffusion is singular at #, and the content stays there until the environment moves."
_NATURAL = "the diffusion is so slow near # that the content never arrives. Only solutions of finite mass count."


def _conduct(end: End, state: int) -> str | None:
    if end.segment.motions[state] is Motion.BROWNIAN:
        return _NATURAL if end.is_sealed(state) else _ABSORBED if end.detains(state) else _ENTERS
    if end.is_sealed(state):
        return _ATTRACTED if end.approaches(state) else _REPELLED
    return _ARRIVES if end.approaches(state) else None


def singular_sentences(shown: Shown, junction: Junction) -> Iterator[Sentence]:
    layout = shown.layout
    told: dict[str, set[int]] = {}
    for end in junction.ends:
        for state in end.singular:
            if (conduct := _conduct(end, state)) is not None:
                told.setdefault(conduct, set()).add(state)
    place = math("x = #", junction.level)
    for conduct, states in told.items():
        if layout.size == 1:
            yield say(conduct[0].upper() + conduct[1:], place)
        else:
            yield say("#, " + conduct, capitalised(in_states(layout, sorted(states))), place)
    if (exponent := _exponent(shown.inner_junction(junction))) is not None:
        level = x if shown.shift.is_nonnegative else signed_x
        power = math("#", sp.Pow(sp.Abs(level - junction.level), exponent - 1, evaluate=False))
        yield say(
            "There the density is a power series plus # times another. A whole power may bring a logarithm.", power
        )


def _exponent(junction: Junction) -> sp.Expr | None:
    """Where one state alone is attracted: the rate out of it, over the slope of its drift."""
    ends = junction.ends
    states = {state for end in ends for state in end.singular}
    if len(states) != 1 or any(end.segment.dynamics is not ends[0].segment.dynamics for end in ends):
        return None
    (state,), segment = states, ends[0].segment
    if any(_conduct(end, state) != _ATTRACTED for end in ends) or segment.states(Motion.MOTIONLESS):
        return None
    ratio = segment.dynamics.generator.matrix[state, state] / segment.dynamics.drift[state].diff(x)
    return sp.factor(value_at(ratio, junction.level)) if is_finite_at(ratio, junction.level) else None
