"""The free process from a user's own transition density, taken as people write it.

The function may take only single numbers. It is always called from the level 0, since only the change of level counts.
A textbook's formula cancels at small times, where the variance of the level is of order t³; there the Gaussian law of
the linearised input stands in. Each resolution lets it do so for less time, so that their gap shows what that costs.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from derive.errors import InputError, UnsupportedError, quoted
from derive.models.diffusion import Diffusion
from derive.process.generator import Array
from derive.symbolic import gaussian
from numeric.diffusion.free import FreeProcess
from numeric.diffusion.on_arrays import Function
from numeric.running.progress import tracked

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(44)
_WIDTH = 8.0
# The relative round-off that the function may have, and how far it may then be from the Gaussian law.
_NOISE, _MISMATCH = 1e-6, 0.3
_HALVINGS = 46
# How many times longer than it must the Gaussian law stands in, at each effort.
_MARGINS = (9, 3, 1)


def _for_arrays(given: Function, sample: tuple[Array, ...]) -> Function:
    """The function itself if it treats arrays as it treats numbers, and otherwise a loop over it."""

    def one(*point: float) -> float:
        try:
            return float(given(*point))
        except (ArithmeticError, ValueError):
            return np.nan
        except TypeError as error:
            raise InputError(
                f"transition_density: as a function of (t, x, y, a, b) it fails: {quoted(error)}."
            ) from None

    def looped(*arguments: Any) -> Array:
        columns = np.broadcast_arrays(*arguments)
        rows = tracked(range(len(columns[0])), "transition_density")
        values = [list(map(one, *(column[row].ravel().tolist() for column in columns))) for row in rows]
        return np.array(values).reshape(columns[0].shape)

    singly = looped(*sample)
    try:
        together = np.asarray(given(*sample), dtype=float)
    except Exception:
        return looped
    return given if together.shape == singly.shape and np.allclose(together, singly, 1e-6, 0, True) else looped


def _integral(integrand: Function, mean: Array, variance: Array, lower: Any, upper: Any) -> Array:
    width = _WIDTH * np.sqrt(variance)
    start, end = np.clip(mean - width, lower, upper), np.clip(mean + width, lower, upper)
    values = (w * integrand((start + end + node * (end - start)) / 2) for node, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.asarray(sum(values) * (end - start) / 2)


class UserProcess(FreeProcess):
    """Its integrals are taken on nodes that the linearised process places."""

    def __init__(self, rates: Diffusion, density: Function) -> None:
        super().__init__(rates)
        self._start_rate = self.capacity if rates.start_rate is None else float(rates.start_rate)
        self._from_start, self._from_capacity = FreeProcess(rates), FreeProcess(rates.linearised(rates.capacity))
        self._scale = 1 / abs(self.pull) if self.pull else (self.capacity - self._start_rate) ** 2 / self.noise or 1.0
        with np.errstate(all="ignore"):
            self._given = _for_arrays(density, self._probes(self._from_start, self._start_rate, self._scale / 4)[0])
        self._margin = 1

    def at_effort(self, effort: int) -> "UserProcess":
        _ = self._earliest
        other = copy(self)
        other._margin = _MARGINS[effort]
        return other

    @staticmethod
    def _probes(process: FreeProcess, rate: float, time: float) -> tuple[tuple[Array, ...], Array]:
        """Arguments a standard deviation from the mean, at times a little apart, and the Gaussian density there."""
        times, start = time * (1 + 1e-5 * np.arange(7)[:, None]), (rate, 0)
        moments = process.moments(times, start)
        rates = moments.mean_rate + np.sqrt(moments.rate_variance) * np.array([0, 1, -1, 0.5])
        mean, variance = (process._of(part, times, start, rates) for part in gaussian.LEVEL_GIVEN_RATE)
        levels = mean + np.sqrt(variance) * np.array([0, 0.5, 1, -1])
        arguments = (times, rates, levels, np.full(4, rate), np.zeros(1))
        return arguments, process.density(times, start, rates, levels)

    @cached_property
    def _earliest(self) -> tuple[float, float]:
        """The time before which round-off spoils the function, if any, and how far from Gaussian it is then."""
        sound, mismatch = 0.0, 0.0
        for time in self._scale * 0.5 ** np.arange(_HALVINGS):
            probes = (
                self._probes(self._from_start, self._start_rate, time),
                self._probes(self._from_capacity, self.capacity, time),
            )
            with np.errstate(all="ignore"):
                ratios = np.hstack([self._given(*arguments) / local for arguments, local in probes])
                if not np.abs(np.diff(ratios, 2, axis=0)).max() < 2 * _NOISE * ratios.max():
                    break
            sound, mismatch = time, float(np.abs(ratios - 1).max())
        else:
            return 0.0, 0.0
        if mismatch > _MISMATCH:
            raise UnsupportedError(
                f"transition_density: round-off spoils it before t = {sound:.2g}, and there it differs by "
                f"{mismatch:.0%} from what `input_drift`, `input_variance` and `capacity` give. Check that these "
                "describe the same process, and that y is the level, which moves at x less the capacity."
            )
        return sound, mismatch

    def require_usable(self, time: float) -> None:
        sound, mismatch = self._earliest
        if time < 2 * _MARGINS[0] * sound and mismatch > 10 * _NOISE:
            raise UnsupportedError(
                f"transition_density: round-off spoils it before t = {sound:.2g}. Ask for a time from "
                f"{20 * sound:.2g}, or write it with `expm1` and series, so that it does not cancel."
            )

    def require_covered(self, times: Array, rate: float) -> None:
        usable = times[times >= self._earliest[0] * self._margin]
        mass = self._beyond(usable[:: len(usable) // 12 + 1], (rate, 0), -np.inf, 0) if len(usable) else np.ones(1)
        if not np.allclose(mass, 1, atol=1e-6):
            raise UnsupportedError(
                f"transition_density: its mass comes to {mass.flat[np.abs(mass - 1).argmax()]:.6g}, not 1. Either it "
                "is not a density, or it lies too far from the Gaussian one of `input_drift` and `input_variance`."
            )

    def _own(self, times: Array, start: tuple[Any, Any], rate: Any, level: Any) -> Array:
        arguments = (times, rate, level - start[1], start[0], 0.0)
        with np.errstate(all="ignore"):
            values = np.asarray(self._given(*arguments), dtype=float)
        if not np.isfinite(values).all():
            where = np.flatnonzero(~np.isfinite(values))[0]
            point = ", ".join(f"{np.broadcast_to(part, values.shape).flat[where]:.6g}" for part in arguments)
            raise UnsupportedError(
                f"transition_density: it has no finite value at (t, x, y, a, b) = ({point}). Let it return 0 where "
                "the process cannot be, and write it so that nothing overflows."
            )
        return values

    def _spliced(self, name: str, own: Callable[..., Array], times: Array, start: tuple[Any, Any], *more: Any) -> Array:
        """The Gaussian method of that name at the earliest times, and `own` at the others."""
        is_early = times.ravel() < self._earliest[0] * self._margin
        # Many starts are those after an empty spell, of which only the ones near the capacity come back so soon.
        local = getattr(self._from_capacity if np.ndim(start[0]) else self._from_start, name)
        parts = [
            (rows, method(times[rows], (start[0], start[1][rows] if np.ndim(start[1]) else start[1]), *more))
            for rows, method in ((is_early, local), (~is_early, own))
            if rows.any()
        ]
        values = np.empty((len(times), *parts[0][1].shape[1:]))
        for rows, part in parts:
            values[rows] = part
        return values

    def density(self, times: Array, start: tuple[Any, Any], rate: Any, level: Any) -> Array:
        return self._spliced("density", self._own, times, start, rate, level)

    def _between(self, times: Array, start: tuple[Any, Any], rate: Any, lower: float, upper: float) -> Array:
        mean, variance = (self._of(part, times, (start[0], 0), rate) for part in gaussian.LEVEL_GIVEN_RATE)
        ends = lower - start[1], upper - start[1]
        return _integral(lambda level: self._own(times, (start[0], 0), rate, level), mean, variance, *ends)

    def below_zero(self, times: Array, start: tuple[Any, Any], rate: Any) -> Array:
        return self._spliced("below_zero", partial(self._between, lower=-np.inf, upper=0), times, start, rate)

    def above_zero(self, times: Array, start: tuple[Any, Any], rate: Any) -> Array:
        return self._spliced("above_zero", partial(self._between, lower=0, upper=np.inf), times, start, rate)

    def _level_density(self, times: Array, start: tuple[Any, Any], level: Any) -> Array:
        moments = self.moments(times, start)
        gain = moments.covariance / moments.level_variance
        mean = moments.mean_rate + gain * (level - moments.mean_level)
        # A level that is far out of reach must not draw the nodes to rates that are too.
        reach = 5 * _WIDTH * np.sqrt(moments.rate_variance)
        mean = np.clip(mean, moments.mean_rate - reach, moments.mean_rate + reach)
        variance = moments.rate_variance - gain * moments.covariance
        return _integral(lambda rate: self._own(times, start, rate, level), mean, variance, -np.inf, np.inf)

    def level_density(self, times: Array, start: tuple[Any, Any], level: float) -> Array:
        return self._spliced("level_density", self._level_density, times, start, level)

    def _beyond(self, times: Array, start: tuple[Any, Any], level: float, power: int) -> Array:
        moments = self.moments(times, start)
        return _integral(
            lambda y: y**power * self._level_density(times, start, y),
            moments.mean_level,
            moments.level_variance,
            level,
            np.inf,
        )

    def level_tail(self, times: Array, start: tuple[Any, Any], level: float) -> Array:
        return self._spliced("level_tail", partial(self._beyond, power=0), times, start, level)

    def positive_moment(self, times: Array, start: tuple[Any, Any], power: int) -> Array:
        return self._spliced("positive_moment", self._positive_moment, times, start, power)

    def _positive_moment(self, times: Array, start: tuple[Any, Any], power: int) -> Array:
        return self._beyond(times, start, 0, power)
