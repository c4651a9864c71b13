"""Sorting states into their four classes, and checking the signs that rates must have."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cmp_to_key
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import InputError, UnsupportedError, located, quoted
from derive.formulas import building, profile
from derive.formulas.convergence import converges
from derive.formulas.effort import attempt
from derive.formulas.enclose import rational
from derive.formulas.ends import is_finite_at, limit_at, vanishes_at
from derive.formulas.lines import is_line, line
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, compare, is_zero, plainest, short, sign
from derive.process.generator import Generator
from derive.process.layout import Dynamics, End, Motion, Segment, Singularity
from derive.process.plain import plain_dynamics
from derive.process.singular import feller_test, takes_finite_time

_NUMERATOR = attrgetter("p")
_BY_SIGN = {1: Motion.FILLING, -1: Motion.DRAINING, 0: Motion.MOTIONLESS}


def is_concrete(formula: sp.Expr) -> bool:
    return is_line(formula) or (formula.free_symbols <= {x} and not formula.has(AppliedUndef))


class _Course(NamedTuple):
    """The levels at which one state's drift vanishes, and how it moves before, between and after them."""

    rests: list[sp.Expr]
    motions: list[Motion | None]


class Classifier:
    """Cuts regimes into segments. Where declared signs do not settle a sign, the parameters' `values` do, and the
    sign is recorded in `assumptions`."""

    def __init__(self, labels: tuple[str, ...], values: dict[sp.Symbol, sp.Expr]) -> None:
        self.labels = labels
        self.values = values
        self.assumptions: dict[sp.Basic, None] = {}

    def _assume(self, formula: sp.Expr, of_sign: int) -> None:
        relation = {1: sp.StrictGreaterThan, -1: sp.StrictLessThan, 0: sp.Eq}[of_sign]
        self.assumptions[relation(formula, 0, evaluate=False)] = None

    def require_above(self, higher: sp.Expr, lower: sp.Expr, complaint: str, or_equal: bool = False) -> bool:
        """Refuse unless `higher` exceeds `lower`; return whether the two are equal."""
        if higher == sp.oo and lower != sp.oo:
            return False
        gap = higher - lower if lower != sp.oo else sp.S.NegativeOne
        found = assumed_sign(gap)
        if found is None:
            found = assumed_sign(building.substitute(gap, self.values))
            self._assume(gap, 1 if found is None else found)
        if found == -1 or (found == 0 and not or_equal):
            raise InputError(complaint)
        return found == 0

    def decide(self, constant: sp.Expr) -> int | None:
        """The sign that declarations or values give a constant, if they do."""
        found = assumed_sign(constant)
        if found is None and (found := assumed_sign(building.substitute(constant, self.values))):
            self._assume(constant * found, 1)
        return found

    def sign_throughout(self, formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> int | None:
        """The one sign that a formula has between two levels, if it has one."""
        signs = {stretch.sign for stretch in self._signs(formula, lower, upper) or ()}
        return signs.pop() if len(signs) == 1 else None

    def segments(self, dynamics: Dynamics, lower: sp.Expr, upper: sp.Expr, mode: str | None = None) -> list[Segment]:
        """One segment for each stretch between the kinks of the rates and the zeros of the drifts."""
        lower, upper = plainest(lower), plainest(upper)
        if (motions := rational_motions(dynamics)) is not None:
            return [Segment(lower, upper, dynamics, motions, mode)]
        dynamics, cuts = plain_dynamics(dynamics), []
        if dynamics.varies and all(map(is_concrete, [lower, upper, *dynamics.formulas])):
            curves = [formula for formula in dynamics.formulas if not is_line(formula)]
            cuts = profile.kinks(curves, lower, upper)
            if curves and not cuts:
                dynamics = _smooth(dynamics, lower, upper)
        pieces = [
            self._cut_at_rests(_smooth(dynamics, start, end) if cuts else dynamics, start, end, mode)
            for start, end in pairwise([lower, *cuts, upper])
        ]
        for below, above in pairwise(pieces):
            self._refuse_change_at_kink(below[-1], above[0])
        return [segment for piece in pieces for segment in piece]

    def _refuse_change_at_kink(self, below: Segment, above: Segment) -> None:
        for state, motions in enumerate(zip(below.motions, above.motions, strict=True)):
            if Motion.BROWNIAN in motions and (motions[0] is not motions[1] or state in End(below, True).singular):
                with located(self._place(below.dynamics, "variance", state)):
                    raise _variance_vanishes(below.upper)

    def _place(self, dynamics: Dynamics, key: str, state: int) -> str:
        name = "input" if key == "drift" and dynamics.input else key
        return f"{dynamics.key(name)}: state {self.labels[state]}"

    def _cut_at_rests(self, dynamics: Dynamics, lower: sp.Expr, upper: sp.Expr, mode: str | None) -> list[Segment]:
        """One segment for each stretch between the levels at which a drift vanishes."""
        with located(dynamics.key("generator")):
            self.check_rates(dynamics.generator, lower, upper)
        courses = [self._course(dynamics, state, lower, upper) for state in range(len(self.labels))]
        levels = [lower, *self._in_order([rest for course in courses for rest in course.rests], lower, upper), upper]
        # By state, the positions in `levels` of its own zeros.
        zeros = [[self._position(rest, levels) for rest in course.rests] for course in courses]
        segments = []
        for index, (start, end) in enumerate(pairwise(levels)):
            found = [course.motions[bisect_right(own, index)] for course, own in zip(courses, zeros, strict=True)]
            motions = tuple(self._settle(dynamics, found))
            singularities = (
                self._singularity(dynamics, state, motion, levels[at], at > index)
                for at in ((index, index + 1) if dynamics.varies else ())
                for state, motion in enumerate(motions)
                if at in (0, len(levels) - 1) or at in zeros[state]
            )
            segments.append(Segment(start, end, dynamics, motions, mode, frozenset(filter(None, singularities))))
        return segments

    def _at_values(self, level: sp.Expr) -> sp.Expr:
        return level if level.is_number else building.substitute(level, self.values)

    def _in_order(self, rests: list[sp.Expr], lower: sp.Expr, upper: sp.Expr) -> list[sp.Expr]:
        """Rising, and each level once. Between levels that hold parameters, the order is an assumption."""
        ordered: list[sp.Expr] = []
        for rest in sorted(dict.fromkeys(rests), key=cmp_to_key(lambda *pair: compare(*map(self._at_values, pair)))):
            if not self.require_above(rest, ordered[-1] if ordered else lower, "", or_equal=True):
                ordered.append(rest)
        if ordered:
            self.require_above(upper, ordered[-1], "")
        return ordered

    def _position(self, rest: sp.Expr, levels: list[sp.Expr]) -> int:
        if rest in levels:
            return levels.index(rest)
        return [compare(self._at_values(rest), self._at_values(level)) for level in levels].index(0)

    def _singularity(
        self, dynamics: Dynamics, state: int, motion: Motion, level: sp.Expr, is_upper: bool
    ) -> Singularity | None:
        drift, variance = dynamics.drift[state], dynamics.variance[state]
        side, inwards = ("-", -1) if is_upper else ("+", 1)
        if level == sp.oo or motion is Motion.MOTIONLESS or not (drift.has(x) or variance.has(x)):
            return None
        leading = variance if motion is Motion.BROWNIAN else drift
        if not vanishes_at(leading, level, side):
            self._note_a_tie(limit_at(leading, level, side))
            if motion is not Motion.BROWNIAN or not _is_unbounded_at(drift, level, side):
                return None
        if motion is Motion.BROWNIAN:
            with located(self._place(dynamics, "variance", state)):
                return Singularity(
                    state, is_upper, *feller_test(drift, variance, level, inwards, self._lean, self._guess)
                )
        is_quick, approaches = self._is_quick(drift, level, inwards), is_upper == (motion is Motion.FILLING)
        return Singularity(state, is_upper, is_quick and approaches, is_quick and not approaches)

    def _guess(self, constant: sp.Expr) -> int | None:
        return assumed_sign(self._at_values(constant))

    def _lean(self, constant: sp.Expr) -> int | None:
        """As `decide`, but a tie among the values is recorded too."""
        if (found := self.decide(constant)) == 0:
            self._note_a_tie(constant)
        return found

    def _is_quick(self, drift: sp.Expr, end: sp.Expr, inwards: int) -> bool:
        """Whether ∫ dx/|drift| converges at a zero of the drift."""
        is_quick = takes_finite_time(drift, end, inwards)
        if is_quick is None:
            time = sp.Integral(1 / abs(drift), (x, *[end, end + inwards * sp.Symbol("epsilon")][::inwards]))
            drift, end = (building.substitute(part, self.values) for part in (drift, end))
            if not is_concrete(drift):
                raise UndecidedSignError(
                    f"drift: whether {quoted(drift)} ever brings the level to {end} depends on values."
                )
            is_quick = converges(1 / drift, end, inwards)
            self.assumptions[(sp.StrictLessThan if is_quick else sp.GreaterThan)(time, sp.oo, evaluate=False)] = None
        return is_quick

    def _note_a_tie(self, formula: sp.Expr | None) -> None:
        """Record it if the parameters' values make a formula zero: the model is then laid out again at those values."""
        if formula is not None and formula.free_symbols:
            value = formula.xreplace(self.values)
            if is_concrete(value) and is_zero(value):
                self._assume(formula, 0)

    def check_rates(self, generator: Generator, lower: sp.Expr, upper: sp.Expr) -> None:
        for (i, j), rate in generator.rates.items() if generator.formulas else ():
            with located(f"row {i + 1}, column {j + 1}"):
                self.require_nonnegative(rate, lower, upper, "rate")

    def require_nonnegative(self, formula: sp.Expr, lower: sp.Expr, upper: sp.Expr, what: str) -> None:
        for start, _, found in self._signs(formula, lower, upper) or ():
            if found < 0:
                where = f" just above x = {short(start)}" if formula.has(x) else ""
                raise InputError(f"the {what} {quoted(formula)} is negative{where}.")
            if start != lower and not is_finite_at(formula.xreplace(self.values), start):
                raise InputError(f"the {what} {quoted(formula)} is not finite at x = {short(start)}.")

    def _signs(self, formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> list[profile.Stretch] | None:
        """The stretches of one sign, or None if neither declarations nor values settle them."""
        if formula.is_Rational:
            return [profile.Stretch(lower, upper, sign(formula))]
        if (stretches := _along_a_line(formula, lower, upper)) is not None:
            return stretches
        if is_concrete(formula) and (not formula.has(x) or (lower.is_number and upper.is_number)):
            cuts = [lower, *profile.kinks([formula], lower, upper), upper] if formula.has(x) else [lower, upper]
            return [
                stretch
                for start, end in pairwise(cuts)
                for stretch in profile.stretches(_branch(formula, start, end), start, end)
            ]
        if (found := profile.sign_throughout(formula, lower, upper)) is not None:
            return [profile.Stretch(lower, upper, found)]
        at_values = [building.substitute(part, self.values) for part in (formula, lower, upper)]
        if not is_concrete(at_values[0]) or (formula.has(x) and not all(map(is_concrete, at_values))):
            return None
        stretches = self._signs(*at_values) or []
        if len({stretch.sign for stretch in stretches}) == 1:
            self._assume(formula, stretches[0].sign)
        return [stretch._replace(lower=lower) if index == 0 else stretch for index, stretch in enumerate(stretches)]

    def _between_zeros(self, formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> list[profile.Stretch] | None:
        """The stretches between the zeros of a formula, at the parameters' values. A pole is refused."""
        stretches = self._signs(formula, lower, upper)
        if stretches is None:
            return None
        merged = stretches[:1]
        for after in stretches[1:]:
            limit = limit_at(formula.xreplace(self.values), after.lower, "+")
            if limit is None or limit.is_infinite:
                raise UnsupportedError(
                    f"{quoted(formula)} has no finite value at x = {short(after.lower)}, inside a regime. "
                    "Keep it finite, or end the buffer there."
                )
            merged += [after] if sign(limit) == 0 else []
        return merged

    def _rest_level(self, drift: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The zero of a drift that lies at `level` at the parameters' values, as a formula in them."""
        if is_concrete(drift):
            return level
        line = drift.is_polynomial(x) and sp.degree(drift, x) == 1
        for zero in [sp.cancel(x - drift / drift.diff(x))] if line else attempt(lambda: sp.solve(drift, x)) or ():
            if not zero.has(sp.LambertW, sp.I) and abs(sp.N(self._at_values(zero) - level, 30)) < sp.N(level) * 1e-20:
                return zero
        raise UndecidedSignError(
            f"the level at which {quoted(drift)} vanishes is no formula in its parameters. Fix them with --set."
        )

    def _course(self, dynamics: Dynamics, state: int, lower: sp.Expr, upper: sp.Expr) -> "_Course":
        variance = dynamics.variance[state]
        if dynamics.input and dynamics.capacity:
            with located(self._place(dynamics, "input", state)):
                self.require_nonnegative(dynamics.input[state], lower, upper, "input rate")
            with located("capacity"):
                self.require_nonnegative(dynamics.capacity[state], lower, upper, "capacity")
        if variance != 0:
            with located(self._place(dynamics, "variance", state)):
                self.require_nonnegative(variance, lower, upper, "variance")
                stretches = self._between_zeros(variance, lower, upper)
                if stretches and len(stretches) > 1:
                    raise _variance_vanishes(stretches[1].lower)
            if stretches is None:
                self._assume(variance, 1)
            if stretches is None or stretches[0].sign != 0:
                return _Course([], [Motion.BROWNIAN])
        with located(self._place(dynamics, "drift", state)):
            stretches = self._between_zeros(dynamics.drift[state], lower, upper)
            if stretches is None:
                return _Course([], [None])
            rests = [self._rest_level(dynamics.drift[state], stretch.lower) for stretch in stretches[1:]]
        return _Course(rests, [_BY_SIGN[stretch.sign] for stretch in stretches])

    def _settle(self, dynamics: Dynamics, motions: list[Motion | None]) -> Iterator[Motion]:
        """One drift of unknown sign gets the sign without which the level could only move one way."""
        lacking = {Motion.FILLING, Motion.DRAINING} - set(motions)
        for state, motion in enumerate(motions):
            if motion is None:
                if motions.count(None) > 1 or len(lacking) != 1 or Motion.BROWNIAN in motions:
                    raise UndecidedSignError(
                        f"{self._place(dynamics, 'drift', state)}: the sign of the drift "
                        f"{quoted(dynamics.drift[state])} decides the equations, and is not known. "
                        "Give its parameters values or signs."
                    )
                (motion,) = lacking
                self._assume(dynamics.drift[state], 1 if motion is Motion.FILLING else -1)
            yield motion


def rational_motions(dynamics: Dynamics) -> tuple[Motion, ...] | None:
    """The quick way, for rates that are all fractions with the signs that they must have."""
    unsigned = (*dynamics.variance, *(dynamics.input or ()), *(dynamics.capacity or ()))
    if dynamics.formulas or min(map(_NUMERATOR, unsigned)) < 0:
        return None
    numerators = zip(map(_NUMERATOR, dynamics.drift), map(_NUMERATOR, dynamics.variance), strict=True)
    return tuple(
        [Motion.BROWNIAN if variance else _BY_SIGN[(drift > 0) - (drift < 0)] for drift, variance in numerators]
    )


class UndecidedSignError(InputError):
    """The model is sound, but says too little to be derived until more of its parameters are set."""


def _variance_vanishes(level: sp.Expr) -> UnsupportedError:
    return UnsupportedError(
        f"the variance vanishes at x = {short(level)}, inside a regime. It may do so at an empty or a full buffer, "
        "or drop to 0 by a jump, at a [[regime]] threshold."
    )


def _is_unbounded_at(formula: sp.Expr, level: sp.Expr, side: str) -> bool:
    limit = limit_at(formula, level, side)
    return limit is not None and bool(limit.has(sp.oo, -sp.oo))


def _along_a_line(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> list[profile.Stretch] | None:
    if (found := line(formula)) is None or not lower.is_Rational or not (upper.is_Rational or upper == sp.oo):
        return None
    zero, rise = -rational(found[0]) / rational(found[1]), sign(found[1])
    if zero <= rational(lower):
        return [profile.Stretch(lower, upper, rise)]
    if upper.is_Rational and zero >= rational(upper):
        return [profile.Stretch(lower, upper, -rise)]
    level = -found[0] / found[1]
    return [profile.Stretch(lower, level, -rise), profile.Stretch(level, upper, rise)]


def _branch(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    is_smooth = is_line(formula) or not formula.has(x)
    return formula if is_smooth else profile.without_kinks(formula, profile.inside(lower, upper))


def _smooth(dynamics: Dynamics, lower: sp.Expr, upper: sp.Expr) -> Dynamics:
    return plain_dynamics(dynamics.mapped(lambda formula: _branch(formula, lower, upper)))
