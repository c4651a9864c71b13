"""Diffusion input: the Neumann series, and the default methods against it."""

import json

import mpmath
import numpy as np
import pytest

import fluidq as fq
from helpers import close
from numeric.diffusion.free import FreeProcess

VIDEO = {"input_drift": "2.03 - 3.9*r", "input_variance": 0.42, "capacity": "2.03/(3.9*0.8)"}


@pytest.mark.parametrize(
    ("keys", "measure"),
    [
        ({"start": {"rate": 0.52}}, "atom(0)"),
        ({"start": {"rate": 0.52}, "sources": 4, "capacity": 2.6}, "variance"),
        ({}, "pdf(0.05)"),
        ({}, "tail(0.05, rate=0.8)"),
        ({"start": {"rate": 3, "level": 0.1}}, "tail(0.1, t=4)"),
        ({"start": {"rate": -0.5, "level": 0.05}}, "mean(t=0.9)"),
        ({"start": {"rate": 0.6}, "capacity": 0.4}, "mean(t=1)"),
        ({"start": {"rate": 0.6}, "input_drift": "-1"}, "tail(0.05, t=1)"),
        ({"start": {"rate": 0.6}, "input_drift": "r/2 - 1"}, "mean(t=0.25)"),
    ],
)
def test_the_two_methods_agree(keys, measure):
    model = fq.DiffusionQueue(**{**VIDEO, **keys})
    default, series = (
        fq.solve(model, 7 if "t=" in measure else 8).evaluate(measure),
        fq.solve(model, method="neumann").evaluate(measure),
    )
    assert series.error < 1e-4 * series.value
    assert abs(default.value - series.value) <= default.error + series.error


def test_a_few_digits_in_time_have_an_error_that_holds():
    """The level is driven onto the boundary, where coarse meshes can agree on a wrong value."""
    model = fq.DiffusionQueue(input_drift="-r", input_variance=2, capacity=0.5, start={"rate": -2.5, "level": 0.01})
    rough, series = fq.solve(model, 3), fq.solve(model, method="neumann")
    for measure in ("mean(t=0.25)", "tail(0.00038, t=0.15)", "tail(0.003, t=0.2)"):
        found, truth = rough.evaluate(measure), series.evaluate(measure)
        assert abs(found.value - truth.value) <= found.error + truth.error < 1e-2 * truth.value


def test_the_iterates_alternate_within_their_bounds():
    solution = fq.solve("video", method="neumann")
    truth, series = 0.26869638, solution.neumann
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


def test_the_order_of_a_moment_is_a_whole_number():
    with pytest.raises(fq.InputError, match="whole number"):
        fq.solve("video").neumann.moment(2, 0.25)


@pytest.mark.parametrize("pull", ["3.9", "1e-9", "0", "-0.7"])
def test_moments_at_many_times_keep_their_digits_however_early(pull):
    model = fq.DiffusionQueue(input_drift=f"2 - ({pull})*r", input_variance="0.42", capacity=3, buffer=1)
    times = np.geomspace(1e-15, 20, 120)
    found = FreeProcess(model.concrete).moments(times, (0, 0))
    with mpmath.workdps(200):
        a, noise = mpmath.mpf(pull) or mpmath.mpf("1e-40"), mpmath.mpf("0.42")
        for index, time in enumerate(map(mpmath.mpf, times)):
            once, twice = -mpmath.expm1(-a * time) / a, -mpmath.expm1(-2 * a * time) / (2 * a)
            expected = noise * twice, noise * (time - 2 * once + twice) / a**2, noise * once**2 / 2
            assert [one[index] for one in found[2:]] == pytest.approx(list(map(float, expected)), rel=2e-14, abs=0)
