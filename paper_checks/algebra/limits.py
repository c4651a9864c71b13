"""Finite limits of rational functions, and of continuous functions of them."""

import sympy as sp

from derive.formulas.calculus import substituted
from paper_checks.algebra.field import NoProofError, by_powers
from paper_checks.algebra.normal_form import NormalForm
from paper_checks.language.nodes import INFINITY, Limit, LimitFromBelow, is_two_sided


def with_limits_taken(expression: sp.Expr, normal: NormalForm) -> sp.Expr:
    def taken(node: sp.Expr) -> sp.Expr:
        body, variable, target = node.args
        gap = sp.Dummy("gap", positive=True)
        if target in (INFINITY, -INFINITY):
            ways = [target / INFINITY / gap]
        elif is_two_sided(node):
            ways = [target + gap, target - gap]
        else:
            ways = [target - gap if isinstance(node, LimitFromBelow) else target + gap]
        found = [
            _at_zero(_with_cases_chosen(substituted(body, {variable: way}), gap, normal), gap, normal) for way in ways
        ]
        if not normal(found[0] - found[-1]).is_zero:
            raise NoProofError
        return found[0]

    return expression.replace(lambda node: isinstance(node, Limit), taken) if expression.has(Limit) else expression


def _with_cases_chosen(body: sp.Expr, gap: sp.Dummy, normal: NormalForm) -> sp.Expr:
    """A condition that is linear in the gap is settled by its value at zero, or else by its slope."""

    def settled(condition: sp.Basic) -> sp.Basic:
        difference = condition.lhs - condition.rhs
        slope = difference.diff(gap)
        if slope.has(gap):
            raise NoProofError
        at_zero = difference.subs(gap, 0)
        return condition.func(slope if normal(at_zero).is_zero else at_zero, 0)

    return body.replace(lambda node: node.is_Relational and node.has(gap), settled)


def _at_zero(node: sp.Expr, gap: sp.Dummy, normal: NormalForm) -> sp.Expr:
    if not node.has(gap):
        return node
    value, (name,) = normal(node), normal(gap).names
    if value.names & normal.field.depending_on([gap]) <= {name}:
        if value.is_zero:
            return sp.S.Zero
        (above, top), (below, bottom) = (min(by_powers(part, [name]).items()) for part in (value.top, value.bottom))
        # Where its lowest term vanishes, the divisor has another order.
        if above < below or normal.signs.of(normal.field.of(bottom)) is None:
            raise NoProofError
        return normal.field.quotient(top, bottom).expression if above == below else sp.S.Zero
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*((_at_zero(case, gap, normal), when) for case, when in node.args))
    is_continuous = node.is_Add or node.is_Mul or isinstance(node, sp.exp) or (node.is_Pow and node.exp.is_Rational)
    if not is_continuous:
        raise NoProofError
    parts = [_at_zero(argument, gap, normal) for argument in node.args]
    # A divisor that may vanish at some values would give another limit there.
    if node.is_Pow and node.exp < 0 and normal.signs.of(normal(parts[0])) is None:
        raise NoProofError
    result = node.func(*parts)
    # This refuses a division by zero, which a later factor of zero would hide.
    normal(result)
    return result
