"""Derivatives and substitutions in large formulas.

At each node SymPy's `diff` asks whether the result is zero, which takes most of its time, and it forgets the parts
that it has met before.
"""

from functools import cache

import sympy as sp


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    @cache
    def of(node: sp.Expr) -> sp.Expr:
        if node.is_Atom:
            return sp.S.One if node == variable else sp.S.Zero
        if node.is_Add:
            return sp.Add(*map(of, node.args))
        if node.is_Mul:
            slopes = ((index, slope) for index, factor in enumerate(node.args) if (slope := of(factor)) != 0)
            return sp.Add(*(sp.Mul(*node.args[:index], slope, *node.args[index + 1 :]) for index, slope in slopes))
        if node.is_Pow and of(node.exp) == 0:
            return sp.S.Zero if of(node.base) == 0 else node * (of(node.base) * node.exp / node.base)
        if isinstance(node, sp.exp):
            return sp.S.Zero if of(node.exp) == 0 else node * of(node.exp)
        return node.diff(variable)

    return of(expression)


def substituted(expression: sp.Expr, variable: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """As `subs`, which is needed only where the variable may be bound, or a case may have no value."""
    if expression.has(sp.Derivative, sp.Subs, sp.Integral, sp.Sum, sp.Product, sp.Piecewise):
        return expression.subs(variable, value)
    return expression.xreplace({variable: value})
