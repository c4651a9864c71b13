"""Switches at the boundaries, generators on thresholds, and floors."""

import logging

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
from helpers import agrees, close

METHODS = ["spectral", "riccati", "taylor"]
STILL = [[0, 0], [0, 0]]
REVERSING = {"switch_at_empty": [[1, 0], [1, 0]], "switch_at_full": [[0, 1], [0, 1]]}
BOUNCING = {"generator": [["*", 3], [1, "*"]], "drift": [1, -2], "switch_at_empty": [[1, 0], ["1/2", "*"]]}


@pytest.mark.parametrize("method", METHODS)
def test_a_switch_is_applied_once(method):
    """A busy period lasts 3/5 on average, and after half of them the buffer is empty for a time of mean 1."""
    solution = fq.solve(fq.FluidQueue(**BOUNCING), 30, method)
    assert agrees(solution.atom(0), mp.mpf(5) / 11, 30)
    assert agrees(solution.mean(), mp.mpf(12) / 55, 30)
    assert agrees(solution.mean_busy_period(), mp.mpf(3) / 5, 30)
    assert close(fq.solve(solution.model, None, method).mean(), mp.mpf(12) / 55, 10)


@pytest.mark.parametrize("method", METHODS)
def test_walls_that_reverse_the_direction_hold_no_mass(method):
    solution = fq.solve(
        fq.FluidQueue(generator=[["*", 1.1], [1, "*"]], drift=[1, -1], buffer=10, **REVERSING), 25, method
    )
    assert agrees(solution.mean(), 10 - 10 / mp.expm1(1), 25)
    assert solution.atom(0).decimal == solution.atom(10).decimal == "0"
    assert agrees(solution.valley_cdf(0), 1 / (1 - 10 * mp.expm1(-1)), 25)


@pytest.mark.parametrize("method", METHODS)
def test_a_brownian_state_is_switched_as_it_first_touches(method):
    """Each state is a reflected motion from one wall to the other, with a triangular law and a time 4/σ²."""
    model = fq.FluidQueue(generator=STILL, drift=[0, 0], variance=[1, 3], buffer=2, **REVERSING)
    solution = fq.solve(model, 25, method)
    assert agrees(solution.cdf(2, state=1), mp.mpf(3) / 4, 25)
    assert agrees(solution.mean(given=2), mp.mpf(4) / 3, 25)
    assert close(fq.solve(model, None, method).mean(), mp.mpf(5) / 6, 10)


def test_a_brownian_state_goes_through_all_that_would_touch_again():
    keys = {"generator": [["*", 1, 0], [0, "*", 2], [3, 0, "*"]], "drift": [-1, -2, 1], "variance": [1, 2, 0]}
    stepwise = fq.FluidQueue(**keys, switch_at_empty=[["1/2", "1/2", 0], ["1/3", "1/3", "1/3"], [0, 0, 1]])
    direct = fq.FluidQueue(**keys, switch_at_empty=[[0, 0, 1]] * 3, start={"state": 1})
    assert agrees(fq.solve(stepwise, 25).mean(), fq.solve(direct, 35).mean().value, 25, 34)
    assert fq.solve(direct).cdf(0, state=3, t=0) == 1


def test_a_jump_that_arrives_is_switched_and_one_that_starts_there_is_not():
    model = fq.FluidQueue(
        generator=[[0, 0], [1, "*"]],
        drift=[0, 0],
        buffer=1,
        jump=[{"rate": 1, "size": {"mean": 1}, "state": 1}],
        switch_at_full=[[0, 1], [0, 1]],
        start={"state": 1},
    )
    assert fq.solve(model, 20).atom(1, state=1).decimal == "1.0000000000000000000"
    # The level passes 1 after 1 + Poisson(1) jumps, and then state 2 lasts a time of mean 1.
    with mp.workdps(20):
        truth = mp.invertlaplace(lambda s: mp.exp(-s / (1 + s)) / (1 + s) ** 2, 2, method="talbot")
    assert close(fq.solve(model).atom(1, state=2, t=2), truth, 8)


def test_a_level_between_walls_in_time():
    """With rare turns, most of the mass still runs to and fro."""
    model = fq.FluidQueue(generator=[["*", 0.1], [0.1, "*"]], drift=[1, -1], buffer=1, **REVERSING, start={"state": 1})
    solution = fq.solve(model)
    assert close(solution.atom(0.5, t=7.5, state=2), mp.exp(-0.75), 8)
    assert close(solution.hit(1, t=1), mp.exp(-0.1), 8)
    assert agrees(fq.solve(model, 20).mean_hit_time(1), mp.mpf("1.1"), 20)
    assert fq.solve(model, 20).hit(1, state=1).decimal == "1"


def test_each_source_is_switched_by_itself():
    one, half = [["*", 3], [1, "*"]], np.array([[1, 0], [0.5, 0.5]])
    lumped = fq.FluidQueue(generator=one, input=[2, 0], capacity=2.5, sources=2, switch_at_empty=half)
    rates = np.array([[-3, 3], [1, -1]])
    whole = np.kron(rates, np.eye(2)) + np.kron(np.eye(2), rates)
    apart = fq.FluidQueue(generator=whole, input=[4, 2, 2, 0], capacity=2.5, switch_at_empty=np.kron(half, half))
    assert agrees(fq.solve(lumped, 20).mean(), fq.solve(apart, 30).mean().value, 20, 29)


@pytest.mark.parametrize("method", METHODS)
def test_a_generator_on_a_threshold(method):
    regimes = [{"until": 1, "drift": [1, -1], "generator_at_threshold": [["*", 5], [1, "*"]]}, {"drift": [-1, -1]}]
    solution = fq.solve(fq.FluidQueue(generator=[["*", 2], [1, "*"]], regime=regimes), 25, method)
    held = mp.exp(-1) / 5
    assert agrees(solution.atom(1), held / (1 - 2 * mp.expm1(-1) + held), 25)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"switch_at_empty": [[1, 0], [0.5, 0.6]]}, "switch_at_empty: row 2: the probabilities sum to 1.1"),
        ({"switch_at_empty": [[1, 0], ["p", "*"]], "parameters": {"p": 2}}, "row 2: entry 2: .* negative: it is -1"),
        ({"switch_at_empty": [[1, 0], ["p", 0.5]], "parameters": {"p": 0.5}}, 'row 2: .* Write "\\*"'),
        ({"switch_at_empty": [[1]]}, "switch_at_empty: it has 1 states"),
        ({"switch_at_full": [[1, 0], [0, 1]]}, "switch_at_full: an infinite buffer is never full"),
        ({"switch_at_empty": [[0, 1], [1, 0]], "variance": 1}, "switch_at_empty: the switching never ends"),
        ({"regime": [{"generator_at_threshold": STILL}]}, r"regime\[1\].generator_at_threshold: the last regime"),
        ({"floor": 2, "buffer": 1}, "buffer: it must be above 2, but is 1"),
        ({"floor": "x"}, "floor: "),
        ({"floor": 1, "start": {"state": 1}}, "start: `level` is missing"),
        ({"floor": 1, "start": {"state": 1, "level": 0}}, "start.level: it must lie between the floor"),
        ({"floor": -1, "variance": ["x", 0]}, "variance: .* count from the floor at -1"),
    ],
)
def test_bad_boundaries_name_the_key_and_the_cause(keys, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        fq.FluidQueue(**BOUNCING | keys)


@pytest.mark.parametrize(
    ("keys", "noted"),
    [
        ({}, []),
        (
            {"regime": [{"until": 1, "drift": [-1, -1]}, {"until": 2}, {}]},
            ["regime[1]", "regime[2]", "regime[3]", "switch_at_empty"],
        ),
        ({"regime": [{"until": 1, "drift": [-1, -1]}, {}], "start": {"state": 1, "level": 2}}, []),
        ({"regime": [{"until": 1, "generator_at_threshold": STILL}, {}]}, ["regime[1].generator_at_threshold"]),
        ({"switch_at_empty": [[1, 0], [1, 0]], "generator_at_empty": STILL}, ["generator_at_empty"]),
        ({"switch_at_empty": [[0, 1], [0, 1]]}, ["switch_at_empty"]),
    ],
)
def test_what_is_never_reached_is_noted(keys, noted, caplog):
    model = fq.FluidQueue(**BOUNCING | keys)
    with caplog.at_level(logging.WARNING, "fluidq"):
        fq.solve(model), fq.solve(model)
    assert [message.split()[1] for message in caplog.messages] == noted


def test_a_switch_at_the_start_is_reached(caplog):
    """The Brownian state is switched at once, and the other then fills at the rate 1."""
    keys = {"drift": [0, 1], "variance": [2, 0], "switch_at_empty": [[0, 1], [0, 1]], "start": {"state": 1}}
    with caplog.at_level(logging.WARNING, "fluidq"):
        assert close(fq.solve(fq.FluidQueue(generator=STILL, **keys)).mean_hit_time(2), 2, 10)
    assert not caplog.messages


def test_a_floor_moves_every_level():
    """Brownian motion with the drift -1 and the variance 2 is exponential above its floor."""
    model = fq.FluidQueue(generator=[[0]], drift=[-1], variance=[2], floor=-3, start={"level": -1})
    solution = fq.solve(model, 25)
    assert agrees(solution.mean(), -2, 25)
    assert agrees(solution.moment(3), 6 - 18 + 27 - 27, 25)
    assert agrees(solution.tail(-1), mp.exp(-2), 25)
    assert agrees(solution.quantile(0.5), mp.log(2) - 3, 25)
    assert agrees(solution.transform(1), mp.exp(3) / 2, 25)
    assert agrees(solution.mean_hit_time(-3), 2, 25)
    assert agrees(solution.hit(0, before=-2), mp.expm1(1) / mp.expm1(2), 25)
    assert solution.cdf(-4).decimal == "0"
    assert list(solution.summary())[2] == "atom(-3)"
    assert fq.solve(model).tail([-4.0, -2.5]) == pytest.approx([1, np.exp(-0.5)])
    assert fq.solve(model).matrix_exponential().terms[0].origin == -3


def test_a_mean_that_nearly_cancels_keeps_its_digits():
    model = fq.FluidQueue(generator=[[0]], drift=[-3], variance=[2], floor="-0.333333333333")
    assert agrees(fq.solve(model, 20).mean(), mp.mpf(10) ** -12 / 3, 20)
    assert close(fq.solve(model).mean(), mp.mpf(10) ** -12 / 3, 10)


def test_formulas_see_the_sign_of_the_level():
    """The drift -x|x| with the variance 2 gives the density exp(-|x|³/3), here between -1 and 1."""
    keys = {"generator": [[0]], "variance": [2], "floor": -1, "buffer": 1}
    truth = mp.exp(-mp.mpf(1) / 24) / 2 / mp.quad(lambda level: mp.exp(-(level**3) / 3), [0, 1])
    for model in (
        fq.FluidQueue(**keys, drift=["-x*abs(x)"]),
        fq.FluidQueue(**keys, drift=["-x*size"], parameters={"size": "abs(x)"}),
    ):
        assert close(fq.solve(model).pdf(-0.5), truth, 10)


def test_a_symmetric_trap_has_a_mean_within_its_error_of_zero():
    """A run-and-tumble particle has a beta law."""
    model = fq.FluidQueue(generator=[["*", 3], [3, "*"]], drift=["1 - x", "-1 - x"], floor=-2)
    solution = fq.solve(model, 10)
    assert solution.mean().decimal == "0"
    assert solution.mean().error < 1e-12
    assert agrees(solution.variance(), mp.mpf(1) / 7, 10)
