"""Closed forms of a model with a floor, from those of the height above it."""

from collections.abc import Callable

import sympy as sp

from derive.formulas.names import signed_x, x
from derive.measures.floor import above_floor
from derive.measures.vocabulary import Request
from derive.models.base import ModulatedModel
from derive.models.floor import counted_from
from derive.symbolic.arguments import Arguments
from derive.symbolic.derived import ClosedForm


def at_true_levels(model: ModulatedModel, request: Request, of_height: Callable[[Request], ClosedForm]) -> ClosedForm:
    if model.floor == 0:
        return of_height(request)
    arguments = Arguments(model)
    floor = arguments.tied(model.floor)
    recipe = above_floor(request, floor, arguments.read)
    with counted_from(floor):
        parts = [of_height(part) for part in recipe.parts]

    def whole(values: list[sp.Expr]) -> sp.Expr:
        if recipe.formula is None:
            return without_heights(values[0], floor)
        if len(values) == 1 and isinstance(cases := values[0], sp.Piecewise):
            return sp.Piecewise(*((recipe.formula(value), when) for value, when in cases.args), evaluate=False)
        return recipe.formula(*values)

    where = tuple(dict.fromkeys(pair for part in parts for pair in part.where))
    expression, named = whole([part.expression for part in parts]), whole([part.named for part in parts])
    return ClosedForm(str(request), expression, named, where)


def at_level(formula: sp.Expr, floor: sp.Expr) -> sp.Expr:
    """A formula in the height x as one in the level, which may be negative."""
    return without_heights(formula.xreplace({x: signed_x - floor}), floor)


def without_heights(formula: sp.Expr, floor: sp.Expr) -> sp.Expr:
    """With the floor cancelled where it can be: k x for k (x + f) - k f, and x < B for x + f < B + f."""

    def is_line(part: sp.Basic) -> bool:
        return bool(part.is_Add and part.has(signed_x) and part.is_rational_function() and _is_linear(part))

    def plainest(line: sp.Expr) -> sp.Expr:
        return min(line, sp.expand(line), sp.factor(line), key=sp.count_ops)

    def compared(relation: sp.Rel) -> sp.Basic:
        moved = relation.func(sp.expand(relation.lhs + floor), sp.expand(relation.rhs + floor), evaluate=False)
        return moved if signed_x in moved.args or sp.count_ops(moved) < sp.count_ops(relation) else relation

    formula = formula.xreplace({relation: compared(relation) for relation in formula.atoms(sp.Rel)})
    lines = {part: plainest(part) for part in sp.preorder_traversal(formula) if is_line(part)}
    return formula.xreplace(lines)


def _is_linear(line: sp.Expr) -> bool:
    return not line.diff(signed_x).has(signed_x)
