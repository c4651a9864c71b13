"""The solutions on one panel as Taylor series, with a proved bound on what the series leave out.

The rates are enclosed on a disc around the panel. That bounds the system  y' = y A  there, Grönwall's inequality bounds
every solution, and Cauchy's estimate bounds every further term.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, arb_poly, arb_series, ctx

from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.names import x
from derive.measures.pieces import Weights
from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls, to_array, to_matrix
from numeric.stationary.varying.analytic import bound, conditioned
from numeric.stationary.varying.chain import weighted
from numeric.stationary.varying.equations import Equations

# A solution may grow by e to this power from the centre of a panel to its edge.
REACH = 18
# What that growth can cancel: once in a series, and twice in a change of basis.
GUARD_BITS = 5 * REACH + 32
# The radii of the discs, in half-widths.
_RADII = (1.0, 2.0, 3.0, 5.0, 9.0, 20.0, 64.0)
# The bounds hold this far out, so that the ball of a level may straddle an edge.
_MARGIN = 1 + 2.0**-16
_SHORT_SERIES = 5


class Disc(NamedTuple):
    """On it, a solution whose weighted norm is 1 at the centre has a norm and densities of at most these sizes."""

    radius: float
    growth: arb
    density: arb

    def tail(self, terms: int) -> arb:
        """A bound on the panel for the terms from this one on, of a function that is at most 1 on the disc."""
        ratio = arb(_MARGIN) / self.radius
        return ratio**terms / (1 - ratio)


def frozen(equations: Equations, level: acb) -> tuple[Array, Array]:
    """A, and the matrix from y to z, for the moving coordinates and every level in a ball."""
    balls, moving, still = Balls(), equations.moving, equations.still
    values = np.array([[acb(evaluator(formula)(level))] for formula in equations.formulas], dtype=object)
    changes = equations.dense(equations.combined(values, balls.number)[1][:, 0], acb(0))
    inverses = np.array([1 / acb(evaluator(conditioned(equations.carried[c]))(level)) for c in moving], dtype=object)
    system, to_densities = changes[np.ix_(moving, moving)], balls.identity(equations.size)[moving]
    if still:
        detour = balls.solve(-changes[np.ix_(still, still)].T, changes[np.ix_(moving, still)].T).T
        system = system + balls.product(detour, changes[np.ix_(still, moving)])
        to_densities[:, still] = detour
    return system * inverses[:, None], to_densities * inverses[:, None]


_sizes = np.frompyfunc(lambda value: value.abs_upper(), 1, 1)


def _largest(values: Array) -> arb:
    return max(value.upper() if value.is_finite() else arb("inf") for value in values)


def rebased(lower: Array, upper: Array) -> tuple[Array, tuple[Array, Array]]:
    """A change of basis after which some values at the edges are the unknowns and no other is large, and the edges.

    Radii then hardly grow from one panel to the next.
    """
    balls, both = Balls(), np.hstack([lower, upper])
    chosen = balls.pivots(both.T, np.ones(both.shape[1]))
    change = balls.solve(both[:, chosen], balls.identity(len(both)))
    both = balls.product(change, both)
    both[:, chosen] = balls.identity(len(both))
    return change, (both[:, : lower.shape[1]], both[:, lower.shape[1] :])


class Panel:
    """The levels centre + half · s for -1 ≤ s ≤ 1."""

    def __init__(self, equations: Equations, lower: arb, upper: arb, bits: int, is_proved: bool) -> None:
        self._is_proved = is_proved
        self._equations, self.lower, self.upper, self._bits = equations, lower, upper, bits
        self.centre, self.half = (lower + upper) / 2, (upper - lower) / 2
        self._norm = np.full(len(equations.moving), arb(1), dtype=object)
        self._discs: list[Disc] = []
        self.length = self._length()

    def _length(self) -> int | None:
        """How many terms leave a remainder below 2^-bits, or None if the panel is too wide."""
        best, nats = math.inf, self._bits * math.log(2)
        for disc in self._enclosed():
            growth = float(disc.growth.log())
            if disc.radius == 1:
                if growth > REACH:
                    return None
                nats += 2 * growth
                continue
            self._discs.append(disc)
            if (terms := (nats + growth) / math.log(disc.radius)) > best:
                break
            best = terms
        return math.ceil(best) + 2 if best < 1.3 * self._bits + 6 * REACH else None

    def _enclosed(self) -> Iterator[Disc]:
        for radius in _RADII:
            reach = arb(0, (radius * self.half).upper())
            try:
                system, to_densities = map(_sizes, frozen(self._equations, acb(self.centre + reach, reach)))
            except ImpreciseError:
                return
            if radius == 1:
                self._balance(system)
            rate = _largest(system @ self._norm / self._norm) * self.half * radius
            density = _largest(to_densities.sum(axis=1) / self._norm)
            if not (rate < 1e6 and density.is_finite()):
                return
            yield Disc(radius, rate.exp().upper(), (rate.exp() * density).upper())

    def _balance(self, system: Array) -> None:
        """A spread is a flux times a length, so it weighs as one over the length on which it changes."""
        moving = self._equations.moving
        for index in map(moving.index, self._equations.spreads):
            coupling = sum(system[index]) - system[index, index]
            self._norm[index] = (coupling.max(0).sqrt() + 1 / self.half).mid()

    @cached_property
    def _start(self) -> arb_mat:
        """The rows y at the centre. None has a net flux, and each has a norm of at most 2."""
        equations, last = self._equations, self._equations.fluxes[-1]
        rows = arb_mat(len(equations.moving) - 1, equations.size)
        for row, index in enumerate(index for index in equations.moving if index != last):
            rows[row, index] = 1 / self._norm[equations.moving.index(index)]
            rows[row, last] = -(index in equations.fluxes)
        return rows

    def _series(self, formula: sp.Expr) -> list[arb]:
        assert self.length is not None
        with working_precision(ctx.prec, self.length):
            value = evaluator(formula)(arb_series([self.centre, self.half]))
        return list(value.coeffs()) or [arb(0)] if isinstance(value, arb_series) else [value]

    @cached_property
    def _solved(self) -> tuple[list[arb_mat], list[arb_mat]]:
        """The terms of z and of y."""
        assert self.length is not None
        series = [self._series(formula) for formula in self._equations.formulas]
        carriers, changes = _multipliers(self._equations)
        inverse = _total([matrix * terms[0] for matrix, terms in zip(carriers, series, strict=True)])
        try:
            inverse = inverse.inv()
        except ZeroDivisionError:
            raise ImpreciseError from None
        history, carried = _History(self._start, self.length, series), [self._start]
        varying = [(k, matrix) for k, matrix in enumerate(carriers) if any(not v.is_zero() for v in matrix.entries())]
        changing = [(k, matrix) for k, matrix in enumerate(changes) if any(not v.is_zero() for v in matrix.entries())]
        at_centre = _total([matrix * terms[0] for matrix, terms in zip(changes, series, strict=True)])
        for order in range(self.length):
            earlier = history.convolved()
            known = [part * matrix for k, matrix in varying if (part := earlier[k]) is not None]
            term = (carried[-1] - _total(known) if known else carried[-1]) * inverse
            history.append(term)
            products = [part * matrix for k, matrix in changing if (part := earlier[k]) is not None]
            carried.append(_total([term * at_centre, *products]) * (self.half / (order + 1)))
            if not self._is_proved and order % 4 == 3 and order > 16 and all(map(self._is_negligible, carried[:-7:-1])):
                break
        return history.terms, carried[:-1]

    def _is_negligible(self, term: arb_mat) -> bool:
        """The bound asks for about twice the terms that matter, so an estimate stops sooner."""
        return all(abs(entry) < self._negligible for entry in term.entries())

    @cached_property
    def _negligible(self) -> arb:
        return arb(2) ** -(self._bits + 2 * REACH) / _largest(self._norm)

    @cached_property
    def _rebased(self) -> tuple[Array, tuple[Array, Array]]:
        assert self.length is not None
        even, odd = (_total(self._solved[1][parity::2]) for parity in (0, 1))
        left_out = min((2 * disc.growth * disc.tail(self.length)).upper() for disc in self._discs)
        errors = Balls().zeros(self._equations.size)
        errors[self._equations.moving] = [acb(arb(0, (left_out / weight).upper())) for weight in self._norm]
        return rebased(*(to_array(acb_mat(edge)) + errors for edge in (even - odd, even + odd)))

    @property
    def edges(self) -> tuple[Array, Array]:
        return self._rebased[1]

    def decay(self, count: int) -> float:
        """Roughly, by e to what power the slowest of `count` decaying modes falls across the panel."""
        norm = self._norm / self._norm[:, None]
        system = (frozen(self._equations, acb(self.centre))[0] * norm * (2 * self.half)).astype(complex)
        return float(-np.sort(np.linalg.eigvals(system).real)[count - 1])

    def particular(self, amplitudes: Array) -> "Polynomials":
        start = arb_mat(
            [[value.real for value in (to_matrix(amplitudes[None, :]) * to_matrix(self._rebased[0])).entries()]]
        )
        orders = [(start * term).entries() for term in self._solved[0]]
        densities = {state: arb_poly([row[c] for row in orders]) for state, c in self._equations.density.items()}
        return Polynomials(self, densities, 2 * sum(abs(value) for value in start.entries()))

    def times(self, formula: sp.Expr, density: arb_poly) -> tuple[arb_poly, arb]:
        """The product's series, and a bound of its remainder for each unit of the norm at the centre."""
        assert self.length is not None
        reaches = ((disc, disc.radius * self.half) for disc in self._discs)
        bounds = (
            bound(formula, self.centre, reach, reach) * disc.density * disc.tail(self.length) for disc, reach in reaches
        )
        left_out = min((size.upper() for size in bounds if size.is_finite()), default=arb("inf"))
        return (arb_poly(self._series(formula)) * density).truncate(self.length), left_out


def _total(matrices: list[arb_mat]) -> arb_mat:
    return sum(matrices[1:], matrices[0])


def _multipliers(equations: Equations) -> tuple[list[arb_mat], list[arb_mat]]:
    """What multiplies each formula in E and in F.

    The equation of a motionless state moves from F to E, where it says that a constant, which starts at zero, stays so.
    """
    carriers, changes = ([arb_mat(equations.size, equations.size) for _ in equations.formulas] for _ in range(2))
    for terms in (equations.carriers, equations.changes):
        for formula, row, column, multiple in zip(*terms, strict=True):
            is_carried = terms is equations.carriers or column in equations.still
            (carriers if is_carried else changes)[formula][int(row), int(column)] += ball(multiple)
    return carriers, changes


class _History:
    """The terms of a series of matrices so far, to be multiplied by series of numbers."""

    def __init__(self, like: arb_mat, length: int, factors: list[list[arb]]) -> None:
        self.terms: list[arb_mat] = []
        self._shape, self._length, self._factors = (like.nrows(), like.ncols()), length, factors
        # With a row for each term, a long sum is one product.
        is_needed = any(len(factor) > _SHORT_SERIES for factor in factors)
        self._stacked = arb_mat(length, like.nrows() * like.ncols()) if is_needed else None

    def append(self, term: arb_mat) -> None:
        if self._stacked is not None:
            for column, entry in enumerate(term.entries()):
                self._stacked[len(self.terms), column] = entry
        self.terms.append(term)

    def convolved(self) -> list[arb_mat | None]:
        """For each factor, what the terms so far add to the next term of the product."""
        count, sums, zero = len(self.terms), [], arb(0)
        for factor in self._factors:
            later = factor[1 : count + 1]
            if len(later) <= _SHORT_SERIES:
                parts = [term * value for term, value in zip(reversed(self.terms), later, strict=False)]
                sums.append(_total(parts) if parts else None)
            else:
                row = [zero] * (count - len(later)) + later[::-1] + [zero] * (self._length - count)
                sums.append(arb_mat(*self._shape, (arb_mat(1, len(row), row) * self._stacked).entries()))
        return sums


class Polynomials:
    """The densities on a panel."""

    def __init__(self, panel: Panel, densities: dict[int, arb_poly], norm: arb) -> None:
        self._panel, self._densities, self._norm = panel, densities, norm
        self._sums: dict[tuple[object, ...], tuple[arb_poly, arb]] = {}

    def _weighted(self, weights: Weights, power: int) -> tuple[arb_poly, arb]:
        """x^power Σ w_i p_i as a polynomial in s, and a ball around zero that holds the rest."""
        key = (*weights.items(), power)
        if key not in self._sums:
            total, left_out = arb_poly([]), arb(0)
            for formula, states in weighted(weights, x**power):
                product, rest = self._panel.times(formula, sum((self._densities[i] for i in states), arb_poly([])))
                total, left_out = total + product, left_out + rest
            self._sums[key] = total, arb(0, (left_out * self._norm).upper())
        return self._sums[key]

    def _coordinate(self, level: arb) -> arb:
        s = (level - self._panel.centre) / self._panel.half
        if not abs(s) < _MARGIN:
            raise ImpreciseError
        return s

    def density(self, weights: Weights, level: arb) -> arb:
        polynomial, rest = self._weighted(weights, 0)
        return polynomial(self._coordinate(level)) + rest

    def at_edge(self, weights: Weights, is_upper: bool) -> arb:
        return self.density(weights, self._panel.upper if is_upper else self._panel.lower)

    def mass(self, weights: Weights, power: int, lower: arb | None, upper: arb | None) -> arb:
        """Between two levels; None is the edge."""
        polynomial, rest = self._weighted(weights, power)
        start, end = (arb(s) if level is None else self._coordinate(level) for level, s in ((lower, -1), (upper, 1)))
        primitive = polynomial.integral()
        return (primitive(end) - primitive(start) + rest * (end - start)) * self._panel.half

    def transform(self, weights: Weights, rate: sp.Expr) -> arb:
        """By parts, so that the weight may be far steeper than the densities."""
        (polynomial, rest), panel = self._weighted(weights, 0), self._panel
        length = len(polynomial) + 1
        # The terms grow like n!/(rate · half)^n, and cancel, so they must start from exact numbers.
        lost = length * max(0.0, float((length / abs(ball(rate) * panel.half)).log() / arb(2).log()))
        rest += arb(0, sum((term.rad() for term in polynomial.coeffs()), arb(0)).upper())
        rough = ball(rate) * panel.half
        steepness = rough.mid()
        with working_precision(ctx.prec + int(lost) + 32):
            primitive, term = arb_poly([]), arb_poly([c.mid() for c in polynomial.coeffs()]) * (-1 / steepness)
            for _ in range(length):
                primitive, term = primitive + term, term.derivative() * (1 / steepness)
            total = primitive(arb(1)) * (-steepness).exp() - primitive(arb(-1)) * steepness.exp()
        rest += arb(0, (sum((abs(c) for c in polynomial.coeffs()), arb(0)) * rough.rad().expm1()).upper())
        return (total + rest * 2 * rough.sinh() / rough) * panel.half * (-ball(rate) * panel.centre).exp()
