"""The adjoint of the generator, by integration by parts, and the conditions of `process.conditions` as expressions."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, Protocol

import sympy as sp

from derive.formulas.calculus import derivative, substituted
from derive.formulas.names import x
from derive.process.conditions import Condition, Quantity, Term
from derive.process.layout import Dynamics, End, Junction, Segment

_F, _P, _R, _V = (sp.Function(name)(x) for name in ("_f", "_p", "_r", "_v"))


def motion(function: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """The part of the generator that moves the level."""
    return variance / 2 * function.diff(x, 2) + drift * function.diff(x)


def generated(values: Sequence[sp.Expr], dynamics: Dynamics, state: int) -> sp.Expr:
    """The generator on a function for each state, written for print."""
    rates, own = dynamics.generator.rates.items(), values[state]
    changes = (sp.Mul(rate, values[j] - own, evaluate=rate == 1) for (i, j), rate in rates if i == state)
    return sp.Add(motion(own, dynamics.drift[state], dynamics.variance[state]), *changes)


class _ByParts(NamedTuple):
    """p · motion(f) = interior · f + d/dx [flux · f + spread · f']."""

    interior: sp.Expr
    flux: sp.Expr
    spread: sp.Expr


@cache
def _by_parts() -> _ByParts:
    integrand = sp.expand(_P * motion(_F, _R, _V))
    left_behind = {}
    coefficient = sp.S.Zero
    for order in (2, 1):
        # a f^(k) = (a f^(k-1))' - a' f^(k-1)
        left_behind[order - 1] = coefficient + integrand.coeff(_F.diff(x, order))
        coefficient = -left_behind[order - 1].diff(x)
    parts = _ByParts(coefficient, left_behind[0], left_behind[1])
    if sp.expand(integrand - parts.interior * _F - (parts.flux * _F + parts.spread * _F.diff(x)).diff(x)) != 0:
        raise AssertionError("integration by parts does not add up")
    return parts


@lru_cache(maxsize=1024)
def _filled(template: sp.Expr, density: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> sp.Expr:
    given = {_P: sp.S(density), _R: sp.S(drift), _V: sp.S(variance)}
    # A zero takes along the slopes that it multiplies, which would be slow to find.
    zeros = [name for name, value in given.items() if value == 0]
    zeros += [one for one in template.atoms(sp.Derivative) if not given[one.expr].has(x)]
    template = template.xreplace(dict.fromkeys(zeros, sp.S.Zero))
    slopes = {one: derivative(given[one.expr], x, one.derivative_count) for one in template.atoms(sp.Derivative)}
    return template.xreplace(given | slopes)


def transport(density: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """The adjoint of `motion`."""
    return _filled(_by_parts().interior, density, drift, variance)


def flux(density: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return _filled(_by_parts().flux, density, drift, variance)


def spread(density: sp.Expr, drift: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return _filled(_by_parts().spread, density, drift, variance)


class Unknowns(Protocol):
    """Densities and atoms: names to print, an ansatz to solve for, or a closed form to check."""

    def density_of(self, segment: Segment, state: int) -> sp.Expr: ...

    def atom_of(self, junction: Junction, state: int) -> sp.Expr: ...


class Equations:
    """The stationary equations for given unknowns; each method returns what must be zero."""

    def __init__(self, unknowns: Unknowns, at: Callable[[sp.Expr, sp.Expr], sp.Expr] | None = None) -> None:
        self._unknowns = unknowns
        self.at = at or (lambda expression, level: substituted(expression, {x: level}))

    def local(self, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The density, drift and variance of a state."""
        return (
            self._unknowns.density_of(segment, state),
            segment.dynamics.drift[state],
            segment.dynamics.variance[state],
        )

    def jumps(self, segment: Segment, state: int) -> sp.Expr:
        column = segment.dynamics.generator.matrix[:, state]
        return sp.Add(*(self._unknowns.density_of(segment, source) * rate for source, rate in enumerate(column)))

    def atom(self, junction: Junction, state: int) -> sp.Expr:
        return self._unknowns.atom_of(junction, state)

    def inflow(self, junction: Junction, state: int) -> sp.Expr:
        column = junction.generator.matrix[:, state]
        return sp.Add(*(self._unknowns.atom_of(junction, source) * rate for source, rate in enumerate(column)))

    def switched(self, junction: Junction, end: End, state: int) -> sp.Expr:
        arrivals = ((source, row[state]) for source, row in junction.switch.items() if state in row)
        return sp.Add(*(self.at(flux(*self.local(end.segment, i)), end.level) * chance for i, chance in arrivals))

    def interior(self, segment: Segment, state: int) -> sp.Expr:
        return transport(*self.local(segment, state)) + self.jumps(segment, state)

    def condition(self, condition: Condition, state: int) -> sp.Expr:
        return sp.Add(*(term.sign * self._term(term, condition.junction, state) for term in condition.terms))

    def _term(self, term: Term, junction: Junction, state: int) -> sp.Expr:
        atom = self.atom(junction, state)
        if term.end is None:
            return atom if term.quantity is Quantity.ATOM else self.inflow(junction, state)
        if term.quantity is Quantity.SWITCHED:
            return self.switched(junction, term.end, state)
        local = self.local(term.end.segment, state)
        if term.quantity is Quantity.ATOM_DRIFT:
            return atom * self.at(local[1], junction.level)
        return self.at((flux if term.quantity is Quantity.FLUX else spread)(*local), junction.level)
