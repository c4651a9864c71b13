"""A formula as a function of the balls that its variables of integration have."""

from collections.abc import Callable, Mapping

import sympy as sp
from flint import acb

Compiled = Callable[[Mapping[sp.Symbol, acb]], acb]


def constant(value: acb) -> Compiled:
    return lambda _: value


def added(first: Compiled, second: Compiled) -> Compiled:
    return lambda balls: first(balls) + second(balls)


def multiplied(first: Compiled, second: Compiled) -> Compiled:
    return lambda balls: first(balls) * second(balls)


def once_at_each_point(compiled: Compiled) -> Compiled:
    """For a part that may stand in an integrand many times."""
    point, value = None, acb(0)

    def remembered(balls: Mapping[sp.Symbol, acb]) -> acb:
        nonlocal point, value
        if balls is not point:
            point, value = balls, compiled(balls)
        return value

    return remembered
