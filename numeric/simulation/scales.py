"""The scales of time of a model with a finite-state environment, which size its steps and its warm-up."""

from collections.abc import Sequence

import numpy as np

from derive.process.generator import Array, with_diagonal
from derive.process.graph import closed_classes
from numeric.simulation.jumps import Jumps
from numeric.simulation.model_rates import ModelRates
from numeric.simulation.paths import Paths
from numeric.simulation.switches import Switch

# For a state that no path is in, the model's typical rates stand in, with the weight of this many paths.
_FALLBACK_WEIGHT = 0.1


class Scales:
    """`typical` and `fastest` are times, from the rates at some levels below `top`."""

    def __init__(self, rates: ModelRates, jumps: Jumps, switches: Sequence[Switch]) -> None:
        self._rates, self._jumps, self._switches = rates, jumps, switches
        is_finite = rates.buffer < np.inf
        self.top = rates.buffer if is_finite else max([1, *rates.cuts, *(size.mean for size in jumps.sizes)]) * 2
        levels = np.linspace(0.05, 0.95, 7) * self.top
        regime, state, level = (
            grid.ravel() for grid in np.meshgrid(range(rates.regime_count), range(rates.size), levels)
        )
        self._grid = state, level
        changes = self._changes_of_state(regime, state, level)
        self._typical_changes = np.array([changes[state == own].mean(axis=0) for own in range(rates.size)])
        events = rates.generators(regime, state, level).sum(axis=1) + jumps.rates(state, level).sum(axis=1)
        speed, variance = np.abs(rates.drift(regime, state, level)), rates.variance(regime, state, level)
        self.is_all_brownian = bool(np.all(variance > 0))
        has_length = is_finite or len(rates.cuts) or rates.varies or jumps.varies
        length = np.diff(np.unique([0, *rates.cuts, self.top])).min() if has_length else np.inf
        with np.errstate(all="ignore"):
            crossing = np.minimum(length / speed, length**2 / variance)
            layer = np.where((variance > 0) & (speed > 0), variance / speed**2, np.inf)
            times = np.concatenate([1 / events, crossing])
        usable = times[np.isfinite(times)] if np.isfinite(times).any() else layer[np.isfinite(layer)]
        self.typical, self.fastest = (float(np.median(usable)), float(usable.min())) if len(usable) else (1.0, 1.0)

    def _changes_of_state(self, generator: Array, state: Array, level: Array) -> Array:
        return np.asarray(self._rates.generators(generator, state, level) + self._jumps.changes_of_state(state, level))

    def relaxation(self, paths: Paths) -> float:
        """From the spectral gap of the mean generator that the paths are under, and from the rarest jumps."""
        generator = self._rates.generator_index(paths, self._rates.movement(paths))
        changes = _FALLBACK_WEIGHT * self._typical_changes
        np.add.at(changes, paths.state, self._changes_of_state(generator, paths.state, paths.level))
        changes /= _FALLBACK_WEIGHT + np.bincount(paths.state, minlength=len(changes))[:, None]
        changes[~np.isfinite(changes)] = 0
        times = [_forgetting_time(changes), *self._waits_for_long_jumps(paths)]
        if self._switches:
            # An unlikely switch may be the only way from some states to others.
            chances = sum(switch.chances for switch in self._switches) * (1 - np.eye(len(changes)))
            times.append(_forgetting_time(changes + chances / self.typical))
        return max(times)

    def _waits_for_long_jumps(self, paths: Paths) -> list[float]:
        """For each kind, where it is most frequent. A rare jump leaves no trace in the level of most paths."""
        state, level = map(np.concatenate, zip(self._grid, (paths.state, paths.level), strict=True))
        rates, kinds = np.nan_to_num(self._jumps.rates(state, level), posinf=0), self._jumps.kinds[state]
        frequencies = (
            (rates * (kinds == kind)).sum(axis=1).max() * size.long_share for kind, size in enumerate(self._jumps.sizes)
        )
        return [float(1 / frequency) for frequency in frequencies if frequency > 0]


def _forgetting_time(changes: Array) -> float:
    speeds = np.sort(-np.linalg.eigvals(with_diagonal(changes)).real)
    # Each closed class has an eigenvalue of zero.
    gaps = speeds[len(closed_classes(changes != 0)) :]
    if not len(gaps):
        return 0.0
    return float(1 / gaps[0]) if gaps[0] > 0 else np.inf
