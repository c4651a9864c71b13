"""The general solution of the backward equations  v/2 u'' + r u' + Q u - s u = -g  in a segment with constant rates.

It is made of modes φ exp(-λ x), with λ a root of the segment's pencil, and for s = 0 of polynomials in x.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.factoring import factored
from derive.formulas.linear import solve_exactly
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.process.layout import Motion, Segment
from derive.process.stability import environment_classes, environment_law
from derive.symbolic.constant.spectrum import ClosedSpectrum, Root, pencil, z
from derive.symbolic.naming import ROOTS, Glossary


class Mode(NamedTuple):
    """shape(x) · exp(-rate (x - anchor)), by state."""

    shape: sp.Matrix
    rate: sp.Expr = sp.S.Zero
    anchor: sp.Expr = sp.S.Zero

    @property
    def function(self) -> sp.Matrix:
        return self.shape * sp.exp(-self.rate * (x - self.anchor))


def require_one_form(segment: Segment, discount: sp.Expr) -> None:
    """Refuse unless one set of modes serves all values of the parameters.

    A reversible environment has real roots. If it moves along a path, as any two states do, they are simple too.
    """
    dynamics, size = segment.dynamics, len(segment.motions)
    if len(environment_classes(dynamics)[0]) < size:
        raise NoClosedFormError("some state of the environment cannot be reached from another")
    if not _moving(segment):
        raise NoClosedFormError("the level stands still in one regime")
    has_symbols = any(formula.free_symbols for formula in (*dynamics.formulas, discount))
    if has_symbols and len(_moving(segment)) > 2 and not _is_path(segment):
        moving = "moving states and phases of jumps" if dynamics.phases else "moving states"
        raise NoClosedFormError(
            f"with more than two {moving}, which do not form a path, its form changes with the parameters"
        )


def _moving(segment: Segment) -> list[int]:
    return segment.states(Motion.BROWNIAN, Motion.FILLING, Motion.DRAINING)


def _is_path(segment: Segment) -> bool:
    return all(abs(i - j) == 1 for i, j in segment.dynamics.generator.rates)


class GeneralSolution:
    """`point` shows the signs of the roots. `escapes` says that the mean drift carries the level to infinity."""

    def __init__(self, segment: Segment, discount: sp.Expr, glossary: Glossary, point: Point, escapes: bool) -> None:
        self._segment, self._glossary, self._point = segment, glossary, point
        self._states = np.arange(len(segment.motions))
        self._pencil = pencil(segment, self._states, discount)
        self._spectrum = ClosedSpectrum(segment, self._states, glossary, discount)
        self._ones = sp.ones(len(self._states), 1)
        self.modes: list[Mode] = []
        # The roots that were left out, as their modes grow without bound.
        self.unbounded: list[sp.Expr] = []
        for root in self._spectrum.roots:
            if root.value != 0:
                self._add_exponential(root)
                continue
            if not (segment.is_infinite and escapes):
                self.modes.append(Mode(self._ones))
            if root.multiplicity > 1 and not segment.is_infinite:
                self.modes.append(Mode(self._ones * (x - segment.lower) + self._lead))

    def _add_exponential(self, root: Root) -> None:
        value = self._point(root.value)
        if root.multiplicity > 1 or not value.imag.contains(0):
            raise NoClosedFormError("its eigenvalues are not all real and simple")
        decays = value.real > 0
        if not decays and self._segment.is_infinite:
            self.unbounded.append(root.value)
            return
        # Of the root and its opposite, the negative one gets the name: it is then printed as a positive rate of decay.
        rate = -self._glossary.numbered(ROOTS, -self._glossary.values[root.value]) if decays else root.value
        shape = self._eigenvector(self._spectrum.explicit(root) if root.factor.degree() == 1 else rate)
        self.modes.append(Mode(shape, rate, self._segment.lower if decays else self._segment.upper))

    def _eigenvector(self, at: sp.Expr) -> sp.Matrix:
        """One component is 1, and one equation is spare. The first choice divides by jump rates, never by zero."""
        states = list(map(int, self._states))
        if len(states) == 1:
            return self._ones
        ends = states if _is_path(self._segment) else _moving(self._segment)
        for unit, spare in [(ends[0], ends[-1]), *product(states, states)]:
            rows, columns = [i for i in states if i != spare], [i for i in states if i != unit]
            minor = self._pencil[rows, columns]
            if not self._point(minor.det(method="berkowitz").subs(z, at)).contains(0):
                others = solve_exactly(minor, -self._pencil[rows, [unit]])
                shape = [self._brief(factored(entry.subs(z, at))) for entry in others]
                return sp.Matrix([*shape[:unit], 1, *shape[unit:]])
        raise NoClosedFormError("an eigenvalue has several independent eigenvectors")

    def _brief(self, value: sp.Expr) -> sp.Expr:
        return value if value.is_Rational else self._glossary.numbered("phi v psi", value)

    def _average(self, vector: sp.Matrix) -> sp.Expr:
        return factored(environment_law(self._segment.dynamics.generator, self._states).dot(vector))

    def _deviation(self, vector: sp.Matrix) -> sp.Matrix:
        """The h with  Q h = average - vector  whose last component is zero."""
        if len(self._states) == 1:
            return sp.zeros(1, 1)
        generator = sp.Matrix(self._segment.dynamics.generator.matrix)
        solved = solve_exactly(generator[:-1, :-1], (self._ones * self._average(vector) - vector)[:-1, :])
        return solved.applyfunc(sp.factor).col_join(sp.zeros(1, 1))

    @property
    def _lead(self) -> sp.Matrix:
        """The generator takes x + lead to the mean drift, in every state."""
        return self._deviation(sp.Matrix(self._segment.dynamics.drift))

    def clock(self) -> sp.Matrix:
        """A solution for s = 0 and g = 1: linear in the level, or quadratic if the mean drift is zero."""
        dynamics, lead = self._segment.dynamics, self._lead
        drift, height = sp.Matrix(dynamics.drift), x - self._segment.lower
        # In the phases of a jump no time passes. Without them the share is 1, and there is no lag.
        ticks = sp.Matrix(dynamics.clock.tolist())
        share, lag = self._average(ticks), self._deviation(ticks)
        if (mean := self._average(drift)) != 0:
            return lag - (self._ones * height + lead) * share / mean
        spread = sp.Matrix(dynamics.variance) + 2 * drift.multiply_elementwise(lead)
        square = self._ones * height**2 + 2 * height * lead + self._deviation(spread)
        return lag - square * share / self._average(spread)
