"""The Laplace transform in time of a model with constant rates, as waves that run up and down between the ends.

The transformed equations are the stationary ones with Q - s in place of Q, and a source at the start. Each mode decays
in one direction, and is reflected into the others at an end. For large s, a mode of a first-order state with drift r
is about exp(-s d/|r|) over a distance d: a delay, which puts a kink in the law and defeats numerical inversion. So
every term can be filed under its total delay, and those that have not yet arrived are left out.
"""

import math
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
from numeric.precision.balls import Midpoints, to_matrix
from numeric.precision.stacks import Stacks
from numeric.running.progress import tracked

_NUMBERS, _STACKS = Midpoints(), Stacks()
_roots = np.frompyfunc(acb.sqrt, 1, 1)
# In cubes of the number of modes. Batches this small keep the progress moving.
_WORK_AT_ONCE = 5000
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
            matrix = _system(self, np.array([acb(0.71, 0.43) * (1 + self.separation)]), 0).matrix[0]
            rates = _NUMBERS.rough(np.array(to_matrix(matrix).eig(algorithm="approx"))) if len(matrix) else np.ones(1)
        return int((np.abs(rates[:, None] - rates) <= 1e-9 * np.abs(rates)).sum(axis=1).max())


@lru_cache(maxsize=16)
def _in_numbers(generator: Generator, _bits: int) -> Array:
    return _NUMBERS.generator(generator)


def _discounted(generator: Generator, nodes: Array) -> Array:
    stack = np.repeat(_in_numbers(generator, ctx.prec)[None], len(nodes), axis=0)
    states = np.arange(generator.size)
    stack[:, states, states] -= nodes[:, None]
    return stack


def _system(strip: Strip, nodes: Array, blur: arb | int) -> FirstOrderSystem:
    segment = strip.layout.segments[0]
    generator = _discounted(segment.dynamics.generator, nodes)
    draw = random.Random(0)
    for state in strip.states if blur else ():
        generator[:, state, state] += nodes * blur * draw.random()
    return system_of(segment, strip.states, False, _STACKS, _NUMBERS.number, generator)


class _Modes(NamedTuple):
    """By s: the modes, what a unit source in each state emits, and the atoms that it leaves where it starts."""

    rates: Array
    density: Array
    flux: Array
    emitted: Array
    resting: Array


def _modes(strip: Strip, nodes: Array, by_speed: bool) -> _Modes:
    # A multiple eigenvalue is split at the level of the round-off that the caller asked for, and resolved beyond it.
    blur = arb(2) ** -(ctx.prec // strip.multiplicity) if len(nodes) and strip.multiplicity > 1 else 0
    system = _system(strip, nodes, blur)
    rates, rows = _STACKS.eigenrows(system.matrix)
    order = _slot_order(strip, nodes, rates) if by_speed else _NUMBERS.real(rates).argsort(kind="stable")
    rates, rows = np.take_along_axis(rates, order, axis=1), np.take_along_axis(rows, order[:, :, None], axis=1)
    count = len(strip.states)
    sources, resting = _STACKS.identities(len(nodes), count), _NUMBERS.zeros(len(nodes), count, count)
    if system.still:
        row, column = np.ix_(system.still, system.still)
        resting[:, row, column] = _STACKS.solve(-system.block(system.still, system.still), sources[:, row, column])
        sources[:, system.still] = _STACKS.product(resting[:, system.still], system.generator)
    jumps = np.dstack([sources[:, :, system.moving], _NUMBERS.zeros(len(nodes), count, len(system.brownian))])
    emitted = _STACKS.solve(rows.mT, jumps.mT).mT * [slot.direction for slot in strip.slots]
    return _Modes(rates, system.density(rows), system.flux(rows), emitted, resting)


def _slot_order(strip: Strip, nodes: Array, rates: Array) -> Array:
    """Match eigenvalues with the roots that the states would have if none fed another."""
    targets = np.empty_like(rates)
    for index, (q, d, v) in enumerate(zip(*(column.tolist() for column in strip.rough_rates), strict=True)):
        way = strip.slots[index].direction
        targets[:, index] = (_roots(d * d + 2 * v * (nodes + q)) * -way + d) / v if v else -(nodes + q) / d
    distances = np.minimum(np.abs(_NUMBERS.rough(rates[:, None, :] / targets[:, :, None] - 1)), 1e6)
    orders = [scipy.optimize.linear_sum_assignment(one)[1] for one in distances]
    return np.array(orders, dtype=int).reshape(rates.shape)


def _response(strip: Strip, way: int, nodes: Array, modes: _Modes) -> Array:
    """For each arriving mode and then a source in each state, the departing modes and then the atoms."""
    junction, count = strip.ends[way], len(strip.states)
    departing, holding, closed = strip.going(-way), strip.holding[junction], strip.closed[way]
    of_modes = modes.density[:, :, closed]
    of_atoms, of_sources = (_NUMBERS.zeros(len(nodes), rows, len(closed)) for rows in (len(holding), count))
    if junction.level not in strip.exits:
        generator = _discounted(junction.generator, nodes)[:, strip.states[holding, None], strip.states]
        of_modes = np.dstack([modes.flux if way == UP else -modes.flux, of_modes])
        of_atoms = np.dstack([generator, of_atoms])
        of_sources = np.dstack([_STACKS.identities(len(nodes), count), of_sources])
    unknown = np.hstack([of_modes[:, departing], of_atoms])
    given = np.hstack([of_modes[:, strip.going(way)], of_sources])
    return -_STACKS.solve(unknown.mT, given.mT).mT if unknown.shape[1] else given


class Field:
    """The modes at all nodes of a contour. With a `horizon`, delays up to it are kept apart; without, all are zero."""

    def __init__(self, strip: Strip, nodes: Array, horizon: sp.Expr | None) -> None:
        self.strip, self.nodes, self.horizon = strip, nodes, horizon
        at_once = max(1, _WORK_AT_ONCE // (len(strip.slots) ** 3 + 20))
        batches = np.array_split(nodes, max(1, math.ceil(len(nodes) / at_once)))
        modes: list[_Modes] = []
        responses: dict[int, list[Array]] = {way: [] for way in strip.ends}
        for batch in tracked(batches, "Laplace transform"):
            modes.append(_modes(strip, batch, horizon is not None))
            for way, found in responses.items():
                found.append(_response(strip, way, batch, modes[-1]))
        self.rates, self.density, self.flux, self.emitted, self.resting = map(np.concatenate, zip(*modes, strict=True))
        self.responses = {way: np.concatenate(found) for way, found in responses.items()}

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
