"""Thresholds between regimes."""

from itertools import product

import mpmath as mp
import pytest

import fluidq as fq
from helpers import agrees, close

MIXING = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]


def test_two_hundred_regimes_of_two_states():
    """In each regime the flux falls by exp(-(stop - 1)/4); an atom at zero weighs as much as the flux there."""
    stops = [2 + k % 3 for k in range(200)]
    regimes = [{"until": (k + 1) / 4, "generator": [["*", stop], [1, "*"]]} for k, stop in enumerate(stops)]
    del regimes[-1]["until"]
    flux, total = mp.mpf(1), mp.mpf(1)
    for k, stop in enumerate(stops):
        fall = mp.exp(-mp.mpf(stop - 1) / 4) if k < 199 else 0
        last, total, flux = 2 * flux / (stop - 1), total + 2 * flux * (1 - fall) / (stop - 1), flux * fall
    value = fq.solve(fq.FluidQueue(regime=regimes, drift=[1, -1]), 40).tail(199 / 4)
    assert value.grade == "certified"
    assert agrees(value, last / total, 40)


def test_cutting_a_brownian_model_into_equal_regimes_changes_nothing():
    keys = {"generator": MIXING, "drift": [2, -3, 0], "variance": [1, 0, 0]}
    cut = fq.FluidQueue(regime=[*({"until": k} for k in range(1, 30)), {}], **keys)
    assert close(fq.solve(cut, 40).tail(17.5), fq.solve(fq.FluidQueue(**keys), 40).tail(17.5), 39)


def test_variance_times_density_is_continuous():
    model = fq.FluidQueue(generator=[[0]], drift=0, buffer=2, regime=[{"until": 1, "variance": 1}, {"variance": 3}])
    assert agrees(fq.solve(model, 30).cdf(1), 0.75, 30)


@pytest.mark.parametrize(
    ("below", "above"), [pair for pair in product("BUD", repeat=2) if pair != ("B", "B") and pair != ("D", "U")]
)
def test_threshold_conditions_are_the_limit_of_a_small_variance(below, above):
    def model(small):
        third = {"B": (-1, 1), "U": (2, small), "D": (-2, small)}
        regimes = [{"drift": [1, -2, third[kind][0]], "variance": [0, 0, third[kind][1]]} for kind in (below, above)]
        return fq.FluidQueue(generator=MIXING, buffer=2, regime=[{"until": 1, **regimes[0]}, regimes[1]])

    limit, smooth = fq.solve(model(0), 30), fq.solve(model("1e-25"), 30)
    assert close(limit.mean(), smooth.mean(), 20)
    assert close(limit.tail(1.1, state=3), smooth.tail(1.1, state=3), 20)
    assert (limit.atom(1).value > 0) == (below + above in ("UD", "UB", "BD"))


def test_fluid_is_conserved_at_a_sticky_threshold():
    regimes = [{"until": 1, "input": [5, 0, 4]}, {"input": [3, 0, 1]}]
    solution = fq.solve(fq.FluidQueue(generator=MIXING, capacity=2, buffer=3, regime=regimes), 30)
    assert solution.atom(1).value > 0.01
    # Only the silent state rests at zero, so the server works at full speed whenever the buffer is not empty.
    assert close(solution.throughput(), 2 * solution.tail(0).value, 29)
    assert close(
        solution.delay_cdf(0.5).value - solution.delay_cdf("0.5 - 1e-40").value,
        2 * solution.atom(1).value / solution.throughput().value,
        25,
    )


def test_levels_that_are_left_for_good_have_no_mass():
    regimes = [{"until": 1, "drift": [1, 2]}, {"drift": [1, -2]}]
    solution = fq.solve(fq.FluidQueue(generator=[[-1, 1], [1, -1]], regime=regimes), 30)
    assert solution.cdf(0.999).grade == "exact"
    assert agrees(solution.tail(3), mp.exp(-1) * 3 / 4, 30)


def test_a_regime_may_freeze_the_environment():
    # Below level 1 nothing switches, so each visit lasts 1/2 down and 1 up, plus a wait at zero of mean 1.
    regimes = [{"until": 1, "generator": [[0, 0], [0, 0]]}, {"generator": [[-1, 1], [1, -1]]}]
    model = fq.FluidQueue(drift=[1, -2], regime=regimes, generator_at_empty=[[-1, 1], [1, -1]])
    assert agrees(fq.solve(model, 30).atom(0), 1 / mp.mpf(1 + 1.5 + 3), 30)
