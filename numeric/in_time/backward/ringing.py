"""Oscillations that last until the time asked for, and are too fast for a series of the usual length to see.

A level that cycles almost like a clock, as between two thresholds, puts a narrow peak in the transform. A series that
stops short of the peak converges all the same, to the mean over a cycle. So the frequencies at which a model could
cycle are searched: where the transform is smooth over much more than 1/t, it has nothing for the time t.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Layout, Segment
from numeric.in_time.backward.ports import rates_of

_POINTS = 40
# In units of 1/t. A polynomial through the points of a band this wide stands for delays well short of t only.
NARROWEST = 130.0
# A mode of the environment that fades by more than exp(-this) is gone.
_FADED = 40.0


def fastest_cycle(layout: Layout, segments: list[Segment], top: float, time: float) -> float:
    """An angular frequency that is above the fundamental of any cycle that may last for the time."""
    samples = {one: rates_of(one.dynamics)(_levels(one, top)) for one in segments}
    generators = [one.generator.filled(float, float) for one in layout.junctions]
    generators += [generator for rates in samples.values() for generator in rates.generator]
    busiest = max(-generator.diagonal()[: len(layout.labels)].min() for generator in generators)
    # These turn the level back with no wait, so a cycle may be quicker than any rate.
    rebounds = bool(layout.modes) or layout.has_switch
    if not segments or (2 * busiest * time < NARROWEST / 2 and not rebounds):
        return 0.0
    if layout.phases and not rebounds:
        # A jump may turn the level back at any pace, but it has to be waited for.
        return float(2 * busiest)
    distinct = np.unique(generators, axis=0)
    modes = np.linalg.eigvals(distinct)
    own = 1.5 * np.abs(modes.imag[modes.real * time > -_FADED]).max(initial=0)
    if len(distinct) == 1 and not rebounds:
        # An environment that does not feel the level is the only clock.
        return float(own)
    # A cycle of the level crosses the stretch between two changes of rates both ways, or turns where rates are steep.
    lengths: dict[object, float] = {}
    for one in segments:
        lengths[one.dynamics] = lengths.get(one.dynamics, 0) + min(float(one.upper), top) - float(one.lower)
    if layout.modes:
        low, high = sorted(float(end.level) for end in layout.exits)
        lengths = {None: high - low}
    speed = max(np.abs(rates.drift).max() for rates in samples.values())
    variance = max(rates.variance.max() for rates in samples.values())
    shortest = min(lengths.values())
    crossing = 1.5 * math.pi * (speed + math.sqrt(variance * busiest)) / shortest
    if layout.modes:
        return float(max(own, crossing))
    if layout.has_switch:
        return float(max(own, crossing, 2 * busiest))
    is_steep = any(rate.has(x) for one in segments for rate in one.dynamics.generator.formulas)
    return float(max(own, 2 * busiest if is_steep else min(2 * busiest, crossing)))


def _levels(segment: Segment, top: float) -> Array:
    shares = np.array([1 / 64, 1 / 2, 63 / 64] if segment.dynamics.varies else [1 / 2])
    return np.asarray(float(segment.lower) + (min(float(segment.upper), top) - float(segment.lower)) * shares)


def highest_peak(transform: Callable[[Array], Array], lower: float, upper: float, time: float, size: float) -> float:
    """The top of the highest band of frequencies that may add more than `size` at the time; 0 if there is none."""
    points = lower + (upper - lower) * (1 + np.cos(np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)) / 2
    coefficients = np.abs(scipy.fft.dct(transform(points))) / _POINTS
    if coefficients[-6:].max() < max(size / (upper - lower), 1e-13 * coefficients.max()):
        return 0.0
    if (upper - lower) * time < 2 * NARROWEST:
        return upper
    middle = (lower + upper) / 2
    return highest_peak(transform, middle, upper, time, size) or highest_peak(transform, lower, middle, time, size)
