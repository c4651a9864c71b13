"""Moving a point one symbol at a time: into the domain, and to either side of a frontier.

Each move finds where an expression changes sign along one symbol, and steps a chosen way past that place. These
evaluations only propose points; `Domain.point` decides whether one belongs.
"""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter

import sympy as sp
from flint import acb

from derive.errors import FluidqError
from derive.formulas.enclose import ball, working_precision
from derive.formulas.points import BALL_FUNCTIONS
from derive.models.base import Model
from numeric.precision.arithmetic import ImpreciseError
from paper_checks.algebra.closed_forms import explicit
from paper_checks.domain.domain import Domain, Functions
from paper_checks.domain.equalities import Solution
from paper_checks.evaluation.comparison import Point
from paper_checks.evaluation.evaluator import bits_for
from paper_checks.evaluation.models import Parameters
from paper_checks.language.nodes import At, Limit, Quantity, Slope

Values = dict[sp.Symbol, sp.Expr]
# By name, since two equal symbols take long to compare.
Compiled = Callable[[Mapping[str, acb]], acb]

_DECADES = (0.1, 0.2, 0.35, 0.6, 1, 1.5, 2, 3, 4, 6, 9, 13, 20, 40, 80)
_BITS = 192
_MOST_MOVES = 6
_HIGHEST_DEGREE = 4
# Evaluations by the solver that one claim may spend on finding its points.
_MOST_SOLVES = 1500


def rounded(value: float, digits: int = 4) -> sp.Rational:
    return sp.Rational(f"{value:.{digits - 1}e}")


@lru_cache(maxsize=4096)
def _compiled(node: sp.Expr) -> Compiled | None:
    if node.is_Symbol:
        return itemgetter(node.name)
    if node.is_number and not node.args:
        with working_precision(_BITS):
            constant = acb(ball(node))
        return lambda _: constant
    parts = [part for argument in node.args if (part := _compiled(argument))] if node.func in BALL_FUNCTIONS else []
    if not parts or len(parts) < len(node.args):
        return None
    function = BALL_FUNCTIONS[node.func]
    return lambda balls: function(*[part(balls) for part in parts])


@lru_cache(maxsize=1024)
def _cheapest(gap: sp.Expr, model: Model) -> sp.Expr:
    closed = explicit(gap, model) if gap.has(Quantity, At, Slope, Limit) else None
    return closed if closed is not None and _compiled(closed) else gap


class Walker:
    """Values are those of the symbols that `solution` leaves free."""

    def __init__(self, domain: Domain, solution: Solution, functions: Functions, solves: list[int]) -> None:
        self._domain, self._solution, self._functions, self._solves = domain, solution, functions, solves
        self.free = [symbol for symbol in domain.symbols if symbol not in solution]
        signed = (value if s.is_positive else -value for s, value in solution.items() if s.is_positive or s.is_negative)
        roots = (p.base for value in solution.values() for p in value.atoms(sp.Pow) if not p.exp.is_Integer)
        self._bounds = [self._prepared(gap) for gap in (*roots, *signed, *domain.positive) if gap != 0]

    def _prepared(self, gap: sp.Expr) -> sp.Expr:
        gap = Point(self._domain.model, {}, dict(self._functions)).put_in(_cheapest(gap, self._domain.model))
        return gap.xreplace(self._solution) if _compiled(gap) else gap

    def point(self, values: Values) -> Point | None:
        return self._domain.point(self._completed(values), self._functions)

    def _completed(self, values: Values) -> Values:
        whole = {**values, **{symbol: value.xreplace(values) for symbol, value in self._solution.items()}}
        return {symbol: whole[symbol] for symbol in self._domain.symbols}

    def _gauge(self, gap: sp.Expr, values: Values, symbol: sp.Symbol | None = None) -> Callable[[float], float]:
        """The gap as a function of one symbol; nan where it is not real."""
        if _compiled(gap):
            return _quick_gauge(gap, values, symbol)

        def by_the_solver(value: float) -> float:
            self._solves[0] += 1
            moved = self._completed(values if symbol is None else {**values, symbol: rounded(value, 12)})
            with suppress(FluidqError, ImpreciseError), working_precision(bits_for(gap, 12)):
                if self._solves[0] < _MOST_SOLVES:
                    return _as_float(self._domain.specific(moved, self._functions).evaluator(12)(gap))
            return math.nan

        return by_the_solver

    def side(self, gap: sp.Expr, values: Values) -> int:
        value = self._gauge(self._prepared(gap), values)(0)
        return (value > 0) - (value < 0)

    def is_on(self, gap: sp.Expr, values: Values) -> bool:
        """Whether the gap is zero, and not just without a value."""
        return self._gauge(self._prepared(gap), values)(0) == 0

    def _movers(self, gap: sp.Expr, draw: random.Random, frozen: Sequence[sp.Symbol]) -> list[sp.Symbol]:
        """Variables come first, so that claims about one model can share their parameters."""
        own = gap.free_symbols if _compiled(gap) else {*gap.free_symbols, *self._domain.parameters}
        movers = [symbol for symbol in self.free if symbol in own and symbol not in frozen]
        draw.shuffle(movers)
        return sorted(movers, key=lambda symbol: symbol in self._domain.parameters)

    def inside(self, values: Values, draw: random.Random, frozen: Sequence[sp.Symbol] = ()) -> Values | None:
        """A point that meets each bound in these symbols."""
        is_whole = len(values) == len(self.free)
        bounds = [gap for gap in self._bounds if is_whole or (_compiled(gap) and gap.free_symbols <= values.keys())]
        return self._meeting(bounds, values, draw, frozen)

    def _meeting(
        self, bounds: Sequence[sp.Expr], values: Values, draw: random.Random, frozen: Sequence[sp.Symbol]
    ) -> Values | None:
        for _ in range(_MOST_MOVES):
            # A gap that is exactly zero may be allowed, which is for the domain to say.
            met = [gap for gap in bounds if self._gauge(gap, values)(0) >= 0]
            if len(met) == len(bounds):
                return values
            broken = next(gap for gap in bounds if gap not in met)
            reach = 10 ** draw.uniform(-1, 0.5)
            moves = (
                moved
                for symbol in self._movers(broken, draw, frozen)
                for moved in self._past(broken, values, symbol, [reach / 4**k for k in range(12)])
            )
            first = None
            for moved in moves:
                first = first or moved
                if all(self._gauge(gap, moved)(0) >= 0 for gap in met):
                    first = moved
                    break
            if first is None:
                return None
            values = first
        return None

    def beside(self, values: Values, gap: sp.Expr, distance: float, draw: random.Random) -> Values | None:
        """A point of the domain at which the gap is positive, if possible at this relative distance from its zero."""
        gap = self._prepared(gap)
        for symbol in self._movers(gap, draw, ()):
            for moved in self._past(gap, values, symbol, [distance]):
                if all(self._gauge(bound, moved)(0) >= 0 for bound in self._bounds):
                    return moved
                others = [own for own in self.free if own in gap.free_symbols]
                if found := self._meeting([gap, *self._bounds], moved, draw, others):
                    return found
        return self._meeting([gap, *self._bounds], values, draw, ())

    def onto(self, values: Values, gap: sp.Expr, draw: random.Random, offset: sp.Expr = sp.S.Zero) -> Values | None:
        """A point at which the gap is exactly zero, or just positive, by a symbol in which it has an exact zero."""
        gap = self._prepared(gap)
        others = [own for own in self.free if own in gap.free_symbols]
        for symbol, root in _exact_zeros(gap, values, self._movers(gap, draw, ()) if _compiled(gap) else []):
            root *= 1 + offset * self.side(gap, {**values, symbol: root * (1 + offset)})
            moved = self._meeting(self._bounds, {**values, symbol: root}, draw, others)
            if moved and self.point(moved):
                return moved
        return None

    def has_exact_zero(self, gap: sp.Expr, values: Values) -> bool:
        """Whether `onto` can solve for it, inside the domain or not."""
        gap = self._prepared(gap)
        movers = [symbol for symbol in self.free if symbol in gap.free_symbols]
        return bool(_compiled(gap)) and any(_exact_zeros(gap, values, movers))

    def _past(self, gap: sp.Expr, values: Values, symbol: sp.Symbol, distances: Sequence[float]) -> Iterator[Values]:
        """Points on the positive side of the nearest zero along a symbol."""
        gauge, start = self._gauge(gap, values, symbol), float(values[symbol]) or 1.0
        if _compiled(gap):
            crossing = _quick_crossing(gap, frozenset((own, values[own]) for own in gap.free_symbols), symbol)
        else:
            crossing = _crossing(gauge, start, symbol, is_quick=False)
        if crossing is None:
            return
        outer, zero = crossing
        for distance in distances:
            if abs(zero) < 1e-9 * abs(outer):
                value = math.copysign(distance * abs(start), outer)
            else:
                value = zero * (1 + distance) ** (1 if (outer - zero) * zero > 0 else -1)
            if symbol in self._domain.whole:
                exact = sp.Integer(min(max(1, math.ceil(value) if value > zero else math.floor(value)), 200))
            else:
                exact = rounded(value, 3 + max(1, math.ceil(-math.log10(distance))))
            if gauge(float(exact)) > 0:
                yield {**values, symbol: exact}


def _exact_zeros(gap: sp.Expr, values: Values, symbols: Sequence[sp.Symbol]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """Along each symbol in turn, and first the rational ones, at which the solver is quickest."""
    later: list[tuple[int, sp.Symbol, sp.Expr]] = []
    for symbol in symbols:
        others = frozenset((own, values[own]) for own in gap.free_symbols - {symbol} if own in values)
        degree, roots = _zeros_along(gap, others, symbol)
        for root in roots:
            if degree == 1 and root.is_Rational:
                yield symbol, root
            else:
                later.append((0 if root.is_Rational else 1, symbol, root))
    yield from ((symbol, root) for _, symbol, root in sorted(later, key=lambda found: found[0]))


@lru_cache(maxsize=4096)
def _zeros_along(gap: sp.Expr, others: Parameters, symbol: sp.Symbol) -> tuple[int, list[sp.Expr]]:
    """The degree of the gap's numerator, and those real zeros that take no more than a square root."""
    line = sp.numer(sp.together(gap.xreplace(dict(others))))
    if not (line.has(symbol) and line.is_polynomial(symbol)):
        return 0, []
    curve = sp.Poly(line, symbol)
    degree, roots = curve.degree(), []
    if degree == 1:
        roots = [-curve.TC() / curve.LC()]
    elif 1 < degree <= _HIGHEST_DEGREE and all(coefficient.is_Rational for coefficient in curve.coeffs()):
        roots = list(curve.ground_roots()) or (sp.roots(curve, multiple=True) if degree == 2 else [])
    return degree, [root for root in roots if root.is_number and root.is_real]


def _quick_gauge(gap: sp.Expr, values: Values, symbol: sp.Symbol | None) -> Callable[[float], float]:
    compiled = _compiled(gap)
    with working_precision(_BITS):
        balls = {own.name: acb(ball(value)) for own, value in values.items()}
    name = "" if symbol is None else symbol.name

    def gauge(value: float) -> float:
        assert compiled is not None
        with working_precision(_BITS):
            return _as_float(compiled({**balls, name: acb(value)}))

    return gauge


@lru_cache(maxsize=16384)
def _quick_crossing(gap: sp.Expr, values: Parameters, symbol: sp.Symbol) -> tuple[float, float] | None:
    return _crossing(_quick_gauge(gap, dict(values), symbol), float(dict(values)[symbol]) or 1.0, symbol, is_quick=True)


def _as_float(value: acb) -> float:
    if not (value.is_finite() and value.imag.contains(0)):
        return math.nan
    if value.real.contains(0):
        return 0
    return float(value.real) or math.copysign(5e-324, int(value.real > 0) - 0.5)


def _crossing(
    gauge: Callable[[float], float], start: float, symbol: sp.Symbol, is_quick: bool
) -> tuple[float, float] | None:
    """A value at which the gauge is positive, and the zero beside it that is nearest to the start."""
    decades = _DECADES if is_quick else _DECADES[2:10:2]
    rays = [[start * 10.0 ** (direction * decade) for decade in decades] for direction in (1, -1)]
    if not (symbol.is_positive or symbol.is_negative):
        rays[1] += [-value for value in (*reversed(rays[1]), start, *rays[0])]
    seen, last = {start: gauge(start)}, [start, start]
    for step in range(len(rays[1])):
        for index, ray in enumerate(rays):
            if step < len(ray):
                seen[ray[step]] = gauge(ray[step])
                if (seen[ray[step]] > 0) != (seen[start] > 0):
                    ends = sorted((last[index], ray[step]), key=lambda value: seen[value] > 0)
                    return ends[1], _bisected(gauge, ends[0], ends[1], 36 if is_quick else 14)
                last[index] = ray[step]
    peak = _peak(gauge, seen) if is_quick and not seen[start] > 0 else None
    return None if peak is None else (peak, _bisected(gauge, start, peak, 60))


def _middle(first: float, second: float) -> float:
    return math.copysign(math.sqrt(first * second), first) if first * second > 0 else (first + second) / 2


def _bisected(gauge: Callable[[float], float], outside: float, within: float, steps: int) -> float:
    for _ in range(steps):
        middle = _middle(outside, within)
        outside, within = (outside, middle) if gauge(middle) > 0 else (middle, within)
    return within


def _peak(gauge: Callable[[float], float], seen: Mapping[float, float]) -> float | None:
    """A positive value between those that were seen, if the gauge has a narrow peak beside the highest."""
    places = sorted(place for place, value in seen.items() if not math.isnan(value))
    best = max(range(len(places)), key=lambda index: seen[places[index]], default=0)
    if not 0 < best < len(places) - 1:
        return None
    lower, upper = places[best - 1], places[best + 1]
    for _ in range(60):
        first, second = lower + 0.4 * (upper - lower), lower + 0.6 * (upper - lower)
        if gauge(first) > 0:
            return first
        lower, upper = (lower, second) if gauge(first) > gauge(second) else (first, upper)
    return None
