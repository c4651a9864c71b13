"""Factoring rational functions of symbols with FLINT. The forms are SymPy's, and come many times sooner."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from math import comb

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx

_HIGHEST_POWER = 16
_MOST_TERMS = 400
_MOST_TERMS_ON_THE_WAY = 50_000

_Quotient = tuple[fmpq_mpoly, fmpq_mpoly]


class _TooLargeError(Exception):
    pass


def is_rational_in_symbols(formula: sp.Basic) -> bool:
    """Whether it is made of symbols and fractions by sums, products and modest whole powers."""
    if formula.is_Pow:
        is_modest = formula.exp.is_Integer and abs(formula.exp.p) <= _HIGHEST_POWER
        return bool(is_modest) and is_rational_in_symbols(formula.base)
    if formula.is_Add or formula.is_Mul:
        return all(map(is_rational_in_symbols, formula.args))
    return bool(formula.is_Rational or (formula.is_Symbol and formula.is_commutative))


def factored(formula: sp.Expr) -> sp.Expr:
    """`sp.factor`."""
    found = quickly_factored(formula)
    return sp.factor(formula) if found is None else found


@lru_cache(maxsize=1024)
def quickly_factored(formula: sp.Expr) -> sp.Expr | None:
    """None unless it is rational in symbols, and has not too many terms when it is multiplied out."""
    if formula.is_Rational:
        return formula
    if not is_rational_in_symbols(formula):
        return None
    try:
        return _Ring(formula).factored(formula)
    except (_TooLargeError, ZeroDivisionError):
        return None


def cancels_plainly(formula: sp.Expr) -> bool:
    """Whether it is zero even with a new symbol for each part that is not rational."""
    names: dict[sp.Expr, sp.Expr] = {}

    def name(node: sp.Expr) -> None:
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and abs(node.exp.p) <= _HIGHEST_POWER):
            for part in node.args:
                name(part)
        elif not (node.is_Rational or node.is_Symbol or node in names):
            names[node] = sp.Dummy()

    name(formula)
    return bool(_is_quickly_zero(formula.xreplace(names)))


def cancels(formula: sp.Expr) -> bool:
    """Whether `sp.cancel` leaves zero."""
    found = _is_quickly_zero(formula)
    return bool(sp.cancel(formula) == 0) if found is None else found


def _is_quickly_zero(formula: sp.Expr) -> bool | None:
    """None unless it is rational in symbols, and not too large."""
    try:
        return bool(_Ring(formula).quotient(formula)[0].is_zero()) if is_rational_in_symbols(formula) else None
    except (_TooLargeError, ZeroDivisionError):
        return None


@lru_cache(maxsize=1024)
def _in_sympys_order(symbols: frozenset[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    """It decides between a - b and b - a."""
    return tuple(sp.Poly(sp.Add(*symbols), expand=False).gens) if symbols else ()


def _product(first: fmpq_mpoly, second: fmpq_mpoly) -> fmpq_mpoly:
    if len(first) * len(second) > _MOST_TERMS_ON_THE_WAY:
        raise _TooLargeError
    return first * second


def _power(base: fmpq_mpoly, exponent: int) -> fmpq_mpoly:
    if exponent and comb(len(base) + exponent - 1, exponent) > _MOST_TERMS_ON_THE_WAY:
        raise _TooLargeError
    return base**exponent


class _Ring:
    """The polynomials in the symbols of a formula.

    Over the rationals, since python-flint 0.9 overflows when it sorts the factors of an `fmpz_mpoly`.
    """

    def __init__(self, formula: sp.Expr) -> None:
        self._symbols = _in_sympys_order(frozenset(formula.free_symbols))
        self._context = fmpq_mpoly_ctx.get(("v", max(len(self._symbols), 1)), "lex")
        self._one = self._context.constant(1)
        self._known = {own: (gen, self._one) for own, gen in zip(self._symbols, self._context.gens(), strict=False)}

    def quotient(self, node: sp.Expr) -> _Quotient:
        """In lowest terms."""
        if node not in self._known:
            self._known[node] = self._converted(node)
        return self._known[node]

    def _converted(self, node: sp.Expr) -> _Quotient:
        if node.is_Rational:
            return self._context.constant(int(node.p)), self._context.constant(int(node.q))
        if node.is_Pow:
            top, bottom = self.quotient(node.base)
            if node.exp.p < 0:
                if top.is_zero():
                    raise ZeroDivisionError
                top, bottom = bottom, top
            return _power(top, abs(node.exp.p)), _power(bottom, abs(node.exp.p))
        (top, bottom), *others = map(self.quotient, node.args)
        for above, below in others:
            top = _product(top, below) + _product(above, bottom) if node.is_Add else _product(top, above)
            bottom = _product(bottom, below)
            if not bottom.is_one():
                common = top.gcd(bottom)
                top, bottom = top / common, bottom / common
        return top, bottom

    def _polynomials(self, node: sp.Expr, power: int) -> Iterator[tuple[fmpq_mpoly, int]]:
        """With their powers, they multiply to node^power. A product is not multiplied out."""
        if node.is_Mul:
            for part in node.args:
                yield from self._polynomials(part, power)
        elif node.is_Pow:
            yield from self._polynomials(node.base, power * node.exp.p)
        else:
            yield from zip(self.quotient(node), (power, -power), strict=True)

    def factored(self, formula: sp.Expr) -> sp.Expr:
        number, powers = Fraction(1), []
        for polynomial, power in self._polynomials(formula, 1):
            if len(polynomial) > _MOST_TERMS:
                raise _TooLargeError
            content, factors = polynomial.factor()
            number *= Fraction(int(content.p), int(content.q)) ** power
            powers += [self._written(own) ** (int(times) * power) for own, times in factors]
        rest = sp.Mul(*powers)
        # As in SymPy, 2(a + b) is not multiplied out, and -(a + b) is.
        if rest.is_Add and number not in (-1, 0, 1):
            return sp.Mul(sp.Rational(number), rest, evaluate=False)
        return sp.Rational(number) * rest

    def _written(self, polynomial: fmpq_mpoly) -> sp.Expr:
        terms = []
        for powers, coefficient in polynomial.terms():
            letters = (symbol ** int(power) for symbol, power in zip(self._symbols, powers, strict=True) if power)
            terms.append(sp.Mul(sp.Rational(int(coefficient.p), int(coefficient.q)), *letters))
        return sp.Add(*terms)
