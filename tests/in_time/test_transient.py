"""Laws at a time, against ones that can be written down."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import fluidq as fq
from helpers import agrees, at_values, close

FLIP = [[-1, 1], [1, -1]]
MIXING = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]
ONCE = [[-1, 1], [0, 0]]


def solved(digits=22, **keys):
    return fq.solve(fq.FluidQueue(**keys), digits)


def reflected_tail(level, time, start, drift, variance):
    spread = mp.sqrt(variance * time)
    mirrored = mp.exp(2 * drift * level / variance) * mp.ncdf((-level - start - drift * time) / spread)
    return mp.ncdf((start + drift * time - level) / spread) + mirrored


@pytest.mark.parametrize(
    ("start", "drift", "level", "time"), [(0, -1, 1, 2), (3, -1, 1, 0.5), (1, 2, 4, 3), (1, 0, 1, 1), (0, -1, 30, 1)]
)
def test_reflected_brownian_motion(start, drift, level, time):
    solution = solved(30, generator=[[0]], drift=drift, variance=2, start={"level": start})
    assert agrees(solution.tail(level, t=time), reflected_tail(*map(mp.mpf, (level, time, start, drift, 2))), 30)


def test_a_tail_beyond_float64():
    value = solved(15, generator=[[0]], drift=-1, variance=1, start={"level": 0}).tail(2, t=0.001)
    assert agrees(value, reflected_tail(2, mp.mpf("0.001"), 0, -1, 1), 15)


@pytest.mark.parametrize("time", ["1", "1 - 1e-9", "1 + 1e-9", "2", "2 + 1e-12", "5/2", "9"])
@pytest.mark.parametrize("buffer", ["inf", 3])
def test_at_and_beside_a_moving_atom(time, buffer):
    """The level rises from 1 at speed 1 for an exponential time T, and then falls at speed 2."""
    solution, t = (
        solved(generator=ONCE, drift=[1, -2], buffer=buffer, start={"state": 1, "level": 1}),
        mp.mpf(sp.N(sp.sympify(time, rational=True), 90)),
    )
    needed = max((1 + 2 * t) / 3, t - 0.5 if buffer == 3 else 0)
    assert agrees(solution.tail(2, t=time), mp.exp(-needed) if t > 1 else 0, 22)
    assert agrees(solution.atom(2, t=time), mp.exp(-1) if t == 1 else 0, 22)
    assert agrees(solution.atom(3, t=time), mp.exp(-t) if t == 2 or (t > 2 and buffer == 3) else 0, 22)


@pytest.mark.parametrize("time", ["1", "1 - 1e-6", "1 + 1e-6", "2", "2.000001"])
def test_at_and_beside_the_time_that_it_takes_to_drain(time):
    """The level falls from 2 at speed 1, and after an exponential time rises at speed 1."""
    solution, t = (
        solved(generator=ONCE, drift=[-1, 1], start={"state": 1, "level": 2}),
        mp.mpf(sp.N(sp.sympify(time, rational=True), 90)),
    )
    assert agrees(solution.cdf(1, t=time), mp.exp(-(1 + t) / 2) if t >= 1 else 0, 22)
    assert agrees(solution.atom(0, t=time), mp.exp(-t) if t >= 2 else 0, 22)
    assert agrees(solution.pdf(1.5, t=time), mp.exp(-(t + 0.5) / 2) / 2, 22)


@pytest.mark.parametrize("time", ["1/2", "1", "1 + 1e-6", "1 - 1e-6", "3"])
def test_a_first_order_state_that_turns_brownian(time):
    solution, t = (
        solved(20, generator=ONCE, drift=[1, -1], variance=[0, 2], start={"state": 1, "level": 0}),
        sp.sympify(time, rational=True),
    )
    with mp.workdps(35):
        t = mp.mpf(t.p) / t.q
        turned = mp.quad(
            lambda u: 2 * u * mp.exp(u * u - t) * reflected_tail(1, u * u, t - u * u, -1, 2),
            [0, 1e-7, 1e-6, 1e-5, 1e-3, 0.1, mp.sqrt(t)],
        )
        assert agrees(solution.tail(1, t=time), turned + (mp.exp(-t) if t > 1 else 0), 20, truth_digits=26)


@pytest.mark.parametrize(
    "keys",
    [
        {"generator": MIXING, "drift": [2, -3, -1]},
        {"generator": MIXING, "drift": [4, -3, 0], "buffer": 2},
        {"generator": MIXING, "drift": [2, -3, 0.5], "variance": [1, 2, 0], "buffer": 4, "absorbing_at_empty": [2]},
        {
            "generator": MIXING,
            "drift": [1, -1, 1],
            "buffer": 1,
            "generator_at_full": [["*", 9, 0], [1, "*", 1], [0, 5, "*"]],
        },
        {"generator": [[-5, 1, 0, 4], [0, -5, 5, 0], [0, 0, -8, 8], [1, 0, 0, -1]], "drift": [1, 1, 1, -1]},
        {"generator": [["*", 2, 0], [0, "*", 2], [0, 0, "*"]], "drift": [1, 1, -1], "variance": [0, 0, 1], "buffer": 9},
    ],
)
def test_a_long_time_meets_the_stationary_law(keys):
    solution = solved(start={"state": 3, "level": 0.5}, **keys)
    for measure in ("variance({})", "cdf(0.75, state=3, {})", "pdf(0.25, {})", "atom(0, {})"):
        assert close(solution.evaluate(measure.format("t=500")), solution.evaluate(measure.format("")), 21)


@pytest.mark.parametrize(("variance", "time"), [(0, 0.25), (0, 1), (0, 2.5), ([0, 1, 0], 0.25), ([0, 1, 0], 2.5)])
def test_the_mirror_image_and_the_environment_in_a_short_buffer(time, variance):
    keys = {"generator": MIXING, "variance": variance, "buffer": 1}
    solution = solved(drift=[4, -3, 0], start={"state": 3, "level": 0.25}, **keys)
    mirror = solved(drift=[-4, 3, 0], start={"state": 3, "level": 0.75}, **keys)
    assert close(solution.mean(t=time), 1 - mirror.mean(t=time).value, 21)
    assert close(solution.atom(1, t=time), mirror.atom(0, t=time), 21)
    assert agrees(solution.atom(0.25, t=time), mp.exp(-4 * time), 22)
    in_state = solution.cdf(0.5, state=1, t=time).value + solution.tail(0.5, state=1, t=time).value
    assert close(in_state, mp.expm(mp.matrix(MIXING) * time)[2, 0], 21)


def test_time_zero_and_the_speed_limit_are_exact():
    solution = fq.solve(fq.load("transient-three-state").set(), 20)
    assert [
        solution.evaluate(m).decimal
        for m in ("mean(t=0)", "atom(0, t=0)", "tail(8, t=2)", "cdf(8, t=2)", "pdf(9, t=2)")
    ] == ["0", "1", "0", "1", "0"]


def test_an_unstable_model_has_a_law_at_each_time():
    solution = solved(generator=FLIP, drift=[3, 1], start={"state": 1})
    assert agrees(solution.mean(t=2), 4 + (1 - mp.exp(-4)) / 2, 22)
    with pytest.raises(fq.UnstableError):
        solution.mean()


def test_curves_of_times_and_levels_broadcast():
    solution = solved(None, generator=[[0]], drift=-1, variance=2, start={"level": 1})
    levels, times = np.array([[0.5], [2]]), np.array([0.6, 0.8, 1])
    truth = [[float(reflected_tail(level, time, 1, -1, 2)) for time in times] for (level,) in levels]
    assert solution.tail(levels, t=times) == pytest.approx(np.array(truth), rel=1e-12)


@pytest.mark.parametrize("keys", [{}, {"buffer": 3}, {"variance": [0, "a"]}])
def test_the_transform_in_closed_form(keys):
    model = fq.FluidQueue(
        generator=[["*", "a"], [1, "*"]], drift=[1, -2], start={"state": 1, "level": 0}, parameters={"a": 2}, **keys
    )
    transform = at_values(model, fq.derive(model).laplace("mean").expression, s=4)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times = np.concatenate([start + (nodes + 1) * width / 2 for start, width in ((0, 0.1), (0.1, 0.9), (1, 2), (3, 2))])
    weights = np.concatenate([weights * width / 2 for width in (0.1, 0.9, 2, 2)])
    assert close(transform, weights @ (np.exp(-4 * times) * fq.solve(model, method="resolvent").mean(t=times)), 6)


@pytest.mark.parametrize(
    ("name", "measure", "status"),
    [
        ("two-thresholds", "mean(t=1)", 2),
        ("video", "mean_busy_period", 3),
        ("on-off", "mean(t=1)", 2),
        ("transient-three-state", "mean(t=-1)", 2),
    ],
)
def test_what_a_model_does_not_support_is_refused(run, name, measure, status):
    assert run("solve", name, measure)[:2] == (status, "")
