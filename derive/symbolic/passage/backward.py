"""The backward equations of a passage, solved and substituted back.

With L the generator and τ the time of exit,  u(x, i) = E[exp(-s τ) payoff + g τ]  solves  L u - s u = -g  and equals
the payoff at the exits. At any other junction u lies in the domain of L: it is continuous along every path, its slope
is zero where the level reflects and continuous where it diffuses through, and where the level rests the equation holds
with the junction's own generator. Where a switch changes the state on arrival, u is its mean over the new states.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb

from derive.errors import NoClosedFormError
from derive.formulas.effort import attempt
from derive.formulas.enclose import working_precision
from derive.formulas.linear import over_a_field
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.process.conditions import behaviour
from derive.process.layout import End, Junction, Layout, Motion, Segment
from derive.symbolic.equations.adjoint import motion
from derive.symbolic.naming import Glossary
from derive.symbolic.passage.modes import GeneralSolution
from derive.symbolic.samples import Sample
from derive.symbolic.verification import BITS

_MOST_UNKNOWNS = 6


@dataclass(frozen=True)
class Problem:
    """`payoffs` gives for each exit the value by state. `running` is g, which is 0 or 1."""

    layout: Layout
    payoffs: Mapping[Junction, Sequence[int]]
    discount: sp.Expr
    running: int

    def with_time(self, value: sp.Expr, state: int) -> sp.Expr:
        """g - s u. In the phases of a jump no time passes."""
        return sp.S.Zero if state in self.layout.phases else self.running - self.discount * value


def trapped(junction: Junction) -> set[int]:
    """The states in which the level rests at a junction for ever."""
    stuck = {state for state in range(junction.generator.size) if not behaviour(junction, state).leaves}
    while leaking := {i for i, j in junction.generator.rates if i in stuck and j not in stuck}:
        stuck -= leaking
    return stuck


class BackwardSolution:
    """`samples` are generic points of the case at hand. `escapes` is as for a `GeneralSolution`."""

    def __init__(self, problem: Problem, glossary: Glossary, samples: Sequence[Sample], escapes: bool) -> None:
        self._problem, self._glossary, self._samples = problem, glossary, samples
        with working_precision(BITS):
            point = Point(samples[0], glossary.values)
            self._general = {
                segment: GeneralSolution(segment, problem.discount, glossary, point, escapes)
                for segment in problem.layout.segments
            }
        self._unknowns: list[sp.Symbol] = []
        self._functions = {segment: self._ansatz(segment) for segment in problem.layout.segments}
        self._resting = {junction: self._at_junction(junction) for junction in problem.layout.junctions}
        conditions = [one for junction in problem.layout.junctions for one in self._conditions(junction) if one != 0]
        self._solved = _solve(conditions, self._unknowns)
        self._substitute_back(conditions)

    def _unknown(self) -> sp.Symbol:
        self._unknowns.append(sp.Dummy())
        return self._unknowns[-1]

    def _ansatz(self, segment: Segment) -> sp.Matrix:
        general = self._general[segment]
        particular = general.clock() if self._problem.running else sp.zeros(len(segment.motions), 1)
        return sum((self._unknown() * mode.function for mode in general.modes), particular)

    def _at_end(self, end: End, state: int, order: int = 0) -> sp.Expr:
        return self._functions[end.segment][state].diff(x, order).xreplace({x: end.level})

    def _joined(self, junction: Junction, state: int) -> list[End]:
        """The ends by which the level arrives or leaves with no change of state."""
        leaves = behaviour(junction, state).leaves
        return [
            end for end in junction.ends if (end.is_reached(state) or end in leaves) and state not in junction.switch
        ]

    def _at_junction(self, junction: Junction) -> list[sp.Expr]:
        if junction in self._problem.payoffs:
            return list(map(sp.Integer, self._problem.payoffs[junction]))
        values, stuck = [], trapped(junction)
        for state in range(self._problem.layout.size):
            if state in stuck:
                values.append(sp.S.Zero)
            elif ends := self._joined(junction, state):
                values.append(self._at_end(ends[0], state))
            else:
                values.append(self._unknown())
        return values

    def _conditions(self, junction: Junction) -> Iterator[sp.Expr]:
        problem, values = self._problem, self._resting[junction]
        for state, value in enumerate(values):
            if junction in problem.payoffs:
                yield from (self._at_end(end, state) - value for end in junction.ends if end.is_reached(state))
                continue
            yield from (self._at_end(end, state) - value for end in self._joined(junction, state))
            if row := junction.switch.get(state):
                yield self._at_end(junction.ends[0], state) - sum(chance * values[to] for to, chance in row.items())
            leaves, holds, pushed_by = behaviour(junction, state)
            slopes = [self._at_end(end, state, 1) for end in leaves if end.segment.motions[state] is Motion.BROWNIAN]
            if not holds:
                yield from [slopes[0] - sum(slopes[1:])] if slopes else []
            elif state not in trapped(junction):
                push = pushed_by.segment.dynamics.drift[state] * slopes[0] if pushed_by else 0
                jumps = junction.generator.matrix.row(state).dot(values)
                yield push + jumps + problem.with_time(value, state)

    def _substitute_back(self, conditions: Sequence[sp.Expr]) -> None:
        problem, residuals = self._problem, list(conditions)
        for segment, function in self._functions.items():
            dynamics = segment.dynamics
            for state, jumps in enumerate(dynamics.generator.matrix * function):
                moves = motion(function[state], dynamics.drift[state], dynamics.variance[state])
                residuals.append(moves + jumps + problem.with_time(function[state], state))
        self.require_zero(residuals)
        for point in self._points():
            for segment, general in self._general.items():
                kept = [mode.rate for mode in general.modes if mode.rate != 0 and segment.is_infinite]
                with working_precision(BITS):
                    if not all(point(rate).real > 0 for rate in (*kept, *(-rate for rate in general.unbounded))):
                        raise NoClosedFormError("which eigenvalues decay depends on the values of the parameters")

    def _points(self) -> Iterator[Point]:
        return (Point({**sample, **self._solved}, self._glossary.values) for sample in self._samples)

    def require_zero(self, residuals: Sequence[sp.Expr]) -> None:
        """Each must be a ball around zero that is tight beside its terms, which for a rare passage are huge."""
        for point in self._points():
            with working_precision(BITS):
                for residual in residuals:
                    size = sum((abs(point(term)) for term in (*sp.Add.make_args(residual), *self._unknowns)), arb(1))
                    if not (point(residual).contains(0) and point(residual).rad() < size * arb(2) ** (-BITS // 4)):
                        raise NoClosedFormError("the form that was found fails the backward equations")

    def inside(self, segment: Segment, state: int, level: sp.Expr) -> sp.Expr:
        return self._functions[segment][state].xreplace({x: level}).xreplace(self._solved)

    def on(self, junction: Junction, state: int) -> sp.Expr:
        return self._resting[junction][state].xreplace(self._solved)


def _solve(conditions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """By Cramer's rule, whose one denominator is not zero wherever the problem has a single solution."""
    if len(unknowns) > _MOST_UNKNOWNS:
        raise NoClosedFormError(f"the boundary conditions tie more than {_MOST_UNKNOWNS} unknowns together")
    if len(conditions) != len(unknowns):
        raise NoClosedFormError("the backward equations do not have a single bounded solution")
    if not unknowns:
        return {}
    matrix, right = sp.linear_eq_to_matrix(conditions, unknowns)
    hidden = {power: sp.Dummy() for power in sorted(matrix.atoms(sp.exp), key=sp.default_sort_key)}
    hidden |= {entry: sp.Dummy() for entry in right if not entry.is_Rational}

    def by_minors() -> list[sp.Expr]:
        both = over_a_field(matrix.xreplace(hidden).row_join(right.applyfunc(lambda entry: hidden.get(entry, entry))))
        if both.domain.has_assoc_Ring:
            both = both.clear_denoms_rowwise(convert=True)[1]
        tops, bottom = both[:, :-1].solve_den(both[:, -1:])
        return [top / both.domain.to_sympy(bottom) for top in tops.to_Matrix()]

    if (solved := attempt(by_minors)) is None:
        raise NoClosedFormError("its boundary conditions have no single solution that is short enough to write")
    shown = {stand_in: value for value, stand_in in hidden.items()}
    return {unknown: value.xreplace(shown) for unknown, value in zip(unknowns, solved, strict=True)}
