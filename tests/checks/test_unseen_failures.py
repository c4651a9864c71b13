"""Claims that fail where no point is put, or by less than the last digit."""

import pytest

from claiming import LINK, decided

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
