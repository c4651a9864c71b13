"""Exact linear algebra through `DomainMatrix`, which is far faster than `Matrix.solve` on symbols."""

from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.polys.matrices import DomainMatrix


def over_a_field(matrix: sp.Matrix) -> DomainMatrix:
    """The matrix over the smallest field that SymPy finds for its entries."""
    options = {} if matrix.free_symbols else {"extension": True}
    return DomainMatrix.from_Matrix(matrix, **options).to_field()


def solve_exactly(matrix: sp.Matrix, right: sp.Matrix) -> sp.Matrix:
    both = over_a_field(matrix.row_join(right))
    return both[:, : matrix.cols].lu_solve(both[:, matrix.cols :]).to_Matrix()


class Exactly:
    """Linear algebra on NumPy arrays of SymPy expressions."""

    @staticmethod
    def solve(matrix: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return np.array(solve_exactly(sp.Matrix(matrix), sp.Matrix(right)), dtype=object)

    @staticmethod
    def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(left @ right)


EXACTLY = Exactly()
