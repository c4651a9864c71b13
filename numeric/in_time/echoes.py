"""The waves from one start, and their reflections at the ends in the order of their delays."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb

from derive.process.generator import Array
from numeric.in_time.waves import DOWN, UP, Delayed, Field
from numeric.precision.balls import Midpoints
from numeric.precision.stacks import Stacks

_NUMBERS, _STACKS = Midpoints(), Stacks()
MOST_DELAYS = 1500


class TooManyDelaysError(Exception):
    """The level can have crossed the buffer in too many ways to list."""


class Wave(NamedTuple):
    anchor: sp.Expr
    direction: int
    amplitudes: Delayed


def times_matrices(rows: Array, matrices: Array) -> Array:
    return np.asarray((rows[:, :, None] * matrices).sum(axis=1, initial=acb(0)))


class Echoes:
    """All waves from one start, and the atoms that they leave at the ends."""

    def __init__(self, field: Field, state: int, level: sp.Expr) -> None:
        self._field, strip = field, field.strip
        own = int(np.searchsorted(strip.states, state))
        self.atoms: dict[sp.Expr, Delayed] = defaultdict(dict)
        at_end = [way for way, junction in strip.ends.items() if junction.level == level and level not in strip.exits]
        if at_end:
            source = field.responses[at_end[0]][:, len(strip.going(at_end[0])) + own]
            self.waves = [Wave(level, -at_end[0], {sp.S.Zero: self._leaving(at_end[0], sp.S.Zero, source)})]
        else:
            self.waves = [Wave(level, way, {sp.S.Zero: field.emitted[:, own, strip.going(way)]}) for way in (UP, DOWN)]
            self.atoms[level][sp.S.Zero] = field.resting[:, own]
        self.sent = len(self.waves)
        arriving: dict[int, Delayed] = {way: {} for way in strip.ends}
        for wave in self.waves:
            if wave.direction in strip.ends:
                distance = abs(strip.ends[wave.direction].level - level)
                arriving[wave.direction] = field.travelled(wave.amplitudes, field.decays(wave.direction, distance))
        self._reflect(arriving)

    def _leaving(self, way: int, delay: sp.Expr, response: Array) -> Array:
        """Keep the atoms in a response, and return its departing amplitudes."""
        strip = self._field.strip
        junction, departing = strip.ends[way], len(strip.going(-way))
        atoms = _NUMBERS.zeros(len(response), len(strip.states))
        atoms[:, strip.holding[junction]] = response[:, departing:]
        self.atoms[junction.level][delay] = self.atoms[junction.level].get(delay, 0) + atoms
        return response[:, :departing]

    def _reflect(self, arriving: dict[int, Delayed]) -> None:
        field, strip = self._field, self._field.strip
        reflected = {way: Wave(junction.level, -way, {}) for way, junction in strip.ends.items()}
        self.waves += reflected.values()
        length = strip.layout.buffer - strip.ends[DOWN].level
        across = {way: field.decays(way, length) for way in (UP, DOWN)} if UP in strip.ends else {}
        instant = _Instant(field, {way: decays.pop(sp.S.Zero, None) for way, decays in across.items()})
        seen = {delay for waiting in arriving.values() for delay in waiting}
        pending = sorted(seen)
        while pending:
            delay = heapq.heappop(pending)
            rows = {way: waiting.pop(delay) for way, waiting in arriving.items() if delay in waiting}
            for way, amplitudes in instant.summed(rows).items():
                response = times_matrices(amplitudes, field.responses[way][:, : amplitudes.shape[1]])
                departing = reflected[way].amplitudes[delay] = self._leaving(way, delay, response)
                for later, more in field.travelled({delay: departing}, across.get(-way, {})).items():
                    arriving[-way][later] = arriving[-way].get(later, 0) + more
                    if later not in seen:
                        seen.add(later)
                        heapq.heappush(pending, later)
            if len(seen) > MOST_DELAYS:
                raise TooManyDelaysError


class _Instant:
    """The reflections that take no time, of which there are infinitely many: a geometric series of matrices."""

    def __init__(self, field: Field, decays: dict[int, Array | None]) -> None:
        self._crossing = {
            way: field.responses[way][:, : len(field.strip.going(way)), : factors.shape[1]] * factors[:, None, :]
            for way in decays
            if (factors := decays[-way]) is not None
        }
        if len(self._crossing) == 2:
            trips = _STACKS.product(self._crossing[DOWN], self._crossing[UP])
            identities = _STACKS.identities(*trips.shape[:2])
            self._series = _STACKS.solve(identities - trips, identities)

    def summed(self, arriving: dict[int, Array]) -> dict[int, Array]:
        total = dict(arriving)
        if UP in total and UP in self._crossing:
            total[DOWN] = total.get(DOWN, 0) + times_matrices(total[UP], self._crossing[UP])
        if DOWN in total and DOWN in self._crossing:
            total[DOWN] = times_matrices(total[DOWN], self._series) if UP in self._crossing else total[DOWN]
            total[UP] = total.get(UP, 0) + times_matrices(total[DOWN], self._crossing[DOWN])
        return total
