"""The law in float64, with errors from its residuals."""

import math
from typing import Any

import numpy as np

from derive.measures.pieces import Atom, Density, Mass, Part, Weights
from derive.process.generator import Array
from derive.process.layout import Junction, Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import SHAKE, to_float
from numeric.precision.real_floats import EPSILON, RealFloats
from numeric.precision.rough import Rough
from numeric.stationary.resolutions import Functional, InFloats
from numeric.stationary.riccati import first_return
from numeric.stationary.riccati.chain import Moves, stationary_flows
from numeric.stationary.riccati.crossings import Crossings
from numeric.stationary.riccati.errors import UNDERFLOW, Errors, reach_of
from numeric.stationary.riccati.network import Flows, Network
from numeric.stationary.riccati.routing import Port

_NEARLY_ZERO = 1e-302
_CHUNK_ENTRIES = 2**19
# Up to this exponent, no chance can underflow while a tilt makes up for it.
_SAFE_EXPONENT = 300


class EstimatedLaw(InFloats):
    def __init__(self, support: Support) -> None:
        self._residual, self._most_levels = 0.0, _CHUNK_ENTRIES // max(support.layout.size, 64)
        with np.errstate(all="ignore"):
            self.network = network = Network(support, RealFloats(), self._first_return)
            flows, sizes = _flows_and_sizes(network.moves)
            self._residual = max(self._residual, _balance_residual(network.moves, flows, sizes))
            self.flows = Flows(network, flows)
            self._sizes = self.flows if sizes is flows else Flows(network, sizes)
            self.errors = Errors(self._residual, network.ladders.values())
            parts = [self._whole(segment, network.timed(support.states(segment))) for segment in network.ladders]
            parts += [self._atoms(one, network.timed(support.atoms(one))) for one in support.layout.junctions]
            self.total = sum(parts[1:], parts[0])
        if not self.total.error < self.total.value:
            raise ImpreciseError

    def _first_return(self, crossings: Crossings) -> Array:
        psi, self._residual = first_return.in_floats(crossings)
        return psi

    def _estimate(self, functional: Functional, levels: Array | None) -> tuple[Array, Array]:
        spread = np.zeros(1 if levels is None else len(levels))
        with np.errstate(all="ignore"):
            try:
                found = functional.evaluate(self, levels)
            except (ImpreciseError, OverflowError):
                return spread, spread + np.inf
            error = found.error + spread + UNDERFLOW
            return found.value + spread, np.where(np.isfinite(error + found.value), error, np.inf)

    def _measured(self, read: Any, relative: Any, lost: Any) -> Rough:
        value = read(self.flows)
        size = value if self._sizes is self.flows else read(self._sizes)
        return Rough(value, relative * np.abs(size) + UNDERFLOW * lost)

    def _whole(self, segment: Segment, weights: Weights | None, power: int = 0, tilt: float | None = None) -> Rough:
        ladder, lower, reach = self.network.ladders[segment], to_float(segment.lower), (power + 1) * self.errors.reach
        if tilt is not None and tilt < 0:
            reach = max(reach, reach_of(ladder, tilt))
        top = lower if segment.is_infinite else to_float(segment.upper)
        if (growth := max(-(tilt or 0) * top, 0)) > _SAFE_EXPONENT:
            raise ImpreciseError
        weighted = self.flows.profiles[segment].weighted(weights)
        return self._measured(
            lambda flows: flows.profiles[segment].whole(weighted, power, tilt),
            self.errors.relative(lower, reach) + EPSILON * (power + abs(tilt or 0) * lower),
            weighted.heaviest * np.float64(top + reach) ** (power + 1) * math.exp(growth),
        )

    def _at(self, segment: Segment, weights: Weights, levels: Array, part: Part | None) -> Rough:
        return self.errors.reading(self.flows.profiles[segment], self._sizes.profiles[segment], weights, levels, part)

    def _atoms(self, junction: Junction, weights: Weights | None) -> Rough:
        slowest = self.network.routings[junction].leaving.min(initial=np.inf)
        heaviest = np.abs(self.network.reals.weights(weights.values())).max() if weights else 1
        relative = self.errors.relative(to_float(junction.level))
        return self._measured(lambda flows: flows.atoms(junction, weights), relative, heaviest / slowest)

    def mass(self, piece: Mass, level: Array) -> Rough:
        if piece.part is not Part.WHOLE:
            return self._at(piece.segment, piece.weights, level, piece.part) / self.total
        tilt = None if piece.tilt == 0 else to_float(piece.tilt)
        return self._whole(piece.segment, piece.weights, piece.power, tilt) / self.total

    def density(self, piece: Density, level: Array) -> Rough:
        segment, end = piece.segment, piece.end
        if end is None:
            return self._at(segment, piece.weights, level, None) / self.total
        weighted = self.flows.profiles[segment].weighted(piece.weights)
        found = self._measured(
            lambda flows: flows.profiles[segment].at_end(weighted, end.is_upper),
            self.errors.relative(to_float(end.level)),
            weighted.heaviest,
        )
        return found / self.total

    def atom(self, piece: Atom) -> Rough:
        return self._atoms(piece.junction, piece.weights) / self.total

    def decay_rate(self) -> Rough:
        bounds = [block for _, block in self.network.decay_bounds()]
        least, most = min(block.min() for block in bounds), min(block.max() for block in bounds)
        return Rough((least + most) / 2, most - least + self.errors.of_a_rate)


def _flows_and_sizes(moves: Moves) -> tuple[dict[Port, Array], dict[Port, Array]]:
    """The flows, the largest being 1, and the sizes that their errors are relative to.

    Those are the flows, unless something was subtracted or may have underflowed. Then two shaken chains tell.
    """
    order = [*moves][::-1]
    try:
        flows = _scaled_flows(moves, order)
    except ImpreciseError:
        # The mass is at the top, by more than float64 can hold.
        flows = _scaled_flows(moves, order := order[::-1])
    # A Brownian state at a threshold, or held at a boundary, has negative shares.
    is_plain = all(_is_plain(block) for onward in moves.values() for block in onward.values())
    if is_plain and min(flow.min() for flow in flows.values()) > 1e-100:
        return flows, flows
    sizes, random = {port: np.abs(flow) for port, flow in flows.items()}, np.random.default_rng(1)

    def shake(block: Array) -> Array:
        return np.asarray(block * random.uniform(1 - SHAKE, 1 + SHAKE, block.shape) + _NEARLY_ZERO)

    for _ in range(2):
        shaken = {port: {to: shake(block) for to, block in onward.items()} for port, onward in moves.items()}
        for port, flow in _scaled_flows(shaken, order, _NEARLY_ZERO).items():
            sizes[port] = np.maximum(sizes[port], np.abs(flow - flows[port]) / SHAKE)
    return flows, sizes


def _is_plain(chances: Array) -> bool:
    least = chances.min()
    return bool(least > 1e-150 or (least > -1e-30 and not ((chances > 0) & (chances < 1e-150)).any()))


def _scaled_flows(moves: Moves, order: list[Port], floor: float = 0) -> dict[Port, Array]:
    flows = stationary_flows(moves, order, RealFloats(), floor)
    largest = np.abs(np.concatenate([*flows.values()])).max()
    if not largest < 1e250:
        raise ImpreciseError
    return {port: flow / largest for port, flow in flows.items()}


def _balance_residual(moves: Moves, flows: dict[Port, Array], sizes: dict[Port, Array]) -> float:
    excess = {port: -flow for port, flow in flows.items()}
    for port, onward in moves.items():
        for target, chances in onward.items():
            excess[target] += flows[port] @ chances
    return float(np.abs(np.concatenate([excess[port] / (size + 1e-280) for port, size in sizes.items()])).max())
