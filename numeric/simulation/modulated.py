"""Paths of a buffer with a finite-state environment, from one event to the next. Rates that vary are thinned."""

import numpy as np

from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.generator import Array
from numeric.simulation import sticky
from numeric.simulation.brownian import BrownianSteps
from numeric.simulation.drawing import column_at
from numeric.simulation.elementwise import clipped, distance_to_nearest
from numeric.simulation.flow import flow
from numeric.simulation.jumps import Jumps
from numeric.simulation.model_rates import ModelRates, Movement
from numeric.simulation.paths import Paths, Stepper
from numeric.simulation.scales import Scales
from numeric.simulation.switches import Switch

# Steps, as shares of the model's shortest time scale, where they cannot be exact.
_FLOW_STEP, _EULER_STEP = 0.1, 0.002
# A Brownian step, as a share of a step of the flow.
_NOISY_SHARE = 0.2
# A distance that is next to nothing, as a share of the levels' range.
_BESIDE = 1e-9


class ModulatedStepper(Stepper):
    def __init__(self, model: FluidQueue | HysteresisQueue) -> None:
        if isinstance(model, FluidQueue):
            model.require_count()
        self.rates = rates = ModelRates(model)
        self.buffer, self.has_input, self.is_brownian = rates.buffer, rates.has_input, rates.is_brownian
        self.jumps = Jumps(model.jumps if isinstance(model, FluidQueue) else (), rates.size, model.names.evaluate)
        self._brownian = BrownianSteps(rates)
        self._switches: list[Switch] = []
        if isinstance(model, FluidQueue):
            sides = (side for side, boundary in enumerate(model.boundaries.values()) if boundary.switch)
            self._switches = [Switch(model, side, rates, self._brownian.fades[side]) for side in sides]
        for switch in self._switches:
            self._brownian.stops[switch.side] = switch.changes
        self._scales = Scales(rates, self.jumps, self._switches)
        self.time_scale = self._scales.typical
        self._varies = rates.varies or self.jumps.varies
        self._has_sharp_levels = rates.regime_count > 1 or bool(rates.resting)
        self._is_euler = self.is_brownian and (self._varies or self._has_sharp_levels)
        self._may_cling = self.is_brownian and any(cut in rates.resting for cut in rates.cuts)
        is_timed = (0 in rates.resting, self.buffer in rates.resting or rates.absorbing[1].any())
        # The boundaries at which it matters when, within a step, a Brownian path meets them.
        self._timed_ends = [end for end, matters in zip((0, self.buffer), is_timed, strict=True) if matters]

    @property
    def biases(self) -> list[str]:
        notes, shortest = [], _EULER_STEP * self._scales.fastest
        if self.rates.drift.formulas and not self._scales.is_all_brownian:
            notes.append(f"Bias: the flow is integrated by Runge-Kutta steps of at most {self._flow_step:.2g}.")
        if self._is_euler and self._varies:
            notes.append(f"Bias: Brownian states take Euler steps of at most {self._flow_step * _NOISY_SHARE:.2g}.")
        elif self._is_euler:
            notes.append(f"Bias: Brownian states take Euler steps of {shortest:.2g} next to where the rates change.")
        return notes

    @property
    def _flow_step(self) -> float:
        return self.stride * _FLOW_STEP * self._scales.fastest

    def bias_order(self, is_passage: bool) -> float | None:
        # A Brownian step overshoots a threshold, or a zero of its variance, by the root of its length.
        if self.is_brownian and (self._has_sharp_levels or self.rates.variance.formulas):
            return 1 / 2
        if self._is_euler or (self.is_brownian and (is_passage or self._timed_ends)):
            return 1
        return 2 if self._varies else None

    def relaxation_time(self, paths: Paths) -> float:
        return self._scales.relaxation(paths)

    def snapshot(self, paths: Paths) -> dict[str, Array]:
        regime, drift, _, rests = movement = self.rates.movement(paths)
        offered, capacity = self.rates.input(regime, paths.state, paths.level), self.rates.capacity(paths, movement)
        # A level that is held above zero takes in just what it serves.
        intake = np.where(rests & (paths.level > 0), capacity, offered)
        # A state that rests where its drift vanishes is of the class that it has beside that level.
        beside = paths.level + np.where(paths.level == self.buffer, -_BESIDE, _BESIDE) * self._scales.top * (drift == 0)
        own_drift = self.rates.drift(self.rates.regime(paths), paths.state, beside)
        direction = np.sign(np.where(rests, own_drift, drift))
        return {"rests": rests, "direction": direction, "intake": intake, "capacity": capacity}

    def step(self, paths: Paths, until: Array, watched: Array, random: np.random.Generator) -> None:
        start, movement = paths.level.copy(), self.rates.movement(paths)
        generator = self.rates.generator_index(paths, movement)
        longest = np.minimum(until - paths.time, self._longest(paths, movement, watched))
        if len(watched):
            # A path that starts at rest on a watched level is there at once.
            longest[movement.rests & np.isin(start, watched)] = 0
        bound = self._bound_on_events(paths, generator, movement, longest)
        wait = random.standard_exponential(len(start)) / bound
        duration = self._move(paths, movement, np.minimum(wait, longest), watched, random)
        paths.time = np.where(duration == until - paths.time, until, paths.time + duration)
        self._arrive(paths, start, watched, random)
        if len(due := (duration == wait).nonzero()[0]):
            positions, is_going = random.random(len(due)) * bound[due], paths.stopped_at[due] < 0
            self._undergo_events(paths, due[is_going], generator, positions[is_going], random)
        self.settle(paths, random)
        if self.rates.has_modes:
            lower, upper = self.rates.cuts
            signals = np.where(paths.mode == 0, paths.level >= upper, paths.level <= lower)
            paths.mode, paths.signals = paths.mode ^ signals, paths.signals + signals

    def jump(self, paths: Paths, watched: Array, random: np.random.Generator) -> None:
        start, free = paths.level, paths.level + paths.leap
        end = np.clip(free, 0, self.buffer)
        for level in watched:
            end = np.where((np.minimum(start, end) < level) & (level < np.maximum(start, end)), level, end)
        paths.accepted += np.maximum(end - start, 0)
        paths.lost += np.maximum(free - self.buffer, 0)
        paths.level, paths.leap = end, np.zeros_like(end)
        self._arrive(paths, start, watched, random)
        self.settle(paths, random)

    def settle(self, paths: Paths, random: np.random.Generator) -> None:
        for switch in self._switches:
            switch.settle(paths, random)

    def _arrive(self, paths: Paths, before: Array, watched: Array, random: np.random.Generator) -> None:
        for index, level in enumerate(watched):
            paths.stopped_at[(paths.level == level) & (paths.stopped_at < 0)] = index
        for switch in self._switches:
            switch.apply(paths, before, random)

    def _event_rates(self, generator: Array, state: Array, level: Array) -> Array:
        """A column for each state, and then those of the jumps."""
        changes = self.rates.generators(generator, state, level)
        return np.hstack([changes, self.jumps.rates(state, level)]) if self.jumps else changes

    def _total_rate(self, generator: Array, state: Array, level: Array) -> Array:
        total = self.rates.leaving(generator, state, level)
        return total + self.jumps.rates(state, level).sum(axis=1) if self.jumps else total

    def _bound_on_events(self, paths: Paths, generator: Array, movement: Movement, longest: Array) -> Array:
        """On their total rate, over the next step."""
        bound = self._total_rate(generator, paths.state, paths.level)
        if not (self.rates.generators.formulas or self.jumps.varies):
            return np.asarray(bound)
        for share in (0.6, 1.2):
            ahead = clipped(paths.level + share * movement.drift * longest * ~movement.rests, 0, self.buffer)
            bound = np.maximum(bound, self._total_rate(generator, paths.state, ahead))
        return np.asarray(1.25 * bound)

    def _undergo_events(
        self, paths: Paths, which: Array, generator: Array, positions: Array, random: np.random.Generator
    ) -> None:
        """Each path has the event at its position among the rates. Past their total, it has none."""
        state, size = paths.state[which], self.rates.size
        rates = self._event_rates(generator[which], state, paths.level[which])
        column = column_at(rates, positions)
        paths.state[which] = np.where(column < size, column, state)
        if self._may_cling:
            sticky.put_back(paths, which[column < rates.shape[1]])
        if self.jumps and (leaps := (size <= column) & (column < rates.shape[1])).any():
            leaping = which[leaps]
            paths.leap[leaping], paths.state[leaping] = self.jumps.drawn(state[leaps], column[leaps] - size, random)

    def _move(
        self, paths: Paths, movement: Movement, duration: Array, watched: Array, random: np.random.Generator
    ) -> Array:
        """Move the levels for this long, or to where something changes, and return how long that is."""
        regime, drift, variance, rests = movement
        start, state = paths.level.copy(), paths.state
        noisy, flows = (variance > 0) & ~rests, ~(variance > 0) & ~rests
        is_held = rests & (start > 0)
        served = self.rates.capacity(paths, movement) if self.has_input and is_held.any() else 0
        if len(own := flows.nonzero()[0]):
            marks = np.array(sorted({0.0, *self.rates.cuts, *watched, self.buffer}))
            paths.level[own], duration[own] = flow(
                self.rates.drift, regime[own], state[own], start[own], drift[own], duration[own], marks
            )
        lost = np.where(rests & (start == self.buffer), drift * duration, 0)
        if len(which := noisy.nonzero()[0]):
            lost[which], duration[which] = self._brownian.move(paths, which, movement, duration, watched, random)
        if self._may_cling:
            sticky.mark_overshoots(self.rates, paths, start, noisy)
        if self.has_input:
            offered = self.rates.input(regime, state, (start + paths.level) / 2)
            paths.accepted += np.where(is_held, served * duration, offered * duration - lost)
        paths.lost += lost
        return duration

    def _longest(self, paths: Paths, movement: Movement, watched: Array) -> Array:
        (_, drift, variance, rests), level, state = movement, paths.level, paths.state
        longest = np.where(self._varies & ~rests, self._flow_step, np.inf)
        if self.jumps and self.rates.drift.formulas:
            # A jump can go far above the levels at which the scales were measured, to where the flow is faster.
            longest = np.minimum(longest, self.stride * _FLOW_STEP * np.maximum(level, self._scales.top) / abs(drift))
        if not self.is_brownian:
            return longest
        # The nearest boundary is handled exactly, unless it matters when it is met; all else must be out of reach.
        to_timed = distance_to_nearest(level, [*self.rates.cuts, *watched, *self._timed_ends])
        room = np.minimum(to_timed, np.sqrt(self.stride) * np.maximum(level, self.buffer - level))
        safe = np.minimum(room**2 / (36 * variance), room / (3 * np.abs(drift)))
        safe = np.minimum(np.maximum(safe, self.stride * _EULER_STEP * self._scales.fastest), longest * _NOISY_SHARE)
        if self._is_euler:
            safe = np.minimum(safe, self.stride * self.step_limit)
        # On a boundary where it has no variance, a Brownian state takes one short step of the flow.
        if (fades := self._brownian.fades).any():
            longest[((level == 0) & fades[0, state]) | ((level == self.buffer) & fades[1, state])] *= _NOISY_SHARE**2
        return np.where((variance > 0) & ~rests, safe, longest)
