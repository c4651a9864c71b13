"""A model's rates as arrays, to look up for many paths at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from derive.formulas.names import x
from derive.process.generator import Array


class Table:
    """Numbers or formulas by regime and state, for arrays of each."""

    def __init__(self, constants: Array, formulas: dict[tuple[int, ...], sp.Expr]) -> None:
        self.constants = constants
        # One index is much quicker than two.
        self._regimes, self._states, *columns = constants.shape
        self._rows = constants.reshape(self._regimes * self._states, *columns)
        self.formulas: dict[tuple[int, ...], Callable[[Array], Array]] = {
            at: sp.lambdify(x, formula, ["scipy", "numpy"]) for at, formula in formulas.items()
        }

    @classmethod
    def of(cls, shape: tuple[int, ...], entries: dict[Any, sp.Expr]) -> "Table":
        constants = np.zeros(shape)
        for at, entry in entries.items():
            constants[at] = 0 if entry.has(x) else float(entry)
        return cls(constants, {at: entry for at, entry in entries.items() if entry.has(x)})

    def __call__(self, regime: Array, state: Array, level: Array) -> Array:
        row = regime * self._states + state if self._regimes > 1 else state
        values: Array = self._rows.take(row, axis=0)
        for (own_regime, own_state, *column), formula in self.formulas.items():
            chosen = (row == own_regime * self._states + own_state).nonzero()[0]
            places: tuple[Any, ...] = (chosen, *column)
            values[places] = formula(level[chosen])
        return values
