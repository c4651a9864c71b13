"""Levels at which two states have the same speed. A jump between them there sends out a front of its own."""

from functools import lru_cache
from itertools import combinations

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from derive.errors import UnsupportedError
from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Junction, Layout, Motion, Segment
from numeric.in_time.backward.ports import rates_of

_MOST_LEVELS, _MOST_STATES = 12, 12


def _pairs(segment: Segment) -> list[tuple[int, int]]:
    """The states that move the same way, at speeds that are not in a fixed ratio."""
    drift = segment.dynamics.drift
    if not segment.dynamics.varies or segment.dynamics.clock.sum() > _MOST_STATES:
        return []
    pairs = (pair for way in (Motion.FILLING, Motion.DRAINING) for pair in combinations(segment.states(way), 2))
    return [(i, j) for i, j in pairs if j not in segment.dynamics.phases and (drift[i] / drift[j]).has(x)]


def _gap(level: Array, segment: Segment, first: int, second: int) -> Array:
    drift = rates_of(segment.dynamics)(np.atleast_1d(level)).drift
    return np.asarray(drift[:, first] - drift[:, second]).reshape(np.shape(level))


def caustic_levels(layout: Layout) -> list[sp.Expr]:
    """The lowest few, in float64: the time of such a front is stationary in the level of the jump."""
    found: list[float] = []
    for segment in layout.segments:
        lower, upper = float(segment.lower), float(segment.upper)
        tried = lower + (lower or 1) * np.geomspace(1e-6, 1e6, 400)
        tried = tried if segment.is_infinite else np.linspace(lower, upper, 400)[1:-1]
        for pair in _pairs(segment):
            try:
                signs = np.sign(_gap(tried, segment, *pair))
            except UnsupportedError:
                continue
            crossed = np.flatnonzero((signs[:-1] != 0) & (signs[:-1] != signs[1:]))[:_MOST_LEVELS]
            found += [brentq(_gap, tried[k], tried[k + 1], (segment, *pair), xtol=1e-300, rtol=1e-15) for k in crossed]
    return sorted({sp.Rational(f"{level:.13g}") for level in found})[:_MOST_LEVELS]


@lru_cache(maxsize=256)
def caustic_jumps(junction: Junction) -> Array:
    """By state and state, whether their speeds cross on a junction."""
    crossing = np.zeros((junction.generator.size,) * 2, dtype=bool)
    for end in junction.ends:
        for i, j in _pairs(end.segment):
            if end.singular.keys().isdisjoint((i, j)):
                one, other = (sp.N(end.segment.dynamics.drift[own].subs(x, end.level)) for own in (i, j))
                if one.is_finite and other.is_finite and abs(one - other) < 1e-10 * abs(one):
                    crossing[i, j] = crossing[j, i] = True
    return crossing
