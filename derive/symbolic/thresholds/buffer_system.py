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
        system = system_of(layout.segments[0], states, balanced=False)
        self._matrix = sp.Matrix(system.matrix)
        self._flux = sp.Matrix(system.flux(np.array(sp.eye(self._matrix.rows), dtype=object)))
        self._holding = [
            [state for state in range(layout.size) if behaviour(junction, state).holds] for junction in layout.junctions
        ]
        self.size = self._matrix.rows + sum(map(len, self._holding))

    def _conditions(self, at_top: list[list[Any]]) -> list[list[Any]]:
        """What flows into each end in each state leaves it by a jump of the environment.

        `at_top` has the fluxes at the top, in a row for each coordinate of y(0).
        """
        columns = [[*bottom, *top] for bottom, top in zip((-self._flux).tolist(), at_top, strict=True)]
        zeros = [sp.S.Zero] * self._layout.size
        for end, (junction, states) in enumerate(zip(self._layout.junctions, self._holding, strict=True)):
            rates = junction.generator.matrix.tolist()
            columns += [[*zeros, *rates[state]] if end else [*rates[state], *zeros] for state in states]
        return [list(row) for row in zip(*columns, strict=True)]

    def homogeneous_rank(self) -> int | None:
        moved, at_top = (self._matrix * self._flux).T.tolist(), []
        for fluxes in self._flux.tolist():
            names = [sp.Dummy() for _ in range(self._matrix.rows)]
            at_top.append([sp.Add(flux, *map(sp.Mul, names, own)) for flux, own in zip(fluxes, moved, strict=True)])

        def enclose() -> list[list[acb]]:
            point = Point({})
            exponent, flux = (
                acb_mat([list(map(point, row)) for row in matrix.tolist()])
                for matrix in (self._matrix * self._layout.buffer, self._flux)
            )
            rows = self._conditions((exponent.exp() * flux).tolist())
            return [[entry if isinstance(entry, acb) else point(entry) for entry in row] for row in rows]

        return proved_rank(sp.Matrix(self._conditions(at_top)), enclose)
