"""The rates of a model with a finite-state environment, in floats, and which of them hold on each path."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import sympy as sp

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
        self.may_absorb = bool(self.absorbing.any())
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
        totals: dict[tuple[int, int], sp.Expr] = defaultdict(int)
        for (k, state, _), rate in rates.items():
            totals[k, state] += rate
        self.leaving = Table.of((len(generators), self.size), totals)
        self.varies = any(table.formulas for table in (self.generators, self.drift, self.variance, self.input))
        self.is_brownian = bool(self.variance.formulas) or bool(self.variance.constants.any())

    @property
    def ends(self) -> list[tuple[int, float]]:
        """The regime and the level at an empty buffer, and at a full one."""
        return [(0, 0.0), (self.regime_count - 1, self.buffer)]

    def regime(self, paths: Paths, from_below: bool = False) -> Array:
        if self.has_modes or not len(self.cuts):
            return paths.mode
        return self.cuts.searchsorted(paths.level, "left" if from_below else "right")

    def movement(self, paths: Paths) -> Movement:
        level, state = paths.level, paths.state
        regime, is_empty, is_full = self.regime(paths), level == 0, level == self.buffer
        drift, variance = self.drift(regime, state, level), self.variance(regime, state, level)
        cannot_rise = is_full
        if len(self.cuts) and not self.has_modes:
            below = self.regime(paths, from_below=True)
            if (sinks := (below != regime) & (drift < 0) & (variance == 0)).any():
                regime, cannot_rise = np.where(sinks, below, regime), is_full | sinks
                drift, variance = self.drift(regime, state, level), self.variance(regime, state, level)
        rests = (drift == 0) | (is_empty & (drift < 0)) | (cannot_rise & (drift > 0))
        if self.is_brownian:
            rests &= variance == 0
        if self.may_absorb:
            rests |= (is_empty & self.absorbing[0].take(state)) | (is_full & self.absorbing[1].take(state))
        return Movement(regime, drift, variance, rests)

    def generator_index(self, paths: Paths, movement: Movement) -> Array:
        """Which generator runs on each path."""
        index = np.where(movement.rests, self.regime(paths), movement.regime) if len(self.cuts) else movement.regime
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
