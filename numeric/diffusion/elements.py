"""The law by spectral elements in the input rate, exponential modes in the level, and Laplace inversion in time.

In time, the joint tail of rate and level is that of the free process, which has no boundaries, plus a correction that
solves the forward equation too. Where the rate exceeds the capacity no mass rests at level 0, and where it is less,
none at a full buffer: that fixes the correction. With Gaussian input the free part is a formula, so the start may be
anywhere, and the mesh need only resolve the corner at the capacity. Otherwise it is a sum of modes as well.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from numeric.diffusion.fourier import Series, horizon_for
from numeric.diffusion.free import FreeProcess
from numeric.diffusion.mesh import Mesh
from numeric.diffusion.modes import Condition, Spectrum, Stretch, Terms, spectra
from numeric.diffusion.quantities import Quantity, Reading, Speeds
from numeric.diffusion.rates import InputRate
from numeric.diffusion.tails import Tail

METHOD = "elements"
# What the eigenvalue problems lose on a graded mesh, as measured against the eigenfunctions.
ROUND_OFF = 5e-10
CANCELLATION = 4e-15
_INVERSION_ROUND_OFF = 3e-12
_NEARBY = (0.97, 0.93, 0.88)


class Resolution(NamedTuple):
    """The elements' degree, how many shrink towards the corner and how far, and the logarithm of a chance to ignore."""

    degree: int
    layers: int
    smallest: float
    depth: float

    def mesh(
        self, rate: InputRate, ends: tuple[float, float], horizon: float, length: float, cuts: Sequence[float]
    ) -> Mesh:
        grading = self.smallest ** (np.linspace(0, 1, self.layers) ** 1.12)
        return Mesh(rate, rate.edges(ends, rate.spread(horizon), length, cuts, grading), self.degree)


# Each is finer in every respect, so that the gap between two shows every source of error.
STATIONARY = (
    Resolution(10, 6, 2e-4, 30),
    Resolution(12, 7, 7e-5, 38),
    Resolution(15, 8, 3e-5, 50),
    Resolution(18, 8, 2e-5, 70),
)
# By effort. The two below zero are a pair of their own, for a few digits.
ROUGH = (-2, -1)
IN_TIME = {
    -2: Resolution(6, 4, 2e-3, 18),
    -1: Resolution(8, 5, 4e-4, 22),
    0: Resolution(8, 5, 4e-4, 25),
    1: Resolution(10, 5, 1.5e-4, 29),
    2: Resolution(12, 6, 5e-5, 33),
    3: Resolution(14, 7, 2e-5, 37),
}
# The size and the decay of the series at each.
_SERIES = {-2: (24, 19), -1: (30, 23), 0: (36, 27), 1: (48, 28), 2: (84, 29), 3: (164, 30)}


def series_for(horizon: float, effort: int) -> Series:
    return Series(horizon * (1 + abs(effort) / 16), *_SERIES[effort])


def inverted(transform: Callable[[float, int], Array], time: float, effort: int, unit: float) -> Reading:
    """From the transform for a horizon and an effort. The values that cancel in it have the size `unit`."""
    horizon = horizon_for(time)

    def at(effort: int, shares: Sequence[float]) -> Array:
        series, values = series_for(horizon, effort), transform(horizon, effort)
        return series.inverse(values, time * np.array(shares))

    value, *earlier = at(effort, (1, *_NEARBY))
    # The gap between two resolutions passes through zero now and then, but not at several times together.
    nearby = np.abs(earlier - at(effort - 1, _NEARBY)).max() if effort not in (0, ROUGH[0]) else 0
    floor = unit * max(exp(-IN_TIME[effort].depth), _INVERSION_ROUND_OFF)
    return Reading(float(value), float(ROUND_OFF * abs(value) + nearby + floor))


class ElementSolver:
    """Each `effort` is a finer resolution than the last, with a mesh and a series of its own.

    The start is a speed and a level. `free` is given for Gaussian input.
    """

    name = METHOD
    efforts = len(STATIONARY)

    def __init__(
        self, rate: InputRate, buffer: float, start: tuple[float, float] | None, free: FreeProcess | None
    ) -> None:
        self._rate, self._buffer, self._start, self._free = rate, buffer, start, free
        self._stationary: Callable[[Speeds | None, int], tuple[Spectrum, Tail, Tail]] = lru_cache(16)(self._settled)
        self._transient: Callable[[float, Speeds | None, int], list[Tail]] = lru_cache(self._transformed)

    @staticmethod
    def _reader(mesh: Mesh, speeds: Speeds | None) -> Array:
        if speeds is None:
            return mesh.one
        return mesh.density_at(speeds.low) if speeds.is_point else mesh.mass_between(*speeds)

    def _settled(self, speeds: Speeds | None, effort: int) -> tuple[Spectrum, Tail, Tail]:
        """The modes, the tail, and the tail weighted by the speed."""
        resolution = STATIONARY[effort]
        ends = self._rate.range(None, inf, resolution.depth)
        mesh = resolution.mesh(self._rate, ends, inf, self._buffer, speeds or ())
        spectrum = Spectrum(mesh, 0)
        stretch = Stretch(spectrum, 0, self._buffer)
        terms = [stretch.terms(stretch.fitted(Condition(mesh.one), Condition(0 * mesh.one)))]
        reader = self._reader(mesh, speeds)
        return spectrum, Tail.read(terms, reader, mesh.one), Tail.read(terms, mesh.speeds * mesh.one, mesh.one)

    def _transformed(self, horizon: float, speeds: Speeds | None, effort: int) -> list[Tail]:
        """The tail at each node of the series, without the free part if that is a formula."""
        assert self._start is not None
        series, resolution, rate = series_for(horizon, effort), IN_TIME[effort], self._rate
        if self._free is None:
            ends, cuts = rate.range(self._start[0], series.horizon, resolution.depth), [self._start[0]]
        else:
            # After touching a boundary, the rate goes on from about the capacity, or its mirror image brings it back.
            drifted = rate.mean_after(series.horizon, 0)
            width = sqrt(2 * resolution.depth * rate.variance(0)) * rate.spread(series.horizon)
            ends, cuts = ((min(drifted, 0) if self._buffer == inf else -abs(drifted)) - width, abs(drifted) + width), []
        mesh = resolution.mesh(rate, ends, series.horizon, self._buffer, [*cuts, *(speeds or ())])
        reader, tails = self._reader(mesh, speeds), []
        outside = None if self._free is None else self._outside(self._free, mesh, series, effort)
        for index, (node, spectrum) in enumerate(spectra(mesh, series.nodes)):
            if outside is None:
                free, mass, (below, above) = self._free_modes(spectrum, node)
            else:
                free, mass, (below, above) = [], 0 * mesh.one, outside[:, index]
            stretch = Stretch(spectrum, 0, self._buffer)
            correction = stretch.terms(stretch.fitted(Condition(below), Condition(-above)))
            tails.append(Tail.read([*free, correction], reader, mass))
        return tails

    def _outside(self, free: FreeProcess, mesh: Mesh, series: Series, effort: int) -> Array:
        """The transformed law of the rate on the free paths that are below zero, and on those above the buffer."""
        assert self._start is not None
        times, transformer = series.transformer(10 + 2 * effort, 1 / max(abs(free.pull), 1e-300))
        rate, rates = free.capacity + self._start[0], free.capacity + mesh.speeds
        below = free.below_zero(times[:, None], (rate, self._start[1]), rates)
        above = 0 * below
        if self._buffer < inf:
            above = free.above_zero(times[:, None], (rate, self._start[1] - self._buffer), rates)
        return np.array([transformer @ below, transformer @ above]) * mesh.per_density

    def _free_modes(self, spectrum: Spectrum, node: complex) -> tuple[list[Terms], Array, tuple[Array, Array]]:
        """The free tail, the law of the rate, and its parts below zero and above the buffer."""
        assert self._start is not None
        mesh, (speed, level), buffer = spectrum.mesh, self._start, self._buffer
        mass = mesh.solve(node, 0, mesh.at(speed)[:, None])[:, 0]
        moving, decay, rates = mesh.speeds != 0, spectrum.decay, spectrum.rates
        shares = spectrum.vectors * np.linalg.solve(spectrum.vectors[moving], mass[moving])
        below = shares[:, ~decay] @ np.exp(-rates[~decay] * level)
        above = shares[:, decay] @ np.exp(rates[decay] * (buffer - level)) if buffer < inf else 0 * mass
        lows, highs = np.where(decay, level, 0), np.where(decay, buffer, level)
        modes = Terms(rates, np.full(len(rates), level), lows, highs, np.where(decay, shares, -shares))
        constant = Terms(np.zeros(1), np.zeros(1), np.zeros(1), np.array([level]), mass[:, None])
        return [modes, constant], mass, (below, above)

    def value(self, quantity: Quantity, time: float | None, effort: int) -> Reading:
        if time is None:
            spectrum, tail, flux = self._stationary(quantity.speeds, effort)
            if quantity.name == "decay_rate":
                slowest = -float(spectrum.rates[spectrum.decay][-1].real)
                return Reading(slowest, ROUND_OFF * slowest)
            shares = (flux if quantity.name == "loss" else tail).shares(quantity, self._buffer)
            value = float(shares.sum().real)
            noise = ROUND_OFF * abs(value) + CANCELLATION * float(np.abs(shares).sum())
            return Reading(value, noise + self._imbalance(quantity, spectrum.mesh, flux))
        assert self._start is not None
        parts = self._beside_the_start(quantity, time, effort)

        def transform(horizon: float, effort: int) -> Array:
            tails = self._transient(horizon, quantity.speeds, effort)
            return np.array([sum(w * tail.shares(part, self._buffer).sum() for w, part in parts) for tail in tails])

        if self._free is None:
            return inverted(transform, time, effort, self._unit(quantity, time))
        value, noise, _ = inverted(transform, time, effort, 0)
        rate, level = self._free.capacity + self._start[0], self._start[1]
        # A narrow law magnifies the round-off in its mean.
        nudge = CANCELLATION * (abs(rate) + abs(self._free.capacity))
        starts = (rate, level), (rate + nudge, level), (rate, level + CANCELLATION * level + nudge * time)
        free, *nudged = (self._free.within(quantity, time, start, self._buffer, effort) for start in starts)
        return Reading(free + value, noise + CANCELLATION * abs(free) + sum(abs(other - free) for other in nudged))

    def _imbalance(self, quantity: Quantity, mesh: Mesh, flux: Tail) -> float:
        """No mode but the constant one carries fluid across a level. What the others seem to carry is their error."""
        if quantity.speeds:
            return 0.0
        others = flux._replace(amplitudes=np.where(np.abs(flux.rates) * self._buffer > 2, flux.amplitudes, 0))
        carried = 8 * float(abs(others.shares(quantity, self._buffer).sum()))
        return carried if quantity.name == "loss" else carried / float(np.linalg.norm(mesh.speeds * mesh.one))

    def _scales(self, time: float) -> tuple[float, float]:
        """How far the rate strays by then, and how far that moves the level before the rate has forgotten it."""
        assert self._start is not None
        rate, spread = self._rate, self._rate.spread(time)
        strayed = sqrt(rate.variance(rate.mean_after(time, self._start[0]))) * spread
        return strayed, min(strayed * spread**2, self._buffer)

    def _unit(self, quantity: Quantity, time: float) -> float:
        of_rate, of_level = self._scales(time)
        unit = of_level ** (quantity.power - (quantity.name == "pdf"))
        return unit / of_rate if quantity.speeds and quantity.speeds.is_point else unit

    def _beside_the_start(self, quantity: Quantity, time: float, effort: int) -> list[tuple[float, Quantity]]:
        """At the level of the start, the modes of a density cancel beyond float64. It is smooth, so interpolate it."""
        assert self._start is not None
        if self._free is not None or quantity.name != "pdf":
            return [(1, quantity)]
        level = quantity.level
        step = min(level, self._buffer - level, self._scales(time)[1]) / (30 + 15 * effort)
        if abs(level - self._start[1]) > step / 2:
            return [(1, quantity)]
        weights = {1: 3 / 4, 2: -3 / 10, 3: 1 / 20}
        return [(w, quantity._replace(level=level + side * k * step)) for k, w in weights.items() for side in (-1, 1)]
