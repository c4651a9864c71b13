"""The law in balls."""

from functools import cached_property, reduce

import numpy as np
import sympy as sp
from flint import arb, ctx

from derive.formulas.enclose import ball, working_precision
from derive.measures.pieces import Atom, Density, DivergesError, Mass, Part, Weights
from derive.process.graph import Graph
from derive.process.layout import Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.real_balls import RealBalls
from numeric.stationary.resolutions import Functional
from numeric.stationary.riccati.chain import stationary_flows
from numeric.stationary.riccati.first_return import FirstReturn
from numeric.stationary.riccati.ladders import Slab
from numeric.stationary.riccati.network import Flows, Network
from numeric.stationary.riccati.profiles import Spots
from numeric.value import Grade

# Radii grow by a few bits with each doubling of a finite segment.
_BITS_FOR_DOUBLING = 32


class EnclosedLaw:
    grade: Grade = "certified"
    proves_zeros = True

    def __init__(self, support: Support, first_return: FirstReturn) -> None:
        self.bits = ctx.prec + _BITS_FOR_DOUBLING * any(not segment.is_infinite for segment in support.segments)
        with working_precision(self.bits):
            self.network = network = Network(support, RealBalls(), first_return.enclosed)
            self.flows = flows = Flows(network, stationary_flows(network.moves, [*network.moves][::-1], network.reals))
            masses = [own.whole(own.weighted(network.timed(support.states(s)))) for s, own in flows.profiles.items()]
            masses += [flows.atoms(one, network.timed(support.atoms(one))) for one in support.layout.junctions]
            self.total = sum(masses)

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        with working_precision(self.bits):
            return functional.evaluate(self, level)

    def _at(self, segment: Segment, weights: Weights, level: sp.Expr, part: Part | None) -> arb:
        profile = self.flows.profiles[segment]
        place = ball(level - segment.lower) / profile.ladder.step
        if not place.rad() < 1 / 4:
            raise ImpreciseError
        cell = max(int(place.mid().floor().unique_fmpz()), 0)
        if isinstance(profile.ladder, Slab):
            cell = min(cell, 2**profile.ladder.height - 1)
        spots = Spots(np.array([cell], dtype=object), np.array([place - cell]))
        return profile.at(profile.weighted(weights), spots, part).values[0] / self.total

    def mass(self, piece: Mass, level: sp.Expr) -> arb:
        if piece.part is not Part.WHOLE:
            return self._at(piece.segment, piece.weights, level, piece.part)
        profile, tilt = self.flows.profiles[piece.segment], None if piece.tilt == 0 else ball(piece.tilt)
        try:
            return profile.whole(profile.weighted(piece.weights), piece.power, tilt) / self.total
        except ImpreciseError:
            if tilt is not None and piece.segment.is_infinite and self._diverges(piece, tilt):
                raise DivergesError from None
            raise

    def density(self, piece: Density, level: sp.Expr) -> arb:
        if piece.end is None:
            return self._at(piece.segment, piece.weights, level, None)
        profile = self.flows.profiles[piece.segment]
        return profile.at_end(profile.weighted(piece.weights), piece.end.is_upper) / self.total

    def atom(self, piece: Atom) -> arb:
        return self.flows.atoms(piece.junction, piece.weights) / self.total

    @cached_property
    def _decays(self) -> list[tuple[int, arb]]:
        """For each block of K, one of its states and its rate of decay."""
        return [(int(states[0]), reduce(arb.union, bounds)) for states, bounds in self.network.decay_bounds()]

    def _diverges(self, piece: Mass, tilt: arb) -> bool:
        """Every state that a block leads to decays no faster than that block."""
        graph = Graph([piece.segment.dynamics.generator.pattern])
        too_slow = (state for state, decay in self._decays if decay + tilt <= 0)
        return any(piece.weights.keys() & graph.reached(state).tolist() for state in too_slow)

    def decay_rate(self) -> arb:
        return reduce(arb.min, (decay for _, decay in self._decays))
