import json
import re
import shutil
import subprocess

import pytest
import sympy as sp

import fluidq as fq
from derive.formulas.grammar import Scope, parse
from derive.render.breaking import pieces
from derive.render.printers import escaped
from fluidq.output.derivations import as_json
from fluidq.output.report import write_report
from helpers import derived

needs_tex = pytest.mark.skipif(
    not shutil.which("pdflatex"), reason="pdflatex is not installed, so reports are not compiled"
)


def compiled(path, *options):
    done = subprocess.run(
        ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", *options, path.name],
        cwd=path.parent,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@needs_tex
@pytest.mark.parametrize("name", fq.examples())
def test_every_report_compiles_and_fits_the_page(tmp_path, name):
    # Here, so that one derivation serves both.
    steps = json.loads(as_json(derived(name), derived(name).summary()))["steps"]
    assert steps and all(step["latex"] and step["text"] for step in steps)
    write_report(derived(name), path := tmp_path / "report.tex", (), None)
    assert re.findall(r"Overfull \\hbox .*", compiled(path, "-draftmode")) == []
    source = path.read_text("utf-8")
    labels = re.findall(r"\\label\{(.*?)\}", source)
    assert labels and len(set(labels)) == len(labels)
    assert set(labels) == set(re.findall(r"\\eqref\{(.*?)\}", source))
    assert len(re.findall(r"\\begin\{(?:equation|align|alignat|gather)\}", source)) == len(labels)
    assert "Not computed" not in source
    # Mathematics that is set as text would bring one of these along.
    assert re.findall(r"\\_|textasciicircum|U\+|\\mathrm\{[A-Z]X", source) == []


@needs_tex
def test_users_text_stays_text_and_long_values_fit(tmp_path, run):
    (model := tmp_path / "m.toml").write_text(
        "title = '50% \\stop & $x^{_é_日}'\nstates = ['a_1}', '\\undefined#']\n"
        "generator = [[-3, 3], [1, -1]]\ndrift = [1, -2]",
        "utf-8",
    )
    assert run("report", model, "tail(1)", "--digits", 200, "--output", path := tmp_path / "my report.tex")[0] == 0
    assert "Overfull" not in compiled(path) and path.with_suffix(".pdf").exists()


@needs_tex
def test_each_step_compiles_inside_a_formula(tmp_path):
    """With a single state, a sticky threshold, and parameters that take the letters that we would choose."""
    layers = [{"until": 1, "variance": [0, 1]}, {"variance": [1, 0], "drift": [-1, -2]}]
    models = [
        fq.FluidQueue(generator=[[0]], drift=[-1], variance=[2]),
        fq.FluidQueue(generator=[[-1, 1], [1, -1]], drift=[1, -1], regime=layers, states=["[a", "50%"]),
        fq.FluidQueue(generator=[["*", "Q"], [1, "*"]], drift=["R", -2], parameters={"Q": 3, "R": 1}),
        "pause-frames",
    ]
    formulas = "\n".join(rf"\[ {step.latex} \]" for model in models for step in fq.derive(model).steps)
    preamble = r"\documentclass{article} \usepackage{amsmath, amssymb} \pdfdraftmode=1"
    (path := tmp_path / "steps.tex").write_text(rf"{preamble} \begin{{document}} {formulas} \end{{document}}", "utf-8")
    assert "Missing character" not in compiled(path)


def test_a_broken_formula_is_the_same_formula():
    a, b = sp.symbols("a b", positive=True)
    long = sum((-1) ** k * (k + 2) * a**k / (b + k) for k in range(14))
    for expression in (
        -long * (long + 1) / (a - long),
        a - sp.exp(-long) * b,
        -sp.sqrt(long**2 + 1),
        b - 3 * a * long / 7,
    ):
        parts = pieces(expression)
        read = parse(" ".join(parts).replace("{}", ""), Scope({"a": a, "b": b}))
        assert len(parts) > 5 and abs((read / expression).subs({a: 0.7, b: 1.3}) - 1) < 1e-12


@needs_tex
def test_names_keep_their_letters(tmp_path):
    model = fq.FluidQueue(
        title="Erdo\N{COMBINING DOUBLE ACUTE ACCENT}s–Rényi, Dvořák, Nguyễn",
        states=["Erdős", "Łukasiewicz"],
        generator=[[-3, 3], [1, -1]],
        drift=[1, -2],
    )
    fq.report(model, path := tmp_path / "report.tex", "tail(1, state=Erdős)")
    source = path.read_text("utf-8")
    assert r"\title{Erdős\textendash{}Rényi, Dvořák" in source and "Łukasiewicz" in source and "U+" not in source
    assert "Missing character" not in compiled(path) + path.with_suffix(".log").read_text("latin-1")


@needs_tex
def test_pdflatex_can_set_whatever_is_escaped(tmp_path):
    letters = " ".join(escaped(chr(code)) for code in (*range(0xA0, 0x250), *range(0x1E00, 0x2100)))
    body = rf"\section{{{escaped('ễệę')}}} {letters}"
    path = tmp_path / "letters.tex"
    path.write_text(rf"\documentclass{{article}} \pdfdraftmode=1 \begin{{document}} {body} \end{{document}}", "utf-8")
    assert "Missing character" not in compiled(path) + path.with_suffix(".log").read_text("latin-1")
