"""The segments and junctions of a model, joined: a law up to scale, for any stationary flows between them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.measures.pieces import Weights
from derive.process.generator import Array
from derive.process.graph import communicating_classes
from derive.process.layout import End, Junction, Segment
from derive.process.support import Support
from numeric.precision.reals import Reals
from numeric.running.progress import tracked
from numeric.stationary.riccati.chain import moves_between
from numeric.stationary.riccati.crossings import Crossings
from numeric.stationary.riccati.ladders import HalfLine, Ladder, Slab
from numeric.stationary.riccati.perron import root_bounds
from numeric.stationary.riccati.profiles import Profile, profile_of
from numeric.stationary.riccati.routing import Port, Routing


class Network:
    """`first_return` gives Ψ for the infinite segment."""

    def __init__(self, support: Support, reals: Reals, first_return: Callable[[Crossings], Array]) -> None:
        self.support, self.reals = support, reals
        self.ladders: dict[Segment, Ladder] = {}
        for segment in tracked(support.segments, "segments"):
            crossings = Crossings(segment, support.states(segment), reals)
            self.ladders[segment] = (
                HalfLine(crossings, first_return(crossings)) if segment.is_infinite else Slab(crossings)
            )
        inside = {segment: ladder.crossings for segment, ladder in self.ladders.items()}
        self.routings = {junction: Routing(support, junction, inside, reals) for junction in support.layout.junctions}
        self.moves = moves_between(self.routings, self.ladders, reals)

    def timed(self, states: Array) -> Weights | None:
        """Weights that count the time spent in these states. None stands for all ones."""
        phases = self.support.layout.phases
        return {state: sp.S.One for state in states.tolist() if state not in phases} if phases else None

    @property
    def half_line(self) -> HalfLine:
        ladder = self.ladders[self.support.layout.segments[-1]]
        assert isinstance(ladder, HalfLine)
        return ladder

    def decay_bounds(self) -> list[tuple[Array, Array]]:
        """For each irreducible block of K, its states, and numbers among which its rate of decay lies."""
        k, crossings = self.half_line.k, self.half_line.crossings
        rising, found = crossings.states[crossings.up], []
        for states in communicating_classes(crossings.segment.dynamics.generator.pattern):
            if len(block := np.flatnonzero(np.isin(rising, states))):
                found.append((rising[block], -root_bounds(k[np.ix_(block, block)], self.reals)))
        return found


class Flows:
    def __init__(self, network: Network, flows: Mapping[Port, Array]) -> None:
        self._network, self._flows = network, flows
        self.profiles: dict[Segment, Profile] = {
            segment: profile_of(ladder, self._entering(ladder.crossings)) for segment, ladder in network.ladders.items()
        }

    def _entering(self, crossings: Crossings) -> Array:
        segment, network = crossings.segment, self._network
        entering = network.reals.zeros(crossings.ups if segment.is_infinite else len(crossings.states))
        for end in (End(segment, False), End(segment, True)):
            if end in self._flows:
                kept = network.routings[network.support.junction_at[end]].kept[end]
                entering[kept + crossings.ups * end.is_upper] = self._flows[end]
        return entering

    def masses(self, junction: Junction) -> Array:
        """The atom of every state."""
        routing, masses = self._network.routings[junction], self._network.reals.zeros(self._network.support.layout.size)
        if junction in self._flows:
            masses[routing.atoms] = self._flows[junction] / routing.leaving
        return masses

    def atoms(self, junction: Junction, weights: Weights | None) -> Any:
        reals, masses = self._network.reals, self.masses(junction)
        if weights is None:
            return masses.sum()
        return masses[list(weights)].dot(reals.weights(weights.values())) if weights else reals.zero
