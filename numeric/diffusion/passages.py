"""Times at which the level first reaches another, such as the time to overflow, from the backward equation."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.signs import compare, sign
from derive.measures.definitions import require_two_levels
from derive.measures.pieces import Exact
from derive.models.diffusion import Diffusion
from derive.process.generator import Array
from numeric.diffusion.convergence import converged
from numeric.diffusion.elements import (
    CANCELLATION,
    IN_TIME,
    METHOD,
    ROUND_OFF,
    STATIONARY,
    Resolution,
    inverted,
    series_for,
)
from numeric.diffusion.mesh import Mesh
from numeric.diffusion.modes import Condition, Spectrum, Stretch, spectra
from numeric.diffusion.quantities import Reading
from numeric.diffusion.rates import InputRate
from numeric.precision.refinement import Result

# An arrival that is discounted by exp(-40) or more changes no float.
_FULLY_DISCOUNTED = 40
# Of the mean speed on a mesh, as a share of the usual speed.
_MEAN_ROUND_OFF = 2e-14


class Barrier(NamedTuple):
    """Arrival at a `target` counts, arrival at a `taboo` ends the passage in vain, and a `boundary` holds the level."""

    level: sp.Expr
    kind: Literal["target", "taboo", "boundary"]


class _Passage:
    """From a speed and a level, between two barriers, of which the upper may be infinitely far."""

    def __init__(self, rate: InputRate, start: tuple[float, float], lower: Barrier, upper: Barrier) -> None:
        self._rate, (self._speed, self._level) = rate, start
        self._lower, self._upper = (barrier._replace(level=float(barrier.level)) for barrier in (lower, upper))
        self._transforms: Callable[[float, float, int], Array] = lru_cache(self._transformed)

    def _mesh(self, horizon: float, resolution: Resolution) -> Mesh:
        ends = self._rate.range(self._speed, horizon, resolution.depth)
        return resolution.mesh(self._rate, ends, horizon, self._upper.level - self._lower.level, [self._speed])

    def _stretch(self, spectrum: Spectrum) -> Stretch:
        return Stretch(spectrum, -self._upper.level, -self._lower.level)

    def _shares(self, mesh: Mesh, stretch: Stretch, condition: Callable[[Barrier], Array]) -> Array:
        """What each mode adds at the start, if the solution, or at a boundary its slope, has these vectors."""
        ends = (Condition(condition(barrier), barrier.kind == "boundary") for barrier in (self._upper, self._lower))
        return np.asarray(mesh.at(self._speed) @ stretch.values(-self._level) * stretch.fitted(*ends))

    def _discounted(self, spectrum: Spectrum) -> Array:
        mesh = spectrum.mesh
        return self._shares(mesh, self._stretch(spectrum), lambda barrier: mesh.one * (barrier.kind == "target"))

    def chance(self, discount: float, effort: int) -> Reading:
        horizon = _FULLY_DISCOUNTED / discount if discount else inf
        mesh = self._mesh(horizon, STATIONARY[effort])
        found = _sum(self._discounted(Spectrum(mesh, discount)))
        return Reading(found.value, found.noise + abs(found.value) * self._drifted(mesh)) if discount else found

    def _drifted(self, mesh: Mesh) -> float:
        """The share by which round-off in the mean speed moves a slow mode, over the way to the furthest barrier."""
        rate, speed = self._rate, float(np.linalg.norm(mesh.speeds * mesh.one))
        furthest = max(abs(end.level - self._level) for end in (self._lower, self._upper) if end.level < inf)
        return _MEAN_ROUND_OFF * float(furthest) * max(rate.pull, 0) / speed

    def mean_time(self, effort: int) -> Reading:
        mesh = self._mesh(inf, STATIONARY[effort])
        stretch = self._stretch(Spectrum(mesh, 0))

        def opposite(barrier: Barrier) -> Array:
            return -stretch.forced(-barrier.level, barrier.kind == "boundary") if barrier.level < inf else mesh.one

        forced = mesh.at(self._speed) @ stretch.forced(-self._level)
        return _sum(np.append(self._shares(mesh, stretch, opposite), forced))

    def _transformed(self, horizon: float, discount: float, effort: int) -> Array:
        series = series_for(horizon, effort)
        mesh = self._mesh(series.horizon, IN_TIME[effort])
        chances = [self._discounted(spectrum).sum() for _, spectrum in spectra(mesh, series.nodes + discount)]
        return np.asarray(chances / series.nodes)

    def chance_by(self, time: float, discount: float, effort: int) -> Reading:
        return inverted(lambda horizon, effort: self._transforms(horizon, discount, effort), time, effort, 1)


def _sum(shares: Array) -> Reading:
    value = float(shares.sum().real)
    return Reading(value, ROUND_OFF * abs(value) + CANCELLATION * float(np.abs(shares).sum()))


class Passages:
    """From the model's start."""

    def __init__(self, rates: Diffusion, rate: InputRate) -> None:
        self._rates, self._rate = rates, rate
        assert rates.start_level is not None
        self._level: sp.Expr = rates.start_level
        self._heading = compare(rates.start_rate, rates.capacity)
        start = (rate.speed(rates.start_rate), float(self._level))
        self._between: Callable[[Barrier, Barrier], _Passage] = lru_cache(lambda *ends: _Passage(rate, start, *ends))

    def _side(self, level: sp.Expr) -> int:
        """Whether a level lies above the path or below it, just after the start; 0 if it is reached at once."""
        if side := compare(level, self._level):
            return side
        is_held = compare(level, self._rates.buffer if self._heading > 0 else sp.S.Zero) == 0
        if self._heading == 0 and not self._rate.lower < 0 < self._rate.upper:
            raise UnsupportedError(
                "the start is at that level, with the capacity as its extreme rate. Move it a little."
            )
        return 0 if is_held else -self._heading

    def _barriers(self, stops: list[Barrier]) -> tuple[Barrier, Barrier] | Barrier:
        """The nearest on each side that the level can reach, or the one at which it stops at once."""
        ends = {-1: Barrier(sp.S.Zero, "boundary"), 1: Barrier(self._rates.buffer, "boundary")}
        for stop in stops:
            if stop.level == sp.oo:
                continue
            if (side := self._side(stop.level)) == 0:
                return stop
            can_go = self._rate.upper > 0 if side > 0 else self._rate.lower < 0
            if can_go and side * compare(stop.level, ends[side].level) <= 0:
                ends[side] = stop
        return ends[-1], ends[1]

    def result(
        self,
        name: str,
        target: sp.Expr,
        before: sp.Expr | None,
        discount: sp.Expr,
        time: sp.Expr | None,
        digits: int | None,
    ) -> Result:
        require_two_levels(target, before)
        is_timed = name == "mean_hit_time"
        other = [] if before is None else [Barrier(before, "target" if is_timed else "taboo")]
        ends = self._barriers([Barrier(target, "target"), *other])
        if (known := self._known(ends, is_timed, discount, time)) is not None:
            return Result(Exact(known), "exact", METHOD)
        passage = self._between(*ends)

        def attempt(effort: int) -> Reading:
            if is_timed:
                return passage.mean_time(effort)
            if time is None:
                return passage.chance(float(discount), effort)
            return passage.chance_by(float(time), float(discount), effort)

        return converged(attempt, len(STATIONARY), METHOD, digits, not is_timed, is_costly=time is not None)

    def _known(
        self, ends: tuple[Barrier, Barrier] | Barrier, is_timed: bool, discount: sp.Expr, time: sp.Expr | None
    ) -> sp.Expr | None:
        if isinstance(ends, Barrier):
            return sp.Integer(ends.kind == "target" and not is_timed)
        kinds, rates = {end.kind for end in ends}, self._rates
        if "target" not in kinds or time == 0:
            return sp.oo if is_timed else sp.S.Zero
        if time is not None or discount != 0:
            return None
        if sign(rates.pull) <= 0:
            raise UnsupportedError(
                "`input_drift` does not pull the rate back, so that it has no bounded range. Give `t=` or `discount=`."
            )
        trend = compare(rates.push / rates.pull, rates.capacity) if ends[1].level == sp.oo else -1
        if is_timed:
            return sp.oo if trend >= 0 else None
        return sp.S.One if trend <= 0 and "taboo" not in kinds else None
