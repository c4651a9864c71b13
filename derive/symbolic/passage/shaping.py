"""Writing a solution as a paper would: a sum of exponentials, or a quotient of two such sums."""

from collections import Counter
from functools import partial

import sympy as sp

from derive.formulas.effort import attempt
from derive.formulas.factoring import factored
from derive.formulas.linear import over_a_field
from derive.symbolic.naming import Glossary

_CALLS = 600_000
_COST_OF_A_NAME = 3


def shaped(value: sp.Expr, glossary: Glossary) -> sp.Expr:
    """The shorter of the forms with the eigenvectors named and written out."""
    if value.is_Rational:
        return value
    powers = {power: sp.Dummy() for power in sorted(value.atoms(sp.exp), key=sp.default_sort_key)}
    named = unfolded = value.xreplace(powers)
    for name, meaning in reversed(glossary.where(named)):
        if meaning.is_rational_function():
            unfolded = unfolded.xreplace({name: meaning})
    tried = (attempt(partial(_gathered, form, powers), _CALLS) for form in dict.fromkeys([unfolded, named]))
    forms = [form for form in tried if form is not None] or [_with_named_denominator(value, glossary)]
    return min(forms, key=partial(_cost, glossary))


def _with_named_denominator(value: sp.Expr, glossary: Glossary) -> sp.Expr:
    shared = {power.base for power in value.atoms(sp.Pow) if power.exp == -1 and power.base.has(sp.exp)}
    return value.xreplace({total: glossary.numbered("Delta D", total) for total in sorted(shared, key=str)})


def _cost(glossary: Glossary, form: sp.Expr) -> int:
    names = glossary.where(form)
    return int(sp.count_ops(form) + sum(_COST_OF_A_NAME + sp.count_ops(meaning) for _, meaning in names))


def _gathered(value: sp.Expr, powers: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    if not powers:
        return factored(value)
    top, bottom = (sp.Poly(part, *powers.values()) for part in _fraction(value))
    # Dividing by the term of lowest degree leaves 1 at the head of the denominator, or no denominator at all.
    lowest, scale = min(bottom.terms(), key=lambda term: sum(term[0]))
    if len(bottom.terms()) > 1:
        scale = sp.gcd_list(bottom.coeffs()) * (-1 if scale.could_extract_minus_sign() else 1)

    def total(polynomial: sp.Poly) -> sp.Expr:
        terms = []
        for degrees, coefficient in polynomial.terms():
            exponents = ((own - low) * power.exp for own, low, power in zip(degrees, lowest, powers, strict=True))
            terms.append(factored(coefficient / scale) * sp.exp(_exponent(sp.Add(*exponents))))
        return min(sp.Add(*terms), _with_common_factor(terms), key=sp.count_ops)

    return total(top) / total(bottom)


def _fraction(value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """In lowest terms. A field of fractions finds them far sooner than `cancel`."""
    field = over_a_field(sp.Matrix([list(sp.Add.make_args(value))]))
    top, bottom = sp.fraction(sp.together(field.domain.to_sympy(sum(field.to_list_flat(), field.domain.zero))))
    return top, bottom


def _exponent(exponent: sp.Expr) -> sp.Expr:
    return min(exponent, factored(exponent), key=sp.count_ops)


def _with_common_factor(terms: list[sp.Expr]) -> sp.Expr:
    hidden = {power: sp.Dummy() for term in terms for power in term.atoms(sp.exp)}
    gathered = sp.factor_terms(sp.Add(*terms).xreplace(hidden))
    return gathered.xreplace({stand_in: power for power, stand_in in hidden.items()})


def renumbered(form: sp.Expr, glossary: Glossary) -> tuple[sp.Expr, tuple[tuple[sp.Expr, sp.Expr], ...]]:
    """The form and its definitions, without the gaps that unused names leave in the numbers."""
    where, renamed = glossary.where(form), {}
    counts = Counter[str]()
    for name, _ in where:
        letter = name.name.split("_")[0]
        counts[letter] += 1
        renamed[name] = sp.Symbol(f"{letter}_{counts[letter]}")
    return form.xreplace(renamed), tuple((renamed[name], value.xreplace(renamed)) for name, value in where)
