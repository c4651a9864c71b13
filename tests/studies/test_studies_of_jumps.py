"""Sweeps and searches over the parameters of jumps, floors and composed sources."""

import csv
import io
import json

import numpy as np
import pytest

import fluidq as fq
from fluidq.studies import closed_forms

SOURCE = {"generator": [["*", 3], [1, "*"]], "input": [1, 0], "count": "n"}
SERVER = {"generator": [[0]], "capacity": [1.5]}


def queue(phases="k"):
    jump = {"rate": "a", "size": {"mean": "m", "phases": phases}}
    parameters = {"a": 0.5, "m": 1, "k": 1, "f": -1}
    return fq.FluidQueue(generator=[[0]], drift=[-1], floor="f", jump=[jump], parameters=parameters)


def mean(a=0.5, m=1, k=1, f=-1):
    """By Pollaczek and Khinchine."""
    return np.where(a * m < 1, f + a * m**2 * (1 + 1 / k) / (2 * (1 - a * m)), np.nan)


@pytest.mark.parametrize(
    ("name", "values"), [("a", [0.25, 0.75, 1.5]), ("m", [0.5, 1.5, 3]), ("k", [1, 2, 5]), ("f", [-2, 0, 3])]
)
def test_a_sweep_over_each_parameter(name, values):
    found = fq.sweep(queue(), "mean", {name: values}).values("mean")
    np.testing.assert_allclose(found, mean(**{name: np.array(values)}), rtol=1e-9)


def test_a_sweep_that_is_long_enough_for_closed_forms():
    rates, floors = np.linspace(0.1, 1.3, 10).round(2), np.arange(-5, 5)
    found = fq.sweep(queue(1), "mean", {"a": rates, "f": floors}).values("mean")
    np.testing.assert_allclose(found, mean(a=rates[:, None], f=floors), rtol=1e-8)


def test_a_closed_form_that_the_solver_contradicts_is_passed_over(monkeypatch):
    lambdify = closed_forms.lambdify
    monkeypatch.setattr(closed_forms, "lambdify", lambda form, *rest: lambdify(2 * form, *rest))
    model = fq.FluidQueue(generator=[["*", "a"], [0.5, "*"]], drift=[1, -1], parameters={"a": 2.5})
    rates = np.arange(1, 101)
    np.testing.assert_allclose(fq.sweep(model, "decay_rate", {"a": rates}).values("decay_rate"), rates - 0.5)


def test_a_long_sweep_has_no_value_where_a_switch_is_no_law():
    keys = {"generator": [["*", 3], [1, "*"]], "drift": [1, -2], "switch_at_empty": [[1, 0], ["p", "*"]]}
    chances = np.arange(1, 101) / 80
    found = fq.sweep(fq.FluidQueue(**keys, parameters={"p": 0.5}), "atom(0)", {"p": chances}).values("atom(0)")
    # A busy period lasts 3/5, and is followed by a rest of mean 1 unless the level bounces.
    np.testing.assert_allclose(found, np.where(chances <= 1, (1 - chances) / (1.6 - chances), np.nan), rtol=1e-8)


def test_a_measure_with_a_list_stays_in_its_cell():
    model = fq.FluidQueue(source=[SOURCE], server=SERVER, parameters={"n": 2})
    table = fq.sweep(model, ["throughput", measure := "cdf(inf, state=[* | 1, * | 1])"], {"n": [2, 3]})
    for rows in (list(csv.DictReader(io.StringIO(table.as_csv()))), json.loads(table.as_json())["results"]):
        assert [row["measure"] for row in rows] == ["throughput", measure] * 2
        assert [float(row["value"]) for row in rows] == pytest.approx([0.5, 1, 0.75, 1])


def test_the_most_sources_that_keep_a_bound():
    model = fq.FluidQueue(source=[SOURCE], server=SERVER, parameters={"n": 2})
    best = fq.optimize(model, over={"n": (1.5, 8)}, maximize="throughput", subject_to="throughput <= 1.1")
    assert best.parameters == {"n": 4} and float(best.value) == pytest.approx(1)


def test_a_search_over_phases_and_a_rate_together():
    best = fq.optimize(queue(), over={"a": (0.1, 0.9), "k": (1, 2)}, minimize="atom(f)", subject_to="mean <= 0")
    assert best.parameters == pytest.approx({"a": 4 / 7, "k": 2}, rel=1e-5)


def test_a_range_without_a_whole_value_is_refused():
    with pytest.raises(fq.InputError, match="whole values of k"):
        fq.optimize(queue(), over={"k": (1.2, 1.8)}, minimize="mean")
