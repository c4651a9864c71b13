"""What is printed of jumps, switches, composed environments and a floor."""

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import fluidq as fq
from derive.symbolic.equations.description import describe
from tests.derivations.printed import Page, displayed

TWO = [["*", 2], [1, "*"]]
UP = {"rate": [1, 2], "size": {"mean": 0.5, "phases": 2}, "to": 1}
DOWN = {"rate": 1, "size": {"initial": [0.25, 0.75], "generator": [[-1, 0], [0, -3]]}, "direction": "down"}
SWITCHES = {"switch_at_empty": [[0.25, 0.75], [0.5, 0.5]], "switch_at_full": [[0.5, 0.5], [1, 0]]}
REGIMES = [{"until": 0.5, "drift": [1, -1], "generator_at_threshold": [["*", 5], [1, "*"]]}, {"drift": [-1, -2]}]
MODELS = {
    "switches": ({"drift": [1, -2], **SWITCHES}, [0, 2]),
    "jumps": ({"drift": [1, -2], "jump": [UP, DOWN]}, [0, 2]),
    "jumps and switches": ({"drift": [1, -2], "jump": [UP, DOWN], **SWITCHES}, [0, 2]),
    "restless": ({"drift": [1, -2], "variance": [2, 0], "jump": [UP, {**DOWN, "to": 1}], **SWITCHES}, [0, 2]),
    "threshold and floor": ({"regime": REGIMES, "jump": [UP, DOWN], "floor": -1}, [-1, 0.5, 2]),
    "varying rate": ({"drift": [1, -2], "jump": [{**UP, "rate": "2 + x"}], "floor": -1}, [-1, 2]),
}


@pytest.mark.parametrize(("keys", "levels"), MODELS.values(), ids=MODELS)
def test_the_solved_law_meets_every_displayed_equation(keys, levels):
    residuals = dict(Page(fq.FluidQueue(generator=TWO, buffer=2, **keys), levels).residuals())
    assert len(residuals) >= 12
    assert {line: residual for line, residual in residuals.items() if not residual < 1e-8} == {}


def with_functions(expression, **functions):
    def is_given(part):
        return isinstance(part, AppliedUndef) and part.name in functions

    return expression.replace(is_given, lambda call: sp.S(functions[call.name](*call.args))).doit()


def test_the_workload_has_the_equation_of_takacs_and_its_closed_form_solves_it():
    jump = {"rate": "lambda", "size": {"mean": "1/mu"}}
    derivation = fq.derive(fq.FluidQueue(generator=[[0]], drift=[-1], jump=[jump], parameters={"lambda": 1, "mu": 2}))
    rate, mu, x = (derivation.symbols[name] for name in ("lambda", "mu", "x"))
    step = derivation.step("forward equations")
    assert "Takács' equation" in step.text
    # ∂F/∂t = ∂F/∂x - λ F + λ ∫ B(x - y) dF(y), tried on a law that is not stationary.
    y, size = sp.Symbol("y", positive=True), lambda amount: 1 - sp.exp(-mu * amount)
    printed = with_functions(displayed(step)[-1].right, H=lambda a: 1 - size(a), p_1=lambda a, _: a, c_1=lambda *_: 3)
    takacs = x - rate * (3 + x**2 / 2) + rate * (3 * size(x) + sp.integrate(size(x - y) * y, (y, 0, x)))
    assert sp.expand(printed - takacs) == 0
    values = {rate: 2, mu: 5}
    density, atom = (form.subs(values) for form in (derivation.pdf("x"), derivation.atom(0)))
    law = {"p_1": lambda level: density.subs(x, level), "c_1": lambda _: atom}
    sizes = {"h": lambda amount: 5 * sp.exp(-5 * amount), "H": lambda amount: sp.exp(-5 * amount)}
    for name in ("stationary equations", "boundary conditions", "normalisation", "level crossing"):
        (line,) = displayed(derivation.step(name))
        assert sp.expand(with_functions((line.left - line.right).subs(values), **law, **sizes)) == 0


def test_the_chance_of_ruin_solves_the_displayed_backward_equation():
    claims = {"rate": 1, "size": {"mean": 1}, "direction": "down"}
    model = fq.FluidQueue(generator=[[0]], drift=[2], jump=[claims], start={"level": 3})
    (line,) = displayed(fq.derive(model).step("backward equations of ruin"))
    (s,) = (symbol for symbol in line.right.free_symbols if symbol.name == "s")
    sizes = dict.fromkeys("hH", lambda amount: sp.exp(-amount))
    # Cramér and Lundberg; and Gerber and Shiu at s = 3/2, where Lundberg's equation has the root -3/4.
    for discount, chance in ((0, lambda u: sp.exp(-u / 2) / 2), (sp.Rational(3, 2), lambda u: sp.exp(-3 * u / 4) / 4)):
        assert sp.simplify(with_functions((line.left - line.right).subs(s, discount), psi_1=chance, **sizes)) == 0


def test_no_step_shows_a_phase_as_a_state_or_cites_a_paper_without_jumps():
    jump = {"rate": 1, "size": {"mean": 0.5}}
    derivation = fq.derive(fq.FluidQueue(generator=[[0]], drift=[-1], jump=[jump]))
    assert "p_1(x)" in derivation.step("closed form").text
    assert not any(word in str(derivation) for word in ("p_2", "c_2", "jump[1]", "Boxma"))
    assert derivation.conditions == ()


def test_a_restless_state_is_switched_and_not_absorbed():
    model = fq.FluidQueue(generator=TWO, drift=[-2, 0.5], variance=[1, 0], switch_at_empty=[[0.5, 0.5], [0, 1]])
    told = " ".join(str(fq.derive(model)).split())
    assert "switched whenever it touches" in told
    assert "absorb" not in told


def test_a_composed_model_is_told_by_its_parts():
    source = {"generator": TWO, "input": [2, 0], "states": ["on", "off"], "count": "N"}
    server = {"generator": [["*", 1], [4, "*"]], "capacity": [7, 1], "states": ["up", "down"]}
    derivation = fq.derive(fq.FluidQueue(source=[source], server=server, parameters={"N": 3}))
    step = derivation.step("model")
    shown = {str(line.left): line.right for line in displayed(step)}
    assert shown["Q_src_1"] == sp.Matrix([[-2, 2], [1, -1]])
    assert shown["C_srv"].text == "diag(7, 1)"
    assert r"\text{(3:on 0:off $|$ up)}" in step.latex
    assert "N = 3" in str(derivation)


def test_a_rate_that_needs_a_negative_level_is_printed_in_heights_and_says_so():
    model = fq.FluidQueue(generator=TWO, drift=["sqrt(-x)", -4], floor=-2, buffer=-1)
    told = " ".join(describe(model).text.split())
    assert "heights above the floor: X = x - 2" in told
    assert "sqrt(2 - x)" in told


def test_many_sources_with_jumps_and_symbols_are_told_in_matrix_form():
    jump = {"rate": 1, "size": {"mean": 0.125}, "state": 1, "to": 2}
    keys = {"generator": [["*", "a"], ["b", "*"]], "input": [1, 0], "capacity": 9, "sources": 14, "jump": [jump]}
    derivation = fq.derive(fq.FluidQueue(**keys, parameters={"a": 3, "b": 1}))
    (line,) = displayed(derivation.step("stationary equations"))
    assert "∫[0, x] (h(x - y)*p(y)) dy*Lambda - p(x)*D" in line.text
    assert derivation.summary() == []
