"""row · exp(K x) · column at many levels, for a small K with no negative entry off its diagonal.

exp(K x) = exp(-c x) exp((K + c) x), and for a large enough c the second series has no negative term. So it can be long,
and cover in one cell what takes a ladder four more rungs. In return, round-off grows with the fastest rate.
"""

import math

import numpy as np

from derive.process.generator import Array
from numeric.precision.real_floats import EPSILON
from numeric.precision.rough import Rough

# The series has the square of so many terms, and a cell holds at most so many jumps on average.
_GROUP = 8
_TERMS = _GROUP**2
_INVERSE_FACTORIALS = np.array([1 / math.factorial(order) for order in range(_TERMS)])
MOST_STATES = _TERMS
# The terms that are left out add up to 6e-32. This allows for as much growth of a row as round-off would.
_LEFT_OUT = 1e-22
_MOST_CELLS = 2**20
_TABULATED_RUNGS = 9


def curve(row: Array, k: Array, column: Array, levels: Array) -> Rough:
    """Neither the vectors nor the levels are negative. The error is that of this evaluation alone."""
    shift, jumps = -min(k.diagonal().tolist()), k.copy()
    jumps.reshape(-1)[:: len(k) + 1] += shift
    per_level = max(shift, *jumps.dot(np.ones(len(k))).tolist()) / _GROUP
    jumps /= per_level
    shift /= per_level
    places = np.minimum(levels * per_level, _MOST_CELLS)
    cells = places.astype(int)
    fractions = places - cells
    across, series = _series(jumps, column)
    terms = series.dot(_rows_at(row, across * math.exp(-shift), cells).T)
    values = _polynomials(terms, fractions) * np.exp(-shift * fractions)
    # In the first cells, a state can be more jumps away than the series has terms.
    lacking = np.where(cells < _GROUP, _LEFT_OUT, 1e-290) * (sum(row.tolist()) * max(column.tolist()))
    errors = values * (places * (4 * _GROUP * EPSILON) + _TERMS * EPSILON) + lacking
    return Rough(values, np.where(places < _MOST_CELLS, errors, np.inf))


def _orbit(start: Array, matrix: Array, doublings: int) -> Array:
    """The rows of `start`, then those of start · matrix, and so on for 2^doublings powers."""
    rows, count = np.empty((len(start) << doublings, len(matrix))), len(start)
    rows[:count] = start
    while count < len(rows):
        rows[:count].dot(matrix, out=rows[count : 2 * count])
        count *= 2
        matrix = matrix.dot(matrix) if count < len(rows) else matrix
    return rows


def _series(matrix: Array, column: Array) -> tuple[Array, Array]:
    """exp(matrix), by groups of terms (Paterson and Stockmeyer 1973), and the rows matrix^k column / k!."""
    size = len(matrix)
    powers = _orbit(np.eye(size), matrix, _GROUP.bit_length() - 1)
    strides = [powers[-size:].dot(matrix)]
    while 2 ** len(strides) < _GROUP:
        strides.append(strides[-1].dot(strides[-1]))
    groups = _INVERSE_FACTORIALS.reshape(_GROUP, -1).dot(powers.reshape(_GROUP, -1)).reshape(-1, size)
    for stride in reversed(strides):
        half = len(groups) // 2
        groups = groups[:half] + groups[half:].dot(stride)
    series = powers.dot(column).reshape(_GROUP, size)
    for stride in strides:
        series = np.concatenate([series, series.dot(stride.T)])
    return groups, series * _INVERSE_FACTORIALS[:, None]


def _rows_at(row: Array, across: Array, cells: Array) -> Array:
    """row · across^cell for each cell. The longest steps are taken once for every choice among them."""
    height, squares = int(cells.max()).bit_length(), [across]
    own = max(height - _TABULATED_RUNGS, 0)
    for _ in range(own):
        squares.append(squares[-1].dot(squares[-1]))
    rows = _orbit(row[None], squares.pop(), height - own).take(cells >> own, axis=0)
    for rung, square in enumerate(squares):
        rows = np.where((cells >> rung & 1)[:, None], rows.dot(square), rows)
    return rows


def _polynomials(terms: Array, places: Array) -> Array:
    """For each column of coefficients, at its own place, by folding it in halves. That uses up `terms`."""
    powers = [places]
    while 2 ** len(powers) < len(terms):
        powers.append(powers[-1] * powers[-1])
    for power in reversed(powers):
        terms, later = terms[: len(terms) // 2], terms[len(terms) // 2 :]
        later *= power
        terms += later
    return np.asarray(terms[0])
