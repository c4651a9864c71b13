"""Solutions of (stiffness + s) ψ + speeds · ψ' = 0 in the level: exponential modes, fitted to the ends of a stretch.

That is the forward equation for the joint tail, transformed in time, and the backward equation with the level mirrored.
"""

from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, hyp1f1

from derive.process.generator import Array
from numeric.diffusion.ladder import Ladder
from numeric.diffusion.mesh import Mesh
from numeric.diffusion.rates import TooWideError
from numeric.running.progress import tracked

# A rate counts as slow below this share of the next.
_SLOW = 0.05
# A shift, as a share of the pull, that moves no rate far.
_NEAR_ZERO = 1e-4
# The weights of one, two or three earlier values.
_EXTRAPOLATION = {1: (1,), 2: (-1, 2), 3: (1, -3, 3)}


def _by_ladder(mesh: Mesh, node: complex, guesses: Array | None) -> tuple[Array, Array] | None:
    if guesses is None:
        if (guesses := mesh.rough_rates(node.real or _NEAR_ZERO * mesh.rate.pull)) is None:
            return None
        if node == 0:
            guesses[np.abs(guesses).argmin()] = 0
    return Ladder(mesh, node).modes(guesses)


def _by_qr(mesh: Mesh, node: complex) -> tuple[Array, Array]:
    """Several times slower, but it needs no guesses, and takes rates that are too ill-conditioned to settle."""
    moving, centre = mesh.speeds != 0, _centre(mesh, node)
    # In the inverse problem the fast modes are the small eigenvalues, so that the slow ones are accurate.
    inverse = mesh.solve(node, centre)
    # The QR algorithm keeps the small eigenvalues of a graded matrix if its large entries come first.
    grading = np.argsort(-np.abs(mesh.speeds[moving]))
    values, graded = np.linalg.eig(inverse[moving][grading][:, grading])
    vectors = np.empty((len(moving), len(values)), dtype=complex)
    vectors[moving] = graded[np.argsort(grading)]
    vectors[~moving] = inverse[~moving] @ vectors[moving] / values
    return (centre - 1 / values).astype(complex), vectors


def _centre(mesh: Mesh, node: complex) -> complex:
    """A rate near the slow modes that is none of them."""
    rate = mesh.rate
    if rate.pull <= 0:
        return 0
    variance = float(rate.variance(np.clip([0, rate.mean], *mesh.speeds[[0, -1]])).max())
    between = rate.force * rate.pull / variance / 2
    # In heavy traffic the gap between the slow modes closes, and a complex rate has to keep away from them.
    usual = sqrt(rate.pull**3 / variance)
    return between + 0.5j * usual if node == 0 and abs(between) < usual / 50 else between


class Spectrum:
    """The modes vector · exp(rate · level). Those that `decay` upwards are as many as the rising nodes."""

    def __init__(self, mesh: Mesh, node: complex, guesses: Array | None = None) -> None:
        followed = _by_ladder(mesh, node, guesses)
        rates, vectors = followed or _by_qr(mesh, node)
        order = np.argsort(rates.real)
        self.mesh, self.rates, self.vectors = mesh, rates[order], vectors[:, order]
        # The rates in the order of the guesses, if those led to them.
        self.followed = rates if followed else None
        self.decay = np.arange(len(rates)) < mesh.rising.sum()
        # The index of a mode that is close to the constant one, and its χ, where its vector is one + rate · χ.
        self.slow: tuple[int, Array] | None = None
        if node == 0:
            self._make_exact()

    def _make_exact(self) -> None:
        """The constant mode is known. At a small mean speed the next one nearly repeats it, and is found from it."""
        mesh, count, mean = self.mesh, int(self.decay.sum()), self.mesh.rate.mean
        constant, other = (count, count - 1) if mean < 0 else (count - 1, count)
        self.rates = self.rates.real.astype(complex)
        self.rates[constant], self.vectors[:, constant] = 0, mesh.one
        rest = np.abs(np.delete(self.rates, [constant, other])) if 0 <= other < len(self.rates) else None
        if rest is not None and abs(self.rates[other]) < _SLOW * rest.min():
            rate, shape = 0.0, np.zeros(len(mesh.one))
            for _ in range(16):
                shape = -mesh.pseudo_inverse @ (mesh.speeds * (mesh.one + rate * shape))
                rate = -mean / float(mesh.one @ (mesh.speeds * shape))
            self.rates[other], self.vectors[:, other], self.slow = rate, mesh.one + rate * shape, (other, shape)


def spectra(mesh: Mesh, nodes: Array) -> Iterator[tuple[complex, Spectrum]]:
    """At evenly spaced nodes, where the last rates point to the next."""
    latest: list[Array] = []
    for node in tracked(list(nodes), "Laplace transform"):
        guesses = np.dot(_EXTRAPOLATION[len(latest)], latest) if latest else None
        spectrum = Spectrum(mesh, node, guesses)
        latest = [spectrum.rates] if spectrum.followed is None else [*latest[-2:], spectrum.followed]
        yield node, spectrum


class Terms(NamedTuple):
    """Σ vector · exp(rate · (level - origin)), each term for the levels from `low` up to `high`."""

    rates: Array
    origins: Array
    lows: Array
    highs: Array
    vectors: Array


class Condition(NamedTuple):
    """What a solution, or its slope, equals at the nodes that move away from an end."""

    vector: Array
    is_slope: bool = False


class Stretch:
    """The solutions between two levels that stay bounded. Each mode decays from its own end, so nothing overflows."""

    def __init__(self, spectrum: Spectrum, lower: float, upper: float) -> None:
        self._mesh, self._lower, self._upper = spectrum.mesh, lower, upper
        kept = np.flatnonzero(np.where(spectrum.decay, lower > -inf, upper < inf))
        # Eliminating the fast modes first keeps the relative accuracy of what little the slow ones carry across.
        kept = kept[np.argsort(-np.abs(spectrum.rates[kept].real))]
        self._rates, self._vectors = spectrum.rates[kept], spectrum.vectors[:, kept]
        self._origins = np.where(spectrum.decay[kept], lower, upper)
        # Where the slow mode hardly changes, its difference from the constant one, over its rate, takes its place.
        self._ramp: int | None = None
        if spectrum.slow and upper - lower < inf and abs(spectrum.rates[spectrum.slow[0]]) * (upper - lower) < 0.1:
            self._ramp = int(np.flatnonzero(kept == spectrum.slow[0])[0])
            self._vectors[:, self._ramp], self._origins[self._ramp] = spectrum.slow[1], lower

    def values(self, level: float, is_slope: bool = False) -> Array:
        """A column for each solution."""
        values = self._vectors * (np.exp(self._rates * (level - self._origins)) * (self._rates if is_slope else 1))
        if self._ramp is not None:
            rate, height = self._rates[self._ramp].real, level - self._lower
            values[:, self._ramp] += self._mesh.one * (
                np.exp(rate * height) if is_slope else height * exprel(rate * height)
            )
        return np.asarray(values)

    def fitted(self, at_lower: Condition, at_upper: Condition) -> Array:
        """The coefficients of the solution that meets the conditions, of which an infinite end has none."""
        ends = ((self._lower, at_lower, self._mesh.rising), (self._upper, at_upper, self._mesh.falling))
        rows, targets = [], []
        for level, condition, nodes in ends:
            if abs(level) < inf:
                rows.append(self.values(level, condition.is_slope)[nodes])
                targets.append(condition.vector[nodes])
        try:
            return np.asarray(np.linalg.solve(np.concatenate(rows), np.concatenate(targets)))
        except np.linalg.LinAlgError:
            raise TooWideError() from None

    def forced(self, level: float, is_slope: bool = False) -> Array:
        """One solution, at s = 0, of the equation with the function 1 on its right side."""
        mesh = self._mesh
        if self._ramp is None:
            ramp = mesh.one if is_slope else mesh.one * level - mesh.pseudo_inverse @ (mesh.speeds * mesh.one)
            return np.asarray(ramp / mesh.rate.mean)
        # The integral of the ramp leaves speeds · χ on the right side.
        rate, shape, height = self._rates[self._ramp].real, self._vectors[:, self._ramp].real, level - self._lower
        left = mesh.speeds * shape
        if is_slope:
            return np.asarray(self.values(level)[:, self._ramp] / (mesh.one @ left))
        integral = shape * height * exprel(rate * height) + mesh.one * height**2 / 2 * hyp1f1(1, 3, rate * height)
        return np.asarray((integral - mesh.pseudo_inverse @ left) / (mesh.one @ left))

    def terms(self, coefficients: Array) -> Terms:
        rates, origins, vectors = self._rates, self._origins, self._vectors * coefficients
        if self._ramp is not None:
            # (exp(z y) - 1)/z is a contour integral of exp(ζ y)/(ζ (ζ - z)), so it too is a sum of exponentials.
            circle = np.exp(2j * np.pi * (np.arange(20) + 0.5) / 20) / (self._upper - self._lower)
            weights = coefficients[self._ramp] / (circle - rates[self._ramp]) / len(circle)
            rates, origins = np.append(rates, circle), np.append(origins, np.full(len(circle), self._lower))
            vectors = np.hstack([vectors, np.outer(self._mesh.one, weights)])
        return Terms(rates, origins, np.full(len(rates), self._lower), np.full(len(rates), self._upper), vectors)
