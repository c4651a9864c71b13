"""What NumPy does slowly on the short arrays of one step: `clip`, and reducing rows of a few entries."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from derive.process.generator import Array


def clipped(values: Array, low: float | Array, high: float | Array) -> Array:
    return np.asarray(np.minimum(np.maximum(values, low), high))


def distance_to_nearest(levels: Array, marks: Iterable[float]) -> Array:
    return reduce(np.minimum, (np.abs(levels - mark) for mark in marks if mark < np.inf), np.full(len(levels), np.inf))
