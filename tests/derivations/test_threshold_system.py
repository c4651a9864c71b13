"""The 8d system, solved as it stands, against a direct flux balance."""

from collections import Counter

import mpmath as mp
import pytest
import sympy as sp
from hypothesis import assume, given, settings

import fluidq as fq
import oracle
from helpers import at_values, close, derived, hysteresis_queues, mean_drift


def eigenpairs(keys):
    """Values for the symbols z_j and v_j_i, in the order that the derivation states."""
    values = {}
    for sign, mode in (("+", keys["normal"]), ("-", keys["congested"])):
        speeds = mp.diag([1 / oracle.number(rate - keys["capacity"]) for rate in mode["input"]])
        rates, rows = mp.eig(oracle.generator(mode["generator"]) * speeds, left=True, right=False)
        for j, own in enumerate(
            sorted(range(len(rates)), key=lambda k: (abs(rates[k]) > 1e-60, mp.re(rates[k]))), start=1
        ):
            values[f"z_{j}^({sign})"] = rates[own]
            values |= {f"v_{j}_{i + 1}^({sign})": rows[own, i] for i in range(len(rates))}
    return values


@settings(max_examples=8)
@given(hysteresis_queues(most=4))
def test_against_flux_balance(keys):
    assume(mean_drift(keys["normal"]["generator"], keys["normal"]["input"]) != keys["capacity"])
    size, system = len(keys["normal"]["input"]), fq.derive(fq.HysteresisQueue(**keys)).system
    assume(system.rank is not None)
    assert (system.matrix.shape, system.rank, system.homogeneous_rank) == ((8 * size,) * 2, 8 * size, 8 * size - 1)
    counts = Counter(system.labels)
    assert (counts["continuity"], counts["substitution"], counts["normalisation"]) == (4 * size, 2 * size - 1, 1)
    assert counts["boundary"] + counts["Lemma 3.1"] == 2 * size
    # `lambdify` would go through the whole matrix once for each name that Python does not allow.
    names, values = (
        {symbol: sp.Symbol(f"s{k}") for k, symbol in enumerate(system.matrix.free_symbols)},
        eigenpairs(keys),
    )
    entries = sp.lambdify(list(names.values()), system.matrix.xreplace(names).tolist(), "mpmath", docstring_limit=0)
    matrix = mp.matrix(entries(*(values[symbol.name] for symbol in names)))
    solved = dict(zip(map(str, system.unknowns), mp.lu_solve(matrix, list(map(int, system.rhs))), strict=True))
    truth = oracle.hysteresis(**keys)
    for i in range(size):
        normal = sum(
            truth.value(part, i)
            for part in (truth.atoms(0), truth.mass(0, keys["lower"]), truth.mass(1, keys["upper"]))
        )
        congested = truth.value(truth.mass(2, keys["upper"]) + truth.mass(3, None), i)
        assert close(mp.re(solved[f"F_{i + 1}^(3+)"]), normal, 50)
        assert close(mp.re(solved[f"w_{i + 1}^(3-)"]), congested, 50)


@pytest.mark.parametrize("name", ["two-thresholds", "two-thresholds-symbolic"])
def test_the_closed_solution_gives_the_throughput(name):
    derivation = derived(name)
    solution = next(step for step in derivation.steps if step.name == "solution of the system")
    assert {line.left for line in solution.statements} == set(derivation.system.unknowns)
    throughput = 25 * sp.Symbol("F_1^(3+)") + 16 * sp.Symbol("w_1^(3-)")
    for line in reversed([*solution.where, *solution.statements]):
        throughput = throughput.xreplace({line.left: line.right})
    assert close(at_values(derivation.model, throughput), "14.1924209510721812181363842900649759", 30)


def test_a_model_outside_the_ansatz_says_why():
    mode = {"generator": [[-1, 1], [1, -1]], "input": [4, 0]}
    derivation = fq.derive(
        fq.HysteresisQueue(capacity=2, lower=1, upper=2, normal=mode, congested={**mode, "input": [3, 0]})
    )
    with pytest.raises(fq.UnsupportedError, match="zero is a multiple eigenvalue in normal mode"):
        _ = derivation.system
    assert close(at_values(derivation.model, derivation.mean()), fq.solve(derivation.model, 35).mean(), 30)
