"""Random choices, for many paths at once."""

import numpy as np

from derive.process.generator import Array


def column_at(weights: Array, positions: Array) -> Array:
    """With each row's weights laid end to end, the column in which its position falls; past the last if in none."""
    return np.asarray((np.cumsum(weights, axis=1) < positions[:, None]).sum(axis=1))


def drawn_columns(weights: Array, random: np.random.Generator) -> Array:
    """One column of each row, with chances in proportion to the weights."""
    ends = np.cumsum(weights, axis=1)
    return np.asarray((ends < (1 - random.random((len(ends), 1))) * ends[:, -1:]).sum(axis=1))
