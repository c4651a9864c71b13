"""A model's matrices, with their entries as the user wrote them."""

from collections.abc import Sequence
from decimal import Decimal

import sympy as sp

from derive.process.generator import Generator
from derive.render.statements import Math, listing


def in_decimals(values: Sequence[sp.Expr]) -> list[sp.Expr]:
    """1.4 for 7/5, which is how it was written, if that will do for all of them."""
    if not all(value.is_Rational and 10**4 % value.q == 0 and abs(value) < 10**9 for value in values):
        return list(values)
    return [value if value.is_Integer else sp.Float(str(Decimal(value.p) / value.q), "") for value in values]


def written_out(generator: Generator) -> sp.Matrix:
    return sp.ImmutableMatrix(generator.size, generator.size, in_decimals(list(generator.matrix)))


def diagonal(entries: Sequence[sp.Expr]) -> Math:
    return listing(in_decimals(entries), "diag(#)")
