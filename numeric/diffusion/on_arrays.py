"""A formula of the free process as a function on large arrays."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import sympy as sp

from derive.process.generator import Array
from derive.symbolic import gaussian
from derive.symbolic.gaussian import NAMES

Function = Callable[..., Array]

_FEW_ENTRIES, _BLOCK_ENTRIES = 2_000, 30_000
_LEAST_EXPONENT = -700.0


@cache
def on_arrays(expression: sp.Expr) -> Function:
    """A function of the five moments, the rate, and the level or height."""
    arguments = [*NAMES, gaussian.rate, gaussian.level]
    formula = sp.powsimp(expression.subs(gaussian.height, gaussian.level), combine="exp")
    return partial(_in_blocks, sp.lambdify(arguments, formula, [{"exp": _exp}, "scipy", "numpy"], cse=_steps))


def _exp(exponents: Array) -> Array:
    """On a large array, zero below 1e-304: most values are there, and an underflow takes many times as long."""
    if np.size(exponents) < _FEW_ENTRIES:
        return np.asarray(np.exp(exponents))
    powers: Array = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
    powers *= exponents > _LEAST_EXPONENT
    return powers


def _steps(formula: sp.Expr) -> tuple[list[tuple[sp.Symbol, sp.Expr]], sp.Expr]:
    """The variances depend on the time alone, so each product takes its factors in them as one short array."""
    factors: dict[sp.Expr, sp.Symbol] = {}

    def grouped(product: sp.Mul) -> sp.Expr:
        short, long = product.as_independent(NAMES.mean_rate, NAMES.mean_level, gaussian.rate, gaussian.level)
        return product if short.is_Atom or long == 1 else factors.setdefault(short, sp.Dummy()) * long

    shared, (rest,) = sp.cse(formula.replace(lambda node: node.is_Mul, grouped))
    return [*((name, factor) for factor, name in factors.items()), *shared], rest


def _in_blocks(function: Function, *arguments: Any) -> Array:
    """A few rows at a time, so that the many intermediate arrays of a formula stay in the processor's cache."""
    whole = np.broadcast(*arguments)
    if whole.size < 2 * _BLOCK_ENTRIES:
        return function(*arguments)
    values, count = np.empty(whole.shape), max(1, _BLOCK_ENTRIES * whole.shape[0] // whole.size)
    for first in range(0, len(values), count):
        rows = slice(first, first + count)
        values[rows] = function(*(a[rows] if np.ndim(a) == whole.ndim and len(a) > 1 else a for a in arguments))
    return values
