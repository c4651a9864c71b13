"""A claim's quantities as their closed forms, with its derivatives carried out."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from derive.errors import FluidqError
from derive.formulas.calculus import derivative, rebuilt, substituted
from derive.formulas.names import x
from derive.measures import vocabulary
from derive.models.base import Model
from paper_checks.language.nodes import INFINITY, At, Limit, Quantity, Slope
from paper_checks.language.quantities import UNUSED_CAPACITY, facts_of

Formulas = Callable[[Quantity], sp.Expr | None]

# Whatever the signs of the drifts are, these have the same formula.
_OF_THE_RATES = ("generator", "drift", "input", "state_variance", "environment", "mean_drift", "pencil", "determinant")
_AT_A_LEVEL = ("cdf", "tail", "pdf", "excursion", "delay_cdf", "peak_cdf", "valley_cdf", "peak_pdf", "valley_pdf")


def depends_on_pattern(expression: sp.Expr) -> bool:
    return any(node.key not in _OF_THE_RATES for node in expression.atoms(Quantity))


def explicit(expression: sp.Expr, model: Model, formulas: Formulas | None = None) -> sp.Expr | None:
    """None if a quantity has no closed form. Limits are left as they are.

    The result holds where the drifts have the signs that they have at the model's own values.
    """
    if any(node.key in UNUSED_CAPACITY for node in expression.atoms(Quantity)):
        return None
    try:
        return _Explicit(model, formulas or facts_of(model).formula).of(expression)
    except (_NoFormError, FluidqError):
        return None


@lru_cache(maxsize=1024)
def carried_out(node: sp.Expr) -> sp.Expr:
    body, variable, value = node.args
    return substituted(derivative(body, variable) if isinstance(node, Slope) else body, {variable: value})


@lru_cache(maxsize=1024)
def _positive(variable: sp.Symbol) -> sp.Dummy:
    """The same each time, so that what was worked out with it is found again."""
    return sp.Dummy(variable.name, positive=True)


class _NoFormError(Exception):
    pass


class _Explicit:
    def __init__(self, model: Model, formulas: Formulas) -> None:
        self._parameters, self._formulas = set(model.symbols.values()), formulas
        self._has_states = model.kind != "diffusion"
        self._known: dict[sp.Expr, sp.Expr] = {}

    def of(self, node: sp.Expr) -> sp.Expr:
        if not node.args and not isinstance(node, Quantity):
            return node
        if node not in self._known:
            self._known[node] = self._of(node)
        return self._known[node]

    def _of(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, At | Slope | Limit):
            return self._bound(node)
        if isinstance(node, sp.Integral) and all(end.is_nonnegative for limits in node.limits for end in limits[1:]):
            node = node.xreplace({own: _positive(own) for own in node.variables})
        found = rebuilt(node, tuple(map(self.of, node.args)))
        return self._quantity(found) if isinstance(node, Quantity) else found

    def _bound(self, node: sp.Expr) -> sp.Expr:
        body, variable, value = node.args
        if variable.is_integer and body.has(Quantity):
            raise _NoFormError
        if variable in self._parameters and value != variable and self._has_states and depends_on_pattern(body):
            # Another value of a parameter may give another pattern of signs, and so another formula.
            if not isinstance(node, Limit):
                raise _NoFormError
        elif isinstance(variable, sp.Dummy) and value.is_nonnegative:
            own = _positive(variable)
            body, variable = body.xreplace({variable: own}), own
        found = node.func(self.of(body), variable, self.of(value))
        if isinstance(node, Limit):
            return found
        if found.args[0].has(Limit) or (result := carried_out(found)).has(sp.nan, sp.zoo):
            raise _NoFormError
        return result

    def _quantity(self, node: Quantity) -> sp.Expr:
        if node.key == "moment" and not node.args[0].is_Integer:
            raise _NoFormError
        level = node.args[0] if node.key in _AT_A_LEVEL else sp.S.Zero
        if level == x or level.free_symbols <= {INFINITY, *self._parameters}:
            takes_x = node.key in _AT_A_LEVEL or (node.key, node.args) == ("atom", (x,))
            if node.key in vocabulary.NAMES and node.has(x) and not takes_x:
                raise _NoFormError
            return self._formula(node)
        whole = substituted(self._formula(node.func(x, *node.args[1:])), {x: level})
        if level.is_nonnegative:
            return whole
        return sp.Piecewise((self._formula(node.func(-1, *node.args[1:])), level < 0), (whole, True))

    def _formula(self, node: Quantity) -> sp.Expr:
        formula = self._formulas(node)
        if formula is None:
            raise _NoFormError
        return formula
