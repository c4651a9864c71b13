"""The proved float64 method for constant rates."""

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
from helpers import agrees

MIXING = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]
SOURCES = {"generator": [[-2, 2], [5, -5]], "input": [0, 1]}


def solved(digits=None, method=None, **keys):
    return fq.solve(fq.FluidQueue(**keys), digits, method)


def is_proved(value):
    return (value.grade, value.method) == ("certified", "uniformisation")


@pytest.mark.parametrize(
    ("level", "more", "measure"),
    [
        (0, {}, "tail(1, t=1)"),
        (0, {"drift": [2, -1, "pi/3"]}, "cdf(2, state=1, t=1)"),
        (0, {}, "pdf(0.5, t=1)"),
        (1, {}, "moment(3, t=2)"),
        (5, {"buffer": 9}, "variance(t=1)"),
        (1, {"generator_at_empty": [["*", 9, 0], [1, "*", 7], [0, 5, "*"]]}, "atom(0, state=3, t=2)"),
        (1, {}, "hit(0, t=1.5)"),
        (2, {}, "hit(3, t=0.5)"),
        (2, {}, "tail(2, state=2, t=1)"),
    ],
)
def test_the_bound_holds_what_the_waves_give(level, more, measure):
    keys = {"generator": MIXING, "drift": [2, -1, 0], "start": {"state": 1, "level": level}} | more
    value = solved(**keys).evaluate(measure)
    assert is_proved(value)
    assert agrees(value, solved(18, "laplace", **keys).evaluate(measure).value, 12, 18)


def test_a_tiny_tail_keeps_its_digits():
    """The level rises for an exponential time T and then falls, so it is above a at t if T > (t + a)/2."""
    solution = solved(generator=[[-100, 100], [0, 0]], drift=[1, -1], start={"state": 1})
    assert is_proved(value := solution.evaluate("tail(1, t=3)"))
    assert agrees(value, mp.exp(-200), 11)


def test_a_passage_with_its_state_and_discount():
    solution = solved(10, generator=[[-1, 1], [0, 0]], drift=[-1, -0.5], start={"state": 1, "level": 1})
    assert is_proved(value := solution.hit(0, state=2, discount=3, t=1.5))
    assert agrees(value, mp.quad(lambda u: mp.exp(-u - 3 * (2 - u)), [0.5, 1]), 10)


def test_forty_sources():
    solution = solved(**SOURCES, capacity=13.5, sources=40, start={"state": "40:1 0:2"})
    assert is_proved(value := solution.evaluate("mean(t=2)"))
    assert abs(value.value - 0.1661770) < 1e-7 and value.error < 1e-11


def test_two_hundred_states_that_lump_to_two():
    """Within each half the jumps are at random, and each state leaves for the other half at one rate."""
    counts = np.random.default_rng(0).integers(0, 5, (200, 200))
    counts[:100, 100:], counts[100:, :100] = 3, 1
    np.fill_diagonal(counts, 0)
    large = solved(
        generator=(counts - np.diag(counts.sum(axis=1))) / 100, drift=[1] * 100 + [-2] * 100, start={"state": 1}
    )
    small = solved(18, generator=[[-3, 3], [1, -1]], drift=[1, -2], start={"state": 1})
    assert is_proved(value := large.evaluate("tail(0.5, t=2)"))
    assert agrees(value, small.tail(0.5, t=2).value, 11, 18)


@pytest.mark.parametrize(
    ("more", "measure", "message"),
    [
        ({"buffer": 2}, "mean(t=1)", "can be full"),
        ({"variance": 1}, "mean(t=1)", "no variance"),
        ({}, "tail(1, t=2)", "needs a start there"),
        ({}, "hit(2, t=3)", "on the way"),
        ({}, "mean(t=1e6)", "too often"),
    ],
)
def test_what_one_boundary_does_not_decide_is_left_to_other_methods(more, measure, message):
    keys = {"generator": MIXING, "drift": [2, -1, 0], "start": {"state": 1, "level": 1}} | more
    with pytest.raises(fq.UnsupportedError, match=message):
        solved(None, "uniformisation", **keys).evaluate(measure)


@pytest.mark.parametrize(
    ("more", "measure"),
    [
        ({"start": {"state": 1, "level": "log(6)"}}, "tail(2, t={})"),
        ({"start": {"state": 1, "level": "log(6)"}}, "hit(log(36), t=2*({}))"),
        ({"buffer": "2*log(6)"}, "mean(t={})"),
    ],
)
def test_a_boundary_that_is_reached_just_at_the_time_is_seen_in_any_spelling(more, measure):
    keys = {"generator": MIXING, "drift": [2, -1, 0], "start": {"state": 1}} | more
    with pytest.raises(fq.UnsupportedError, match="does not apply"):
        solved(None, "uniformisation", **keys).evaluate(measure.format("log(2) + log(3)"))


def test_a_drift_within_round_off_of_another():
    """Only a path that never leaves the faster state gets above the slower one's reach, but for a chance of 1e-30."""
    keys = {"generator": [[-1, 0, 1], [0, 0, 0], [0, 0, 0]], "drift": ["1 + 1e-30", 1, -1], "start": {"state": 1}}
    assert is_proved(value := solved(**keys).evaluate("tail(1, t=1)"))
    assert agrees(value, mp.exp(-1), 12)


def test_a_level_beyond_float64():
    solution = solved(generator=[[-2, 2], [3, -3]], drift=[1, -1], start={"state": 1})
    assert agrees(solution.evaluate("cdf(1e400, state=2, t=1)"), -0.4 * mp.expm1(-5), 12, 15)
