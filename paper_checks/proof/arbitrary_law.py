"""A seeded law with smooth densities that meets the conditions at the boundaries, and is otherwise arbitrary."""

import random
from collections.abc import Sequence
from math import comb, perm

import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.calculus import derivative
from derive.formulas.linear import over_a_field
from derive.formulas.names import x
from paper_checks.evaluation.comparison import Point
from paper_checks.language.nodes import INFINITY
from paper_checks.proof.unknown_law import Unknown, UnknownLaw

# An atom, or a state and a power in its density.
_Weight = Unknown | tuple[int, int]


class ArbitraryLaw:
    """Each density is a polynomial in the level over its scale, times exp(-level/scale) in an infinite buffer."""

    def __init__(self, law: UnknownLaw, constraints: Sequence[sp.Expr], point: Point) -> None:
        self._point, self._is_finite = point, law.top != INFINITY
        self._scale = law.top.xreplace(point.values) if self._is_finite else point.values.get(x) or sp.S.One
        states, self._powers = range(law.layout.size), range(5 + 4 * law.most_derivatives_in_time)
        # The mass for each unit of each weight. The low powers come first, and so are those that the constraints fix.
        masses = [sp.Rational(1, k + 1) if self._is_finite else sp.factorial(k) for k in self._powers]
        sizes: dict[_Weight, sp.Expr] = {(state, k): masses[k] for k in self._powers for state in states}
        atoms = (law.atom_of(junction, state) for junction in law.layout.junctions for state in states)
        sizes |= {atom: sp.S.One for atom in atoms if atom != 0}
        draw, names = random.Random(str(point.values)), list(sizes)
        drawn = [sp.Rational(draw.randint(10, 99), 101 * len(sizes)) / size for size in sizes.values()]
        rows = [[*sizes.values(), 1], *([*self._row(constraint, names), 0] for constraint in constraints)]
        reduced, pivots = over_a_field(sp.Matrix(rows)).rref()
        if len(sizes) in pivots:
            raise UnsupportedError("no smooth law was found that meets the conditions at the boundaries.")
        self._weights = dict(zip(names, drawn, strict=True))
        for excess, pivot in zip(reduced.to_Matrix() * sp.Matrix([*drawn, -1]), pivots, strict=False):
            self._weights[names[pivot]] -= excess

    def _row(self, constraint: sp.Expr, names: Sequence[_Weight]) -> list[sp.Expr]:
        """The multiple of each weight in a constraint, which is a sum of multiples of the unknowns."""
        symbols = {node: sp.Dummy() for node in constraint.atoms(Unknown)}
        linear = self._point.put_in(constraint).xreplace({**self._point.values, **symbols})
        row = dict.fromkeys(names, sp.S.Zero)
        for node, symbol in symbols.items():
            multiple = derivative(linear, symbol)
            if multiple.has(*symbols.values()):
                raise AssertionError("a condition at a boundary is not linear in the law")
            if node.is_atom:
                row[node] += multiple
                continue
            share, envelope = self._place(node)
            for k in self._powers:
                value = sp.Add(*(count * share**power for power, count in self._slope_of_power(k, node.orders[0])))
                row[node.state, k] += multiple * envelope * value
        return [sp.expand_mul(entry) if entry.args else entry for entry in row.values()]

    def put_in(self, expression: sp.Expr) -> sp.Expr:
        values = {node: self._value(node) for node in expression.atoms(Unknown)}
        return self._point.put_in(expression).xreplace(values)

    def _place(self, node: Unknown) -> tuple[sp.Expr, sp.Expr]:
        """The level over the scale, and what multiplies the polynomial there."""
        share = node.args[0].xreplace(dict(self._point.parameters)) / self._scale
        return share, (sp.S.One if self._is_finite else sp.exp(-share)) / self._scale ** (node.orders[0] + 1)

    def _slope_of_power(self, k: int, order: int) -> list[tuple[int, int]]:
        """The powers, with their multiples, that a derivative of this order makes of the k-th."""
        taken = [order] if self._is_finite else range(order + 1)
        return [(k - j, (-1) ** (order - j) * comb(order, j) * perm(k, j)) for j in taken if j <= k]

    def _value(self, node: Unknown) -> sp.Expr:
        if node.is_atom:
            return self._weights[node]
        (share, envelope), weights = self._place(node), [sp.S.Zero] * len(self._powers)
        for k in self._powers:
            for power, count in self._slope_of_power(k, node.orders[0]):
                weights[power] += count * self._weights[node.state, k]
        return envelope * sp.Add(*(weight * share**power for power, weight in enumerate(weights) if weight != 0))
