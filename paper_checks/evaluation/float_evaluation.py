"""A side of a claim that names the unused capacity of a model with diffusion input, which we have in float64 only.

Each outermost integral, limit or quantity is evaluated twice, with different nodes, a different reach towards
infinity and a different resolution of the unused capacity. A multiple of the gap is its error, which is an estimate
and no bound. The arithmetic around them is done on balls. Nested integrals take one axis of an array each.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import scipy.special
import sympy as sp
from flint import acb, arb

from derive.errors import PrecisionError, UnsupportedError, quoted
from derive.formulas.enclose import ball
from derive.formulas.points import BALL_FUNCTIONS
from derive.measures import vocabulary
from derive.models.base import Model
from derive.process.generator import Array
from paper_checks.evaluation import solved
from paper_checks.evaluation.float_nodes import Peak, nodes_between
from paper_checks.language.diffusion_arrays import arrays_of
from paper_checks.language.nodes import INFINITY, At, Limit, LimitFromBelow, Quantity
from paper_checks.language.quantities import OF_DIFFUSION, UNUSED_CAPACITY

# The relative agreement that two sides can be shown to have.
TOLERANCE = 1e-3
# The most that a measure is asked for.
_DIGITS = 5

_EFFORTS = (1, 2)
_SAFETY = 3
_WIDEST_GAP = 0.01
# What the inversion of a transform loses at every effort.
_LEAST_ERROR = 1e-6
_MOST_NESTED = 3
_MOST_POINTS = 3e7

_ON_ARRAYS: dict[Any, Callable[..., Array]] = {
    **{getattr(sp, name): getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(sp, name): getattr(scipy.special, name) for name in ("erf", "erfc", "gamma")},
    sp.Add: lambda *terms: reduce(np.add, terms),
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Min: lambda *values: reduce(np.minimum, values),
    sp.Max: lambda *values: reduce(np.maximum, values),
    sp.Pow: np.power,
    sp.Abs: np.abs,
}

Values = Mapping[sp.Symbol, sp.Expr]
Arrays = Mapping[sp.Symbol, Array]


@lru_cache(maxsize=256)
def applies(expression: sp.Expr) -> bool:
    return any(node.key in UNUSED_CAPACITY for node in expression.atoms(Quantity))


def value(expression: sp.Expr, fixed_model: Model, values: Values, digits: int = _DIGITS) -> acb:
    """`values` has an exact number for each parameter and free variable. The result is nan where it cannot be had."""
    if isinstance(expression, Quantity) and expression.key in vocabulary.NAMES:
        asked = expression.func(*(argument.xreplace(values) for argument in expression.args))
        return _measure(fixed_model, asked, min(digits, _DIGITS))
    if isinstance(expression, Quantity | sp.Integral | At | Limit):
        if any(node.args[1].name in fixed_model.names.declarations for node in expression.atoms(At, Limit)):
            raise UnsupportedError("beside the unused capacity, a parameter cannot be moved. Fix it with `set`.")
        own = frozenset((symbol, values[symbol]) for symbol in expression.free_symbols & values.keys())
        return _estimated(expression, fixed_model, own)
    if not expression.args:
        return acb("inf") if expression == INFINITY else acb(ball(values.get(expression, expression)))
    if expression.func not in BALL_FUNCTIONS:
        raise UnsupportedError(f"{quoted(expression)} cannot be evaluated beside the unused capacity.")
    return BALL_FUNCTIONS[expression.func](
        *(value(argument, fixed_model, values, digits) for argument in expression.args)
    )


def _measure(model: Model, node: Quantity, digits: int) -> acb:
    try:
        return solved.measure(model, node, digits)
    except PrecisionError:
        return acb("nan")


@lru_cache(maxsize=1024)
def _estimated(expression: sp.Expr, model: Model, values: frozenset[tuple[sp.Symbol, sp.Expr]]) -> acb:
    arrays = {symbol: np.asarray(float(number)) for symbol, number in values}
    with np.errstate(all="ignore"):
        coarse, fine = (_OnArrays(model, effort)(expression, arrays).item() for effort in _EFFORTS)
    # Where the nodes miss a peak the values are zero or far apart, and their gap says nothing about the error.
    if not abs(fine - coarse) < _WIDEST_GAP * abs(fine) or abs(fine) < 1e-290:
        return acb("nan")
    return acb(arb(fine, _SAFETY * abs(fine - coarse) + _LEAST_ERROR * abs(fine)))


class _OnArrays:
    def __init__(self, model: Model, effort: int) -> None:
        self._quantities, self._effort = arrays_of(model), effort

    def __call__(self, node: sp.Expr, arrays: Arrays) -> Array:
        if node in arrays:
            return arrays[node]
        if isinstance(node, Quantity):
            if node.key not in OF_DIFFUSION:
                raise UnsupportedError(f"`{node.key}` cannot stand inside an integral or limit of the unused capacity.")
            return self._quantities(node, [self(argument, arrays) for argument in node.args], self._effort)
        if node == INFINITY:
            return np.asarray(np.inf)
        if not node.args and node.is_extended_real and node.is_number:
            return np.asarray(float(node))
        if isinstance(node, sp.Integral):
            return self._integral(node, arrays)
        if isinstance(node, At):
            return self(node.args[0], {**arrays, node.args[1]: self(node.args[2], arrays)})
        if isinstance(node, Limit):
            return self._limit(node, arrays)
        if node.func not in _ON_ARRAYS:
            raise UnsupportedError(f"{quoted(node)} cannot be evaluated beside the unused capacity.")
        return np.asarray(_ON_ARRAYS[node.func](*(self(argument, arrays) for argument in node.args)))

    def _integral(self, node: sp.Integral, arrays: Arrays) -> Array:
        variable, lower, upper = node.limits[-1]
        body = sp.Integral(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        start, end = self(lower, arrays), self(upper, arrays)
        if start.size > 1 or end.size > 1:
            raise UnsupportedError("beside the unused capacity, an integral's limits cannot vary with an outer one.")
        nodes, weights = nodes_between(start.item(), end.item(), self._peaks(body, variable, arrays), self._effort)
        outer = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        if len(outer) >= _MOST_NESTED or np.prod(outer) * len(nodes) > _MOST_POINTS:
            raise UnsupportedError("the integrals are nested too deeply to be evaluated.")
        # The new axis comes first, so that the arrays of the outer integrals broadcast as they are.
        shape = (-1, *[1] * len(outer))
        terms = self(body, {**arrays, variable: nodes.reshape(shape)}) * weights.reshape(shape)
        return np.asarray(terms.sum(axis=0))

    def _peaks(self, body: sp.Expr, variable: sp.Symbol, arrays: Arrays) -> list[Peak]:
        """Where the integrand lives, from the part that the variable plays in its quantities: rate, level or time."""
        process, start = self._quantities.process, self._quantities.start
        scalars = {symbol for symbol, array in arrays.items() if array.size == 1} - {variable}
        peaks = set()
        for node in body.atoms(Quantity):
            given = {slot.strip(): argument for slot, argument in zip(node.slots, node.args, strict=True)}
            slots = {slot for slot, argument in given.items() if argument.has(variable)}
            is_placed = all(slot in given and given[slot].free_symbols <= scalars for slot in ("t", "a", "b"))
            if node.key in UNUSED_CAPACITY and "x" in slots:
                if not process.pull > 0:
                    raise UnsupportedError("an integral over the rate needs an `input_drift` that pulls it back.")
                spread = process.spread(np.inf)
                peaks.add(Peak(process.push / process.pull, spread, is_sharp=False))
                peaks |= {Peak(start[0], spread, is_sharp=True), Peak(process.capacity, spread, is_sharp=True)}
            elif slots & {"x", "y"} and is_placed:
                time, a, b = (self(given[slot], arrays).reshape(1) for slot in ("t", "a", "b"))
                moments = process.moments(time, (a, b))
                mean = moments.mean_rate if "x" in slots else moments.mean_level
                variance = moments.rate_variance if "x" in slots else moments.level_variance
                peaks.add(Peak(mean.item(), np.sqrt(variance.item()), is_sharp=False))
        return sorted(peaks)

    def _limit(self, node: Limit, arrays: Arrays) -> Array:
        """From three points that close in. If the values do not settle, there is no answer."""
        body, variable, target = node.args[0], node.args[1], self(node.args[2], arrays)
        side = -1 if isinstance(node, LimitFromBelow) else 1
        gaps = [10.0 ** -(power + self._effort) for power in (3, 5, 7)]
        first, second, third = (
            self(body, {**arrays, variable: np.where(np.isinf(target), np.sign(target) / gap, target + side * gap)})
            for gap in gaps
        )
        return np.where(abs(third - second) <= abs(second - first) / 10 + _LEAST_ERROR * abs(third), third, np.nan)
