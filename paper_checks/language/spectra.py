"""The eigenvalues, eigenvectors and counts that a claim names, as balls, at fixed values of the parameters."""

from functools import cached_property, lru_cache

import sympy as sp
from flint import acb

from derive.errors import InputError, UnsupportedError, quoted
from derive.formulas.linear import over_a_field
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.pencil import system_of
from derive.symbolic.constant.spectrum import all_states
from numeric.precision.balls import Balls
from numeric.stationary.spectral.modes import BallSpectra
from paper_checks.language.positions import position


@lru_cache(maxsize=256)
def spectrum_of(segment: Segment, _bits: int) -> "Spectrum":
    return Spectrum(segment)


def order(value: acb) -> tuple[float, float]:
    """By real part, rounded so that a conjugate pair ties, and then by imaginary part."""
    return float(f"{float(value.real):.13g}"), float(value.imag)


class Spectrum:
    def __init__(self, segment: Segment) -> None:
        balls, states = Balls(), all_states(segment)
        self._system = system_of(segment, states, False, balls, balls.number)
        self._segment = segment
        self._rates, self._rows, _ = BallSpectra(lambda: self._exact).of(self._system.matrix, None)

    @cached_property
    def _exact(self) -> Array:
        return system_of(self._segment, all_states(self._segment), False).matrix

    def _index(self, word: str) -> int:
        return sorted(range(len(self._rates)), key=lambda k: order(self._rates[k]))[position(word, len(self._rates))]

    @cached_property
    def _zeros(self) -> int:
        """How often the exact characteristic polynomial has the root zero."""
        # A generator always gives it one.
        if (candidates := sum(rate.contains(0) for rate in self._rates)) <= 1:
            return int(candidates)
        coefficients = over_a_field(sp.Matrix(self._exact)).charpoly()
        return next(power for power, coefficient in enumerate(reversed(coefficients)) if coefficient)

    def eigenvalue(self, word: str) -> acb:
        """A ball around zero is zero itself only if there are no more such balls than zeros."""
        rate: acb = self._rates[self._index(word)]
        is_zero = rate.contains(0) and sum(other.contains(0) for other in self._rates) == self._zeros
        return acb(0) if is_zero else rate

    def eigenvector(self, word: str, state: int) -> acb:
        """Scaled so that its first entry that is not zero is 1."""
        index = self._index(word)
        # The rows of a multiple eigenvalue span its invariant subspace, and need not be eigenvectors.
        if sum(rate.overlaps(self._rates[index]) for rate in self._rates) > 1:
            raise UnsupportedError("an eigenvalue that is not simple has no one eigenvector.")
        vector = self._system.density(self._rows)[index]
        scale = next((entry for entry in vector if not entry.contains(0)), None)
        if scale is None:
            raise UnsupportedError("the eigenvector could not be established.")
        return acb(vector[state] / scale)

    def count(self, word: str) -> int:
        rates = self._rates
        negative, positive = sum(rate.real < 0 for rate in rates), sum(rate.real > 0 for rate in rates)
        counts = {"negative": negative, "zero": self._zeros, "positive": positive, "all": len(rates)}
        if word not in counts:
            raise InputError(f"`count` takes negative, zero, positive or all, not {quoted(word)}.")
        if negative + self._zeros + positive != len(rates):
            raise UnsupportedError("the signs of the eigenvalues could not be established.")
        return int(counts[word])
