"""Densities from samples."""

import numpy as np

from derive.process.generator import Array


def window(heights: Array, at: float, buffer: float) -> tuple[Array, str]:
    """What each observation adds to the density at a height, from above at zero, and the note that says so."""
    width = 0.04 * float(heights.std()) or 1.0
    low, high = max(at - width, 0), min(at + width, buffer)
    kernel = ((heights > low) & (heights < high)) / (high - low) if high > low else np.zeros(heights.shape)
    return kernel, f"Bias: a density is averaged over the levels within {width:.2g}."


def is_at_an_atom(heights: Array) -> Array:
    """Whether so many observations share a height that it cannot be chance."""
    values, counts = np.unique(heights, return_counts=True)
    return np.isin(heights, values[counts > 8 + heights.size // 2000])
