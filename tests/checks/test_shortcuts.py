"""What makes the checker quick must not change a verdict."""

import pytest
import sympy as sp

from claiming import decided, verdict_on
from derive.formulas.calculus import derivative
from derive.formulas.ends import limit_at
from derive.formulas.names import x

a, b = sp.symbols("a b", positive=True)
m = sp.Symbol("m", real=True)
# The level is exponential with mean 1/m.
EXPONENTIAL = {"generator": [[0]], "drift": ["-m"], "variance": [2], "parameters": {"m": 3}}
SLOWING = {"generator": [["*", "3 + x"], [1, "*"]], "drift": ["u", "-1 - x"], "buffer": 1, "parameters": {"u": 1}}


@pytest.mark.parametrize(
    "formula",
    [a * x**3 * sp.exp(-b * x) / sp.sqrt(1 + x), x**x + sp.erf(a * x) * sp.log(x + b), a**x * sp.exp(a), a / b],
)
def test_a_derivative_is_that_of_sympy(formula):
    assert sp.simplify(derivative(formula, x) - formula.diff(x)) == 0


@pytest.mark.parametrize(
    ("formula", "limit"),
    [((a * x + 1) / (b * x + m), a / b), (x - a * x**2 / (x + 1) - x, -sp.oo), (m * x / (x + a) ** 2, 0)],
)
def test_the_limit_of_a_quotient_in_symbols_follows_from_its_degrees(formula, limit):
    assert limit_at(formula, sp.oo, "-") == limit


def test_an_error_beyond_the_digits_of_the_first_look_is_found():
    assert decided(r"\int_0^x pdf(y) dy = (1 + e^{-40 - m/(1 + m)}) (1 - e^{-m x})", EXPONENTIAL).verdict == "refuted"


@pytest.mark.parametrize(("weight", "verdict"), [("1 + y", "proved"), ("1 + y^2", "refuted")])
def test_the_fluxes_cancel_under_an_integral(weight, verdict):
    equation = rf"\int_0^x u y pdf(y, state=1) dy = \int_0^x ({weight}) y pdf(y, state=2) dy"
    assert decided(equation, SLOWING).verdict == verdict


def test_a_recorded_correction_is_the_repair_only_if_it_is_a_small_edit_that_holds():
    def repair(correction):
        return verdict_on("mean = -1/m", EXPONENTIAL, expect="refuted", correction=correction).repair

    assert repair("mean = 1/m") == "mean = 1/m"
    assert repair("mean = -2/m") == repair("mean = m variance") == ""
