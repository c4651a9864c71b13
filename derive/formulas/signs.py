"""Signs of constants and of formulas in parameters."""

import sympy as sp

from derive.errors import UnsupportedError, quoted
from derive.formulas.enclose import ball, working_precision


def sign(constant: sp.Expr) -> int:
    """The proved sign of a real number, which may be infinite."""
    if constant.is_Rational:
        return (int(constant.p) > 0) - (int(constant.p) < 0)
    if constant.is_infinite:
        return 1 if constant == sp.oo else -1
    for bits in (64, 512, 16384):
        with working_precision(bits):
            value = ball(constant)
        if value > 0 or value < 0:
            return 1 if value > 0 else -1
    if sp.simplify(constant) == 0:
        return 0
    raise UnsupportedError(f"cannot decide whether {quoted(constant)} is zero. Write it in a simpler form.")


def assumed_sign(expression: sp.Expr) -> int | None:
    """The sign that the declared signs of the parameters force on `expression`, if they force one."""
    if expression.is_number:
        return sign(expression)
    for form in (expression, sp.factor(expression)):
        if form.is_zero:
            return 0
        if form.is_extended_positive or form.is_extended_negative:
            return 1 if form.is_extended_positive else -1
    return None


def short(number: sp.Expr) -> str:
    """A constant for a message: exact if that is brief, otherwise to six digits."""
    brief = all(max(abs(part.p), part.q) < 10**18 for part in number.atoms(sp.Rational)) and len(str(number)) <= 24
    return str(number) if brief else f"{sp.N(number, 6)}"
