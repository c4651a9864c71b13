"""Where fluid goes at a junction: its conditions, solved for what leaves in terms of what arrives.

Each condition concerns one state, so that is a system of at most three equations for each state.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from derive.process.conditions import Quantity, Term
from derive.process.generator import Array
from derive.process.layout import End, Junction, Motion, Segment
from derive.process.support import Support
from numeric.precision.reals import Reals
from numeric.stationary.riccati.crossings import Crossings

# Fluid arrives from an end of a segment, from an atom or from a switch. It leaves through an end, or into an atom.
Port = End | Junction
Equations = list[tuple[Term, ...]]


class Route(NamedTuple):
    """From positions among what arrives at one port, to positions among what leaves through another."""

    source: Port
    arrivals: Array
    target: Port
    departures: Array
    share: Any


class Routing:
    """The flow of an atom is its mass times `leaving`; `jumps` are the chances of the state that it jumps to.

    `kept` has, for each end, the coordinates that fluid can leave in.
    """

    def __init__(self, support: Support, junction: Junction, inside: Mapping[Segment, Crossings], reals: Reals) -> None:
        self._junction, self._inside, self._reals = junction, inside, reals
        self.atoms = support.atoms(junction)
        self._hold()
        ends = [end for end in junction.ends if end.segment in inside]
        self.kept = {end: self._kept(support, end) for end in ends}
        size = support.layout.size
        # For each port, the position that every state has there, or -1.
        self._arriving: dict[Port, Array] = {end: _positions(self._states(end, True), size) for end in ends}
        self._leaving: dict[Port, Array] = {
            end: _positions(self._states(end, False)[self.kept[end]], size) for end in ends
        }
        if len(self.atoms) or junction.switch:
            self._arriving[junction], self._leaving[junction] = np.arange(size), _positions(self.atoms, size)
        self.routes = list(self._routes(support))

    def _hold(self) -> None:
        reals = self._reals
        rates = reals.rates(self._junction.generator)[self.atoms] if len(self.atoms) else reals.zeros(0, 0)
        for position in (reals.row_sums(rates) == 0).nonzero()[0]:
            # A state that never changes is said to jump to itself.
            rates[position, self.atoms[position]] = reals.one
        self.leaving = reals.row_sums(rates)
        self.jumps = rates / self.leaving[:, None]

    def switched(self, end: End) -> Array:
        """From what arrives at an end to the states that the switch makes of it."""
        states = self._states(end, True)
        chances = self._junction.switching(self._reals.number, self.leaving.dtype)[states]
        # The two coordinates of a Brownian state are opposite where its density vanishes, so its flux is twice either.
        chances[end.segment.marks[Motion.BROWNIAN][states]] *= 2
        return chances

    def _states(self, end: End, is_arriving: bool) -> Array:
        crossings = self._inside[end.segment]
        return crossings.states[crossings.up if end.is_upper == is_arriving else crossings.down]

    def _kept(self, support: Support, end: End) -> Array:
        is_kept = np.zeros(support.layout.size, dtype=bool)
        is_kept[support.states_at(end)] = is_kept[list(self._inside[end.segment].spreads)] = True
        return is_kept[self._states(end, False)].nonzero()[0]

    def _routes(self, support: Support) -> Iterator[Route]:
        conditions = support.equations(self._junction)
        # States are alike if they have the same conditions and ports. A Brownian one has coefficients of its own.
        traits = np.zeros((len(conditions) + 1, support.layout.size), dtype=int)
        for index, condition in enumerate(conditions):
            traits[index].put(condition.states, 1)
        for end in self.kept:
            brownian = list(self._inside[end.segment].spreads)
            traits[-1].put(brownian, [state + 1 for state in brownian])
        ports = [*self._arriving.values(), *self._leaving.values()]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for state, own in enumerate(zip(*traits.tolist(), *((places >= 0).tolist() for places in ports), strict=True)):
            alike[own].append(state)
        for states in alike.values():
            first, chosen = states[0], np.array(states)
            sources = [port for port, places in self._arriving.items() if places[first] >= 0]
            targets = [port for port, places in self._leaving.items() if places[first] >= 0]
            equations = [condition.terms for index, condition in enumerate(conditions) if traits[index, first]]
            for source, target, share in self._shares(first, equations, sources, targets):
                yield Route(source, self._arriving[source][chosen], target, self._leaving[target][chosen], share)

    def _shares(
        self, state: int, equations: Equations, sources: list[Port], targets: list[Port]
    ) -> list[tuple[Port, Port, Any]]:
        if not sources or not targets:
            return []
        arrive, leave = (
            [[self._coefficient(state, terms, port, is_arriving) for terms in equations] for port in ports]
            for ports, is_arriving in ((sources, True), (targets, False))
        )
        # An equation for a coordinate that no fluid leaves in says that none arrives for it.
        used = [index for index in range(len(equations)) if not all(map(_is_zero, (row[index] for row in leave)))]
        arrive, leave = ([[row[index] for index in used] for row in rows] for rows in (arrive, leave))
        # By Cramer's rule, because elimination would leave round-off where a share is zero.
        whole = _determinant(leave)
        return [
            (source, target, -part / whole)
            for source, row in zip(sources, arrive, strict=True)
            for index, target in enumerate(targets)
            if not _is_zero(part := _determinant([*leave[:index], row, *leave[index + 1 :]]))
        ]

    def _coefficient(self, state: int, terms: tuple[Term, ...], port: Port, is_arriving: bool) -> Any:
        total = self._reals.zero
        for quantity, end, sign in terms:
            if isinstance(port, End):
                if end == port and quantity is Quantity.FLUX:
                    total += sign if port.is_upper == is_arriving else -sign
                elif end == port and quantity is Quantity.SPREAD:
                    total += sign * self._inside[port.segment].spreads[state]
            elif quantity is Quantity.INFLOW:
                total += sign if is_arriving else -sign
            elif quantity is Quantity.ATOM_DRIFT and end is not None and not is_arriving:
                drift = self._reals.number(end.segment.dynamics.drift[state])
                total += sign * drift / self.leaving[self._leaving[port][state]]
        return total


def _positions(states: Array, size: int) -> Array:
    positions = np.full(size, -1)
    positions[states] = np.arange(len(states))
    return positions


def _is_zero(number: Any) -> bool:
    return bool(number == 0)


def _determinant(rows: list[list[Any]]) -> Any:
    first, *others = rows
    if not others:
        (only,) = first
        return only
    minors = ([row[:index] + row[index + 1 :] for row in others] for index in range(len(first)))
    return sum((-1) ** index * first[index] * _determinant(minor) for index, minor in enumerate(minors))
