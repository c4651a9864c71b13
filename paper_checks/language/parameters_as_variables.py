"""A parameter's letter as the variable of an integral, a sum or a definition."""

import sympy as sp

from derive.errors import InputError
from derive.models.base import Model
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import Binder, Quantity


def require_one_reading(model: Model, body: sp.Expr, variable: sp.Symbol) -> None:
    """The model may be meant to move with it, or to stay. In `pdf(u)`, a `u` that is no threshold is a level."""
    name = variable.name
    parameter = model.symbols.get(name)
    is_landmark = parameter is not None and any(level.has(parameter) for level in landmarks(model))

    def is_left_behind(node: sp.Basic) -> bool:
        if isinstance(node, Binder) and node.args[1] == parameter:
            return is_left_behind(node.args[2])
        if isinstance(node, Quantity) and (is_landmark or not node.has(variable)):
            return True
        return node == parameter != variable or any(map(is_left_behind, node.args))

    if any(map(is_left_behind, body if body.is_Matrix else [body])):
        raise InputError(
            f"`{name}` is a parameter, and here also a variable. Give the variable another letter, "
            f"and write at(…, {name}, that letter) if the model is to move with it."
        )
