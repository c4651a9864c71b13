"""A measure at a time, read against a model."""

from typing import NamedTuple

import sympy as sp

from derive.process.started import Passage

MOMENTS = ("mean", "moment", "variance")


class Question(NamedTuple):
    """For `hit`, the argument is the target of the `passage`. `mean` and `variance` have None."""

    name: str
    argument: sp.Expr
    time: sp.Expr
    states: frozenset[int] | None = None
    mode: str | None = None
    passage: Passage | None = None
    discount: sp.Expr = sp.S.Zero

    def counts(self, state: int) -> bool:
        return self.states is None or state in self.states

    @property
    def levels(self) -> tuple[sp.Expr, ...]:
        """Those that it names."""
        if self.passage is not None:
            return tuple(self.passage.exits)
        return () if self.name in MOMENTS else (self.argument,)

    @property
    def power(self) -> int:
        """Of a moment."""
        return {"mean": 1, "variance": 2}.get(self.name) or int(self.argument or 0)
