"""Stability where the rates are constant at high levels: every closed class of the environment must drift down."""

import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq_mat

from derive.errors import UnstableError, listed
from derive.formulas.enclose import ball, exact_midpoint, rational, working_precision
from derive.formulas.factoring import factored
from derive.formulas.linear import solve_exactly
from derive.formulas.signs import assumed_sign, short
from derive.process.generator import Array, Generator
from derive.process.graph import closed_classes
from derive.process.jumps import with_mean_jumps
from derive.process.layout import Dynamics, Layout, Motion

_EXACT_STATES = 12


def environment_classes(dynamics: Dynamics) -> list[Array]:
    return closed_classes(dynamics.generator.pattern)


def environment_law(generator: Generator, states: Array) -> sp.Matrix:
    """The solution of π Q = 0, Σ π = 1 on a closed class."""
    if not generator.formulas:
        exact = generator.filled(rational)[np.ix_(states, states)].T
        exact[-1] = 1
        law = fmpq_mat(exact.tolist()).solve(fmpq_mat([[0]] * (len(states) - 1) + [[1]]))
        return sp.Matrix([sp.Rational.from_coprime_ints(int(share.p), int(share.q)) for share in law.entries()])
    equations = generator.matrix[list(states), list(states)].T.as_mutable()
    equations[-1, :] = sp.ones(1, len(states))
    return solve_exactly(equations, sp.eye(len(states))[:, -1]).applyfunc(factored)


def mean_drift(dynamics: Dynamics, states: Array) -> sp.Expr:
    if (copies := dynamics.copies) and len(classes := environment_classes(copies.one)) == 1:
        return factored(copies.count * mean_drift(copies.one, classes[0]) - copies.capacity)
    if dynamics.phases:
        return mean_drift(with_mean_jumps(dynamics), states[dynamics.clock[states] == 1])
    return factored(environment_law(dynamics.generator, states).dot([dynamics.drift[state] for state in states]))


def _enclosed_mean_drift(dynamics: Dynamics, states: Array) -> arb:
    equations = dynamics.generator.filled(ball)[np.ix_(states, states)].T
    equations[-1] = 1
    law = arb_mat(equations.tolist()).solve(arb_mat([[0]] * (len(states) - 1) + [[1]]), nonstop=True)
    return (arb_mat([[ball(dynamics.drift[state]) for state in states]]) * law)[0, 0]


def _float_mean_drift(dynamics: Dynamics, states: Array) -> tuple[float, float]:
    """Proved bounds. For any g, the mean drift π r = π (r + Q g) lies among the entries of r + Q g.

    Float64 finds the g that makes them equal, and their round-off is bounded as in Higham 2002, section 3.1.
    """
    with np.errstate(all="ignore"), suppress(OverflowError, np.linalg.LinAlgError):
        rates = dynamics.generator.filled(_nearest_double, float)
        rates = rates if len(states) == len(rates) else rates[np.ix_(states, states)]
        drift = np.array([*map(_nearest_double, dynamics.drift)])[states]
        last, rates[:, -1] = rates[:, -1].copy(), 1
        potential, rates[:, -1] = np.linalg.solve(rates, -drift), last
        potential[-1] = 0
        entries, sizes = drift + rates @ potential, np.abs(drift) + np.abs(rates) @ np.abs(potential)
        error = (2 * len(states) + 8) * sys.float_info.epsilon * sizes + 1e-290 * (1 + np.abs(potential).sum())
        return float((entries - error).min()), float((entries + error).max())
    return -np.inf, np.inf


def _nearest_double(rational: sp.Rational) -> float:
    return float(rational.p / rational.q)


def decisive_mean_drift(dynamics: Dynamics, states: Array) -> sp.Expr:
    """The mean drift, or a number that is proved to have its sign, and is close to it unless it is negative."""
    if dynamics.phases and all(formula.is_number for formula in dynamics.formulas):
        timed = replace(dynamics, phases={})
        clock = replace(timed, drift=tuple(map(sp.Integer, dynamics.clock.tolist())))
        return decisive_mean_drift(timed, states) / decisive_mean_drift(clock, states)
    if not dynamics.formulas:
        least, most = _float_mean_drift(dynamics, states)
        if most < 0 or (len(states) > _EXACT_STATES and not dynamics.copies and most - least < 1e-7 * least):
            return sp.Rational(most)
    if len(states) > _EXACT_STATES and not dynamics.copies and all(formula.is_number for formula in dynamics.formulas):
        for bits in (128, 1024):
            with working_precision(bits):
                drift = _enclosed_mean_drift(dynamics, states)
            if drift.rel_accuracy_bits() > 24:
                return exact_midpoint(drift)
    return mean_drift(dynamics, states)


def require_stable(layout: Layout) -> list[sp.Expr]:
    """Refuse a model that is known to be unstable. Return the mean drifts that must be assumed negative."""
    last = layout.segments[-1]
    if not last.is_infinite or last.dynamics.varies:
        return []
    if not last.dynamics.formulas and _float_mean_drift(last.dynamics, np.arange(layout.size))[1] < 0:
        return []
    classes, assumed = environment_classes(last.dynamics), []
    for states in classes:
        drift = decisive_mean_drift(last.dynamics, states)
        found = assumed_sign(drift)
        if found is None:
            assumed.append(drift)
        elif found >= 0:
            where = f" while {last.mode}" if last.mode else f" above level {short(last.lower)}" * (last.lower != 0)
            labels = (layout.states[state] for state in states if state not in layout.phases)
            where += f" in the states {listed(labels)}" * (len(classes) > 1)
            is_store = (
                layout.size == 2
                and not (layout.modes or layout.phases)
                and set(last.motions) == {Motion.FILLING, Motion.DRAINING}
            )
            raise UnstableError(
                f"the model is unstable: its mean drift{where} is {'+' * found}{short(drift)} and the buffer is "
                "infinite.\nLower the input, or set a finite `buffer`."
                + " (Condition 1 of Boxma et al. 2003 fails.)"
                * is_store
            )
    return assumed
