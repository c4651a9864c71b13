"""Claims that fail on a full buffer alone, at one irrational point, or where a square vanishes."""

import pytest

from claiming import LINK, claim_of, decided, refutation_of
from paper_checks.domain.domain import Domain
from paper_checks.language.statements import Statements
from paper_checks.proof.prover import Prover

STORE = {
    "generator": [["*", 3], [1, "*"]],
    "drift": ["u", -2],
    "buffer": "B",
    "parameters": {"u": 1, "B": "13/5"},
}
# The first state rests on h only if w < 1, which its own value is not.
THROTTLED = {
    "generator": [[-2, 2], [1, -1]],
    "regime": [{"until": "h", "drift": [1, -1]}, {"drift": ["w - 1", -1]}],
    "parameters": {"h": 3, "w": 2},
}
# The level is exponential with mean 1/m.
EXPONENTIAL = {"generator": [[0]], "drift": ["-m"], "variance": [2], "parameters": {"m": 3}}
# The level has the law Beta(b, 3), whose density at 0 vanishes only if b > 1.
BETA = {"generator": [["*", 3], ["b", "*"]], "drift": ["1 - x", "-x"], "parameters": {"b": 4}}


@pytest.mark.parametrize("stated", ["x > 0", r"x \ge 0", "x > 1", "x < 3"])
def test_a_stated_range_that_does_not_stop_short_of_a_full_buffer_includes_it(stated):
    found = refutation_of(rf"cdf(x) < 1, \quad {stated}", STORE).counterexample
    assert found["x"] == found["B"]


def test_a_range_that_stops_short_of_a_full_buffer_leaves_it_out():
    assert decided(r"cdf(x) < 1, \quad 0 < x < B", STORE).is_upheld
    assert decided(r"u pdf(x, state=1) = 2 pdf(x, state=2), \quad x > 0", STORE).is_upheld


def test_a_range_up_to_infinity_goes_past_a_finite_buffer():
    assert decided(r"pdf(x) > 0, \quad x \in (0, \infty)", STORE).verdict == "refuted"


def test_a_threshold_is_tried_in_each_pattern_of_signs():
    found = refutation_of("atom(x) = 0", THROTTLED).counterexample
    assert found["x"] == found["h"]
    assert decided("atom(x) = 0", THROTTLED, assume="w > 1").is_upheld


@pytest.mark.parametrize(
    ("equation", "model", "assume"),
    [
        (r"atom(\sqrt{2}) = 0", THROTTLED, "w < 1"),
        (r"m mean = \begin{cases} 2 & m^2 = 2 \\ 1 & \text{otherwise} \end{cases}", EXPONENTIAL, ()),
    ],
)
def test_a_tie_may_be_irrational(equation, model, assume):
    assert "sqrt(2)" in refutation_of(equation, model, assume).counterexample.values()


@pytest.mark.parametrize(
    "equation",
    [
        r"m mean = \begin{cases} 2 & e^m = 3 + m \\ 1 & \text{otherwise} \end{cases}",
        "(tail(x) - 1/10)^2 > 0",
        "|mean - 1| + variance > variance",
        "max(mean, variance) > min(mean, variance)",
    ],
)
def test_a_claim_that_fails_where_no_point_can_be_put_is_not_upheld(equation):
    assert not decided(equation, EXPONENTIAL).is_upheld


def test_a_tie_that_gave_no_answer_has_not_been_tried():
    """As u grows the mean rises from 0 to B, so it passes B - 1."""
    assert not decided("atom(mean + 1) = 0", STORE).is_upheld


def test_an_integral_that_diverges_in_a_part_of_the_domain_is_not_confirmed_to_be_finite():
    """It is a multiple of Gamma(4 - m)."""
    assert not decided(r"\int_0^\infty y^{3 - m} pdf(y) dy < \infty", EXPONENTIAL | {"parameters": {"m": 1}}).is_upheld


def test_a_square_that_cannot_vanish_is_positive():
    assert decided("(tail(x) - 2)^2 > 0", EXPONENTIAL).is_upheld
    assert decided("(mean - 1)^2 + variance > 0", EXPONENTIAL).is_upheld


def test_a_strict_bound_is_not_upheld_on_an_edge_that_gave_no_answer():
    keys = {"variables": {"p": "positive"}}
    assert not decided("quantile(p) > 0", LINK, ["p < 1", "p >= atom(0)"], **keys).is_upheld
    assert decided("quantile(p) > 0", LINK, ["p < 1", "p > atom(0)"], **keys).is_upheld


def test_a_quantile_on_an_atom_is_not_rounded_off_it():
    keys = {"variables": {"p": "positive"}, "assume": "p < 1"}
    assert decided("cdf(quantile(p)) >= p", STORE, **keys).is_upheld
    assert decided("atom(quantile(p)) = 0", STORE, **keys | {"assume": ["p < 1", "p > atom(0)"]}).verdict == "refuted"


def test_the_equations_prove_nothing_of_a_density_where_a_drift_vanishes():
    def is_proved(equation):
        claim = claim_of(equation, BETA)
        (relation,) = Statements(claim.keys, claim.model).read().relations
        return Prover(Domain(claim.model, [relation], [], claim.model), claim.model).proves(relation)

    assert not is_proved("pdf(0) = 0") and not is_proved("pdf(0^+) = 0")
    assert is_proved("atom(0) = 0")


def test_an_integral_that_has_shrunk_to_a_point_is_zero():
    claim = r"tail(x) = atom(B) + \int_x^B pdf(y) dy"
    found = refutation_of(claim + r", \quad 0 < x \le B", STORE).counterexample
    assert found["x"] == found["B"]
    assert decided(claim, STORE).is_upheld


def test_an_integral_of_a_density_is_tried_with_its_end_on_a_threshold():
    claim = r"cdf(x) = atom(0) + \int_0^x pdf(y) dy + \begin{cases} atom(h) & x %s h \\ 0 & x %s h \end{cases}"
    found = refutation_of(claim % (">", r"\le"), THROTTLED, "w < 1").counterexample
    assert found["x"] == found["h"]
    assert decided(claim % (r"\ge", "<"), THROTTLED, "w < 1").is_upheld


def test_a_claim_in_time_is_tried_after_a_far_boundary_can_be_reached():
    far = {"generator": [[-3, 3], [1, -1]], "drift": [1, -1], "start": {"state": 2, "level": 100}}
    assert decided("atom(0, t=t) = 0", far).verdict == "refuted"
    assert decided("atom(0, t=t) = 0", far, "t < 100").is_upheld


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [
        (r"\tanh(50)", "refuted"),
        (r"\tanh(50 \pi)", "refuted"),
        (r"\tanh(50 + a)", "refuted"),
        ("erf(9)", "refuted"),
        ("(1 + 2^{-200 - a})", "refuted"),
        ("(1 + e^{-e^5})", "refuted"),
        ("erf(30)", "undecided"),
    ],
)
def test_a_factor_that_is_nearly_one_is_not_taken_for_one(factor, verdict):
    assert decided(f"tail(0) = rho {factor}").verdict == verdict


@pytest.mark.parametrize(
    ("equation", "assumption", "without_it"),
    [
        (r"\int_0^\infty e^{y/100} pdf(y) dy = rho eta/(eta - 1/100)", "eta > 1/100", "undecided"),
        (r"\int_0^{quantile(0.999)} pdf(y) dy = 0.999 - atom(0)", "rho > 0.001", "refuted"),
        ("delay_cdf(quantile(0.9999)/c) = 1 - 1/(10000 rho)", "rho > 0.0001", "refuted"),
    ],
)
def test_a_narrow_region_past_a_pole_or_on_an_atom_is_tried(equation, assumption, without_it):
    assert decided(equation).verdict == without_it
    assert decided(equation, assume=assumption).is_upheld
