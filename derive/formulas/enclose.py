"""SymPy expressions as functions of balls and of power series with ball coefficients.

This is `lambdify` for python-flint, with one promise more: a finite result on a complex ball proves that the
expression is analytic on all of it. Roots and logarithms therefore give nan on a ball that leaves the right half-plane.
"""

import operator
import threading
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq

from derive.errors import UnsupportedError, quoted
from derive.formulas.names import x

_PRECISION_LOCK = threading.RLock()

Evaluator = Callable[[Any], Any]

_ENTIRE_OR_POLES = {
    sp.exp: lambda z: z.exp(),
    sp.sin: lambda z: z.sin(),
    sp.cos: lambda z: z.cos(),
    sp.tan: lambda z: z.tan(),
    sp.erf: lambda z: z.erf(),
    sp.sinh: lambda z: (z.exp() - (-z).exp()) / 2,
    sp.cosh: lambda z: (z.exp() + (-z).exp()) / 2,
    sp.tanh: lambda z: z.tanh() if isinstance(z, arb | acb) else 1 - 2 / ((2 * z).exp() + 1),
}


class working_precision:
    """Set python-flint's precision and series length, and always put them back.

    They are global, so threads take turns. This is entered so often that a generator's overhead would show.
    """

    def __init__(self, bits: int, terms: int | None = None) -> None:
        self._bits, self._terms = bits, terms

    def __enter__(self) -> None:
        _PRECISION_LOCK.acquire()
        self._before = ctx.prec, ctx.cap
        try:
            ctx.prec, ctx.cap = self._bits, self._terms or ctx.cap
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_error: object) -> None:
        ctx.prec, ctx.cap = self._before
        _PRECISION_LOCK.release()


def rational(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


def exact_midpoint(value: arb) -> sp.Rational:
    mantissa, exponent = value.mid().man_exp()
    return sp.Rational(int(mantissa) << max(int(exponent), 0), 1 << max(-int(exponent), 0))


def ball(constant: sp.Expr) -> arb:
    """A ball around a real constant at the working precision; nan if it is not real."""
    if constant.is_Rational:
        return arb(constant.p) / constant.q
    return evaluator(constant)(None)


def _off_the_cut(z: Any) -> Any:
    return acb("nan") if isinstance(z, acb) and not z.real > 0 else z


def _power(base: Any, exponent: sp.Expr) -> Any:
    if exponent.is_Integer:
        whole = _whole_power(base, abs(int(exponent)))
        return whole if exponent.p > 0 else 1 / whole
    if isinstance(base, arb) and exponent.is_positive and base.contains(0):
        return arb(0).union(base.upper() ** ball(exponent))
    if exponent is sp.S.Half and isinstance(base, arb | acb):
        return _off_the_cut(base).sqrt()
    return (_off_the_cut(base).log() * ball(exponent)).exp()


def _whole_power(base: Any, exponent: int) -> Any:
    # python-flint's own power is nan on a real ball around zero.
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _arctangent(z: Any) -> Any:
    on_a_cut = isinstance(z, acb) and z.real.contains(0) and not abs(z.imag) < 1
    return acb("nan") if on_a_cut else z.atan()


def _kinked(combine: Callable[..., arb]) -> Callable[..., Any]:
    return lambda *values: combine(*values) if all(isinstance(value, arb) for value in values) else acb("nan")


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **_ENTIRE_OR_POLES,
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: lambda base, exponent: (_off_the_cut(base).log() * exponent).exp(),
    sp.log: lambda z: _off_the_cut(z).log(),
    sp.atan: _arctangent,
    sp.Abs: _kinked(abs),
    sp.Min: _kinked(lambda *values: reduce(arb.min, values)),
    sp.Max: _kinked(lambda *values: reduce(arb.max, values)),
}


@lru_cache(maxsize=4096)
def evaluator(expression: sp.Expr) -> Evaluator:
    """`expression` as a function of the level, given as an `arb`, `acb` or `arb_series`. A constant gives an `arb`."""
    if expression == x:
        return lambda level: level
    if expression.is_Rational:
        above, below = arb(expression.p), arb(expression.q)
        return (lambda _: above) if expression.is_Integer else lambda _: above / below
    if expression == sp.pi:
        return lambda _: arb.pi()
    if expression == sp.E:
        return lambda _: arb.const_e()
    if expression in (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
        return lambda _: arb("nan")
    if hasattr(expression, "enclosure"):
        return lambda _: expression.enclosure()
    if expression.is_Pow and not expression.exp.has(x):
        base = evaluator(expression.base)
        if expression.exp is sp.S.NegativeOne:
            return lambda level: 1 / base(level)
        return lambda level: _power(base(level), expression.exp)
    if expression.func not in _FUNCTIONS:
        raise UnsupportedError(f"{quoted(expression)} cannot be evaluated with an error bound.")
    function, arguments = _FUNCTIONS[expression.func], [evaluator(argument) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return reduce(_sum if expression.is_Add else _product, arguments)
    return lambda level: function(*(argument(level) for argument in arguments))


def _sum(first: Evaluator, second: Evaluator) -> Evaluator:
    return lambda level: first(level) + second(level)


def _product(first: Evaluator, second: Evaluator) -> Evaluator:
    return lambda level: first(level) * second(level)
