"""Simulated switches, thresholds and floors, against values that are worked out by hand."""

from math import exp, sqrt

import pytest

import fluidq as fq
from simulating import check, jump

STILL = [[0, 0], [0, 0]]
ON_OFF = [["*", 3], [1, "*"]]
TO_FIRST, TO_SECOND = [[1, 0], [1, 0]], [[0, 1], [0, 1]]


def test_a_level_that_may_bounce():
    # A busy period lasts 3/5, and is followed half of the time by a rest of mean 1.
    model = fq.FluidQueue(generator=ON_OFF, drift=[1, -2], switch_at_empty=[[1, 0], [0.5, 0.5]])
    check(model, {"atom(0)": 5 / 11, "mean_busy_period": 3 / 5})


def test_an_arrival_has_the_state_before_the_switch():
    start = {"state": 2, "level": 1}
    model = fq.FluidQueue(generator=STILL, drift=[1, -1], switch_at_empty=TO_FIRST, start=start)
    simulation = fq.simulate(model, paths=80)
    assert simulation.hit(0, state=2).value == 1
    assert simulation.mean(t=1.5, state=1).value == pytest.approx(0.5)


@pytest.mark.parametrize(("level", "switched"), [(0, 0), (1e-9, 1 - exp(-1))])
def test_only_a_jump_from_inside_is_an_arrival(level, switched):
    start = {"state": 1, "level": level}
    model = fq.FluidQueue(
        generator=STILL, drift=[0, 0], jump=[jump(1, 1, "down")], switch_at_empty=TO_SECOND, start=start
    )
    assert switched in fq.simulate(model, paths=200).atom(0, state=2, t=1)


def test_a_brownian_state_is_switched_at_the_time_that_it_arrives():
    # The passage from 1 to 0 takes a time of mean 1/2, and the level then rises at the speed 1.
    keys = {"drift": [-2, 1], "variance": [1, 0], "start": {"state": 1, "level": 1}}
    model = fq.FluidQueue(generator=STILL, switch_at_empty=TO_SECOND, **keys)
    check(model, {"mean(t=20)": 19.5, "variance(t=20)": 1 / 8})


def test_a_reflecting_state_is_switched_until_it_settles():
    switch = [[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 1]]
    keys = {"drift": [0, -1, -1], "variance": [1, 0, 0], "start": {"state": 1, "level": 0}}
    model = fq.FluidQueue(generator=[[0] * 3] * 3, switch_at_empty=switch, **keys)
    check(model, {"atom(0, state=2, t=0)": 0.25, "atom(0, state=3, t=1)": 0.75})


def test_a_switch_where_a_variance_vanishes_is_refused():
    model = fq.FluidQueue(generator=ON_OFF, drift=[0.1, -1], variance=["x", 0], switch_at_empty=TO_SECOND)
    with pytest.raises(fq.UnsupportedError, match="steps cannot tell"):
        fq.simulate(model)


def test_a_generator_on_a_threshold():
    # A cycle: a climb of 1, a rest of mean 1/4, a fall of 1 and a rest of mean 1.
    below = {"until": 1, "drift": [1, -1], "generator_at_threshold": [["*", 4], [0, 0]]}
    regimes = [below, {"drift": [-1, -1]}]
    model = fq.FluidQueue(generator=STILL, generator_at_empty=[[0, 0], [1, "*"]], regime=regimes)
    check(model, {"atom(1)": 1 / 13, "atom(0)": 4 / 13})


def test_a_generator_on_a_sticky_threshold():
    # The state changes only while the level rests, and then stays. The time at rest is the regulator of a Brownian
    # motion that reflects at 1, over the speed 1, so the change comes after it has pushed by an Exp(2) amount.
    below = {"until": 1, "drift": [1, -1], "generator_at_threshold": [["*", 2], [0, 0]]}
    regimes = [below, {"drift": [-1, -1], "variance": [1, 0]}]
    model = fq.FluidQueue(generator=STILL, regime=regimes, start={"state": 1, "level": 1})
    check(model, {"mean_hit_time(0.5)": 1 / 2 + 1 / 2 + 1 / 2}, paths=80)


def test_the_service_on_a_threshold_between_two_capacities():
    # The level stays put with the rates of each side for half of the time.
    regimes = [{"until": 1, "input": [2], "capacity": 1}, {"input": [2], "capacity": 3}]
    assert 2 in fq.simulate(fq.FluidQueue(generator=[[0]], regime=regimes), paths=80, duration=5).throughput()


def test_a_floor_shifts_every_level():
    # Above the floor, an atom of 1/2 and the tail exp(-x/2)/2.
    model = fq.FluidQueue(generator=[[0]], drift=[-1], floor=-3, jump=[jump(0.5, 1)], start={"level": -1})
    truths = {"mean": -2, "moment(2)": 7, "variance": 3, "atom(-3)": 0.5, "tail(-1)": exp(-1) / 2}
    truths |= {"transform(1)": exp(3) * 2 / 3, "quantile(1 - exp(-1/2)/2)": -2, "mean_hit_time(-3)": 4}
    check(model, truths | {"busy_period_transform(1)": 2.5 - sqrt(2.5**2 - 2), "mean_busy_period": 2}, duration=100)


def test_a_start_at_rest_on_the_target_has_arrived():
    model = fq.FluidQueue(generator=ON_OFF, drift=[1, -2], start={"state": 2, "level": 0})
    assert fq.simulate(model, paths=80).hit(0, discount=1).value == 1
