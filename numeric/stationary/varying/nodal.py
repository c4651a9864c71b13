"""The densities along a chain of elements, from their values at the nodes."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.ends import is_finite_at, value_at
from derive.formulas.names import x
from derive.formulas.signs import short
from derive.measures.pieces import Mass, Part, Weights
from derive.process.generator import Array
from derive.process.layout import End
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import SHAKE, Floats
from numeric.stationary.varying.chain import Chain, Profile, Weighted, weighted
from numeric.stationary.varying.elements import Element, legendre
from numeric.stationary.varying.outlook import Outlook
from numeric.stationary.varying.ruler import Ruler


class NodalProfile(Profile):
    """One with an `outlook` serves to estimate the error of another, and so shows that of a cut-off too."""

    def __init__(
        self,
        chain: Chain,
        ruler: Ruler,
        elements: list[Element],
        amplitudes: list[Array],
        singular: dict[End, bool],
        outlook: Outlook | None,
    ) -> None:
        """`singular` has the singular ends, and whether the densities are smooth at each."""
        self._equations, self._arithmetic, self._ruler = chain.equations, chain.arithmetic, ruler
        self._elements, self._amplitudes, self._singular, self._outlook = elements, amplitudes, singular, outlook
        self._rule, self._spans = elements[0].rule, [element.span for element in elements]
        # By element, coordinate and node.
        self._nodal = np.array(
            [
                (own @ element.nodal.reshape(len(own), -1)).reshape(element.nodal.shape[1:])
                for own, element in zip(amplitudes, elements, strict=True)
            ]
        )
        if isinstance(chain.arithmetic, Floats):
            self._nodal = chain.arithmetic.shaken(self._nodal)
        self._stretch = np.array([element.stretch for element in elements])
        cut = float(self._spans[-1].end) if chain.segment.is_infinite else np.inf
        self._cut = float(chain.segment.lower) + cut
        self.is_far = np.array([float(span.end) > cut * 7 / 8 for span in self._spans])
        self._series: dict[Weighted, Array] = {}

    def resolved(self, total: Any) -> tuple[Array, Array]:
        """For each element, its share of the total mass, and of the mass that it fails to place."""
        rough, densities = self._arithmetic.rough, list(self._equations.density.values())
        nodal = self._nodal / total
        spread = nodal[:, densities] * self._stretch[:, None]
        masses = np.abs(rough(spread)).sum(axis=1) @ np.abs(rough(self._rule.weights))
        last = np.abs(rough(spread @ self._rule.to_coefficients[-2:].T)).sum(axis=1)
        gaps = [
            element.mismatch(own / total, values, self._arithmetic)[densities].sum()
            for element, own, values in zip(self._elements, self._amplitudes, nodal, strict=True)
        ]
        return masses, np.maximum(2 * last[:, 1] + last[:, 0] / 2, np.minimum(np.array(gaps) / 4, masses / 64))

    def share_at(self, is_upper: bool) -> float:
        """The density next to an end of the chain, over the largest in its element."""
        densities = self._nodal[-is_upper, list(self._equations.density.values())].sum(axis=0)
        sizes = np.abs(self._arithmetic.rough(densities))
        return float(sizes[-is_upper] / sizes.max())

    def _coefficients(self, weights: Weights, factor: sp.Expr) -> Array:
        """Of factor Σ w_i p_i dx/ds, by element and degree."""
        key = weighted(weights, factor)
        if key not in self._series:
            values: Any = 0
            for formula, states in key:
                part = self._nodal[:, [self._equations.density[state] for state in states]].sum(axis=1)
                if formula is not sp.S.One:
                    part = part * np.array([self._ruler.values(formula, s, self._rule.nodes) for s in self._spans])
                values = values + part
            self._series[key] = (values * self._stretch) @ self._rule.to_coefficients.T
        return self._series[key]

    def _locate(self, levels: Array) -> tuple[Array, Array, Array]:
        """The element of each level, its coordinate there, and dx/ds. A level that no element resolves gives nan."""
        ruler, spans, rough = self._ruler, self._spans, self._arithmetic.rough
        offsets = rough((levels - ruler.lower) / ruler.length).real
        indices = np.searchsorted([float(span.start) for span in spans[1:]], offsets)
        if (is_high := np.array([ruler.is_high(span) for span in spans])).any():
            offsets = rough((levels - ruler.upper) / ruler.length).real
            higher = np.searchsorted([float(span.start - 1) for span in spans[1:]], offsets)
            indices = np.where(is_high[indices], higher, indices)
        s, stretch = levels.copy(), levels.copy()
        for index in np.unique(indices):
            chosen = indices == index
            s[chosen] = ruler.coordinates(spans[index], levels[chosen])
            stretch[chosen] = ruler.stretch(spans[index], s[chosen])
        is_blind = ~(np.abs(rough(s)) < 1.001)
        for end in self._singular:
            if (is_there := indices == end.is_upper * (len(spans) - 1)).any():
                is_blind |= is_there & ((rough(s).real * end.inwards < -0.999) | self._is_coarse[-end.is_upper])
        return indices, s * np.where(is_blind, np.nan, 1), stretch

    @cached_property
    def _is_coarse(self) -> Array:
        """An element at a singular end holds the right mass, but has the right shape only if that is smooth."""
        masses, errors = self.resolved(self._nodal.flat[np.argmax(np.abs(self._arithmetic.rough(self._nodal)))])
        return np.asarray(~(errors < (1e-12 if self._ruler.is_float else 2.0 ** (-2 * self._nodal.shape[2])) * masses))

    def _doubt(self, sizes: Array) -> Any:
        """What a cut-off may have changed: no more than is left close to it."""
        return np.abs(sizes[self.is_far]).sum() if self._outlook else 0

    def _left_out(self, series: Array, power: int) -> Any:
        """What a cut-off may have changed in an integral, and what lies beyond it."""
        if self._outlook is None:
            return 0
        at_cut = abs(series[-1].sum() / self._stretch[-1, -1])
        return self._doubt(series[:, 0] * 2) + at_cut * self._outlook.length(self._cut, power)

    def _ripple(self, series: Array) -> Any:
        """Noise of the size of the first terms left out. Two degrees alone agree wherever their errors cross."""
        if not isinstance(self._arithmetic, Floats):
            return 0
        sizes = np.abs(series[:, -2:]).sum(axis=1) / 16
        return (self._arithmetic.shaken(sizes) - sizes) / SHAKE

    def inside(self, weights: Weights, levels: Array) -> Array:
        series, (indices, s, stretch) = self._coefficients(weights, sp.S.One), self._locate(levels)
        values = (
            (series[indices] * legendre(s, series.shape[1]).T).sum(axis=1) + self._ripple(series[indices])
        ) / stretch
        return np.asarray(values + self._doubt(series[:, 0] / self._stretch[:, 0]))

    def at_end(self, weights: Weights, end: End) -> Array:
        """Unless the densities are smooth there, from y, which stays finite where they may not."""
        equations, index = self._equations, -end.is_upper
        if self._singular.get(end) and not self._is_coarse[index]:
            series = self._coefficients(weights, sp.S.One)[index]
            return np.array([series @ (-end.inwards) ** np.arange(len(series)) / self._stretch[index, 0]])
        carried, total = self._amplitudes[index] @ self._elements[index].edges[end.is_upper], 0
        for state, weight in weights.items():
            own = equations.density[state]
            if own in equations.still:
                is_lost, value = end in self._singular, self._nodal[index, own] @ self._rule.to_edges[end.is_upper]
            else:
                is_lost = end.is_sealed(state) or (state in end.singular and own in equations.spreads)
                weight, value = sp.cancel(weight / equations.carried[own]), carried[own]
            if is_lost or not is_finite_at(weight, end.level):
                if self._ruler.is_float:
                    raise ImpreciseError
                raise UnsupportedError(
                    f"the density may be unbounded at x = {short(end.level)}. Ask for it at a level beside that."
                )
            total = total + value * self._ruler.number(value_at(weight, end.level))
        return np.array([total])

    def integral(self, piece: Mass, level: Array) -> Array:
        if piece.tilt is not sp.S.Zero:
            self._require_gentle(piece.tilt)
        series = self._coefficients(piece.weights, x**piece.power * sp.exp(-piece.tilt * x))
        wholes = series[:, 0] * 2
        if piece.part is Part.WHOLE:
            return np.array([wholes.sum() + self._left_out(series, piece.power)])
        if piece.part is Part.BELOW:
            # The doubt covers all that lies beyond a cut-off.
            level = np.where(self._arithmetic.rough(level).real > self._cut, level[0] * 0 + self._cut, level)
        (indices, s, _), count = self._locate(level), series.shape[1]
        way = 1 if piece.part is Part.BELOW else -1
        values, degrees = legendre(s * way, count + 1), np.arange(1, count)[:, None]
        primitives = np.vstack(
            [values[:1] + values[1:2], (values[2:] - values[:-2]) * way**degrees / (2 * degrees + 1)]
        )
        before = np.concatenate([wholes[:1] * 0, np.cumsum(wholes[::way])[:-1]])[::way]
        within = (series[indices] * primitives.T).sum(axis=1) + self._ripple(series[indices]) / count
        return np.asarray(before[indices] + within + self._left_out(series, piece.power))

    def _require_gentle(self, rate: sp.Expr) -> None:
        """The elements were fitted to the densities, and nothing would show that they miss a steep weight."""
        most = len(self._rule.nodes) / abs(complex(self._stretch[0 if rate > 0 else -1, 0]))
        if abs(float(rate)) > most:
            if self._ruler.is_float:
                raise ImpreciseError
            raise UnsupportedError(f"with these rates its argument may be up to {most:.2g} in size.")
