"""Passages of a level that may tend for ever to a point, or to infinity, against scale functions and martingales."""

import mpmath as mp
import pytest

import fluidq as fq
from helpers import agrees

GEOMETRIC = {"generator": [[0]], "variance": "x^2", "start": {"level": 1}}
HALF = {"state": 1, "level": 0.5}
# Its log-odds move at the speeds ±1, and ever rise by a with the chance exp(-a).
LOGISTIC = {"generator": [[-2, 2], [1, -1]], "drift": ["x*(1 - x)", "-x*(1 - x)"], "buffer": 1, "start": HALF}
# The rate of leaving adds up to 1/2 on the endless way to 1.
FADING = {"generator": [["*", "1 - x"], [0, 0]], "drift": ["1 - x", -1], "buffer": 1, "start": HALF}


def evaluated(keys, measure):
    return fq.solve(fq.FluidQueue(**keys)).evaluate(measure)


@pytest.mark.parametrize(
    ("keys", "measure", "truth"),
    [
        (GEOMETRIC | {"drift": "0.45*x"}, "hit(2, before=0)", 2 ** -mp.mpf("0.1")),
        (GEOMETRIC | {"drift": "x"}, "hit(1/2)", mp.mpf(1) / 2),
        (GEOMETRIC | {"drift": 0, "variance": "(x*(1 - x))^2", "buffer": 1, "start": HALF}, "hit(1/4)", mp.mpf(2) / 3),
        (LOGISTIC, "hit(3/4)", mp.mpf(1) / 3),
        (FADING, "hit(0)", -mp.expm1(-0.5)),
    ],
)
def test_the_chance_is_the_least_solution(keys, measure, truth):
    assert agrees(evaluated(keys, measure), truth, 10, 15)


def test_the_mean_time_is_infinite():
    assert evaluated(FADING, "mean_hit_time(0)").value == mp.inf


def test_a_discount_or_a_time_that_round_off_hides():
    solution = fq.solve(fq.FluidQueue(**GEOMETRIC, drift="-x/2"), method="resolvent")
    assert agrees(solution.evaluate("hit(4, discount=1e-20)"), mp.mpf(1) / 16, 10, 15)
    with pytest.raises(fq.PrecisionError, match="round-off"):
        solution.hit(4, t=1e20)


@pytest.mark.parametrize("level", ["1e-4", "1e-12"])
def test_levels_that_span_many_powers_of_ten(level):
    """The logarithm is a Brownian motion with the drift -1."""
    found = evaluated(GEOMETRIC | {"drift": "-x/2"}, f"tail({level}, t=4)")
    assert agrees(found, mp.ncdf(-mp.log(level) / 2 - 2), 9, 15)


def test_a_trap_that_other_states_pass_is_refused_with_its_cause():
    keys = {"generator": [["*", 1, 1], [0, "*", "x"], [1, 0, "*"]], "drift": [1, "-x", -1], "start": HALF}
    with pytest.raises(fq.UnsupportedError, match="may tend to x = 0 for ever"):
        evaluated(keys, "hit(1)")
