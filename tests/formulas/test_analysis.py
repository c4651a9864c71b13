"""Zeros, kinks, convergence and enclosures of formulas in the level."""

import pickle

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb, ctx

from derive.formulas import profile
from derive.formulas.convergence import convergence
from derive.formulas.effort import attempt
from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.names import x
from derive.symbolic.varying.integrals import Integrator
from helpers import close

ZERO = sp.S.Zero


def test_kinks():
    found = profile.kinks([sp.Min(sp.exp(-x), x), abs(x**3 - 2), sp.Max(sp.sqrt(x), 1), abs(sp.sin(x))], ZERO, sp.S(5))
    assert found[1] == 1 and found[3] == sp.pi and len(found) == 4
    assert close(found[0].evalf(60), mp.lambertw(1), 58)
    assert close(pickle.loads(pickle.dumps(found[2])).evalf(60), mp.cbrt(2), 58)


def test_signs_on_an_infinite_interval():
    assert [s.sign for s in profile.stretches(x * sp.exp(-x) - sp.Rational(1, 5), ZERO, sp.oo)] == [-1, 1, -1]
    assert [s.sign for s in profile.stretches(sp.exp(x) - 1, ZERO, sp.oo)] == [1]


@pytest.mark.parametrize(
    ("integrand", "end", "converges"),
    [
        (1 / x, sp.oo, False),
        (1 / (x * sp.log(x)), sp.oo, False),
        (1 / (x * sp.log(x) ** 2), sp.oo, True),
        (x ** sp.Rational(-99, 100), ZERO, True),
        (1 / (1 - sp.exp(-x)), ZERO, False),
        (2 + sp.sin(x), sp.oo, False),
    ],
)
def test_convergence(integrand, end, converges):
    assert convergence(integrand, end, 1 if end == 0 else -1) is converges


@pytest.mark.parametrize("formula", [sp.sqrt(x), sp.log(x), x**x, abs(x - 1), 1 / x, sp.Min(x, 1)])
def test_no_finite_enclosure_where_a_formula_is_not_analytic(formula):
    assert not evaluator(formula)(acb(arb(0.5, 1), arb(0, 0.1))).is_finite()


def test_a_decimal_is_enclosed_exactly_and_precision_is_restored():
    before = ctx.prec
    with pytest.raises(KeyError), working_precision(300):
        assert (ball(sp.Rational(1, 10)) * 10).contains(1)
        raise KeyError
    assert ctx.prec == before


def test_work_is_bounded():
    def endless():
        while True:
            sp.Integer(1).is_positive and (lambda: None)()

    assert attempt(endless, calls=1000) is None
    assert attempt(lambda: 7) == 7


def test_an_antiderivative_with_a_jump_is_not_used():
    # SymPy's antiderivative goes through tan(x/2), and drops by a constant at π.
    value = Integrator([{}], ZERO, sp.S(6)).definite(1 / (2 + sp.cos(x)), ZERO, sp.S(6), sp.Symbol("y"))
    assert close(value.evalf(20), mp.quad(lambda y: 1 / (2 + mp.cos(y)), [0, 3, 6]), 18)
