"""How the level behaves next to an end at which a drift or a variance vanishes."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from derive.errors import UnsupportedError, quoted
from derive.formulas.convergence import convergence
from derive.formulas.ends import is_finite_at, limit_at, value_at
from derive.formulas.lines import is_line
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, short
from derive.process.generator import Array
from derive.process.layout import End, Motion
from derive.process.stability import environment_law

# The sign of a constant, if it is known.
Decide = Callable[[sp.Expr], int | None]


@lru_cache(maxsize=4096)
def takes_finite_time(drift: sp.Expr, level: sp.Expr, inwards: int) -> bool | None:
    """Whether ∫ dx/|drift| converges at a zero of the drift. With a finite slope there it does not."""
    if is_line(drift):
        return False
    is_plain = drift.is_polynomial(x) or (drift.free_symbols == {x} and level.is_number)
    return False if is_plain and is_finite_at(drift.diff(x), level) else convergence(1 / drift, level, inwards)


def _per_distance(formula: sp.Expr, level: sp.Expr, inwards: int, power: int) -> sp.Expr | None:
    """The limit of a formula over a power of the distance to a level."""
    ratio = formula / (inwards * (x - level)) ** power
    return limit_at(sp.cancel(ratio) if ratio.is_rational_function(x) else ratio, level, "+" if inwards > 0 else "-")


def feller_test(
    drift: sp.Expr, variance: sp.Expr, level: sp.Expr, inwards: int, decide: Decide, guess: Decide
) -> tuple[bool, bool]:
    """Whether a diffusion reaches an end, and whether it can start from there (Feller 1952).

    At a distance d the variance goes as d^order, the scale density as d^-push, and the speed density as
    d^(push - order). The stationary equations depend on the second answer alone, so `guess` may settle the first.
    """
    order = _per_distance(inwards * variance.diff(x) / variance, level, inwards, -1)
    push = _per_distance(2 * inwards * drift / variance, level, inwards, -1)
    undecided = UnsupportedError(
        f"cannot tell whether the level reaches x = {short(level)} with the variance {quoted(variance)}. "
        "Write the variance as a power of the distance to that level, times a smooth factor."
    )
    if order is None or push is None or order.is_infinite:
        raise undecided
    if push.has(sp.oo, -sp.oo):
        way = decide(push.xreplace({sp.oo: sp.S.One, -sp.oo: sp.S.NegativeOne}))
        is_quick = convergence(1 / drift, level, inwards)
        if not way or is_quick is None:
            raise undecided
        return way < 0 and is_quick, way > 0 and is_quick
    if decide(order - 2) in (0, 1):
        return False, False
    below_one, lead = guess(1 - push), decide(push - order + 1)
    if lead is None or (0 in (below_one, lead) and (drift.has(sp.log) or variance.has(sp.log))):
        raise undecided
    return below_one in (1, None), lead > 0


def is_confined(end: End, states: Array) -> bool:
    moving = [state for state in states if end.segment.motions[state] is not Motion.MOTIONLESS]
    return bool(moving) and all(map(end.is_sealed, moving))


def pull(end: End, states: Array) -> int | None:
    """For a confined class: 1 if the end attracts the level, -1 if it repels it, and otherwise 0 or None.

    The logarithm of the distance moves at a constant mean rate, whose sign decides.
    """
    segment = end.segment
    if all(end.approaches(state) or segment.motions[state] is Motion.MOTIONLESS for state in states):
        return 1
    growth = []
    for state in states:
        drift = _per_distance(end.inwards * segment.dynamics.drift[state], end.level, end.inwards, 1)
        variance = _per_distance(segment.dynamics.variance[state], end.level, end.inwards, 2)
        if drift is None or variance is None or (drift - variance).has(sp.oo, -sp.oo, sp.nan):
            return None
        growth.append(drift - variance / 2)
    generator = segment.dynamics.generator.mapped(lambda rate: value_at(rate, end.level))
    if generator.matrix.has(sp.zoo, sp.nan) or (generator.pattern != segment.dynamics.generator.pattern).any():
        return None
    return assumed_sign(-environment_law(generator, states).dot(growth))
