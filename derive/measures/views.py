"""The stationary law as different observers weigh it: time, arriving fluid, or the level's turning points."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.errors import InputError, UnsupportedError
from derive.formulas.ends import value_at
from derive.formulas.linear import solve_exactly
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, is_zero
from derive.measures.pieces import Atom, Density, Mass, Part, Piece, Weights
from derive.process.conditions import behaviour
from derive.process.generator import Array, Generator
from derive.process.layout import End, Junction, Motion, Segment
from derive.process.support import Support

DIRECTIONS = {"up": Motion.FILLING, "down": Motion.DRAINING}


class Position(NamedTuple):
    """Where a level lies: on the junction of this index, or between it and the next. -1 is below zero, and one past
    the last is infinity.
    """

    junction: int
    is_on: bool


def _weights(states: Array | Sequence[int], weight: Callable[[int], sp.Expr]) -> Weights:
    indices = np.asarray(states).tolist()
    values = [sp.Integer(value) if type(value) is int else value for value in map(weight, indices)]
    zero = sp.S.Zero
    return {state: value for state, value in zip(indices, values, strict=True) if value is not zero}


def at_end(support: Support, end: End, weight: Callable[[int], sp.Expr]) -> list[Piece]:
    weights = _weights(support.states_at(end), weight)
    return [Density(end.segment, weights, end)] if weights else []


def home(junction: Junction) -> Segment:
    """The segment whose rates hold at a junction: the one above it, unless the buffer is full."""
    return junction.ends[1 if junction.below and junction.above else 0].segment


@dataclass(frozen=True)
class View:
    """A measure on the levels: weights on the densities of each segment, and what sits at each junction."""

    support: Support
    spread: dict[Segment, Weights]
    points: list[list[Piece]]

    @classmethod
    def of(
        cls,
        support: Support,
        inside: Callable[[Segment], Callable[[int], sp.Expr]],
        at: Callable[[Junction], list[Piece]],
    ) -> "View":
        spread = {segment: _weights(support.states(segment), inside(segment)) for segment in support.segments}
        points = [at(junction) for junction in support.layout.junctions]
        return cls(support, {segment: weights for segment, weights in spread.items() if weights}, points)

    def cell(self, segment: Segment) -> int:
        return self.support.layout.cells[segment.lower]

    def total(self) -> list[Piece]:
        return self.above(Position(-1, False))

    def below(self, position: Position) -> list[Piece]:
        """The mass at and below a level."""
        whole = [Mass(s, weights) for s, weights in self.spread.items() if self.cell(s) < position.junction]
        cut = [] if position.is_on else [Mass(s, w, Part.BELOW) for s, w in self._in_cell(position.junction)]
        return [*whole, *cut, *(piece for point in self.points[: position.junction + 1] for piece in point)]

    def above(self, position: Position) -> list[Piece]:
        whole = [Mass(s, weights) for s, weights in self.spread.items() if self.cell(s) > position.junction]
        cut = [Mass(s, w, Part.WHOLE if position.is_on else Part.ABOVE) for s, w in self._in_cell(position.junction)]
        return [*whole, *cut, *(piece for point in self.points[position.junction + 1 :] for piece in point)]

    def point(self, position: Position) -> list[Piece]:
        return self.points[position.junction] if position.is_on else []

    def density(self, position: Position) -> list[Piece]:
        if not position.is_on:
            return [Density(segment, weights) for segment, weights in self._in_cell(position.junction)]
        is_full = self.support.layout.junctions[position.junction].above is None
        return [
            piece
            for segment, weights in self._in_cell(position.junction - is_full)
            for piece in at_end(self.support, End(segment, is_full), lambda state, w=weights: w.get(state, 0))  # type: ignore[misc]
        ]

    def moment(self, power: int) -> list[Piece]:
        atoms = [
            Atom(piece.junction, {state: w * piece.junction.level**power for state, w in piece.weights.items()})
            for point in self.points
            for piece in point
            if isinstance(piece, Atom) and (piece.junction.level != 0 or power == 0)
        ]
        return [*(Mass(segment, weights, power=power) for segment, weights in self.spread.items()), *atoms]

    def transform(self, rate: sp.Expr) -> list[Piece]:
        atoms = [
            Atom(
                piece.junction, {state: w * sp.exp(-rate * piece.junction.level) for state, w in piece.weights.items()}
            )
            for point in self.points
            for piece in point
            if isinstance(piece, Atom)
        ]
        return [*(Mass(segment, weights, tilt=rate) for segment, weights in self.spread.items()), *atoms]

    def _in_cell(self, cell: int) -> list[tuple[Segment, Weights]]:
        return [(segment, weights) for segment, weights in self.spread.items() if self.cell(segment) == cell]


def _atoms(support: Support, junction: Junction, weight: Callable[[int], sp.Expr]) -> list[Piece]:
    weights = _weights(support.atoms(junction), weight)
    if not all(value.is_Rational for value in weights.values()):
        weights = _weights(list(weights), lambda state: value_at(sp.S(weight(state)), junction.level))
    return [Atom(junction, weights)] if weights else []


def time(
    support: Support, states: Collection[int] | None = None, mode: str | None = None, during: Motion | None = None
) -> View:
    """The fraction of time, counted only in the given states, mode and class of states. Jumps take none."""
    counted = {*(range(support.layout.size) if states is None else states)} - support.layout.phases.keys()

    def inside(segment: Segment) -> Callable[[int], sp.Expr]:
        in_mode = mode in (None, segment.mode)
        return lambda own: (
            sp.S.One if in_mode and own in counted and during in (None, segment.motions[own]) else sp.S.Zero
        )

    return View.of(support, inside, lambda junction: _atoms(support, junction, inside(home(junction))))


def accepted(support: Support) -> View:
    """The rate at which fluid enters the buffer. Where the level is held above zero, only what is served can enter."""
    if any(segment.dynamics.input is None for segment in support.layout.segments):
        raise InputError("it needs the input rates. Give the model `input` and `capacity` in place of `drift`.")

    def offered(segment: Segment) -> Callable[[int], sp.Expr]:
        return (segment.dynamics.input or ()).__getitem__

    def at(junction: Junction) -> list[Piece]:
        if junction.below is None:
            return _atoms(support, junction, offered(home(junction)))
        return _atoms(support, junction, lambda state: _held_intake(junction, state)) + _regulated(
            support, junction, -1
        )

    return View.of(support, offered, at)


def _held_intake(junction: Junction, state: int) -> sp.Expr:
    if junction.above is None:
        _refuse_negative_loss(junction, state)
    pushed_by = behaviour(junction, state).pushed_by
    if pushed_by is not None:
        return (pushed_by.segment.dynamics.input or ())[state]
    sides = [end for end in (junction.below, junction.above) if end is not None]
    capacities = [(end.segment.dynamics.capacity or ())[state].subs(x, junction.level) for end in sides]
    drifts = [value_at(end.segment.dynamics.drift[state], junction.level) for end in sides]
    if sides[-1].segment.motions[state] is Motion.BROWNIAN:
        return capacities[0]
    if capacities[0] == capacities[-1] or is_zero(drifts[-1]):
        return capacities[-1]
    if is_zero(drifts[0]):
        return capacities[0]
    # Pushed from both sides, the level chatters: each side's rates hold for the share of time that keeps it still.
    return (capacities[0] * drifts[1] - capacities[1] * drifts[0]) / (drifts[1] - drifts[0])


def _refuse_negative_loss(full: Junction, state: int) -> None:
    if state in full.absorbing and assumed_sign(value_at(home(full).dynamics.drift[state], full.level)) not in (0, 1):
        raise UnsupportedError(
            "a state with negative drift is held at the full buffer, and what is lost meanwhile has no clear meaning."
        )


def _regulated(support: Support, junction: Junction, sign: int) -> list[Piece]:
    """The rate at which reflection at a full buffer removes fluid: v p/2."""
    if junction.above is not None or junction.below is None:
        return []
    variance = junction.below.segment.dynamics.variance
    return at_end(support, junction.below, lambda state: sign * variance[state] / 2)


def lost(support: Support) -> list[Piece]:
    full = support.layout.junctions[-1]
    if full.above is not None:
        return []
    for state in support.atoms(full):
        _refuse_negative_loss(full, state)
    return _atoms(support, full, home(full).dynamics.drift.__getitem__) + _regulated(support, full, 1)


def speed(segment: Segment, motion: Motion) -> Callable[[int], sp.Expr]:
    """The weights that turn densities into the rate of crossings in one direction."""
    sign = 1 if motion is Motion.FILLING else -1
    return lambda state: sign * segment.dynamics.drift[state] if segment.motions[state] is motion else 0


def crossings(support: Support, motion: Motion) -> View:
    return View.of(support, lambda segment: speed(segment, motion), lambda _: [])


def turns(support: Support, before: Motion) -> View:
    """The rate of peaks (`before` is filling) or valleys. A pause between two moves the same way is no turn."""
    rising = before is Motion.FILLING

    def inside(segment: Segment) -> Callable[[int], sp.Expr]:
        live = set(support.states(segment))
        back = segment.states(Motion.DRAINING if rising else Motion.FILLING)
        still = [state for state in segment.states(Motion.MOTIONLESS) if state in live]
        chance = _chance_of_ending_in(back, still, segment.dynamics.generator)
        rates = segment.dynamics.generator.rates
        return lambda state: sp.Add(
            *(rates.get((state, to), 0) * p for to, p in chance.items() if segment.motions[state] is before)
        )

    def at(junction: Junction) -> list[Piece]:
        leaves = [behaviour(junction, state).leaves for state in range(support.layout.size)]
        back = [state for state, ends in enumerate(leaves) if ends and ends[0].is_upper == rising]
        arrivals = [end for end in junction.ends if end.is_upper == rising and end.segment in support.segments]
        if not arrivals:
            return []
        chance = _chance_of_ending_in(back, list(support.atoms(junction)), junction.generator)
        chance |= {i: sp.Add(*(p * chance.get(j, 0) for j, p in row.items())) for i, row in junction.switch.items()}
        return [
            piece
            for end in arrivals
            for piece in at_end(
                support,
                end,
                lambda state, e=end: speed(e.segment, before)(state) * chance.get(state, 0) * int(e.is_reached(state)),  # type: ignore[misc]
            )
        ]

    return View.of(support, inside, at)


def _chance_of_ending_in(targets: Sequence[int], waiting: Sequence[int], generator: Generator) -> dict[int, sp.Expr]:
    """From each state, the chance that the first state outside `waiting` is one of `targets`."""
    chance = dict.fromkeys(targets, sp.S.One)
    if len(waiting) and targets:
        matrix = generator.matrix
        into = matrix[list(waiting), list(targets)] * sp.ones(len(targets), 1)
        chance.update(zip(waiting, solve_exactly(-matrix[list(waiting), list(waiting)], into), strict=True))
    return chance
