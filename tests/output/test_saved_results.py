import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
import oracle
from derive.models.export import as_table
from fluidq.output.files import write_atomically
from helpers import close


@pytest.mark.parametrize("form", ["json", "csv"])
@pytest.mark.parametrize("precision", [["--digits", 40], ["--float"]])
def test_a_file_is_recomputed_from_itself(run, tmp_path, form, precision):
    first = run(
        "solve", "on-off-noisy", "mean", "tail(2, state=on)", "--set", "alpha=10/3", *precision, "--format", form
    )[1]
    (saved := tmp_path / f"saved.{form}").write_text(first)
    assert run("solve", saved, "--format", form)[:2] == (0, first)
    assert fq.__version__ in first and "10/3" in first


@pytest.mark.parametrize("form", ["json", "csv"])
def test_the_first_format_still_opens(run, form):
    status, output, _ = run("solve", Path(__file__).with_name(f"format-1.{form}"))
    assert status == 0 and "14.192420951072181218" in output


def test_a_later_or_damaged_file_is_refused(run, tmp_path):
    for content, message in (
        ({"results": [], "format": 99}, "later version"),
        ({"results": 3, "format": 1}, "damaged"),
    ):
        (saved := tmp_path / "saved.json").write_text(json.dumps(content))
        status, _, errors = run("solve", saved)
        assert status == 2 and message in errors


@pytest.mark.parametrize("name", fq.examples())
def test_every_example_reads_back(tmp_path, name):
    model = fq.load(name)
    (path := tmp_path / "model.json").write_text(json.dumps(as_table(model)))
    assert fq.load(path)._repr_latex_() == model._repr_latex_()


def exported(*arguments, **options):
    source, names = fq.export(*arguments, **options), {}
    assert "import fluidq" not in source
    exec(source, names)
    return names


def test_exported_functions_stand_alone():
    values = {"alpha": "3", "beta": "1.4", "mu_1": "1.5", "mu_2": "-2", "sigma_1": "1"}
    truth = oracle.fluid([[-3, 3], [1.4, -1.4]], [1.5, -2], [1, 0])
    assert close(exported("on-off-noisy-on", "mean", backend="mpmath")["mean"](**values), truth.mean(), 50)
    cdf = exported("on-off-noisy-on", "cdf(x)")["cdf"](np.array([0.5, 2]), **values)
    np.testing.assert_allclose(cdf, [float(truth.cdf(level)) for level in (0.5, 2)], rtol=1e-12)


def test_names_that_python_keeps_are_changed():
    model = fq.FluidQueue(
        generator=[["*", "lambda"], ["numpy", "*"]], drift=[1, -1], parameters={"lambda": 3, "numpy": 1}
    )
    assert exported(model, "decay_rate")["decay_rate"](lambda_=5, numpy_=2) == 3


def test_an_integral_is_exported_for_mpmath():
    with mp.workdps(15):
        assert close(
            exported("feedback-two-state", "atom(0)", backend="mpmath")["atom_0"](),
            fq.solve("feedback-two-state").atom(0),
            9,
        )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "kept.txt").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(fq.InputError, match="No space left"):
        write_atomically(path, "new")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
