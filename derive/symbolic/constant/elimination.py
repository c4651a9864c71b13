"""Solving a small linear system the way one would by hand: a few unknowns at a time, each named once it is found.

One fraction for each unknown in terms of the parameters would fill a page. Here each is a line in terms of those
before.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import sympy as sp
from flint import acb_mat

from derive.errors import NoClosedFormError
from derive.formulas.calculus import derivative, substituted
from derive.formulas.factoring import factored
from derive.formulas.points import Point

_LARGEST_BLOCK = 4


class Block(NamedTuple):
    equations: tuple[int, ...]
    unknowns: tuple[sp.Symbol, ...]


class LinearSystem:
    """Expressions that must be zero. Some may be redundant; `point` is generic, and shows which are independent."""

    def __init__(self, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], point: Point) -> None:
        self._unknowns, self._point = list(unknowns), point
        self._rows = [
            {u: c for u in unknowns if e.has(u) and (c := factored(derivative(e, u))) != 0} for e in equations
        ]
        self._constants = [substituted(equation, dict.fromkeys(unknowns, sp.S.Zero)) for equation in equations]

    def _blocks(self, unsolved: set[sp.Symbol]) -> Iterator[Block]:
        open_rows = {index: row.keys() & unsolved for index, row in enumerate(self._rows) if row.keys() & unsolved}
        for size in range(1, _LARGEST_BLOCK + 1):
            for chosen in combinations([index for index, row in open_rows.items() if len(row) <= size], size):
                involved = set().union(*(open_rows[index] for index in chosen))
                block = Block(chosen, tuple(unknown for unknown in self._unknowns if unknown in involved))
                if len(involved) == size and self._is_regular(block):
                    yield block

    def _matrix(self, block: Block) -> sp.Matrix:
        return sp.Matrix([[self._rows[index].get(u, 0) for u in block.unknowns] for index in block.equations])

    def _is_regular(self, block: Block) -> bool:
        return not acb_mat([list(map(self._point, row)) for row in self._matrix(block).tolist()]).det().contains(0)

    def plan(self, known: Sequence[sp.Symbol] = ()) -> list[Block] | None:
        """An order of small blocks that determines all the other unknowns."""
        unsolved, blocks = set(self._unknowns) - set(known), []
        while unsolved:
            block = next(self._blocks(unsolved), None)
            if block is None:
                return None
            blocks.append(block)
            unsolved -= set(block.unknowns)
        return blocks

    def solve(self, name: Callable[[sp.Symbol, sp.Expr], sp.Expr], up_to_scale: bool) -> dict[sp.Symbol, sp.Expr]:
        """Each unknown as what `name` makes of its formula. Up to scale, the unknown that gives the least work is 1."""
        starts = [(unknown,) for unknown in self._unknowns] if up_to_scale else [()]
        plans = [(start, plan) for start in starts if (plan := self.plan(start)) is not None]
        if not plans:
            raise NoClosedFormError(f"the boundary conditions tie more than {_LARGEST_BLOCK} unknowns together")
        start, plan = min(plans, key=lambda option: sum(len(block.unknowns) ** 3 for block in option[1]))
        solved = dict.fromkeys(start, sp.S.One)
        for block in plan:
            right = sp.Matrix(
                [
                    -self._constants[index] - sp.Add(*(c * solved.get(u, 0) for u, c in self._rows[index].items()))
                    for index in block.equations
                ]
            )
            matrix = self._matrix(block)
            determinant = matrix.det(method="laplace")
            for column, unknown in enumerate(block.unknowns):
                replaced = matrix[:, :column].row_join(right).row_join(matrix[:, column + 1 :])
                solved[unknown] = name(unknown, replaced.det(method="laplace") / determinant)
        return solved
