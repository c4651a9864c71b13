"""Where formulas are analytic, and how large they are near the real line: what every error bound here rests on."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import acb, arb

from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.ends import value_at
from derive.formulas.factoring import is_rational_in_symbols
from derive.formulas.lines import is_line
from derive.formulas.names import x
from derive.process.layout import End, Motion, Segment

MOST_PANELS = 20_000


def bound(formula: sp.Expr, centre: arb, along: arb, across: arb) -> arb:
    """An upper bound of |formula| on a complex rectangle. It is finite only if the formula is analytic there."""
    box = acb(centre + arb(0, along.abs_upper()), arb(0, across.abs_upper()))
    value = evaluator(formula)(box)
    return value.abs_upper() if value.is_finite() else arb("inf")


def at_each(formula: sp.Expr, levels: list[arb]) -> list[arb]:
    """A rational function goes through all levels at once, which spares a Python call for each of its parts."""
    if formula.args and formula.has(x) and is_rational_in_symbols(formula):
        return list(evaluator(formula)(np.fromiter(levels, dtype=object)))
    return list(map(evaluator(formula), levels))


def divisors(segment: Segment) -> list[sp.Expr]:
    drifts = [segment.dynamics.drift[state] for state in segment.states(Motion.FILLING, Motion.DRAINING)]
    return [1 / d for d in (*drifts, *(segment.dynamics.variance[state] for state in segment.states(Motion.BROWNIAN)))]


def coefficients(segment: Segment) -> list[sp.Expr]:
    """The formulas that a solution is analytic with: the rates, and the reciprocals that the equations divide by."""
    formulas = [*segment.dynamics.formulas, *divisors(segment)]
    return list(dict.fromkeys(conditioned(formula) for formula in formulas if formula.has(x)))


@lru_cache(maxsize=4096)
def conditioned(formula: sp.Expr) -> sp.Expr:
    """The formula with its polynomials factored, because a ball around x² - 2x + 1 near 1 is far too wide."""

    def factored(polynomial: sp.Expr) -> sp.Expr:
        product = sp.factor(polynomial)
        # One that has no factors would only be multiplied out, which spoils 1e-12 + (x - 1)².
        return polynomial if product.as_independent(x, as_Add=False)[1].is_Add else product

    if not formula.args or is_line(formula):
        return formula
    return formula.replace(lambda part: part.is_Add and part.is_polynomial(x) and sp.degree(part, x) > 1, factored)


def is_regular(end: End, formulas: Iterable[sp.Expr]) -> bool:
    """Whether the formulas are analytic around an end."""
    if end.level == sp.oo:
        return False
    with working_precision(256):
        radius = arb(2) ** -100 * (1 if end.level == 0 else ball(end.level).abs_upper())
        return all(bound(formula, ball(end.level), radius, radius).is_finite() for formula in formulas)


def is_singular(end: End) -> bool:
    """Whether a solution may fail to be analytic at a finite end."""
    if end.singular:
        return True
    dynamics = end.segment.dynamics
    formulas = [formula for formula in dynamics.formulas if not is_line(formula)]
    still = end.segment.states(Motion.MOTIONLESS)
    leaving = (rate for (state, _), rate in dynamics.generator.rates.items() if state in still and rate.has(x))
    # A motionless state's density has a pole where the rates out of it vanish.
    return not is_regular(end, formulas) or any(value_at(r, end.level) == 0 for r in leaving)
