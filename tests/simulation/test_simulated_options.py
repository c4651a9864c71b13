"""Sets of states, laws at the start and the delay in a simulation; and that no option is passed over."""

from math import exp, log

import numpy as np
import pytest

import fluidq as fq
from numeric.simulation.estimates import of_quantile
from simulating import check

# Both densities are exp(-2 x)/3. The first state has the mass 1/6.
KEYS = {"generator": [["*", 2.5], [0.5, "*"]], "states": ["on", "off"], "input": [2, 0], "capacity": 1}


def test_joint_and_conditional_measures():
    truths = {"mean(state=[on])": 1 / 12, "mean(given=on)": 1 / 2, "mean(given=[on, off])": 1 / 6}
    truths |= {"variance(given=[on])": 1 / 4, "atom(0, given=off)": 4 / 5, "quantile(0.5, given=on)": log(2) / 2}
    check(fq.FluidQueue(**KEYS), truths | {"tail(0, state=off, given=[on, off])": 1 / 6}, duration=60)


def test_the_delay_at_a_constant_capacity():
    truths = {"delay_cdf(0.5)": 1 - exp(-1), "delay_moment(2)": 1 / 2, "delay_quantile(0.5)": log(2) / 2}
    check(fq.FluidQueue(**KEYS), truths, paths=1200)


def test_the_delay_where_service_slows_at_an_empty_buffer():
    # Fluid that waits never meets the rates at an empty buffer, so they do not change its delay.
    model = fq.FluidQueue(**KEYS, generator_at_empty=[["*", 2.5], [4, "*"]])
    check(model, {"delay_moment(1)": 1 / 2, "atom(0)": 1 / 5})


@pytest.mark.parametrize(("law", "chance"), [([0.7, 0.3], 0.7), ("stationary", 1 / 6)])
def test_a_law_at_the_start(law, chance):
    model = fq.FluidQueue(**KEYS, start={"law": law, "level": 5})
    check(model, {"tail(0, state=on, t=0.2)": 1 / 6 + (chance - 1 / 6) * exp(-0.6)})


def test_a_long_run_stays_in_the_class_that_it_starts_in():
    model = fq.FluidQueue(generator=[[0, 0], [0, 0]], drift=[-1, 1], buffer=2, start={"state": 2, "level": 1})
    assert fq.simulate(model, paths=80, duration=10).mean().value == 2


def test_composed_sources_by_a_pattern():
    source = {"generator": KEYS["generator"], "input": [1, 0], "states": ["on", "off"]}
    server = {"generator": [["*", 1], [3, "*"]], "capacity": [2, 0], "states": ["up", "down"]}
    check(fq.FluidQueue(source=[source], server=server), {"cdf(inf, state=* | down)": 1 / 4, "throughput": 1 / 6})


@pytest.mark.parametrize(
    ("model", "measure", "complaint"),
    [
        ("on-off", "cdf(1, mode=normal)", "only a hysteresis model"),
        ("on-off", "mean(given=[nobody])", "no state"),
        ("video", "mean(given=1)", "has no states"),
        ("two-thresholds", "delay_moment(-1)", "whole number"),
    ],
)
def test_an_option_without_a_meaning_is_refused(model, measure, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        fq.simulate(model, paths=80, duration=1).evaluate(measure)


def test_a_quantile_at_the_edge_of_an_atom_may_lie_under_it():
    values = np.minimum(np.random.default_rng(0).random((10, 80)), 0.9)
    quantile = of_quantile(values, np.ones(values.shape), (values < 0.9).mean() + 0.001, [])
    assert quantile.low < 0.89 and quantile.value == quantile.high == 0.9


def test_the_command_reports_the_atom_at_the_floor(run, tmp_path):
    (path := tmp_path / "model.toml").write_text('generator = [["*", 2.5], [0.5, "*"]]\ndrift = [1, -1]\nfloor = -2')
    status, output, _ = run("simulate", path, "--paths", 200)
    assert status == 0 and "atom(-2)" in output and "0.66666" in output


def test_a_moment_of_the_delay_is_refused_where_the_input_can_be_negative():
    with pytest.raises(fq.UnsupportedError, match="never negative"):
        fq.simulate("video", paths=80, duration=0.2).delay_moment(2)
