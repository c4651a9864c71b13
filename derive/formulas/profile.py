"""How a formula in the level behaves on an interval: its zeros, its kinks, and its order at an end.

Zeros of polynomials are exact; others are found by bisection in ball arithmetic.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cmp_to_key, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from derive.errors import UnsupportedError, quoted
from derive.formulas.effort import attempt
from derive.formulas.enclose import Evaluator, ball, evaluator, exact_midpoint, working_precision
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, short, sign

_KINKED = (sp.Abs, sp.Min, sp.Max)
_BITS = 256
_NARROWEST = sp.Rational(1, 2**60)
_MOST_CELLS = 20_000


class Root(sp.Expr):  # type: ignore[misc]
    """The irrational level between two rationals at which a formula changes sign, once."""

    is_number = is_commutative = is_real = True

    def __new__(cls, formula: sp.Expr, lower: sp.Rational, upper: sp.Rational) -> "Root":
        root: Root = super().__new__(cls)
        root.bracket = (formula, lower, upper)
        return root

    def __getnewargs__(self) -> tuple[sp.Expr, ...]:
        return tuple(self.bracket)

    def _hashable_content(self) -> tuple[sp.Expr, ...]:
        return tuple(self.bracket)

    def enclosure(self) -> arb:
        return _bisect(*self.bracket, ctx.prec)

    def _eval_evalf(self, bits: int) -> sp.Float:
        return sp.Float(exact_midpoint(_bisect(*self.bracket, bits + 16)), precision=bits)

    def _sympystr(self, _printer: object) -> str:
        return f"{self.evalf(8)}…"

    def _latex(self, _printer: object) -> str:
        return rf"{self.evalf(8)}\ldots"


@lru_cache(maxsize=256)
def _bisect(formula: sp.Expr, lower: sp.Rational, upper: sp.Rational, bits: int) -> arb:
    with working_precision(bits + 64):
        function, left, right = evaluator(formula), ball(lower), ball(upper)
        rises = function(left) < 0
        for _ in range(bits + 8):
            middle = ((left + right) / 2).mid()
            value = function(middle)
            if not (value > 0 or value < 0):
                break
            left, right = (left, middle) if (value > 0) == rises else (middle, right)
        return left.union(right)


def _compare(first: sp.Expr, second: sp.Expr, level: sp.Expr = x) -> int:
    return sign((first - second).subs(x, level))


def in_order(levels: Iterable[sp.Expr]) -> list[sp.Expr]:
    return sorted(set(levels), key=cmp_to_key(_compare))


def inside(lower: sp.Expr, upper: sp.Expr) -> sp.Rational:
    """A short rational strictly between two levels."""
    if upper == sp.oo:
        return sp.floor(lower) + 1
    with working_precision(_BITS):
        left, right = exact_midpoint(ball(lower)), exact_midpoint(ball(upper))
    middle = Fraction((left + right) / 2)
    return sp.Rational(middle.limit_denominator(int(8 / (right - left)) + 1))


@lru_cache(maxsize=1024)
def zeros(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> tuple[sp.Expr, ...]:
    """The levels strictly between `lower` and `upper` at which a formula without kinks is zero or has a pole."""
    found: list[sp.Expr] = []
    for factor in _factors(formula):
        if factor.is_polynomial(x) and sp.Poly(factor, x).domain in (sp.ZZ, sp.QQ):
            found += _polynomial_zeros(sp.Poly(factor, x))
        elif not _signed_beyond(factor, lower):
            found += _searched_zeros(factor, lower, upper)
    return tuple(in_order(level for level in found if sign(level - lower) > 0 and sign(upper - level) > 0))


def _factors(formula: sp.Expr) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(sp.factor(formula) if formula.is_rational_function(x) else sp.together(formula)):
        if factor.is_Pow and factor.base.has(x):
            yield from _factors(factor.base)
        elif factor.has(x) and not factor.is_Pow and not isinstance(factor, sp.exp):
            yield factor


def _signed_beyond(factor: sp.Expr, lower: sp.Expr) -> bool:
    shifted = factor.subs(x, lower + x) if lower.is_Rational else factor
    return any(form.is_positive or form.is_negative for form in (factor, shifted))


def _polynomial_zeros(polynomial: sp.Poly) -> Iterator[sp.Expr]:
    for factor, _ in polynomial.factor_list()[1]:
        if factor.degree() <= 2:
            yield from (root for root in sp.roots(factor) if root.is_real)
        else:
            yield from (Root(factor.as_expr(), *bracket) for bracket, _ in factor.intervals(eps=_NARROWEST))


def _searched_zeros(factor: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> Iterator[sp.Expr]:
    """Zeros by bisection. Two that lie within a relative 2^-60 of each other, or of a zero at an end, count as one."""
    with working_precision(_BITS):
        left = exact_midpoint(ball(lower))
        right = _last_to_search(factor, left) if upper == sp.oo else exact_midpoint(ball(upper))
        singular_ends = [
            near
            for end, near in ((lower, left), (upper, right))
            if end != sp.oo and (factor.subs(x, end).is_zero or not ball(factor.subs(x, end)).is_finite())
        ]
        cells = [(left, right)]
        for _ in range(_MOST_CELLS):
            if not cells:
                return
            start, end = cells.pop()
            if _free_of_zeros(factor, ball(start), ball(end)):
                continue
            if end - start > _NARROWEST * min(right - left, max(end, 1)):
                cells += [(start, (start + end) / 2), ((start + end) / 2, end)]
            elif all(abs(near - start) > 64 * (end - start) for near in singular_ends):
                yield _zero_in(factor, start, end)
    raise UnsupportedError(f"cannot locate the zeros of {quoted(factor)}. Write it in a simpler form.")


@lru_cache(maxsize=256)
def _tests(factor: sp.Expr) -> tuple[Evaluator, Evaluator, list[Evaluator]]:
    # A ball around exp(x) - 1 on a wide cell holds zero, where one around 1 - exp(-x) does not.
    terms = sp.Add.make_args(factor)
    rescaled = [evaluator(sp.Add(*(term / leading for term in terms))) for leading in terms if leading.has(x)]
    return evaluator(factor), evaluator(factor.diff(x)), rescaled if len(terms) > 1 else []


def _free_of_zeros(factor: sp.Expr, start: arb, end: arb) -> bool:
    function, slope, rescaled = _tests(factor)
    cell = start.union(end)
    centred = function(cell.mid()) + slope(cell) * (cell - cell.mid())
    if any(map(_apart_from_zero, (function(cell), centred, *(form(cell) for form in rescaled)))):
        return True
    return _apart_from_zero(slope(cell)) and bool(function(start) * function(end) > 0)


def _apart_from_zero(value: arb) -> bool:
    return bool(value > 0 or value < 0)


def _zero_in(factor: sp.Expr, start: sp.Rational, end: sp.Rational) -> sp.Expr:
    for unit in (sp.S.One, sp.pi):
        guess = unit * sp.Rational(Fraction(exact_midpoint(ball(start / unit))).limit_denominator(10**6))
        if abs(guess - start) < 256 * (end - start) and factor.subs(x, guess) in (0, sp.zoo):
            return guess
    function, slope = evaluator(factor), evaluator(factor.diff(x))
    if function(ball(start)) * function(ball(end)) < 0 and _apart_from_zero(slope(ball(start).union(ball(end)))):
        return Root(factor, start, end)
    raise UnsupportedError(f"cannot tell how {quoted(factor)} behaves near x = {short(start)}.")


def _last_to_search(factor: sp.Expr, start: sp.Rational) -> sp.Rational:
    """A level beyond which `factor` is taken to keep its sign: a very high one, at which it has that of its limit."""
    if _apart_from_zero(evaluator(factor)(arb(0, "inf"))):
        return start + 1
    limit = limit_at(factor, sp.oo, "-")
    for doublings in (64, 256, 1024, 4096) if limit is not None else ():
        level = max(start, 1) * sp.Integer(2) ** doublings
        if limit == 0 or not evaluator(factor)(ball(level)) * sign(limit) < 0:
            return level
    raise UnsupportedError(f"cannot tell the sign of {quoted(factor)} at high levels.")


def limit_at(formula: sp.Expr, level: sp.Expr, side: str) -> sp.Expr | None:
    """The one-sided limit, which may be infinite; None if there is none or SymPy cannot find it."""
    if level != sp.oo:
        value = formula.subs(x, level)
        if not value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
            return value
    value = attempt(lambda: sp.limit(formula, x, level, side))
    return None if value is None or value.has(sp.nan, sp.zoo, sp.AccumBounds, sp.Limit, sp.I) else value


class Stretch(NamedTuple):
    lower: sp.Expr
    upper: sp.Expr
    sign: int


def stretches(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> list[Stretch]:
    """The intervals between the zeros and poles of a formula without kinks, each with its sign."""
    if not formula.has(x):
        return [Stretch(lower, upper, sign(formula))]
    ends = [lower, *zeros(formula, lower, upper), upper]
    return [Stretch(start, end, sign(formula.subs(x, inside(start, end)))) for start, end in pairwise(ends)]


def without_kinks(formula: sp.Expr, level: sp.Expr) -> sp.Expr:
    """`formula` with every min, max and abs replaced by the branch that holds at `level`."""
    if not formula.has(*_KINKED):
        return formula
    arguments = [without_kinks(argument, level) for argument in formula.args]
    if isinstance(formula, sp.Abs):
        return arguments[0] * (sign(arguments[0].subs(x, level)) or 1)
    if isinstance(formula, _KINKED):
        choose = min if isinstance(formula, sp.Min) else max
        return choose(arguments, key=cmp_to_key(partial(_compare, level=level)))
    return formula.func(*arguments)


def kinks(formulas: Iterable[sp.Expr], lower: sp.Expr, upper: sp.Expr) -> list[sp.Expr]:
    """The levels strictly inside the interval at which a min, max or abs may change branch."""
    found: list[sp.Expr] = []
    for node in {node for formula in formulas for node in formula.atoms(*_KINKED) if node.has(x)}:
        inner = kinks(node.args, lower, upper)
        found += inner
        for start, end in pairwise([lower, *inner, upper]):
            branches = [without_kinks(argument, inside(start, end)) for argument in node.args]
            rivals = [*branches, sp.S.Zero] if isinstance(node, sp.Abs) else branches
            for index, first in enumerate(rivals):
                found += [level for second in rivals[:index] for level in zeros(first - second, start, end)]
    return in_order(found)


def sign_throughout(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> int | None:
    """The sign that a formula in parameters and the level must have all through an open interval, if any."""
    level = lower + x if upper == sp.oo else (lower + upper * x) / (1 + x)
    for form in (formula, formula.subs(x, level)):
        if (found := assumed_sign(form)) is not None:
            return found
    return None
