"""The route of Chen and Samalam (1995): the integral equation for the unused capacity f, by successive approximation.

The equation is a convolution in time, so each iterate is computed in its Laplace form, on Gauss nodes in the rate, and
then inverted. The kernel is scale-free near t = 0 and the capacity, and both sets of nodes are graded there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from derive import limits
from derive.errors import InputError, UnsupportedError
from derive.process.generator import Array
from numeric.diffusion.fourier import Series, gauss_panels, graded, horizon_for
from numeric.diffusion.free import FreeProcess
from numeric.diffusion.own_density import UserProcess
from numeric.diffusion.quantities import Quantity, Reading

MOST_ITERATES = 60
_SLOW = 12
_RATES_AT_ONCE = 16


@dataclass(frozen=True)
class _Equation:
    """f = forcing - kernel f at each node s, with `transformer` taking values at `times` to those nodes."""

    series: Series | None
    times: Array
    transformer: Array
    rates: Array
    weights: Array
    forcing: Array
    kernel: Array

    def iterates(self) -> Iterator[Array]:
        current = self.forcing
        while True:
            yield current
            current = self.forcing - np.einsum("sij,sj->si", self.kernel, current)

    @cached_property
    def solution(self) -> Array:
        return np.asarray(np.linalg.solve(np.eye(len(self.rates)) + self.kernel, self.forcing[..., None])[..., 0])

    def inverse(self, transform: Array, time: float | None) -> Array:
        if self.series is None or time is None:
            return np.asarray(transform[0].real)
        return np.asarray(self.series.inverse(transform, np.array([time]))[0])


class Approximation(NamedTuple):
    """An iterate, and how far the next lies from it: the bound (36), (40) or (41) on its error."""

    value: Any
    bound: Any


def _require_iterate(n: int, time: float | None) -> None:
    if not (isinstance(n, int) and 0 <= n < MOST_ITERATES) or not (time is None or time > 0):
        raise InputError(f"expected an iterate from 0 to {MOST_ITERATES - 1}, and a positive time or None.")


def _of_free(quantity: Quantity, process: FreeProcess, times: Array, start: tuple[float, float]) -> Array:
    """Its value for the part of the free level that is above zero."""
    if quantity.speeds:
        return process.above_zero(times, (start[0], start[1] - quantity.level), process.capacity + quantity.speeds.low)
    if quantity.name == "moment":
        return process.positive_moment(times, start, quantity.power)
    return (process.level_tail if quantity.name == "tail" else process.level_density)(times, start, quantity.level)


def _per_idle_capacity(quantity: Quantity, process: FreeProcess, times: Array, rates: Array) -> Array:
    """What it gains, some time later, from a unit of capacity left unused at each of these rates."""
    if quantity.speeds:
        return process.density(times, (rates, 0), process.capacity + quantity.speeds.low, quantity.level)
    if quantity.name == "moment":
        return quantity.power * process.positive_moment(times, (rates, 0), quantity.power - 1)
    if quantity.name == "tail":
        return process.level_density(times, (rates, 0), quantity.level)
    # A user's density has no derivative to ask for. A difference of order four, on the scale of the free level.
    step = np.sqrt(process.moments(times, (0, 0)).level_variance) / 200
    near, far = (
        process.level_density(times, (rates, k * step), quantity.level)
        - process.level_density(times, (rates, -k * step), quantity.level)
        for k in (1, 2)
    )
    return np.asarray((8 * near - far) / (12 * step))


class NeumannSeries:
    """The iterates f_n, and the survivor function and moments that each gives. A time of None is the steady state."""

    name = "neumann"
    efforts = 3

    def __init__(self, process: FreeProcess, start: tuple[float, float] | None) -> None:
        self._process, self._start = process, start
        self._equations: Callable[[float | None, int], _Equation] = lru_cache(self._built)
        # Every approximation needs the first of these kernels, and every discount the second.
        self._kernels: Callable[[float, tuple[float, ...], int], Array] = lru_cache(40)(self._transformed_kernel)
        self._returned: Callable[[int | None, float, tuple[float, ...], int], Array] = lru_cache(
            self._transformed_return
        )
        self._settling: Callable[[tuple[float, ...], int], Array] = lru_cache(6)(self._returning_until_settled)

    def _rates(self, horizon: float, effort: int) -> tuple[Array, Array]:
        process, spread = self._process, self._process.spread(horizon)
        if self._start is None or horizon == np.inf:
            centres, kinks = [process.push / process.pull], []
        else:
            centres = [self._start[0], float(process.moments(np.array([horizon]), self._start).mean_rate[0])]
            kinks = [process.capacity - self._start[0]] * (self._start[0] < process.capacity)
        deepest = process.capacity - min(*centres, process.capacity) + 6.5 * spread
        if deepest > 40 * spread:
            raise UnsupportedError("the input rate ranges over too many standard deviations for this method.")
        speeds, weights = gauss_panels(np.unique([*graded(1.3 * spread, deepest, 5 + 2 * effort), *kinks]), 4 + effort)
        return process.capacity - speeds, weights

    def _returning(self, times: Array, rates: Array, sources: Array, effort: int) -> Array:
        """The density of the free process at level 0, by time, rate and the rate at which it left there."""
        return self._process.at_effort(effort).density(times[:, None, None], (sources, 0), rates[:, None], 0)

    def _kernel(self, transformer: Array, returning: Array, rates: Array) -> Array:
        """Transformed in time. A real product takes half the time of a complex one, and needs no complex copy."""
        if np.iscomplexobj(transformer):
            parts = np.tensordot(np.stack([transformer.real, transformer.imag]), returning, 1)
            total = parts[0] + 1j * parts[1]
        else:
            total = np.tensordot(transformer, returning, 1)
        return np.asarray((self._process.capacity - rates)[:, None] * total)

    def _kernel_in_parts(self, transformer: Array, times: Array, rates: Array, sources: Array, effort: int) -> Array:
        """A few rates at a time, since fresh memory for all at once costs as much as the arithmetic."""
        parts = np.array_split(rates, -(-len(rates) // _RATES_AT_ONCE))
        kernels = [self._kernel(transformer, self._returning(times, part, sources, effort), part) for part in parts]
        return np.concatenate(kernels, axis=1)

    def _forcing(self, times: Array, rates: Array, effort: int) -> Array:
        if self._start is None:
            raise InputError("a measure in time needs a [start] table, with `rate` and `level`.")
        process = self._process.at_effort(effort)
        return np.asarray((process.capacity - rates) * process.below_zero(times[:, None], self._start, rates))

    def _built(self, horizon: float | None, effort: int) -> _Equation:
        process = self._process.at_effort(effort)
        if horizon is None:
            # The final-value theorem: s F(s) tends to the stationary forcing, and the kernel's transform to its
            # integral.
            series, (times, weights) = None, self._until_settled(effort)
            transformer = weights[None, :]
        else:
            series = Series(horizon * (1 + effort / 16), (32, 44, 84)[effort], 18 + 2 * effort)
            times, transformer = series.transformer(4 + effort, 1 / max(abs(process.pull), 1e-300))
        rates, weights = self._rates(np.inf if series is None else series.horizon, effort)
        if isinstance(process, UserProcess):
            process.require_covered(times, self._start[0] if self._start else process.capacity)
        if series is None:
            settled = process.below_zero(times[-1:, None], (process.push / process.pull, 0), rates)
            forcing = (process.capacity - rates) * settled
        else:
            forcing = transformer @ self._forcing(times, rates, effort)
        kernel = self._kernel_in_parts(transformer, times, rates, rates, effort) * weights
        return _Equation(series, times, transformer, rates, weights, forcing, kernel)

    def _until_settled(self, effort: int) -> tuple[Array, Array]:
        """Nodes in time up to where the free level is surely below zero."""
        process = self._process
        excess = process.capacity - process.push / process.pull
        forgetting = (excess * process.pull) ** 2 / (2 * process.noise)
        end = (25 + 5 * effort) * (1 / forgetting + 1 / process.pull)
        return gauss_panels(
            np.concatenate([[0], np.geomspace(1e-14 / process.pull, end, 70 + 15 * effort)]), 5 + effort
        )

    def _equation(self, time: float | None, effort: int) -> _Equation:
        return self._equations(None if time is None else horizon_for(time), effort)

    def _outcome(self, quantity: Quantity, time: float | None, effort: int) -> Callable[[Array], float]:
        """The quantity as a function of f."""
        equation, process = self._equation(time, effort), self._process.at_effort(effort)
        gains = equation.transformer @ _per_idle_capacity(quantity, process, equation.times[:, None], equation.rates)
        free = (
            0 if time is None or self._start is None else _of_free(quantity, process, np.array([time]), self._start)[0]
        )
        return lambda unused: float(free + equation.inverse((gains * unused) @ equation.weights, time))

    def value(self, quantity: Quantity, time: float | None, effort: int) -> Reading:
        """By the series while its terms shrink to nothing; where they do not, by solving the same equation directly."""
        is_joint_tail = quantity.name == "tail" and quantity.speeds is not None and quantity.speeds.is_point
        if not is_joint_tail and (quantity.speeds or quantity.name not in ("tail", "pdf", "moment")):
            raise UnsupportedError(
                "the method `neumann` gives the law and moments of the level, and `tail(a, rate=x)`. The default "
                "method gives this one too, for a model without a `transition_density`."
            )
        if isinstance(self._process, UserProcess) and time is not None:
            self._process.require_usable(time)
        equation, outcome = self._equation(time, effort), self._outcome(quantity, time, effort)
        values = []
        for unused in islice(equation.iterates(), MOST_ITERATES):
            values.append(outcome(unused))
            if len(values) > 1 and abs(values[-1] - values[-2]) <= 1e-7 * abs(values[-1]):
                bound = abs(values[-1] - values[-2])
                return Reading(values[-2], bound, {"iterations": len(values) - 2, "truncation_error": bound})
            if abs(values[-1]) > 1e4 * abs(values[0]):
                break
        return Reading(outcome(equation.solution), 0, {"iterations": np.inf, "truncation_error": 0})

    @staticmethod
    def remark(iterations: float) -> str | None:
        if iterations == np.inf:
            return f"the Neumann series does not converge in {MOST_ITERATES} terms, so its equation was solved directly"
        return (
            f"the Neumann series converges slowly: it took {iterations:.0f} approximations"
            if iterations > _SLOW
            else None
        )

    def _approximation(self, n: int, outcome: Callable[[Array], Any], time: float | None) -> Approximation:
        _require_iterate(n, time)
        this, following = map(outcome, islice(self._equation(time, 1).iterates(), n, n + 2))
        return Approximation(this, abs(following - this))

    def tail(self, n: int, level: float, t: float | None = None) -> Approximation:
        """P(Q > level) from the n-th approximation, with the bound (40)."""
        return self._approximation(n, self._outcome(Quantity("tail", float(level)), t, 1), t)

    def moment(self, n: int, k: int, t: float | None = None) -> Approximation:
        """E[Q^k] from the n-th approximation, with the bound (41)."""
        if not 0 <= k <= limits.MOMENT_ORDER or k != int(k):
            raise InputError(f"the order is a whole number from 0 to {limits.MOMENT_ORDER}, not {k}.")
        return self._approximation(n, self._outcome(Quantity("moment", power=int(k)), t, 1), t)

    def _transformed_kernel(self, horizon: float, rates: tuple[float, ...], effort: int) -> Array:
        equation = self._equations(horizon, effort)
        return self._kernel_in_parts(equation.transformer, equation.times, np.array(rates), equation.rates, effort)

    def unused_capacity(self, n: int | None, times: Array, rates: Array, earliest: float, effort: int) -> Array:
        """f_n, or f itself for None, with a row for each time. Times before `earliest` share one horizon.

        The solution on the equation's own nodes gives f at any other rate, through the equation's right side (Nyström).
        """
        table = self._forcing(times, rates, effort)
        if n == 0:
            return table
        horizons = np.array([horizon_for(max(time, earliest)) for time in times])
        for horizon in np.unique(horizons):
            series, returned = self._equations(horizon, effort).series, self._returned(n, horizon, tuple(rates), effort)
            assert series is not None
            table[horizons == horizon] -= series.inverse(returned, times[horizons == horizon])
        return table

    def _transformed_return(self, n: int | None, horizon: float, rates: tuple[float, ...], effort: int) -> Array:
        """The kernel, applied to the iterate before the n-th."""
        equation = self._equations(horizon, effort)
        before = equation.solution if n is None else next(islice(equation.iterates(), n - 1, None))
        return np.asarray(np.einsum("sij,sj->si", self._kernels(horizon, rates, effort), before * equation.weights))

    def iterate_on_grid(self, n: int, t: float, times: Array, rates: Array) -> Array:
        """f_n at each of these times, which are at most t, and rates."""
        return self.unused_capacity(n, times, rates, t / 4096, 1)

    def iterate(self, n: int, t: float, rates: Any) -> Approximation:
        """f_n(t, x) at input rates below the capacity, with the bound (36)."""
        _require_iterate(n, t)
        rates, times = np.atleast_1d(np.asarray(rates, dtype=float)), np.array([float(t)])
        this, following = (self.iterate_on_grid(k, t, times, rates)[0] for k in (n, n + 1))
        return Approximation(this, np.abs(following - this))

    def _returning_until_settled(self, rates: tuple[float, ...], effort: int) -> Array:
        times, _ = self._until_settled(effort)
        return self._returning(times, np.array(rates), self._rates(float(times[-1]), effort)[0], effort)

    def transform(self, s: float, rates: Any, effort: int = 1) -> Array:
        """f*(s, x), the solution of the equation's Laplace form (42), for a stable model and s > 0."""
        times, weights = self._until_settled(effort)
        nodes, masses = self._rates(float(times[-1]), effort)
        damped = weights * np.exp(-s * times)

        def parts(at: Array) -> tuple[Array, Array]:
            values = self._forcing(times, at, effort)
            kernel = self._kernel(damped, self._settling(tuple(at), effort), at) * masses
            return damped @ (values - values[-1]) + values[-1] / s, kernel

        forcing, kernel = parts(nodes)
        unused = np.linalg.solve(np.eye(len(nodes)) + kernel, forcing)
        forcing, kernel = parts(np.atleast_1d(np.asarray(rates, dtype=float)))
        return np.asarray(forcing - kernel @ unused)
