"""FLINT's factors against SymPy's own."""

import pytest
import sympy as sp
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from derive.formulas.factoring import cancels, factored, quickly_factored

# SymPy puts x before a, and mu_2 before mu_10.
a, x, mu_2, mu_10, B = SYMBOLS = sp.symbols("a x mu_2 mu_10 B")
formulas = st.recursive(
    st.sampled_from([*SYMBOLS, sp.Integer(2), sp.Integer(-1), sp.Rational(-3, 4)]),
    lambda parts: st.one_of(
        st.builds(lambda first, second, third: first * second - third, parts, parts, parts),
        st.builds(lambda first, second: sp.expand_mul(first * second) + first, parts, parts),
        st.builds(lambda first, second, power: (first + second) ** power, parts, parts, st.sampled_from([-2, -1, 2])),
    ),
    max_leaves=9,
)


@settings(max_examples=60)
@given(formulas)
@example(2 * a - 2 * x)
@example(mu_10 - mu_2)
@example((a**2 - B**2) / (a - B) - a - B)
@example(sp.expand((10**30 * a + x) * (3 * 10**40 * a + x) * (a - 7**50 * x)))
def test_the_form_is_that_of_sympy(formula):
    assume(not (expected := sp.factor(formula)).has(sp.zoo, sp.nan))
    assert quickly_factored(formula) == expected
    assert cancels(formula - expected) and not cancels(formula - expected + a / 10**40)


@pytest.mark.parametrize(
    "formula", [sp.exp(2 * a) - 1, a * sp.sqrt(x) + a, 0.5 * a + x, x**40 - 1, a / ((a + 1) ** 2 - a**2 - 2 * a - 1)]
)
def test_anything_else_is_left_to_sympy(formula):
    assert quickly_factored(formula) is None and factored(formula) == sp.factor(formula)


def test_a_formula_with_too_many_terms_is_not_multiplied_out():
    assert quickly_factored((sum(SYMBOLS) ** 16 + 1) ** 16 + 1) is None
