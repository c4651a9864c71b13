"""The approach to a singular or infinite end through shells, each half as far from it as the last.

What lies beyond the last shell is extrapolated, and that is the one step of the quadrature that is not proved.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import sympy as sp
from flint import arb

from derive.errors import UnsupportedError
from derive.formulas.convergence import logarithmic_derivative
from derive.formulas.effort import CALLS, attempt
from derive.formulas.enclose import ball, evaluator, working_precision
from derive.formulas.names import x
from derive.formulas.profile import zeros
from derive.formulas.ranges import range_towards
from derive.formulas.signs import ball_sign, short
from derive.process.layout import End
from numeric.running.progress import report
from numeric.stationary.varying import gauss
from numeric.stationary.varying.analytic import MOST_PANELS
from numeric.stationary.varying.gauss import Panel, Rules
from numeric.stationary.varying.tails import Tail

_FEW_SHELLS, _MOST_RANGES = 6, 127
# The extrapolation then starts afresh, as its work grows with its order.
_MOST_ORDERS = 100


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
        # The formula for a root may cancel.
        for bits in (64, 512, 4096):
            with working_precision(bits):
                ratio = ball(level) / ball(self._start) if end == sp.oo else ball((self._start - end) / (level - end))
            if ratio.rel_accuracy_bits() > 8:
                break
        index = max(0, int(float(ratio.log()) / math.log(2)) - 1) if ratio > 1 else 0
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
            self.exponents.append(gauss.chain(shell, self.exponents[-1], upwards=self.end.is_upper))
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
        return self._last_scale(factor) if turns is None else max(map(self.index_beyond, turns), default=0)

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

    def _last_scale(self, factor: sp.Expr) -> int:
        """A power law can give way to another as late as the constants in the formulas allow, from a distance of 1."""
        unit = sp.S.One if self.end.level == sp.oo else self.end.level + self.end.inwards
        return self.index_beyond(unit) + 2 * max(map(_binary_orders, (self._slope, factor))) + 4

    def _tail(self, factor: sp.Expr) -> Tail:
        """Roots in the formulas make their series go in roots of the distance."""
        exponents = (power.exp for power in sp.Tuple(self._slope, factor).atoms(sp.Pow) if power.base.has(x))
        root = math.lcm(*(int(exponent.q) for exponent in exponents if exponent.is_Rational))
        return Tail(1 / arb(root), self._rules.bits)

    def total(self, term: Callable[[int, arb], arb], factor: sp.Expr, first: int, scale: arb, last_turn: int) -> arb:
        """Σ term(k, the sum so far) from `first` on, to the tolerance relative to itself plus `scale`."""
        partial, before, tail, last_scale = arb(0), arb("nan"), self._tail(factor), self._last_scale(factor)
        geometric: list[arb] = []
        accelerated: list[arb] = []
        for index in range(first, first + last_turn + last_scale + 4 * self._rules.bits):
            report("quadrature", 0, 0)
            value = term(index, abs(partial.mid()))
            partial += value
            ratio = (value / before).mid()
            allowed = self._rules.tolerance * (abs(partial.mid()) + scale)
            if index > last_turn and abs(before.mid()) < allowed and (value.contains(0) or abs(ratio) < 0.9):
                return partial + arb(0, 10 * value.abs_upper())
            before, is_falling = value, 0 < ratio < 1
            # Where the integrand is a power, the terms are geometric.
            geometric.append(partial + value * ratio / (1 - ratio) if is_falling else partial)
            if is_falling and len(accelerated) < _MOST_ORDERS:
                accelerated.append(partial + tail.after(value))
            elif accelerated:
                accelerated, tail = [], self._tail(factor)
            for limits in (geometric, accelerated) if is_falling and index > max(last_turn, last_scale) else ():
                if len(limits) > 4 and (gap := abs(limits[-1].mid() - limits[-5].mid()) / (1 - ratio)) < allowed:
                    return limits[-1] + arb(0, (16 * gap).upper())
        return geometric[-1] + arb(0, (16 * abs(geometric[-1] - geometric[len(geometric) // 2])).upper())


@lru_cache(maxsize=4096)
def _binary_orders(formula: sp.Expr) -> int:
    """About how many powers of two lie between 1 and the constant in it that is furthest from 1."""
    if formula.is_Rational:
        return abs(int(formula.p).bit_length() - int(formula.q).bit_length())
    own = arb(0)
    if formula.is_number and formula.is_real:
        with working_precision(256):
            own = abs(abs(ball(formula)).log_base(2))
    return max([int(float(own)) if own.is_finite() else 0, *map(_binary_orders, formula.args)])
