"""Slabs and junctions as linear maps between numbered ports, and the value at the start that they give together."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from derive.formulas.ends import value_at
from derive.process.conditions import behaviour
from derive.process.generator import Array
from derive.process.layout import End, Junction, Motion
from derive.process.started import AnyStart
from numeric.in_time.backward.ports import Ports
from numeric.in_time.backward.slabs import feedback, product

# The port that gives u at the start.
ANSWER = 0


class Element(NamedTuple):
    """`matrix` is by node, port that leaves and port that enters. Its last column is what leaves if nothing enters."""

    leaving: Array
    entering: Array
    matrix: Array


def slab_element(ports: Ports, bottom: int, top: int, slab: Array) -> Element:
    """`bottom` and `top` are the numbers of the first port on each face."""
    own, is_falling = np.arange(ports.count), np.arange(ports.count) < ports.falling
    return Element(own + np.where(is_falling, bottom, top), own + np.where(is_falling, top, bottom), slab)


class Joint:
    """The conditions at a junction, as equations for u on it:  (matrix - s holding) u + reading y + f = 0.

    They are those on test functions in `derive.process.conditions`. `faces` has the ports of each end that the process
    can come to, and the number of the first. `resting` are the states that it can have while it stays on the junction.
    """

    def __init__(
        self, junction: Junction, faces: Mapping[End, tuple[Ports, int]], resting: Array, is_exit: bool
    ) -> None:
        size = junction.generator.size
        self.junction, self._is_exit = junction, is_exit
        # For each state at each end: the port that comes out of the segment, and the one that goes in.
        read: dict[tuple[End, int], int] = {}
        fed: dict[tuple[End, int], int] = {}
        lengths, returning = {}, {}
        for end, (ports, first) in faces.items():
            for port, owner in enumerate(ports.owners):
                key = end, int(ports.states[owner])
                if (port < ports.falling) == end.is_upper:
                    fed[key], returning[key] = first + port, ports.lengths[port]
                else:
                    read[key], lengths[key] = first + port, ports.lengths[port]
        self._entering, self._leaving = (np.array(list(own.values()), dtype=int) for own in (read, fed))
        self._column = {key: index for index, key in enumerate(read)}
        self._matrix, self._reading = -np.eye(size), np.zeros((size, len(read) + 1))
        self._holding = np.zeros(size)
        generator, clock = junction.generator.filled(float, float), junction.ends[0].segment.dynamics.clock
        for state in () if is_exit else range(size):
            leaves, holds, pushed_by = behaviour(junction, state)
            keys = [(end, state) for end in leaves if (end, state) in read]
            if holds and state in resting:
                self._matrix[state], self._holding[state] = generator[state], clock[state]
                speed = pushed_by and abs(float(value_at(pushed_by.segment.dynamics.drift[state], junction.level)))
                slopes = {key: (speed or 0) / lengths[key] for key in keys}
            else:
                self._matrix[state, state] = 0 if keys else -1
                slopes = {key: 1 / lengths[key] / sum(1 / lengths[other] for other in keys) for key in keys}
            # The slope of a Brownian u away from the junction is (what comes out - u)/ℓ.
            for key, factor in slopes.items():
                self._matrix[state, state] -= factor
                self._reading[state, self._column[key]] = factor
        self._feeding, self._passing = np.zeros((len(fed), size)), np.zeros((len(fed), len(read) + 1))
        for row, (end, state) in enumerate(fed):
            for to, chance in ({} if is_exit else junction.switch).get(state, {state: 1}).items():
                self._feeding[row, to] = float(chance)
            if end.segment.motions[state] is Motion.BROWNIAN:
                ratio = returning[end, state] / lengths[end, state]
                self._feeding[row] *= 1 + ratio
                self._passing[row, self._column[end, state]] = -ratio

    def element(self, nodes: Array, payoff: Array | None, start: AnyStart | None) -> Element:
        """With a `start` on this junction, it has the `ANSWER` too."""
        right = self._reading.copy()
        if payoff is not None:
            right[:, -1] = payoff if self._is_exit else payoff * self._holding
        values = np.linalg.solve(nodes[:, None, None] * np.diag(self._holding) - self._matrix, right[None])
        matrix = self._feeding @ values + self._passing
        if start is None:
            return Element(self._leaving, self._entering, matrix)
        answer = np.sum([values[:, [state]] * float(chance) for state, chance in start.chances], axis=0)
        if self._is_exit:
            # A start on an exit counts from just inside.
            answer[:] = np.eye(right.shape[1])[
                self._column[behaviour(self.junction, start.state).leaves[0], start.state]
            ]
        return Element(np.append(self._leaving, ANSWER), self._entering, np.concatenate([matrix, answer], axis=1))


def _joined(first: Element, second: Element) -> Element:
    """One element, without the ports that run between the two."""
    _, out_of_first, into_second = np.intersect1d(first.leaving, second.entering, return_indices=True)
    _, out_of_second, into_first = np.intersect1d(second.leaving, first.entering, return_indices=True)
    entering = np.delete(first.entering, into_first), np.delete(second.entering, into_second)

    def from_outside(element: Element, inner: Array, offset: int) -> Array:
        outer = np.delete(element.matrix, inner, axis=2)
        wide = np.zeros((*outer.shape[:2], sum(map(len, entering)) + 1), dtype=complex)
        wide[:, :, offset : offset + outer.shape[2] - 1], wide[:, :, -1] = outer[:, :, :-1], outer[:, :, -1]
        return wide

    of_first, of_second = from_outside(first, into_first, 0), from_outside(second, into_second, len(entering[0]))
    to_first, to_second = first.matrix[:, :, into_first], second.matrix[:, :, into_second]
    back = to_second[:, out_of_second]
    returned = feedback(
        product(back, to_first[:, out_of_first]), of_second[:, out_of_second] + product(back, of_first[:, out_of_first])
    )
    of_first += product(to_first, returned)
    of_second += product(to_second, of_first[:, out_of_first])
    return Element(
        np.concatenate([np.delete(first.leaving, out_of_first), np.delete(second.leaving, out_of_second)]),
        np.concatenate(entering),
        np.concatenate(
            [np.delete(of_first, out_of_first, axis=1), np.delete(of_second, out_of_second, axis=1)], axis=1
        ),
    )


def answer(elements: Iterable[Element]) -> Array:
    """u at the start, for each node. The elements should rise in level. Nothing enters a port that none gives out."""
    whole = reduce(_joined, elements)
    return np.asarray(whole.matrix[:, list(whole.leaving).index(ANSWER), -1])


def values_and_influences(elements: Sequence[Element], count: int) -> tuple[Array, Array]:
    """By node and port: its value, and how much the answer moves when that is moved."""
    rows = np.concatenate([np.repeat(one.leaving, len(one.entering)) for one in elements])
    columns = np.concatenate([np.tile(one.entering, len(one.leaving)) for one in elements])
    nodes = len(elements[0].matrix)
    entries = np.concatenate([one.matrix[:, :, :-1].reshape(nodes, -1) for one in elements], axis=1)
    sources, unit = np.zeros((nodes, count), dtype=complex), np.zeros(count, dtype=complex)
    unit[ANSWER] = 1
    for one in elements:
        sources[:, one.leaving] = one.matrix[:, :, -1]
    values, influences = np.empty_like(sources), np.empty_like(sources)
    for node in range(nodes):
        coupling = scipy.sparse.csc_array((entries[node].astype(complex), (rows, columns)), shape=(count, count))
        try:
            factors = splu(scipy.sparse.eye_array(count, format="csc") - coupling)
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        values[node], influences[node] = factors.solve(sources[node]), factors.solve(unit, trans="T")
    return values, influences
