"""Conditions 1 to 5, A.1 and A.2 of Boxma et al. (2003), and the Lyapunov function of their section 8.

Their notation: the store fills at speed r0 and stops at rate λ0; it drains at speed r1 and starts at rate λ1.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.formulas.convergence import convergence
from derive.formulas.enclose import ball, working_precision
from derive.formulas.names import x
from derive.formulas.profile import limit_at
from derive.formulas.signs import assumed_sign
from derive.measures.pieces import DivergesError
from derive.process.classify import is_concrete
from derive.process.layout import Layout, Motion, Segment
from derive.render.displays import Display
from derive.render.prose import say
from derive.render.statements import Statement, math
from derive.render.steps import Block, Step
from derive.symbolic.naming import VARIABLES, Letters
from derive.symbolic.varying import flux_form
from derive.symbolic.varying.integrals import Integrator
from numeric.stationary.varying.flux import SegmentFlux
from numeric.stationary.varying.gauss import rules_for
from paper_checks.conditions.findings import Finding, Verdict, all_hold, negated, never_rises, supremum

_finding = partial(Finding.of, "boxma2003")


class Rates(NamedTuple):
    r0: sp.Expr
    r1: sp.Expr
    lambda0: sp.Expr
    lambda1: sp.Expr

    @property
    def exponent(self) -> sp.Expr:
        return self.lambda0 / self.r0 - self.lambda1 / self.r1

    @property
    def round_trip(self) -> sp.Expr:
        return 1 / self.r0 + 1 / self.r1

    @property
    def time_per_stop(self) -> sp.Expr:
        """The time of a round trip per unit of level, over the rate of stopping per unit of level."""
        return sp.together(self.round_trip * self.r0 / self.lambda0)


def applies(layout: Layout) -> bool:
    return layout.buffer == sp.oo and flux_form.obstacle(layout) is None


def _rates(segment: Segment) -> Rates:
    up = segment.motions.index(Motion.FILLING)
    drift, matrix = segment.dynamics.drift, segment.dynamics.generator.matrix
    return Rates(drift[up], -drift[1 - up], matrix[up, 1 - up], matrix[1 - up, up])


def _integral(integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr, is_finite: Verdict) -> Statement:
    integral = sp.Integral(integrand, (x, lower, upper))
    if is_finite is None:
        return Statement(integral, "undecided", ":")
    return Statement(integral, sp.oo, "<" if is_finite else "=")


def findings(layout: Layout) -> list[Finding]:
    first, last = layout.segments[0], layout.segments[-1]
    low, high = _rates(first), _rates(last)
    near, far = sp.Min(1, first.upper), sp.Max(1, last.lower)
    is_known = not any(f.has(AppliedUndef) for segment in layout.segments for f in segment.dynamics.formulas)
    local = (
        say("the rates are finite and the speeds have no zero for #", math("x > 0"))
        if is_known
        else say("the functions are unspecified")
    )
    return [
        _normalisable(low, high, near, far),
        _finding("Condition 2", is_known or None, local),
        _finding("Condition 3", is_known or None, local),
        _does_not_escape(high, far),
        _does_not_freeze(low, near),
        _first_ergodic_condition(layout),
        _second_ergodic_condition(layout),
    ]


def _normalisable(low: Rates, high: Rates, near: sp.Expr, far: sp.Expr) -> Finding:
    level = sp.Symbol("u", positive=True)
    verdicts, evidence = [], []
    for rates, end, inwards, span in ((low, sp.S.Zero, 1, (0, near)), (high, sp.oo, -1, (far, sp.oo))):
        exponent = sp.Integral(rates.exponent.subs(x, level), (level, span[inwards > 0], x))
        flux = sp.exp(-(exponent if rates.exponent.has(x) else rates.exponent * (x - span[inwards > 0])))
        for speed in (rates.r0, rates.r1):
            verdicts.append(convergence(1 / speed, end, inwards, rates.exponent))
            evidence.append(_integral(flux / speed, span[0], span[1], verdicts[-1]))
    return _finding("Condition 1", all_hold(verdicts), "both densities must have finite mass", *evidence)


def _does_not_escape(high: Rates, far: sp.Expr) -> Finding:
    integrands = (1 / high.r0, high.lambda0 / high.r0)
    finite = [convergence(integrand, sp.oo, -1) for integrand in integrands]
    evidence = (
        _integral(integrand, far, sp.oo, verdict) for integrand, verdict in zip(integrands, finite, strict=True)
    )
    reason = "filling must neither reach infinity nor go on for ever"
    return _finding("Condition 4", all_hold(map(negated, finite)), reason, *evidence)


def _does_not_freeze(low: Rates, near: sp.Expr) -> Finding:
    empties = convergence(1 / low.r1, sp.S.Zero, 1)
    time = _integral(1 / low.r1, sp.S.Zero, near, empties)
    if empties:
        return _finding("Condition 5", True, "the store empties in a finite time", time)
    finite = convergence(low.lambda1 / low.r1, sp.S.Zero, 1)
    holds = True if finite is False else None if None in (finite, empties) else False
    reason = "a store that never empties must be sure to start filling"
    return _finding("Condition 5", holds, reason, time, _integral(low.lambda1 / low.r1, sp.S.Zero, near, finite))


def _supremum_from_one(layout: Layout, formula: Callable[[Rates], sp.Expr]) -> sp.Expr | None:
    above = [segment for segment in layout.segments if assumed_sign(segment.upper - 1) not in (0, -1)]
    values = [supremum(formula(_rates(segment)), sp.Max(1, segment.lower), segment.upper) for segment in above]
    return None if None in values else sp.oo if sp.zoo in values else sp.Max(*values)


def _expected_round_trips(last: Segment) -> Iterator[tuple[sp.Expr, arb]]:
    """From level 1 up, the integral in A.1 without its factor λ1. By parts it is ∫ round_trip · exp(-∫ λ0/r0)."""
    rates = _rates(last)
    with working_precision(rules_for(48).bits):
        flux = SegmentFlux(last, rates.lambda0 / rates.r0, rules_for(48))
    for step in range(12):
        level = sp.Max(1, last.lower) * 2**step
        with working_precision(rules_for(48).bits):
            value = flux.integral(rates.round_trip, level, sp.oo) / flux.value(sp.S.One, level)
        yield level, value


def _first_ergodic_condition(layout: Layout) -> Finding:
    """The integral is λ1(x) times an average of `time_per_stop` over the levels above x, which gives the bounds."""
    label, last = "Condition A.1", layout.segments[-1]
    rates, name = _rates(last), "the expression that it bounds"
    starts, waits = (_supremum_from_one(layout, f) for f in (lambda r: r.lambda1, lambda r: r.time_per_stop))
    if starts is not None and waits is not None and (starts * waits - 1).is_negative:
        return _finding(label, True, say("# is at most #", name, starts * waits))
    if not all(map(is_concrete, (*rates, last.lower))):
        return _finding(label, None, "it depends on the values of the parameters or functions")
    limits: list[sp.Expr] = [limit_at(formula, sp.oo, "-") for formula in (rates.lambda1, rates.time_per_stop)]
    if None not in limits and 0 not in limits and limits[0] * limits[1] >= 1:
        return _finding(
            label, False, say("# tends to # at high levels, which is not below 1", name, limits[0] * limits[1])
        )
    try:
        samples = list(_expected_round_trips(last))
    except DivergesError:
        return _finding(label, False, f"{name} is infinite")
    except UnsupportedError:
        return _finding(label, None, f"{name} could not be evaluated")
    values = [(level, value * ball(rates.lambda1.subs(x, level))) for level, value in samples]
    level, largest = max(values, key=lambda pair: pair[1].mid())
    found = say("# is # at #", name, largest.str(6, radius=False), math("x = #", level))
    if largest > 1:
        return _finding(label, False, say("#, which is not below 1", found))
    if last.lower <= 1 and never_rises(rates.time_per_stop, sp.S.One, sp.oo):
        pointwise = supremum(rates.lambda1 * rates.time_per_stop, sp.S.One, sp.oo)
        bounds = [ball(starts) * samples[0][1]] if starts is not None else []
        for bound in bounds + ([ball(pointwise)] if pointwise is not None else []):
            if bound < 1:
                return _finding(label, True, f"{name} is at most {bound.upper().str(6, radius=False)}")
    return _finding(label, None, say("#, the largest value found, but no bound below 1 was proved", found))


def _second_ergodic_condition(layout: Layout) -> Finding:
    label, rates = "Condition A.2", _rates(layout.segments[-1])
    starts, waits = (_supremum_from_one(layout, f) for f in (lambda r: r.lambda1, lambda r: r.time_per_stop))
    if starts == sp.oo:
        return _finding(label, False, "the rate of starting is unbounded, and the integral beside it is at least 1")
    if starts is not None and waits is not None and waits != sp.oo:
        return _finding(
            label, True, say("with # the supremum is at most #", math("c^* = #", 1 / (2 * waits)), 2 * starts)
        )
    if rates.lambda1 != 0 and limit_at(rates.time_per_stop, sp.oo, "-") == sp.oo:
        return _finding(
            label,
            False,
            say("# tends to infinity, so the integral diverges for every #", rates.time_per_stop, math("c^*")),
        )
    return _finding(label, None, "no bound was found")


def lyapunov(layout: Layout, letters: Letters, samples: list[dict[sp.Symbol, sp.Expr]]) -> list[Step]:
    """V for x ≥ 1, with the paper's exponentials of integrals evaluated where they can be."""
    last = layout.segments[-1]
    if assumed_sign(last.lower - 1) not in (0, -1):
        return []
    rates, up = _rates(last), last.motions.index(Motion.FILLING)
    speed, inner, outer = (sp.Symbol(letters(choices), positive=True) for choices in ("theta kappa", "s xi", VARIABLES))
    integrator = Integrator(samples, sp.S.One, sp.oo)
    descent, ascent, stops = (
        integrator.definite(integrand, sp.S.One, x, inner)
        for integrand in (1 / rates.r1, 1 / rates.r0, rates.lambda0 / rates.r0)
    )
    descent, ascent, stops = map(sp.factor, (descent, ascent, stops))
    growth = min(speed * ascent - stops, sp.factor(speed * ascent - stops), key=sp.count_ops)
    draining = sp.powdenest(sp.exp(speed * descent))
    weight = (rates.lambda0 / rates.r0 * sp.exp(growth) * draining).subs(x, outer)
    names = [sp.Function(f"{letters('V W')}_{state + 1}")(x) for state in (1 - up, up)]
    values = (draining, sp.exp(-growth) * sp.Integral(sp.powsimp(weight), (outer, x, sp.oo)))
    statements = [Statement(*pair) for pair in zip(names, values, strict=True)]
    closing = say(
        "Below that level, #. The generator multiplies # by #. Under Conditions A.1 and A.2, a small enough # shows "
        "that the stationary law is approached exponentially fast.",
        *(Statement(names[0], sp.S.One), names[1], -speed, math("# > 0", speed)),
    )
    body: list[Block] = [say("For #, let", math("x ≥ 1")), Display(statements), closing]
    return [Step("Lyapunov function", statements, body=body, is_aside=True)]
