"""The special functions, matrix exponentials and series of a claim, on balls."""

import operator
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce
from math import isqrt
from typing import Any

import sympy as sp
from flint import acb, acb_mat, arb

from derive.errors import FluidqError
from derive.formulas import points
from paper_checks.language.nodes import Hypergeometric, MatrixExponential

_MOST_TERMS = 3000
# An infinite series is cut off after so many terms in a row that are negligible and fall by this ratio.
_RUN, _RATIO = 12, arb("0.97")
# So many later terms, ever further apart, must go on falling.
_DOUBLINGS = 20


def _whole(value: acb) -> int:
    return int(value.real.unique_fmpz())


def _hypergeometric(count: acb, *others: acb) -> acb:
    return others[-1].hypgeom(list(others[: _whole(count)]), list(others[_whole(count) : -1]))


def _exponential(row: acb, column: acb, *entries: acb) -> acb:
    size = isqrt(len(entries))
    return acb_mat(size, size, entries).exp()[_whole(row), _whole(column)]


BALL_FUNCTIONS: dict[Any, Callable[..., acb]] = {
    **points.BALL_FUNCTIONS,
    sp.besseli: lambda order, z: z.bessel_i(order),
    sp.besselj: lambda order, z: z.bessel_j(order),
    sp.besselk: lambda order, z: z.bessel_k(order),
    sp.bessely: lambda order, z: z.bessel_y(order),
    sp.binomial: lambda total, chosen: (total - chosen + 1).rising(chosen) * (chosen + 1).rgamma(),
    Hypergeometric: _hypergeometric,
    MatrixExponential: _exponential,
}


def rises_again(values: Iterable[acb]) -> bool:
    """Whether one is certainly larger than an earlier one that is not zero, as far as they can be had."""
    least = arb("inf")
    with suppress(FluidqError):
        for value in values:
            if abs(value) > 1000 * least:
                return True
            least = abs(value).upper() if value.is_finite() and 0 < abs(value).upper() < least else least
    return False


def series(term: Callable[[int], acb], first: int, last: sp.Expr, kind: type[sp.Expr], digits: int) -> acb:
    """A sum or a product. One without end has a value only if it is a sum whose terms come to fall geometrically."""
    if last != sp.oo and last - first < _MOST_TERMS:
        terms = map(term, range(first, int(last) + 1))
        return reduce(operator.mul, terms, acb(1)) if kind is sp.Product else sum(terms, acb(0))
    if last != sp.oo or kind is sp.Product:
        return acb("nan")
    total, previous, run = acb(0), arb("inf"), 0
    for index in range(first, first + _MOST_TERMS):
        total += (current := term(index))
        if not total.is_finite():
            break
        size = abs(current).upper()
        run = run + 1 if size <= _RATIO * previous and size < abs(total) / 10 ** (digits + 2) else 0
        previous = size if size > 0 else previous
        if run == _RUN:
            if rises_again(term(first + 2**doubling * (index - first)) for doubling in range(_DOUBLINGS)):
                break
            return total + arb(0, (previous / (1 - _RATIO)).upper())
    return acb("nan")
