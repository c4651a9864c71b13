"""Jumps of the level, as extra states in which the clock stops.

A size of phase type is the time that a chain spends in its phases. So the level makes the jump by moving at speed 1
while that chain runs, and these stretches are left out of the time. At a boundary the level rests until they are over,
which cuts the jump off. Each state that a jump can end in has a copy of its phases.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from derive import limits
from derive.errors import InputError
from derive.formulas.linear import solve_exactly
from derive.process.generator import Bordered, Generator, Rates
from derive.process.layout import Dynamics, Evaluate, Switch


@dataclass(frozen=True, eq=False)
class PhaseType:
    """The time until a chain that starts by `initial`, and goes on by `moves`, leaves by one of its `exits`."""

    initial: Mapping[int, sp.Expr]
    moves: Rates
    exits: tuple[sp.Expr, ...]

    @property
    def count(self) -> int:
        return len(self.exits)

    @property
    def row(self) -> sp.Matrix:
        return sp.Matrix([[self.initial.get(phase, 0) for phase in range(self.count)]])

    @property
    def matrix(self) -> sp.Matrix:
        return Generator(self.count, self.moves).matrix - sp.diag(*self.exits)

    def moment(self, order: int) -> sp.Expr:
        column = sp.ones(self.count, 1)
        for factor in range(1, order + 1):
            column = solve_exactly(-self.matrix, factor * column)
        return sp.factor(self.row.dot(column))

    def mapped(self, function: Evaluate) -> "PhaseType":
        return PhaseType(
            {phase: function(chance) for phase, chance in self.initial.items()},
            {at: function(rate) for at, rate in self.moves.items()},
            tuple(map(function, self.exits)),
        )


@dataclass(frozen=True, eq=False)
class Jump:
    """`rates` are by the states before and after, which may be the same. `place` is where the model states it."""

    rates: Rates
    size: PhaseType
    direction: int
    place: str

    def mapped(self, function: Evaluate) -> "Jump":
        return replace(
            self, rates={at: function(rate) for at, rate in self.rates.items()}, size=self.size.mapped(function)
        )


def with_changes_of_state(generator: Generator, jumps: Iterable[Jump]) -> Generator:
    """The environment alone, which a jump may move too."""
    changes = [(at, rate) for jump in jumps for at, rate in jump.rates.items() if at[0] != at[1]]
    if not changes:
        return generator
    rates = dict(generator.rates)
    for at, rate in changes:
        rates[at] = rates.get(at, 0) + rate
    return Generator(generator.size, rates)


def with_mean_jumps(dynamics: Dynamics) -> Dynamics:
    """The rates without phases: a jump only changes the state, and adds its mean to the drift."""
    phases, rates = dynamics.phases, dynamics.generator.rates
    leaving: dict[int, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for (state, _), rate in rates.items():
        leaving[state] += rate
    remaining: dict[int, sp.Expr] = {}
    for end in set(phases.values()):
        own = [phase for phase in phases if phases[phase] == end]
        matrix = sp.Matrix([[leaving[i] if i == j else -rates.get((i, j), 0) for j in own] for i in own])
        remaining.update(zip(own, solve_exactly(matrix, sp.Matrix([dynamics.drift[i] for i in own])), strict=True))
    drift = list(dynamics.drift)
    changes: dict[tuple[int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for (state, to), rate in rates.items():
        if state not in phases:
            drift[state] += rate * remaining.get(to, 0)
            changes[state, phases.get(to, to)] += rate
    generator = Generator(len(drift), {at: rate for at, rate in changes.items() if at[0] != at[1]})
    return Dynamics(generator, tuple(drift), dynamics.variance)


class Phases:
    """Adds the phases of `jumps` after the states `labels`. `switches` may change the state that a jump ends in."""

    def __init__(self, labels: tuple[str, ...], jumps: Sequence[Jump], switches: Sequence[Switch]) -> None:
        self._jumps, self._size = jumps, len(labels)
        # The first phase of each copy, by its jump and the state that it ends in.
        self._first: dict[tuple[Jump, int], int] = {}
        for jump in jumps:
            ends = {to for _, to in jump.rates}
            for end in sorted(ends.union(*(switch[to] for switch in switches if switch for to in ends))):
                self._first[jump, end], self._size = self._size, self._size + jump.size.count
        if self._size > limits.STATES:
            raise InputError(
                f"jump: with their phases there are {self._size} states, which is past the limit of {limits.STATES}."
            )
        phases = [(jump, end, phase) for jump, end in self._first for phase in range(jump.size.count)]
        self._ends = {state: end for state, (_, end, _) in enumerate(phases, start=len(labels))}
        self._directions = tuple(sp.Integer(jump.direction) for jump, _, _ in phases)
        self.labels = (*labels, *(f"{jump.place} phase {phase + 1} to {labels[end]}" for jump, end, phase in phases))

    def generator(self, own: Generator) -> Generator:
        if not self._jumps:
            return own
        rates: dict[tuple[int, int], sp.Expr] = {}
        for jump in self._jumps:
            for (state, end), rate in jump.rates.items():
                first = self._first[jump, end]
                rates |= {(state, first + phase): rate * chance for phase, chance in jump.size.initial.items()}
        for (jump, end), first in self._first.items():
            rates |= {(first + i, first + j): rate for (i, j), rate in jump.size.moves.items()}
            rates |= {(first + phase, end): rate for phase, rate in enumerate(jump.size.exits)}
        return Bordered(own, self._size, rates)

    def dynamics(self, own: Dynamics) -> Dynamics:
        """A jump up counts as input, and a jump down as service."""
        if not self._jumps:
            return own
        return Dynamics(
            self.generator(own.generator),
            (*own.drift, *self._directions),
            (*own.variance, *[sp.S.Zero] * len(self._directions)),
            own.input and (*own.input, *(sp.Max(direction, 0) for direction in self._directions)),
            own.place,
            phases=self._ends,
        )

    def switch(self, own: Switch) -> Switch:
        """A jump that brings the level to a boundary is an arrival in the state that it ends in."""
        rows = dict(own)
        for jump in self._jumps:
            for end in {to for _, to in jump.rates}:
                for phase in range(jump.size.count):
                    row = {self._first[jump, to] + phase: chance for to, chance in own[end].items()}
                    rows[self._first[jump, end] + phase] = row
        return rows
