"""Saved results of models with jumps, switches, floors and parts open again as the same model."""

import json

import numpy as np
import pytest

import fluidq as fq
from derive.models.export import as_table

TABLES = {
    "q.csv": "-3,3\n1,-1\n",
    "p.csv": "1,0\n0.25,0.75\n",
    "t.csv": "-4,1\n0,-5\n",
    "half.csv": "0.5,0.5\n",
    "rates.csv": "2,0.5\n",
}
MODELS = {
    "jumps": """
        generator = "q.csv"
        states = ["a", "b"]
        drift = [1, -2]
        floor = "-1/3"
        switch_at_empty = "p.csv"
        parameters = { k = 2 }
        start = { law = "half.csv", level = 0.1 }
        [[jump]]
        rate = [2, 0.5]
        size = { initial = "half.csv", generator = "t.csv" }
        to = "b"
        [[jump]]
        rate = 0.1
        size = { mean = 0.3, phases = "k" }
        direction = "down"
        state = ["a"]
    """,
    "threshold": """
        generator = "q.csv"
        states = ["a", "b"]
        buffer = 2
        switch_at_full = "p.csv"
        start = { law = { a = 0.1, b = "*" }, level = 1 }
        regime = [{ until = 1, drift = [1, -1], generator_at_threshold = "q.csv" }, { drift = [-1, 1] }]
    """,
    "parts": """
        parameters = { n = 2 }
        start = { law = "stationary" }
        source = [{ generator = "q.csv", input = "rates.csv", count = "n" }, { generator = "q.csv", input = [1, 0] }]
        server = { generator = "q.csv", capacity = [1, 4], states = ["a", "b"] }
    """,
}


@pytest.mark.parametrize("form", ["json", "csv"])
@pytest.mark.parametrize("kind", MODELS)
def test_a_file_is_recomputed_without_the_tables_that_it_came_from(run, tmp_path, kind, form):
    for name, text in {**TABLES, "model.toml": MODELS[kind]}.items():
        (tmp_path / name).write_text(text)
    given = "[* | * | a, * | * | b]" if kind == "parts" else "[a, b]"
    measures = [f"mean(given={given})", "hit(0.5, before=1.5)"]
    status, first, errors = run("solve", tmp_path / "model.toml", *measures, "--format", form)
    assert status == 0, errors
    (tmp_path / "elsewhere").mkdir()
    (saved := tmp_path / "elsewhere" / f"saved.{form}").write_text(first)
    assert run("solve", saved, "--format", form)[:2] == (0, first)


def test_a_model_made_of_python_objects(tmp_path):
    size = {"initial": np.array([0.1, 0.9]), "generator": np.array([[-1 / 3, 0.1], [0, -5]])}
    jump = {"rate": 1 + fq.x**2, "size": size, "state": {"it's", "a, b"}, "to": np.int64(3)}
    keys = {"generator": [["*", 1, 2], [1, "*", 1], [3, 1, "*"]], "states": ["it's", "a, b", "c"], "drift": [1, -1, -2]}
    model = fq.FluidQueue(**keys, floor=-0.5, buffer=1, jump=[jump], start={"law": {"c": 0.3, 1: 0.7}, "level": 0})
    (path := tmp_path / "model.json").write_text(json.dumps(as_table(model)))
    again = fq.load(path)
    assert (again.floor, again.start, again.jumps[0].rates) == (model.floor, model.start, model.jumps[0].rates)
    assert vars(again.jumps[0].size) == vars(model.jumps[0].size)
