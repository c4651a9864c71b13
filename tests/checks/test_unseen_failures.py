"""Claims that fail where no point is put, or by less than the last digit."""

import pytest

from claiming import LINK, decided

FINITE = LINK | {"buffer": "B", "parameters": LINK["parameters"] | {"B": 4}}
# The level is exponential, with the rate m.
EXPONENTIAL = {"generator": [[0]], "drift": ["-m"], "variance": [2], "parameters": {"m": 3}}
SMALL = {"variables": {"s": "positive"}}
TINY = "(1/1000 + a/(1000 (1 + a)))^20"


@pytest.mark.parametrize(
    "divisor", ["s + (x - mean)^2", "s + abs(tail(x) - 1/10)", "s + x^2 - 2 x mean + mean^2", "s + log(x/mean)^2"]
)
def test_a_limit_that_is_one_at_a_single_level_is_not_zero_throughout(divisor):
    found = decided(rf"\lim_{{s \to 0}} s/({divisor}) = 0", **SMALL)
    assert found.verdict == "undecided" and "seems to jump" in found.reason


@pytest.mark.parametrize(
    ("equation", "assume"),
    [
        (r"\lim_{s \to 0} s/(s + (x - mean)^2) = 0", r"x \ne mean"),
        (r"\lim_{s \to 0} s^2/(s + (x - mean)^2) = 0", ()),
        (r"\lim_{s \to 0} s/(s + (x - mean)^2) \le 1", ()),
    ],
)
def test_a_limit_that_holds_at_that_level_or_leaves_it_out_is_upheld(equation, assume):
    assert decided(equation, LINK, assume, **SMALL).is_upheld


def test_a_term_below_the_last_digit_is_not_confirmed_unless_there_is_room_for_it():
    found = decided(f"tail(x) = (1 + {TINY}) rho exp(-eta x)")
    assert found.verdict == "undecided" and "too small" in found.reason
    assert decided(f"tail(x) < (2 + {TINY}) rho exp(-eta x)").is_upheld


@pytest.mark.parametrize(
    "right",
    [
        f"exp({TINY}) exp(-eta x)",
        rf"\begin{{cases}} (1 + {TINY}) exp(-eta x) & x > 1 \\ exp(-eta x) & x \le 1 \end{{cases}}",
    ],
)
def test_such_a_term_is_seen_in_an_exponent_and_in_a_case(right):
    assert "too small" in decided(f"tail(x) = rho {right}").reason


def test_a_proof_says_that_it_needs_its_integrals_to_converge():
    """Both diverge from s = eta on."""
    endless = decided(r"\int_0^\infty e^{s y} pdf(y) dy = eta \int_0^\infty e^{s y} tail(y) dy", **SMALL)
    plain = decided(r"\int_0^x pdf(y) dy = eta \int_0^x tail(y) dy")
    assert endless.verdict == plain.verdict == "proved"
    assert "its integrals converge" in set(endless.domain) - set(plain.domain)


@pytest.mark.parametrize(
    ("equation", "where"),
    [
        (r"\lim_{s \to 0} \frac{e^s - 1}{a e^s - b} = 0", r"a \ne b"),
        (r"\lim_{s \to 0} \frac{\sqrt{s}}{\sqrt{(a + b + s)^2 - 4 a b}} = 0", "a > b"),
        (r"\lim_{s \to \infty} (4 a b/(a + b)^2)^s = 0", "a > 2 b"),
        (r"\lim_{s \to 0} \frac{s/1000}{s + (x - mean)^2} = 0", r"x \ne mean"),
        (r"\lim_{s \to \infty} 1/(1 + s a^2 - 2 s a b + s b^2) = 0", "a < b"),
    ],
)
def test_a_limit_that_jumps_on_a_tie_holds_only_beside_it(equation, where):
    assert not decided(equation, **SMALL).is_upheld
    assert decided(equation, assume=where, **SMALL).is_upheld


@pytest.mark.parametrize(
    ("equation", "model", "assume", "mended"),
    [
        (r"\int_0^1 tail(y) dy < mean", FINITE, (), "B > 2"),
        (r"\int_0^\infty y^n pdf(y) dy > mean^n", EXPONENTIAL, (), "n > 1"),
        (r"\int_0^\infty (y - x)^2 pdf(y) dy > variance", EXPONENTIAL, (), "x > 2/m"),
        (r"x tail(x) \ne mean/e", EXPONENTIAL, (), "x > 2/m"),
        ("delay_quantile(s) < B/c", FINITE, ("s < 1",), None),
    ],
)
def test_a_strict_relation_is_not_upheld_where_its_sides_meet(equation, model, assume, mended):
    variables = {"s": "positive", "n": "whole"}
    assert not decided(equation, model, assume, variables=variables).is_upheld
    assert mended is None or decided(equation, model, mended, variables=variables).is_upheld


def test_a_bound_on_an_integral_is_tried_where_it_is_tightest():
    """The least constant is 4/e² = 0.54134."""
    false, true = (decided(rf"\int_x^\infty tail(y) dy \le {k} mean^3/x^2", EXPONENTIAL) for k in (0.5413, 0.5414))
    assert (false.verdict, true.verdict) == ("refuted", "confirmed") and "near the model's own" in true.reason


@pytest.mark.parametrize(
    ("equation", "converges"),
    [
        (r"\int_0^1 y^{m - 2} dy = 1/(m - 1)", "m > 1"),
        (r"\int_0^\infty y^{m - 2} e^{-y} dy = \Gamma(m - 1)", "m > 1"),
        (r"\int_0^\infty e^{y/10} pdf(y) dy < \infty", "m > 1/10"),
    ],
)
def test_an_integral_is_tried_where_it_diverges(equation, converges):
    assert decided(equation, EXPONENTIAL).verdict == "undecided"
    assert decided(equation, EXPONENTIAL, converges).is_upheld


@pytest.mark.parametrize("other", ["2", "7", "l", "5 l"])
def test_orthogonality_fails_where_two_whole_numbers_are_equal(other):
    equation, variables = rf"\int_0^1 \cos(n \pi y) \cos({other} \pi y) dy = 0", {"n": "whole", "l": "whole"}
    assert decided(equation, EXPONENTIAL, variables=variables).verdict == "refuted"


def test_a_buffer_that_is_all_but_never_full_still_loses_fluid():
    """The mean input is 3/4, and the chance of a full buffer is about exp(-2.5 B)."""
    keys = {"generator": [["*", 3], [1, "*"]], "input": [3, 0], "capacity": 2}
    assert decided("throughput = 3/4", keys | {"buffer": 40}).verdict == "refuted"
    assert decided("throughput + loss_rate = 3/4", keys | {"buffer": 40}).is_upheld
    assert "too rarely" in decided("throughput = 3/4", keys | {"buffer": 400}).reason


def test_a_distant_buffer_shortens_a_passage():
    """By (e³ - 1) exp(-120)/9."""
    model = {"generator": [[0]], "drift": [-3], "variance": [2], "buffer": 40, "start": {"level": 1}}
    assert decided("mean_hit_time(0) = 1/3", model).verdict == "refuted"


def test_two_closed_bounds_are_tried_together():
    assert decided("tail(x + y) < rho", assume=["x >= 0", "y >= 0"], variables={"y": "real"}).verdict == "refuted"


def test_a_limit_with_no_value_on_a_tie_is_not_upheld_and_a_continuous_one_is_proved():
    assert not decided(r"\lim_{s \to 0} \frac{s \log(s)}{s + (a - b)^2} = 0", **SMALL).is_upheld
    continuous = r"\lim_{s \to 0} \frac{1 - e^{-(s + a) x}}{s + a} = \frac{1 - e^{-a x}}{a}"
    assert decided(continuous, **SMALL).verdict == "proved"
