"""The solution at the start of  (s - L) u = f,  for any s. It is the Laplace transform of the mean of f in time.

Where the rates vary, a panel is halved while its error, weighted by its influence on the answer, is too large.
"""

import math
from bisect import insort
from collections.abc import Iterator
from functools import cache, partial, reduce
from itertools import pairwise

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.ends import is_finite_at, value_at
from derive.formulas.names import x
from derive.formulas.signs import short
from derive.process.conditions import behaviour
from derive.process.generator import Array
from derive.process.layout import End, Junction, Motion, Segment
from derive.process.started import AnyStart
from derive.process.support import Support
from numeric.in_time.backward import network, slabs
from numeric.in_time.backward.first_mesh import first_mesh
from numeric.in_time.backward.panels import Panel
from numeric.in_time.backward.payoff import Payoff
from numeric.in_time.backward.ports import Ports
from numeric.running.progress import report, tracked

# Of a panel's error, against the transform at its real node.
_TOLERANCE = 1e-13
_MOST_ROUNDS = 160
_ENTRIES_AT_ONCE = 2**19


class TooCostlyError(Exception):
    """The work that is allowed for one measure is spent."""


class Transform:
    """On the `segments` of a support, up to the level `top`, where the process is killed if the buffer is infinite.
    It is killed as well if it moves in a state that is not `kept`.

    `centre` is the real part of the nodes. `work` counts what was done, in about the seconds that it takes.
    """

    def __init__(
        self,
        support: Support,
        segments: list[Segment],
        start: AnyStart,
        payoff: Payoff,
        top: float,
        centre: float,
        kept: Array,
    ) -> None:
        self._support, self._start, self._payoff, self._centre = support, start, payoff, centre + payoff.discount
        span = top - min((float(segment.lower) for segment in segments), default=0.0)
        self._ports: dict[Segment, Ports] = {}
        for segment in segments:
            states = np.intersect1d(support.states(segment), np.flatnonzero(kept))
            if any(segment.motions[state] is not Motion.MOTIONLESS for state in states):
                self._ports[segment] = Ports(segment, states, min(float(segment.upper), top), self._centre, span)
        first = start.junction(support.layout)
        self._junctions = [
            junction
            for junction in support.layout.junctions
            if junction is first or any(end.segment in self._ports for end in junction.ends)
        ]
        self._faces, self._count = {}, network.ANSWER + 1
        for segment, ports in self._ports.items():
            self._faces[End(segment, False)], self._faces[End(segment, True)] = self._count, self._count + ports.count
            self._count += 2 * ports.count
        self._joints = [self._joint(junction) for junction in self._junctions]
        self._free = {end: self._free_ports(end) for end in self._faces if end.level != sp.oo}
        largest = max((len(ports.states) for ports in self._ports.values()), default=0)
        # The second resolution is the check on the first.
        self._degrees = (24, 19) if largest <= 3 else (18, 15) if largest <= 8 else (12, 10)
        self._meshes = {
            segment: first_mesh(ports, self._degrees[1], self._centre)
            for segment, ports in self._ports.items()
            if segment.dynamics.varies
        }
        self.work, self.most_work = 0.0, math.inf
        # What halving could not remove, against the transform at its real node.
        self.unresolved = 0.0

    @property
    def pace(self) -> float:
        return max((ports.pace for ports in self._ports.values()), default=0.0)

    @property
    def has_meshes(self) -> bool:
        return bool(self._meshes)

    def _joint(self, junction: Junction) -> network.Joint:
        faces = {end: (self._ports[end.segment], self._faces[end]) for end in junction.ends if end in self._faces}
        return network.Joint(junction, faces, self._support.atoms(junction), junction in self._payoff.exits)

    def _free_ports(self, end: End) -> Array:
        """Those that enter at an end and take no condition there."""
        ports, junction, free = self._ports[end.segment], self._support.junction_at[end], []
        is_exit = junction in self._payoff.exits
        for state in end.singular.keys() & set(ports.states):
            is_brownian = end.segment.motions[state] is Motion.BROWNIAN
            if is_brownian and junction.below and junction.above and not is_exit:
                raise UnsupportedError(
                    f"a variance vanishes at the threshold x = {short(end.level)}. In time, it may do so only at an "
                    "end of the buffer. Keep it positive there."
                )
            # Of the solutions at a simple zero of the variance, the smooth one is that of reflection.
            variance = end.segment.dynamics.variance[state]
            reflects = is_brownian and not is_exit and not behaviour(junction, state).holds
            is_simple = reflects and value_at(variance, end.level) == 0 and is_finite_at(variance.diff(x), end.level)
            if is_simple or not end.is_reached(state):
                free += [port for port in ports.of_state(state) if (port < ports.falling) == end.is_upper]
        return np.array(free, dtype=int)

    def _spend(self, work: float) -> None:
        self.work += work
        if self.work > self.most_work:
            raise TooCostlyError

    def _weights(self, segment: Segment) -> Array:
        states = self._ports[segment].states
        return self._payoff.inside[segment][states] if segment in self._payoff.inside else np.zeros(len(states))

    def _panel(self, segment: Segment, bottom: float, top: float, degree: int, nodes: Array) -> Array:
        ports, payoff = self._ports[segment], self._payoff
        ends = [End(segment, False)] * (bottom == ports.bottom) + [End(segment, True)] * (top == ports.top)
        free = np.array([port for end in ends for port in self._free.get(end, ())], dtype=int)
        panel = Panel(ports, bottom, top, degree, free)
        sources = np.outer(self._weights(segment), (panel.levels - payoff.centre) ** payoff.power)
        return panel.slab(nodes, sources, self._centre)

    def _constant(self, segment: Segment, nodes: Array) -> Array:
        power = self._payoff.power if segment in self._payoff.inside else 0
        return slabs.constant_slab(self._ports[segment], nodes, self._weights(segment), power, self._payoff.centre)

    def _with_deltas(self, segment: Segment, parts: Iterator[Array], nodes: Array) -> Iterator[Array]:
        ports = self._ports[segment]
        for is_upper, level in ((False, ports.bottom), (True, ports.top)):
            if (weights := self._payoff.deltas.get(End(segment, is_upper))) is not None:
                yield slabs.delta_slab(ports, level, nodes, weights[ports.states])
            yield from parts

    def _joint_element(self, joint: network.Joint, nodes: Array) -> network.Element:
        is_first = joint.junction is self._start.junction(self._support.layout)
        return joint.element(nodes, self._payoff.at(joint.junction), self._start if is_first else None)

    def _elements(self, nodes: Array, degree: int) -> Iterator[network.Element]:
        for joint in self._joints:
            yield self._joint_element(joint, nodes)
            for segment in (end.segment for end in joint.junction.ends if end in self._faces and not end.is_upper):
                ports, bottom, top = self._ports[segment], *(self._faces[End(segment, up)] for up in (False, True))
                parts: Iterator[Array]
                if segment in self._meshes:
                    parts = (self._panel(segment, *edges, degree, nodes) for edges in self._tracked(segment))
                else:
                    parts = iter([self._constant(segment, nodes)])
                whole = reduce(partial(slabs.stacked, falling=ports.falling), self._with_deltas(segment, parts, nodes))
                yield network.slab_element(ports, bottom, top, whole)

    def _tracked(self, segment: Segment) -> Iterator[tuple[float, float]]:
        return tracked(list(pairwise(self._meshes[segment])), "Laplace transform, by level")

    def cost(self, count: int) -> float:
        """The work of so many nodes."""
        total = 0.0
        for segment, ports in self._ports.items():
            width = ports.count + 1
            total += count * (3e-6 + 4e-9 * width**3)
            if segment in self._meshes:
                size = self._degrees[0] * len(ports.states)
                each = (
                    1e-3
                    + 4e-7 * size**2
                    + 2e-9 * size**3
                    + count * (2e-6 + 1e-8 * size * width + 2e-10 * size**2 * width)
                )
                total += each * (len(self._meshes[segment]) - 1)
            else:
                total += count * (1e-5 + 1e-6 * width**2 + 3e-9 * (width + self._payoff.power) ** 3)
        return total + 2e-6 * count

    def __call__(self, nodes: Array, is_check: bool = False) -> Array:
        self._spend(self.cost(len(nodes)))
        widest = max((ports.count + 1 for ports in self._ports.values()), default=1)
        each = widest**2 * (self._degrees[0] // 4 if self._meshes else 8)
        chunks = np.array_split(nodes + self._payoff.discount, math.ceil(len(nodes) / max(1, _ENTRIES_AT_ONCE // each)))
        if self._meshes and len(chunks[0]) < 400:
            chunks = np.array_split(nodes + self._payoff.discount, math.ceil(len(nodes) / 400))
        degree = self._degrees[is_check]
        return np.concatenate(
            [network.answer(self._elements(own, degree)) for own in tracked(chunks, "Laplace transform")]
        )

    def refine(self, probes: Array) -> None:
        """Make the meshes fit for nodes like these, of which the first is real."""
        if not self._meshes:
            return
        nodes = probes + self._payoff.discount
        fixed = [self._joint_element(joint, nodes) for joint in self._joints]
        constant = {segment: self._constant(segment, nodes) for segment in self._ports if segment not in self._meshes}

        @cache
        def both(segment: Segment, bottom: float, top: float) -> list[Array]:
            size = self._degrees[0] * (self._ports[segment].count + len(self._ports[segment].still))
            self._spend(8e-4 + len(nodes) * (2e-10 * size**3 + 3e-8 * size**2))
            return [self._panel(segment, bottom, top, degree, nodes) for degree in self._degrees]

        for done in range(_MOST_ROUNDS):
            report("mesh", done, done + 1)
            elements, count = list(fixed), self._count
            placed: dict[tuple[Segment, float, float], network.Element] = {}
            for segment, ports in self._ports.items():
                spans = list(pairwise(self._meshes.get(segment, ())))
                parts = [both(segment, *span)[0] for span in spans] or [constant[segment]]
                chain = list(self._with_deltas(segment, iter(parts), nodes))
                inner = range(count, count := count + ports.count * (len(chain) - 1), ports.count)
                faces = [self._faces[End(segment, False)], *inner, self._faces[End(segment, True)]]
                own = [network.slab_element(ports, *at, slab) for at, slab in zip(pairwise(faces), chain, strict=True)]
                elements += own
                after_delta = own[End(segment, False) in self._payoff.deltas :]
                placed |= {(segment, *span): element for span, element in zip(spans, after_delta, strict=False)}
            self._spend(2e-3 + 1e-4 * len(elements))
            values, influences = network.values_and_influences(elements, count)
            urgency = np.abs(nodes / nodes[0]) if nodes[0] else np.ones(len(nodes))
            scale = np.abs(values[:, network.ANSWER] * urgency).max() + 1e-300
            errors = {
                key: _weighted_error(element, both(*key)[1], values, influences * urgency[:, None]) / scale
                for key, element in placed.items()
            }
            coarse = [key for key, error in errors.items() if error > _TOLERANCE]
            splittable = [key for key in coarse if key[2] - key[1] > 1e-13 * key[2]]
            if not splittable:
                break
            for segment, bottom, top in splittable:
                insort(self._meshes[segment], (bottom + top) / 2)
        report("mesh", 1, 1)
        self.unresolved = max(self.unresolved, sum(errors[key] for key in coarse))


def _weighted_error(element: network.Element, other: Array, values: Array, influences: Array) -> float:
    """How far the answer could move with another slab in this one's place, beyond what round-off explains."""
    entering = np.hstack([values[:, element.entering], np.ones((len(values), 1))])[:, :, None]
    weights = influences[:, None, element.leaving]
    change = np.abs(weights @ (element.matrix - other) @ entering)
    return float(np.maximum(change - 1e-13 * np.abs(weights) @ np.abs(element.matrix) @ np.abs(entering), 0).max())
