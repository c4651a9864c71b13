"""The general solution in a segment with constant rates, as modes that each decay away from their own end."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, factorial
from typing import Any

import numpy as np
import sympy as sp

from derive.measures.pieces import DivergesError, Weights
from derive.process.generator import Array
from derive.process.layout import End, Segment
from derive.process.pencil import system_of
from derive.process.support import Support
from numeric.precision.arithmetic import Arithmetic, ImpreciseError
from numeric.precision.floats import Floats
from numeric.stationary.joining import EndValues, Stage
from numeric.stationary.spectral import eigen
from numeric.stationary.spectral.eigen import Spectrum
from numeric.stationary.spectral.jordan import JordanStructure

# Up to this exponent, no factor of a term can underflow in float64 while another makes up for it.
_SAFE_EXPONENT = 300


@dataclass(frozen=True)
class Exponentials:
    """Densities Σ_k vector_k s^degree_k exp(rate_k s), where s is the level less the end that term k decays from."""

    segment: Segment
    arithmetic: Arithmetic
    rates: Array
    degrees: Array
    from_upper: Array
    # For given weights, weights · vector_k of each term.
    amplitudes: Callable[[Weights], Array]

    def _offsets(self, levels: Array, terms: Array) -> Array:
        segment, number = self.segment, self.arithmetic.number
        ends = np.array([number(segment.lower), number(segment.lower if segment.is_infinite else segment.upper)])
        return np.asarray(levels[:, None] - ends[self.from_upper[terms].astype(int)])

    def _weighted(self, shapes: Array, weights: Weights, terms: Array) -> Array:
        return self.arithmetic.product(shapes, self.amplitudes(weights)[terms, None])[:, 0]

    def density(self, weights: Weights, levels: Array) -> Array:
        terms = np.arange(len(self.rates))
        offsets = self._offsets(levels, terms)
        shapes = self.arithmetic.exp(self.rates * offsets)
        for term in np.flatnonzero(self.degrees):
            shapes[:, term] *= _power(offsets[:, term], int(self.degrees[term]))
        return self._weighted(shapes, weights, terms)

    def mass(self, weights: Weights, lower: Array, upper: Array | None, power: int) -> Array:
        total: Any = 0
        for degree, from_upper in set(zip(self.degrees.tolist(), self.from_upper.tolist(), strict=True)):
            terms = np.flatnonzero((self.degrees == degree) & (self.from_upper == from_upper))
            # Integrate from the end where the term is largest, so that no exponential grows.
            start, direction = (upper, -1) if from_upper and upper is not None else (lower, 1)
            offsets, rates = self._offsets(start, terms), self.rates[terms]
            shapes: Any = 0
            for i in range(power + 1):
                for j in range(degree + 1):
                    factor = _power(start[:, None], power - i) * _power(offsets, degree - j)
                    weight = self.arithmetic.number(sp.Integer(comb(power, i) * comb(degree, j) * direction ** (i + j)))
                    shapes = shapes + factor * self._integral(i + j, rates * direction, lower, upper) * weight
            total = total + self._weighted(shapes * self.arithmetic.exp(rates * offsets), weights, terms)
        return np.asarray(total)

    def transform(self, weights: Weights, rate: sp.Expr) -> Array:
        segment, arithmetic = self.segment, self.arithmetic
        top = segment.lower if segment.is_infinite else segment.upper
        if isinstance(arithmetic, Floats) and abs(rate) * top > _SAFE_EXPONENT:
            raise ImpreciseError
        rates = self.rates - arithmetic.number(rate)
        if segment.is_infinite and not all(own.real < 0 for own in rates):
            # Round-off can make a mode grow, or give it weight; a ball cannot.
            terms = zip(rates, self.amplitudes(weights), strict=True)
            if not isinstance(arithmetic, Floats) and any(own.real >= 0 and abs(size) > 0 for own, size in terms):
                raise DivergesError
            raise ImpreciseError
        scales = arithmetic.exp(
            arithmetic.numbers(-rate * (top if upper else segment.lower) for upper in self.from_upper)
        )
        tilted = replace(self, rates=rates, amplitudes=lambda given: self.amplitudes(given) * scales)
        upper = None if segment.is_infinite else arithmetic.numbers([top])
        return tilted.mass(weights, arithmetic.numbers([segment.lower]), upper, 0)

    def _integral(self, power: int, rates: Array, lower: Array, upper: Array | None) -> Array:
        if upper is None:
            return np.asarray(_power(-1 / rates, power + 1) * self.arithmetic.number(sp.Integer(factorial(power))))
        return self.arithmetic.power_integral(power, rates, (upper - lower)[:, None])


def _power(values: Array, exponent: int) -> Any:
    # By multiplication, because python-flint's power of a ball around zero is nan.
    result: Any = 1
    for _ in range(exponent):
        result = result * values
    return result


@dataclass(frozen=True)
class Modes:
    """Mode b is exp(rate_b s) Σ_j s^j/j! row_(b+j) along its Jordan chain."""

    segment: Segment
    states: Array
    arithmetic: Arithmetic
    rates: Array
    following: Array
    flux: Array
    density: Array

    @cached_property
    def _from_upper(self) -> Array:
        return np.asarray(self.arithmetic.rough(self.rates).real > 0) & (not self.segment.is_infinite)

    def at(self, end: End) -> EndValues:
        own = self._from_upper == end.is_upper
        offsets = self.arithmetic.zeros(len(self.rates))
        if not self.segment.is_infinite:
            offsets[~own] = self.arithmetic.number((self.segment.upper - self.segment.lower) * (2 * end.is_upper - 1))
        growth = self.arithmetic.exp(self.rates * offsets)

        def spread(rows: Array) -> Array:
            values = rows.copy()
            for step in range(1, self.following.max(initial=0) + 1):
                modes = np.flatnonzero(self.following >= step)
                values[modes] += rows[modes + step] * (_power(offsets[modes], step) / factorial(step))[:, None]
            return np.asarray(values * growth[:, None])

        # A mode is best solved for at the end that it decays from; elsewhere a tiny one would come out by cancellation.
        rates = np.abs(self.arithmetic.rough(self.rates))
        decays = rates > 1e-12 * rates.max(initial=0)
        return EndValues(self.segment, spread(self.flux), spread(self.density), np.where(own & decays, 1, 1e-3))

    def inner_stages(self) -> list[Stage]:
        return []

    def particular(self, unknowns: Mapping[Hashable, Array]) -> Exponentials:
        pairs = [(mode, step) for mode, following in enumerate(self.following) for step in range(following + 1)]
        modes, steps = np.array(pairs, dtype=int).reshape(-1, 2).T
        scale = unknowns[self.segment][modes] / self.arithmetic.numbers(sp.factorial(int(step)) for step in steps)
        vectors = self.density[modes + steps] * scale[:, None]
        # Taken out of self, so that the law does not keep all the modes in memory.
        arithmetic, states = self.arithmetic, self.states

        def amplitudes(weights: Weights) -> Array:
            return arithmetic.product(vectors, arithmetic.weights(weights, states))[:, 0]

        return Exponentials(
            self.segment, self.arithmetic, self.rates[modes], steps, self._from_upper[modes], amplitudes
        )


class BallSpectra:
    """The spectrum of one matrix at any precision: by Newton's method if it is simple, and otherwise exactly."""

    def __init__(self, exact_matrix: Callable[[], Array]) -> None:
        self._exact_matrix = exact_matrix
        self._structure: JordanStructure | None = None

    def of(self, matrix: Array, decaying: int | None) -> Spectrum:
        """All modes, or the given number that decay."""
        if self._structure is None:
            try:
                return _decaying(eigen.of_balls(matrix), decaying)
            except ImpreciseError:
                self._structure = JordanStructure(self._exact_matrix())
        return _decaying(self._structure.spectrum(), decaying)


class ModeFinder:
    """Finds the modes of one segment at any precision, and keeps what does not depend on the precision."""

    def __init__(self, support: Support, segment: Segment) -> None:
        self._segment, self._states = segment, support.states(segment)
        self._balanced = not support.carries_flux(segment)
        self._in_float64: eigen.FloatSpectrum | None = None
        self._spectra = BallSpectra(lambda: system_of(segment, self._states, self._balanced).matrix)

    def modes(self, arithmetic: Arithmetic) -> Modes:
        generator = arithmetic.generator(self._segment.dynamics.generator)
        system = system_of(self._segment, self._states, self._balanced, arithmetic, arithmetic.number, generator)
        decaying = system.decaying if self._segment.is_infinite else None
        if not len(system.matrix):
            spectrum = eigen.simple(arithmetic.zeros(0), arithmetic.zeros(0, 0))
        elif isinstance(arithmetic, Floats):
            spectrum = _decaying(self._in_floats(system.matrix, arithmetic), decaying)
        else:
            spectrum = self._spectra.of(system.matrix, decaying)
        rates, rows, following = spectrum
        return Modes(self._segment, self._states, arithmetic, rates, following, system.flux(rows), system.density(rows))

    def _in_floats(self, matrix: Array, floats: Floats) -> Spectrum:
        if self._in_float64 is None:
            self._in_float64 = eigen.FloatSpectrum(matrix, only_decaying=self._segment.is_infinite)
        return self._in_float64.refined(matrix, floats)


def _decaying(spectrum: Spectrum, expected: int | None) -> Spectrum:
    """The modes that vanish at infinity. Their number is known (Karandikar and Kulkarni 1995, Theorem 4)."""
    if expected is None:
        return spectrum
    kept = np.array([rate.real < 0 for rate in spectrum.rates], dtype=bool)
    if kept.sum() != expected:
        raise ImpreciseError
    return Spectrum(*(part[kept] for part in spectrum))
