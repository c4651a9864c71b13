"""The balance of flux at the two ends of a finite buffer with constant rates, as a homogeneous linear system.

The unknowns are y(0), for the first-order system y' = y A, and the atoms. At the top y(B) = y(0) exp(A B), and
exp(A B) = I + G A for some matrix G, which is all that the exact side of the rank needs to know.
"""

from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_mat

from derive.errors import UnsupportedError
from derive.formulas.points import Point
from derive.process.conditions import behaviour
from derive.process.layout import Layout
from derive.process.pencil import system_of
from derive.symbolic.thresholds.ranks import proved_rank


class BufferSystem:
    """For a layout with no parameter left."""

    def __init__(self, layout: Layout) -> None:
        is_plain = len(layout.segments) == 1 and layout.buffer != sp.oo and not layout.varies
        if not is_plain or any(junction.absorbing for junction in layout.junctions):
            raise UnsupportedError(
                "a linear system needs hysteresis, or a finite, reflecting buffer with constant rates."
            )
        self._layout, states = layout, np.arange(layout.size)
        self._system = system_of(layout.segments[0], states, balanced=False)
        self._matrix = sp.Matrix(self._system.matrix)
        self._holding = [
            [state for state in range(layout.size) if behaviour(junction, state).holds] for junction in layout.junctions
        ]
        self.size = self._matrix.rows + sum(map(len, self._holding))

    def _coefficients(self, passage: sp.Matrix) -> sp.Matrix:
        """What flows into each end in each state leaves it by a jump of the environment."""
        flux = sp.Matrix(self._system.flux(np.array(sp.eye(passage.rows), dtype=object)))
        columns = sp.Matrix.hstack(-flux, passage * flux).tolist()
        size = self._layout.size
        for end, (junction, states) in enumerate(zip(self._layout.junctions, self._holding, strict=True)):
            rates = junction.generator.matrix.tolist()
            columns += [[*[0] * (size * end), *rates[state], *[0] * (size * (1 - end))] for state in states]
        return sp.Matrix(columns).T

    def homogeneous_rank(self) -> int | None:
        size = self._matrix.rows
        names = sp.Matrix(size, size, lambda _i, _j: sp.Dummy())
        coefficients = self._coefficients(names)

        def enclose() -> list[list[acb]]:
            exponent: Any = acb_mat(
                [list(map(Point({}), row)) for row in (self._matrix * self._layout.buffer).tolist()]
            )
            point = Point(dict(zip(names, exponent.exp().entries(), strict=True)))
            return [list(map(point, row)) for row in coefficients.tolist()]

        return proved_rank(self._coefficients(sp.eye(size) + names * self._matrix), enclose)
