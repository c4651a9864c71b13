"""The functions that a claim can use beside those of a model's formulas: calculus, cases and special functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import sympy as sp

from derive.errors import InputError, quoted
from paper_checks.language import matrices
from paper_checks.language.nodes import (
    INFINITY,
    At,
    Hypergeometric,
    Limit,
    LimitFromAbove,
    LimitFromBelow,
    Quantity,
    Slope,
    quantity,
    renamed,
)

# What a variable is called until its integral, sum or limit takes it.
UNBOUND = "unbound "
_LARGEST_WHOLE = 1000


@dataclass(frozen=True)
class Call:
    argument_count: int | None
    function: Callable[..., sp.Expr]
    takes_matrices: bool = False

    def __call__(self, *arguments: sp.Expr) -> sp.Expr:
        return self.function(*arguments)


def _by_entries(count: int, function: Callable[..., sp.Expr]) -> Call:
    def call(body: sp.Expr, *others: sp.Expr) -> sp.Expr:
        if any(other.is_Matrix for other in others):
            raise InputError("a variable or a limit cannot be a vector or a matrix.")
        return body.applyfunc(lambda entry: function(entry, *others)) if body.is_Matrix else function(body, *others)

    return Call(count, call, takes_matrices=True)


def _variable(symbol: sp.Expr) -> sp.Symbol:
    if not isinstance(symbol, sp.Symbol):
        raise InputError(f"{quoted(symbol)} is not a variable or a parameter.")
    return symbol


def _own(variable: sp.Expr) -> sp.Dummy:
    return sp.Dummy(_variable(variable).name.removeprefix(UNBOUND), real=True)


def _over_a_range(kind: type[sp.Expr], body: sp.Expr, variable: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    own = _own(variable)
    return kind(renamed(body, variable, own), (own, lower, upper))


def _bound(node: type[sp.Expr], body: sp.Expr, variable: sp.Expr, value: sp.Expr) -> sp.Expr:
    if _variable(variable).name.startswith(UNBOUND):
        own = _own(variable)
        body, variable = body.xreplace({variable: own}), own
    if node is Limit and value == INFINITY:
        settled = body.replace(lambda part: isinstance(part, Quantity), partial(_in_the_long_run, variable))
        if settled != body and not settled.has(variable):
            return settled
    return (LimitFromBelow if node is Limit and variable.is_negative and value == 0 else node)(body, variable, value)


def _in_the_long_run(time: sp.Symbol, node: Quantity) -> sp.Expr:
    given = dict(zip(node.slots, node.args, strict=True))
    if given.pop("t", None) != time:
        return node
    return quantity(node.key, tuple(given), node.words)(*given.values())


@lru_cache(maxsize=1024)
def derivative(body: sp.Expr, variable: sp.Expr) -> sp.Expr:
    """In a variable of its own, so that the point can be put in later; a parameter has to stay itself.

    Kept, so that a text that is read twice gives equal formulas, whose values are then found once.
    """
    if body.is_Matrix:
        return body.applyfunc(lambda entry: derivative(entry, variable))
    is_level_or_time = _variable(variable).name in ("x", "t") or variable.is_Dummy or variable.name.startswith(UNBOUND)
    own = _own(variable) if is_level_or_time else variable
    return Slope(body.xreplace({variable: own}), own, variable)


def _stated_derivative(body: sp.Expr, variable: sp.Expr) -> sp.Expr:
    """No one differentiates a constant: `d/dx F(0)` means F'(0)."""
    if _variable(variable).name in ("x", "t") and body.has(Quantity) and variable not in body.free_symbols:
        raise InputError(f"what is differentiated has no {variable} in it. For a derivative at a point, write F'(0).")
    return derivative(body, variable)


def _is_small(*numbers: sp.Expr) -> bool:
    """Whether SymPy may work a function of them out exactly."""
    return all(not number.is_number or abs(number) <= _LARGEST_WHOLE for number in numbers)


def _gamma(*arguments: sp.Expr) -> sp.Expr:
    if len(arguments) > 2:
        raise InputError("`Gamma` takes one argument, or two for the upper incomplete function.")
    if len(arguments) == 2:
        return sp.uppergamma(*arguments, evaluate=False)
    return sp.gamma(arguments[0], evaluate=_is_small(*arguments))


def _binomial(total: sp.Expr, chosen: sp.Expr) -> sp.Expr:
    is_whole = total.is_Integer and chosen.is_Integer and 0 <= total <= 5 * _LARGEST_WHOLE
    return sp.binomial(total, chosen, evaluate=bool(is_whole))


def _case(relation: type[sp.Basic], left: sp.Expr, right: sp.Expr, value: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if INFINITY in (left, right, -left, -right):
        left, right = (side.xreplace({INFINITY: sp.oo}) for side in (left, right))
    return sp.Piecewise((value, relation(left, right)), (otherwise, True))


_TESTS = {"ifless": sp.Lt, "ifatmost": sp.Le, "ifequal": sp.Eq, "ifunequal": sp.Ne}
RANGES = {"integral": sp.Integral, "series": sp.Sum, "product": sp.Product}
_BINDERS = {"at": At, "limit": Limit, "limit_above": LimitFromAbove, "limit_below": LimitFromBelow}
_BESSEL = (sp.besseli, sp.besselj, sp.besselk, sp.bessely)

BUILT_IN: dict[str, Call] = {
    **{name: _by_entries(4, partial(_over_a_range, kind)) for name, kind in RANGES.items()},
    **{name: _by_entries(3, partial(_bound, node)) for name, node in _BINDERS.items()},
    **{name: Call(4, partial(_case, relation)) for name, relation in _TESTS.items()},
    **{function.__name__: Call(2, partial(function, evaluate=False)) for function in (*_BESSEL, sp.lowergamma)},
    **{name: Call(1, getattr(sp, name.replace("arc", "a"))) for name in ("acos", "arccos", "asin", "arcsin", "erfc")},
    "diff": Call(2, _stated_derivative, takes_matrices=True),
    "coth": Call(1, lambda z: 1 / sp.tanh(z)),
    "sech": Call(1, lambda z: 1 / sp.cosh(z)),
    "csch": Call(1, lambda z: 1 / sp.sinh(z)),
    "cot": Call(1, lambda z: sp.cos(z) / sp.sin(z)),
    "Phi": Call(1, lambda z: sp.erfc(-z / sp.sqrt(2)) / 2),
    "Gamma": Call(None, _gamma),
    "Beta": Call(2, lambda a, b: _gamma(a) * _gamma(b) / _gamma(a + b)),
    "factorial": Call(1, lambda k: _gamma(k + 1)),
    "binomial": Call(2, _binomial),
    "hypergeometric": Call(None, Hypergeometric),
    "row": Call(None, matrices.row),
    "rows": Call(None, matrices.rows, takes_matrices=True),
    "diag": Call(None, matrices.diagonal, takes_matrices=True),
    "det": Call(1, matrices.determinant, takes_matrices=True),
}
