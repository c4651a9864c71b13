"""Sets of states, a law at the start, and environments that are composed of parts."""

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
from helpers import agrees, close

AGE = {
    "states": ["first", "idle", "next", "reset"],
    "generator": [["*", 2, 0, 0], [0, "*", 1, 0], [0, 0, "*", 2], [0, 0, 0, 0]],
    "generator_at_empty": [["*", 2, 0, 0], [0, "*", 1, 0], [0, 0, "*", 2], [1, 0, 0, "*"]],
    "drift": [1, 1, 1, -1],
}
ON_OFF = {"generator": [["*", 3], [1, "*"]], "states": ["on", "off"]}
VOICE = ON_OFF | {"input": [2, 0]}
VIDEO = {"generator": [["*", 2], [0.5, "*"]], "input": [3.1, 0]}
SERVER = {"generator": [["*", 0.25], [2, "*"]], "capacity": [4.5, 1.25], "states": ["up", "down"]}


def test_the_age_of_information_is_the_level_given_two_states():
    """It is a service time plus the age of a renewal process with the interval Exp(1) + Exp(2)."""
    solution = fq.solve(fq.FluidQueue(**AGE), 25)
    assert agrees(solution.evaluate("mean(given=[idle, next])"), mp.mpf(5) / 3, 25)
    assert agrees(solution.transform(1, given=("idle", 3)), mp.mpf(2) / 3 * (1 - mp.mpf(1) / 3) / mp.mpf("1.5"), 25)
    assert agrees(solution.variance(given={"first"}), mp.mpf(1) / 4, 25)
    assert agrees(solution.quantile(0.5, given="first"), mp.log(2) / 2, 25)
    assert agrees(solution.cdf("inf", state="idle", given=["idle", "next"]), mp.mpf(2) / 3, 25)
    assert solution.tail(1, state="first", given="idle").decimal == "0"


def test_a_joint_measure_weighs_the_conditional_one():
    """A cycle rises for a time of mean 2, falls for as long, and rests for a time of mean 1."""
    solution = fq.solve(fq.FluidQueue(**AGE), 25)
    assert agrees(solution.moment(0, state=[2, 3]), mp.mpf("0.3"), 25)
    assert agrees(solution.mean(state=[2, 3]), mp.mpf("0.5"), 25)


@pytest.mark.parametrize("method", [None, "laplace", "resolvent"])
def test_sets_of_states_in_time(method):
    """Until the third change the level is the time."""
    solution = fq.solve(fq.FluidQueue(**AGE | {"generator_at_empty": None}, start={"state": "first"}), None, method)
    first, idle = mp.exp(-2), 2 * (mp.exp(-1) - mp.exp(-2))
    assert close(solution.tail(0.5, state=["first", "idle"], t=1), first + idle, 8)
    assert close(solution.mean(state=["first", "idle"], t=1), first + idle, 8)
    assert close(solution.moment(2, given=["idle", "next"], t=0.5), 0.25, 8)
    assert abs(solution.variance(given="idle", t=1)) < 1e-8
    with pytest.raises(fq.InputError, match="have probability zero"):
        solution.mean(given="idle", t=0)


@pytest.mark.parametrize("law", ["stationary", [0.25, 0.75], {"off": "*", "on": "1/4"}])
def test_a_law_at_the_start(law):
    """Far from the boundary, the level is the integral of a stationary telegraph signal."""
    model = fq.FluidQueue(**ON_OFF, drift=[1, -2], start={"law": law, "level": 5})
    solution = fq.solve(model, 12)
    assert agrees(solution.mean(t=1), mp.mpf("3.75"), 12)
    assert agrees(solution.variance(t=1), mp.mpf(27) / 128 * (3 + mp.exp(-4)), 12)
    assert agrees(solution.mean_hit_time(0), 4 + mp.mpf(3) / 20, 12)
    assert agrees(solution.hit(5, state="off"), mp.mpf(1) / 4, 12)


@pytest.mark.parametrize("method", ["uniformisation", "resolvent", "laplace"])
def test_a_law_over_many_states(method):
    """Five stationary sources, far from the boundary. Each starts on with the chance 1/4."""
    model = fq.FluidQueue(**VOICE, sources=5, capacity=3, start={"law": "stationary", "level": 5})
    solution = fq.solve(model, None, method)
    assert close(solution.mean(t=1), 4.5, 9)
    assert close(solution.cdf(13, state="2:on 3:off", t=1), mp.mpf(270) / 1024, 9)


def test_a_passage_from_a_law_over_many_states():
    """Wald's identity, for jumps up at a rate that the state sets: every passage down ends at its level."""
    jump = {"rate": [0.1, 0.2, 0.3, 0.4, 0.5], "size": {"mean": 1}}
    model = fq.FluidQueue(generator=np.zeros((5, 5)), drift=[-1] * 5, jump=[jump], start={"law": [0.2] * 5, "level": 2})
    assert agrees(fq.solve(model, 20).mean_hit_time(0), sum(4 / mp.mpf(10 - k) for k in range(1, 6)), 20)


def test_a_stationary_start_counts_the_changes_that_jumps_make():
    jump = {"rate": 2, "size": {"mean": 1}, "state": "off", "to": "on"}
    model = fq.FluidQueue(**ON_OFF, drift=[-1, -2], jump=[jump], start={"law": "stationary"})
    assert fq.solve(model).moment(0, state="on", t=0) == 0.5


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"start": {"law": [0.5, 0.6]}}, "start: law: the probabilities sum to 1.1"),
        ({"start": {"law": [1]}}, "start: law: it has 1 entries, but 2 are needed"),
        ({"start": {"law": "uniform"}}, 'start: law: expected "stationary"'),
        ({"start": {"law": {"of": 1}}}, "start: law: there is no state `of`"),
        ({"start": {"law": "stationary", "state": 1}}, "start: give one of"),
        ({"start": {"law": "stationary"}, "generator_at_empty": [[0, 0], [5, "*"]]}, "depends on the level"),
    ],
)
def test_a_bad_law_names_the_key_and_the_cause(keys, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        fq.FluidQueue(**ON_OFF, drift=[1, -2], **keys)


def kronecker_sum(*generators):
    total = np.zeros((1, 1))
    for rows in generators:
        rates = np.array([[0 if rate == "*" else rate for rate in row] for row in rows], dtype=float)
        total = np.kron(total, np.eye(len(rates))) + np.kron(np.eye(len(total)), rates - np.diag(rates.sum(axis=1)))
    return total


def test_sources_and_a_server_are_their_kronecker_product():
    model = fq.FluidQueue(source=[VOICE, VIDEO, VOICE], server=SERVER)
    assert model.states[:3] == ("2:on 0:off | 1 | up", "2:on 0:off | 1 | down", "2:on 0:off | 2 | up")
    by_hand = fq.FluidQueue(
        generator=kronecker_sum(*(part["generator"] for part in (VOICE, VOICE, VIDEO, SERVER))),
        input=[f"{a} + {b} + {c}" for a in (2, 0) for b in (2, 0) for c in (3.1, 0) for _ in range(2)],
        capacity=[4.5, 1.25] * 8,
    )
    solution, truth = fq.solve(model, 20), fq.solve(by_hand, 30)
    assert agrees(solution.mean(), mp.mpf("0.1247001344322220486077"), 20, 22)
    assert agrees(solution.tail(2, given="* | * | down"), truth.tail(2, given=range(2, 17, 2)).value, 20, 29)
    assert agrees(solution.mean_delay(), truth.mean_delay().value, 20, 29)


def test_a_server_goes_with_the_keys_of_one_source_and_may_rest_at_empty():
    resting = [[0, 0], [2, "*"]]
    model = fq.FluidQueue(**ON_OFF, input=[6, 0], server=SERVER | {"generator_at_empty": resting})
    by_hand = fq.FluidQueue(
        generator=kronecker_sum(VOICE["generator"], SERVER["generator"]),
        generator_at_empty=kronecker_sum(VOICE["generator"], resting),
        drift=[1.5, 4.75, -4.5, -1.25],
    )
    assert agrees(fq.solve(model, 20).mean(), fq.solve(by_hand, 30).mean().value, 20, 29)


def test_drifts_and_variances_add():
    noise = {"generator": [[0]], "drift": [-0.5], "variance": [0.5]}
    model = fq.FluidQueue(source=[noise | {"count": "n"}, noise | {"drift": [1]}], capacity=1, parameters={"n": 3})
    assert agrees(fq.solve(model, 20).mean(), mp.mpf(2) / 3, 20)


def test_like_sources_alone_keep_their_quick_method():
    model = fq.FluidQueue(source=[VOICE | {"count": 100}], capacity=55.5)
    assert fq.solve(model).method == "sources"


def test_each_part_orders_its_own_tables(tmp_path):
    (tmp_path / "server.csv").write_text(",down,up\ndown,-2,2\nup,0.25,-0.25\n")
    (tmp_path / "model.toml").write_text(
        '[[source]]\nstates = ["on", "off"]\ngenerator = "[-3 3; 1 -1]"\ninput = { off = 0, on = 6 }\n'
        '[server]\nstates = ["up", "down"]\ngenerator = "server.csv"\ncapacity = [4.5, 1.25]\n'
    )
    typed = fq.FluidQueue(source=[ON_OFF | {"input": [6, 0]}], server=SERVER)
    assert fq.solve(tmp_path / "model.toml", 20).mean() == fq.solve(typed, 20).mean()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"source": [VOICE | {"count": 99}, VIDEO | {"count": 99}]}, "source: .* 100 × 100 = 10000 states"),
        ({"source": [VOICE, VIDEO]}, "capacity: it is missing"),
        ({"source": [VOICE, VIDEO | {"count": 0}], "capacity": 3}, r"source\[2\].count: expected a whole number"),
        ({"source": [VOICE, {"input": [1]}], "capacity": 3}, r"source\[2\].generator: it is missing"),
        ({"source": [VOICE | {"input": [1]}], "capacity": 3}, r"source\[1\].input: it has 1 entries"),
        ({"source": [VOICE], "drift": [1, 2]}, "drift: with .* each has its own"),
        ({"source": [VOICE], "server": SERVER, "capacity": 3}, r"capacity: the \[server\] has"),
        ({"source": [VOICE], "server": SERVER | {"capacity": [1, 2, 3]}}, "server.capacity: it has 3 entries"),
        ({"source": [], "capacity": 1}, "source: "),
        ({"source": 3}, "source: expected"),
    ],
)
def test_bad_parts_name_the_key_and_the_cause(keys, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        fq.FluidQueue(**keys)


@pytest.mark.parametrize(
    ("measure", "complaint"),
    [("mean(given=[])", "empty"), ("mean(given=[idle, nxt])", "no state `nxt`"), ("cdf(1, state=* | up)", "matches")],
)
def test_bad_sets_are_refused(measure, complaint):
    with pytest.raises(fq.InputError, match=complaint):
        fq.solve(fq.FluidQueue(**AGE)).evaluate(measure)
