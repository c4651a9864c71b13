"""The motion of first-order paths: exact at a constant drift, and otherwise by a Runge-Kutta step."""

import numpy as np

from derive.process.generator import Array
from numeric.simulation.elementwise import clipped
from numeric.simulation.tables import Table

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARES = (_NODES + 1) / 2


def flow(
    drifts: Table, regime: Array, state: Array, start: Array, drift: Array, duration: Array, marks: Array
) -> tuple[Array, Array]:
    """Where paths get to, and when, if they stop at the next mark. `drift` is that at the start."""
    mark = np.where(
        drift > 0, marks.take(marks.searchsorted(start, "right"), mode="clip"), marks[marks.searchsorted(start) - 1]
    )
    arrival, end = (mark - start) / drift, start + drift * duration
    if drifts.formulas:
        low, high = np.minimum(start, mark), np.maximum(start, mark)

        def speed(level: Array) -> Array:
            return drifts(regime, state, clipped(level, low, high))

        second = speed(start + drift * duration / 2)
        third = speed(start + second * duration / 2)
        end = start + duration * (drift + 2 * second + 2 * third + speed(start + third * duration)) / 6
        # The distance to the mark goes as the square of the variable, which tames a drift that vanishes like a
        # root.
        near, arrival = (arrival < 4 * duration).nonzero()[0], np.full(len(start), np.inf)
        if len(near):
            levels = clipped(mark[near] + (start - mark)[near] * _SHARES[:, None] ** 2, low[near], high[near])
            each = np.tile(near, len(_SHARES))
            speeds = drifts(regime[each], state[each], levels.ravel()).reshape(levels.shape)
            arrival[near] = (_WEIGHTS * _SHARES) @ ((mark - start)[near] / speeds)
        end = np.where((end - mark) * drift >= 0, (start + 15 * mark) / 16, end)
    arrives = arrival <= duration
    return np.where(arrives, mark, end), np.where(arrives, arrival, duration)
