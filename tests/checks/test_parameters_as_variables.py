"""Integrals, sums and definitions in a parameter's letter. With exponential claims, ruin has Cramér's formula."""

import pytest

from claiming import decided
from derive.errors import InputError

PROFIT = "c > lambda*m"
RUIN = {"g(y)": "lambda*m/c*e^{-(1/m - lambda/c) y}", "psi(u)": "hit(0)", "phi(y)": "at(hit(0), u, y)"}


@pytest.mark.parametrize(
    "claim",
    [
        r"\int_0^1 hit(0) du = \int_0^1 g(y) dy",
        r"\int_0^1 psi(u) du = g(u)",
        r"\sum_{u=1}^2 hit(0) = g(1) + g(2)",
        "psi(2) = g(2)",
        "psi'(u) = g'(u)",
    ],
)
def test_a_measure_is_not_held_still_while_its_parameter_moves(claim):
    with pytest.raises(InputError, match="is a parameter, and here also a variable"):
        decided(claim, "ruin", PROFIT, definitions=RUIN)


@pytest.mark.parametrize("body", ["diff(hit(0), u)", r"\int_0^u hit(0) du"])
def test_nor_inside_a_definition(body):
    with pytest.raises(InputError, match="is a parameter, and here also a variable"):
        decided("f(u) = 0", "ruin", definitions={"f(u)": body})


@pytest.mark.parametrize(
    ("claim", "keys"),
    [
        ("f(2) = lambda*m/2", {"definitions": {"f(k)": "mean"}}),
        (r"\sum_{k=1}^2 mean = 3*lambda*m/2", {}),
        ("mean = lambda*m/k", {"for": {"k": [1, 2]}}),
    ],
)
def test_nor_where_its_letter_is_one_for_states(claim, keys):
    with pytest.raises(InputError, match="is a parameter, and here also a variable"):
        decided(claim, "shot-noise", **keys)


def test_that_letter_may_still_name_a_state():
    assert decided(r"\sum_{k=1}^1 mean(state=k) = lambda*m/k", "shot-noise").is_upheld


def test_nor_is_an_abbreviation():
    with pytest.raises(InputError, match="is a parameter, and here also a variable"):
        decided("f(2) = r b/(c (2 + b))", definitions={"f(a)": "rho"})


@pytest.mark.parametrize("claim", ["psi(u) = g(u)", "phi(2) = g(2)", r"\sum_{u=1}^2 phi(u) = g(1) + g(2)"])
def test_what_has_one_reading_is_judged(claim):
    assert decided(claim, "ruin", PROFIT, definitions=RUIN).is_upheld


def test_an_integral_reaches_a_parameter_through_at():
    claim = r"\int_3^4 p(a) da = b \ln((4 + b)/(3 + b))"
    assert decided(claim, definitions={"p(y)": "at(environment(1), a, y)"}).is_upheld


def test_a_level_may_have_the_letter_of_a_rate():
    assert decided(r"\int_0^x pdf(a) da = cdf(x) - atom(0)").is_upheld


def test_a_case_inside_a_condition_stops_a_proof_only():
    assert decided("delay_cdf(quantile(1/2)/c) = 1 - 1/(2 rho)").verdict == "refuted"
