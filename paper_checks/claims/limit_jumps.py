"""Where a limit of smooth functions has another value than all around, as that of s/(s + y²) has at y = 0."""

from collections.abc import Iterator

import sympy as sp

from derive.formulas.factoring import factored
from paper_checks.claims.trials import Trials
from paper_checks.language.nodes import INFINITY, Binder, Limit, Quantity
from paper_checks.language.reader import Relation

_BESIDE = sp.Rational(1, 10**4)
_MOST_OPERATIONS_TO_FACTOR = 30


def harmful_jumps(trials: Trials) -> Iterator[sp.Expr]:
    """Each gap that has both signs in the domain, and at whose zero a limit jumps and the claim does not hold."""
    domain, point = trials.domain, trials.passes[0].sample.point
    excluded = {side * (left - right) for left, sign, right in domain.assumptions if sign == "≠" for side in (1, -1)}
    for relation in trials.relations:
        for limit in sp.ordered(relation.sides.atoms(Limit)):
            for gap in dict.fromkeys(_gaps_in(limit, set(domain.symbols))):
                if gap in excluded or not trials.sampler.has_both_signs(gap):
                    continue
                left, right, on = (_where(gap, sp.S.Zero, part, domain.variables) for part in (*relation.sides, limit))
                step = abs(on - _where(gap, _BESIDE, limit, domain.variables))
                harmless = Relation(left, relation.sign, right), Relation(step, "≤", (1 + abs(on)) * sp.sqrt(_BESIDE))
                has_a_value = not sp.Tuple(left, right).has(sp.zoo, sp.nan)
                if has_a_value and not any(trials.may_hold([one], point) for one in harmless):
                    yield gap


def _gaps_in(limit: Limit, free: set[sp.Symbol]) -> Iterator[sp.Expr]:
    """The factors of its sums, and of what vanishes with its logarithms, as these are at the end of the way."""
    body, variable, target = limit.args
    for part in sp.ordered({*body.atoms(sp.Add), *(node.args[0] - 1 for node in body.atoms(sp.log))}):
        if part.has(Binder, sp.Integral) or any(
            variable in free or node.has(variable) for node in part.atoms(Quantity)
        ):
            continue
        final = (
            part.as_independent(variable, as_Add=True)[0] if target.has(INFINITY) else part.xreplace({variable: target})
        )
        if final.has(sp.zoo, sp.nan) or not final.free_symbols <= free:
            continue
        product = factored(final) if sp.count_ops(final) <= _MOST_OPERATIONS_TO_FACTOR else final
        bases = (factor.base if factor.is_Pow else factor for factor in sp.Mul.make_args(product))
        yield from (base for base in bases if not (base.is_number or base.is_positive or base.is_negative))


def _where(gap: sp.Expr, value: sp.Expr, expression: sp.Expr, variables: list[sp.Symbol]) -> sp.Expr:
    """With a variable or a quantity moved so that the gap has this value, or else with the value in its place."""
    for moved in (*variables, *sp.ordered(gap.atoms(Quantity))):
        rest, own = gap.as_independent(moved, as_Add=True)
        slope, bare = own.as_independent(moved, as_Add=False)
        if bare == moved and not any(node.args[1] == moved for node in expression.atoms(Binder)):
            return expression.xreplace({moved: (value - rest) / slope})
    return expression.xreplace({gap: value, -gap: -value})
