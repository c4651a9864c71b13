"""The parts of a claim's formula that SymPy has no class for."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any

import sympy as sp

from derive.render.printers import escaped

# A symbol, because the grammar refuses what is not finite; only limits and levels may be this.
INFINITY = sp.Symbol("inf", positive=True)
# The value of a list of cases where none applies. Such a point is outside the claim.
NO_CASE = sp.Symbol("undefined", real=True)


class Quantity(sp.Function):  # type: ignore[misc]
    """Something that fluidq derives or computes. `slots` name its SymPy arguments; `words` are its other ones."""

    key: str
    slots: tuple[str, ...]
    words: tuple[tuple[str, str], ...]
    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        raise NotImplementedError("a quantity depends on the parameters too, so only `Slope` differentiates it")

    def _written(self, show: Any, plain: Any) -> str:
        parts = [
            f"{plain(slot)}={show(value)}" if slot in KEYWORDS else show(value)
            for slot, value in zip(self.slots, self.args, strict=True)
        ]
        parts += [plain(f"{key}={word}" if key else word) for key, word in self.words]
        return str(plain(self.key) + (f"({', '.join(parts)})" if parts else ""))

    def _sympystr(self, printer: Any) -> str:
        return self._written(printer._print, str)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        written = self._written(printer._print, lambda words: rf"\text{{{escaped(words)}}}")
        return written if exp is None else f"{written}^{{{exp}}}"

    # Without this, one with no arguments would be taken for a constant.
    is_number = False


KEYWORDS = ("t", "before", "discount", "rate", "rate_below")


@cache
def quantity(key: str, slots: tuple[str, ...], words: tuple[tuple[str, str], ...]) -> type[Quantity]:
    name = "_".join([key, *slots, *(part for pair in words for part in pair)])
    return type(name, (Quantity,), {"key": key, "slots": slots, "words": words})


class Binder(sp.Expr):  # type: ignore[misc]
    """An operation on (expression, variable, value). A parameter's value reaches the quantities inside as well."""

    is_commutative = True
    is_number = False
    template: str
    latex_template: str

    def _eval_derivative(self, _symbol: sp.Symbol) -> None:
        raise NotImplementedError("only `Slope` differentiates this")

    def _sympystr(self, printer: Any) -> str:
        return self.template.format(*map(printer._print, self.args))

    def _latex(self, printer: Any) -> str:
        return self.latex_template.format(*map(printer._print, self.args))


class At(Binder):
    template, latex_template = "at({0}, {1}, {2})", r"\left. {0} \right|_{{{1} = {2}}}"


class Slope(Binder):
    """The derivative in the variable, at the value."""

    template, latex_template = (
        "at(diff({0}, {1}), {1}, {2})",
        r"\left. \frac{{\partial}}{{\partial {1}}} \left({0}\right) \right|_{{{2}}}",
    )


class Limit(Binder):
    """From above, or as `is_two_sided` says. A parameter comes from the side that it is on, to stay in the domain."""

    template, latex_template = "limit({0}, {1}, {2})", r"\lim_{{{1} \to {2}}} \left({0}\right)"


class LimitFromAbove(Limit):
    template, latex_template = "limit_above({0}, {1}, {2})", r"\lim_{{{1} \downarrow {2}}} \left({0}\right)"


class LimitFromBelow(Limit):
    template, latex_template = "limit_below({0}, {1}, {2})", r"\lim_{{{1} \uparrow {2}}} \left({0}\right)"


def is_two_sided(limit: Limit) -> bool:
    """A level or a time comes from above, and so does any variable to zero, unless it may be negative."""
    _, variable, target = limit.args
    if type(limit) is not Limit or target in (INFINITY, -INFINITY) or variable.name in ("x", "t"):
        return False
    return bool(target != 0 or not (variable.is_Dummy or variable.is_positive))


class Hypergeometric(sp.Function):  # type: ignore[misc]
    """Of the number of upper parameters, all the parameters, and the argument."""


class MatrixExponential(sp.Function):  # type: ignore[misc]
    """Of a row and a column, from 0, and all the entries of a matrix."""

    is_real = True


def free_symbols(expression: sp.Expr) -> set[sp.Symbol]:
    """A variable that is only given a value, or sent to a limit, is not free."""
    if isinstance(expression, Binder):
        body, variable, value = expression.args
        return (free_symbols(body) - {variable}) | free_symbols(value)
    own = set(expression.variables) if isinstance(expression, sp.Integral | sp.Sum | sp.Product) else set()
    found = {expression} if expression.is_Symbol else set()
    return found.union(*map(free_symbols, expression.args)) - own


def renamed(expression: sp.Expr, variable: sp.Symbol, other: sp.Symbol) -> sp.Expr:
    """Only where it is free: in `at(f, u, u)`, the last `u`."""
    binders = (node for node in expression.atoms(Binder) if node.args[1] == variable)
    kept = {node: node.func(*node.args[:2], renamed(node.args[2], variable, other)) for node in binders}
    return expression.xreplace({**kept, variable: other})


def kink_gaps(expression: sp.Expr) -> Iterator[sp.Expr]:
    """What changes sign where a min, max, abs or list of cases changes branch."""
    for node in sp.preorder_traversal(expression):
        if isinstance(node, sp.Abs):
            yield node.args[0]
        elif isinstance(node, sp.Min | sp.Max):
            yield from (first - second for first, second in combinations(node.args, 2))
        elif node.is_Relational:
            yield node.lhs - node.rhs
