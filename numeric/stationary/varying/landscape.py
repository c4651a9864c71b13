"""Where the mean drift points, roughly. A density that has become tiny can only grow again if it turns upwards."""

import heapq
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb

from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.ranges import Range, range_of
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.support import Support
from numeric.stationary.varying.equations import Equations, equations_of
from numeric.stationary.varying.outlook import slowest_mode

_SHARES = (np.arange(16) + 0.5) / 16
_DISTANCES = 2.0 ** np.concatenate([np.arange(-30, -4, 2), np.arange(-4, 16, 1 / 4), np.arange(16, 100, 2)])
_SAMPLES_OF_A_FEATURE, _MOST_FEATURES = 48, 8
# Across a deeper valley, elements cannot weigh the wells. Float64 ends at e^-708, and a depth is a rough figure.
DEEP_VALLEY = 400


def _variation(formula: sp.Expr, start: float, end: float) -> float:
    values = range_of(formula, Range(arb(start), arb(end)))
    return float(values.high - values.low)


def _features(formula: sp.Expr, levels: Array) -> Iterator[float]:
    """Levels across the peaks and steps that may hide between these: where it varies far more than on both sides."""
    with working_precision(64):
        sizes = np.array([_variation(formula, *cell) for cell in pairwise(levels.tolist())])
        beside = np.pad(sizes, 2)
        is_feature = (sizes > 2 * np.maximum(beside[:-4], beside[4:])) & (sizes > 1e-200)
        for index in sorted(np.flatnonzero(is_feature), key=lambda cell: -sizes[cell])[:_MOST_FEATURES]:
            cells = [(-sizes[index], float(levels[index]), float(levels[index + 1]))]
            for _ in range(_SAMPLES_OF_A_FEATURE):
                _, start, end = heapq.heappop(cells)
                yield (middle := (start + end) / 2)
                for half in ((start, middle), (middle, end)):
                    heapq.heappush(cells, (-_variation(formula, *half), *half))


@lru_cache(maxsize=256)
def _rises(segment: Segment, equations: Equations) -> tuple[Array, Array]:
    """Levels across a segment, and whether the density can grow at each."""
    lower = float(segment.lower)
    levels = lower + (_DISTANCES if segment.is_infinite else _SHARES * (float(segment.upper) - lower))
    cells = levels if segment.is_infinite else np.array([lower, *levels, float(segment.upper)])
    with np.errstate(all="ignore"):
        curved = (
            formula for formula in equations.curved if not formula.is_polynomial(x) and formula.as_base_exp()[0] != x
        )
        levels = np.union1d(levels, [level for formula in curved for level in _features(formula, cells)])
        return levels, equations.mean_drifts(levels) > 0


def last_rise(segment: Segment, equations: Equations) -> float:
    """A level beyond which the mean drift is negative. A rise that never ends is one that noise makes up for."""
    levels, rises = _rises(segment, equations)
    turns = np.flatnonzero(rises[:-1] & ~rises[1:])
    return float(levels[turns[-1] + 1]) if len(turns) else float(segment.lower)


def valley(support: Support) -> tuple[float, float]:
    """The span from the first fall to the last rise, which is empty unless the level has several wells."""
    found = [_rises(segment, equations_of(segment, support.states(segment))) for segment in support.segments]
    levels, rises = map(np.concatenate, zip(*found, strict=True))
    climbs = np.flatnonzero(~rises[:-1] & rises[1:])
    if not len(climbs):
        return np.inf, -np.inf
    after = climbs[-1] + 1 + np.argmin(np.append(rises[climbs[-1] + 1 :], False))
    last = levels[after] if after < len(levels) else np.inf if support.layout.buffer.is_finite else levels[climbs[-1]]
    return float(levels[max(int(np.argmin(rises)) - 1, 0)]), float(last)


@lru_cache(maxsize=8)
def valley_depth(support: Support) -> float:
    """By e to what power the density both falls and climbs again between its wells."""
    (start, end), fall, climb = valley(support), 0.0, 0.0
    for segment in support.segments if start < end else ():
        equations = equations_of(segment, support.states(segment))
        bottom, top = max(start, float(segment.lower)), min(end, float(segment.upper))
        levels = _rises(segment, equations)[0]
        levels = levels[(bottom <= levels) & (levels <= top)]
        widths = np.diff([bottom, *(levels[1:] + levels[:-1]) / 2, top])
        for level, width in zip(levels, widths, strict=False):
            if mode := slowest_mode(equations, equations.decaying_modes(segment), level):
                fall, climb = fall + max(mode[0], 0) * width, climb + max(-mode[0], 0) * width
    return min(fall, climb)
