"""When a measure is not smooth in time, and how soon the level can get anywhere.

A first-order state carries a point mass from the start at its own speed. At a junction, each jump of the environment
to another speed sends out a front that is smoother by one derivative. Where the two speeds cross it is smoother by half
of one. The measure feels them as they pass junctions. A jump of the level is a ray that takes no time, and that
is smoother by one more derivative if it ends anywhere but on a boundary.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property, cmp_to_key, lru_cache
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy.integrate import quad

from derive.formulas.names import x
from derive.formulas.signs import compare
from derive.process.conditions import behaviour
from derive.process.generator import Array
from derive.process.layout import End, Junction, Motion, Segment
from derive.process.started import AnyStart
from derive.process.support import Support
from numeric.in_time.backward.caustics import caustic_jumps
from numeric.in_time.backward.payoff import Payoff
from numeric.in_time.backward.ports import rates_of

# Times are whole numbers of these shares of the time asked for. Two that differ by less than `_TIE` are one.
_NOW, _TIE = 2**110, 2**30
_MOST_RAYS = 20_000

_expanded = lru_cache(maxsize=4096)(sp.expand)


class Front(NamedTuple):
    """`age` is the share of the time asked for by which it came earlier; `order` is that of the derivative that jumps.

    A front that comes just at that time has a tiny age, whose sign says whether it counts.
    """

    age: float
    order: float
    # Whether it comes just at that time to the level asked for, and if so then in which direction.
    meets: int = 0
    # Whether it comes from a jump at which the speeds are equal, so that it may be felt before it arrives.
    is_caustic: bool = False


class Traced(NamedTuple):
    fronts: list[Front]
    is_complete: bool


class _Ray(NamedTuple):
    jumps: float
    is_caustic: bool
    delay: int
    # The index of the junction that it is on.
    place: int
    state: int


def _rounded(delay: int) -> int:
    return (delay + _TIE // 2) // _TIE


@lru_cache(maxsize=4096)
def _crossing_time(drift: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> mpmath.mpf:
    with mpmath.workdps(36):
        ends = [mpmath.mpf(sp.N(level, 40)) for level in (lower, upper)]
        if not drift.has(x):
            return (ends[1] - ends[0]) / abs(mpmath.mpf(sp.N(drift, 40)))
        speed = sp.lambdify(x, drift, "mpmath")

        def between(low: mpmath.mpf, high: mpmath.mpf, halvings: int) -> mpmath.mpf:
            time, error = mpmath.quad(lambda level: 1 / (abs(speed(level)) or mpmath.inf), [low, high], error=True)
            if error < 1e-17 * time or not halvings:
                return time
            return between(low, (low + high) / 2, halvings - 1) + between((low + high) / 2, high, halvings - 1)

        return between(ends[0], ends[1], 6)


def _changes_rates(junction: Junction) -> bool:
    return len(junction.ends) != 2 or junction.ends[0].segment.dynamics is not junction.ends[1].segment.dynamics


class Rays:
    """The ways through the `segments` of a support from a start."""

    def __init__(self, support: Support, segments: list[Segment], start: AnyStart, payoff: Payoff) -> None:
        self._support, self._start, self._payoff = support, start, payoff
        self._live = {segment: set(map(int, support.states(segment))) for segment in segments}
        self._first, self._phases = start.junction(support.layout), support.layout.phases
        self._leaving = cache(self._leaving_by)
        self._jumps = cache(self._jumps_at)
        self.traced = lru_cache(maxsize=4)(self._traced)

    def _far(self, end: End) -> End:
        return End(end.segment, not end.is_upper)

    def _leaving_by(self, junction: Junction, state: int) -> End | None:
        """The end at which a first-order state that leaves a junction arrives, if it ever does."""
        for end in behaviour(junction, state).leaves:
            segment, far = end.segment, self._far(end)
            is_ray = state in self._live.get(segment, ()) and segment.motions[state] is not Motion.BROWNIAN
            if is_ray and far.level != sp.oo and far.is_reached(state):
                return far
        return None

    def _jumps_at(self, junction: Junction) -> Array:
        generators = [junction.generator, *(end.segment.dynamics.generator for end in junction.ends)]
        return np.asarray(np.any([generator.pattern for generator in generators], axis=0))

    @cached_property
    def _alike(self) -> dict[Segment, dict[sp.Expr, list[int]]]:
        """The first-order states of each segment, by their drift."""
        found: dict[Segment, dict[sp.Expr, list[int]]] = defaultdict(lambda: defaultdict(list))
        for segment, states in self._live.items():
            for state in states.intersection(segment.states(Motion.FILLING, Motion.DRAINING)) - self._phases.keys():
                found[segment][_expanded(segment.dynamics.drift[state])].append(state)
        return found

    def _traced(self, time: sp.Expr, most_order: int) -> Traced:
        """The fronts up to twice the time, the roughest first. Of very many, the smoothest are left out."""
        payoff, roughness = self._payoff, cache(self._payoff.roughness)

        @cache
        def duration(segment: Segment, drift: sp.Expr) -> int:
            with mpmath.workdps(36):
                return int(_crossing_time(drift, segment.lower, segment.upper) / mpmath.mpf(sp.N(time, 40)) * _NOW)

        found: dict[tuple[int, bool, bool], Front] = {}

        def note(junction: Junction, ray: _Ray, direction: int, rough: int) -> None:
            if ray.jumps + rough <= most_order:
                front = self._front(junction, ray.delay, direction, ray.jumps + rough)
                front, at = (
                    front._replace(is_caustic=ray.is_caustic),
                    (_rounded(ray.delay), front.age > 0, ray.is_caustic),
                )
                found[at] = min(found.get(at, front), front, key=lambda one: (one.order, not one.meets))

        junctions = self._support.layout.junctions
        seen: set[_Ray] = set()
        places = {junction: index for index, junction in enumerate(junctions)}
        waiting = sorted(_Ray(0, False, 0, places[self._first], state) for state, _ in self._start.chances)
        while waiting and len(seen) < _MOST_RAYS:
            ray = heapq.heappop(waiting)
            if (key := ray._replace(jumps=0, delay=_rounded(ray.delay))) in seen:
                continue
            seen.add(key)
            junction = junctions[ray.place]
            for other in self._after_a_jump(junction, ray) if len(waiting) < 4 * _MOST_RAYS else ():
                if other.jumps <= most_order + bool(payoff.deltas):
                    heapq.heappush(waiting, other)
            # A delta lies just inside its end, so it is passed on the way out as well.
            for end in payoff.deltas.keys() & behaviour(junction, ray.state).leaves:
                note(junction, ray, end.inwards, -1)
            if (far := self._leaving(junction, ray.state)) is None:
                continue
            drift, there = far.segment.dynamics.drift[ray.state], self._support.junction_at[far]
            is_leap = ray.state in self._phases
            ray = ray._replace(delay=ray.delay + (0 if is_leap else duration(far.segment, drift)), place=places[there])
            if ray.delay > 2 * _NOW:
                continue
            alike = [ray.state] if is_leap else self._alike[far.segment][_expanded(drift)]
            for state in () if there in payoff.exits else alike:
                for switched in there.switch.get(state, (state,)):
                    heapq.heappush(waiting, ray._replace(state=switched))
            if (rough := -1 if far in payoff.deltas else roughness(there)) is not None:
                note(there, ray, 0 if is_leap else -far.inwards, rough)
        return Traced(sorted(found.values(), key=lambda front: front.order), not waiting)

    def _after_a_jump(self, junction: Junction, ray: _Ray) -> Iterator[_Ray]:
        if ray.state in self._phases:
            is_cut_off = behaviour(junction, ray.state).holds
            yield ray._replace(jumps=ray.jumps + (not is_cut_off), state=self._phases[ray.state])
            return
        for state in map(int, np.flatnonzero(self._jumps(junction)[ray.state])):
            if ray.delay == 0 or _changes_rates(junction):
                yield ray._replace(jumps=ray.jumps + 1, state=state)
            if caustic_jumps(junction)[ray.state, state]:
                yield ray._replace(jumps=ray.jumps + 0.5, state=state, is_caustic=True)

    def _front(self, junction: Junction, delay: int, direction: int, order: float) -> Front:
        if abs(delay - _NOW) > _TIE:
            return Front((_NOW - delay) / _NOW, order)
        late = self._payoff.late
        tiny = (-_TIE if late == (junction.level, direction) else _TIE) / _NOW
        return Front(tiny, order, direction if late and late[0] == junction.level else 0)

    def _least_time(self, end: End) -> sp.Expr:
        """Across a segment from one end, always in its fastest state. Where the speeds vary, by quadrature."""
        segment, far = end.segment, self._far(end)
        direction, states = 1 if far.is_upper else -1, sorted(self._live[segment])
        if not any(map(far.is_reached, states)):
            return sp.oo
        if any(segment.motions[i] is Motion.BROWNIAN or (i in self._phases and far.approaches(i)) for i in states):
            return sp.S.Zero
        speeds = {direction * segment.dynamics.drift[state] for state in states if far.approaches(state)}
        if not any(speed.has(x) for speed in speeds):
            return (segment.upper - segment.lower) / max(speeds, key=cmp_to_key(compare))
        rates = rates_of(segment.dynamics)

        def slowness(level: float) -> float:
            return 1 / max(float((direction * rates(np.array([level])).drift[0, states]).max()), 1e-300)

        time, error, *_ = quad(slowness, float(segment.lower), float(segment.upper), epsabs=0, full_output=True)
        return sp.Rational(max(0.0, time * (1 - 1e-12) - 4 * error))

    def earliest(self) -> dict[Junction, sp.Expr]:
        """For each junction, a time before which the level cannot be on it, or arrive on it if it is an exit."""
        times: dict[Junction, sp.Expr] = {}
        waiting = {self._first: sp.S.Zero}
        while waiting:
            junction = min(waiting, key=waiting.__getitem__)
            times[junction] = waiting.pop(junction)
            for end in (junction.below, junction.above):
                if end is not None and end.segment in self._live and self._far(end).level != sp.oo:
                    there, crossing = self._support.junction_at[self._far(end)], self._least_time(end)
                    if there not in times and crossing != sp.oo:
                        waiting[there] = sp.Min(waiting.get(there, sp.oo), times[junction] + crossing)
        return times
