"""The pencil of a segment with constant rates, and its eigenvalues and modes in closed form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.factoring import factored
from derive.formulas.linear import over_a_field
from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.pencil import system_of
from derive.symbolic.equations import adjoint
from derive.symbolic.naming import ROOTS, Glossary

z = sp.Dummy("z")


def pencil(segment: Segment, states: Array, discount: sp.Expr = sp.S.Zero) -> sp.Matrix:
    """P(z), for which φ exp(z x) solves the stationary equations exactly when φ P(z) = 0."""
    dynamics, wave = segment.dynamics, sp.exp(z * x)
    diagonal = [
        sp.expand(adjoint.transport(wave, dynamics.drift[i], dynamics.variance[i]) / wave)
        - discount * int(dynamics.clock[i])
        for i in states
    ]
    return sp.diag(*diagonal) + dynamics.generator.matrix[list(states), list(states)]


def characteristic(segment: Segment, states: Array, discount: sp.Expr = sp.S.Zero) -> sp.Expr:
    matrix = over_a_field(pencil(segment, states, discount))
    return factored(matrix.domain.to_sympy(matrix.det()))


def companion(segment: Segment, states: Array) -> sp.Matrix:
    """B in  w' = w B,  where w holds the Brownian densities, the first-order ones, and the slopes of the Brownian
    ones.
    """
    system = system_of(segment, states, balanced=False)
    moving, brownian = len(system.moving), len(system.brownian)
    to_fluxes = sp.zeros(moving + brownian)
    density = sp.Function("p")(x)
    for index, state in enumerate(system.moving):
        local = (density, system.drift[state], system.variance[state])
        for column, quantity in [(index, adjoint.flux), (moving + index, adjoint.spread)][: 1 + (index < brownian)]:
            form = sp.expand(quantity(*local))
            to_fluxes[index, column] = form.coeff(density)
            if index < brownian:
                to_fluxes[moving + index, column] = form.coeff(density.diff(x))
    change = over_a_field(to_fluxes.row_join(sp.Matrix(system.matrix)))
    forth, matrix = change[:, : len(system.matrix)], change[:, len(system.matrix) :]
    return (forth * matrix * forth.inv()).to_Matrix().applyfunc(factored)


@dataclass(frozen=True)
class Root:
    """An eigenvalue. `value` is a name, or zero; `factor` is its irreducible polynomial in z."""

    value: sp.Expr
    factor: sp.Poly
    multiplicity: int


class Mode(NamedTuple):
    """The densities shape(x) · exp(rate · x), where x stands for the distance from the mode's own end."""

    rate: sp.Expr
    shape: tuple[sp.Expr, ...]


@lru_cache(maxsize=256)
def _irreducible_factors(polynomial: sp.Expr) -> list[tuple[sp.Poly, int]]:
    return [(sp.Poly(factor, z), power) for factor, power in sp.factor_list(polynomial)[1] if factor.has(z)]


@lru_cache(maxsize=1024)
def _vanishes(entry: sp.Expr, factor: sp.Poly) -> bool:
    return bool(sp.rem(sp.Poly(sp.numer(sp.together(entry)), z), factor).is_zero)


class ClosedSpectrum:
    def __init__(self, segment: Segment, states: Array, glossary: Glossary, discount: sp.Expr) -> None:
        self._glossary, self._states = glossary, states
        self._pencil = pencil(segment, states, discount)
        factors = _irreducible_factors(sp.numer(characteristic(segment, states, discount)))
        self.roots = [Root(value, factor, power) for factor, power in factors for value in self._solved(factor)]

    def _name(self, value: sp.Expr) -> sp.Symbol:
        return self._glossary.numbered(ROOTS, value)

    def _brief(self, choices: str, value: sp.Expr) -> sp.Expr:
        value = tidiest(value)
        return value if sp.count_ops(value) <= 3 or value.is_Rational else self._glossary.numbered(choices, value)

    def _solved(self, factor: sp.Poly) -> Iterator[sp.Expr]:
        """The roots in increasing order, which is the same order for all values of the parameters."""
        monic = [factored(coefficient / factor.LC()) for coefficient in factor.all_coeffs()]
        if factor.degree() == 1:
            yield sp.S.Zero if monic[1] == 0 else self._name(tidiest(-monic[1]))
        elif factor.degree() == 2:
            centre = self._brief("b k", -monic[1] / 2)
            radius = sp.sqrt(centre**2 - self._brief("b k", monic[2]))
            yield from (self._name(centre + sign * radius) for sign in (-1, 1))
        elif factor.degree() == 3 and self._has_real_roots(factor):
            yield from self._cubic(*(self._brief("b k", coefficient) for coefficient in monic[1:]))
        else:
            kind = "a cubic whose roots need not be real" if factor.degree() == 3 else f"degree {factor.degree()}"
            raise NoClosedFormError(f"the eigenvalues are roots of an irreducible polynomial ({kind})")

    def _has_real_roots(self, cubic: sp.Poly) -> bool:
        # A two-state environment is reversible, which makes the pencil symmetric and its eigenvalues real.
        return len(self._states) == 2 or (cubic.free_symbols == {z} and bool(cubic.discriminant() > 0))

    def _cubic(self, second: sp.Expr, first: sp.Expr, constant: sp.Expr) -> Iterator[sp.Expr]:
        """Viète's trigonometric solution, which stays among the real numbers."""
        radius = self._glossary.numbered("Delta r", sp.sqrt(second**2 - 3 * first))
        cosine = (9 * second * first - 2 * second**3 - 27 * constant) / (2 * radius**3)
        angle = self._glossary.numbered("psi omega", sp.acos(cosine) / 3)
        for turn in (1, -1, 0):
            yield self._name((2 * radius * sp.cos(angle + 2 * turn * sp.pi / 3) - second) / 3)

    def explicit(self, root: Root) -> sp.Expr:
        """The root itself where it is rational in the parameters, and otherwise its name."""
        return self._glossary.values.get(root.value, root.value) if root.factor.degree() == 1 else root.value

    def modes(self, root: Root, count: int) -> list[Mode]:
        """The first `count` modes of a root: derivatives in z of φ(z) exp(z x), with φ(z) a row of the adjugate."""
        at = self.explicit(root)
        adjugate = self._pencil.adjugate(method="berkowitz") if len(self._states) > 1 else sp.ones(1)
        rows = [adjugate.row(i) for i in range(len(self._states))]
        rows = [row for row in rows if not all(_vanishes(entry, root.factor) for entry in row)]
        if not rows:
            raise NoClosedFormError("an eigenvalue has several independent eigenvectors")
        if root.multiplicity == 1:
            return [Mode(root.value, self._eigenvector(rows, root))][:count]
        waves = [(rows[0] * sp.exp((z - at) * x)).diff(z, order) for order in range(count)]
        return [Mode(root.value, tuple(sp.expand(entry.subs(z, at)) for entry in wave)) for wave in waves]

    def _eigenvector(self, rows: list[sp.Matrix], root: Root) -> tuple[sp.Expr, ...]:
        """Scaled so that its first component that is not zero is 1."""
        zero = [_vanishes(entry, root.factor) for entry in rows[0]]
        first, at = zero.index(False), self.explicit(root)
        shape = []
        for state, is_zero in enumerate(zero):
            forms = (sp.S.Zero if is_zero else factored((row[state] / row[first]).subs(z, at)) for row in rows)
            shape.append(self._brief("phi v w", min(forms, key=sp.count_ops)))
        return tuple(shape)


def tidiest(expression: sp.Expr) -> sp.Expr:
    return min((factored(expression), sp.expand(expression)), key=sp.count_ops)


def all_states(segment: Segment) -> Array:
    return np.arange(len(segment.motions))
