"""The free process, rate and unreflected level, on arrays: the derived formulas, lambdified."""

from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb_series
from scipy.special import ndtr

from derive.formulas.enclose import evaluator, working_precision
from derive.formulas.names import t, x
from derive.models.diffusion import Diffusion
from derive.process.generator import Array
from derive.symbolic import gaussian
from derive.symbolic.gaussian import GaussianInput, Moments
from numeric.diffusion.fourier import gauss_panels
from numeric.diffusion.on_arrays import on_arrays
from numeric.diffusion.quantities import Quantity

# Up to this product of pull and time, so many terms of a Taylor series give the moments in full.
_EARLY, _TERMS = 1.5, 32


def _taylor_coefficients(formulas: list[sp.Expr], unit: float, bits: int) -> Array:
    """In the time over `unit`, with a column for each formula. What cancels exactly is exactly zero."""
    table = np.zeros((_TERMS, len(formulas)))
    with working_precision(bits, _TERMS):
        time = arb_series([0, unit])
        for column, formula in enumerate(formulas):
            terms = (evaluator(formula.xreplace({t: x}))(time) + 0 * time).coeffs()
            table[: len(terms), column] = [0 if term.contains(0) else float(term) for term in terms]
    return table


class FreeProcess:
    """Times are columns; rates, levels and starts broadcast against them. A start is a (rate, level) pair."""

    def __init__(self, rates: Diffusion) -> None:
        rates = rates.linearised()
        self.exact = GaussianInput(*rates.total)
        self.capacity, self.pull, self.push, self.noise = map(
            float, (rates.capacity, self.exact.pull, self.exact.push, self.exact.variance)
        )
        start = (gaussian.start_rate, gaussian.start_level)
        moments = [moment.subs(gaussian.capacity, rates.capacity) for moment in self.exact.moments]
        # The moments are affine in the start. Their coefficients cancel badly at small times, and with a weak pull.
        parts = [*(m.subs(dict.fromkeys(start, 0)) for m in moments), *(m.diff(start[0]) for m in moments[:2])]
        self._coefficients = cache(sp.lambdify(t, parts, "mpmath", cse=True))
        self._late_coefficients = sp.lambdify(t, parts, "numpy", cse=True)
        # The variance of the level cancels by the cube of pull · time.
        self._digits = 90 + 3 * (max(0, -int(np.log10(abs(self.pull)))) if self.pull else 0)
        self._unit = 1 / abs(self.pull) if self.pull else 1
        self._early_coefficients = _taylor_coefficients(parts, self._unit, 4 * self._digits)

    def moments(self, times: Array, start: tuple[Any, Any]) -> Moments:
        # The many nodes of an integral can do with float64: by a series, or by the formula once the pull has acted.
        flat = times.ravel()
        is_early = (abs(self.pull) * flat <= _EARLY) & (flat.size > 1)
        is_late = (self.pull * flat > _EARLY) & (flat.size > 1)
        table = np.empty((flat.size, 7))
        if is_early.any():
            table[is_early] = np.vander(flat[is_early] / self._unit, _TERMS, increasing=True) @ self._early_coefficients
        if is_late.any():
            table[is_late] = np.transpose(np.broadcast_arrays(*self._late_coefficients(flat[is_late])))
        with mpmath.workdps(self._digits):
            for index in np.flatnonzero(~is_early & ~is_late):
                table[index] = list(map(float, self._coefficients(mpmath.mpf(float(flat[index])))))
        *constant, kept, carried = (column.reshape(times.shape) for column in table.T)
        return Moments(constant[0] + kept * start[0], constant[1] + carried * start[0] + start[1], *constant[2:])

    def _of(self, expression: sp.Expr, times: Array, start: tuple[Any, Any], rate: Any = 0, level: Any = 0) -> Array:
        return on_arrays(expression)(*self.moments(times, start), rate, level)

    def density(self, times: Array, start: tuple[Any, Any], rate: Any, level: Any) -> Array:
        return self._of(gaussian.JOINT_DENSITY, times, start, rate, level)

    def below_zero(self, times: Array, start: tuple[Any, Any], rate: Any) -> Array:
        return self._of(gaussian.BELOW_ZERO, times, start, rate)

    def above_zero(self, times: Array, start: tuple[Any, Any], rate: Any) -> Array:
        return self._of(gaussian.ABOVE_ZERO, times, start, rate)

    def level_density(self, times: Array, start: tuple[Any, Any], level: float) -> Array:
        return self._of(gaussian.LEVEL_DENSITY, times, start, level=level)

    def level_tail(self, times: Array, start: tuple[Any, Any], level: float) -> Array:
        return self._of(gaussian.LEVEL_TAIL, times, start, level=level)

    def positive_moment(self, times: Array, start: tuple[Any, Any], power: int) -> Array:
        return self._of(gaussian.positive_moment(power), times, start)

    def spread(self, horizon: float) -> float:
        """The standard deviation of the rate after `horizon`, which may be infinite."""
        if horizon == np.inf:
            return float(np.sqrt(self.noise / (2 * self.pull)))
        return float(np.sqrt(self.moments(np.array([horizon]), (0, 0)).rate_variance[0]))

    def at_effort(self, effort: int) -> "FreeProcess":
        """Formulas are the same at every resolution."""
        return self

    def within(self, quantity: Quantity, time: float, start: tuple[float, float], buffer: float, effort: int) -> float:
        """A quantity for the free level clipped to the buffer, by Gauss rules over the rate and the level."""
        moments = self.moments(np.array([time]), start)
        mean, variance, weights = moments.mean_level, moments.level_variance, np.ones(1)
        if (speeds := quantity.speeds) is not None:
            rates = self.capacity + np.array(speeds[:1])
            if not speeds.is_point:
                window = moments.mean_rate + np.array([-12, 12]) * np.sqrt(moments.rate_variance)
                ends = np.clip(window, self.capacity + speeds.low, self.capacity + speeds.high)
                rates, weights = gauss_panels(np.linspace(ends[0], ends[1], 2 ** (4 + effort) + 1), 12)
            density, mean, variance = (
                on_arrays(part)(*moments, rates, 0) for part in (gaussian.RATE_DENSITY, *gaussian.LEVEL_GIVEN_RATE)
            )
            weights = weights * density
        return float(weights @ _of_a_normal_level(quantity, mean, np.sqrt(variance), buffer))


def _of_a_normal_level(quantity: Quantity, mean: Array, deviation: Array, buffer: float) -> Array:
    def density(levels: Array | float) -> Array:
        return np.asarray(np.exp(-(((levels - mean) / deviation) ** 2) / 2) / deviation / np.sqrt(2 * np.pi))

    if quantity.name == "mass":
        return np.ones_like(mean)
    if quantity.name == "pdf":
        return density(quantity.level)
    if quantity.name != "moment":
        return np.asarray(ndtr((mean - (buffer if quantity.name == "full" else quantity.level)) / deviation))
    low = np.clip(mean - 10 * deviation, 0, buffer)
    high = np.minimum(np.maximum(mean, 0) + (10 + np.sqrt(quantity.power)) * deviation, buffer)
    shares, weights = gauss_panels(np.linspace(0, 1, 25), 16)
    levels = low + shares[:, None] * (high - low)
    inside = weights @ (levels**quantity.power * density(levels)) * (high - low)
    return np.asarray(inside + (buffer**quantity.power * ndtr((mean - buffer) / deviation) if buffer < np.inf else 0))
