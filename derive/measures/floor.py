"""The measures of a model with a floor, as formulas in those of the height above it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import comb
from typing import NamedTuple

import sympy as sp

from derive.errors import InputError
from derive.measures.definitions import moment_order
from derive.measures.vocabulary import AT_A_LEVEL, PASSAGES, Request


class Recipe(NamedTuple):
    """`formula` takes the values of `parts`, as symbols or numbers. With none, the only part is the measure."""

    parts: Sequence[Request]
    formula: Callable[..., sp.Expr] | None = None


def above_floor(request: Request, floor: sp.Expr, read: Callable[[object], sp.Expr]) -> Recipe:
    """A measure of the level, from those of its height above the floor. `read` gives the value of an argument."""
    name = request.name
    if name in (*AT_A_LEVEL, *PASSAGES):
        options = {key: read(value) - floor if key == "before" else value for key, value in request.options.items()}
        return Recipe([Request(name, read(request.argument) - floor, options)])
    if name in ("mean", "moment"):
        order = 1 if name == "mean" else moment_order(read(request.argument))
        parts = [replace(request, name="moment", argument=sp.Integer(power)) for power in range(order + 1)]
        factors = [comb(order, power) * floor ** (order - power) for power in range(order + 1)]
        return Recipe(parts, lambda *moments: sp.Add(*map(sp.Mul, factors, moments)))
    if name == "transform":
        if (rate := read(request.argument)).is_infinite:
            raise InputError("the argument must be finite.")
        return Recipe([request], lambda value: sp.exp(-rate * floor) * value)
    return Recipe([request], (lambda height: height + floor) if name == "quantile" else None)
