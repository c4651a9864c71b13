"""Values and limits of a formula at one level. A zero is found however it is written, or the question is refused."""

from functools import lru_cache

import sympy as sp

from derive.errors import UnsupportedError, quoted
from derive.formulas.effort import attempt
from derive.formulas.enclose import working_precision
from derive.formulas.factoring import quickly_factored
from derive.formulas.lines import line
from derive.formulas.names import x
from derive.formulas.ranges import range_towards
from derive.formulas.roots import Root
from derive.formulas.signs import assumed_sign, is_zero, plainest, short

_NO_NUMBER = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds)


@lru_cache(maxsize=4096)
def value_at(formula: sp.Expr, level: sp.Expr) -> sp.Expr:
    """`formula.subs(x, level)`, in which each part that is proved to vanish is 0, so that a pole shows as one."""
    if level.is_Rational and (found := line(formula)):
        return found[0] + found[1] * level
    if not formula.args or formula.free_symbols != {x} or not level.is_number or formula.has(sp.Integral, sp.Piecewise):
        return formula.subs(x, level)
    if isinstance(level, Root) and formula.is_Add and level.is_zero_of(formula):
        return sp.S.Zero
    parts = [value_at(part, level) for part in formula.args]
    if formula.is_Pow and parts == [0, 0]:
        return sp.nan
    value = formula.func(*parts)
    return value if value.has(*_NO_NUMBER) else plainest(value)


def is_finite_at(formula: sp.Expr, level: sp.Expr) -> bool:
    value = value_at(formula, level)
    return bool(value.is_Rational) or not value.has(*_NO_NUMBER)


def hides_zero_at(formula: sp.Expr, level: sp.Expr) -> bool:
    """Whether a part vanishes at `level` in a way that SymPy does not see, so that its series there are wrong."""
    if level == sp.oo or formula.free_symbols != {x} or not level.is_number:
        return False
    sums = (part for part in formula.atoms(sp.Add) if part.has(x))
    return any(value_at(part, level) == 0 and sp.expand(part.subs(x, level)) != 0 for part in sums)


@lru_cache(maxsize=1024)
def limit_at(formula: sp.Expr, level: sp.Expr, side: str) -> sp.Expr | None:
    """The one-sided limit, which may be infinite; None if there is none or SymPy cannot find it."""
    if level != sp.oo and is_finite_at(formula, level):
        return value_at(formula, level)
    if hides_zero_at(formula, level):
        return None
    if level == sp.oo and (found := _limit_by_degrees(formula)) is not None:
        return found
    if level == sp.oo and formula.is_Add and formula.has(sp.erf):
        # SymPy takes far longer over such a sum than over its terms.
        terms = [limit_at(term, level, side) for term in formula.args]
        if all(term is not None and term.is_finite for term in terms):
            return plainest(sp.Add(*terms))
    value = attempt(lambda: sp.limit(formula, x, level, side))
    return None if value is None or value.has(sp.nan, sp.zoo, sp.AccumBounds, sp.Limit, sp.I) else plainest(value)


def _limit_by_degrees(formula: sp.Expr) -> sp.Expr | None:
    """At infinity, for a quotient of polynomials whose leading coefficients have known signs."""
    if formula.free_symbols - {x}:
        return _limit_in_symbols(formula)
    is_plain = all(
        node == x or node.is_Rational or node.is_Add or node.is_Mul or (node.is_Pow and node.exp in range(-9, 10))
        for node in sp.preorder_traversal(formula)
    )
    if not is_plain:
        return None
    quotient = sp.QQ.frac_field(x).from_sympy(formula)
    excess = quotient.numer.degree() - quotient.denom.degree()
    ratio = sp.QQ.to_sympy(quotient.numer.LC / quotient.denom.LC)
    return sp.S.Zero if excess < 0 else ratio if excess == 0 else ratio * sp.oo


def _limit_in_symbols(formula: sp.Expr) -> sp.Expr | None:
    if (product := quickly_factored(formula)) is None:
        return None
    excess, ratio = 0, sp.S.One
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        polynomial = sp.Poly(base, x)
        if polynomial.degree() > 0 and assumed_sign(polynomial.LC()) is None:
            return None
        excess, ratio = excess + polynomial.degree() * power, ratio * polynomial.LC() ** power
    if excess <= 0:
        return ratio if excess == 0 else sp.S.Zero
    return None if (direction := assumed_sign(ratio)) is None else direction * sp.oo


def vanishes_at(formula: sp.Expr, level: sp.Expr, side: str) -> bool:
    """Whether the one-sided limit is zero; with parameters, for all their values. Refuses where that is undecided."""
    limit = limit_at(formula, level, side) if formula.has(x) else formula
    if limit is not None:
        return is_zero(limit)
    if formula.free_symbols == {x} and level.is_number:
        step = sp.Rational(1 if side == "+" else -1, 2**64)
        with working_precision(256):
            if range_towards(formula, level, level + step).excludes_zero:
                return False
    raise UnsupportedError(f"cannot tell whether {quoted(formula)} tends to zero at x = {short(level)}.")
