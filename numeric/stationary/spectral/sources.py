"""Many two-state sources, from the closed form of their spectrum (`derive.symbolic.constant.kronecker`)."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, fmpq_poly

from derive.formulas.enclose import rational
from derive.formulas.points import Point
from derive.measures.pieces import Atom, Weights
from derive.process.generator import Array
from derive.process.layout import Motion, Segment
from derive.process.stability import environment_law
from derive.process.support import Support
from derive.symbolic.constant import kronecker
from derive.symbolic.constant.spectrum import z
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls, magnitudes
from numeric.running.progress import tracked
from numeric.stationary.law import JoinedLaw
from numeric.stationary.spectral.modes import Exponentials, Modes


class Eigenpair(NamedTuple):
    """The eigenvector has the generating function (1 + first y)^k (1 + second y)^(sources - k)."""

    rate: acb
    k: int
    first: acb
    second: acb


class SourceSpectrum:
    def __init__(self, segment: Segment) -> None:
        copies = segment.dynamics.copies
        assert copies is not None
        self.segment, self.copies, self._pencil = segment, copies, kronecker.single_pencil(copies)
        self._ratios = kronecker.single_eigenvectors(self._pencil)
        self._trace, self._determinant = (_polynomial(part) for part in (self._pencil.trace(), self._pencil.det()))
        equation = sp.Poly(
            kronecker.characteristic_equation().subs(kronecker.total, copies.count),
            kronecker.trace,
            kronecker.determinant,
        )
        terms = equation.terms()
        self._polynomials = {
            k: sum(
                (
                    self._trace**i * self._determinant**j * rational(c.xreplace({kronecker.count: sp.Integer(k)}))
                    for (i, j), c in terms
                ),
                fmpq_poly([]),
            )
            for k in range((copies.count + 1) // 2)
        } | ({copies.count // 2: self._trace} if copies.count % 2 == 0 else {})
        # The root zero carries net flux, which level crossing rules out.
        self._polynomials[0] //= fmpq_poly([0, 1])

    def eigenpairs(self) -> list[Eigenpair]:
        pairs = [pair for k, polynomial in self._polynomials.items() for pair in self._of(k, polynomial)]
        if self.segment.is_infinite and len(pairs) != len(self.segment.states(Motion.BROWNIAN, Motion.FILLING)):
            raise ImpreciseError
        return pairs

    def _of(self, k: int, polynomial: fmpq_poly) -> Iterator[Eigenpair]:
        for root, _ in polynomial.complex_roots():
            if root.real < 0 or not self.segment.is_infinite:
                known = {
                    z: root,
                    kronecker.trace: acb_poly(self._trace)(root),
                    kronecker.count: acb(k),
                    kronecker.total: acb(self.copies.count),
                }
                is_half = 2 * k == self.copies.count
                gap = (
                    (-4 * acb_poly(self._determinant)(root)).sqrt()
                    if is_half
                    else Point(known)(kronecker.gap_at_a_root())
                )
                yield Eigenpair(root, k, *map(Point({**known, kronecker.gap: gap}), self._ratios))

    def eigenvectors(self, pairs: list[Eigenpair]) -> Array:
        size, rows = self.copies.count + 1, []
        for pair in tracked(pairs, "eigenvectors"):
            terms = (acb_poly([1, pair.first]) ** pair.k * acb_poly([1, pair.second]) ** (size - 1 - pair.k)).coeffs()
            rows.append(terms + [acb(0)] * (size - len(terms)))
        return np.array(rows, dtype=object).reshape(len(pairs), size)

    def modes(self) -> Modes:
        pairs, balls, dynamics = self.eigenpairs(), Balls(), self.segment.dynamics
        rates, density = np.fromiter((pair.rate for pair in pairs), dtype=object), self.eigenvectors(pairs)
        density = density / magnitudes(density).max(axis=1, initial=arb(0))[:, None]
        flux = density * (balls.numbers(dynamics.drift) - rates[:, None] * balls.numbers(dynamics.variance) / 2)
        return Modes(
            self.segment, np.arange(density.shape[1]), balls, rates, np.zeros(len(rates), dtype=int), flux, density
        )


def _polynomial(expression: sp.Expr) -> fmpq_poly:
    return fmpq_poly([rational(coefficient) for coefficient in reversed(sp.Poly(expression, z).all_coeffs())])


class ProductFormLaw(JoinedLaw):
    """First order, with an infinite buffer: no linear system is needed (Anick, Mitra and Sondhi 1982).

    The filling states have no atom, and each feeds only its neighbours. So the distribution function of the fastest
    state vanishes at zero with as many derivatives as there are other filling states. That is a Vandermonde system.
    """

    def __init__(self, support: Support, spectrum: SourceSpectrum) -> None:
        self._support, self._spectrum, self._arithmetic, self.total = support, spectrum, Balls(), 1
        segment, self._sources = spectrum.segment, spectrum.copies.count
        self._pairs = spectrum.eigenpairs()
        self._shares = self._arithmetic.numbers(environment_law(spectrum.copies.one.generator, np.arange(2)))
        rates = np.fromiter((pair.rate for pair in self._pairs), dtype=object)
        is_second = bool(segment.dynamics.drift[-1] > segment.dynamics.drift[0])
        fastest = self._at_one(lambda ratio: ratio if is_second else acb(1))
        products = np.array(
            [
                np.prod(others / (others - rate), initial=acb(1))
                for j, rate in enumerate(rates)
                for others in [np.delete(rates, j)]
            ]
        )
        # Of the distribution function: its modes have these amplitudes.
        self._amplitudes = -(self._shares[int(is_second)] ** self._sources) * products / fastest
        flat = np.zeros(len(rates), dtype=int)
        densities = Exponentials(
            segment, self._arithmetic, rates, flat, flat.astype(bool), lambda weights: self._gains(weights) * rates
        )
        self.densities = {segment: densities}

    def _at_one(self, factor: Callable[[acb], acb]) -> Array:
        values = (factor(p.first) ** p.k * factor(p.second) ** (self._sources - p.k) for p in self._pairs)
        return np.fromiter(values, dtype=object)

    @cached_property
    def _eigenvectors(self) -> Array:
        return self._spectrum.eigenvectors(self._pairs)

    def _gains(self, weights: Weights) -> Array:
        """Weights that are linear in the number of sources need the generating function only at 1."""
        states = range(self._sources + 1)
        values = [weights.get(state, sp.S.Zero) for state in states]
        if any(value - values[0] != state * (values[1] - values[0]) for state, value in enumerate(values)):
            return np.asarray(
                self._amplitudes
                * self._arithmetic.product(self._eigenvectors, self._arithmetic.numbers(values)[:, None])[:, 0]
            )
        means = np.array(
            [p.k * p.first / (1 + p.first) + (self._sources - p.k) * p.second / (1 + p.second) for p in self._pairs]
        )
        base, slope = self._arithmetic.numbers([values[0], values[1] - values[0]])
        return np.asarray(self._amplitudes * self._at_one(lambda ratio: 1 + ratio) * (means * slope + base))

    def atom(self, piece: Atom) -> Array:
        weights, holding = dict(piece.weights), self._support.atoms(piece.junction)
        if len(holding) > 1:
            # The filling states have no atom, so their weights are free, and may as well continue a straight line.
            first, second = (weights.get(state, sp.S.Zero) for state in holding[:2])
            filling = set(range(self._sources + 1)) - set(holding)
            weights |= {state: first + (second - first) * int(state - holding[0]) for state in filling}
        count = self._sources
        binomial = (
            comb(count, j) * self._shares[1] ** j * self._shares[0] ** (count - j) * self._arithmetic.number(w)
            for j, w in weights.items()
        )
        return np.array([sum(binomial, acb(0)) + self._gains(weights).sum(initial=acb(0))])
