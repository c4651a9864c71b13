"""Many small matrices of midpoints at once, one for each index of an array's first axis."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from flint import acb, acb_mat

from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls, midpoints


def _matrices(stack: Array) -> Iterator[acb_mat]:
    count, rows, columns = stack.shape
    return (acb_mat(rows, columns, entries).mid() for entries in stack.reshape(count, rows * columns).tolist())


def _stacked(matrices: Iterable[acb_mat], *shape: int) -> Array:
    return np.fromiter(chain.from_iterable(matrix.entries() for matrix in matrices), dtype=object).reshape(shape)


def _larger_root(half: acb, above: acb, below: acb) -> acb:
    """Of p² = 2 · half · p + above · below, which is the one that does not cancel."""
    root = (half * half + above * below).mid().sqrt()
    return (half + root if (root * half.conjugate()).real.mid() > 0 else half - root).mid()


def _of_size_two(stack: Array) -> tuple[Array, Array] | None:
    """The eigenpairs by formula, which is quicker than iterating; None if an eigenvalue is double."""
    (a, b), (c, d) = stack.transpose(1, 2, 0)
    shift = np.frompyfunc(_larger_root, 3, 1)((a - d) / 2, b, c)
    if any(map(acb.is_zero, shift)):
        return None
    right, left, ones = b / shift, -c / shift, np.full_like(a, acb(1))
    values, rows = np.stack([a + c * right, d - c * right], axis=1), np.stack([ones, right, left, ones], axis=1)
    return midpoints(values), midpoints(rows).reshape(stack.shape)


class Stacks:
    def identities(self, count: int, size: int) -> Array:
        return np.repeat(Balls().identity(size)[None], count, axis=0)

    def product(self, left: Array, right: Array) -> Array:
        products = ((one * other).mid() for one, other in zip(_matrices(left), _matrices(right), strict=True))
        return _stacked(products, *left.shape[:2], right.shape[2])

    def solve(self, matrix: Array, right: Array) -> Array:
        pairs = zip(_matrices(matrix), _matrices(right), strict=True)
        solutions = (one.solve(other, algorithm="approx") for one, other in pairs)
        try:
            return _stacked(solutions, *right.shape)
        except ZeroDivisionError:
            raise ImpreciseError from None

    def eigenrows(self, stack: Array) -> tuple[Array, Array]:
        """The eigenvalues of each matrix, and its left eigenvectors."""
        if stack.shape[1] == 2 and (pairs := _of_size_two(midpoints(stack))) is not None:
            return pairs
        found = [matrix.eig(left=True, algorithm="approx") for matrix in _matrices(stack)]
        values = np.fromiter(chain.from_iterable(values for values, _ in found), dtype=object)
        return values.reshape(stack.shape[:2]), _stacked((rows for _, rows in found), *stack.shape)
