"""The level watched at its junctions is a Markov chain. Its stationary flows give the whole law.

The groups of its states are eliminated one by one, without subtraction, at a cost that is linear in their number.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from derive.process.generator import Array
from derive.process.layout import End, Junction, Segment
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.reals import Reals
from numeric.running.progress import tracked
from numeric.stationary.riccati.ladders import Ladder
from numeric.stationary.riccati.routing import Port, Routing

# The chances from the flows that leave through one port to those that leave through the next.
Moves = dict[Port, dict[Port, Array]]


def moves_between(routings: Mapping[Junction, Routing], ladders: Mapping[Segment, Ladder], reals: Reals) -> Moves:
    """The ports come from the bottom up, and those that no fluid can leave through are left out."""
    kept = {end: coordinates for routing in routings.values() for end, coordinates in routing.kept.items()}
    sizes: dict[Port, int] = {}
    arrivals: dict[Port, list[tuple[Port, Array]]] = defaultdict(list)
    for junction, routing in routings.items():
        sizes |= {junction: len(routing.atoms)} | {end: len(kept[end]) for end in routing.kept}
        arrivals[junction].append((junction, routing.jumps))
    for segment, ladder in ladders.items():
        for (entry, way_out), chances in ladder.exits().items():
            rows = kept[End(segment, entry)]
            arrivals[End(segment, way_out)].append((End(segment, entry), chances[rows]))
    for junction, routing in routings.items():
        for end in routing.kept if junction.switch else ():
            switched = routing.switched(end)
            arrivals[junction] += [(origin, reals.product(chances, switched)) for origin, chances in arrivals[end]]
    moves: Moves = {port: {} for port, size in sizes.items() if size}
    for routing in routings.values():
        for route in routing.routes:
            for origin, chances in arrivals[route.source]:
                if origin in moves:
                    if route.target not in moves[origin]:
                        moves[origin][route.target] = reals.zeros(sizes[origin], sizes[route.target])
                    moves[origin][route.target][:, route.departures] += chances[:, route.arrivals] * route.share
    return moves


def stationary_flows(moves: Moves, order: Sequence[Port], reals: Reals, floor: float = 0) -> dict[Port, Array]:
    """Up to a scale, which a state of the last port sets. `floor` is added to each as it is found."""
    moves = {port: dict(onward) for port, onward in moves.items()}
    feeders: dict[Port, dict[Port, None]] = {port: {} for port in moves}
    for port, onward in moves.items():
        for target in onward:
            feeders[target][port] = None
    entries: list[tuple[Port, dict[Port, Array]]] = []
    for port in tracked(order[:-1], "joining the segments"):
        onward = moves.pop(port)
        loop = onward.pop(port, None)
        into = {feeder: moves[feeder].pop(port) for feeder in feeders[port] if feeder in moves}
        if not into or not onward:
            raise ImpreciseError
        if loop is not None:
            stays = reals.visits(loop, np.sum([reals.row_sums(block) for block in onward.values()], axis=0))
            into = {feeder: reals.product(block, stays) for feeder, block in into.items()}
        for feeder, block in into.items():
            for target, chances in onward.items():
                through = reals.product(block, chances)
                moves[feeder][target] = through + moves[feeder][target] if target in moves[feeder] else through
                feeders[target][feeder] = None
        entries.append((port, into))
    flows = {order[-1]: stationary_row(moves[order[-1]][order[-1]], reals) + floor}
    for port, into in reversed(entries):
        flows[port] = reduce(np.add, (reals.product(flows[feeder], block) for feeder, block in into.items())) + floor
    return flows


def stationary_row(chances: Array, reals: Reals) -> Array:
    """The visits between two to a state that is often entered. The diagonal does not count."""
    root = int(reals.midpoints(reals.row_sums(chances.T)).argmax())
    others = (np.arange(len(chances)) != root).nonzero()[0]
    flows = reals.zeros(len(chances)) + 1
    within = chances.take(others, axis=0).take(others, axis=1)
    flows[others] = reals.visits(within, chances[others, root], chances[root, others])
    return flows
