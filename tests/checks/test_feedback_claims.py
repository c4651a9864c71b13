"""Claims whose meaning depends on the regime, or on the mass that moves away from the start."""

import pytest

from claiming import TELEGRAPH, decided, refutation_of, verdict_on
from derive.errors import InputError

NOTATION = {"level": "X", "state": "J"}
RATES = [["*", 3], [1, "*"]]
# By level crossing the two states have equal mass above zero, and that of each is g/2 times the atom.
RESTLESS = {"generator": RATES, "drift": [1, -1], "generator_at_empty": [["*", 3], ["g", "*"]], "parameters": {"g": 2}}
TWO_GENERATORS = {
    "regime": [
        {"until": 1, "drift": [1, -1], "generator": [["*", "a"], [1, "*"]]},
        {"drift": [1, -1], "generator": RATES},
    ],
    "parameters": {"a": 2},
}
TWO_DRIFTS = {
    "generator": RATES,
    "regime": [{"until": "K", "drift": [1, -1]}, {"drift": [1, -2]}],
    "parameters": {"K": 1},
}
STARTED = TELEGRAPH | {"start": {"state": 1, "level": 0}}


@pytest.mark.parametrize(
    ("model", "equation", "is_true"),
    [
        (RESTLESS, "P(J=1) = 1/4", False),
        (RESTLESS, "P(J=1) = g/(2 + 2g)", True),
        (TWO_GENERATORS, "P(J=1) = 1/(1 + a)", False),
        (TWO_GENERATORS, r"P(X > 0 \mid J=1) = 1", True),
        (TWO_DRIFTS, "P(J=1) = 1/4", True),
        ("two-thresholds", "P(J=1) = 2/3", False),
        ("two-thresholds", "25 cdf(15, state=1, mode=normal) < 25 P(J=1)", True),
    ],
)
def test_the_chance_of_a_state_takes_in_the_feedback(model, equation, is_true):
    finding = decided(equation, model, notation=NOTATION)
    assert finding.is_upheld if is_true else finding.verdict == "refuted"


@pytest.mark.parametrize("equation", ["drift(2) = -1", "mean_drift = -1/2", "count(negative) = 1"])
def test_a_quantity_that_differs_between_regimes_needs_one(equation):
    outcome = verdict_on(equation, TWO_DRIFTS)
    assert outcome.verdict == "undecided"
    assert "regime=1" in outcome.reason


@pytest.mark.parametrize("equation", ["drift(1) = 1", "drift(2, regime=2) = -2"])
def test_a_shared_or_placed_rate_is_read(equation):
    assert decided(equation, TWO_DRIFTS).is_upheld


@pytest.mark.parametrize("equation", ["P(X(t) = x) = 0", r"P(X(t) \ge x) = P(X(t) > x)"])
def test_an_atom_in_time_is_tried_on_the_front(equation):
    found = refutation_of(equation, STARTED, notation=NOTATION)
    assert "from the model's start" in found.domain


QUICKER = {"generator": [[0]], "regime": [{"until": 1, "drift": [1]}, {"drift": [2]}], "start": {"level": 0}}
SHOTS = {"generator": [[0]], "drift": ["-x"], "jump": [{"rate": 1, "size": {"mean": 1}}], "start": {"level": 2}}
TURNS = {"generator": [[0, 0], [0, 0]], "drift": [1, -1], "buffer": 1, "switch_at_full": [[0, 1], [0, 1]]}


@pytest.mark.parametrize(
    ("model", "assume"), [(QUICKER, "t > 1"), (SHOTS, "t > 0"), (TURNS | {"start": {"state": 1}}, "1 < t < 2")]
)
def test_an_atom_on_a_front_that_bends_is_not_denied(model, assume):
    # The atoms are at 2t - 1, at 2 exp(-t) and at 2 - t.
    finding = decided("P(X(t) = x) = 0", model, assume=assume, notation=NOTATION)
    assert finding.verdict == "refuted" or "all along the front" in finding.reason


def test_the_first_stretch_of_a_front_that_bends_is_tried():
    assert decided("atom(x, t=t) = 0", QUICKER, assume="t < 1").verdict == "refuted"
    assert decided("atom(t, t=t) = 1", QUICKER, assume="t < 1").is_upheld
    assert decided("atom(1, t=t) = 0", QUICKER).verdict == "refuted"


def test_a_level_that_cycles_like_a_clock_has_no_limit_in_time():
    sawtooth = TURNS | {"switch_at_empty": [[1, 0], [1, 0]], "start": {"state": 1}}
    with pytest.raises(InputError, match="like a clock"):
        decided("limit(mean(t=t), t, inf) = 1/2", sawtooth)
    assert decided("limit(hit(1, t=t), t, inf) = 1", sawtooth).is_upheld
    # With reversals at random, the law settles, and it is uniform.
    assert decided("limit(mean(t=t), t, inf) = 1/2", sawtooth | {"generator": [["*", 1], [1, "*"]]}).is_upheld


def test_the_only_atom_behind_the_front_is_that_of_a_full_buffer():
    assert decided("P(X(t) = x) = 0", STARTED, assume=["x < v*t", "x < L"], notation=NOTATION).is_upheld
    found = refutation_of("P(X(t) = x) = 0", STARTED, assume="x < v*t", notation=NOTATION).counterexample
    assert found["x"] == found["L"]


def test_an_edit_with_an_infinite_argument_does_not_cost_the_verdict():
    claim = r"cdf(quantile(u)) = u, \quad u < 1"
    assert verdict_on(claim, "on-off", variables={"u": "positive"}).verdict == "refuted"


def test_a_repair_keeps_its_subject():
    """Both hold with a parameter put in place of the density, or of the level."""
    steps = {"generator": [[0]], "parameters": {"a": 1, "b": 1}}
    steps["regime"] = [{"until": "b", "drift": ["-a"], "variance": [1]}, {"drift": ["-a"], "variance": [2]}]
    assert "p(" in (verdict_on("p(b^-) = p(b^+)", steps, definitions={"p(x)": "pdf(x)"}).repair or "p(")
    assert "(x" in (verdict_on("atom(x) + cdf(x) = 0", "on-off").repair or "(x")
