"""The mean of one payoff at any time: what is zero by the level's speeds, and which series gives the rest."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import sympy as sp

from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.names import x
from derive.formulas.signs import compare
from derive.measures.pieces import Exact
from derive.process.generator import Array
from derive.process.layout import Junction, Motion
from derive.process.started import AnyStart, Passage
from derive.process.support import Support
from numeric.in_time.backward.extent import RARE, likely_states, reach
from numeric.in_time.backward.fronts import Front, Rays
from numeric.in_time.backward.payoff import Payoff
from numeric.in_time.backward.ports import rates_of
from numeric.in_time.backward.ringing import NARROWEST, fastest_cycle
from numeric.in_time.backward.series import Aim, Estimate, Series, horizon_of, least_damping
from numeric.in_time.backward.transform import TooCostlyError, Transform
from numeric.precision.refinement import Result

METHOD = "resolvent"
_HIGHEST_FRONT = 6
# A series this short is worth trying again on another line.
_FEW_NODES = 7000


@contextmanager
def in_float64() -> Iterator[None]:
    try:
        with np.errstate(under="ignore", over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, OverflowError, np.linalg.LinAlgError):
        raise PrecisionError(
            "the numbers leave the range of float64. Choose units in which they are nearer 1."
        ) from None


class Expectation:
    """The mean of one payoff at any time. It keeps its series, so a curve in time is cheap."""

    def __init__(self, support: Support, start: AnyStart, payoff: Payoff, passage: Passage | None = None) -> None:
        self._support, self._start, self._payoff = support, start, payoff
        self.segments = [one for one in support.segments if passage is None or passage.may_cross(one)]
        self._rays = Rays(support, self.segments, start, payoff)
        self._extent = lru_cache(maxsize=64)(self._new_extent)
        self._series = lru_cache(maxsize=64)(self._new_series)
        is_smoothed = any(Motion.BROWNIAN in segment.motions for segment in self.segments)
        self._order_step = 0.5 if is_smoothed or any(segment.singularities for segment in self.segments) else 1.0

    @cached_property
    def _earliest(self) -> tuple[sp.Expr, bool]:
        """A time before which f is zero, and whether it still is at that time."""
        support, payoff, found = self._support, self._payoff, []
        spread = {**payoff.inside, **{end.segment: weights for end, weights in payoff.deltas.items()}}
        for junction, time in self._rays.earliest().items():
            for end in junction.ends:
                if end.segment in spread and spread[end.segment][support.states(end.segment)].any():
                    found += [(time, not payoff.deltas)] if not payoff.deltas or end in payoff.deltas else []
            if junction in payoff.on and payoff.on[junction][self._arriving(junction)].any():
                found.append((time, False))
        return min(found, default=(sp.oo, True))

    def _arriving(self, junction: Junction) -> list[int]:
        """The states that the process can have on a junction. On an exit it has only those that it arrives in."""
        if junction not in self._payoff.exits:
            return list(np.flatnonzero(self._support.visits(junction)))
        ends = (end for end in junction.ends if end.segment in self.segments)
        return [state for end in ends for state in self._support.states(end.segment) if end.is_reached(state)]

    @property
    def is_never(self) -> bool:
        return bool(self._earliest[0] == sp.oo)

    def nothing(self, time: sp.Expr) -> Result | None:
        """Zero, if the level's speeds make it so. Where they vary, their integrals are only estimated."""
        earliest, is_open = self._earliest
        if compare(time, earliest) >= is_open:
            return None
        return self.zero(is_sure=self.is_never)

    def zero(self, is_sure: bool = False) -> Result:
        """A zero that rests on the times that it takes to cross segments."""
        varies = any(drift.has(x) for segment in self.segments for drift in segment.dynamics.drift)
        return Result(Exact(sp.S.Zero), "estimated" if varies and not is_sure else "exact", METHOD)

    @property
    def can_rest(self) -> bool:
        return any(weights[self._support.atoms(junction)].any() for junction, weights in self._payoff.on.items())

    def transform(self, top: float, centre: float, kept: Array | None = None) -> Transform:
        kept = np.ones(self._support.layout.size, dtype=bool) if kept is None else kept
        return Transform(self._support, self.segments, self._start, self._payoff, top, centre, kept)

    def _new_extent(self, horizon: float) -> tuple[float, Array]:
        top = max((float(segment.upper) for segment in self.segments), default=0.0)
        if top == math.inf:
            last = next(segment for segment in self.segments if segment.is_infinite)
            top = reach(last, self._support.states(last), 2 * horizon, self._payoff.power)
        return top, likely_states(self._support.layout, self._start, horizon)

    def _within(self, horizon: float, centre: float) -> Transform:
        top, kept = self._extent(horizon)
        return self.transform(top, centre, kept)

    def _new_series(self, horizon: float, damping: float | None) -> Series:
        return Series(partial(self._within, horizon), horizon, damping, bool(self._payoff.exits))

    def _saddle(self, time: float, horizon: float) -> float | None:
        """The damping at which the terms of a tiny value cancel least, if that is much less than at the usual one."""
        sizes: dict[float, float] = {}
        for damping in least_damping(horizon) * 1.5 ** np.arange(12):
            transform = self._within(horizon, damping)
            transform.most_work = 2
            try:
                transform.refine(np.array([damping]))
                size = abs(transform(np.array([damping]))[0]) * (1 if self._payoff.exits else damping)
            except TooCostlyError:
                break
            if size < 1e-290 or math.log(size) + damping * time > min(sizes.values(), default=math.inf) - 2:
                break
            sizes[damping] = math.log(size) + damping * time
        return max(sizes) if len(sizes) > 1 else None

    def _fastest_cycle(self, horizon: float) -> float:
        return fastest_cycle(self._support.layout, self.segments, self._extent(horizon)[0], horizon / math.sqrt(2))

    def ringing(self, time: float) -> float:
        """The highest frequency at which it may still oscillate then, if that is many cycles in the time; else 0."""
        horizon = horizon_of(time)
        with in_float64():
            if (fastest := self._fastest_cycle(horizon)) * time < NARROWEST:
                return 0.0
            return self._series(horizon, None).ringing(fastest, time, 0.0)

    def jumps(self, time: sp.Expr) -> list[Front]:
        """The fronts at which the value may jump, and that are too near the time for any series to place."""
        return [front for front in self._rays.traced(time, 0).fronts if abs(front.age) < 1e-9]

    def knows_all_jumps(self, time: sp.Expr) -> bool:
        return self._rays.traced(time, 0).is_complete

    def at(self, time: sp.Expr, tolerance: float, floor: float, side: int = 0) -> Estimate:
        """With a `side`, the limit from later or from earlier times."""
        if not side and self.nothing(time):
            return Estimate(0.0, 0.0)
        jumps = self.jumps(time)
        if any(front.is_caustic and abs(front.age) < 1e-20 for front in jumps):
            raise UnsupportedError("paths crowd to this level just at this time, and the density may be infinite.")
        if not side and len({front.age > 0 for front in jumps}) > 1:
            raise UnsupportedError("two fronts meet at this level just at this time. Ask a little beside either.")

        @cache
        def fronts() -> list[Front]:
            found = self._rays.traced(time, _HIGHEST_FRONT).fronts
            return [f._replace(age=abs(f.age) * side) if side and abs(f.age) < 1e-20 else f for f in found]

        def on_line(span: float, damping: float | None) -> Estimate:
            return self._series(span, damping).value(aim)

        instant, horizon = float(time), horizon_of(float(time))
        with in_float64():
            # A rate of leaving is a rounded sum, which leaks a little mass.
            leak = 1e-15 + 4e-16 * self.busiest * instant
            if any(segment.singularities for segment in self.segments):
                # Only s tells a level that dies out from one that comes back, and round-off can hide it.
                leak += 1e-16 * self._series(horizon, None).pace * instant
            aim = Aim(
                instant,
                fronts,
                self._order_step,
                self._fastest_cycle(horizon),
                1 + self.busiest * instant / 100,
                tolerance,
                floor,
            )
            found = on_line(horizon, None)
            was_quick = self._series(horizon, None).nodes < _FEW_NODES and math.isfinite(found.error)
            if (
                was_quick
                and leak < tolerance
                and not (found.meets(tolerance) or side or (found.is_rough and found.error > floor))
            ):
                # More damping keeps out larger values at later times, and a longer period those at earlier ones.
                damping = self._saddle(instant, horizon)
                lines = [(horizon, 1.3 * least_damping(horizon)), (3 * horizon, None)] if found.meets(1e-2) else []
                for line in [(horizon, damping)] if damping else lines:
                    if not found.meets(tolerance):
                        found = min(found, on_line(*line), key=lambda one: one.error)
            top, kept = self._extent(horizon)
            left_out = 0.0 if kept.all() else RARE * max(top, 1.0) ** self._payoff.power
        if math.isfinite(found.error) and all(set(one.motions) == {Motion.BROWNIAN} for one in self.segments):
            # There are no fronts to blame.
            found = found._replace(is_rough=False)
        return found._replace(error=found.error + leak * abs(found.value) + left_out)

    @cached_property
    def busiest(self) -> float:
        """The greatest rate of leaving that may be rounded the same way throughout. The check sees those that vary."""
        steady = [0.0]
        for segment in self.segments:
            lower = float(segment.lower)
            levels = lower + min(float(segment.upper) - lower, lower or 1.0) * np.array([0.01, 0.5, 0.99])
            leaving = -rates_of(segment.dynamics)(levels).generator.diagonal(axis1=1, axis2=2)
            steady.append(leaving.min(axis=0).max())
        for junction in self._support.layout.junctions:
            if len(self._support.atoms(junction)) > 1:
                among = junction.generator.filled(float, float)[np.ix_(*[self._support.atoms(junction)] * 2)]
                steady.append((among - np.diag(among.diagonal())).sum(axis=1).max())
        return float(max(steady))
