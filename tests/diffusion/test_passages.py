"""The time to overflow and other passages under diffusion input, and what `simulate` makes of the new measures."""

import mpmath as mp
import pytest

import fluidq as fq
from helpers import agrees, close

WRIGHT_FISHER = {"input_drift": "1 - 3*r", "input_variance": "2*r*(1 - r)", "capacity": 0.5, "buffer": 0.2}


def standard(capacity, rate, level, **keys):
    start = {"rate": rate, "level": level}
    return fq.solve(fq.DiffusionQueue(input_drift="-r", input_variance=2, capacity=capacity, start=start, **keys))


def test_passages_are_the_limit_of_a_chain():
    # Extrapolated from Moran chains of 17 to 57 states.
    solution = fq.solve(fq.DiffusionQueue(**WRIGHT_FISHER, start={"rate": 0.75, "level": 0.1}), 8)
    assert close(solution.hit(0.2, discount=0.5).value, 0.29780904, 6)
    assert close(solution.mean_hit_time(0.2).value, 12.6679, 4)


def test_far_from_both_ends_level_plus_rate_is_a_martingale():
    """It stops a Milne length beyond an end, and its square less twice the time is one too."""
    solution, milne = standard(0, 1, 30), -mp.zeta(0.5)
    assert agrees(solution.evaluate("hit(80, before=0)"), (31 + milne) / (80 + 2 * milne), 8)
    # The unknown spread of the overshoot is the same for every start, and drops out.
    other = standard(0, 0, 40).mean_hit_time(80, before=0)
    assert close(other - solution.mean_hit_time(80, before=0), 9**2 / 2, 6)


def test_a_rare_overflow_keeps_its_digits():
    near, far = (standard(1, 0, 0, buffer=size).mean_hit_time(size) for size in (30, 50))
    assert close(far / near, mp.exp(20), 7)


def test_far_from_the_boundary_a_level_is_reached_as_soon_as_it_is_passed():
    """The rate starts so far above the capacity that the level does not turn back in this time."""
    time = mp.mpf(1) / 4
    mean, variance = 1 + 8 * time, 2 * time - 3 + 4 * mp.exp(-time) - mp.exp(-2 * time)
    model = fq.DiffusionQueue(input_drift="-r", input_variance=2, capacity=-8, start={"rate": 0, "level": 1})
    assert agrees(fq.solve(model, 6).hit(3.05, t=0.25), mp.ncdf((mean - mp.mpf("3.05")) / mp.sqrt(variance)), 6)


@pytest.mark.parametrize(
    ("start", "measure", "value"),
    [
        ((1, 0, 0), "hit(5)", 1),
        ((1, 0, 0), "hit(0, t=0)", 1),
        ((1, 0, 0), "hit(5, before=0)", 0),
        ((1, 1, 2), "mean_hit_time(2)", 0),
        ((1, 0, 3), "hit(1, before=2)", 0),
        ((1, 0, 3), "hit(-1)", 0),
        ((0, 0, 3), "mean_hit_time(1)", mp.inf),
        ((0, 0, 3), "hit(1)", 1),
    ],
)
def test_what_is_certain_is_exact(start, measure, value):
    found = standard(*start).evaluate(measure)
    assert (found.value, found.grade) == (value, "exact")


def test_an_unstable_level_may_never_return():
    # Far up, the chance falls at the rate at which the mirrored queue's tail does.
    assert close(standard(-0.5, 0, 40).hit(0) / standard(-0.5, 0, 30).hit(0), mp.exp(-5), 7)


@pytest.mark.parametrize(
    ("keys", "measures"),
    [
        (WRIGHT_FISHER, ["loss_rate", "delay_cdf(0.1)", "tail(0.05, rate=0.6)", "cdf(0.1, rate_below=0.5)"]),
        ({"input_drift": "1 - r", "input_variance": "3*r", "capacity": 0.5}, ["mean_hit_time(0.1, before=0.2)"]),
    ],
)
def test_simulation_agrees(keys, measures):
    model = fq.DiffusionQueue(**keys, start={"rate": 0.75, "level": 0.1})
    solution, simulation = fq.solve(model, 4), fq.simulate(model, paths=200, duration=2)
    for measure in measures:
        truth, estimate = float(solution.evaluate(measure).value), simulation.evaluate(measure)
        assert truth in estimate and estimate.error < truth, measure


def test_round_off_in_the_mean_speed_counts_over_a_long_way():
    """To first order the chance is exp(-k (level + rate - ζ(1/2))), where k² + capacity · k = discount."""
    capacity, level, discount = mp.mpf("7.4e-11"), 46_000_000, mp.mpf("4.7e-16")
    start = {"rate": 0.3, "level": level}
    model = fq.DiffusionQueue(input_drift="-r", input_variance=2, capacity="7.4e-11", start=start)
    k = (mp.sqrt(capacity**2 + 4 * discount) - capacity) / 2
    assert agrees(fq.solve(model).evaluate("hit(0, discount=4.7e-16)"), mp.exp(-k * (level + 0.3 - mp.zeta(0.5))), 5)
