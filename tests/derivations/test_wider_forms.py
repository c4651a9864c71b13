"""Closed forms with jumps, switches, a starting law and a floor, against textbook formulas and against `solve`."""

import mpmath as mp
import pytest
import sympy as sp

import fluidq as fq
from derive.errors import NoClosedFormError
from tests.helpers import at_values, close

TWO = [["*", "alpha"], ["beta", "*"]]
ERLANG = {"mean": "m", "phases": 3}
MIXED = {"initial": ["p", "*"], "generator": [["-a", 0], [0, "-b"]]}
s = sp.Symbol("s", positive=True)


def one_state(drift, size, values, direction="up", **keys):
    jump = {"rate": "lambda", "size": size, "direction": direction}
    return fq.FluidQueue(generator=[[0]], drift=[drift], jump=[jump], parameters=values, **keys)


def symbols(derivation, names):
    return [derivation.symbols[name] for name in names.split()]


def is_solved(model, derivation, *measures):
    solution = fq.solve(model, digits=15)
    for measure in measures:
        assert solution.evaluate(measure).grade in ("certified", "exact")
        close(at_values(model, derivation.closed_form(measure).expression), solution.evaluate(measure).value, 13)
    return True


def test_the_workload_has_the_formulas_of_pollaczek_and_khinchine():
    model = one_state(-1, ERLANG, {"lambda": 0.5, "m": 1})
    derivation = fq.derive(model)
    rate, m = symbols(derivation, "lambda m")
    second, third, idle = 4 * m**2 / 3, 20 * m**3 / 9, 1 - rate * m
    assert sp.cancel(derivation.mean() - rate * second / (2 * idle)) == 0
    assert sp.cancel(derivation.variance() - derivation.mean() ** 2 - rate * third / (3 * idle)) == 0
    assert sp.cancel(derivation.transform(s) - idle * s / (s - rate + rate * (1 + m * s / 3) ** -3)) == 0
    assert sp.cancel(derivation.mean_busy_period() - m / idle) == 0
    assert [form.measure for form in derivation.summary()] == ["mean", "atom(0)"]
    with pytest.raises(NoClosedFormError, match="eigenvalues"):
        derivation.tail(1)


def test_the_mean_for_a_mixture_is_written_with_the_load_and_the_second_moment():
    model = one_state(-1, MIXED, {"lambda": 0.5, "a": 1, "b": 3, "p": 0.25})
    derivation = fq.derive(model)
    rate, a, b, p = symbols(derivation, "lambda a b p")
    form, (rho, beta) = derivation.closed_form("mean"), sp.symbols("rho beta_2")
    assert sp.cancel(form.named - rate * beta / (2 * (1 - rho))) == 0
    assert sp.cancel(dict(form.where)[rho] - rate * (p / a + (1 - p) / b)) == 0
    assert sp.cancel(dict(form.where)[beta] - 2 * p / a**2 - 2 * (1 - p) / b**2) == 0
    assert is_solved(model, derivation, "moment(3)")


@pytest.mark.parametrize(
    ("keys", "measures"),
    [
        ({"drift": [1, -4], "generator_at_empty": [["*", 1], [5, "*"]]}, ["mean(given=[1])", "mean_busy_period"]),
        ({"drift": [0, -4]}, ["atom(0, state=1)", "tail(0)"]),
        ({"drift": [1, -4], "variance": [0, 2]}, ["mean(state=2)"]),
        ({"input": [3, 0], "capacity": 3}, ["throughput", "mean_delay", "delay_moment(2)"]),
        # Two states drain, so this one needs its eigenvalues.
        ({"drift": [-1, -1], "jump": [{"rate": [2, 0], "size": {"mean": 0.5}}]}, ["atom(0)"]),
    ],
)
def test_moments_with_two_states_agree_with_solve(keys, measures):
    jumps = [{"rate": [1, 2], "size": {"mean": 0.25, "phases": 4}, "to": 1}, {"rate": 1, "size": {"mean": 0.125}}]
    model = fq.FluidQueue(generator=[["*", 3], [1, "*"]], **{"jump": jumps, **keys})
    assert is_solved(model, fq.derive(model), "variance", "transform(2, state=1)", *measures)


def test_shot_noise_has_a_gamma_law_and_the_moments_of_campbell():
    derivation = fq.derive(one_state("-k*x", {"mean": "m"}, {"lambda": 3, "m": 0.5, "k": 2}))
    rate, m, k, x = symbols(derivation, "lambda m k x")
    shape = rate / k
    assert sp.simplify(derivation.pdf("x") / (x ** (shape - 1) * sp.exp(-x / m) / (m**shape * sp.gamma(shape)))) == 1
    assert sp.simplify(derivation.transform(s) * (1 + m * s) ** shape) == 1
    erlang = fq.derive(one_state("-k*x", ERLANG, {"lambda": 3, "m": 0.5, "k": 2}))
    assert (erlang.mean(), erlang.variance()) == (rate * m / k, rate * (4 * m**2 / 3) / (2 * k))
    exponent = mp.quad(lambda u: (1 - (1 + u / 6) ** -3) / u, [0, 2])
    assert close(at_values(erlang.model, erlang.transform(2)), mp.exp(-1.5 * exponent), 13)


def test_a_finite_dam_has_the_truncated_law_of_the_infinite_one():
    model = one_state(-1, {"mean": "1/mu"}, {"lambda": 1, "mu": 2, "B": 3}, buffer="B", start={"level": 0})
    derivation = fq.derive(model)
    rate, mu, top = symbols(derivation, "lambda mu B")
    beyond = rate / mu * sp.exp(-(mu - rate) * top)
    empty = (1 - rate / mu) / (1 - beyond)
    assert sp.simplify(derivation.atom(0) - empty) == 0
    # What arrives and is not served is lost.
    assert sp.simplify(derivation.loss_rate() - (rate / mu - (1 - empty))) == 0
    assert is_solved(model, derivation, "cdf(1)", "mean_hit_time(B)", "hit(B, discount=1)")
    balanced = model.set(**{"lambda": 2})
    assert is_solved(balanced, fq.derive(balanced.set(mu=2)), "mean_hit_time(B)")


def test_an_insurer_has_the_formula_of_cramer_and_lundberg():
    model = one_state("c", {"mean": "m"}, {"lambda": 1, "m": 1, "c": 2, "u": 3}, "down", start={"level": "u"})
    derivation = fq.derive(model)
    rate, m, c, u = symbols(derivation, "lambda m c u")
    (certain, unloaded), (chance, _) = derivation.hit(0).args
    assert certain == 1
    assert [bool(unloaded.subs({rate: 2, m: 3, c: premium})) for premium in (5, 6, 7)] == [True, True, False]
    assert sp.simplify(chance - rate * m / c * sp.exp(-(1 / m - rate / c) * u)) == 0
    # Wald's identity, with a deficit of mean m.
    assert derivation.mean_hit_time(0).subs({rate: 2, m: 3, c: 1}) == (u + 3) / 5
    assert derivation.mean_hit_time(0).subs({rate: 2, m: 3, c: 6}) == sp.oo
    assert is_solved(model, derivation, "hit(0, discount=0.5)")
    assert "rho*exp(-eta" in derivation.step("ruin probability").text


def test_ruin_with_diffusion_or_in_a_given_state_agrees_with_solve():
    values = {"lambda": 1, "m": 1, "c": 2, "u": 3, "v": 1}
    model = one_state("c", {"mean": "m"}, values, "down", start={"level": "u"}, variance=["v"])
    assert is_solved(model, fq.derive(model), "hit(0)", "hit(0, discount=0.5)")
    claims = {"rate": 1, "size": {"mean": 1}, "direction": "down", "state": 1}
    keys = {"generator": [["*", 1], [2, "*"]], "drift": [2, -1], "start": {"law": [0.25, 0.75], "level": 1}}
    model = fq.FluidQueue(**keys, jump=[claims])
    assert is_solved(model, fq.derive(model), "hit(0, state=[1])")


def test_a_passage_from_a_law_is_the_mixture():
    values = {"alpha": 3, "beta": 1, "q": 0.25, "y": 1}
    start, switch = {"law": ["q", "*"], "level": "y"}, [[1, 0], [0.5, 0.5]]
    model = fq.FluidQueue(generator=TWO, drift=[1, -1], switch_at_empty=switch, start=start, parameters=values)
    derivation = fq.derive(model)
    alpha, beta, q, y = symbols(derivation, "alpha beta q y")
    # The level plus 2/(alpha + beta) in the filling state falls at the mean rate.
    mean, *_ = derivation.mean_hit_time(0).args[0]
    assert sp.cancel(mean - (y + 2 * q / (alpha + beta)) * (alpha + beta) / (alpha - beta)) == 0
    fixed = model.set(**values)
    assert is_solved(fixed, fq.derive(fixed), "hit(2, discount=1)", "mean_hit_time(1)", "hit(1)", "mean(given=[2])")


def test_sets_of_states_and_the_delay_have_symbols():
    keys = {"generator": [["*", 2, 1], [1, "*", 1], [0, 1, "*"]], "input": [3, 0, 0], "capacity": 1}
    derivation = fq.derive(fq.FluidQueue(**keys, states=["a", "b", "c"]))
    written = {
        "tail(1, state=[a, c])": r"\mathbb{P}(X > 1,\, J \in \{\text{a}, \text{c}\})",
        "mean(given=[b, c])": r"\mathbb{E}[X \mid J \in \{\text{b}, \text{c}\}]",
        "delay_moment(2)": r"\mathbb{E}[W^2]",
        "delay_quantile(0.9)": r"F_W^{-1}(0.9)",
    }
    assert {measure: derivation.closed_form(measure).symbol.latex for measure in written} == written
    assert is_solved(derivation.model, derivation, *written)


def test_the_trap_has_a_beta_law_at_negative_levels_too():
    keys = {"generator": [["*", "a"], ["a", "*"]], "drift": ["1 - x", "-1 - x"], "floor": -2}
    derivation = fq.derive(fq.FluidQueue(**keys, parameters={"a": 1.5}))
    a, x = symbols(derivation, "a x")
    assert derivation.mean() == 0
    assert sp.cancel(derivation.variance() - 1 / (2 * a + 1)) == 0
    density = derivation.pdf("x")
    for level in (sp.Rational(-1, 2), 0, sp.Rational(1, 3)):
        assert sp.expand_func(density.subs({a: 2, x: level})) == 3 * (1 - level**2) / sp.S(4)
    assert fq.lambdify(density)(-1.5, 2) == 0


def test_every_level_counts_from_zero_and_not_from_the_floor():
    values = {"lambda": 1, "m": 0.5, "f": 2}
    model = one_state(-1, {"mean": "m"}, values, floor="-f", start={"level": "1 - f"})
    derivation = fq.derive(model)
    measures = ("mean", "moment(2)", "atom(-f)", "tail(-1)", "quantile(0.9)", "transform(1)", "mean_hit_time(-f)")
    assert is_solved(model, derivation, *measures)
    assert [form.measure for form in derivation.summary()] == ["mean", "atom(-f)", "decay_rate"]
    exported = {}
    exec(fq.export(model, "tail(x)"), exported)
    assert exported["tail"]([-3, -2, -1], 2, 1, 0.5) == pytest.approx([1, 0.5, 0.5 / float(mp.e)], rel=1e-14)


def test_an_insurer_that_grows_has_its_ruin_in_a_report_and_assumes_no_stability(tmp_path):
    model = one_state(2, {"mean": 1}, {"lambda": 1}, "down", start={"level": 3})
    fq.report(model, tmp_path / "ruin.tex")
    assert mp.nstr(mp.exp(-1.5) / 2, 15) in (tmp_path / "ruin.tex").read_text()
    assert "Assumes" not in fq.export(model, "hit(0)")
