"""A derivation as a reader sees it. The expected LaTeX is written by hand."""

import json
import pickle
import re

import pytest
import sympy as sp

import fluidq as fq
from derive.formulas.grammar import Scope, parse
from derive.measures.vocabulary import NAMES, Request, read_request
from derive.render.displays import Display
from derive.render.printers import latex, text
from derive.render.prose import Reference, say
from derive.render.statements import Statement, assumption
from derive.render.steps import Step, Where, as_document, defined_once
from derive.symbolic.measure_names import measure_symbol
from derive.symbolic.presentation import with_summary
from fluidq import x
from helpers import derived

KEYS = {
    "states": ["on", "off"],
    "generator": [["*", "alpha"], ["beta", "*"]],
    "input": ["r", 0],
    "capacity": "c",
    "parameters": {"alpha": 3, "beta": 1, "r": 3, "c": 2},
}
NOTATION = {"level": "V", "state": r"\xi", "states": "E"}
LINK = fq.FluidQueue(**KEYS, notation=NOTATION)
alpha, beta, c, r, sigma = sp.symbols("alpha beta c r sigma_1", positive=True)
p = sp.Function("p_1")


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (r - c, "r - c"),
        (beta * r - alpha * c - beta * c, r"\beta r - \alpha c - \beta c"),
        (12 * x**2 - 47 * x + 10, "12 x^2 - 47 x + 10"),
        (sigma**2 * p(x).diff(x, 2) / 2, r"\tfrac{1}{2} \sigma_1^2 p_1''(x)"),
        (p(x) * sp.Function("r_1", positive=True)(x), "r_1(x) p_1(x)"),
        (beta * sp.exp(-alpha * x / c) / (alpha + beta), r"\frac{\beta}{\alpha + \beta} e^{-\alpha x/c}"),
        (1 / (r - c) ** 2, r"\frac{1}{(r - c)^2}"),
    ],
)
def test_terms_and_factors_stand_as_an_author_writes_them(expression, expected):
    assert latex(expression) == expected


@pytest.mark.parametrize(
    "expression",
    [
        -3 * alpha * (c - r) / (7 * beta * (1 + 1 / c)),
        2 * 3**alpha * (alpha / c - beta / r) / r ** sp.Rational(3, 2),
        sp.exp(-alpha / (2 * c)) ** r - (-c) ** 3 / sp.sqrt(2 * r),
        sp.Abs(r - c) * sp.log(1 + c) ** 2 / alpha,
        (alpha / c) ** (r / (c + 1)) * sp.exp(alpha - r / 2) / 5,
    ],
)
def test_a_printed_formula_reads_back_as_itself(expression):
    scope, point = Scope({s.name: s for s in (alpha, beta, c, r)}), {alpha: 0.7, beta: 1.3, c: 2.1, r: 0.4}
    for printed in (text(expression), latex(expression)):
        assert parse(printed, scope).subs(point) == pytest.approx(expression.subs(point))


def test_an_assumption_has_no_minus_signs():
    drift = -(alpha * c + beta * c - beta * r) / (alpha + beta)
    assert assumption(sp.Lt(drift, 0, evaluate=False)).inline.latex == r"\beta r < c (\alpha + \beta)"
    assert assumption(sp.Gt(r - c, 0, evaluate=False)).text == "r > c"


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("mean", r"\mathbb{E}[V]"),
        ("moment(2, t=3)", r"\mathbb{E}[V(3)^2]"),
        ("variance(during=up)", r"\operatorname{Var}(V\mid\text{filling})"),
        ("tail(x, state=1)", r"\mathbb{P}(V>x,\xi=\text{on})"),
        ("cdf(0.5, state=off, t=t)", r"\mathbb{P}(V(t)\leq0.5,\xi(t)=\text{off})"),
        ("atom(0)", r"\mathbb{P}(V=0)"),
        ("transform(s, state=on)", r"\mathbb{E}[e^{-sV};\xi=\text{on}]"),
        ("hit(2, before=0)", r"\mathbb{P}(\tau_2<\tau_0)"),
        ("hit(c, discount=s)", r"\mathbb{E}[e^{-s\tau_c};\tau_c<\infty]"),
        ("delay_cdf(1/2)", r"\mathbb{P}(W\leq1/2)"),
    ],
)
def test_measures_in_the_models_notation(measure, expected):
    assert re.sub(r" |\\,", "", measure_symbol(LINK, read_request(measure)).latex) == expected


def test_every_measure_has_a_symbol_of_its_own():
    needs_argument = [name for name in NAMES if getattr(fq.Solution, name).__code__.co_argcount > 1]
    symbols = [measure_symbol(LINK, Request(name, 2 if name in needs_argument else None)).latex for name in NAMES]
    assert len(set(symbols)) == len(NAMES) and not any(r"\text" in symbol for symbol in symbols)


def test_a_default_letter_gives_way_to_a_parameter():
    model = fq.FluidQueue(generator=[["*", "X"], [1, "*"]], drift=[1, -1], parameters={"X": 3})
    assert fq.derive(model).closed_form("mean").step.latex.count(r"\mathbb{E}[W] &=") == 1


@pytest.mark.parametrize(
    ("notation", "message"),
    [
        ({"levle": "X"}, "notation: unknown key `levle`. Did you mean `level`?"),
        ({"level": "c"}, "notation: level: `c` is already a parameter"),
        ({"level": "x"}, "already a variable"),
        ({"level": "Z", "state": "Z"}, "notation: state: `Z` is already the letter for `level`"),
        ({"state": "J$"}, "cannot be a name"),
        ({"level": 3}, "cannot be a name"),
        ("X", "notation: expected a table"),
    ],
)
def test_bad_notation(notation, message):
    with pytest.raises(fq.InputError, match=re.escape(message)):
        fq.FluidQueue(**KEYS, notation=notation)


def test_notation_is_kept_in_copies_and_saved_results(run, tmp_path):
    (model := tmp_path / "link.json").write_text(json.dumps({**KEYS, "notation": NOTATION}))
    (saved := tmp_path / "saved.json").write_text(run("solve", model, "mean", "--format", "json")[1])
    for copy in (fq.load(saved), LINK.set(c=2.5), pickle.loads(pickle.dumps(LINK))):
        assert copy.notation == {"level": "V", "state": "xi", "states": "E"}
    assert fq.FluidQueue(**KEYS).notation == {}
    assert r"$\mathbb{E}[V]$ & $0.150$" in run("solve", saved, "mean", "--digits", 3, "--format", "latex")[1]


def test_the_matrix_form_comes_before_the_rows():
    passage = fq.derive(LINK).step("forward equations").as_passage()
    matrix = passage.index(r"\partial_t \mathbf{p}(x, t) + \partial_x \mathbf{p}(x, t) R = \mathbf{p}(x, t) Q")
    row = r"\partial_t p_1(x, t) + (r - c) \partial_x p_1(x, t) &= \beta p_2(x, t) - \alpha p_1(x, t)"
    assert matrix < passage.index(row)
    assert r"\mathbb{P}(V(t) \in dx,\, \xi(t) = i)" in passage


def test_only_the_classes_of_state_that_occur_are_named():
    assert fq.derive(LINK).step("state classes").text == "The content rises in state “on” and falls in state “off”."


def test_an_abbreviation_is_defined_once_and_numbered_only_if_it_is_referred_to():
    a, b, eta = sp.symbols("a b eta")
    rate, other = Statement(eta, alpha / c), Statement(b, beta + c)
    first = Step("first", body=[Display([Statement(a, eta**2)], "first"), Where([rate])])
    second = Step("second", body=[Display([Statement(x, eta * b)], "second"), Where([rate, other])])
    third = Step("third", body=[say("See #.", Reference("the formula", "second"))])
    document = "\n".join(as_document([first, second, third]))
    assert document.count(r"\eta = \frac{\alpha}{c}") == 1
    assert re.findall(r"\\label\{eq:(.*?)\}", document) == ["where-1", "second"]
    assert r"with $\eta$ as in~\eqref{eq:where-1}." in document
    assert as_document([third]) == ["\\paragraph{Third.}\nSee the formula."]


@pytest.mark.parametrize("name", ["on-off-finite", "on-off-noisy", "two-thresholds-symbolic"])
def test_the_printed_formulas_with_the_printed_definitions_give_the_numbers(name):
    derivation, solution = derived(name), fq.solve(name, 15)
    steps = {step.name: step for step in defined_once(with_summary(derivation, ["tail(1)"]))}
    wheres = (block for step in steps.values() for block in step.body if isinstance(block, Where) and block.scope)
    lines = [line for where in wheres for line in where.definitions]
    assert len({line.left for line in lines}) == len(lines)

    def value(formula, level=0):
        known = {**derivation.model.names.values, x: level}
        for line in lines:
            known[line.left] = sp.N(line.right.xreplace(known), 50)
        return float(formula.xreplace(known))

    measures = steps["measures"].body[1].statements
    assert {"mean", "atom(0)", "tail(1)"} <= {measure.left.text for measure in measures}
    for measure in measures:
        assert value(measure.right) == pytest.approx(float(solution.evaluate(measure.left.text)), rel=1e-12)
    densities = [line for line in steps["closed form"].body[1].statements if line.left.has(x)]
    for level in (1, 12, 17) if "thresholds" in name else (1,):
        at = {**derivation.model.names.values, x: level}
        here = [line.right for line in densities if line.remark == "" or line.remark.xreplace(at).doit()]
        assert value(sp.Add(*here), level) == pytest.approx(float(solution.pdf(level)), rel=1e-12)
    # The names of each letter are counted from 1, in the order in which they are defined.
    numbered = [found.groups() for line in lines if (found := re.fullmatch(r"(a|b|E|K|phi)_(\d+)", str(line.left)))]
    for letter in dict(numbered):
        numbers = [int(number) for own, number in numbered if own == letter]
        assert numbers == list(range(1, len(numbers) + 1))


def test_brackets_are_positive_in_each_range_of_levels():
    derivation = derived("two-thresholds-symbolic")
    law, matrix = (derivation.step(name).latex for name in ("closed form", "first-order matrix"))
    assert r"(1 - e^{-\eta_1 (x - B_2)})" in law and r"e^{-\eta_1 (x - B_1)}" in law and "&= -" not in law
    assert "r_1 - c" in matrix and "c - r" not in matrix
    assert "(-" not in derived("on-off-noisy").step("pencil").statements[1].latex


def test_one_measure_is_only_its_formula_and_where_list(run):
    pasted = run("derive", "on-off", "tail(1)", "--format", "latex")[1]
    assert pasted.startswith("\\[\n\\mathbb{P}(X > 1) = ")
    assert re.findall(r"(?m)^[a-z]+$", pasted) == ["where"]
    assert not re.search(r"\\(paragraph|label|text)", pasted)


@pytest.mark.parametrize(
    ("name", "released"),
    [
        (
            "pause-frames",
            "model, state classes, generator, forward equations, stationary equations, boundary conditions, "
            "threshold conditions, normalisation, level crossing, pencil, first-order matrix, eigenvalue counts, "
            "balance equations, spectral ansatz, linear system (24 × 24), rank, closed form",
        ),
        (
            "video",
            "model, superposition, moment equations, moments, joint density, integral equation, "
            "survivor function and moments",
        ),
    ],
)
def test_the_released_steps_keep_their_names(name, released):
    steps = derived(name).steps
    assert [step.name for step in steps] == released.split(", ")
    assert all(step.text and step.latex for step in steps)


def test_the_terminal_leads_with_the_result(run):
    lines = run("derive", "on-off")[1].splitlines()
    assert lines[0] == "measures" and lines[2].startswith("  mean = ")
    assert lines.index("closed form") < lines.index("model")


def test_chosen_steps(run):
    status, output, _ = run("derive", "two-thresholds", "--step", "model", "--step", "linear")
    rows = [line for line in output.splitlines() if line.count("|") == 6]
    assert status == 0 and len(rows) == 2 + 16
    assert len(output.splitlines()) < 50 and max(map(len, output.splitlines())) <= 120
    assert "Did you mean `pencil`?" in run("derive", "on-off", "--step", "pensil")[2]
    assert run("derive", "on-off", "mean", "--step", "model")[0] == 2


def test_axes_and_legends():
    tail, path = fq.plot(LINK, "tail(x, state=on)", "path", until=1).axes
    assert tail.get_ylabel() == r"$\mathrm{\mathbb{P}}(V > x,\, \xi = \text{on})$"
    assert path.get_ylabel().startswith("$V(t)$")
    (swept,) = fq.plot(LINK, "decay_rate", vary={"alpha": [3, 4], "β": [1]}).axes
    assert (swept.get_xlabel(), swept.get_ylabel()) == (r"$\alpha$", r"decay rate $\eta$")
    assert swept.get_legend().get_texts()[0].get_text() == r"$\beta$ = 1"


def test_an_axis_names_the_argument_of_its_measure():
    figure = fq.plot(LINK, "transform", "transform(x)", "quantile(p)", "delay_cdf")
    assert [axes.get_xlabel() for axes in figure.axes] == [
        "argument $s$",
        "argument $x$",
        "probability $p$",
        "delay $x$",
    ]


def test_a_label_that_matplotlib_cannot_set_is_drawn_as_text(tmp_path):
    model = fq.FluidQueue(generator=[[-3, 3], [1, -1]], drift=[1, -2], states=["a$\\b", "Erdős"])
    figure = fq.plot(model, "cdf(x, state=1)", "cdf(x, state=Erdős)", output=tmp_path / "figure.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["cdf(x, state=1)", "cdf(x, state=Erdős)"]
