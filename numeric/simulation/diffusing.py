"""Paths of a buffer with diffusion input, in steps that shorten where the level may turn near a boundary or a target.

With a constant variance, a step of the rate and the free level is exact. Otherwise it has their means, and their
covariance at the variance of its middle.
"""

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.models.diffusion import DiffusionQueue, r
from derive.process.generator import Array
from numeric.simulation.elementwise import clipped, distance_to_nearest
from numeric.simulation.paths import Paths, Stepper

_SHARE = 0.04
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class DiffusionStepper(Stepper):
    def __init__(self, model: DiffusionQueue) -> None:
        rates = model.concrete
        if rates.pull.has(r) or not (rates.sources == 1 or rates.is_affine):
            raise UnsupportedError("only a total input rate that is a diffusion with a linear drift is simulated.")
        self._pull, self._push, self._capacity, self.buffer = map(
            float, (rates.pull, rates.push, rates.capacity, rates.buffer)
        )
        self._variance, self._is_gaussian = sp.lambdify(r, rates.total[1], ["scipy", "numpy"]), rates.is_gaussian
        self._lowest, self._highest = (float(end.rate) for end in model.rate_range[:2])
        self.time_scale = 1 / abs(self._pull) if self._pull else 1.0
        self.usual_rate = self._push / self._pull if self._pull > 0 else float(rates.start_rate or self._capacity)

    @property
    def biases(self) -> list[str]:
        reflected = f"Bias: the level is reflected only after each step, of {_SHARE} of the time that it needs to turn."
        return [reflected, *["Bias: the variance of the input is held fixed over each step."] * (not self._is_gaussian)]

    def bias_order(self, is_passage: bool) -> float | None:
        return 1

    def relaxation_time(self, paths: Paths) -> float:
        return self.time_scale

    def snapshot(self, paths: Paths) -> dict[str, Array]:
        capacity, is_full = np.full(len(paths.level), self._capacity), paths.level == self.buffer
        return {
            "rests": (paths.level == 0) | is_full,
            "direction": np.sign(paths.state - capacity),
            "intake": np.where(is_full, np.minimum(paths.state, capacity), paths.state),
            "capacity": capacity,
        }

    def _duration(self, paths: Paths, watched: Array) -> Array:
        noise = np.maximum(self._variance(paths.state), 1e-300)
        room = distance_to_nearest(paths.level, [0, self.buffer, *watched])
        turning = np.maximum((paths.state - self._capacity) ** 2, (room * noise) ** (2 / 3)) / noise
        shortest = np.minimum(1e-3 * self.time_scale, 0.01 * (self.buffer**2 / noise) ** (1 / 3))
        usual = clipped(_SHARE * turning, shortest, (0.2 if self._is_gaussian else 0.04) * self.time_scale)
        return np.asarray(self.stride * np.minimum(usual, self.step_limit))

    def _drawn(self, mean: Array, spread: Array, normal: Array, random: np.random.Generator) -> Array:
        """Rates of this mean and spread within the range: normal, gamma or beta, as it has no end, one or two."""
        below, above = mean - self._lowest, self._highest - mean
        if self._lowest == -np.inf and self._highest == np.inf:
            return np.asarray(mean + spread * normal)
        if self._highest == np.inf:
            return np.asarray(self._lowest + random.gamma((below / spread) ** 2, spread**2 / below))
        if self._lowest == -np.inf:
            return np.asarray(self._highest - random.gamma((above / spread) ** 2, spread**2 / above))
        size = np.maximum(below * above / spread**2 - 1, 1e-3) / (below + above)
        return np.asarray(self._lowest + (below + above) * random.beta(size * below, size * above))

    def step(self, paths: Paths, until: Array, watched: Array, random: np.random.Generator) -> None:
        speed, force = paths.state - self._capacity, self._push - self._pull * paths.state
        duration = np.minimum(self._duration(paths, watched), until - paths.time)
        # A shock of age u has moved the rate by exp(-pull u), and the level by the integral of that.
        ages = (_NODES[:, None] + 1) / 2 * duration
        on_level = -np.expm1(-self._pull * ages) / self._pull if self._pull else ages
        on_rate = np.exp(-self._pull * ages)

        def total(effect: Array) -> Array:
            return np.asarray(_WEIGHTS / 2 @ effect * duration)

        mean = paths.state + force * total(on_rate)
        noise = np.maximum(self._variance((paths.state + mean) / 2), 1e-200)
        rate_spread = np.sqrt(noise * total(on_rate**2))
        shared = noise * total(on_rate * on_level) / rate_spread
        own = np.sqrt(np.maximum(noise * total(on_level**2) - shared**2, 0))
        first, second = random.standard_normal((2, len(speed)))
        paths.state = self._drawn(mean, rate_spread, first, random)
        rise = speed * duration + force * total(on_level) + shared * (paths.state - mean) / rate_spread + own * second
        before, lost = paths.level, np.maximum(paths.level + rise - self.buffer, 0)
        paths.level = clipped(before + rise, 0, self.buffer)
        paths.accepted += rise + self._capacity * duration - lost
        paths.lost += lost
        started, paths.time = paths.time, np.where(duration == until - paths.time, until, paths.time + duration)
        if len(watched):
            # A path that starts at a watched level is on the side to which it heads.
            gaps = before[:, None] - watched
            sides = np.where(gaps == 0, np.sign(speed)[:, None], np.sign(gaps))
            arrives = sides * (paths.level[:, None] - watched) <= 0
            shares = np.where(arrives, np.clip(np.nan_to_num(-gaps / rise[:, None]), 0, 1), np.inf)
            stops = arrives.any(axis=1)
            paths.stopped_at[stops] = shares.argmin(axis=1)[stops]
            paths.time[stops] = (started + shares.min(axis=1) * duration)[stops]
