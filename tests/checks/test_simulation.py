"""The solver against simulated paths, for every kind of model and every measure.

Seeds are fixed. An interval is widened by half, as there are enough comparisons for some to fall outside 99%.
"""

import json

import pytest

import fluidq as fq

MIXING = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]
LEVEL = ["mean", "variance", "moment(3)", "cdf(0.8, state=2)", "tail(1.2)", "atom(0)", "pdf(0.4)", "quantile(0.9)"]
PATH = ["excursion(0.5)", "peak_cdf(0.8)", "valley_cdf(0.8)", "peak_pdf(0.5)", "valley_pdf(0.5)", "mean(during=up)"]
FLOW = ["throughput", "mean_delay", "delay_cdf(0.4)"]
IN_TIME = [
    "mean(t=1)",
    "tail(1.2, t=0.7)",
    "atom(0, t=1)",
    "pdf(0.6, t=1)",
    "hit(1.5, before=0)",
    "hit(1.5, t=1)",
    "mean_hit_time(0)",
]
START = {"state": 1, "level": 0.5}

CASES = {
    "first order": (
        fq.FluidQueue(generator=MIXING, input=[5, 0, 3], capacity=3, start=START),
        [*LEVEL, *PATH, *FLOW, *IN_TIME],
    ),
    "two states": ("on-off", ["decay_rate", "mean"]),
    "finite, with a capacity for each state": (
        fq.FluidQueue(generator=MIXING, input=[6, 1, 2], capacity=[2, 4, 1], buffer=2, start=START),
        [*LEVEL, *PATH, *FLOW, *IN_TIME, "loss_rate", "atom(2)", "delay_cdf(1)"],
    ),
    "boundary generators": (
        fq.FluidQueue(
            generator=MIXING, drift=[2, -1, 0], buffer=2, generator_at_empty=[["*", 1, 1], [5, "*", 3], [0, 1, "*"]]
        ),
        [*LEVEL, *PATH],
    ),
    "Brownian": (
        fq.FluidQueue(generator=MIXING, drift=[1, -2, 0], variance=[1, 2, 0], start=START),
        [*LEVEL, *IN_TIME],
    ),
    "absorbing": ("finite-absorbing", [*LEVEL, "loss_rate", "atom(4)"]),
    "sources": (
        fq.FluidQueue(generator=[[-1, 1], [2, -2]], input=[0, 1], sources=4, capacity=2.1),
        ["mean", "atom(0)", *FLOW],
    ),
    "hysteresis": ("two-thresholds", ["mean", "signal_rate", "cdf(12, mode=congested)", "peak_cdf(14)", *FLOW]),
    "pause frames": ("pause-frames", [*LEVEL, "signal_rate", "peak_cdf(5.9)", "valley_cdf(2)", *FLOW]),
    "regimes": ("regimes", [*LEVEL, *PATH, "atom(1)", "peak_cdf(1)", "valley_cdf(1)"]),
    "Brownian regimes": (
        fq.FluidQueue(
            generator=[[-1, 1], [1, -1]],
            buffer=2,
            regime=[{"until": 1, "drift": [1, -1], "variance": [1, 0]}, {"drift": [1, -2], "variance": [2, 0]}],
        ),
        ["mean", "tail(1.2)"],
    ),
    "feedback": ("feedback-three-state", [*LEVEL, *PATH, "loss_rate"]),
    "varying variance": (fq.FluidQueue(generator=[[0]], drift="-x", variance="1 + x", buffer=1), ["mean", "cdf(0.3)"]),
    "linear release": ("storage-linear-release", ["mean", "variance", "tail(3)", *PATH]),
    "root release": ("storage-torricelli", ["mean", "atom(0)", "excursion(1)", "valley_cdf(0)"]),
    "diffusion": ("video", ["mean", "tail(0.02)", "atom(0)", "mean(t=0.25)", "throughput"]),
}
DURATIONS = {"Brownian regimes": 8, "varying variance": 5, "diffusion": 6}


@pytest.mark.parametrize("kind", CASES)
def test_the_solver_lies_in_the_interval(kind):
    model, measures = CASES[kind]
    solution = fq.solve(model, 4 if kind == "diffusion" else None)
    simulation = fq.simulate(model, seed=1, paths=600, duration=DURATIONS.get(kind))
    for measure in measures:
        estimate, truth = simulation.evaluate(measure), float(solution.evaluate(measure))
        assert abs(estimate.value - truth) <= 1.5 * estimate.error, f"{measure}: {estimate} against {truth}"
        assert estimate.error < 0.4 * truth or truth == 0, f"{measure}: {estimate} says too little"


def test_a_seed_fixes_the_result(run):
    first, again, other = (
        run("simulate", "on-off", "mean", "--seed", seed, "--paths", 200, "--format", "json")[1] for seed in (3, 3, 4)
    )
    assert first == again != other
    (row,) = json.loads(first)["results"]
    assert float(row["low"]) < float(row["value"]) < float(row["high"])
    assert float(row["solver"]) == pytest.approx(float(fq.solve("on-off").mean()), rel=1e-4)


def test_the_intervals_cover_as_often_as_they_say():
    model = fq.load("on-off")
    truth, estimates = fq.solve(model).mean(), [fq.simulate(model, seed, paths=200).mean() for seed in range(60)]
    # Of sixty 99% intervals, more than four miss once in 3000 times.
    assert sum(abs(estimate.value - truth) > estimate.error for estimate in estimates) <= 4


def test_a_step_bias_is_stated_and_an_unstable_model_is_refused(run):
    assert "Runge-Kutta" in run("simulate", "feedback-two-state", "--paths", 80, "--duration", 2)[2]
    assert "Bias" not in run("simulate", "on-off-noisy", "--paths", 400)[2]
    assert run("simulate", "on-off", "--set", "alpha=0.1")[0] == 2


def test_the_warm_up_waits_for_a_slow_state():
    model = fq.FluidQueue(generator=[["*", 1, 0.001], [1, "*", 0.001], [0.001, 0, "*"]], drift=[1, -2, -2])
    simulation = fq.simulate(model, paths=160, duration=1000)
    assert 0.74665925911 in simulation.mean() and simulation.mean().error < 0.2
    assert 0.6248125937 in simulation.atom(0)


def test_an_environment_too_slow_to_warm_up_is_refused():
    model = fq.FluidQueue(generator=[["*", 1, 1e-9], [1, "*", 0], [1e-9, 0, "*"]], drift=[1, -2, -2])
    with pytest.raises(fq.UnsupportedError, match="to forget its start"):
        fq.simulate(model, paths=80).mean()


def test_the_interval_allows_for_the_step():
    # A normal law with mean 1 and variance 1/2, cut off at zero. The steps alone put the variance 1.5% too high.
    simulation = fq.simulate(fq.FluidQueue(generator=[[0]], drift=["1-x"], variance=[1]), paths=1000)
    assert 1.1126356213143 in simulation.mean()
    assert 0.3746776 in simulation.variance() and simulation.variance().error < 0.02


def test_an_atom_that_steps_would_smear_is_refused():
    regimes = [{"until": 1, "drift": 1}, {"drift": -1, "variance": 1}]
    with pytest.raises(fq.UnsupportedError, match="smear"):
        fq.simulate(fq.FluidQueue(generator=[[0]], regime=regimes)).atom(1)
