"""Many small matrices of midpoints at once, one for each index of an array's first axis."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from flint import acb_mat

from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls


def _matrices(stack: Array) -> Iterator[acb_mat]:
    count, rows, columns = stack.shape
    return (acb_mat(rows, columns, entries).mid() for entries in stack.reshape(count, rows * columns).tolist())


def _stacked(matrices: Iterable[acb_mat], *shape: int) -> Array:
    return np.fromiter(chain.from_iterable(matrix.entries() for matrix in matrices), dtype=object).reshape(shape)


class Stacks:
    def identities(self, count: int, size: int) -> Array:
        return np.repeat(Balls().identity(size)[None], count, axis=0)

    def product(self, left: Array, right: Array) -> Array:
        products = ((one * other).mid() for one, other in zip(_matrices(left), _matrices(right), strict=True))
        return _stacked(products, *left.shape[:2], right.shape[2])

    def solve(self, matrix: Array, right: Array) -> Array:
        solutions = (one.solve(other).mid() for one, other in zip(_matrices(matrix), _matrices(right), strict=True))
        try:
            return _stacked(solutions, *right.shape)
        except ZeroDivisionError:
            raise ImpreciseError from None

    def eigenrows(self, stack: Array) -> tuple[Array, Array]:
        """The eigenvalues of each matrix, and its left eigenvectors."""
        found = [matrix.eig(left=True, algorithm="approx") for matrix in _matrices(stack)]
        values = np.fromiter(chain.from_iterable(values for values, _ in found), dtype=object)
        return values.reshape(stack.shape[:2]), _stacked((rows for _, rows in found), *stack.shape)
