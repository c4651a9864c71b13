"""Claims about jumps, switches, floors, parts and sets of states. Each is known by hand, and has a false twin."""

import pytest

from claiming import decided

UPHELD = ("proved", "confirmed")
TRAP = {
    "generator": [["*", "a"], ["a", "*"]],
    "drift": ["1 - x", "-1 - x"],
    "floor": -1,
    "buffer": 1,
    "parameters": {"a": 2},
}
SUNK = {
    "generator": [[0]],
    "drift": ["-c"],
    "variance": [2],
    "floor": "-d",
    "parameters": {"c": 1, "d": 2, "pull": "x*c"},
    "notation": {"level": "X"},
}
BOUNCE = {
    "generator": [["*", "a"], ["b", "*"]],
    "drift": [1, -1],
    "switch_at_empty": [[1, 0], ["p", "*"]],
    "parameters": {"a": 3, "b": 1, "p": 0.5},
}
MARKED = {
    "states": ["calm", "storm"],
    "generator": [[0, 0], ["b", "*"]],
    "drift": [-1, -1],
    "jump": [{"rate": "a", "size": {"mean": "m"}, "state": "calm", "to": "storm"}],
    "parameters": {"a": 1, "b": 1, "m": 0.5},
}
ERLANG = {
    "generator": [[0]],
    "drift": [-1],
    "jump": [{"rate": "a", "size": {"mean": 1, "phases": "k"}}],
    "parameters": {"a": 0.5, "k": 2},
}
FED = {
    "generator": [[0]],
    "drift": [0],
    "jump": [{"rate": "a", "size": {"mean": 1}}],
    "start": {"level": 0},
    "parameters": {"a": 1},
}
LAW = {
    "generator": [[0, 0], [0, 0]],
    "drift": [-1, -2],
    "start": {"law": ["p", "*"], "level": 2},
    "parameters": {"p": 0.25},
}


@pytest.mark.parametrize(
    ("model", "true", "false"),
    [
        ("workload", "mean = 3*lambda*m^2/(4*(1 - lambda*m))", "mean = lambda*m^2/(1 - lambda*m)"),
        ("workload", "pdf(0) = lambda*atom(0)", "pdf(0) = lambda"),
        ("workload", "mean_drift = lambda*m - 1", "mean_drift = (lambda*m - 1)/(1 + lambda*m)"),
        ("ruin", "hit(0) = min(1, lambda*m/c*exp((lambda/c - 1/m)*u))", "hit(0) = lambda*m/c*exp((lambda/c - 1/m)*u)"),
        ("age", "mean(given=first) = 1/mu", "mean(state=first) = mean"),
        ("age", "mean(state=[first, idle]) + mean(state=[3, 4]) = mean", "mean(state=[first, idle]) = mean(state=1)"),
        (MARKED, "environment(calm) = b/(a + b)", "generator(1, 1) = -a"),
        (ERLANG, "mean = a*(1 + 1/k)/(2*(1 - a))", "mean = 3*a/(4*(1 - a))"),
        (FED, "atom(0, t=t) = exp(-a*t)", "mean(t=t) = a*min(t, 3)"),
        (BOUNCE, "pdf(0, state=1)*(1 - p) = b*atom(0)", "pdf(0, state=1) = b*atom(0)"),
        (LAW, "mean_hit_time(0) = 1 + p", "mean_hit_time(0) = 2"),
        (SUNK, "tail(x) = exp(-c*(x + d))", "tail(x) = exp(-c*(abs(x) + d))"),
        (SUNK, "tail(x) = exp(-pull - c*d)", "tail(x) = exp(-pull)"),
        (SUNK, r"\mathbb{E}[e^{-X}] = c e^d/(c + 1)", "mean = 1/c"),
        (TRAP, "variance = 1/(2*a + 1)", "drift(1) = 2 - x"),
    ],
)
def test_a_claim_and_its_false_twin(model, true, false):
    notation = {"notation": {"level": "X"}} if model is SUNK else {}
    assert decided(true, model, **notation).verdict in UPHELD
    assert decided(false, model, **notation).verdict == "refuted"


def test_the_domain_has_the_floor_and_the_chances():
    assert "x > -d" in decided("pdf(x) = c*tail(x)", SUNK).domain
    assert "p < 1" in decided("cdf(inf, state=1) > 0", BOUNCE).domain


def test_the_pencil_of_the_phases_is_not_taken_for_the_users():
    assert decided("determinant(z) = z", "workload", variables={"z": "real"}).verdict == "undecided"
