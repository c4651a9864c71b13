"""Jumps against the textbook laws of queues, dams, shot noise and ruin."""

import mpmath as mp
import pytest

import fluidq as fq
from helpers import agrees, close

METHODS = ["spectral", "riccati"]
COXIAN = {"initial": ["1/4", "*"], "generator": [[-3, 1], [0, -2]]}


def coxian_transform(s):
    second = 2 / (2 + s)
    return (2 + second) / (3 + s) / 4 + 3 * second / 4


def one_state(jump, **keys):
    rates = {} if keys.keys() & {"drift", "regime"} else {"input": [0], "capacity": 1}
    return fq.FluidQueue(generator=[[0]], jump=[{"size": {"mean": 1}} | jump], **rates, **keys)


def insurer(level=3, size=None, **keys):
    return one_state({"rate": 1, "size": size or {"mean": 1}, "direction": "down"}, start={"level": level}, **keys)


def within_error(value, truth):
    assert abs(value.value - truth) <= value.error <= 1e-8 * abs(truth), f"{value!r} against {truth}"
    return True


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("size", "transform"),
    [(COXIAN, coxian_transform), ({"mean": "1/2", "phases": 12}, lambda s: (24 / (24 + s)) ** 12)],
)
def test_a_workload_has_the_pollaczek_khinchine_law(size, transform, method):
    solution = fq.solve(one_state({"rate": 1, "size": size}), 30, method)
    load, second = -mp.diff(transform, 0), mp.diff(transform, 0, 2)
    assert agrees(solution.mean(), second / (2 * (1 - load)), 30, 45)
    assert agrees(solution.transform(2), 2 * (1 - load) / (1 + transform(mp.mpf(2))), 30, 45)
    assert agrees(solution.atom(0), 1 - load, 30, 45)
    assert agrees(solution.throughput(), load, 30, 45)
    assert agrees(solution.mean_busy_period(), load / (1 - load), 30, 45)
    assert solution.mean().grade == "certified"
    assert close(fq.solve(solution.model, None, method).mean(), second / (2 * (1 - load)), 10)


@pytest.mark.parametrize("method", METHODS)
def test_a_dam_cuts_jumps_off_and_loses_the_rest(method):
    solution = fq.solve(one_state({"rate": 3}, buffer=2), 30, method)
    empty = 1 / (1 + 3 * mp.expm1(4) / 2)
    assert agrees(solution.atom(0), empty, 30)
    assert agrees(solution.pdf(1), 3 * empty * mp.exp(2), 30)
    assert agrees(solution.loss_rate(), 3 - (1 - empty), 30)
    assert solution.atom(2).decimal == "0"


def test_a_jump_may_change_the_state():
    """An arrival finds the server idle or is lost, so the work is that of one customer."""
    model = fq.FluidQueue(
        states=["idle", "busy"],
        generator=[[0, 0], [0, 0]],
        generator_at_empty=[[0, 0], [5, "*"]],
        drift=[-1, -1],
        jump=[{"rate": 2, "size": {"mean": 3, "phases": 2}, "state": "idle", "to": "busy"}],
    )
    cycle = mp.mpf(1) / 2 + 3 + mp.mpf(1) / 5
    solution = fq.solve(model, 25)
    assert agrees(solution.mean(), mp.mpf("13.5") / 2 / cycle, 25)
    assert agrees(solution.atom(0, state="busy"), 1 / cycle / 5, 25)


@pytest.mark.parametrize("rate", ['"rates.csv"', "{ off = 0, on = 2 }", '"[2 0]"'])
def test_the_rates_of_a_jump_are_a_vector_like_any_other(rate, tmp_path):
    (tmp_path / "rates.csv").write_text("off,0\non,2\n")
    (tmp_path / "model.toml").write_text(
        'states = ["on", "off"]\ngenerator = [["*", 3], [1, "*"]]\ninput = [0, 0]\ncapacity = 1\n'
        f"[[jump]]\nrate = {rate}\nsize = {{ mean = 1 }}\n"
    )
    assert agrees(fq.solve(tmp_path / "model.toml", 20).throughput(), 0.5, 20)


def test_each_of_several_sources_jumps():
    model = fq.FluidQueue(
        generator=[["*", 1], [2, "*"]], input=[0, 0], capacity=2, sources=3, jump=[{"rate": 0.5, "size": {"mean": 1}}]
    )
    assert agrees(fq.solve(model, 20).tail(1), mp.mpf("0.75") * mp.exp("-0.25"), 20)


def test_shot_noise_has_a_gamma_law():
    solution = fq.solve(one_state({"rate": 3, "size": {"mean": 0.5}}, drift=["-x"]), 20)
    assert agrees(solution.tail(1), mp.gammainc(3, 2, regularized=True), 20)
    assert agrees(solution.peak_cdf(1), mp.gammainc(4, 0, 2, regularized=True), 20)


def test_shot_noise_in_time():
    solution = fq.solve(one_state({"rate": 3, "size": {"mean": 0.5}}, drift=["-x"], start={"level": 1}))
    assert within_error(solution.evaluate("mean(t=1)"), 1.5 - mp.exp(-1) / 2)
    assert within_error(solution.evaluate("variance(t=1)"), 0.75 * (1 - mp.exp(-2)))


@pytest.mark.parametrize("method", METHODS)
def test_ruin_with_exponential_claims(method):
    solution = fq.solve(insurer(drift=[2]), 30, method)
    assert agrees(solution.hit(0), mp.exp("-1.5") / 2, 30)
    root = (1 - mp.mpf("0.1") + mp.sqrt(mp.mpf("0.9") ** 2 + mp.mpf("0.8"))) / 4
    assert agrees(solution.hit(0, discount=0.1), (1 - root) * mp.exp(-3 * root), 30)
    assert solution.mean_hit_time(0).decimal == "inf"


def test_ruin_with_diffusion():
    """Dufresne and Gerber 1991: two exponentials, whose weights make ruin certain at 0 and cancel exp(-x)."""
    first, second = mp.polyroots([1, -3, 1], extraprec=100)
    weight = (1 - first) * second / (second - first)
    truth = weight * mp.exp(-3 * first) + (1 - weight) * mp.exp(-3 * second)
    assert agrees(fq.solve(insurer(drift=[2], variance=[2]), 30).hit(0), truth, 30)


@pytest.mark.parametrize("method", METHODS)
def test_ruin_under_a_dividend_threshold_is_certified(method):
    """The chance of survival has the slope (λ/c) h, where h decays at the rate 1 - λ/c."""

    def survival(level):
        below = -mp.expm1(-min(level, 4) / mp.mpf(2))
        return 1 + below + 4 * mp.exp(-2) * -mp.expm1(-max(level - 4, 0) / mp.mpf(5))

    ruin = fq.solve(insurer(regime=[{"until": 4, "drift": [2]}, {"drift": [1.25]}]), 30, method).hit(0)
    assert agrees(ruin, 1 - survival(3) / survival(mp.inf), 30)
    assert ruin.grade == "certified"


def test_ruin_with_interest():
    """Segerdahl 1942."""
    truth = mp.gammainc(10, 13) / (mp.gammainc(10, 10) + 10**9 * mp.exp(-10))
    assert within_error(fq.solve(insurer(drift=["1 + x/10"])).evaluate("hit(0)"), truth)


@pytest.mark.parametrize("time", [0.5, 5])
def test_ruin_in_a_finite_time(time):
    """By inverting the transform of the time of ruin, which has no delay in it."""

    def transform(s):
        root = (1 - s + mp.sqrt(s + 3 - mp.sqrt(8)) * mp.sqrt(s + 3 + mp.sqrt(8))) / 4
        return (1 - root) * mp.exp(-3 * root) / s

    with mp.workdps(20):
        truth = mp.invertlaplace(transform, time, method="talbot")
    assert within_error(fq.solve(insurer(drift=[2])).evaluate(f"hit(0, t={time})"), truth)


def test_a_workload_in_time_on_both_sides_of_its_front():
    solution = fq.solve(one_state({"rate": 0.5}, start={"level": 1}))
    assert solution.evaluate("atom(0, t=0.9)").decimal == "0"
    assert within_error(solution.evaluate("atom(0, t=1)"), mp.exp(-0.5))
    assert within_error(solution.evaluate("tail(0.5, t=0.5)"), -mp.expm1(-0.25))
    assert within_error(solution.evaluate("mean(t=0.75)"), mp.mpf("0.625"))

    def busy(time):
        """Kendall's identity, for the passage from the level 1."""
        spread = mp.sqrt(time / 2 * (time - 1))
        return mp.exp(1 - 1.5 * time) * mp.besseli(1, 2 * spread) / spread / 2

    with mp.workdps(20):
        assert within_error(solution.evaluate("hit(0, t=3)"), mp.exp(-0.5) + mp.quad(busy, [1, 3]))


def test_a_jump_reaches_the_levels_that_it_passes_in_the_state_that_it_ends_in():
    model = fq.FluidQueue(
        generator=[[0, 0], [0, 0]],
        drift=[0, 0],
        jump=[{"rate": 2, "size": {"mean": 1}, "state": 1}, {"rate": 1, "size": {"mean": 1}, "state": 1, "to": 2}],
        start={"state": 1},
    )
    solution = fq.solve(model, 20)
    assert agrees(solution.hit(3), mp.exp(-1), 20)
    assert agrees(solution.hit(3, state=2), mp.exp(-1) / 3, 20)


def test_the_time_to_leave_an_interval_does_not_count_the_jumps():
    model = one_state({"rate": 2}, drift=[0], start={"level": 1})
    assert agrees(fq.solve(model, 20).mean_hit_time(4, before=0), 2, 20)


def test_the_law_as_matrices_has_no_phases():
    law = fq.solve(one_state({"rate": 0.5})).matrix_exponential()
    (term,) = law.terms
    assert law.states == ("1",)
    assert law.atoms[0] == pytest.approx([0.5])
    assert term.initial @ term.closing == pytest.approx([0.25])


def test_a_tiny_exit_rate_is_kept_unless_floats_left_it():
    """The first phase is left at the rate 1, and the second follows with the chance q."""
    size = {"initial": [1, 0], "generator": [[-1, "q"], [0, -1]]}
    model = one_state({"rate": "1/4", "size": size}, parameters={"q": "1/2"}).set(q="1 - 10^(-20)")
    assert agrees(fq.solve(model, 30).atom(0), 1 - (2 - mp.mpf(10) ** -20) / 4, 30)
    with pytest.raises(fq.InputError, match="never ends"):
        one_state({"rate": 1, "size": size | {"generator": [[-(0.1 + 0.2), 0.3], [1, -1]]}})


def test_instability_is_told_in_real_time():
    with pytest.raises(fq.UnstableError, match=r"mean drift is \+5 "):
        fq.solve(one_state({"rate": 2, "size": {"mean": 3}}))


@pytest.mark.parametrize(
    ("jump", "complaint"),
    [
        ({"size": 2}, r"jump\[1\].size: expected a law"),
        ({"size": {"mean": -1}}, r"jump\[1\].size.mean: it must be positive"),
        ({"size": {"mean": "1 + x"}}, r"jump\[1\].size: it cannot depend on the level"),
        ({"size": {"mean": 1, "phases": 2.5}}, r"jump\[1\].size.phases: expected a whole number"),
        ({"size": {"mean": 1, "phases": 5000}}, "jump: with their phases there are 5001 states"),
        ({"size": {"mean": 1, "initial": [1]}}, r"jump\[1\].size: expected the keys"),
        ({"size": COXIAN | {"initial": [0.5, 0.4]}}, r"size.initial: the probabilities sum to 0.9"),
        ({"size": COXIAN | {"initial": [1.5, -0.5]}}, r"size.initial: entry 2: the probability .* is negative"),
        ({"size": COXIAN | {"generator": [[-1, 2], [0, -2]]}}, r"size.generator: row 1 sums to 1"),
        ({"size": COXIAN | {"generator": [[-1, -1], [0, -2]]}}, r"size.generator: row 1, column 2: .* negative"),
        ({"size": COXIAN | {"generator": [[-1, 1], [2, -2]]}}, r"size.generator: from phase 1 the jump never ends"),
        ({"rate": "1 - x"}, r"jump\[1\].rate: the rate .* is negative just above x = 1"),
        ({"direction": "upward"}, r"jump\[1\].direction: .* `up`"),
        ({"to": 2}, r"jump\[1\].to: there is no state `2`"),
        ({"rates": 1}, r"jump\[1\]: unknown key `rates`"),
    ],
)
def test_bad_jumps_name_the_key_and_the_cause(jump, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        one_state({"rate": 0.5} | jump)
