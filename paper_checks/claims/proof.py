"""Showing that two sides are the same formula. A failure here means nothing: only numbers refute."""

from collections.abc import Iterator
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.formulas.effort import attempt
from derive.formulas.names import x
from derive.models.base import Model, ModulatedModel
from paper_checks.language.nodes import INFINITY, At, Limit, LimitFromBelow, Quantity, Slope
from paper_checks.language.quantities import facts_of

# About half a second.
CALLS = 600_000


def explicit(expression: sp.Expr, model: Model) -> sp.Expr | None:
    """The expression with each quantity as its closed form and the calculus done; None if one has no closed form."""
    if not expression.args and not isinstance(expression, Quantity):
        return expression
    parts = [explicit(argument, model) for argument in expression.args]
    if any(part is None for part in parts):
        return None
    if isinstance(expression, Quantity):
        return facts_of(model).formula(expression.func(*parts))
    return carried_out(expression.func(*parts))


def carried_out(node: sp.Expr) -> sp.Expr | None:
    if not isinstance(node, At | Slope | Limit):
        return node
    body, variable, value = node.args
    if isinstance(node, Limit):
        side = "-" if isinstance(node, LimitFromBelow) else "+"
        if body.has(sp.Piecewise, sp.Integral):
            return None
        return attempt(partial(sp.limit, body, variable, value.xreplace({INFINITY: sp.oo}), side), CALLS // 3)
    result = (body.diff(variable) if isinstance(node, Slope) else body).subs(variable, value)
    return None if result.has(sp.nan, sp.zoo) else result


def inside_the_buffer(expression: sp.Expr, model: Model) -> sp.Expr:
    """A claim about the free level x is about levels below a full buffer."""
    if not isinstance(model, ModulatedModel) or (top := model.symbolic.layout.buffer) == sp.oo:
        return expression
    return expression.xreplace(dict.fromkeys((x < top, x <= top, top > x, top >= x), sp.true))


def is_zero(expression: sp.Expr) -> bool:
    return bool(attempt(lambda: all(map(_reduces_to_zero, _cases(expression))), CALLS))


def _cases(expression: sp.Expr) -> Iterator[sp.Expr]:
    yield from (
        (case.expr for case in folded.args)
        if isinstance(folded := sp.piecewise_fold(expression), sp.Piecewise)
        else [folded]
    )


def _reduces_to_zero(expression: sp.Expr) -> bool:
    """Name each radical, exponential and other function, and reduce the numerator by the radicals' equations."""
    if expression == 0:
        return True
    names: dict[sp.Expr, sp.Dummy] = {}
    radicands: dict[sp.Dummy, sp.Expr] = {}

    def named(node: sp.Expr) -> sp.Expr:
        if not node.args or node.is_Rational:
            return node
        if isinstance(node, sp.Integral | sp.Derivative | sp.Subs | AppliedUndef):
            return names.setdefault(node, sp.Dummy())
        if node.is_Pow and node.exp.is_Rational and node.exp.q == 2:
            return sp.Mul(*map(radical, sp.Mul.make_args(sp.sqrt(sp.factor(node.base))))) ** node.exp.p
        if isinstance(node, sp.exp):
            terms = (term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand(sp.cancel(named(node.exp)))))
            return sp.Mul(*(names.setdefault(sp.exp(sp.cancel(rest) / k.q), sp.Dummy()) ** k.p for k, rest in terms))
        rebuilt = node.func(*map(named, node.args))
        is_rational = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        return (
            rebuilt
            if is_rational
            else names.setdefault(node.func(*(sp.cancel(part) for part in rebuilt.args)), sp.Dummy())
        )

    def radical(factor: sp.Expr) -> sp.Expr:
        if not (factor.is_Pow and factor.exp.is_Rational and factor.exp.q == 2):
            return named(factor)
        radicand = sp.cancel(named(factor.base))
        name = names.setdefault(sp.Tuple(radicand), sp.Dummy())
        radicands[name] = radicand
        return name**factor.exp.p

    numerator = sp.expand(sp.numer(sp.together(named(expression))))
    for name, radicand in reversed(radicands.items()):
        numerator = sp.expand(sp.numer(sp.together(sp.rem(numerator, name**2 - radicand, name))))
    return bool(numerator == 0)
