"""The stationary law of a model of any number of states, from the general solution in each of its segments."""

from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any, Protocol

import numpy as np
import sympy as sp

from derive.measures import views
from derive.measures.pieces import Atom, Combination, Density, Mass, Part, Weights
from derive.process.generator import Array
from derive.process.layout import End, Segment
from derive.process.support import Support
from numeric.precision.arithmetic import Arithmetic
from numeric.stationary.joining import EndValues, Stage, junction_stage, null_vector


class Densities(Protocol):
    """The densities in one segment."""

    def density(self, weights: Weights, levels: Array) -> Array: ...

    def mass(self, weights: Weights, lower: Array, upper: Array | None, power: int) -> Array:
        """∫ x^power Σ_i w_i p_i dx; no `upper` means to infinity."""

    def transform(self, weights: Weights, rate: sp.Expr) -> Array:
        """∫ exp(-rate x) Σ_i w_i p_i dx over the whole segment."""


class GeneralSolution(Protocol):
    """All solutions of the stationary equations in one segment."""

    def at(self, end: End) -> EndValues: ...

    def inner_stages(self) -> list[Stage]:
        """The equations that tie its own groups of unknowns together."""

    def particular(self, unknowns: Mapping[Hashable, Array]) -> Densities: ...


class JoinedLaw:
    """Levels and values are one-dimensional arrays in the given arithmetic."""

    def __init__(self, support: Support, general: Mapping[Segment, GeneralSolution], arithmetic: Arithmetic) -> None:
        self._support, self._arithmetic = support, arithmetic
        stages = []
        for junction in support.layout.junctions:
            stages.append(junction_stage(support, junction, lambda end: general[end.segment].at(end), arithmetic))
            if junction.above and junction.above.segment in general:
                stages += general[junction.above.segment].inner_stages()
        self._unknowns = self._rescaled(null_vector(stages, arithmetic), general)
        self.densities = {segment: solution.particular(self._unknowns) for segment, solution in general.items()}
        self.total: Any = 1
        self.total = Combination((views.time(support).total(),)).evaluate(self, None)

    def _rescaled(
        self, unknowns: dict[Hashable, Array], _general: Mapping[Segment, GeneralSolution]
    ) -> dict[Hashable, Array]:
        """Their scale is arbitrary, and is complex if it was set by the coefficient of an oscillating mode."""
        return unknowns

    def _at(self, level: Any) -> Array:
        return self._arithmetic.numbers([level])

    def mass(self, piece: Mass, level: Array) -> Array:
        segment = piece.segment
        if piece.tilt != 0:
            return np.asarray(self.densities[segment].transform(piece.weights, piece.tilt) / self.total)
        lower = level if piece.part is Part.ABOVE else self._at(segment.lower)
        upper = level if piece.part is Part.BELOW else None if segment.is_infinite else self._at(segment.upper)
        return np.asarray(self.densities[segment].mass(piece.weights, lower, upper, piece.power) / self.total)

    def density(self, piece: Density, level: Array) -> Array:
        levels = level if piece.end is None else self._at(piece.end.level)
        return np.asarray(self.densities[piece.segment].density(piece.weights, levels) / self.total)

    def atom(self, piece: Atom) -> Array:
        weights = self._arithmetic.weights(piece.weights, self._support.atoms(piece.junction))
        return np.asarray(self._arithmetic.product(self._unknowns[piece.junction][None, :], weights)[0] / self.total)

    def decay_rate(self) -> Array:
        modes: Any = self.densities[self._support.layout.segments[-1]]
        rates = self._arithmetic.real(-modes.rates)
        return np.array([rates.min() if rates.dtype == float else reduce(lambda least, rate: least.min(rate), rates)])
