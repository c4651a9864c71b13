"""Limits, series and integrals whose truth lies beyond the first values that are looked at."""

import pytest

from claiming import LINK, brownian, decided

VARIABLES = {"s": "positive", "u": "positive"}


@pytest.mark.parametrize(
    ("equation", "model"),
    [
        # Reflected Brownian motion reaches every level, if after a time of 1e720000.
        (r"\lim_{s \to 0} hit(2, discount=s) = 1", brownian(-1, 1)),
        (r"\lim_{n \to \infty} cdf(x)^n = 0", LINK),
        (r"\sum_{k=0}^\infty \frac{e^{-a} a^k + e^{-b} b^k}{2 k!} = 1", LINK),
        (r"\int_0^\infty \max(0, 1 - (y - 50)^2) dy = 4/3", LINK),
        (r"\int_{-\infty}^\infty \frac{e^{-y^2} + e^{-(y - u)^2}}{2 \sqrt{\pi}} dy = 1", LINK),
    ],
)
def test_what_sets_in_late_is_not_refuted(equation, model):
    assert decided(equation, model, variables=VARIABLES).verdict != "refuted"


@pytest.mark.parametrize(
    ("equation", "assume"),
    [
        (r"\lim_{u \to 1} \frac{u}{1 - u} = \infty", "u < 1"),
        (r"\lim_{u \to 1} \frac{u}{1 - u} = -\infty", "u > 1"),
        (r"\lim_{u \to 1} \frac{u^2 - 1}{u - 1} tail(0) = 2 rho", ()),
        (r"\mathbf{1}_{\{cdf(x) < 1\}} = 1", ()),
        (r"at(diff(\frac{tail(x)}{s + tail(x)}, s), s, 0) \le -1/tail(x)", ()),
    ],
)
def test_what_is_true_is_upheld(equation, assume):
    assert decided(equation, assume=assume, variables=VARIABLES).is_upheld


@pytest.mark.parametrize(
    ("equation", "assume"),
    [
        (r"\lim_{x \to \infty} \lim_{n \to \infty} cdf(x)^n = 1", ()),
        (r"\lim_{x \to \infty} x^2 e^{-x^{1/100}} = \infty", ()),
        (r"\lim_{n \to \infty} (-1)^n tail(x) = tail(x)", ()),
        (r"\lim_{u \to 1} \frac{u}{1 - u} = -\infty", ()),
        (r"\sum_{k=0}^\infty (-s)^k k! = \int_0^\infty e^{-y}/(1 + s y) dy", "s < 1/200"),
        (r"\int_0^\infty e^{s y^2} pdf(y) dy < 2", "s < eta^2/1000"),
        (r"\int_0^x pdf(y) dy = \begin{cases} rho - tail(x) & x \ne 1 \\ 0 & x = 1 \end{cases}", ()),
        (
            r"\int_0^\infty tail(y) dy = \begin{cases} mean & a>b \\ mean & a<b \\ 0 & \text{otherwise} \end{cases}",
            (),
        ),
    ],
)
def test_what_is_false_is_not_upheld(equation, assume):
    assert not decided(equation, assume=assume, variables=VARIABLES).is_upheld


def test_a_real_variable_comes_to_zero_from_both_sides():
    equation = r"\lim_{s \to 0} \frac{|s|}{s} = 1"
    assert decided(equation, variables={"s": "positive"}).is_upheld
    assert not decided(equation, variables={"s": "real"}).is_upheld


def test_a_limit_is_not_proved_where_its_divisor_may_vanish():
    assert decided(r"\lim_{s \to 0} \frac{s}{s + (x - mean)^2} = 0", variables=VARIABLES).verdict != "proved"
