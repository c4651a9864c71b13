"""Signs of constants and of formulas in parameters."""

from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError, quoted
from derive.formulas.effort import attempt
from derive.formulas.enclose import ball, exact_midpoint, working_precision
from derive.formulas.factoring import factored


def ball_sign(value: arb) -> int | None:
    """The sign of a ball that lies on one side of zero."""
    if value > 0:
        return 1
    return -1 if value < 0 else None


def sign(constant: sp.Expr) -> int:
    """The proved sign of a real number, which may be infinite."""
    if constant.is_Rational:
        return (int(constant.p) > 0) - (int(constant.p) < 0)
    if constant in (sp.oo, -sp.oo):
        return 1 if constant == sp.oo else -1
    # Each bit of a level that is known only as a root costs a step of bisection.
    has_root = any(hasattr(part, "enclosure") for part in sp.preorder_traversal(constant))
    for bits in (64, 512, 2048 if has_root else 16384):
        with working_precision(bits):
            found = ball_sign(ball(constant))
        if found is not None:
            return found
    if _simplifies_to_zero(constant):
        return 0
    raise UnsupportedError(f"cannot decide whether {quoted(constant)} is zero. Write it in a simpler form.")


@lru_cache(maxsize=1024)
def _simplifies_to_zero(constant: sp.Expr) -> bool:
    if sp.simplify(constant) == 0 or sp.expand(sp.expand_log(constant, factor=True)) == 0:
        return True
    unknown = sp.Dummy()
    return bool(constant.is_algebraic and attempt(lambda: sp.minimal_polynomial(constant, unknown)) == unknown)


def is_zero(formula: sp.Expr) -> bool:
    """For a constant, proved either way or refused. A formula counts as zero if it is so for all its values."""
    if formula.is_number and not formula.has(AppliedUndef):
        return sign(formula) == 0
    return assumed_sign(plainest(formula)) == 0


@lru_cache(maxsize=4096)
def plainest(formula: sp.Expr) -> sp.Expr:
    """The formula with each constant part that is proved to be a short fraction, zero above all, written as one."""
    if not formula.args or not isinstance(formula, sp.Add | sp.Mul | sp.Pow | sp.Function | sp.Min | sp.Max):
        return formula
    parts = [plainest(part) for part in formula.args]
    if parts != list(formula.args):
        formula = formula.func(*parts)
    if formula.is_number:
        return _as_fraction(formula)
    if formula.is_Add:
        constant, rest = formula.as_independent(*formula.free_symbols, AppliedUndef, as_Add=True)
        if constant.is_Add and (fraction := _as_fraction(constant)) != constant:
            return fraction + rest
    return formula


def _as_fraction(constant: sp.Expr) -> sp.Expr:
    # What stays undecided is left as it is, and refused by whatever then needs its sign.
    with suppress(UnsupportedError):
        with working_precision(256):
            value = ball(constant)
            if not abs(value) < 2**64:
                return constant
            middle = exact_midpoint(value) if abs(value) > arb(2) ** -64 else 0
            fraction = sp.Rational(Fraction(middle).limit_denominator(2**64))
            is_close = value.overlaps(ball(fraction))
        if is_close and sign(constant - fraction) == 0:
            return fraction
    return constant


def compare(first: sp.Expr, second: sp.Expr) -> int:
    """The proved sign of `first - second`. Either may be infinite."""
    return 0 if first == second else sign(first - second)


def spelt_like(constant: sp.Expr, known: Iterable[sp.Expr]) -> sp.Expr:
    """The one of `known` that equals a constant, or else the constant, so that `==` can be trusted between them."""
    constant = plainest(constant)
    if constant.is_number and constant != sp.oo:
        for other in known:
            if other.is_number and sign(other - constant) == 0:
                return other
    return constant


@lru_cache(maxsize=4096)
def assumed_sign(expression: sp.Expr) -> int | None:
    """The sign that the declared signs of the parameters force on `expression`, if they force one."""
    if expression.is_number:
        return sign(expression)
    for is_factored in (False, True):
        form = factored(expression) if is_factored else expression
        if form.is_zero:
            return 0
        if form.is_extended_positive or form.is_extended_negative:
            return 1 if form.is_extended_positive else -1
    return None


def short(number: sp.Expr) -> str:
    """A constant for a message: exact if that is brief, otherwise to six digits."""
    if number is sp.oo or (number.is_Integer and abs(number.p) < 10**18):
        return "oo" if number is sp.oo else str(number.p)
    brief = all(max(abs(part.p), part.q) < 10**18 for part in number.atoms(sp.Rational)) and len(str(number)) <= 24
    return str(number) if brief else f"{sp.N(number, 6)}"
