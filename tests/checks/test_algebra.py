"""What the exact algebra proves, and that it proves nothing false."""

import os
import subprocess
import sys

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import fluidq as fq
from paper_checks.language.nodes import INFINITY, Limit
from paper_checks.proof.prover import is_zero

a, b, x = sp.symbols("a b x", positive=True)
m, n = sp.Symbol("m", negative=True), sp.Symbol("n", real=True)
f, g = sp.Function("f", real=True), sp.Function("g", real=True)
s, u = sp.Dummy("s", real=True), sp.Dummy("u", real=True)


@pytest.mark.parametrize(
    "difference",
    [
        sp.sqrt(a**2 + 2 * a * b + b**2) - a - b,
        sp.sqrt(m**2 + 2 * a * m**4) + m * sp.sqrt(1 + 2 * a * m**2),
        1 / (sp.sqrt(1 + a) - 1) - (sp.sqrt(1 + a) + 1) / a,
        sp.exp((a + b) * x / (a * b)) - sp.exp(x / (2 * a)) ** 2 * sp.exp(x / b),
        sp.log(a * b**2 / (a + b)) - sp.log(a) - 2 * sp.log(b) + sp.log(a + b),
        (a * x + a) ** b - a**b * (1 + x) ** b,
        sp.coth(n) ** 2 - 1 - 1 / sp.sinh(n) ** 2,
        sp.Max(a, n) + sp.Min(a, n) - a - n,
        sp.Integral(a * f(s) + g(s), (s, 0, x)) - a * sp.Integral(f(u), (u, 0, x)) - sp.Integral(g(u), (u, 0, x)),
        sp.Integral(f(s), (s, a, b)) + sp.Integral(f(s), (s, b, x)) - sp.Integral(f(s), (s, a, x)),
        Limit(sp.exp(-x * (a + b) / (2 * a)), a, INFINITY) - sp.exp(-x / 2),
    ],
)
def test_an_identity_is_proved(difference):
    assert is_zero(difference)


@pytest.mark.parametrize(
    "difference",
    [
        sp.sqrt(a**2 - 2 * a * b + b**2) - a + b,
        sp.sqrt(n**2 + n**4) - n * sp.sqrt(1 + n**2),
        sp.sqrt(n * (n - 1)) - sp.sqrt(n) * sp.sqrt(n - 1),
        sp.sqrt(1 / n) - 1 / sp.sqrt(n),
        sp.log(n**2) - 2 * sp.log(n),
        sp.Max(a, b) - a,
        sp.Integral(s * f(s), (s, 0, x)) - x * sp.Integral(f(s), (s, 0, x)),
        sp.Integral(sp.Abs(s - 1), (s, 0, x)) ** 2 - sp.Integral(s - 1, (s, 0, x)) ** 2,
        sp.Integral(f(s, u), (s, 0, a), (u, 0, b)) - sp.Integral(f(u, s), (s, 0, a), (u, 0, b)),
        Limit(a * sp.exp(1 / a), a, 0),
        (a - a * (1 + b) + a * b) / ((a + b) ** 2 - a**2 - 2 * a * b - b**2),
    ],
)
def test_what_fails_somewhere_is_not_proved(difference):
    assert not is_zero(difference)


def test_the_inequalities_of_a_domain_settle_signs():
    assert is_zero(sp.Abs(x - b) - x + b, [x - a, a - b])
    assert not is_zero(sp.Abs(x - b) - x + b, [x - a, b - a])


LEAVES = st.sampled_from([a, b, m, n, sp.Integer(2), sp.Rational(1, 3)])
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds(lambda p, q: p - q, inner, inner),
        st.builds(lambda p, q: p * q, inner, inner),
        st.builds(lambda p, function: function(p), inner, st.sampled_from([sp.exp, sp.sqrt, sp.Abs, sp.sinh])),
    ),
    max_leaves=5,
)


@given(FORMULAS)
def test_a_forced_rewriting_is_proved_only_where_it_keeps_the_value(formula):
    """`force` ignores signs and branches, so some of these are false."""
    difference = formula**2 - sp.expand(sp.powdenest(formula, force=True), force=True) * formula
    points = [{a: 0.7, b: 1.9, m: -0.4, n: value} for value in (-1.3, 0.2, 2.3)]
    assert not is_zero(difference) or all(abs(complex(difference.subs(point))) < 1e-6 for point in points)


def test_a_verdict_does_not_depend_on_what_ran_before_it():
    """Nor on the order of Python's sets."""
    labels = ["72", "73", "82"]
    command = [sys.executable, "-m", "fluidq", "check", "karandikar1995", "--format", "json", "--jobs", "2"]
    alone = subprocess.run(
        [*command, *(f"--label={label}" for label in labels)],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    fq.check("karandikar1995", labels="68")
    assert alone.stdout.strip() == fq.check("karandikar1995", labels=labels).report("json").strip()
