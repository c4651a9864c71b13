"""Paths of a buffer with a finite-state environment.

With constant rates a first-order path is exact, event by event, and a Brownian one is exact between two boundaries:
the extreme of a Brownian bridge gives the reflection. Rates that vary are thinned, and the flow is integrated.
"""

import numpy as np

from derive.errors import UnsupportedError
from derive.formulas.roots import inside
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.generator import Array, Generator, with_diagonal
from derive.process.graph import closed_classes
from derive.process.layout import End
from numeric.simulation.paths import Paths, Stepper
from numeric.simulation.square_root import NEAR, square_root_step
from numeric.simulation.tables import Table

# Steps, as shares of the model's shortest time scale, where they cannot be exact.
_FLOW_STEP, _EULER_STEP = 0.1, 0.002
# A Brownian step, as a share of a step of the flow.
_NOISY_SHARE = 0.2
# For a state that no path is in, the model's typical rates stand in, with the weight of this many paths.
_FALLBACK_WEIGHT = 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class ModulatedStepper(Stepper):
    def __init__(self, model: FluidQueue | HysteresisQueue) -> None:
        if isinstance(model, FluidQueue):
            model.require_count()
            if model.jumps or model.has_switch or model.floor != 0 or any(model.threshold_generators):
                raise UnsupportedError("a simulation takes no jumps, switch, floor or generator on a threshold.")
        value, size = model.names.evaluate, len(model.states)
        self.buffer = float(value(model.buffer))
        self._has_modes = isinstance(model, HysteresisQueue)
        self._absorbing = np.zeros((2, size), dtype=bool)
        boundaries: list[Generator | None] = [None, None]
        if isinstance(model, HysteresisQueue):
            regimes, cuts = list(model.modes.values()), [model.lower, model.upper]
        else:
            regimes, cuts, boundaries = model.regimes, model.thresholds, list(model.boundary_generators.values())
            for side, states in enumerate(model.absorbing.values()):
                self._absorbing[side, list(states)] = True
        self._cuts = np.array([float(value(cut)) for cut in cuts])
        self.usual_level = _usual_level(model)
        self.has_input = all(regime.input for regime in regimes)
        self._drift, self._variance, self._input = (
            Table.of(
                (len(regimes), size),
                {
                    (k, i): value(v)
                    for k, regime in enumerate(regimes)
                    for i, v in enumerate(getattr(regime, name) or ())
                },
            )
            for name in ("drift", "variance", "input")
        )
        generators = [regime.generator for regime in regimes] + [own for own in boundaries if own]
        self._at_boundary = [generators.index(own) if own else -1 for own in boundaries]
        rates = {
            (k, *at): value(rate) for k, generator in enumerate(generators) for at, rate in generator.rates.items()
        }
        self._rates = Table.of((len(generators), size, size), rates)
        self._varies = any(table.formulas for table in (self._rates, self._drift, self._variance, self._input))
        self.is_brownian = bool(self._variance.formulas) or bool(self._variance.constants.any())
        self._is_euler = self.is_brownian and (self._varies or len(regimes) > 1 or any(boundaries))
        self._timed_ends = [boundaries[0] is not None, boundaries[1] is not None or self._absorbing[1].any()]
        self._has_sharp_levels = len(regimes) > 1 or any(boundaries)
        self._measure_scales(len(regimes), size)
        # By end and state, whether a variance fades out there.
        self._fades = np.zeros((2, size), dtype=bool)
        for side, (regime, level) in enumerate(((0, 0.0), (len(regimes) - 1, self.buffer))):
            for (own, state), variance in self._variance.formulas.items():
                with np.errstate(all="ignore"):
                    self._fades[side, state] |= own == regime and level < np.inf and variance(np.array(level)) == 0

    @property
    def biases(self) -> list[str]:
        notes, shortest = [], _EULER_STEP * self._fastest
        if self._drift.formulas and not self._is_all_brownian:
            notes.append(f"Bias: the flow is integrated by Runge-Kutta steps of at most {self._flow_step:.2g}.")
        if self._is_euler and self._varies:
            notes.append(f"Bias: Brownian states take Euler steps of at most {self._flow_step * _NOISY_SHARE:.2g}.")
        elif self._is_euler:
            notes.append(f"Bias: Brownian states take Euler steps of {shortest:.2g} next to where the rates change.")
        return notes

    @property
    def _flow_step(self) -> float:
        return self.stride * _FLOW_STEP * self._fastest

    def bias_order(self, is_passage: bool) -> float | None:
        # A Brownian step overshoots a threshold, or a zero of its variance, by the root of its length.
        if self.is_brownian and (self._has_sharp_levels or self._variance.formulas):
            return 1 / 2
        if self._is_euler or (self.is_brownian and (is_passage or any(self._timed_ends))):
            return 1
        return 2 if self._varies else None

    def smears(self, level: float) -> bool:
        """Whether steps spread an atom at this level over the levels around it."""
        for index in np.flatnonzero(np.isclose(self._cuts, level, rtol=1e-12, atol=0) & self.is_brownian):
            states = np.arange(self._variance.constants.shape[1])
            below, above = (
                self._variance(np.full(len(states), regime), states, np.full(len(states), level)) > 0
                for regime in (index, index + 1)
            )
            if np.any(below != above):
                return True
        return False

    def relaxation_time(self, paths: Paths) -> float:
        """From the spectral gap of the mean generator that the paths are under."""
        regime, _, _, rests = self._motion(paths)
        rates = _FALLBACK_WEIGHT * self._typical_rates
        np.add.at(rates, paths.state, self._rates(self._table(paths, regime, rests), paths.state, paths.level))
        rates /= _FALLBACK_WEIGHT + np.bincount(paths.state, minlength=len(rates))[:, None]
        rates[~np.isfinite(rates)] = 0
        speeds = np.sort(-np.linalg.eigvals(with_diagonal(rates)).real)
        # Each closed class has an eigenvalue of zero.
        gaps = speeds[len(closed_classes(rates != 0)) :]
        if not len(gaps):
            return 0.0
        return float(1 / gaps[0]) if gaps[0] > 0 else np.inf

    def _table(self, paths: Paths, regime: Array, rests: Array) -> Array:
        """Which generator runs on each path."""
        table = np.where(rests, self._regime(paths), regime)
        for own, level in zip(self._at_boundary, (0, self.buffer), strict=True):
            table = np.where(rests & (paths.level == level) & (own >= 0), own, table)
        return table

    def _measure_scales(self, regimes: int, size: int) -> None:
        top = self.buffer if self.buffer < np.inf else max([1, *self._cuts]) * 2
        regime, state, level = (
            grid.ravel() for grid in np.meshgrid(range(regimes), range(size), np.linspace(0.05, 0.95, 7) * top)
        )
        rates = self._rates(regime, state, level)
        self._typical_rates = np.array([rates[state == own].mean(axis=0) for own in range(size)])
        leaving, speed, variance = (
            rates.sum(axis=1),
            np.abs(self._drift(regime, state, level)),
            self._variance(regime, state, level),
        )
        self._is_all_brownian = bool(np.all(variance > 0))
        length = (
            np.diff(np.unique([0, *self._cuts, top])).min()
            if self.buffer < np.inf or len(self._cuts) or self._varies
            else np.inf
        )
        with np.errstate(all="ignore"):
            crossing = np.minimum(length / speed, length**2 / variance)
            layer = np.where((variance > 0) & (speed > 0), variance / speed**2, np.inf)
            times = np.concatenate([1 / leaving, crossing])
        usable = times[np.isfinite(times)] if np.isfinite(times).any() else layer[np.isfinite(layer)]
        self.time_scale, self._fastest = (float(np.median(usable)), float(usable.min())) if len(usable) else (1.0, 1.0)

    def _regime(self, paths: Paths, from_below: bool = False) -> Array:
        return (
            paths.mode
            if self._has_modes
            else np.searchsorted(self._cuts, paths.level, "left" if from_below else "right")
        )

    def _motion(self, paths: Paths) -> tuple[Array, Array, Array, Array]:
        """The regime that moves each path, its drift and variance there, and whether the path is held where it is."""
        level, state = paths.level, paths.state
        regime, below = self._regime(paths), self._regime(paths, from_below=True)
        drift, variance = self._drift(regime, state, level), self._variance(regime, state, level)
        sinks = (below != regime) & (drift < 0) & (variance == 0)
        regime = np.where(sinks, below, regime)
        drift, variance = self._drift(regime, state, level), self._variance(regime, state, level)
        first_order = (variance == 0) & (
            (drift == 0) | (sinks & (drift > 0)) | ((level == 0) & (drift < 0)) | ((level == self.buffer) & (drift > 0))
        )
        absorbed = ((level == 0) & self._absorbing[0, state]) | ((level == self.buffer) & self._absorbing[1, state])
        return regime, drift, variance, first_order | absorbed

    def snapshot(self, paths: Paths) -> dict[str, Array]:
        regime, drift, _, rests = self._motion(paths)
        offered, own = self._input(regime, paths.state, paths.level), self._regime(paths)
        # A level that is held above zero takes in just what it serves.
        intake = np.where(rests & (paths.level > 0), offered - drift, offered)
        direction = np.sign(np.where(rests, self._drift(own, paths.state, paths.level), drift))
        return {"rests": rests, "direction": direction, "intake": intake, "capacity": offered - drift}

    def step(self, paths: Paths, until: Array, watched: Array, random: np.random.Generator) -> None:
        regime, drift, variance, rests = self._motion(paths)
        start, state, noisy = paths.level.copy(), paths.state, (variance > 0) & ~rests
        table, marks = self._table(paths, regime, rests), np.unique([0, *self._cuts, *watched, self.buffer])
        longest = np.minimum(until - paths.time, self._longest(start, state, drift, variance, rests, watched))
        bound = self._rates(table, state, start).sum(axis=1)
        if self._rates.formulas:
            ahead = (np.clip(start + share * drift * longest * ~rests, 0, self.buffer) for share in (0.6, 1.2))
            bound = 1.25 * np.max([bound, *(self._rates(table, state, level).sum(axis=1) for level in ahead)], axis=0)
        wait = random.standard_exponential(len(start)) / bound
        duration = np.minimum(wait, longest)
        flows = ~rests & ~noisy
        paths.level[flows], duration[flows] = self._flow(
            regime[flows], state[flows], start[flows], drift[flows], duration[flows], marks
        )
        lost = np.where(rests & (start == self.buffer), drift * duration, 0)
        if noisy.any():
            lost[noisy] = self._diffuse(
                paths, np.flatnonzero(noisy), drift[noisy], variance[noisy], duration, watched, random
            )
        offered = self._input(regime, state, (start + paths.level) / 2)
        paths.accepted += np.where(rests & (start > 0), (offered - drift) * duration, offered * duration - lost)
        paths.lost += lost
        paths.time = np.where(duration == until - paths.time, until, paths.time + duration)
        for index, level in enumerate(watched):
            paths.stopped_at[(paths.level == level) & (paths.stopped_at < 0)] = index
        jumps = np.flatnonzero(duration == wait)
        shares = np.cumsum(self._rates(table[jumps], state[jumps], paths.level[jumps]), axis=1)
        target = (shares < (random.random(len(jumps)) * bound[jumps])[:, None]).sum(axis=1)
        paths.state[jumps] = np.where(target < shares.shape[1], target, state[jumps])
        if self._has_modes:
            switches = np.where(paths.mode == 0, paths.level >= self._cuts[1], paths.level <= self._cuts[0])
            paths.mode, paths.signals = paths.mode ^ switches, paths.signals + switches

    def _longest(
        self, level: Array, state: Array, drift: Array, variance: Array, rests: Array, watched: Array
    ) -> Array:
        longest = np.where(self._varies & ~rests, self._flow_step, np.inf)
        if not self.is_brownian:
            return longest
        # The nearest boundary is handled exactly, unless it matters when it is met; all else must be out of reach.
        ends = [end for end, is_timed in zip((0, self.buffer), self._timed_ends, strict=True) if is_timed]
        to_timed = np.abs(level[:, None] - np.array([*self._cuts, *watched, *ends, np.inf])).min(axis=1)
        room = np.minimum(to_timed, np.sqrt(self.stride) * np.maximum(level, self.buffer - level))
        safe = np.minimum(room**2 / (36 * variance), room / (3 * np.abs(drift)))
        safe = np.minimum(np.maximum(safe, self.stride * _EULER_STEP * self._fastest), longest * _NOISY_SHARE)
        if self._is_euler:
            safe = np.minimum(safe, self.stride * self.step_limit)
        # On a boundary where it has no variance, a Brownian state takes one short step of the flow.
        is_fading = ((level == 0) & self._fades[0, state]) | ((level == self.buffer) & self._fades[1, state])
        return np.where((variance > 0) & ~rests, safe, np.where(is_fading, longest * _NOISY_SHARE**2, longest))

    def _flow(
        self, regime: Array, state: Array, start: Array, drift: Array, duration: Array, marks: Array
    ) -> tuple[Array, Array]:
        """Where first-order paths get to, and when, if they stop at the next mark."""
        mark = np.where(
            drift > 0,
            marks[np.minimum(np.searchsorted(marks, start, "right"), len(marks) - 1)],
            marks[np.searchsorted(marks, start) - 1],
        )
        arrival, end = (mark - start) / drift, start + drift * duration
        if self._drift.formulas:
            low, high = np.minimum(start, mark), np.maximum(start, mark)

            def speed(level: Array) -> Array:
                return self._drift(regime, state, np.clip(level, low, high))

            second = speed(start + drift * duration / 2)
            third = speed(start + second * duration / 2)
            end = start + duration * (drift + 2 * second + 2 * third + speed(start + third * duration)) / 6
            # The distance to the mark goes as the square of the variable, which tames a drift that vanishes like a
            # root.
            nodes = zip((_NODES + 1) / 2, _WEIGHTS, strict=True)
            exact = sum(weight * u * (mark - start) / speed(mark + (start - mark) * u * u) for u, weight in nodes)
            arrival = np.where(arrival < 4 * duration, exact, np.inf)
            end = np.where((end - mark) * drift >= 0, (start + 15 * mark) / 16, end)
        arrives = arrival <= duration
        return np.where(arrives, mark, end), np.where(arrives, arrival, duration)

    def _diffuse(
        self,
        paths: Paths,
        which: Array,
        drift: Array,
        variance: Array,
        durations: Array,
        watched: Array,
        random: np.random.Generator,
    ) -> Array:
        """Move Brownian paths, and return what reflection at a full buffer takes from each."""
        start, state, spread = paths.level[which], paths.state[which], variance * durations[which]
        move = drift * durations[which] + np.sqrt(spread) * random.standard_normal(len(which))
        lowest, highest = (
            start + (move + side * np.sqrt(move**2 + 2 * spread * random.standard_exponential(len(which)))) / 2
            for side in (-1, 1)
        )
        lost = np.maximum(highest - self.buffer, 0)
        end = np.clip(start + move + np.maximum(-lowest, 0) - lost, 0, self.buffer)
        end = np.where(
            (lowest < 0) & self._absorbing[0, state],
            0,
            np.where((lost > 0) & self._absorbing[1, state], self.buffer, end),
        )
        for side, (level, inwards) in enumerate(((0, 1), (self.buffer, -1))):
            distance = (start - level) * inwards
            near = self._fades[side, state] & (distance**2 < NEAR**2 * spread) & (2 * distance <= self.buffer)
            if near.any() and level not in watched:
                mean = (drift * durations[which] * inwards)[near]
                moved = np.minimum(square_root_step(distance[near], mean, spread[near], random), self.buffer)
                # Only a state without a drift away from the boundary can stay on it.
                end[near], lost[near] = level + inwards * np.maximum(moved, (mean > 0) * _least(level)), 0
        for level in watched:
            end = np.where((lowest <= level) & (level <= highest), level, end)
        paths.level[which] = end
        return np.where(self._absorbing[1, state], 0, lost)


def _least(level: float) -> float:
    """A distance from a level that does not round to zero."""
    return max(1e-300, 4e-16 * level)


def _usual_level(model: FluidQueue | HysteresisQueue) -> float:
    """Where a long run starts: empty, unless a drift vanishes at the lowest level, which may hold a path for ever."""
    support = model.concrete
    if support.ambiguity or not support.segments or not End(lowest := support.segments[0], False).singular:
        return 0.0
    return float(inside(lowest.lower, lowest.upper))
