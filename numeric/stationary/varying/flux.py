"""The flux exp(-g) across one segment, up to its ends, which may be singular or infinite."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import sympy as sp
from flint import arb

from derive.errors import UnsupportedError, quoted
from derive.formulas.convergence import converges
from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.ends import value_at
from derive.formulas.names import x
from derive.formulas.profile import inside, limit_at, stretches
from derive.formulas.signs import short
from derive.measures.pieces import DivergesError
from derive.process.layout import End, Segment
from numeric.stationary.varying import gauss
from numeric.stationary.varying.analytic import coefficients, conditioned, is_regular
from numeric.stationary.varying.gauss import Cell, Panel, Rules
from numeric.stationary.varying.shells import Shells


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
        at_top = gauss.chain(self._core, arb(0), upwards=True)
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
            self._beyond[key] = beside, shells.total(shell, factor, first, beside, first)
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

        rise = shells.total(lambda index, _: logarithm(index + 1) - logarithm(index), factor, 0, arb(1), 0)
        return (logarithm(0) + rise).exp()
