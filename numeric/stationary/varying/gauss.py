"""Ball quadrature of f(x) exp(-g(x)) where only g' has a formula.

A panel holds g as a polynomial, from Chebyshev interpolation of g'. A cell, which is a part of a panel, holds exp(-g)
at its Gauss-Legendre nodes, so a further f costs little. Both errors are bounded by the size of the integrand on the
Bernstein ellipse ρ = 4 (Trefethen, Approximation Theory and Approximation Practice, Theorems 8.2 and 19.3).
"""

import heapq
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import count
from operator import mul

import sympy as sp
from flint import arb, arb_mat, arb_poly, fmpz_poly

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.signs import short
from numeric.precision.arithmetic import ImpreciseError
from numeric.stationary.varying.analytic import MOST_PANELS, at_each, bound

_RHO = 4
_ALONG, _ACROSS = arb(2.125), arb(1.875)
# How much larger than on the real line a formula may be on the ellipse, in bits.
_SLACK = 24


class Rules:
    """Nodes and weights for a relative error of 2^-bits."""

    def __init__(self, bits: int) -> None:
        self.tolerance = arb(2) ** -bits
        size, self.gauss_size = (bits + _SLACK) // 2 + 2, (bits + 3 * _SLACK) // 4 + 2
        # Chebyshev polynomials in powers of s cancel by up to 1.3 bits for each degree.
        self.bits = bits + 2 * size + 32
        with working_precision(self.bits):
            self.gauss = [arb.legendre_p_root(self.gauss_size, k, weight=True) for k in range(self.gauss_size)]
            cosines = [(arb(k) / (2 * size)).cos_pi() for k in range(4 * size)]
            self.nodes = [cosines[2 * j + 1] for j in range(size)]
            transform = [
                [cosines[k * (2 * j + 1) % (4 * size)] * (2 - (k == 0)) / size for j in range(size)]
                for k in range(size)
            ]
            powers = [[one[power] for power in range(size)] for one in map(fmpz_poly.chebyshev_t, range(size))]
            self.to_powers = arb_mat(powers).transpose() * arb_mat(transform)
            self.interpolation_error = 4 * arb(_RHO) ** (1 - size) / (_RHO - 1)
            self.gauss_error = arb(64) / 15 * arb(_RHO) ** (2 - 2 * self.gauss_size) / (_RHO**2 - 1)


rules_for = lru_cache(maxsize=8)(Rules)


class Panel:
    """An interval x = centre + half · s, -1 ≤ s ≤ 1, on which g is known."""

    def __init__(self, slope: sp.Expr, lower: sp.Expr, upper: sp.Expr, rules: Rules, depth: int) -> None:
        self.slope, self.lower, self.upper, self.rules = slope, lower, upper, rules
        # Close to a singular end, a formula may cancel by as many bits as the distance has.
        self.bits = rules.bits + 2 * depth
        with working_precision(self.bits):
            self.centre, self.half = ball((lower + upper) / 2), ball((upper - lower) / 2)
            self._size = bound(slope, self.centre, _ALONG * self.half, _ACROSS * self.half) * self.half
            self.is_tame = bool(self._size < 2**_SLACK * (1 + abs(evaluator(slope)(self.centre)) * self.half))
        self.at_lower = arb(0)

    @cached_property
    def _antiderivative(self) -> arb_poly:
        nodes = self.rules.nodes
        values = arb_mat(len(nodes), 1, at_each(self.slope, [self.centre + self.half * node for node in nodes]))
        return arb_poly((self.rules.to_powers * values * self.half).entries()).integral()

    @cached_property
    def _start(self) -> arb:
        return self._antiderivative(arb(-1)) + arb(0, (2 * self._size * self.rules.interpolation_error).upper())

    def exponent(self, s: arb) -> arb:
        return self.exponents([s])[0]

    def exponents(self, places: list[arb]) -> list[arb]:
        with working_precision(self.bits):
            offset = self.at_lower - self._start
            return [offset + self._antiderivative(s) for s in places]

    def coordinate(self, level: sp.Expr) -> arb:
        with working_precision(self.bits):
            return ball((2 * level - self.lower - self.upper) / (self.upper - self.lower))

    @cached_property
    def whole(self) -> "Cell":
        return Cell(self, arb(-1), arb(1))


def panels(slope: sp.Expr, lower: sp.Expr, upper: sp.Expr, rules: Rules, depth: int = 0) -> Iterator[Panel]:
    """Panels that cover an interval, in order. Their `at_lower` is still to be set."""
    pending = [(lower, upper)]
    for _ in range(MOST_PANELS):
        if not pending:
            return
        start, end = pending.pop()
        panel = Panel(slope, start, end, rules, depth)
        if panel.is_tame:
            yield panel
        else:
            pending += [((start + end) / 2, end), (start, (start + end) / 2)]
    raise _unresolved(start)


def chain(panels: list[Panel], exponent: arb, upwards: bool) -> arb:
    """Make g continuous along `panels` from its value at one end; return its value at the other."""
    for panel in panels if upwards else reversed(panels):
        rise = panel.exponent(arb(1))
        panel.at_lower = exponent if upwards else exponent - rise
        exponent = exponent + rise if upwards else panel.at_lower
    return exponent


def _unresolved(level: sp.Expr) -> UnsupportedError:
    return UnsupportedError(f"the rates vary too fast near x = {short(level)} to be resolved in {MOST_PANELS} panels.")


class Cell:
    def __init__(self, panel: Panel, start: arb, end: arb) -> None:
        self.panel, self._start, self._end = panel, start, end
        with working_precision(panel.bits):
            self._middle, self._radius = (start + end) / 2, (end - start) / 2
            self._centre, self._half = panel.centre + panel.half * self._middle, panel.half * self._radius
        self._integrals: dict[sp.Expr, arb | None] = {}
        self._ceilings: dict[sp.Expr, arb] = {}

    @cached_property
    def halves(self) -> tuple["Cell", "Cell"]:
        return Cell(self.panel, self._start, self._middle), Cell(self.panel, self._middle, self._end)

    @cached_property
    def _greatest_flux(self) -> arb:
        slope = evaluator(self.panel.slope)(self._centre + arb(0, self._half.abs_upper()))
        if slope > 0 or slope < 0:
            return (-self.panel.exponent(self._start if slope > 0 else self._end)).exp()
        return (slope.abs_upper() * self._half - self.panel.exponent(self._middle)).upper().exp()

    def ceiling(self, factor: sp.Expr) -> arb:
        """An upper bound of the integral's modulus."""
        if factor not in self._ceilings:
            with working_precision(self.panel.bits):
                size = 2 * self._half * self._greatest_flux * bound(factor, self._centre, self._half, arb(0))
                self._ceilings[factor] = size.abs_upper() if size.is_finite() else arb("inf")
        return self._ceilings[factor]

    @cached_property
    def _growth(self) -> arb:
        """A bound of |g(z) - g(centre)| on the ellipse."""
        return bound(self.panel.slope, self._centre, _ALONG * self._half, _ACROSS * self._half) * _ALONG * self._half

    @cached_property
    def _weighted_flux(self) -> tuple[list[arb], list[arb]]:
        nodes, weights = zip(*self.panel.rules.gauss, strict=True)
        exponents = self.panel.exponents([self._middle + self._radius * node for node in nodes])
        fluxes = [weight * (-exponent).exp() for weight, exponent in zip(weights, exponents, strict=True)]
        return [self._centre + self._half * node for node in nodes], fluxes

    def integral(self, factor: sp.Expr) -> arb | None:
        """The integral, or None if the cell is too wide for the tolerance."""
        if factor not in self._integrals:
            with working_precision(self.panel.bits):
                self._integrals[factor] = self._integral(factor) if self._growth < _SLACK else None
        return self._integrals[factor]

    def _integral(self, factor: sp.Expr) -> arb | None:
        size = bound(factor, self._centre, _ALONG * self._half, _ACROSS * self._half)
        if not size.is_finite():
            return None
        (levels, weights), rules = self._weighted_flux, self.panel.rules
        value = sum(map(mul, at_each(factor, levels), weights), arb(0))
        error = (rules.gauss_error * size * (self._growth - self.panel.exponent(self._middle)).exp()).upper()
        if error > rules.tolerance * value.abs_upper():
            return None
        return (value + arb(0, error)) * self._half


def integrate(factor: sp.Expr, cells: Iterable[Cell], tolerance: arb, beside: arb | int = 0) -> arb:
    """∫ factor · exp(-g) over the cells. The largest are refined first.

    Those that cannot matter, to it or to a sum `beside` it, are only bounded.
    """
    order = count()
    heap = [(-cell.ceiling(factor), next(order), cell) for cell in cells]
    heapq.heapify(heap)
    total = arb(0)
    for _ in range(10 * MOST_PANELS):
        if not heap:
            return total
        if -heap[0][0] * len(heap) < tolerance * (abs(total.mid()) + beside):
            return total + arb(0, (-heap[0][0] * len(heap)).upper())
        *_, cell = heapq.heappop(heap)
        if (value := cell.integral(factor)) is not None:
            if value.rel_accuracy_bits() < 4:
                raise ImpreciseError
            total += value
        else:
            for half in cell.halves:
                heapq.heappush(heap, (-half.ceiling(factor), next(order), half))
    raise _unresolved(cell.panel.lower)
