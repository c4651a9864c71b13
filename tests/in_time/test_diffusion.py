"""Diffusion input: the derived formulas against quadrature, and the two methods against each other."""

import json

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import fluidq as fq
from helpers import close

VIDEO = {"input_drift": "2.03 - 3.9*r", "input_variance": 0.42, "capacity": "2.03/(3.9*0.8)"}


def test_the_moments_against_the_solution_of_the_stochastic_equation():
    formulas = fq.derive(
        fq.DiffusionQueue(input_drift="2 - 3*r", input_variance=5, capacity=7, sources=4, start={"rate": 1})
    ).formulas
    value = {name: fq.lambdify(formulas[name], arguments=["t", "a", "b"])(1, 1, 2) for name in list(formulas)[2:7]}
    with mp.workdps(30):
        # A shock at time 1 - u moves the rate by exp(-3u), and the level by its integral.
        rate, level = (lambda u: mp.exp(-3 * u)), (lambda u: (1 - mp.exp(-3 * u)) / 3)
        assert close(value["mean_level"], 2 + mp.quad(lambda u: rate(u) + 8 * level(u) - 7, [0, 1]), 25)
        for name, first, second in (
            ("rate_variance", rate, rate),
            ("level_variance", level, level),
            ("covariance", rate, level),
        ):
            assert close(value[name], 20 * mp.quad(lambda u, f=first, g=second: f(u) * g(u), [0, 1]), 25)


def test_the_forcing_function_is_the_integral_of_the_joint_density():
    formulas = fq.derive(fq.DiffusionQueue(**VIDEO, start={"rate": 1})).formulas
    point = {"t": sp.Rational(3, 10), "x": sp.Rational(1, 2), "a": sp.Rational(3, 5), "b": sp.Rational(1, 100)}
    forcing, density = (
        formulas[name].subs({s: point.get(s.name, s) for s in formulas[name].free_symbols})
        for name in ("forcing", "joint_density")
    )
    with mp.workdps(25):
        below = mp.quad(sp.lambdify(list(density.free_symbols), density, "mpmath"), mp.linspace(-1, 0, 11))
        assert close(forcing.evalf(25), below * (mp.mpf(2030) / 3120 - 0.5), 20)


@pytest.mark.parametrize(
    ("keys", "measure"),
    [
        ({"start": {"rate": 0.52}}, "atom(0)"),
        ({"start": {"rate": 0.52}, "sources": 4, "capacity": 2.6}, "variance"),
        ({"start": {"rate": 3, "level": 0.1}}, "tail(0.1, t=4)"),
        ({"start": {"rate": -0.5, "level": 0.05}}, "mean(t=0.9)"),
        ({"start": {"rate": 0.6}, "capacity": 0.4}, "mean(t=1)"),
        ({"start": {"rate": 0.6}, "input_drift": "-1"}, "tail(0.05, t=1)"),
        ({"start": {"rate": 0.6}, "input_drift": "r/2 - 1"}, "mean(t=0.25)"),
    ],
)
def test_the_two_methods_agree(keys, measure):
    model = fq.DiffusionQueue(**{**VIDEO, **keys})
    default, series = fq.solve(model, 8).evaluate(measure), fq.solve(model, method="neumann").evaluate(measure)
    assert series.error < 1e-4 * series.value
    assert abs(default.value - series.value) <= default.error + series.error


def test_a_long_time_meets_the_stationary_law():
    solution = fq.solve(fq.DiffusionQueue(**VIDEO, start={"rate": 1, "level": 0.3}))
    assert close(solution.mean(t=250), solution.mean(), 8)
    assert close(np.log(solution.tail(5) / solution.tail(6)), solution.decay_rate(), 7)
    assert close(solution.tail(solution.quantile(0.99)), 0.01, 7)


def test_far_from_the_boundary_the_level_is_gaussian():
    # The input starts at its mean, so the level falls at capacity less that mean.
    solution = fq.solve(
        fq.DiffusionQueue(input_drift="1 - r", input_variance=1, capacity=2, start={"rate": 1, "level": 50}), 8
    )
    assert close(solution.mean(t=1), 49, 8)


def test_the_iterates_alternate_within_their_bounds():
    solution = fq.solve("video", method="neumann")
    truth, series = fq.solve("video").tail(0.02, t=1), solution.neumann
    for n in range(4):
        value, bound = series.tail(n, 0.02, t=1)
        assert 0 < (value - truth) * (-1) ** n < bound
    rates = np.array([0.2, 0.5, 0.64])
    limit = series.iterate(20, 1, rates).value
    for n in range(3):
        value, bound = series.iterate(n, 1, rates)
        assert np.all(np.abs(value - limit) < bound)


def test_the_final_value_of_the_transform_is_the_spare_capacity():
    nodes, weights = np.polynomial.legendre.leggauss(60)
    root, capacity = (nodes + 1) * 0.7, 2.03 / 3.9 / 0.8
    unused = 1e-5 * fq.solve("video").neumann.transform(1e-5, capacity - root**2)
    assert close((unused * 2 * root) @ weights * 0.7, 0.2 * capacity, 4)


def test_the_series_reports_its_two_errors_and_says_when_it_is_slow(run):
    _, output, notes = run("solve", "video", "mean", "mean(t=0.25)", "--method", "neumann", "--format", "json")
    steady, early = json.loads(output)["results"]
    assert 0 < float(early["truncation_error"]) < 1e-8 and 0 < float(early["quadrature_error"]) < 1e-6
    assert "note" not in early
    assert "mean: the Neumann series converges slowly" in notes and steady["method"] == "neumann"


def test_a_users_own_transition_density():
    def integrated_brownian_motion(t, x, y, a, b):
        dx, dy = x - a, y - b - (a - 1) * t
        return np.sqrt(3) / (np.pi * t**2) * np.exp(-2 * dx**2 / t + 6 * dx * dy / t**2 - 6 * dy**2 / t**3)

    keys = {"input_drift": 0, "input_variance": 1, "capacity": 1, "start": {"rate": 0.5}}
    own = fq.solve(fq.DiffusionQueue(**keys, transition_density=integrated_brownian_motion))
    assert close(own.tail(0.2, t=1), fq.solve(fq.DiffusionQueue(**keys)).tail(0.2, t=1), 4)
    with pytest.raises(fq.UnsupportedError, match="mass comes to 2"):
        fq.solve(fq.DiffusionQueue(**keys, transition_density=lambda *at: 2 * integrated_brownian_motion(*at))).tail(
            0.2, t=1
        )


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"input_drift": "1 - r^2"}, fq.UnsupportedError, "input_drift: .* not linear"),
        ({"input_variance": "r"}, fq.UnsupportedError, "input_variance: .* not constant"),
        ({"input_variance": -1}, fq.InputError, "must be positive"),
        ({"capacity": 0.5}, fq.UnstableError, "unstable"),
    ],
)
def test_refusals(keys, error, message):
    with pytest.raises(error, match=message):
        fq.solve(fq.DiffusionQueue(**{**VIDEO, **keys}))


def test_digits_beyond_the_method_are_refused():
    with pytest.raises(fq.PrecisionError, match=r"reached \d+ of the 20 digits"):
        fq.solve("video", 20).mean()


def test_cancellation_and_noise_are_in_the_error():
    """Far from empty the level is Gaussian, and in heavy traffic the mean is 1/c + ζ(1/2) + O(c)."""
    keys = {"input_drift": "-r", "input_variance": 2}
    variance = 2 - 3 + 4 * mp.exp(-1) - mp.exp(-2)
    found = fq.solve(fq.DiffusionQueue(**keys, capacity=1, start={"rate": 0, "level": 10})).evaluate("cdf(4.5, t=1)")
    assert abs(found.value - mp.ncdf(4.5, 9, mp.sqrt(variance))) <= found.error
    heavy = fq.solve(fq.DiffusionQueue(**keys, capacity="0.001")).evaluate("mean")
    assert abs(heavy.value - 1000 - mp.zeta(0.5)) <= heavy.error + 1e-3
