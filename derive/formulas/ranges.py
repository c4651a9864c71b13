"""The range of a formula over an interval that may be unbounded, or end at a singularity.

A ball cannot say "from 3 to infinity", so these intervals are kept by their ends. A range holds every real value
that the formula takes; it says nothing of where the formula has none.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import sympy as sp
from flint import arb

from derive.formulas.enclose import ball
from derive.formulas.names import x

_INFINITY = arb.pos_inf()


class Range(NamedTuple):
    """Both ends are exact, and may be infinite."""

    low: arb
    high: arb

    @property
    def excludes_zero(self) -> bool:
        return bool(self.low > 0 or self.high < 0)


_EVERYTHING = Range(-_INFINITY, _INFINITY)

# Increasing functions, with their limits at minus and plus infinity or a bound for them.
_INCREASING = {
    sp.exp: (arb.exp, Range(arb(0), _INFINITY)),
    sp.sinh: (arb.sinh, _EVERYTHING),
    sp.tanh: (arb.tanh, Range(arb(-1), arb(1))),
    sp.erf: (arb.erf, Range(arb(-1), arb(1))),
    sp.atan: (arb.atan, Range(arb(-2), arb(2))),
    sp.log: (arb.log, _EVERYTHING),
}
_PERIODIC = {sp.sin: arb.sin, sp.cos: arb.cos}


def _between(low: arb, high: arb, within: Range = _EVERYTHING) -> Range:
    """From the bottom of one ball to the top of another. A ball that is not finite bounds nothing."""
    return Range(
        max(low.lower(), within.low) if low.is_finite() else within.low,
        min(high.upper(), within.high) if high.is_finite() else within.high,
    )


def _image(function: Callable[[arb], arb], values: Range, within: Range = _EVERYTHING) -> Range:
    """Under an increasing function."""
    low, high = (function(end) if end.is_finite() else end for end in values)
    return _between(low, high, within)


def _sum(first: Range, second: Range) -> Range:
    return _between(first.low + second.low, first.high + second.high)


def _corner(first: arb, second: arb) -> Range:
    if first.is_zero() or second.is_zero():
        return Range(arb(0), arb(0))
    if first.is_finite() and second.is_finite():
        return _between(first * second, first * second)
    infinity = _INFINITY if (first > 0) == (second > 0) else -_INFINITY
    return Range(infinity, infinity)


def _product(first: Range, second: Range) -> Range:
    corners = [_corner(one, other) for one in first for other in second]
    return Range(min(corner.low for corner in corners), max(corner.high for corner in corners))


def _negated(values: Range) -> Range:
    return Range(-values.high, -values.low)


def _size(values: Range) -> Range:
    return Range(max(values.low, -values.high, arb(0)), max(values.high, -values.low))


def _reciprocal(values: Range) -> Range:
    if values.low >= 0:
        low = 1 / values.high if values.high.is_finite() else arb(0)
        return _between(low, 1 / values.low, Range(arb(0), _INFINITY))
    return _negated(_reciprocal(_negated(values))) if values.high <= 0 else _EVERYTHING


def _function(function: sp.FunctionClass, values: Range) -> Range:
    if function in _INCREASING:
        increasing, within = _INCREASING[function]
        return _image(increasing, values, within)
    if function is sp.cosh:
        return _image(arb.cosh, _size(values), Range(arb(1), _INFINITY))
    if function in _PERIODIC:
        value = _PERIODIC[function](values.low.union(values.high))
        return _between(value, value, Range(arb(-1), arb(1)))
    if function is sp.tan:
        return _product(_function(sp.sin, values), _reciprocal(_function(sp.cos, values)))
    return _size(values) if function is sp.Abs else _EVERYTHING


def _power(base: Range, exponent: sp.Expr, levels: Range) -> Range:
    if not exponent.is_Integer:
        return _function(sp.exp, _product(_function(sp.log, base), range_of(exponent, levels)))
    if exponent < 0:
        return _reciprocal(_power(base, -exponent, levels))
    return _image(lambda end: end ** int(exponent), base if exponent.is_odd else _size(base))


def range_of(formula: sp.Expr, levels: Range) -> Range:
    """At the working precision."""
    if formula == x:
        return levels
    if formula.is_Rational or not formula.has(x):
        return _between(value := ball(formula), value)
    if formula.is_Pow:
        return _power(range_of(formula.base, levels), formula.exp, levels)
    parts = [range_of(argument, levels) for argument in formula.args]
    if formula.is_Add or formula.is_Mul:
        return reduce(_sum if formula.is_Add else _product, parts)
    return _function(formula.func, parts[0]) if len(parts) == 1 else _EVERYTHING


def range_towards(formula: sp.Expr, end: sp.Expr, near: sp.Expr) -> Range:
    """Over the levels from `near` to `end`, which is left out and may be infinite."""
    if end == sp.oo:
        return range_of(formula, Range(ball(near).lower(), _INFINITY))
    # In the distance to the end, so that rounding the end cannot put a singularity inside.
    gap = ball(near - end)
    if not (gap > 0 or gap < 0):
        return _EVERYTHING
    shifted = formula.xreplace({x: end + x if gap > 0 else end - x})
    return range_of(shifted, Range(arb(0), gap.abs_upper()))
