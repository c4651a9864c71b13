import csv
import io
import json
import subprocess
import sys
from decimal import Decimal

import pytest
import sympy as sp

import fluidq as fq

THROUGHPUT = "14.1924209510721812181363842900649759019662"


def test_the_main_job(run):
    status, derived, _ = run("derive", "two-thresholds")
    assert status == 0
    assert "linear system (16 × 16)" in derived
    status, solved, _ = run("solve", "two-thresholds", "throughput", "--digits", 40)
    assert solved.split()[:2] == ["throughput", THROUGHPUT[:39] + "97"]
    assert "certified" in solved


def test_json_has_one_row_for_each_measure_in_order(run):
    rows = json.loads(
        run("solve", "two-thresholds", "throughput", "mean()", "tail(10^2, mode=normal)", "--format", "json")[1]
    )["results"]
    assert [row["measure"] for row in rows] == ["throughput", "mean()", "tail(10^2, mode=normal)"]
    assert rows[1] == {
        "measure": "mean()",
        "value": "12.2039866826715",
        "error": "4e-14",
        "grade": "certified",
        "method": "spectral",
    }
    assert abs(Decimal(rows[0]["value"]) - Decimal(THROUGHPUT)) <= Decimal(rows[0]["error"])
    assert (rows[2]["value"], rows[2]["error"], rows[2]["grade"]) == ("0", "0", "exact")


def test_csv_and_latex(run):
    (row,) = csv.DictReader(io.StringIO(run("solve", "on-off", "tail(1, state=on)", "--float", "--format", "csv")[1]))
    assert (row["measure"], row["grade"]) == ("tail(1, state=on)", "estimated")
    assert float(row["value"]) == pytest.approx(1.4 / 4.4 * 2.718281828459045**-1.3)
    assert (
        r"Decay rate & $\eta$ & $1.30$" in run("solve", "on-off", "decay_rate", "--digits", 3, "--format", "latex")[1]
    )


def test_a_derived_expression_is_complete_and_set_fixes_a_parameter(run):
    document = json.loads(
        run("derive", "on-off", "decay_rate", "--set", "α=6", "--set", "beta = 2", "--format", "json")[1]
    )
    assert "forward equations" in [step["name"] for step in document["steps"]]
    assert sp.simplify(sp.sympify(document["results"][0]["expression"]) - sp.sympify("6/mu_1 + 2/mu_2")) == 0


@pytest.mark.parametrize("name", fq.examples())
def test_every_example_has_a_summary(run, name):
    status, output, _ = run("solve", name)
    # `ruin` has no stationary law, and gives the chance of ruin.
    assert (status, output[:4]) == {"feedback-general": (2, ""), "ruin": (0, "hit(")}.get(name, (0, "mean"))


def test_an_example_can_be_saved_and_solved(run, tmp_path):
    (tmp_path / "mine.toml").write_text(run("examples", "on-off")[1])
    assert run("solve", tmp_path / "mine.toml")[1] == run("solve", "on-off")[1]
    assert "two-thresholds" in run("examples")[1]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["solve", "two-threshold"], 2, "Did you mean `two-thresholds`?"),
        (["solve", "on-off", "meen"], 2, "Did you mean `mean`?"),
        (["solve", "on-off", "tail"], 2, "needs an argument"),
        (["solve", "on-off", "tail(1, state=3)"], 2, "no state `3`"),
        (["solve", "on-off", "tail(1, stat=1)"], 2, "Did you mean `state`?"),
        (["solve", "on-off", "moment(1.5)"], 2, "whole number"),
        (["solve", "on-off", "quantile(2)"], 2, "at most 1"),
        (["solve", "on-off", "throughput"], 2, "`input` and `capacity`"),
        (["solve", "on-off", "--set", "alpha"], 2, "NAME=VALUE"),
        (["solve", "on-off", "--set", "alpha=1/10"], 2, "on-off: the model is unstable"),
        (["solve", "on-off", "--digits", "0"], 2, "digits"),
        (["solve", "on-off", "--digits", "9", "--float"], 2, "either"),
        (["solve", "on-off", "--method", "spectrum"], 2, "Did you mean `spectral`?"),
        (["solve", "feedback-two-state", "--method", "spectral"], 3, "does not apply"),
        (["solve", "on-off-noisy", "excursion(1)"], 3, "Brownian"),
        (["derive", "finite-absorbing", "mean"], 3, "`solve`"),
    ],
)
def test_refusals(run, arguments, status, message):
    found, output, errors = run(*arguments)
    assert (found, output) == (status, "")
    assert message in errors


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("generator = [[-1, 1], [1, -1]]\ndrift = [1, -2]\nbufer = 3", "unknown key `bufer`. Did you mean `buffer`?"),
        ("generator = [[-1, 1], [1, -1]]\ndrift = [1/2, -2]", "needs quotes"),
        ('drift = ["\\mu", -2]', "single quotes"),
        ('kind = "hysterisis"', "Did you mean `hysteresis`?"),
        ("", "generator: it is missing"),
    ],
)
def test_a_bad_file_is_named(run, tmp_path, content, message):
    (tmp_path / "queue.toml").write_text(content)
    status, _, errors = run("solve", tmp_path / "queue.toml")
    assert status == 2
    assert errors.startswith(f"{tmp_path / 'queue.toml'}: ")
    assert message in errors


def test_help_does_not_import_sympy():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fluidq", "--help"], capture_output=True, text=True, check=True
    )
    assert "typer" in imports.stderr
    assert "sympy" not in imports.stderr
