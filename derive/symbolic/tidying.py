"""Choosing the form of an expression that a paper would print: the shortest, counting the names it must define."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice

import sympy as sp

from derive.formulas.effort import attempt
from derive.formulas.factoring import factored, is_rational_in_symbols, quickly_factored
from derive.formulas.names import x
from derive.symbolic.constant.spectrum import Root, z
from derive.symbolic.naming import Glossary
from derive.symbolic.short.writing import operations

# Factoring is quick below this many operations, and can take minutes far above it.
_WORTH_FACTORING = 260
_FACTORING_CALLS = 150_000
_LOW_DEGREE = 3
_COST_OF_A_NAME = 7
_A_LINE = 40


class Tidier:
    def __init__(self, glossary: Glossary, roots: Sequence[Root]) -> None:
        self._glossary = glossary
        self._roots = {root.value for root in roots if root.value != 0}
        self._irrational = {root.value for root in roots if root.factor.degree() > 1}
        self._quadratics: dict[sp.Poly, list[sp.Expr]] = defaultdict(list)
        for root in dict.fromkeys(roots):
            if root.factor.degree() == 2:
                self._quadratics[root.factor].append(root.value)

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        """Terms that depend on the level in the same way are gathered, and each coefficient is shortened."""
        if not expression.has(x) and not expression.has(sp.exp):
            return self._shortest(expression, _A_LINE)
        stand_ins = {power: sp.Dummy() for power in expression.atoms(sp.exp)}
        hidden = expression.xreplace(stand_ins)
        if any(hidden.diff(stand_in).has(*stand_ins.values()) for stand_in in stand_ins.values()):
            return expression
        parts = {power: hidden.diff(stand_in) for power, stand_in in stand_ins.items()}
        parts[sp.S.One] = hidden.xreplace(dict.fromkeys(stand_ins.values(), sp.S.Zero))
        room = _A_LINE // (2 * len(stand_ins) or 2)
        return sp.Add(*(self._shortest(part, room) * power for power, part in parts.items()))

    def _shortest(self, expression: sp.Expr, room: int) -> sp.Expr:
        """Names are given up only for a form that is no longer, or that fits in `room` operations."""
        most = max(operations(expression), room)
        return min((form for form in self._forms(expression) if operations(form) <= most), key=self._cost)

    def _cost(self, expression: sp.Expr) -> int:
        digits = sum(len(str(max(abs(number.p), number.q))) // 4 for number in expression.atoms(sp.Rational))
        bars = sum(sp.denom(term) != 1 for total in expression.atoms(sp.Add) for term in total.args)
        names = len(self._glossary.where(expression))
        return int(operations(expression) + digits + 2 * bars + _COST_OF_A_NAME * names)

    def _forms(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        yield expression
        yield sp.factor_terms(expression)
        seen = []
        for kept in (None, self._roots, self._irrational):
            unfolded = expression if kept is None else self._unfolded(expression, kept)
            if unfolded is None or unfolded in seen or not _is_small(unfolded):
                continue
            seen.append(unfolded)
            if (product := _factored(unfolded)) is not None:
                yield product
                if kept is not None and _is_small(product) and product.has(*self._irrational):
                    yield from self._symmetric(product)

    def _unfolded(self, expression: sp.Expr, kept: set[sp.Expr]) -> sp.Expr | None:
        """`expression` with each name replaced by its definition, but for exponentials and the `kept` roots."""
        for name, value in reversed(self._glossary.values.items()):
            if name not in kept and not isinstance(value, sp.exp) and expression.has(name):
                expression = expression.xreplace({name: value})
                if (
                    _has_more_symbols(expression, 2 * _WORTH_FACTORING + 1)
                    or operations(expression) > 2 * _WORTH_FACTORING
                ):
                    return None
        return expression

    def _symmetric(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        """A function of both roots of a quadratic that treats them alike is rational in its coefficients."""
        for quadratic, (first, second) in self._quadratics.items():
            if expression.has(first) and expression.has(second) and len(expression.free_symbols) <= 9:
                leading, middle, _ = quadratic.all_coeffs()
                fraction = sp.fraction(sp.together(expression.subs(second, -middle / leading - first)))
                top, bottom = (sp.rem(part, quadratic.as_expr().subs(z, first), first) for part in fraction)
                yield factored(top / bottom)


@lru_cache(maxsize=1024)
def _factored(expression: sp.Expr) -> sp.Expr | None:
    if is_rational_in_symbols(expression):
        return quickly_factored(expression)
    # A bound on the work costs more than factoring a brief formula of low degree does.
    is_low = all(power.exp.is_Integer and abs(power.exp) <= _LOW_DEGREE for power in expression.atoms(sp.Pow))
    if is_low and operations(expression) <= _A_LINE // 2 and not expression.has(sp.Function):
        return sp.factor(expression)
    return attempt(partial(sp.factor, expression), _FACTORING_CALLS)


def _has_more_symbols(expression: sp.Expr, count: int) -> bool:
    """Then it has as many operations, which take long to count."""
    symbols = (node for node in sp.preorder_traversal(expression) if node.is_Symbol)
    return next(islice(symbols, count, None), None) is not None


def _is_small(expression: sp.Expr) -> bool:
    return bool(operations(expression) <= _WORTH_FACTORING and len(expression.free_symbols) <= 9)
