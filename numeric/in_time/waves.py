"""The Laplace transform in time of a model with constant rates, as waves that run up and down between the ends.

The transformed equations are the stationary ones with Q - s in place of Q, and a source at the start. Each mode decays
in one direction, and is reflected into the others at an end. For large s, a mode of a first-order state with drift r
is about exp(-s d/|r|) over a distance d: a delay, which puts a kink in the law and defeats numerical inversion. So
every term can be filed under its total delay, and those that have not yet arrived are left out.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy
import sympy as sp
from flint import acb, arb, ctx

from derive.formulas.enclose import working_precision
from derive.formulas.signs import compare
from derive.process.conditions import Quantity, behaviour, conditions
from derive.process.generator import Array, Generator
from derive.process.layout import Junction, Layout, Motion
from derive.process.pencil import FirstOrderSystem, system_of
from numeric.precision.balls import Midpoints, to_array, to_matrix
from numeric.running.progress import tracked

_NUMBERS = Midpoints()
UP, DOWN = 1, -1

# Amplitudes by delay; each array has one row for each node of the contour.
Delayed = dict[sp.Expr, Array]


class Slot(NamedTuple):
    """A mode, by the state that it belongs to for large s."""

    state: int
    direction: int
    slowness: sp.Expr


@dataclass(frozen=True, eq=False)
class Strip:
    """One set of constant rates between two ends. An end whose level is in `exits` absorbs all that reaches it."""

    layout: Layout
    states: Array
    exits: Sequence[sp.Expr] = ()

    @cached_property
    def ends(self) -> dict[int, Junction]:
        """The junction that a wave in each direction runs into."""
        top = {} if self.layout.buffer == sp.oo else {UP: self.layout.junctions[-1]}
        return {DOWN: self.layout.junctions[0], **top}

    @cached_property
    def slots(self) -> list[Slot]:
        segment, slots = self.layout.segments[0], []
        for direction, motion in ((UP, Motion.FILLING), (DOWN, Motion.DRAINING)):
            for state in map(int, self.states):
                if segment.motions[state] in (motion, Motion.BROWNIAN):
                    is_first_order = segment.motions[state] is motion
                    slowness = direction / segment.dynamics.drift[state] if is_first_order else sp.S.Zero
                    slots.append(Slot(state, direction, slowness))
        return slots

    def going(self, direction: int) -> Array:
        return self._going[direction]

    @cached_property
    def _going(self) -> dict[int, Array]:
        return {way: np.flatnonzero([slot.direction == way for slot in self.slots]) for way in (UP, DOWN)}

    @cached_property
    def holding(self) -> dict[Junction, Array]:
        """The positions among `states` of those that can have an atom at each end."""
        return {
            end: np.flatnonzero([end.level not in self.exits and behaviour(end, state).holds for state in self.states])
            for end in self.ends.values()
        }

    @cached_property
    def closed(self) -> dict[int, Array]:
        """By direction, the positions of the states that have no density at that end."""
        found = {}
        for way, junction in self.ends.items():
            if junction.level in self.exits:
                # Nothing comes back from an exit, so these are the states that could leave it.
                states = {self.slots[k].state for k in self.going(-way)}
            else:
                vanishing = (one for one in conditions(junction) if one.terms[0].quantity is Quantity.SPREAD)
                states = {state for one in vanishing for state in one.states}
            found[way] = np.flatnonzero([state in states for state in self.states])
        return found

    @cached_property
    def rough_rates(self) -> tuple[Array, Array, Array]:
        """The rate of leaving, the drift and the variance of each slot's state, as floats."""
        dynamics = self.layout.segments[0].dynamics
        leaving = -dynamics.generator.filled(float, float).diagonal()
        columns = (leaving, dynamics.drift, dynamics.variance)
        rates, drift, variance = (np.array([float(column[slot.state]) for slot in self.slots]) for column in columns)
        return rates, drift, variance

    @cached_property
    def separation(self) -> float:
        """Beyond this |s|, Gershgorin's discs keep modes of different speeds apart, so each can be followed."""
        rates, drift, variance = self.rough_rates
        radii = [-2 * float(j.generator.filled(float, float).diagonal().min()) for j in self.layout.junctions]
        for i, one in enumerate(self.slots):
            if variance[i]:
                speeds = np.abs(drift[variance == 0])
                radii += [2 * rates.max() + 2 * r * (r + abs(drift[i])) / variance[i] for r in (*speeds, abs(drift[i]))]
                continue
            for j, other in enumerate(self.slots[:i]):
                if not variance[j] and (one.direction, one.slowness) != (other.direction, other.slowness):
                    apart = abs(float(one.direction * one.slowness - other.direction * other.slowness))
                    radii.append(2 * (rates[i] / abs(drift[i]) + rates[j] / abs(drift[j])) / apart)
        return max(radii)

    @cached_property
    def multiplicity(self) -> int:
        """The size of the largest cluster of eigenvalues at a generic s."""
        with working_precision(512):
            matrix = _system(self, acb(0.71, 0.43) * (1 + self.separation), 0).matrix
            rates = _NUMBERS.rough(np.array(to_matrix(matrix).eig(algorithm="approx"))) if len(matrix) else np.ones(1)
        return int((np.abs(rates[:, None] - rates) <= 1e-9 * np.abs(rates)).sum(axis=1).max())


@lru_cache(maxsize=16)
def _in_numbers(generator: Generator, _bits: int) -> Array:
    return _NUMBERS.generator(generator)


def _discounted(generator: Generator, node: acb) -> Array:
    matrix = _in_numbers(generator, ctx.prec).copy()
    matrix.flat[:: generator.size + 1] -= node
    return matrix


def _system(strip: Strip, node: acb, blur: arb | int) -> FirstOrderSystem:
    segment = strip.layout.segments[0]
    generator = _discounted(segment.dynamics.generator, node)
    draw = random.Random(0)
    for state in strip.states if blur else ():
        generator[state, state] += node * blur * draw.random()
    return system_of(segment, strip.states, False, _NUMBERS, _NUMBERS.number, generator)


class _Node(NamedTuple):
    """At one s: the modes, what a unit source in each state emits, and the atoms that it leaves where it starts."""

    rates: Array
    density: Array
    flux: Array
    emitted: Array
    resting: Array
    # By direction: for each arriving mode and then a source in each state, the departing modes and then the atoms.
    responses: dict[int, Array]


def _node(strip: Strip, node: acb, by_speed: bool) -> _Node:
    # A multiple eigenvalue is split at the level of the round-off that the caller asked for, and resolved beyond it.
    blur = arb(2) ** -(ctx.prec // strip.multiplicity) if strip.multiplicity > 1 else 0
    system = _system(strip, node, blur)
    values, vectors = to_matrix(system.matrix).mid().eig(left=True, algorithm="approx")
    rates = np.array(values, dtype=object)
    order = _slot_order(strip, node, rates) if by_speed else sorted(range(len(rates)), key=lambda k: rates[k].real)
    rates, rows = rates[order], to_array(vectors)[order]
    count = len(strip.states)
    sources, resting = _NUMBERS.identity(count), _NUMBERS.zeros(count, count)
    if system.still:
        within = np.ix_(system.still, system.still)
        resting[within] = _NUMBERS.solve(-system.generator[within], sources[within])
        sources[system.still] = _NUMBERS.product(resting[system.still], system.generator)
    jumps = np.hstack([sources[:, system.moving], _NUMBERS.zeros(count, len(system.brownian))])
    emitted = _NUMBERS.solve(rows.T, jumps.T).T * [slot.direction for slot in strip.slots]
    density, flux = system.density(rows), system.flux(rows)
    responses = {way: _response(strip, way, node, density, flux) for way in strip.ends}
    return _Node(rates, density, flux, emitted, resting, responses)


def _slot_order(strip: Strip, node: acb, rates: Array) -> Array:
    """Match eigenvalues with the roots that the states would have if none fed another."""
    leaving, drift, variance = strip.rough_rates
    targets = [
        ((d * d + 2 * v * (node + q)).sqrt() * -slot.direction + d) / v if v else -(node + q) / d
        for slot, q, d, v in zip(strip.slots, leaving.tolist(), drift.tolist(), variance.tolist(), strict=True)
    ]
    distances = [[float((abs(rate - target) / abs(target)).min(1e6)) for rate in rates] for target in targets]
    return np.asarray(scipy.optimize.linear_sum_assignment(distances)[1])


def _response(strip: Strip, way: int, node: acb, density: Array, flux: Array) -> Array:
    junction, count = strip.ends[way], len(strip.states)
    departing, holding, closed = strip.going(-way), strip.holding[junction], strip.closed[way]
    if junction.level in strip.exits:
        of_modes, of_atoms, of_sources = density[:, closed], *(_NUMBERS.zeros(n, len(closed)) for n in (0, count))
    else:
        generator = _discounted(junction.generator, node)[strip.states[:, None], strip.states]
        of_modes = np.hstack([flux * way, density[:, closed]])
        of_atoms = np.hstack([generator[holding], _NUMBERS.zeros(len(holding), len(closed))])
        of_sources = np.hstack([_NUMBERS.identity(count), _NUMBERS.zeros(count, len(closed))])
    unknown, given = np.vstack([of_modes[departing], of_atoms]), np.vstack([of_modes[strip.going(way)], of_sources])
    return -_NUMBERS.solve(unknown.T, given.T).T if len(unknown) else given


class Field:
    """The modes at all nodes of a contour. With a `horizon`, delays up to it are kept apart; without, all are zero."""

    def __init__(self, strip: Strip, nodes: Array, horizon: sp.Expr | None) -> None:
        self.strip, self.nodes, self.horizon = strip, nodes, horizon
        solved = [_node(strip, node, horizon is not None) for node in tracked(list(nodes), "Laplace transform")]
        modes, count = len(strip.slots), len(strip.states)

        def stacked(parts: list[Array], *shape: int) -> Array:
            return np.array(parts, dtype=object).reshape(len(nodes), *shape)

        self.rates = stacked([one.rates for one in solved], modes)
        self.density = stacked([one.density for one in solved], modes, count)
        self.flux = stacked([one.flux for one in solved], modes, count)
        self.emitted = stacked([one.emitted for one in solved], count, modes)
        self.resting = stacked([one.resting for one in solved], count, count)
        self.responses = {
            way: stacked(
                [one.responses[way] for one in solved],
                len(strip.going(way)) + count,
                len(strip.going(-way)) + len(strip.holding[junction]),
            )
            for way, junction in strip.ends.items()
        }

    def decays(self, direction: int, distance: sp.Expr) -> Delayed:
        """The factor by which each mode falls over a distance, filed under its delay and zero under the others."""
        going = self.strip.going(direction)
        factors = _NUMBERS.exp(self.rates[:, going] * _NUMBERS.number(direction * distance))
        delays = [distance * self.strip.slots[k].slowness * int(self.horizon is not None) for k in going]
        return {delay: factors * np.array([int(own == delay) for own in delays], dtype=object) for delay in delays}

    def travelled(self, amplitudes: Delayed, decays: Delayed) -> Delayed:
        arrived: Delayed = {}
        for start, rows in amplitudes.items():
            for delay, factors in decays.items():
                if self.horizon is None or compare(start + delay, self.horizon) <= 0:
                    arrived[start + delay] = arrived.get(start + delay, 0) + rows * factors
        return arrived
