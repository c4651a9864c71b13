"""The rates of a model with a finite-state environment, in floats, and which of them hold on each path."""

from typing import NamedTuple

import numpy as np

from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.generator import Array, Generator
from numeric.simulation.paths import Paths
from numeric.simulation.tables import Table


class Movement(NamedTuple):
    """The regime that moves each path, its drift and variance there, and whether the path is held where it is."""

    regime: Array
    drift: Array
    variance: Array
    rests: Array


class ModelRates:
    """Tables are by regime and state. After those of the regimes, `generators` has those of single levels."""

    def __init__(self, model: FluidQueue | HysteresisQueue) -> None:
        value, self.size = model.names.evaluate, len(model.states)
        self.buffer = float(value(model.buffer))
        self.has_modes = isinstance(model, HysteresisQueue)
        # By end of the buffer and state.
        self.absorbing = np.zeros((2, self.size), dtype=bool)
        resting: list[Generator | None] = [None, None]
        if isinstance(model, HysteresisQueue):
            regimes, cuts = list(model.modes.values()), [model.lower, model.upper]
        else:
            regimes, cuts = model.regimes, model.thresholds
            resting = [*model.boundary_generators.values(), *model.threshold_generators]
            for side, states in enumerate(model.absorbing.values()):
                self.absorbing[side, list(states)] = True
        self.regime_count = len(regimes)
        self.cuts = np.array([float(value(cut)) for cut in cuts])
        self.has_input = all(regime.input for regime in regimes)
        self.drift, self.variance, self.input = (
            Table.of(
                (len(regimes), self.size),
                {
                    (k, i): value(v)
                    for k, regime in enumerate(regimes)
                    for i, v in enumerate(getattr(regime, name) or ())
                },
            )
            for name in ("drift", "variance", "input")
        )
        given = {level: own for level, own in zip((0, self.buffer, *self.cuts), resting, strict=False) if own}
        # The index of the generator of each level that has its own.
        self.resting = {level: index for index, level in enumerate(given, start=len(regimes))}
        generators = [*(regime.generator for regime in regimes), *given.values()]
        rates = {
            (k, *at): value(rate) for k, generator in enumerate(generators) for at, rate in generator.rates.items()
        }
        self.generators = Table.of((len(generators), self.size, self.size), rates)
        self.varies = any(table.formulas for table in (self.generators, self.drift, self.variance, self.input))
        self.is_brownian = bool(self.variance.formulas) or bool(self.variance.constants.any())

    @property
    def ends(self) -> list[tuple[int, float]]:
        """The regime and the level at an empty buffer, and at a full one."""
        return [(0, 0.0), (self.regime_count - 1, self.buffer)]

    def regime(self, paths: Paths, from_below: bool = False) -> Array:
        if self.has_modes:
            return paths.mode
        return np.searchsorted(self.cuts, paths.level, "left" if from_below else "right")

    def movement(self, paths: Paths) -> Movement:
        level, state = paths.level, paths.state
        regime, below = self.regime(paths), self.regime(paths, from_below=True)
        drift, variance = self.drift(regime, state, level), self.variance(regime, state, level)
        sinks = (below != regime) & (drift < 0) & (variance == 0)
        if sinks.any():
            regime = np.where(sinks, below, regime)
            drift, variance = self.drift(regime, state, level), self.variance(regime, state, level)
        first_order = (variance == 0) & (
            (drift == 0) | (sinks & (drift > 0)) | ((level == 0) & (drift < 0)) | ((level == self.buffer) & (drift > 0))
        )
        absorbed = ((level == 0) & self.absorbing[0, state]) | ((level == self.buffer) & self.absorbing[1, state])
        return Movement(regime, drift, variance, first_order | absorbed)

    def generator_index(self, paths: Paths, movement: Movement) -> Array:
        """Which generator runs on each path."""
        index = np.where(movement.rests, self.regime(paths), movement.regime)
        for level, own in self.resting.items():
            index = np.where((movement.rests & (paths.level == level)) | (paths.clings_to == level), own, index)
        return index

    def capacity(self, paths: Paths, movement: Movement) -> Array:
        level, (regime, drift, _, rests) = paths.level, movement
        own = self.input(regime, paths.state, level) - drift
        above = self.regime(paths)
        chatters = rests & (above != regime) & (drift > 0)
        if not chatters.any():
            return own
        # Pushed onto a threshold from both sides, a path has each side's rates for the share that keeps it still.
        sinking = self.drift(above, paths.state, level)
        other = self.input(above, paths.state, level) - sinking
        return np.where(chatters, own + (other - own) * drift / np.where(chatters, drift - sinking, 1), own)
