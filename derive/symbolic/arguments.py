"""The arguments of a measure, read as formulas in a model's names, the level x and the variable s of a transform."""

import sympy as sp

from derive.formulas.building import substitute
from derive.formulas.names import signed_x, x
from derive.models.base import Model, ModulatedModel
from derive.models.entries import read_level

s = sp.Symbol("s", positive=True)


def level_symbol(model: Model) -> sp.Symbol:
    """The x of a closed form. With a floor it has no sign, so that SymPy decides nothing from one."""
    return x if model.floor == 0 else signed_x


class Arguments:
    def __init__(self, model: ModulatedModel) -> None:
        self._names, self._level = model.names, level_symbol(model)
        ties = (one for one in model.symbolic.layout.assumptions if isinstance(one, sp.Eq))
        self._ties = {tie.lhs: tie.rhs for tie in ties}

    def tied(self, formula: sp.Expr) -> sp.Expr:
        """With the parameters replaced that the derivation had to fix."""
        return substitute(formula, self._ties)

    def read(self, given: object) -> sp.Expr:
        """A model's own `s` wins over ours. So does a user's SymPy symbol, so that their `subs` works on the result."""
        scope = self._names.scope.with_variables(self._level)
        if s.name not in self._names.declarations and s.name not in self._names.functions:
            own = (symbol for symbol in getattr(given, "free_symbols", ()) if symbol.name == s.name)
            scope = scope.with_variables(next(own, s))
        value = read_level(given, scope)
        # An abbreviation may hold the height.
        return self.tied(value.xreplace({x: self._level - self._names.floor}))
