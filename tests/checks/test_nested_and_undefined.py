"""Measures inside measures, and sides that algebra gives a value though they have none."""

import pytest
from flint import acb, arb

from claiming import decided
from derive.formulas.enclose import working_precision
from paper_checks.evaluation import quadrature

VARIABLES = {"y": "positive", "s": "positive"}
# The level is exponential with mean 1/m.
EXPONENTIAL = {"generator": [[0]], "drift": ["-m"], "variance": [2], "parameters": {"m": 3}}


@pytest.mark.parametrize(
    "equation",
    [
        "at(y/(cdf(y) - atom(0)), y, 0) = 0",
        "at((y - 1)/(tail(y) - tail(1)), y, 1) = 0",
        r"\lim_{s \to 0} s \int_0^\infty e^{-s z} cdf(z) dz = 0",
    ],
)
def test_zero_times_infinity_is_not_zero(equation):
    assert not decided(equation, variables=VARIABLES).is_upheld


@pytest.mark.parametrize("side", ["quantile(cdf(x))", "at(quantile(y), y, cdf(x))"])
def test_the_error_of_an_argument_is_carried_through(side):
    assert decided(f"{side} = x", EXPONENTIAL, ["m x < 10"], variables=VARIABLES).is_upheld
    assert decided(f"{side} = x", EXPONENTIAL, variables=VARIABLES).verdict != "refuted"
    assert decided(f"{side} = x + 10^{{-20}}", EXPONENTIAL, variables=VARIABLES).verdict == "refuted"


def test_the_error_of_a_limit_of_integration_is_carried_through():
    with working_precision(200):
        found = quadrature.integrate(lambda y: (-y).exp(), acb(arb(1, 1e-9)), None, 20).real
        assert found.contains(arb("-1.0000000009").exp()) and found.rad() < 1e-8


def test_an_argument_that_underflows_costs_its_point_and_no_more():
    assert decided("tail(tail(x)) = e^{-m e^{-m x}}", EXPONENTIAL).is_upheld


def test_a_definition_with_an_integral_can_be_applied_to_itself():
    definitions = {"H(z)": r"\int_0^z y mean dy"}
    assert decided("H(H(x)) = x^4/(8 m^3)", EXPONENTIAL, definitions=definitions).is_upheld


def test_a_constant_too_fine_to_see_matters_only_where_the_sides_meet():
    assert decided(r"tail(x) \tanh(x + 200) \le 2", EXPONENTIAL).verdict == "confirmed"
    assert decided(r"tail(x) \le e^{-m x} erf(30)", EXPONENTIAL).verdict == "undecided"
