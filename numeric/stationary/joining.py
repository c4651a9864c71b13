"""Joining the general solutions of the segments by the conditions at the junctions.

The unknowns come in groups (the coefficients of a segment, the atoms of a junction), and each stage of equations
touches only neighbouring groups. One sweep upwards eliminates as many unknowns as each stage has equations, so cost
grows linearly with the number of stages. One unknown is left at the end, and it is the scale.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from derive.formulas.names import x
from derive.process.conditions import Quantity, Term
from derive.process.generator import Array
from derive.process.layout import End, Junction
from derive.process.support import Support
from numeric.precision.arithmetic import Arithmetic


class Stage(NamedTuple):
    """The equations Σ z_group · blocks[group] = 0. `preference` says how fit each unknown is to be solved for here."""

    blocks: dict[Hashable, Array]
    preference: dict[Hashable, Array]


class EndValues(NamedTuple):
    """At one end of a segment, the flux and density of its live states for each of the unknowns in `group`."""

    group: Hashable
    flux: Array
    density: Array
    preference: Array


def junction_stage(
    support: Support, junction: Junction, values_at: Callable[[End], EndValues], arithmetic: Arithmetic
) -> Stage:
    """The numeric form of the conditions at a junction."""
    ends = {end: values_at(end) for end in junction.ends if len(support.states(end.segment))}
    atoms = support.atoms(junction)
    equations = support.equations(junction)
    sizes = {values.group: len(values.flux) for values in ends.values()} | {junction: len(atoms)}
    count = sum(len(condition.states) for condition in equations)
    dtype = np.result_type(arithmetic.dtype, *(values.flux for values in ends.values()))
    blocks = {group: arithmetic.zeros(size, count).astype(dtype) for group, size in sizes.items()}

    def by_state(term: Term) -> tuple[Hashable, Array, Array]:
        """The group that a term involves, the states for which it does, and its coefficients for those."""
        if term.end is None:
            return junction, np.arange(support.layout.size), arithmetic.generator(junction.generator)[atoms]
        dynamics = term.end.segment.dynamics
        if term.quantity is Quantity.ATOM_DRIFT:
            drift = arithmetic.numbers(dynamics.drift[state].subs(x, junction.level) for state in atoms)
            return junction, atoms, arithmetic.identity(len(atoms)) * drift
        values, states = ends[term.end], support.states(term.end.segment)
        if term.quantity is Quantity.FLUX:
            return values.group, states, values.flux
        if term.quantity is Quantity.SWITCHED:
            chances = junction.switching(arithmetic.number, arithmetic.dtype)[states]
            return values.group, np.arange(support.layout.size), arithmetic.product(values.flux, chances)
        spread = arithmetic.numbers(dynamics.variance[state].subs(x, junction.level) / 2 for state in states)
        return values.group, states, values.density * spread

    start, spare = 0, None
    for condition in equations:
        for term in condition.terms:
            if term.end is None or term.end in ends or term.quantity is Quantity.ATOM_DRIFT:
                group, states, coefficients = by_state(term)
                _, here, there = np.intersect1d(condition.states, states, assume_unique=True, return_indices=True)
                blocks[group][:, start + here] += coefficients[:, there] * term.sign
        spare = start if spare is None and condition.is_balance else spare
        start += len(condition.states)
    if spare is not None and support.has_spare_balance(junction):
        blocks = {group: np.delete(block, spare, axis=1) for group, block in blocks.items()}
    preference = {values.group: values.preference for values in ends.values()} | {junction: np.ones(len(atoms))}
    return Stage(blocks, preference)


class _Step(NamedTuple):
    # The unknowns that were free during the stage, in terms of those still free after it.
    expansion: Array
    carried: int
    new: dict[Hashable, slice]


def null_vector(stages: Sequence[Stage], arithmetic: Arithmetic) -> dict[Hashable, Array]:
    """The solution of all stages, by group, up to scale."""
    last_use = {group: index for index, stage in enumerate(stages) for group in stage.blocks}
    in_terms_of_free: dict[Hashable, Array] = {}
    steps: list[_Step] = []
    for index, stage in enumerate(stages):
        carried = len(steps[-1].expansion) if steps else 0
        count = next(iter(stage.blocks.values())).shape[1]
        rows, preference, new = [arithmetic.zeros(carried, count)], [np.zeros(carried)], {}
        for group, block in stage.blocks.items():
            if group in in_terms_of_free:
                rows[0] = rows[0] + arithmetic.product(in_terms_of_free[group], block)
                shares = np.abs(arithmetic.rough(in_terms_of_free[group])) == 1
                preference[0] += shares @ stage.preference[group]
            else:
                new[group] = slice(sum(map(len, rows)), sum(map(len, rows)) + len(block))
                rows.append(block)
                preference.append(stage.preference[group])
        expansion = _eliminate(np.vstack(rows), np.clip(np.concatenate(preference), 1e-3, 1), arithmetic)
        in_terms_of_free = {
            group: arithmetic.product(expansion[:, :carried], matrix)
            for group, matrix in in_terms_of_free.items()
            if last_use[group] > index
        } | {group: expansion[:, place] for group, place in new.items() if last_use[group] > index}
        steps.append(_Step(expansion, carried, new))
    return _substitute_back(steps, arithmetic)


def _eliminate(matrix: Array, preference: Array, arithmetic: Arithmetic) -> Array:
    """A basis of the row vectors z with z · matrix = 0."""
    unknowns, count = matrix.shape
    if count == 0:
        return arithmetic.identity(unknowns)
    solved = arithmetic.pivots(matrix, preference)
    free = np.delete(np.arange(unknowns), solved)
    expansion = arithmetic.zeros(len(free), unknowns).astype(matrix.dtype)
    expansion[np.arange(len(free)), free] += 1
    if len(free):
        expansion[:, solved] = -arithmetic.solve(matrix[solved].T, matrix[free].T).T
    return expansion


def _substitute_back(steps: Sequence[_Step], arithmetic: Arithmetic) -> dict[Hashable, Array]:
    if len(steps[-1].expansion) != 1:
        raise AssertionError("the conditions do not determine the law up to scale")
    free, solution = arithmetic.identity(1), {}
    for step in reversed(steps):
        values = arithmetic.product(free, step.expansion)
        solution.update({group: values[0, place] for group, place in step.new.items()})
        free = values[:, : step.carried]
    return solution
