"""A boundary that is met too rarely to show in the last digit, so that a claim could leave out its effect."""

import math

import sympy as sp
from flint import arb

from derive.errors import FluidqError, UnsupportedError
from derive.models.base import ModulatedModel
from numeric.precision.arithmetic import ImpreciseError
from paper_checks.claims.trials import Trial, Trials
from paper_checks.evaluation import solved
from paper_checks.evaluation.comparison import Accuracy, Point, Result
from paper_checks.evaluation.constants import MOST_DIGITS
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import quantity
from paper_checks.language.quantities import measures_in

# The share of the buffer that counts as next to a boundary.
_BESIDE = sp.Rational(1, 64)
_SPARE_DIGITS = 6
_UNSEEN = "a boundary is met too rarely, at every point, for its effect to be seen in the digits that are used"


def failure_by_a_rare_boundary(trials: Trials) -> Trial | None:
    """With the digits that show it, at the point where it is least rare. Raises if those are too many."""
    model, accuracy = trials.domain.model, trials.accuracy
    measures = measures_in(trials.domain.sides)
    is_untimed = any("t" not in node.slots for node in measures)
    is_finite = isinstance(model, ModulatedModel) and landmarks(model)[-1] != sp.oo
    if not (is_untimed and is_finite and accuracy.can_rise) or trials.holds_with_room():
        return None
    needed = []
    for trial in trials.passes:
        needed.append(_digits_to_see_the_boundaries(trial.sample.point, accuracy.digits))
        if needed[-1] <= accuracy.agreement:
            return None
    digits = min(needed)
    if digits + _SPARE_DIGITS <= MOST_DIGITS:
        found = trials.at_more_digits(
            trials.passes[needed.index(digits)].sample, Accuracy(digits + _SPARE_DIGITS, digits)
        )
        if found and found.result in (Result.HOLDS, Result.FAILS):
            return found if found.result is Result.FAILS else None
    raise UnsupportedError(_UNSEEN)


def _digits_to_see_the_boundaries(point: Point, digits: int) -> int:
    """Of those that the level comes near at all. Its chance of being there falls further over the last stretch."""
    model = point.fixed_model
    floor, *_, top = (level.xreplace(model.names.values) for level in landmarks(model))
    step, rarest = (top - floor) * _BESIDE, arb(1)
    for key, level in (("cdf", floor + step), ("tail", top - step)):
        try:
            chance = solved.measure(model, quantity(key, ("argument",), ())(level), digits).real
        except (FluidqError, ImpreciseError):
            continue
        rarest = rarest.min(chance) if chance > 0 else rarest
    return math.ceil(-float(rarest.log_base(10)) / float(1 - _BESIDE)) + _SPARE_DIGITS
