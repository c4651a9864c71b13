"""A seeded law with smooth densities that meets the conditions at the boundaries, and is otherwise arbitrary."""

import random
from collections.abc import Sequence

import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.linear import over_a_field
from derive.formulas.names import x
from paper_checks.evaluation.comparison import Point
from paper_checks.language.nodes import INFINITY
from paper_checks.proof.unknown_law import Unknown, UnknownLaw


class ArbitraryLaw:
    """Each density is a polynomial in the level over its scale, times exp(-level/scale) in an infinite buffer."""

    def __init__(self, law: UnknownLaw, constraints: Sequence[sp.Expr], point: Point) -> None:
        self._point, self._is_finite = point, law.top != INFINITY
        self._scale = law.top.xreplace(point.values) if self._is_finite else point.values.get(x) or sp.S.One
        states, powers = range(law.layout.size), range(5 + 4 * law.most_derivatives_in_time)
        self._weights = [[sp.Dummy() for _ in powers] for _ in states]
        atoms = (law.atom_of(junction, state) for junction in law.layout.junctions for state in states)
        self._atoms = {atom: sp.Dummy() for atom in atoms if atom != 0}
        draw = random.Random(str(point.values))
        # The low powers come first, and so are those that the constraints fix.
        masses = [sp.Rational(1, k + 1) if self._is_finite else sp.factorial(k) for k in powers]
        sizes = {row[k]: masses[k] for k in powers for row in self._weights}
        sizes |= dict.fromkeys(self._atoms.values(), sp.S.One)
        chosen = {name: sp.Rational(draw.randint(10, 99), 101 * len(sizes)) / size for name, size in sizes.items()}
        rows = [sp.Add(*(name * size for name, size in sizes.items())) - 1]
        rows += [sp.expand_mul(self.put_in(constraint).xreplace(point.values)) for constraint in constraints]
        matrix, right = sp.linear_eq_to_matrix(rows, list(sizes))
        reduced, pivots = over_a_field(matrix.row_join(right)).rref()
        if len(sizes) in pivots:
            raise UnsupportedError("no smooth law was found that meets the conditions at the boundaries.")
        names, values = list(chosen), sp.Matrix([*chosen.values(), -1])
        for row, pivot in zip(reduced.to_Matrix().tolist(), pivots, strict=False):
            chosen[names[pivot]] -= sp.Matrix(row).dot(values)
        self._weights = [[chosen[name] for name in row] for row in self._weights]
        self._atoms = {atom: chosen[name] for atom, name in self._atoms.items()}

    def put_in(self, expression: sp.Expr) -> sp.Expr:
        values = {node: self._value(node) for node in expression.atoms(Unknown)}
        return self._point.put_in(expression).xreplace(values)

    def _value(self, node: Unknown) -> sp.Expr:
        if node.is_atom:
            return self._atoms[node]
        level = node.args[0].xreplace(dict(self._point.parameters))
        weights, share, order = self._weights[node.state], level / self._scale, node.orders[0]
        for _ in range(order):
            slopes = [k * weight for k, weight in enumerate([*weights, 0])][1:]
            weights = slopes if self._is_finite else [one - own for one, own in zip(slopes, weights, strict=True)]
        envelope = sp.S.One if self._is_finite else sp.exp(-share)
        return (
            envelope
            * sp.Add(*(w * share**k for k, w in enumerate(weights) if share != 0 or k == 0))
            / self._scale ** (order + 1)
        )
