"""The measures that one boundary alone decides, each as an `Expansion` about that boundary."""

import math
from contextlib import suppress
from functools import cached_property, cmp_to_key, lru_cache

import numpy as np
import sympy as sp
from flint import arb

from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.enclose import working_precision
from derive.formulas.signs import compare, sign, spelt_like
from derive.process.generator import Array
from derive.process.layout import Layout, Motion
from derive.process.started import AnyStart, cut_at
from derive.process.support import Support
from numeric.in_time.law import is_constant, reached
from numeric.in_time.question import MOMENTS, Question
from numeric.in_time.uniformisation.expansion import BITS, Expansion, Side, jump_matrix, rings_for
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import to_float
from numeric.precision.refinement import FLOAT_TOLERANCE, Result, digits_in, shortfall
from numeric.value import bits_for

METHOD = "uniformisation"
_MOST_DIGITS = 14
# In coefficients, of which a second gives about 2.5e7. Other methods are quick for few states, so those get less.
_WORK_FOR_A_STATE, _MOST_WORK, _MOST_WORK_BY_NAME, _MOST_KEPT = 4e6, 2e8, 1e10, 2e7
# SymPy's own `<` is not proved, and fails on numbers that are equal or very close.
_BY_SIZE = cmp_to_key(compare)


class _OutOfScopeError(Exception):
    """Its message says why."""


class UniformisedLaw:
    def __init__(self, layout: Layout, start: AnyStart) -> None:
        self._layout, self._start, self._dynamics = layout, start, layout.segments[0].dynamics
        self._expansion = lru_cache(maxsize=4)(self._new_expansion)
        self._jumps = lru_cache(maxsize=4)(self._new_jumps)

    @cached_property
    def _states(self) -> Array:
        return reached(Support(cut_at(self._layout, self._start.level), self._start, recurrent=False))

    @cached_property
    def _drift(self) -> list[sp.Expr]:
        return [self._dynamics.drift[state] for state in self._states]

    @cached_property
    def _has_plain_floor(self) -> bool:
        own = self._layout.junctions[0].generator
        return own is self._dynamics.generator or own.rates == self._dynamics.generator.rates

    def _rate(self, discount: sp.Expr) -> float:
        generators = self._dynamics.generator, self._layout.junctions[0].generator
        leaving = max(-one.filled(float, float).diagonal()[self._states].min() for one in generators)
        return float(leaving + float(discount)) * (1 + 2**-20) or 1e-30

    def _new_jumps(self, discount: sp.Expr) -> tuple[float, Array, Array]:
        rate, floor = self._rate(discount), self._layout.junctions[0].generator
        inside = jump_matrix(self._dynamics.generator, self._states, rate, discount)
        return rate, inside, inside if self._has_plain_floor else jump_matrix(floor, self._states, rate, discount)

    def _new_expansion(
        self,
        side: Side,
        speeds: tuple[sp.Expr, ...],
        edges: tuple[sp.Expr, ...],
        states: frozenset[int] | None,
        power: int,
        discount: sp.Expr,
    ) -> Expansion:
        chances = dict(self._start.chances)
        if min(chances.values()) < 1e-100:
            raise ImpreciseError
        start = np.array([to_float(chances.get(state, sp.S.Zero)) for state in self._states])
        asked = np.array([float(states is None or state in states) for state in self._states])
        given, read = (start, asked) if side in (Side.TAIL, Side.CDF) else (asked * (not power), start)
        return Expansion(side, *self._jumps(discount), speeds, list(edges), given, read, power)

    def _least_time(self, *levels: sp.Expr) -> sp.Expr:
        """To go from the start to each of the levels in turn."""
        total, here = sp.S.Zero, self._start.level
        for level in levels:
            if direction := compare(level, here):
                speed = max((direction * drift for drift in self._drift), key=_BY_SIZE)
                if level == sp.oo or sign(speed) <= 0:
                    return sp.oo
                total, here = total + direction * (level - here) / speed, level
        return total

    def _posed(self, question: Question) -> tuple[Side, list[sp.Expr], sp.Expr]:
        """The side, the speeds and the distance y that answer a question."""
        name, level, time, passage = question.name, question.argument, question.time, question.passage
        start, buffer, falling = self._start.level, self._layout.buffer, [-drift for drift in self._drift]
        if passage is not None:
            far = passage.barrier if passage.barrier is not None else buffer if passage.direction < 0 else sp.S.Zero
            if compare(self._least_time(far, passage.target), time) <= 0:
                raise _OutOfScopeError("a boundary or `before` can be met on the way, as well as the target")
            speeds = falling if passage.direction < 0 else self._drift
            return Side.EXIT, speeds, (passage.target - start) * passage.direction
        if compare(self._least_time(buffer), time) <= 0:
            raise _OutOfScopeError("the buffer can be full by this time")
        if name in MOMENTS and question.states is not None:
            raise _OutOfScopeError("it takes no `state=` in a moment")
        if name in MOMENTS or (name in ("atom", "cdf") and level == 0):
            return Side.FLOOR, falling, start
        side, slowest = Side.TAIL if name == "tail" else Side.CDF, min(self._drift, key=_BY_SIZE)
        if name != "atom" and level != sp.oo:
            if start == 0 and self._has_plain_floor and sign(level) >= 0:
                return side, self._drift, level
            lowest = start + slowest * time
            if start != 0 and sign(lowest) > 0 and compare(level, lowest) >= 0:
                return side, [drift - slowest for drift in self._drift], level - lowest
        raise _OutOfScopeError("once the buffer can be empty, the law above 0 needs a start there, and no other rates")

    def _enclosure(self, question: Question, most_work: float) -> arb:
        if question.name == "variance":
            first, second = (self._enclosure(question._replace(name="moment", argument=k), most_work) for k in (1, 2))
            return second - first * first
        side, speeds, distance = self._posed(question)
        edges = sorted({sp.S.Zero, *(speed for speed in speeds if sign(speed) > 0)}, key=_BY_SIZE)
        ratio = spelt_like(distance / question.time, edges)
        if compare(ratio, edges[-1]) >= 0:
            # One more cone, which many ratios can share.
            edges.append(sp.Integer(16) ** (math.floor(math.log(float(ratio) or 1, 16) + 1e-9) + 1))
        cones, power = len(edges) - 1, question.power if question.name in MOMENTS else 0
        most_rings = int(math.sqrt(2 * min(most_work / len(speeds), _MOST_KEPT) / cones)) - power
        if rings_for(self._rate(question.discount) * float(question.time)) > most_rings:
            raise _OutOfScopeError("the environment jumps too often by this time, for so many different drifts")
        expansion = self._expansion(side, tuple(speeds), tuple(edges), question.states, power, question.discount)
        found = expansion.at(ratio, question.time, most_rings, question.name == "pdf")
        # The chances of a law were rounded, and so were the products with them. No term is negative.
        return found if len(self._start.chances) == 1 else found * arb(1, 2.0**-50)

    def _proved(self, question: Question, digits: int | None, most_work: float) -> Result:
        segment = self._layout.segments[0]
        if not is_constant(self._layout) or any(segment.motions[i] is Motion.BROWNIAN for i in self._states):
            raise _OutOfScopeError("it needs one set of constant rates, and no variance, jumps or switch")
        if digits is not None and digits > _MOST_DIGITS:
            raise _OutOfScopeError(f"it works in float64, and gives {_MOST_DIGITS} digits at most")
        try:
            with working_precision(BITS), np.errstate(all="ignore"):
                found = self._enclosure(question, most_work)
        except (ImpreciseError, OverflowError):
            raise _OutOfScopeError("the value is too small for it, or the numbers are beyond float64") from None
        if not found.rad() < abs(found.mid()) * (FLOAT_TOLERANCE if digits is None else 2.0 ** -bits_for(digits)):
            raise PrecisionError(shortfall(found, digits or 10, digits_in(found)))
        return Result(found, "certified", METHOD)

    def result(self, question: Question, digits: int | None) -> Result | None:
        """None unless it applies, takes seconds at most, and has the digits."""
        with suppress(_OutOfScopeError, PrecisionError):
            return self._proved(question, digits, min(_MOST_WORK, _WORK_FOR_A_STATE * self._layout.size))
        return None

    def demanded(self, question: Question, digits: int | None) -> Result:
        try:
            return self._proved(question, digits, _MOST_WORK_BY_NAME)
        except _OutOfScopeError as reason:
            raise UnsupportedError(f"the method `{METHOD}` does not apply: {reason}. Leave the method out.") from None
