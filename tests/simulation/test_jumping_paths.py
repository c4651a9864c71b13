"""Simulated jumps against textbook laws."""

from math import exp, log, sqrt

import numpy as np
import pytest

import fluidq as fq
from simulating import check, jump


def test_the_workload_of_an_mm1_queue():
    # Work arrives at the rate 1/2. The sojourn time, the peak and the delay of a unit of work are all Exp(1/2).
    truths = {"mean": 1, "atom(0)": 0.5, "tail(2)": exp(-1) / 2, "throughput": 0.5, "mean_busy_period": 2}
    truths |= {"peak_cdf(2)": 1 - exp(-1), "valley_cdf(0)": 0.5, "excursion(1)": 2, "delay_cdf(2)": 1 - exp(-1)}
    truths |= {"mean_delay": 2, "delay_moment(1)": 2, "delay_moment(2)": 8, "delay_quantile(0.5)": 2 * log(2)}
    truths["busy_period_transform(1)"] = 2.5 - sqrt(2.5**2 - 2)
    check(fq.FluidQueue(generator=[[0]], input=[0], capacity=1, jump=[jump(0.5, 1)]), truths, duration=100)


@pytest.mark.parametrize(
    ("size", "mean", "square"),
    [
        ({"mean": 0.6, "phases": 3}, 0.6, 0.48),
        ({"initial": [0.25, 0.75], "generator": [[-1, 0], [0, -3]]}, 0.5, 2 / 3),
        # Exp(2), and half of the time Exp(4) after it.
        ({"initial": [1, 0], "generator": [[-2, 1], [0, -4]]}, 0.625, 0.6875),
    ],
)
def test_the_mean_of_pollaczek_and_khinchine(size, mean, square):
    model = fq.FluidQueue(generator=[[0]], drift=[-1], jump=[{"rate": 1, "size": size}])
    check(model, {"mean": square / (2 * (1 - mean)), "atom(0)": 1 - mean})


def test_a_finite_dam_loses_the_excess():
    # The density is that of the infinite dam, cut off at the top.
    empty = 0.5 / (1 - exp(-1) / 2)
    truths = {"atom(0)": empty, "throughput": 1 - empty, "loss_rate": empty - 0.5}
    check(fq.FluidQueue(generator=[[0]], input=[0], capacity=1, buffer=2, jump=[jump(0.5, 1)]), truths)


def test_ruin_before_a_barrier():
    def survival(capital):
        return 1 - exp(-capital / 2) / 2

    model = fq.FluidQueue(generator=[[0]], drift=[2], jump=[jump(1, 1, "down")], start={"level": 1})
    ruin = 1 - survival(1) / survival(3)
    # By Wald's identity at the mean drift 1, where the deficit at ruin has the mean 1.
    check(model, {"hit(0, before=3)": ruin, "mean_hit_time(0, before=3)": 3 * (1 - ruin) - ruin - 1})


def test_a_jump_reaches_the_levels_that_it_passes_in_the_state_that_it_ends_in():
    model = fq.FluidQueue(
        generator=[[0, 0], [0, 0]], drift=[0, 0], jump=[jump(2, 1, state=1, to=2)], start={"state": 1}
    )
    check(model, {"hit(1, state=2, t=1)": exp(-1) * (1 - exp(-2)), "mean(t=1, given=2)": 1})
    assert fq.simulate(model, paths=80).hit(1, state=1, t=1).value == 0


def test_shot_noise_has_a_gamma_law():
    model = fq.FluidQueue(generator=[[0]], drift=["-x"], jump=[jump(3, 0.5)], start={"level": 0})
    check(model, {"mean": 1.5, "variance": 0.75, "mean(t=1)": 1.5 * (1 - exp(-1))}, paths=200, duration=10)


def test_a_rate_that_depends_on_the_level():
    # Level crossing gives p' = (rate - 1) p, with p(0) equal to the atom.
    model = fq.FluidQueue(generator=[[0]], drift=[-1], buffer=1, jump=[jump("1 - x", 1)])
    levels = (np.arange(1000) + 0.5) / 1000
    density = np.exp(-(levels**2) / 2)
    check(model, {"atom(0)": 1 / (1 + density.mean()), "mean": (levels * density).mean() / (1 + density.mean())}, 200)


def test_jumps_with_a_brownian_part():
    model = fq.FluidQueue(generator=[[0]], drift=[-2], variance=[1], jump=[jump(1, 1)])
    check(model, {"mean": (1 + 2) / (2 * (2 - 1))})


def test_jumps_down_serve_the_fluid():
    # The level x is Exp(1). Fluid waits for 1 + Poisson(x) jumps, a geometric number, so its delay is Exp(1).
    model = fq.FluidQueue(generator=[[0]], input=[1], capacity=0, jump=[jump(2, 1, "down")])
    check(model, {"delay_moment(1)": 1, "delay_cdf(1)": 1 - exp(-1), "delay_quantile(0.5)": log(2), "mean": 1})


def test_the_warm_up_waits_for_rare_long_jumps():
    size = {"initial": [0.96, 0.04], "generator": [[-100, 0], [0, "-1/5"]]}
    model = fq.FluidQueue(generator=[[0]], drift=[-1], jump=[{"rate": 1, "size": size}])
    check(model, {"mean": (0.96e-4 + 0.04 * 25) / (1 - 0.2096)})


def test_a_state_still_drains_where_its_drift_has_vanished():
    simulation = fq.simulate(fq.FluidQueue(generator=[[0]], drift=["-sqrt(x)"], jump=[jump(1, 0.5)]), 0, 80, 5)
    assert simulation.atom(0, during="down").value == simulation.atom(0).value > 0.1
