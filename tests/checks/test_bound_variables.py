"""A variable's sign outside an integral, a sum or a limit says nothing of the values that it takes inside."""

import pytest

import fluidq as fq
from claiming import decided

VARIABLES = {"variables": {"n": "whole", "s": "negative"}, "definitions": {"f": "max(x, 0)", "g(x)": "max(x, 0)"}}


@pytest.mark.parametrize(
    ("formula", "true", "false"),
    [
        (r"\int_{-\infty}^\infty \max(x, 0) e^{-x^2/2} dx", "1", "0"),
        (r"\int_{-x}^x |x| dx + |x|", "x^2 + x", "x"),
        (r"\int_0^1 |s| ds", "1/2", "-1/2"),
        (r"\int_{-1}^1 |a| da", "1", "0"),
        (r"\int_{-1}^1 (f + g) dx", "1", "0"),
        (r"\int_0^1 \sin(n \pi) dn", r"2/\pi", "0"),
        (r"\sum_{n=0}^\infty \mathbf{1}_{\{n \ge 1\}} 2^{-n}", "1", "2"),
        (r"at(\mathbf{1}_{\{x > 0\}} tail(x), x, 0)", "0", "rho"),
        ("at(diff(|t|, t), t, -1)", "-1", "1"),
        (r"\lim_{x \to -\infty} |x|/x", "-1", "1"),
        (r"at(\int_x^1 |t| dt, x, -1)", "1", "0"),
        ("at(diff(|a|, a), a, -1)", "-1", "1"),
        (r"diff(\sin(n \pi), n)", r"\pi (-1)^n", "0"),
    ],
)
def test_it_takes_the_values_of_its_range(formula, true, false):
    assert decided(f"{formula} = {true}", **VARIABLES).is_upheld
    assert decided(f"{formula} = {false}", **VARIABLES).verdict == "refuted"


def test_a_case_in_a_parameter_that_leaves_its_sign_is_refused():
    with pytest.raises(fq.InputError, match="outside its declared sign"):
        decided(r"at(\mathbf{1}_{\{b > 0\}} mean, b, 0) = 0")


def test_a_whole_variable_from_zero_keeps_its_case_for_zero():
    moments = r"moment(n) = \begin{cases} 1 & n = 0 \\ rho n!/eta^n & n \ge 1 \end{cases}"
    assert decided(moments, assume="n >= 0", **VARIABLES).is_upheld
    assert decided(r"\int_0^1 y^{\max(n, 1)} dy = 1/(n + 1), \quad n = 0, 1, \ldots").verdict == "refuted"


def test_an_arrow_leaves_the_sign_as_a_limit_does():
    true, false = (decided(rf"\sqrt{{x^2 + a}}/|x| \to {end}, \quad x \to -\infty") for end in (1, -1))
    assert true.is_upheld and false.verdict == "refuted"


def test_a_limit_of_unknown_sign_keeps_the_side_that_the_claim_states():
    limit = r"\lim_{t \to 1/(r - c)} \mathbf{1}_{\{(r - c) t < 1\}}"
    assert decided(f"{limit} = 1", assume="t < 1/(r - c)").is_upheld
    assert decided(f"{limit} = 0", assume="t < 1/(r - c)").verdict == "refuted"


def test_an_inner_integral_keeps_its_kink():
    assert not decided(r"\int_{-1}^1 \int_0^u |y| dy du = 1/3").is_upheld
