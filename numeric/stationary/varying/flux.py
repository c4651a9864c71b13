"""The flux exp(-g) across one segment, up to its ends, which may be singular or infinite.

Such an end is approached through shells, each half as far from it as the last. What lies beyond the last shell is
extrapolated, and that is the one step here that is estimated and not proved.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import sympy as sp
from flint import arb

from derive.errors import UnsupportedError, quoted
from derive.formulas.convergence import converges, logarithmic_derivative
from derive.formulas.effort import CALLS, attempt
from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.ends import value_at
from derive.formulas.names import x
from derive.formulas.profile import inside, limit_at, stretches, zeros
from derive.formulas.ranges import range_towards
from derive.formulas.signs import ball_sign, short
from derive.measures.pieces import DivergesError
from derive.process.layout import End, Segment
from numeric.running.progress import report
from numeric.stationary.varying import gauss
from numeric.stationary.varying.analytic import MOST_PANELS, coefficients, conditioned, is_regular
from numeric.stationary.varying.gauss import Cell, Panel, Rules

_FEW_SHELLS, _MOST_RANGES = 6, 127


class Shells:
    """The approach to one singular or infinite end, from the level `start`."""

    def __init__(self, end: End, start: sp.Expr, slope: sp.Expr, rules: Rules) -> None:
        self.end, self._start, self._slope, self._rules = end, start, slope, rules
        self._shells: list[list[Panel]] = []
        # g at each edge.
        self.exponents = [arb(0)]
        self._edges: dict[int, sp.Expr] = {}
        self._turns: dict[sp.Expr, int] = {}

    def edge(self, index: int) -> sp.Expr:
        if index not in self._edges:
            level, start = self.end.level, self._start
            self._edges[index] = start * 2**index if level == sp.oo else level + (start - level) / 2**index
        return self._edges[index]

    def index_beyond(self, level: sp.Expr) -> int:
        """The first edge that is at least as close to the end as `level`."""
        end = self.end.level
        with working_precision(64):
            ratio = ball(level) / ball(self._start) if end == sp.oo else ball((self._start - end) / (level - end))
            index = max(0, int(float(ratio.max(1).log()) / math.log(2)) - 1)
        while not self._is_beyond(index, level):
            index += 1
        return index

    def _is_beyond(self, index: int, level: sp.Expr) -> bool:
        """Whether an edge is proved to be. SymPy fails to order a root and a rational that is very close to it."""
        with working_precision(128 + 2 * index):
            return bool(ball(level - self.edge(index)) * self.end.inwards >= 0)

    def __getitem__(self, index: int) -> list[Panel]:
        if index > MOST_PANELS:
            raise UnsupportedError(f"the level is too close to x = {short(self.end.level)} to be resolved.")
        while len(self._shells) <= index:
            depth = len(self._shells)
            lower, upper = sorted((self.edge(depth), self.edge(depth + 1)))
            shell = list(gauss.panels(self._slope, lower, upper, self._rules, depth * (self.end.level != sp.oo)))
            self.exponents.append(chain(shell, self.exponents[-1], upwards=self.end.is_upper))
            self._shells.append(shell)
        return self._shells[index]

    def exponent(self, index: int) -> arb:
        if index:
            _ = self[index - 1]
        return self.exponents[index]

    def last_turn(self, factor: sp.Expr) -> int:
        """The shell after which the integrals of factor · exp(-g) over the shells only fall."""
        if factor not in self._turns:
            self._turns[factor] = self._last_turn(factor)
        return self._turns[factor]

    def _last_turn(self, factor: sp.Expr) -> int:
        segment, distance = self.end.segment, x if self.end.level == sp.oo else x - self.end.level
        trend = self._slope - logarithmic_derivative(factor) - 1 / distance
        with working_precision(128):
            if (index := self._last_turn_by_ranges(trend, distance)) is not None:
                return index
        if self.end.level == sp.oo and self._slope.has(sp.sin, sp.cos):
            period = attempt(lambda: sp.periodicity(self._slope, x))
            if period:
                return self.index_beyond(4 * period)
        search, turns = partial(zeros, trend, segment.lower, segment.upper), None
        with suppress(UnsupportedError):
            is_worth_it = self.end.level == sp.oo or trend.is_rational_function(x)
            turns = search() if is_worth_it else attempt(search, CALLS // 8)
        return self._last_scale if turns is None else max(map(self.index_beyond, turns), default=0)

    def _last_turn_by_ranges(self, trend: sp.Expr, distance: sp.Expr) -> int | None:
        """Interval arithmetic is far quicker than a search for all zeros, but may not show where the last one is."""
        forms = trend, sp.Add(*(term * distance for term in sp.Add.make_args(trend)))

        def is_past(index: int) -> bool:
            return any(range_towards(form, self.end.level, self.edge(index)).excludes_zero for form in forms)

        index = bisect_left(range(_MOST_RANGES), True, key=is_past)
        if index == _MOST_RANGES:
            return None
        signs = {ball_sign(evaluator(trend)(ball(self.edge(max(0, index - back))))) for back in (0, 1, 2)}
        return index if index < _FEW_SHELLS or signs >= {1, -1} else None

    @cached_property
    def _last_scale(self) -> int:
        """A power law can give way to another as late as the constants in the rates allow."""
        sizes = (
            abs(int(number.p).bit_length() - int(number.q).bit_length()) for number in self._slope.atoms(sp.Rational)
        )
        return 2 * max(sizes, default=0) + 4

    def total(self, term: Callable[[int, arb], arb], first: int, scale: arb, last_turn: int) -> arb:
        """Σ term(k, the sum so far) from `first` on, to the tolerance relative to itself plus `scale`."""
        partial, before, limits = arb(0), arb("nan"), []
        for index in range(first, first + last_turn + self._last_scale + 4 * self._rules.bits):
            report("quadrature", 0, 0)
            value = term(index, abs(partial.mid()))
            partial += value
            ratio = (value / before).mid()
            # Where the integrand is a power, the terms are geometric.
            limits.append(partial + value * ratio / (1 - ratio) if 0 < ratio < 1 else partial)
            allowed = self._rules.tolerance * (abs(partial.mid()) + scale)
            if index > last_turn and abs(before.mid()) < allowed and (value.contains(0) or abs(ratio) < 0.9):
                return partial + arb(0, 10 * value.abs_upper())
            if index > max(last_turn, self._last_scale) and len(limits) > 4 and 0 < ratio < 1:
                gap = abs(limits[-1].mid() - limits[-5].mid()) / (1 - ratio)
                if gap < allowed:
                    return limits[-1] + arb(0, (16 * gap).upper())
            before = value
        return limits[-1] + arb(0, (16 * abs(limits[-1] - limits[len(limits) // 2])).upper())


def chain(panels: list[Panel], exponent: arb, upwards: bool) -> arb:
    """Make g continuous along `panels` from its value at one end; return its value at the other."""
    for panel in panels if upwards else reversed(panels):
        rise = panel.exponent(arb(1))
        panel.at_lower = exponent if upwards else exponent - rise
        exponent = exponent + rise if upwards else panel.at_lower
    return exponent


class SegmentFlux:
    def __init__(self, segment: Segment, slope: sp.Expr, rules: Rules) -> None:
        self._segment, self._slope, self._rules = segment, conditioned(slope), rules
        ends, formulas = (End(segment, False), End(segment, True)), coefficients(segment)
        middle = inside(segment.lower, segment.upper)
        inner = (inside(segment.lower, middle), inside(middle, segment.upper))
        self._shells = {
            end: Shells(end, start, self._slope, rules)
            for end, start in zip(ends, inner, strict=True)
            if not is_regular(end, formulas)
        }
        self._span = [start if end in self._shells else end.level for end, start in zip(ends, inner, strict=True)]
        self._core = list(gauss.panels(self._slope, self._span[0], self._span[1], rules))
        at_top = chain(self._core, arb(0), upwards=True)
        if ends[1] in self._shells:
            self._shells[ends[1]].exponents[0] = at_top
        self._beyond: dict[tuple[End, sp.Expr, int], tuple[arb, arb]] = {}

    @property
    def is_proved(self) -> bool:
        return not self._shells

    def _panels(self, lower: sp.Expr, upper: sp.Expr) -> list[Panel]:
        """The panels that meet an interval which stays away from singular ends."""
        panels = self._core
        for end, shells in self._shells.items():
            reach = range(shells.index_beyond(upper if end.is_upper else lower))
            outer = [panel for index in (reach if end.is_upper else reversed(reach)) for panel in shells[index]]
            panels = panels + outer if end.is_upper else outer + panels
        first = min(bisect_right(panels, lower, key=lambda panel: panel.upper), len(panels) - 1)
        return panels[first : max(first + 1, bisect_left(panels, upper, key=lambda panel: panel.lower))]

    def _cells(self, lower: sp.Expr, upper: sp.Expr) -> Iterator[Cell]:
        for panel in self._panels(lower, upper) if lower != upper else ():
            start, end = max(lower, panel.lower), min(upper, panel.upper)
            is_whole = (start, end) == (panel.lower, panel.upper)
            yield panel.whole if is_whole else Cell(panel, panel.coordinate(start), panel.coordinate(end))

    def integral(self, factor: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> arb:
        """∫ factor · exp(-g); raises DivergesError if it is infinite."""
        factor, limits, remainders = conditioned(factor), [lower, upper], []
        for end, shells in self._shells.items():
            if limits[end.is_upper] == end.level:
                if not converges(factor, end.level, end.inwards, self._slope):
                    raise DivergesError
                other = limits[not end.is_upper]
                first = 0 if other in (self._segment.lower, self._segment.upper) else shells.index_beyond(other)
                # The shells up to the last turn go in with the rest, so those that cannot matter are only bounded.
                remainders.append((shells, max(first, shells.last_turn(factor))))
                limits[end.is_upper] = shells.edge(remainders[-1][1])
        total = gauss.integrate(factor, self._cells(*limits), self._rules.tolerance)
        return sum((self._to_the_end(shells, factor, first, abs(total.mid())) for shells, first in remainders), total)

    def _to_the_end(self, shells: Shells, factor: sp.Expr, first: int, beside: arb) -> arb:
        """To the tolerance relative to itself plus the integral `beside` it."""
        key, tolerance = (shells.end, factor, first), self._rules.tolerance

        def shell(index: int, so_far: arb) -> arb:
            return gauss.integrate(factor, [panel.whole for panel in shells[index]], tolerance, (so_far + beside) / 64)

        if key not in self._beyond or self._beyond[key][0] > 16 * beside:
            self._beyond[key] = beside, shells.total(shell, first, beside, first)
        return self._beyond[key][1]

    def value(self, factor: sp.Expr, level: sp.Expr) -> arb:
        """factor · exp(-g) at a level, or its limit at a singular end."""
        for end, shells in self._shells.items():
            if level == end.level:
                return self._limit(shells, factor)
        (panel,) = self._panels(level, level)
        with working_precision(panel.bits):
            scale = evaluator(factor)(ball(level))
            # Exact arithmetic is slow, and is needed only where the factor nearly vanishes.
            if not scale.rel_accuracy_bits() > panel.bits - 12:
                scale = ball(value_at(factor, level))
            return scale * (-panel.exponent(panel.coordinate(level))).exp()

    def _limit(self, shells: Shells, factor: sp.Expr) -> arb:
        end, inwards = shells.end, -1 if shells.end.is_upper else 1
        if converges(self._slope, end.level, inwards):
            scale = limit_at(factor, end.level, "-" if end.is_upper else "+")
            if scale is None:
                raise UnsupportedError(f"cannot find the limit of {quoted(factor)} at x = {short(end.level)}.")
            if scale.is_infinite:
                raise DivergesError
            return ball(scale) * self._settled(shells, sp.S.One)
        steepness = sp.simplify(self._slope - factor.diff(x) / factor)
        if converges(steepness, end.level, inwards):
            return self._settled(shells, factor)
        # The logarithm of the value runs off to infinity, the way that its slope points next to the end.
        last = stretches(steepness, self._segment.lower, self._segment.upper)[-1 if end.is_upper else 0]
        if last.sign * inwards > 0:
            raise DivergesError
        return arb(0)

    def _settled(self, shells: Shells, factor: sp.Expr) -> arb:
        """The limit of factor · exp(-g) where it is finite and not zero, through that of its logarithm."""

        def logarithm(index: int) -> arb:
            with working_precision(self._rules.bits + 2 * index):
                return evaluator(factor)(ball(shells.edge(index))).log() - shells.exponent(index)

        return (
            logarithm(0) + shells.total(lambda index, _: logarithm(index + 1) - logarithm(index), 0, arb(1), 0)
        ).exp()
