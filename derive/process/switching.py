"""A change of state as the level arrives at a boundary.

A first-order state arrives once, and so does a Brownian one that is then held. One that reflects touches the boundary
again and again in no time, so if the switch can change it, it does, and it goes on through all such states at once.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.errors import InputError, listed
from derive.formulas.linear import solve_exactly
from derive.process.conditions import behaviour
from derive.process.generator import Generator
from derive.process.graph import closed_classes
from derive.process.layout import Junction, Motion, Switch


def with_switch(boundary: Junction, given: Switch, labels: tuple[str, ...]) -> Junction:
    (end,) = boundary.ends
    rows = {state: row for state, row in given.items() if end.is_reached(state) and row.keys() != {state}}
    restless = [
        state
        for state in rows
        if end.segment.motions[state] is Motion.BROWNIAN and not behaviour(boundary, state).holds
    ]
    if not restless:
        return replace(boundary, switch=rows)
    settled = _settled(rows, restless, labels)
    rates = {
        (state, to): rate
        for state, row in _rows_of(boundary.generator).items()
        for to, rate in _redirected(row, settled).items()
        if to != state
    }
    return replace(
        boundary,
        generator=Generator(boundary.generator.size, rates),
        absorbing=boundary.absorbing | set(restless),
        switch={state: _redirected(row, settled) for state, row in rows.items()},
        restless=frozenset(restless),
    )


def _rows_of(generator: Generator) -> Switch:
    rows: dict[int, dict[int, sp.Expr]] = defaultdict(dict)
    for (state, to), rate in generator.rates.items():
        rows[state][to] = rate
    return rows


def _settled(rows: Switch, restless: list[int], labels: tuple[str, ...]) -> Switch:
    """From each restless state, the chances of the first state that is not."""
    pattern = np.zeros((len(labels),) * 2, dtype=bool)
    for state in restless:
        pattern[state, list(rows[state])] = True
    for states in closed_classes(pattern):
        if states[0] in restless:
            raise InputError(
                f"the switching never ends: the Brownian states {listed(labels[state] for state in states)} turn only "
                "into each other, and each touches the boundary again at once. Let one of them stay as it is, or "
                "declare it absorbing."
            )
    others = sorted({to for state in restless for to in rows[state]} - set(restless))
    among, out = (sp.Matrix([[rows[i].get(j, 0) for j in to] for i in restless]) for to in (restless, others))
    chances = solve_exactly(sp.eye(len(restless)) - among, out).tolist()
    return {
        state: {to: chance for to, chance in zip(others, row, strict=True) if chance != 0}
        for state, row in zip(restless, chances, strict=True)
    }


def _redirected(row: Mapping[int, sp.Expr], settled: Switch) -> dict[int, sp.Expr]:
    totals: dict[int, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for first, weight in row.items():
        for to, chance in settled.get(first, {first: sp.S.One}).items():
            totals[to] += weight * chance
    return dict(totals)
