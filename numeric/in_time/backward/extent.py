"""How much of a model matters up to a time: the levels that can be reached, and the states that are not too rare."""

import math

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp

from derive.errors import UnsupportedError
from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Layout, Segment
from derive.process.started import AnyStart
from numeric.in_time.backward.ports import rates_of

# A bound on the chance of ever being in a state that is left out.
RARE = 1e-22
_FEW_STATES, _MOST_JUMPS = 40, 5e4


def reach(segment: Segment, states: Array, duration: float, power: int) -> float:
    """A level in an infinite segment that is out of reach for a time: surely, or but for many standard deviations."""
    bottom, deviations = float(segment.lower), 9 + 2 * math.sqrt(power)
    timed = [state for state in states if state not in segment.dynamics.phases]
    rising = [state for state in states if state in segment.dynamics.phases and segment.dynamics.drift[state] > 0]

    def speed(_: float, level: Array) -> list[float]:
        rates = rates_of(segment.dynamics)(np.maximum(level, first))
        noise = deviations * np.sqrt(rates.variance[0, timed] / duration)
        leaps = _jump_speed(rates.generator[0], timed, rising, duration, deviations**2 / 2 + 10) if rising else 0
        return [(np.maximum(rates.drift[0, timed], 0) + noise).max() + leaps]

    if bottom == math.inf:
        raise OverflowError
    first = bottom * (1 + 1e-9) or 1e-12
    path = solve_ivp(speed, (0, duration), [first], rtol=1e-4, atol=1e-14, max_step=duration / 8)
    if not (path.success and path.y[0, -1] < 1e60):
        raise UnsupportedError(
            "the rates grow so fast that the level may be past all bounds by about this time. Set a finite `buffer`."
        )
    return float(first + 1.05 * (path.y[0, -1] - first))


def _jump_speed(generator: Array, timed: list[int], rising: list[int], duration: float, rarity: float) -> float:
    """The jumps up outrun this speed in the duration with a chance below exp(-rarity), by Chernoff's bound."""
    within, entries = generator[np.ix_(rising, rising)], generator[np.ix_(timed, rising)]
    speeds = []
    for tilt in -np.linalg.eigvals(within).real.max() * np.geomspace(1e-4, 0.9, 24):
        # From each phase, E[exp(tilt × the rest of the jump)] - 1.
        excess = np.linalg.solve(-within - tilt * np.eye(len(rising)), np.full(len(rising), tilt))
        if np.isfinite(excess).all() and (excess > 0).all():
            # A jump may be under way at the bottom of the segment.
            speeds.append(((entries @ excess).max() + (rarity + math.log1p(excess.max())) / duration) / tilt)
    return float(min(speeds))


def likely_states(layout: Layout, start: AnyStart, duration: float) -> Array:
    """For each state, whether it is kept. Only a large environment that does not feel the level loses any."""
    generator, everything = layout.segments[0].dynamics.generator, np.ones(layout.size, dtype=bool)
    others = [*(one.dynamics.generator for one in layout.segments), *(one.generator for one in layout.junctions)]
    if (
        layout.size <= _FEW_STATES
        or layout.has_switch
        or layout.phases
        or any(one.has(x) for own in others for one in own.formulas)
    ):
        return everything
    rates = generator.filled(float, float)
    rings = -rates.diagonal().min() * duration
    if not 0 < rings < _MOST_JUMPS or any(not np.array_equal(own.filled(float, float), rates) for own in set(others)):
        return everything
    jumps = scipy.sparse.csr_array(np.eye(layout.size) + rates.T * (duration / rings))
    chances = visits = np.array([float(dict(start.chances).get(state, 0)) for state in range(layout.size)])
    for _ in range(math.ceil(rings + 11 * math.sqrt(rings) + 25)):
        chances = jumps @ chances
        visits = visits + chances
    return np.asarray(visits > RARE / layout.size)
