"""Where a limit of smooth functions has another value than all around, as that of s/(s + y²) has at y = 0."""

from collections.abc import Iterator

import sympy as sp

from derive.formulas.factoring import factored
from paper_checks.claims.trials import Trials
from paper_checks.domain.domain import Domain
from paper_checks.evaluation.comparison import Result
from paper_checks.language.nodes import INFINITY, Binder, Limit, Quantity
from paper_checks.language.reader import Relation

_NEAR, _NEARER = sp.Rational(1, 10**4), sp.Rational(1, 10**8)
_MOST_OPERATIONS_TO_FACTOR = 30


def harmful_jumps(trials: Trials) -> Iterator[sp.Expr]:
    """Each gap that may vanish in the domain, and at whose zero a limit may jump so that the claim does not hold."""
    domain = trials.domain
    excluded = {side * (left - right) for left, sign, right in domain.assumptions if sign == "≠" for side in (1, -1)}
    for relation in trials.relations:
        for limit in sp.ordered(relation.sides.atoms(Limit)):
            gaps = (gap for gap in dict.fromkeys(_gaps_in(limit, set(domain.symbols))) if gap not in excluded)
            yield from (gap for gap in gaps if _may_vanish(trials, gap) and _is_harmful(trials, relation, limit, gap))


def _may_vanish(trials: Trials, gap: sp.Expr) -> bool:
    """It may only touch zero, as a sum of squares does. Algebra knows too little of the quantities to rule that out."""
    if trials.domain.fixes_the_sign_of(gap):
        return False
    return not gap.has(Quantity) or trials.sampler.has_both_signs(gap)


def _is_harmful(trials: Trials, relation: Relation, limit: Limit, gap: sp.Expr) -> bool:
    if relation.sign == "=" and (tie := trials.sampler.onto(gap)):
        trial = trials.at(tie, [relation])
        if trial is None or trial.result is not Result.UNKNOWN:
            return trial is not None and trial.result is Result.FAILS
    left, right, on = (_where(gap, sp.S.Zero, part, trials.domain) for part in (*relation.sides, limit))
    if sp.Tuple(left, right).has(sp.zoo, sp.nan):
        return False
    if on == limit:
        return True
    near, nearer = (abs(on - _where(gap, beside, limit, trials.domain)) for beside in (_NEAR, _NEARER))
    points = [trial.sample.point for trial in trials.passes]
    if trials.may_hold([Relation(10 * nearer, "≤", near)], points[0]):
        return False
    # An inequality may hold across a jump at one point and not at another.
    there = [Relation(left, relation.sign, right)]
    return not all(trials.may_hold(there, point) for point in (points[:1] if relation.sign == "=" else points))


def _gaps_in(limit: Limit, free: set[sp.Symbol]) -> Iterator[sp.Expr]:
    """The factors of its sums, and of how far its logarithms and powers are from 1, at the end of the way."""
    body, variable, target = limit.args
    raised = (power.base for power in body.atoms(sp.Pow) if power.exp.has(variable) and target.has(INFINITY))
    turning_at_one = (*(node.args[0] for node in body.atoms(sp.log)), *raised)
    for part in sp.ordered({*_sums_that_matter(limit), *(argument - 1 for argument in turning_at_one)}):
        if part.has(Binder, sp.Integral) or any(
            variable in free or node.has(variable) for node in part.atoms(Quantity)
        ):
            continue
        for final in _coefficients(part, variable) if target.has(INFINITY) else [part.xreplace({variable: target})]:
            if final.has(sp.zoo, sp.nan) or not final.free_symbols <= free:
                continue
            product = factored(final) if sp.count_ops(final) <= _MOST_OPERATIONS_TO_FACTOR else final
            bases = (factor.base if factor.is_Pow else factor for factor in sp.Mul.make_args(product))
            gaps = map(_without_an_exponential, bases)
            yield from (gap for gap in gaps if not (gap.is_number or gap.is_positive or gap.is_negative))


def _sums_that_matter(limit: Limit) -> set[sp.Expr]:
    """Where the target can simply be put in, only a divisor that moves on the way can make the limit jump."""
    body, variable, target = limit.args
    is_smooth = not (target.has(INFINITY) or body.has(sp.Piecewise, Quantity, Binder, sp.Integral))
    if not is_smooth or body.xreplace({variable: target}).has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        return set(body.atoms(sp.Add))
    divisors = [power.base for power in body.atoms(sp.Pow) if not power.exp.is_positive]
    divisors += [node.args[0] for node in body.atoms(sp.log, sp.gamma, sp.tan)]
    return {part for divisor in divisors if divisor.has(variable) for part in divisor.atoms(sp.Add)}


def _without_an_exponential(gap: sp.Expr) -> sp.Expr:
    """exp(u) - 1 vanishes with u."""
    powers = [side for side in (1 + gap, 1 - gap) if isinstance(side, sp.exp)]
    return powers[0].args[0] if powers else gap


def _coefficients(total: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Of each function of the variable among the terms. Any of these may be the one that wins at infinity."""
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(total):
        coefficient, function = term.as_independent(variable, as_Add=False)
        found[function] = found.get(function, 0) + coefficient
    return list(found.values())


def _where(gap: sp.Expr, value: sp.Expr, expression: sp.Expr, domain: Domain) -> sp.Expr:
    """With a symbol or a quantity moved so that the gap has this value, or else with the value in its place."""
    parameters = [] if expression.has(Quantity) else domain.parameters
    for moved in (*domain.variables, *sp.ordered(gap.atoms(Quantity)), *parameters):
        rest, own = gap.as_independent(moved, as_Add=True)
        slope, bare = own.as_independent(moved, as_Add=False)
        if bare == moved and not any(node.args[1] == moved for node in expression.atoms(Binder)):
            return expression.xreplace({moved: (value - rest) / slope})
    return expression.xreplace({gap: value, -gap: -value})
