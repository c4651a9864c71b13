"""The limit of values that are found with paths stopped further and further out, at levels in geometric progression.

What is cut off shrinks like a sum of powers of that level, which Wynn's epsilon algorithm removes one by one.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from derive.process.generator import Array
from numeric.in_time.backward.series import Estimate

_MOST_STEPS, _FURTHER, _SAFETY = 18, 7, 4
# A sequence that creeps, as at a mean drift of zero, can pass for one that has converged to a few digits.
_BELIEVED = 1e-6


def limit(at_step: Callable[[int], Estimate], may_turn: bool) -> Estimate:
    """Its error is infinite if there is none. If the rates `may_turn` paths back from much further, that is tried."""
    found: list[Estimate] = []
    for step in range(_MOST_STEPS):
        if not math.isfinite((last := at_step(step)).error):
            break
        if found and last.value and (change := abs(last.value - found[-1].value)) <= last.error:
            if may_turn:
                further = at_step(step + _FURTHER)
                gap = abs(further.value - last.value)
                change += max(0, gap - further.error) if further.meets(1e-3) else gap
            return last._replace(error=last.error + _SAFETY * change)
        found.append(last)
    return _extrapolated(found)


def _extrapolated(found: list[Estimate]) -> Estimate:
    """The best from any number of the first values, with an error that no later one contradicts."""
    nothing = Estimate(0.0, math.inf)
    tried = [min(_estimates(found[:count]), key=_error, default=nothing) for count in range(len(found) + 1)]
    best = min(tried, key=_error)
    against = max(abs(best.value - later.value) - later.error for later in tried[tried.index(best) :])
    # The values rise to their limit.
    against = max([against, *(one.value - one.error - best.value for one in found)])
    best = best._replace(error=max(best.error, _SAFETY * against))
    return best if best.value and best.meets(_BELIEVED) else nothing


def _error(estimate: Estimate) -> float:
    return estimate.error


def _estimates(found: list[Estimate]) -> Iterator[Estimate]:
    values, errors = np.array([one.value for one in found]), np.array([one.error for one in found])
    shaken = values + errors * (-1) ** np.arange(len(found))
    # Paths that come back from far out add many powers to a chance, and hardly any to its odds.
    for bend in (0, 1):
        with np.errstate(all="ignore"):
            plain, moved = (own / (1 - bend * own) for own in (values, shaken))
            columns = np.array([_columns(plain), _columns(moved)])
            columns /= 1 + bend * columns
        # The algorithm sums a series that diverges just as well.
        if len(found) < 3 or not abs(plain[-1] - plain[-2]) < abs(plain[-2] - plain[-3]):
            continue
        for column, other in zip(*columns, strict=True):
            if np.isfinite([column, other]).all():
                yield Estimate(column[-1], _SAFETY * np.ptp(column) + np.abs(column - other).max() + errors[-1])


def _columns(values: Array) -> list[Array]:
    """The last three entries of each even column of Wynn's table."""
    before, columns = np.zeros(len(values) + 1), [values]
    while len(columns[-1]) > 3:
        columns.append(before[1:-1] + 1 / np.diff(columns[-1]))
        before = columns[-2]
    return [column[-3:] for column in columns[2::2]]
