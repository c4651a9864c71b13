"""From the transform on a vertical line back to time, with more frequencies until the error is small enough.

The error has three parts: how much the value moves with the filter's width, how far a second series is from it, on
another line and with polynomials of a lower degree, and the round-off of the sum.
"""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from numeric.in_time.backward import filters
from numeric.in_time.backward.fronts import Front
from numeric.in_time.backward.ringing import NARROWEST, highest_peak
from numeric.in_time.backward.transform import TooCostlyError, Transform

# The period, in horizons; and the logarithm of the damping over it, which is that of the aliasing, on the two lines.
_PERIOD, _DECAY, _CHECK_DECAY = 4, 30.0, 27.5
_FIRST_COUNT, _MOST_COUNT = 192, 2**21
_WIDTHS = (1, 0.8, 0.64)
_SAFETY = 4
# Up to this share of the band, an oscillation that the filter distorts shows in the error.
_SEEN = 0.5
# In the units of `Transform.work`: past the first, a value within the tolerance is not improved.
_BRIEF, _SEARCH, MOST_WORK = 0.5, 3.0, 25.0
_EPSILON = sys.float_info.epsilon


class Estimate(NamedTuple):
    value: float
    error: float
    # Whether it is fronts, or anything else that more frequencies would resolve, that make most of the error.
    is_rough: bool = False

    def meets(self, tolerance: float) -> bool:
        return self.error <= tolerance * abs(self.value)


class Aim(NamedTuple):
    """A time, what may be rough or fast then, and the relative or absolute error that will do."""

    time: float
    fronts: Callable[[], Sequence[Front]]
    order_step: float
    fastest_cycle: float
    # By about this factor, many jumps in the time raise the round-off of the transform.
    condition: float
    tolerance: float
    floor: float

    def is_met_by(self, found: Estimate) -> bool:
        return found.meets(self.tolerance) or found.error <= self.floor

    def is_exceeded_by(self, found: Estimate) -> bool:
        return found.meets(min(self.tolerance, 2e-11)) or found.error <= self.floor / 50


def _filtered(terms: Array, width: float) -> complex:
    return complex(filters.passed(np.arange(len(terms)) / width) @ terms)


def horizon_of(time: float) -> float:
    """Times share a series up to the next power of √2."""
    return float(2 ** (math.ceil(2 * math.log2(time) - 1e-9) / 2))


def least_damping(horizon: float) -> float:
    return _DECAY / (_PERIOD * horizon)


class _Line:
    def __init__(self, transform: Callable[[Array], Array], damping: float, step: float) -> None:
        self._transform, self.damping, self._step = transform, damping, step
        self._values = np.empty(0, dtype=complex)

    def terms(self, count: int, time: float) -> Array:
        if count > len(self._values):
            nodes = self.damping + 1j * self._step * np.arange(len(self._values), count)
            self._values = np.concatenate([self._values, self._transform(nodes)])
        turns = np.arange(count) * (self._step * time / (2 * math.pi)) % 1
        terms = (
            self._values[:count] * np.exp(2j * math.pi * turns) * (math.exp(self.damping * time) * self._step / math.pi)
        )
        terms[0] /= 2
        return np.asarray(terms)


class Series:
    """For times up to a horizon. `is_summed` divides the transform by s, which integrates in time."""

    def __init__(
        self, transform: Callable[[float], Transform], horizon: float, damping: float | None, is_summed: bool
    ) -> None:
        """`transform` makes one for nodes with a given real part."""
        self._transform, self._is_summed = transform(damping or least_damping(horizon)), is_summed
        period, self._first = _PERIOD * horizon, _FIRST_COUNT
        if self._transform.cost(_FIRST_COUNT) > 1:
            # Half the nodes give about a digit less.
            period, self._first = 0.75 * period, _FIRST_COUNT // 2
        damping, self._step = damping or _DECAY / period, 2 * math.pi / period
        self._main = _Line(partial(self._at, is_check=False), damping, self._step)
        self._check = _Line(partial(self._at, is_check=True), damping - (_DECAY - _CHECK_DECAY) / period, self._step)
        self._resolved = 0

    @property
    def nodes(self) -> int:
        return self._resolved

    @property
    def pace(self) -> float:
        return self._transform.pace

    def _at(self, nodes: Array, is_check: bool) -> Array:
        return np.asarray(self._transform(nodes, is_check) / (nodes if self._is_summed else 1))

    def _resolve(self, count: int) -> None:
        """The filter leaves little of the highest frequencies, so the mesh need not fit them."""
        if count > self._resolved:
            shares = [0, 0.31, 0.53, 0.73, *([0.02, 0.06, 0.15] if not self._resolved else [])]
            self._transform.refine(self._main.damping + 1j * self._step * count * np.array(shares))
            self._resolved = count

    def _fitted(self, line: _Line, width: float, aim: Aim) -> filters.Fitted:
        terms, band = line.terms(int(width), aim.time), width * self._step
        shares = np.arange(len(terms)) / width
        rest = filters.removed(terms, shares, aim.fronts(), band * aim.time, line.damping / band, aim.order_step)
        return filters.Fitted(_filtered(terms, width).real + rest.value, rest.deviation)

    def _unchecked(self, count: int, aim: Aim) -> tuple[Estimate, Callable[[], float]]:
        """The better of the plain and the fitted sum, and a way to get its distance from the second series."""
        self._resolve(count)
        terms, widths = self._main.terms(count, aim.time), [share * count for share in _WIDTHS]
        sums = [_filtered(terms, width) for width in widths]
        # The modulus of the complex difference has no zeros near a front, as its real part has.
        plain = Estimate(sums[0].real, _SAFETY * max(abs(sums[0] - other) for other in sums[1:]))
        if not aim.is_exceeded_by(plain) and widths[-1] * self._step * aim.time > filters.REACH:
            fits = [self._fitted(self._main, width, aim) for width in widths]
            moved = max(abs(fits[0].value - other.value) for other in fits[1:])
            if (fitted := Estimate(fits[0].value, _SAFETY * (moved + fits[0].deviation))).error < plain.error / 8:
                return fitted, lambda: self._fitted(self._check, widths[1], aim).value - fits[1].value
        return plain, lambda: (_filtered(self._check.terms(int(widths[1]), aim.time), widths[1]) - sums[1]).real

    def _noise(self, count: int, time: float) -> float:
        """Of the round-off in the sum, of what the mesh leaves unresolved, and of what may have underflowed."""
        sizes = np.abs(self._main.terms(count, time))
        underflow = 1e-300 * math.exp(self._main.damping * time)
        return float(8 * _EPSILON * sizes.sum() + 1e3 * self._transform.unresolved * sizes[0] + underflow)

    def _on_line(self, frequencies: Array) -> Array:
        nodes = self._main.damping + 1j * frequencies
        self._transform.refine(np.array([self._main.damping, nodes[0], nodes[-1]]))
        return self._at(nodes, is_check=False)

    def ringing(self, fastest: float, time: float, size: float) -> float:
        """The highest frequency at which the measure may still oscillate by `size`, if the first series misses it.

        Rates that vary set no firm limit to the search, so there it ends when an octave has become costly.
        """
        transform, lower, found = self._transform, _SEEN * self._first * self._step, 0.0
        begun = transform.work
        while lower < fastest and not (transform.has_meshes and transform.work - begun > _SEARCH):
            upper = lower + max(lower, NARROWEST / time)
            found, lower = highest_peak(self._on_line, lower, upper, time, size) or found, upper
        return found

    def _least_count(self, aim: Aim) -> int:
        if aim.fastest_cycle < _SEEN * self._first * self._step:
            return self._first
        self._resolve(self._first)
        size = abs(_filtered(self._main.terms(self._first, aim.time), self._first).real)
        # After many jumps, round-off would pass for peaks. The error has ten times this share for it.
        share = max(1e-12, 4e-15 * aim.condition)
        frequency = self.ringing(aim.fastest_cycle, aim.time, max(share * size, aim.floor / 1000))
        return int(self._first * 2 ** math.ceil(math.log2(max(1, frequency / (_SEEN * self._first * self._step)))))

    def value(self, aim: Aim) -> Estimate:
        """As aimed for if the work allows, and better if that is cheap."""
        transform, best = self._transform, Estimate(0.0, math.inf)
        begun, tried = transform.work, []
        transform.most_work = begun + 2 * MOST_WORK
        with suppress(TooCostlyError):
            count = self._least_count(aim)
            best = best._replace(is_rough=count > self._first)
            while count <= _MOST_COUNT and transform.cost(count) < 2 * MOST_WORK:
                tried.append(self._unchecked(count, aim))
                found, distance = min(tried, key=lambda one: one[0].error)
                noise, spent, more = self._noise(count, aim.time), transform.work - begun, transform.cost(count)
                is_spent = count >= _MOST_COUNT or spent + 7 * more > MOST_WORK
                # So small an error that two doublings do not halve is round-off.
                is_stuck = found.error < 1e4 * noise * aim.condition and any(
                    one.error < 2 * found.error for one, _ in tried[:-2]
                )
                is_last = is_spent or is_stuck or found.error < 30 * noise
                will_do = aim.is_met_by if spent + 3 * more > _BRIEF else aim.is_exceeded_by
                if is_last or will_do(found) or (not transform.has_meshes and found.meets(1e-6)):
                    gap = _SAFETY * abs(distance()) + noise
                    is_rough = found.error > 4 * gap or gap > 1e7 * noise * aim.condition
                    checked = Estimate(found.value, found.error + gap, is_rough)
                    best = min(best, checked, key=lambda one: one.error)
                    if is_last or will_do(best) or found.error < gap / 4:
                        break
                count *= 2
        return best
