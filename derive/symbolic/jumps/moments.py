"""Moments and the transform of a content that jumps up, with no eigenvalues.

In the stationary state the generator has mean zero on each function f(x) of one state. With constant rates and a drift
that is linear, it takes x^k to a polynomial of degree k, and exp(-s x) to a multiple of itself or of x exp(-s x). So
these equations can be solved one power after another, if they determine what happens on the floor. They do when one
state alone brings the content there, or none.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import comb

import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.effort import attempt
from derive.formulas.factoring import factored
from derive.formulas.linear import over_a_field
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures.pieces import Atom, Density, Mass, Part
from derive.models.base import ModulatedModel
from derive.process.generator import Generator
from derive.process.jumps import Jump
from derive.process.layout import Layout, Motion
from derive.process.stability import environment_classes
from derive.symbolic.equations.adjoint import motion
from derive.symbolic.equations.shown import own_jumps
from derive.symbolic.jumps.sizes import moment_name, size_transform
from derive.symbolic.naming import VARIABLES, Glossary
from derive.symbolic.samples import Sample
from derive.symbolic.varying.flux_law import exponential
from derive.symbolic.varying.integrals import Integrator

_MOST_STATES = 6
_MOST_PHASES = 60

# The mean of a function at the end of a jump from x, and the integral of a function against a state's density.
Ahead = Callable[[Jump], sp.Expr]
Integral = Callable[[sp.Expr, int], sp.Expr]


def is_too_large(layout: Layout) -> bool:
    return len(layout.labels) > _MOST_STATES or len(layout.phases) > _MOST_PHASES


def _applies(layout: Layout, jumps: Sequence[Jump]) -> bool:
    """Where a drift varies, it pulls down in proportion to the level, so that every moment is finite."""
    dynamics = layout.segments[-1].dynamics
    if not jumps or any(jump.direction < 0 for jump in jumps) or layout.buffer != sp.oo:
        return False
    if is_too_large(layout):
        return False
    if layout.segments[0].dynamics is not dynamics or layout.has_switch or layout.junctions[0].absorbing:
        return False
    slopes = [rate.diff(x) for rate in dynamics.drift]
    if any(formula.has(x) for formula in (*dynamics.generator.formulas, *dynamics.variance, *slopes)):
        return False
    if not all(rate.is_polynomial(x) for rate in dynamics.drift):
        return False
    signs = set(map(assumed_sign, slopes))
    return signs == {0} or (signs <= {0, -1} and len(environment_classes(dynamics)[0]) == layout.size)


class MomentLaw:
    """As much of a stationary law as its integrals over all levels give. It counts them in the last segment."""

    def __init__(self, model: ModulatedModel, glossary: Glossary, samples: Callable[[], Sequence[Sample]]) -> None:
        self.support, self.glossary, self._draw = model.symbolic, glossary, samples
        self._layout, self._jumps = model.symbolic.layout, own_jumps(model)
        (self._floor, *inner), self._top = self._layout.junctions, self._layout.segments[-1]
        if not _applies(self._layout, self._jumps) or self._top not in self.support.segments:
            raise NoClosedFormError("its moments do not follow from the generator alone")
        size, resting = len(self._layout.labels), list(map(int, self.support.atoms(self._floor)))
        inside = [state for state in map(int, self.support.states(self._top)) if state < size]
        if any(len(self.support.atoms(junction)) for junction in inner) or not set(resting) <= set(inside):
            raise NoClosedFormError("its moments do not follow from the generator alone")
        self._states, self._atoms = inside, {state: sp.Dummy() for state in resting}
        # The rate at which reflection lifts a Brownian state.
        self._pushes = {state: sp.Dummy() for state in inside if self._top.motions[state] is Motion.BROWNIAN}
        self._moments: list[dict[int, sp.Expr]] = []
        self._solve_masses()

    def _changes(self, generator: Generator, test: sp.Expr, ahead: Ahead) -> dict[tuple[int, int], sp.Expr]:
        """By (i, j): the generator in state i, without the motion, on a function that is `test` in j and else 0."""
        moves = [(at, rate, test) for at, rate in generator.rates.items() if max(at) < len(self._layout.labels)]
        moves += [(at, rate, ahead(jump)) for jump in self._jumps for at, rate in jump.rates.items()]
        changes = {(i, j): sp.S.Zero for i in self._states for j in range(len(self._layout.labels))}
        for (i, j), rate, after in (move for move in moves if move[0][0] in self._states):
            changes[i, j] += rate * after
            changes[i, i] -= rate * test
        return changes

    def _balances(self, test: sp.Expr, ahead: Ahead, integral: Integral) -> list[sp.Expr]:
        """For each state, the mean of the generator on `test` in that state."""
        dynamics, level = self._top.dynamics, self._floor.level
        inside, resting = (self._changes(own.generator, test, ahead) for own in (dynamics, self._floor))
        return [
            integral(motion(test, dynamics.drift[j], dynamics.variance[j]), j)
            + sp.Add(*(integral(inside[i, j], i) for i in self._states))
            + sp.Add(*(atom * resting[i, j].subs(x, level) for i, atom in self._atoms.items()))
            + self._pushes.get(j, 0) * test.diff(x).subs(x, level)
            for j in self._states
        ]

    def _size_moment(self, jump: Jump, order: int) -> sp.Expr:
        name = moment_name(self.glossary.letters, self._jumps, jump, order)
        if name in self.glossary.values:
            return name
        value = jump.size.moment(order)
        return self.glossary.define(name.name, value) if value.has(sp.Add) else value

    def _power_ahead(self, power: int, jump: Jump) -> sp.Expr:
        terms = (comb(power, n) * self._size_moment(jump, n) * x ** (power - n) for n in range(1, power + 1))
        return sp.Add(x**power, *terms)

    def _of_power(self, unknowns: Mapping[int, sp.Symbol]) -> list[sp.Expr]:
        """The equations of the next power. Their sum for the power after it is one more, if that power cancels."""
        power, beyond = len(self._moments), {state: sp.Dummy() for state in self._states}
        moments = [*self._moments, unknowns, beyond]

        def integral(polynomial: sp.Expr, state: int) -> sp.Expr:
            return sp.Add(*(weight * moments[k][state] for (k,), weight in sp.Poly(polynomial, x).terms()))

        own, following = (self._balances(x**k, partial(self._power_ahead, k), integral) for k in (power, power + 1))
        total = sp.Add(*following)
        if any(sp.expand(total.diff(unknown)) != 0 for unknown in beyond.values()):
            return own
        return [*own, total.xreplace(dict.fromkeys(beyond.values(), sp.S.Zero))]

    def _solve_masses(self) -> None:
        masses = {state: sp.Dummy() for state in self._states}
        equations = [*self._of_power(masses), sp.Add(*masses.values(), *self._atoms.values()) - 1]
        # A state that stands still has no flux to feed its atom.
        equations += [self._inflow(state) for state in self._atoms if self._top.motions[state] is Motion.MOTIONLESS]
        found = _solved(equations, [*masses.values(), *self._atoms.values(), *self._pushes.values()])
        self._atoms, self._pushes, masses = (
            {state: found[unknown] for state, unknown in own.items()} for own in (self._atoms, self._pushes, masses)
        )
        self._moments.append(masses)

    def _inflow(self, state: int) -> sp.Expr:
        rates = self._floor.generator.rates
        arriving = sp.Add(*(atom * rates.get((other, state), 0) for other, atom in self._atoms.items()))
        return arriving - self._atoms.get(state, 0) * sp.Add(*(r for (i, _), r in rates.items() if i == state))

    def _integral(self, polynomial: sp.Expr, state: int) -> sp.Expr:
        if not polynomial.is_polynomial(x):
            raise NoClosedFormError("it is no sum of moments")
        terms = sp.Poly(polynomial, x).terms()
        while len(self._moments) <= terms[0][0][0]:
            unknowns = {own: sp.Dummy() for own in self._states}
            found = _solved(self._of_power(unknowns), list(unknowns.values()))
            self._moments.append({own: found[unknown] for own, unknown in unknowns.items()})
        return sp.Add(*(weight * self._moments[k][state] for (k,), weight in terms))

    def _size_transform(self, jump: Jump, rate: sp.Expr) -> sp.Expr:
        value = size_transform(jump.size, rate)
        return self.glossary.numbered("Phi Psi Omega", value) if jump.size.count > 1 else value

    def _of_wave(self, rate: sp.Expr, of_size: Ahead, integrals: Mapping[int, Sequence[sp.Expr]]) -> list[sp.Expr]:
        """`integrals` has for each state those of exp(-rate x) and of x exp(-rate x)."""
        wave = sp.exp(-rate * x)

        def integral(multiple: sp.Expr, state: int) -> sp.Expr:
            line = multiple.xreplace({wave: sp.S.One})
            return line.subs(x, 0) * integrals[state][0] + line.diff(x) * integrals[state][1]

        return self._balances(wave, lambda jump: of_size(jump) * wave, integral)

    def _transforms(self, rate: sp.Expr) -> dict[int, sp.Expr]:
        own, unknowns = sp.Dummy(positive=True), {state: sp.Dummy() for state in self._states}
        if not any(drift.has(x) for drift in self._top.dynamics.drift):
            integrals = {state: (unknown, sp.S.Zero) for state, unknown in unknowns.items()}
            equations = self._of_wave(own, lambda jump: self._size_transform(jump, rate), integrals)
            found = _solved([equation.xreplace({own: rate}) for equation in equations], list(unknowns.values()))
            return {state: found[unknown] for state, unknown in unknowns.items()}
        if len(self._states) > 1:
            raise NoClosedFormError("its transform solves a system of differential equations")
        # Minus the slope of the transform is the integral of x exp(-s x). Per unit of the transform, it is known.
        ((state, tilted),) = unknowns.items()
        equations = self._of_wave(own, lambda jump: size_transform(jump.size, own), {state: (sp.S.One, tilted)})
        slope = -factored(_solved(equations, [tilted])[tilted]).xreplace({own: x})
        primitive = Integrator(self._draw(), sp.S.Zero, sp.oo).primitive(slope) if _has_plain_poles(slope) else None
        if primitive is None:
            inner = sp.Symbol(self.glossary.letters(VARIABLES), positive=True)
            return {state: sp.exp(sp.Integral(slope.xreplace({x: inner}), (inner, 0, rate)))}
        scaled = primitive.replace(sp.log, lambda line: sp.log(sp.expand(line / line.subs(x, 0))))
        return {state: exponential(scaled - scaled.subs(x, 0)).xreplace({x: rate})}

    def mass(self, piece: Mass, level: sp.Expr) -> sp.Expr:
        if piece.part is not Part.WHOLE:
            raise NoClosedFormError("it is no sum of moments")
        if piece.segment is not self._top:
            return sp.S.Zero
        weights = {state: weight for state, weight in piece.weights.items() if state in self._states}
        if piece.tilt != 0:
            transforms = self._transforms(piece.tilt)
            return sp.Add(*(weight * transforms[state] for state, weight in weights.items()))
        total = sp.Add(*(self._integral(weight * x**piece.power, state) for state, weight in weights.items()))
        return total + self._in_phases(piece) if len(weights) < len(piece.weights) else total

    def _in_phases(self, piece: Mass) -> sp.Expr:
        """The phases of a jump sweep once over the levels that it passes."""
        phases = [state for state in map(int, self.support.states(self._top)) if state not in self._states]
        weight, *others = {piece.weights.get(state, 0) for state in phases}
        if others or weight.has(x):
            raise NoClosedFormError("it is no sum of moments")
        power, total = piece.power + 1, sp.S.Zero
        for jump in self._jumps:
            swept = (self._power_ahead(power, jump) - x**power) / power
            for state, rate in ((i, rate) for (i, _), rate in jump.rates.items() if i in self._states):
                at_rest = self._atoms.get(state, 0) * swept.subs(x, self._floor.level)
                total += rate * (self._integral(swept, state) + at_rest)
        return weight * total

    def density(self, piece: Density, level: sp.Expr) -> sp.Expr:
        """What leaves the atoms into a state that fills is its flux at the floor."""
        segment, drift = piece.segment, piece.segment.dynamics.drift
        rises = all(segment.motions[state] is Motion.FILLING for state in piece.weights)
        if piece.end != self._floor.above or segment is not self._top or self._pushes or not rises:
            raise NoClosedFormError("it is no sum of moments")
        total = sp.Add(*(weight * self._inflow(state) / drift[state] for state, weight in piece.weights.items()))
        return total.subs(x, self._floor.level)

    def atom(self, piece: Atom) -> sp.Expr:
        return sp.Add(*(weight * self._atoms[state] for state, weight in piece.weights.items()))

    def decay_rate(self) -> sp.Expr:
        raise NoClosedFormError("it is no sum of moments")


def _has_plain_poles(fraction: sp.Expr) -> bool:
    """One pole, or poles at numbers: only then does one antiderivative serve all values of the parameters."""
    factors = [factor for factor, _ in sp.factor_list(sp.denom(fraction))[1] if factor.has(x)]
    is_split = all(sp.degree(factor, x) == 1 for factor in factors)
    return is_split and (len(factors) == 1 or all(factor.free_symbols == {x} for factor in factors))


def _solved(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Some of the equations may follow from the others."""

    def eliminated() -> list[sp.Expr] | None:
        zeros = dict.fromkeys(unknowns, sp.S.Zero)
        rows = [[*(equation.diff(one) for one in unknowns), -equation.xreplace(zeros)] for equation in equations]
        reduced, pivots = over_a_field(sp.Matrix(rows).applyfunc(factored)).rref()
        if list(pivots) != list(range(len(unknowns))):
            return None
        return [factored(value) for value in reduced[: len(unknowns), -1:].to_Matrix()]

    if (values := attempt(eliminated)) is None:
        raise NoClosedFormError("its moments do not follow from the generator alone")
    return dict(zip(unknowns, values, strict=True))
