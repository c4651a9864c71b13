"""The motion of Brownian paths. At constant rates it is exact: the extreme of a bridge gives the reflection."""

import numpy as np

from derive.process.generator import Array
from numeric.simulation.elementwise import clipped
from numeric.simulation.model_rates import ModelRates, Movement
from numeric.simulation.paths import Paths
from numeric.simulation.square_root import NEAR, square_root_step


class BrownianSteps:
    """By end of the buffer and state, `fades` has whether a variance fades out, and `stops` whether a step ends."""

    def __init__(self, rates: ModelRates) -> None:
        self._rates = rates
        self.fades, self.stops = np.zeros((2, 2, rates.size), dtype=bool)
        for side, (regime, level) in enumerate(rates.ends):
            for (own, state), variance in rates.variance.formulas.items():
                with np.errstate(all="ignore"):
                    self.fades[side, state] |= own == regime and level < np.inf and variance(np.array(level)) == 0

    def move(
        self,
        paths: Paths,
        which: Array,
        movement: Movement,
        duration: Array,
        watched: Array,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Move these paths. Return what reflection at a full buffer takes from each, and how long its step lasts."""
        buffer, absorbing = self._rates.buffer, self._rates.absorbing
        start, state, duration = paths.level[which], paths.state[which], duration[which]
        mean, spread = movement.drift[which] * duration, movement.variance[which] * duration
        move = mean + np.sqrt(spread) * random.standard_normal(len(which))
        lowest, highest = (
            start + (move + side * np.sqrt(move**2 + 2 * spread * random.standard_exponential(len(which)))) / 2
            for side in (-1, 1)
        )
        lost = np.maximum(highest - buffer, 0)
        end = clipped(start + move + np.maximum(-lowest, 0) - lost, 0, buffer)
        if self._rates.may_absorb:
            end[(lost > 0) & absorbing[1, state]] = buffer
            end[(lowest < 0) & absorbing[0, state]] = 0
        sides = ((0, 1, lowest < 0), (buffer, -1, lost > 0))
        for side in np.flatnonzero((self.fades | self.stops).any(axis=1)):
            level, inwards, touches = sides[side]
            distance = (start - level) * inwards
            near = self.fades[side, state] & (distance**2 < NEAR**2 * spread) & (2 * distance <= buffer)
            if near.any() and level not in watched:
                away = (mean * inwards)[near]
                moved = np.minimum(square_root_step(distance[near], away, spread[near], random), buffer)
                # Only a state without a drift away from the boundary can stay on it.
                end[near], lost[near] = level + inwards * np.maximum(moved, (away > 0) * _least(level)), 0
            if (stops := touches & self.stops[side, state]).any():
                final = (distance + inwards * move)[stops]
                duration[stops] *= _share_before_touching(distance[stops], final, spread[stops], random)
                end[stops], lost[stops] = level, 0
        for level in watched:
            end = np.where((lowest <= level) & (level <= highest), level, end)
        paths.level[which] = end
        if self._rates.may_absorb:
            lost[absorbing[1, state]] = 0
        return lost, duration


def _share_before_touching(start: Array, end: Array, spread: Array, random: np.random.Generator) -> Array:
    """For a bridge that touches zero, the time before it first does, over the time after, is inverse Gaussian."""
    ratio = random.wald(start / np.abs(end), np.maximum(start**2 / spread, 1e-300))
    return np.asarray(np.clip(ratio / (1 + ratio), 0, 1))


def _least(level: float) -> float:
    """A distance from a level that does not round to zero."""
    return max(1e-300, 4e-16 * level)
