"""Thresholds at which a state is Brownian on one side only.

A step overshoots such a threshold, and the drift beyond it brings the path back. The time that this takes stands for
the time that the level rests on the threshold.
"""

import numpy as np

from derive.process.generator import Array
from numeric.simulation.model_rates import ModelRates
from numeric.simulation.paths import Paths


def smears(rates: ModelRates, level: float) -> bool:
    """Whether steps spread an atom at this level over the levels around it."""
    for index in np.flatnonzero(np.isclose(rates.cuts, level, rtol=1e-12, atol=0) & rates.is_brownian):
        states = np.arange(rates.size)
        below, above = (
            rates.variance(np.full(len(states), regime), states, np.full(len(states), level)) > 0
            for regime in (index, index + 1)
        )
        if np.any(below != above):
            return True
    return False


def mark_overshoots(rates: ModelRates, paths: Paths, before: Array, was_noisy: Array) -> None:
    """Keep track of the paths that stand for a rest on a threshold with a generator of its own."""
    paths.clings_to[paths.level == paths.clings_to] = np.nan
    for level in rates.resting.keys() - {0, rates.buffer}:
        side = np.sign(paths.level - level)
        crossed = np.flatnonzero(was_noisy & (side != 0) & (side != np.sign(before - level)))
        _, drift, variance, _ = rates.movement(paths.taken(crossed))
        paths.clings_to[crossed[(variance == 0) & (drift * side[crossed] <= 0)]] = level


def put_back(paths: Paths, which: Array) -> None:
    """What happens next to these paths begins on the threshold."""
    clinging = which[~np.isnan(paths.clings_to[which])]
    paths.level[clinging], paths.clings_to[clinging] = paths.clings_to[clinging], np.nan
