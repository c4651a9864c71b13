"""The densities next to a singular end, and their integrals and limits, from its Frobenius series."""

import math
from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb

from derive.errors import UnsupportedError, quoted
from derive.formulas.enclose import ball, working_precision
from derive.formulas.names import x
from derive.formulas.signs import short
from derive.measures.pieces import DivergesError, Weights
from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Midpoints
from numeric.stationary.varying.frobenius import Expansion, NoSeriesError

_STEEPEST_WEIGHT = 2000


class SingularDensities:
    def __init__(self, expansion: Expansion, amplitudes: Array) -> None:
        self._expansion = expansion
        with working_precision(expansion.precision):
            self._amplitudes = Midpoints().product(amplitudes[None, :], expansion.change)[0]
        self._sums: dict[Any, list[tuple[acb, int, list[acb]]]] = {}

    def _weighted(self, weights: Weights, factor: sp.Expr, extra: int = 0) -> list[tuple[acb, int, list[acb]]]:
        """factor Σ w_i p_i as a sum of t^exponent log(t)^power times a series in t."""
        key, own = (*weights.items(), factor), self._expansion
        if key not in self._sums:
            try:
                series = {w: acb_poly(own.series(w * factor, own.length + extra)) for w in set(weights.values())}
            except NoSeriesError:
                raise UnsupportedError(f"it weighs the level by a rate with no series at x = {self._place}.") from None
            self._sums[key] = list(self._products({state: series[w] for state, w in weights.items()}))
        return self._sums[key]

    def _products(self, weights: dict[int, acb_poly]) -> Iterator[tuple[acb, int, list[acb]]]:
        own, deepest = self._expansion, max(self._expansion.scale)
        for row, (exponent, amplitude) in enumerate(zip(own.exponents, self._amplitudes, strict=True)):
            for power in range(len(own.terms[-1])) if own.is_fed or not exponent.is_zero() else ():
                total = acb_poly([])
                for state, weight in weights.items():
                    index = own.equations.density[state]
                    terms = [terms[power][row, index] if power < len(terms) else 0 for terms in own.terms]
                    total += weight * acb_poly([0] * (deepest - own.scale[index]) + terms)
                yield exponent - deepest, power, (total * amplitude).coeffs()

    @property
    def _place(self) -> str:
        return short(self._expansion.end.level)

    def _coordinate(self, level: arb) -> arb:
        own = self._expansion
        distance = (level - ball(own.end.level)) * own.end.inwards
        if distance.rel_accuracy_bits() < 16:
            raise ImpreciseError
        return distance.mid().root(own.root)

    def density(self, weights: Weights, level: arb) -> arb:
        with working_precision(self._expansion.precision):
            t, parts = self._coordinate(level), self._weighted(weights, sp.S.One)
            return sum((acb_poly(terms)(t) * t**e * t.log() ** power for e, power, terms in parts), acb(0)).real

    def at_edge(self, weights: Weights, _is_upper: bool) -> arb:
        """The limit at the singular end."""
        (limit, unbounded), tolerance = self._limit(weights), self._expansion.tolerance
        if unbounded > tolerance.sqrt():
            raise DivergesError
        # An unbounded solution counts however small its amplitude is, so that must not be taken for zero.
        every = copy(self)
        every._amplitudes, every._sums = np.full(len(self._amplitudes), acb(1)), {}
        if unbounded > tolerance or every._limit(weights)[1] > tolerance.sqrt():
            raise ImpreciseError
        return limit

    def _limit(self, weights: Weights) -> tuple[arb, arb]:
        """That of the bounded terms, and the share of the others at the far edge."""
        own, limit, unbounded = self._expansion, acb(0), arb(0)
        with working_precision(own.precision):
            for exponent, power, terms in self._weighted(weights, sp.S.One):
                for order, term in enumerate(terms):
                    gap = exponent + order
                    if own.is_nudged and own.negligible < abs(gap) < 2.0**-20 and not term.is_zero():
                        raise UnsupportedError(
                            f"the density may be unbounded at x = {self._place}. Ask for it at a level beside that."
                        )
                    if gap.real > own.negligible:
                        break
                    if power == 0 and abs(gap) < own.negligible:
                        limit += term
                    else:
                        unbounded += abs(term * own.reach**gap)
            typical = abs(self.density(weights, own.lower if own.end.is_upper else own.upper))
        return limit.real, unbounded if unbounded.is_zero() else unbounded.mid() / typical.mid()

    def _primitive(self, parts: list[tuple[acb, int, list[acb]]], t: arb) -> arb:
        """From the singular end."""
        own, total, logarithm = self._expansion, acb(0), t.log()
        for exponent, power, terms in parts:
            # A term that has no finite integral has no coefficient either.
            raised = [exponent + own.root + order for order in range(len(terms))]
            inverses = [1 / e if e.real > own.negligible else acb(0) for e in raised]
            for taken in range(power + 1):
                terms = [term * inverse for term, inverse in zip(terms, inverses, strict=True)]
                factor = (-1) ** taken * math.perm(power, taken) * logarithm ** (power - taken)
                total += acb_poly(terms)(t) * t ** (exponent + own.root) * factor
        return total.real * own.root

    def mass(self, weights: Weights, power: int, lower: arb | None, upper: arb | None) -> arb:
        own = self._expansion
        near, far = (lower, upper)[:: own.end.inwards]
        with working_precision(own.precision):
            parts = self._weighted(weights, x**power, power * own.root)
            whole = self._primitive(parts, own.reach if far is None else self._coordinate(far))
            return whole if near is None else whole - self._primitive(parts, self._coordinate(near))

    def transform(self, weights: Weights, rate: sp.Expr) -> arb:
        own = self._expansion
        steepness = float(abs(ball(rate)) * (own.upper - own.lower))
        if steepness > _STEEPEST_WEIGHT:
            raise UnsupportedError(
                f"the argument {quoted(rate)} is too large beside x = {self._place}, where a drift or variance "
                f"vanishes. It may be up to {float(abs(ball(rate))) * _STEEPEST_WEIGHT / steepness:.2g} in size."
            )
        with working_precision(own.precision + 3 * int(steepness)):
            extra = own.root * (4 * int(steepness) + own.length)
            return self._primitive(self._weighted(weights, sp.exp(-rate * x), extra), own.reach)
