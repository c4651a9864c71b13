"""A model's generator, drifts and other rates, as they stand in a claim."""

from typing import NamedTuple

import sympy as sp

from derive.errors import InputError
from derive.formulas.names import x
from derive.models.base import Model
from derive.models.fluid import FluidQueue
from paper_checks.language import matrices, quantities
from paper_checks.language.feedback import rates_of
from paper_checks.language.nodes import quantity

# Without a state, each of these is the whole matrix or row.
WHOLE = {"generator": 2, "environment": 1, "drift": 0, "input": 0, "state_variance": 0}


class Rates(NamedTuple):
    """`level` is the claim's x."""

    model: Model
    level: sp.Expr

    def by_level(self, formula: sp.Expr) -> sp.Expr:
        """A formula of the model, in which x is the height above the floor, in the claim's x."""
        return formula.subs(x, self.level - self.model.floor)

    def with_its_level(self, node: sp.Expr) -> sp.Expr:
        """A rate that depends on the level is its formula, so that an integral or a derivative reaches the x in it."""
        model = self.model
        if node.key in WHOLE and isinstance(model, FluidQueue) and any(rate.has(x) for rate in rates_of(model)):
            formula = quantities.facts_of(model).formula(node)
            return self.by_level(formula) if formula is not None and formula.has(x) else node
        return node

    def whole(self, key: str) -> sp.Expr:
        labels = getattr(self.model, "states", ())
        if not (states := range(len(labels))):
            raise InputError("a model with diffusion input has no states.")

        def entry(*own: int) -> sp.Expr:
            return self.with_its_level(quantity(key, (), tuple(("", labels[state]) for state in own))())

        if WHOLE[key] == 2:
            return matrices.matrix([[entry(i, j) for j in states] for i in states])
        return (matrices.row if WHOLE[key] else matrices.diagonal)(*map(entry, states))
