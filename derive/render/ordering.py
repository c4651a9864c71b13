"""The order in which an author writes terms and factors: r - c, and the coefficient before what it multiplies."""

from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.formulas.names import GREEK_NAMES, t

_VARIABLES = ("x", "t")


def has_unknown(expression: sp.Basic) -> bool:
    """A model's own functions are declared real; the densities and atoms that are solved for are not."""
    return any(call.is_commutative and not call.is_real for call in expression.atoms(AppliedUndef))


def is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_extended_negative)


def with_signs_in_front(total: sp.Expr) -> sp.Expr:
    """-(1 + x) p for (-1 - x) p, in each term that is a product."""

    def signed(term: sp.Expr) -> sp.Expr:
        negative = [factor for factor in term.args if factor.is_Add and all(map(is_negated, factor.args))]
        if not term.is_Mul or len(negative) != 1 or not has_unknown(term):
            return term
        return sp.Mul(-1, *(-factor if factor in negative else factor for factor in term.args))

    return sp.Add(*map(signed, sp.Add.make_args(total)))


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """Positive terms first, except that a polynomial in one letter keeps the order of its powers."""
    return list(_ordered_terms(total))


@lru_cache(maxsize=4096)
def _ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """Kept, because a sum is printed many times: to measure it, and in each format."""
    terms = list(total.as_ordered_terms())
    has_scalar = any(symbol.is_commutative for symbol in total.free_symbols)
    if has_scalar and not total.is_commutative and not total.atoms(AppliedUndef):
        # A polynomial with matrices for coefficients rises, as Q - λR does.
        return sorted(terms, key=lambda term: sp.count_ops(term.as_coeff_Mul()[1]))
    if any(not call.is_commutative for call in total.atoms(AppliedUndef)) and not any(map(is_negated, terms)):
        # An operator rises in the order of its derivatives, as Qu + Ru' + ½Σu'' does.
        terms.sort(key=lambda term: max((slope.derivative_count for slope in term.atoms(sp.Derivative)), default=0))
    if len(total.free_symbols) == 1 and total.is_polynomial() and len(terms) > 2:
        return terms[::-1] if is_negated(terms[0]) and not is_negated(terms[-1]) else terms
    if len(terms) == 2 and terms[1] == 1:
        terms.reverse()
    return sorted(terms, key=lambda term: (is_negated(term), not _is_slope_in_time(term), _by_unknown(term)))


def _is_slope_in_time(term: sp.Expr) -> bool:
    return isinstance(term, sp.Derivative) and t in term.variables


def _by_unknown(term: sp.Expr) -> tuple[bool, list[str]]:
    """Puts densities in the order of their states, and integrals last."""
    names = sorted(call.func.__name__ for call in term.atoms(AppliedUndef) if has_unknown(call))
    return bool(term.has(sp.Integral, sp.Sum)), names


def follows_coefficient(factor: sp.Expr) -> bool:
    """Whether it is written after a fraction, and not on top of it."""
    if isinstance(factor, sp.exp):
        return any(symbol.name in _VARIABLES for symbol in factor.free_symbols)
    return isinstance(factor, sp.Integral | sp.Sum) or has_unknown(factor) or not factor.is_commutative


def _rank(factor: sp.Expr) -> tuple[int, int]:
    base = factor.base if factor.is_Pow else factor
    if not factor.is_commutative:
        return 9, 0
    if isinstance(factor, sp.Integral | sp.Sum):
        return 8, 0
    if isinstance(factor, sp.exp):
        return 6, 0
    if has_unknown(factor):
        return 7, 0
    if factor.is_Number:
        return 0, 0
    if base.is_Symbol and base.name in _VARIABLES:
        return 4, 0
    if base.is_Symbol:
        letter = base.name.split("_")[0]
        return 2, 0 if letter in GREEK_NAMES else 1 + int(letter[:1].isupper())
    if base.is_Add:
        return 3, 0
    return (1, 0) if factor.is_number else (5, 0)


def ordered_factors(product: sp.Expr) -> list[sp.Expr]:
    """Numbers, Greek and Latin letters, brackets, the variable, functions, unknowns, and matrices as they stand."""
    factors = [part for factor in sp.Mul.make_args(product) for part in sp.Mul.make_args(factor)]
    scalars = sorted((factor for factor in factors if factor.is_commutative), key=sp.default_sort_key)
    return [*sorted(scalars, key=_rank), *(factor for factor in factors if not factor.is_commutative)]
