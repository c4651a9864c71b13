"""An element's equations by iteration, where many states mix well, at a fraction of the cost of elimination.

Between jumps each state moves on its own, which takes one small inverse for each. The jumps of a generator that mixes
well are a part of low rank and a small rest. Woodbury's identity takes the part, and Neumann's series the rest.
"""

import sys

import numpy as np

from derive.process.generator import Array

# Singular values of the matrix of jump probabilities below this are left to the series.
_SMALL = 0.25
_MOST_TERMS = 30
# A state that is entered more rarely than this, beside the most frequent, would lose digits to the others.
_RARE = 1e-3


def solve_by_mixing(moves: Array, jumps: Array, right: Array) -> Array | None:
    """z with  moves[i] z[i, :] - Σ_j jumps[:, i, j] z[j, :] = right[i, :],  or None if the series would be slow.

    `jumps` is by node, target and source; `right` and z are by state, node and column.
    """
    (size, count, _), basis = moves.shape, _main_targets(jumps[len(jumps) // 2])
    if basis is None:
        return None
    rank, flights, main = basis.shape[1], np.linalg.inv(moves), basis.T @ jumps
    rest = jumps - basis @ main

    def at_nodes(matrices: Array, values: Array) -> Array:
        product = np.empty((matrices.shape[1], *values.shape[1:]))
        np.matmul(matrices, values.transpose(1, 0, 2), out=product.transpose(1, 0, 2))
        return product

    # What an inflow in the main part leads to, with all its further jumps in that part.
    spread = (basis[:, None, :, None] * flights[:, :, None, :]).reshape(size, count, rank * count)
    spread = spread @ np.linalg.inv(np.eye(rank * count) - at_nodes(main, spread).reshape(rank * count, -1))
    spilled, both = at_nodes(rest, spread).reshape(size * count, -1), np.concatenate([rest, main], axis=1)
    inflow, direct, gathered = right, np.zeros(right.shape), np.zeros((rank * count, right.shape[2]))
    negligible = sys.float_info.epsilon / 4 * np.abs(right).max()
    for _ in range(_MOST_TERMS):
        direct += (term := flights @ inflow)
        jumped = at_nodes(both, term)
        gathered += (in_main := jumped[size:].reshape(rank * count, -1))
        inflow = jumped[:size]
        inflow += (spilled @ in_main).reshape(right.shape)
        if inflow.max() < negligible and inflow.min() > -negligible:
            return np.asarray(direct + spread @ gathered)
    return None


def _main_targets(jumps: Array) -> Array | None:
    """An orthonormal basis that holds most of every jump, if a few vectors do."""
    size, leaving = len(jumps), jumps.sum(axis=0)
    if not (leaving > 0).all():
        return None
    chances = jumps / leaving
    squares, vectors = np.linalg.eigh(chances @ chances.T)
    entered = np.linalg.matrix_power(chances, 16).sum(axis=1)
    large = vectors[:, squares > _SMALL**2]
    if 8 * large.shape[1] > size or entered.min() < _RARE * entered.max():
        return None
    # With these two, the main part conserves mass and has the right mean drift, so a wide element converges too.
    return np.linalg.qr(np.column_stack([np.ones(size), entered, large[:, :-1]]))[0]
