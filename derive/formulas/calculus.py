"""Derivatives and substitutions in large formulas.

SymPy's `diff` asks at each node whether the result is zero, and a product with zero asks whether every other factor is
finite. That takes most of their time, and both `diff` and `subs` forget the parts that they have met before.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import islice

import sympy as sp

_BINDING = (sp.Derivative, sp.Subs, sp.Integral, sp.Sum, sp.Product)
_WITH_CHAIN_RULE = (sp.exp, sp.log, sp.erf, sp.erfc, sp.sin, sp.cos, sp.sinh, sp.cosh)
_LONG = 60
_ZERO = sp.S.Zero


def derivative(expression: sp.Expr, variable: sp.Symbol, order: int = 1) -> sp.Expr:
    for _ in range(order):
        expression = _derivative(expression, variable)
    return expression


@lru_cache(maxsize=16384)
def _derivative(node: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    if node.is_Atom:
        return sp.S.One if node == variable else _ZERO
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*((_derivative(value, variable), when) for value, when in node.args))
    is_plain_power = node.is_Pow and _derivative(node.exp, variable) is _ZERO
    if not (node.is_Add or node.is_Mul or is_plain_power or isinstance(node, _WITH_CHAIN_RULE)):
        return node.diff(variable)
    slopes = [_derivative(part, variable) for part in node.args]
    if node.is_Add:
        return sp.Add(*slopes)
    if node.is_Mul:
        moving = ((index, slope) for index, slope in enumerate(slopes) if slope is not _ZERO)
        return sp.Add(*(sp.Mul(*node.args[:index], slope, *node.args[index + 1 :]) for index, slope in moving))
    if slopes[0] is _ZERO:
        return _ZERO
    return node * (slopes[0] * node.exp / node.base) if node.is_Pow else node.fdiff() * slopes[0]


def rebuilt(node: sp.Basic, parts: Sequence[sp.Basic]) -> sp.Basic:
    """The node with other arguments."""
    if all(new is old for new, old in zip(parts, node.args, strict=True)):
        return node
    if node.is_Mul and any(part is _ZERO for part in parts) and not any(map(_may_be_infinite, parts)):
        return _ZERO
    if isinstance(node, sp.exp | sp.erfc) and _is_long(parts[0]):
        return node.func(*parts, evaluate=False)
    return node.func(*parts)


def _is_long(argument: sp.Expr) -> bool:
    """Then SymPy takes long to find that a function of it has no special value."""
    nodes = list(islice(sp.preorder_traversal(argument), _LONG))
    return len(nodes) == _LONG and not (argument.is_number or argument.has(sp.log) or _may_be_infinite(argument))


@lru_cache(maxsize=16384)
def _may_be_infinite(node: sp.Basic) -> bool:
    is_infinite = node in (sp.oo, -sp.oo, sp.zoo, sp.nan) or isinstance(node, sp.Integral | sp.Sum)
    return is_infinite or any(map(_may_be_infinite, node.args))


def substituted(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """As a simultaneous `subs`. A bound variable stays, and a case that cannot apply is never evaluated."""

    def cases(node: sp.Piecewise) -> Iterator[tuple[sp.Expr, sp.Basic]]:
        for value, when in node.args:
            if (holds := put_in(when)) is not sp.false:
                yield put_in(value), holds
            if holds is sp.true:
                return

    @cache
    def put_in(node: sp.Basic) -> sp.Basic:
        if not node.args:
            return values.get(node, node)
        if isinstance(node, _BINDING):
            own = {symbol: value for symbol, value in values.items() if node.has(symbol)}
            return node.subs(own, simultaneous=len(own) > 1) if own else node
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*found) if (found := list(cases(node))) else sp.nan
        return rebuilt(node, tuple(map(put_in, node.args)))

    return put_in(expression)
