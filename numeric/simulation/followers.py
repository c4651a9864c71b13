"""Fluid that arrives at some of the snapshots of a long run, followed until it leaves, first in first out."""

import numpy as np

from derive.errors import UnsupportedError
from derive.process.generator import Array
from numeric.simulation.drawing import drawn_columns
from numeric.simulation.modulated import ModulatedStepper
from numeric.simulation.paths import Paths
from numeric.simulation.runs import LongRun
from numeric.simulation.stepping import advance

_SNAPSHOTS_APART = 10
# How many times as long as the run itself fluid is followed.
_PATIENCE = 100
# The share of what is ahead that round-off may leave unserved.
_SLACK = 1e-9


class Followers:
    """`weights` are the rates at which such fluid arrives, with a column for each path of the run. Use it once."""

    def __init__(self, stepper: ModulatedStepper, run: LongRun, random: np.random.Generator) -> None:
        self._stepper, self._random, self._patience = stepper, random, _PATIENCE * run.duration
        level, state, mode, weights = (
            run.snapshots[key][::_SNAPSHOTS_APART].flatten() for key in ("level", "state", "mode", "intake")
        )
        # What is served before the fluid that is followed.
        self._ahead = level
        if stepper.jumps:
            after, ahead, brought = self._after_a_jump_up(level, state)
            self._ahead, weights, mode = np.append(level, ahead), np.append(weights, brought), np.tile(mode, 2)
            level, state = np.append(level, after.level), np.append(state, after.state)
        self._paths, self._first_level = Paths.starting(len(level), level, state, mode), level
        self.weights = weights.reshape(-1, run.count)

    def _after_a_jump_up(self, level: Array, state: Array) -> tuple[Paths, Array, Array]:
        """Paths that jump up from here, a height in the fluid that each brings, and the rate of such fluid."""
        jumps, paths = self._stepper.jumps, Paths.starting(len(level), level, state)
        rates = jumps.rates_up(state, level)
        can = rates.any(axis=1)
        paths.leap[can], paths.state[can] = jumps.drawn(
            state[can], drawn_columns(rates[can], self._random), self._random
        )
        self._stepper.jump(paths, np.empty(0), self._random)
        brought, paths.accepted = paths.accepted, np.zeros(len(level))
        return paths, level + brought * self._random.random(len(level)), brought * rates.sum(axis=1)

    def _served(self, paths: Paths, indices: Array | slice) -> Array:
        return np.asarray(self._first_level[indices] + paths.accepted - paths.level)

    def leave_within(self, time: float) -> Array:
        advance(self._stepper, self._paths, time, self._random)
        has_left = self._served(self._paths, slice(None)) >= (1 - _SLACK) * self._ahead
        return np.asarray(has_left & (time >= 0)).reshape(self.weights.shape)

    def delays(self) -> Array:
        paths, ahead = self._paths, self._ahead
        times, served = np.zeros((2, len(ahead)))
        paths.stopped_at[(ahead == 0) | (self.weights.ravel() == 0)] = 0

        def observe(part: Paths, indices: Array, _before: Array) -> None:
            now, earlier, needed = self._served(part, indices), served[indices], ahead[indices]
            leaves = now >= (1 - _SLACK) * needed
            # Within a step, service is at a steady rate.
            share = np.where(leaves, np.minimum((needed - earlier) / (now - earlier), 1), 1)
            times[indices] += share * (part.time - times[indices])
            served[indices], part.stopped_at[leaves], part.leap[leaves] = now, 0, 0

        advance(self._stepper, paths, self._patience, self._random, observe=observe)
        if np.any(paths.stopped_at < 0):
            raise UnsupportedError(f"some fluid had not left after a time of {self._patience:.3g}. Raise --duration.")
        return np.asarray(times.reshape(self.weights.shape))
