"""Whether a relation holds at a point."""

from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache, lru_cache, partial
from typing import NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, working_precision
from derive.formulas.names import x
from derive.measures import vocabulary
from derive.models.base import Model
from paper_checks.evaluation import float_evaluation
from paper_checks.evaluation.constants import MOST_DIGITS, digits_to_see
from paper_checks.evaluation.evaluator import DIGITS, Evaluator, bits_for
from paper_checks.evaluation.models import Parameters, classed_at, is_rough_in_time, model_at
from paper_checks.language.nodes import Binder, Quantity
from paper_checks.language.quantities import measures_in
from paper_checks.language.reader import SAME_SET, Relation

_DIGITS_BY_QUADRATURE, _DIGITS_IN_TIME = 26, 18
_DIGITS_OF_DOUBLE_INTEGRALS = _DIGITS_OF_A_LOOK = 14
_NO_MARGIN = arb("nan")


class Point(NamedTuple):
    """`model` has formulas in place of any unspecified functions; `functions` are those formulas."""

    model: Model
    values: dict[sp.Symbol, sp.Expr]
    functions: dict[sp.FunctionClass, sp.Expr]

    @property
    def parameters(self) -> Parameters:
        return frozenset((symbol, self.values[symbol]) for symbol in self.model.symbols.values())

    @property
    def fixed_model(self) -> Model:
        return model_at(self.model, self.parameters)

    def put_in(self, expression: sp.Expr) -> sp.Expr:
        return _with_functions(expression, tuple(self.functions.items())) if self.functions else expression

    def evaluator(self, digits: int) -> Evaluator:
        return _evaluator(classed_at(self.model, self.parameters), frozenset(self.values.items()), digits, ctx.prec)


@lru_cache(maxsize=1024)
def _with_functions(expression: sp.Expr, functions: tuple[tuple[sp.FunctionClass, sp.Expr], ...]) -> sp.Expr:
    formulas = dict(functions)

    @cache
    def put_in(node: sp.Expr) -> sp.Expr:
        parts = tuple(map(put_in, node.args))
        if node.func in formulas:
            return formulas[node.func].xreplace({x: parts[0]})
        rebuilt = node if parts == node.args else node.func(*parts)
        return rebuilt.doit(integrals=False) if isinstance(rebuilt, sp.Derivative | sp.Subs) else rebuilt

    return put_in(expression)


@lru_cache(maxsize=128)
def _evaluator(model: Model, values: Parameters, digits: int, _bits: int) -> Evaluator:
    """Kept, because the relations that are tried at one point have most of their parts in common."""
    return Evaluator(model, dict(values), digits)


class Accuracy(NamedTuple):
    """The digits to work to, those to which two sides must agree, and whether more could be had."""

    digits: int
    agreement: int
    can_rise: bool = True

    @classmethod
    @lru_cache(maxsize=256)
    def for_sides(cls, sides: sp.Expr, model: Model) -> "Accuracy":
        measures = measures_in(sides)
        if float_evaluation.applies(sides):
            return cls(16, -int(sp.log(sp.Rational(str(float_evaluation.TOLERANCE)), 10)), can_rise=False)
        is_timed = any("t" in node.slots for node in measures)
        if (model.kind == "diffusion" and measures) or (is_timed and is_rough_in_time(model)):
            return cls(16, 6, can_rise=False)
        digits = _DIGITS_BY_QUADRATURE if sides.has(sp.Integral) else DIGITS
        if is_timed:
            digits = _DIGITS_IN_TIME
        if any(is_a_double_integral(node) and node.has(*measures) for node in sides.atoms(sp.Integral)):
            digits = _DIGITS_OF_DOUBLE_INTEGRALS
        # A constant such as 1 + 1e-40 must not hide below the last digit.
        digits = min(max(digits, digits_to_see(sides)), MOST_DIGITS)
        return cls(digits, digits - 6)

    def for_a_look(self, sides: sp.Expr) -> "Accuracy":
        """Enough to see a wrong formula, where a proof and not the digits will earn the verdict."""
        digits = max(_DIGITS_OF_A_LOOK, digits_to_see(sides))
        return Accuracy(digits, digits - 6) if digits < self.digits - 6 else self

    def raised(self) -> "Accuracy":
        return self._replace(digits=min(2 * self.digits, MOST_DIGITS + 10)) if self.can_rise else self


_GLANCE, _WIDE_MARGIN = Accuracy(4, 3, can_rise=False), 1e-3


def is_a_double_integral(node: sp.Integral) -> bool:
    return len(node.limits) > 1 or any(inner.has(*node.variables) for inner in node.function.atoms(sp.Integral))


class Result(Enum):
    HOLDS = "it holds"
    FAILS = "it fails"
    TOO_CLOSE = "the sides are too close to be put in order"
    UNKNOWN = "a side is undefined or could not be evaluated to enough digits"


class Comparison(NamedTuple):
    """`margin` is the relative amount by which an inequality holds, or by which the left side is the larger."""

    result: Result
    left: acb
    right: acb
    margin: arb = _NO_MARGIN


def compare(relation: Relation, point: Point, accuracy: Accuracy, is_careful: bool = True) -> Comparison:
    """Cancellation at an extreme point is met with more digits, and a failure is believed only if more confirm it."""
    if _is_worth_a_glance(relation, point.model):
        found = _compare(relation, point, _GLANCE)
        if found.result is Result.HOLDS and (found.margin > _WIDE_MARGIN or accuracy.agreement <= _GLANCE.agreement):
            return found
    found = _compare(relation, point, accuracy)
    if found.result in (Result.HOLDS, Result.TOO_CLOSE) or not (accuracy.can_rise and is_careful):
        return found
    has_diverged = relation.sides.has(sp.Integral) and not (found.left - found.right).is_finite()
    if found.result is Result.UNKNOWN and has_diverged:
        return found
    again = _compare(relation, point, accuracy.raised())
    if found.result is Result.FAILS and not all(map(_agree, found[1:3], again[1:3])):
        return again._replace(result=Result.UNKNOWN)
    return again


def _is_worth_a_glance(relation: Relation, model: Model) -> bool:
    """With diffusion input, four digits in time come from coarser meshes, and they settle most comparisons."""
    sides = relation.sides
    if model.kind != "diffusion":
        return False
    if float_evaluation.applies(sides):
        return True
    is_timed = any(node.key in vocabulary.NAMES and "t" in node.slots for node in sides.atoms(Quantity))
    return is_timed and relation.sign in ("<", "≤", ">", "≥") and not sides.has(sp.Integral, Binder)


def _agree(first: acb, second: acb) -> bool:
    """Within ten times their errors, some of which are estimates."""
    if not (first.is_finite() and second.is_finite()):
        return bool(first.real.mid() == second.real.mid())
    return bool(abs(first.mid() - second.mid()).lower() <= 10 * (first.rad() + second.rad()))


def _compare(relation: Relation, point: Point, accuracy: Accuracy) -> Comparison:
    sides = point.put_in(relation.sides)
    with working_precision(bits_for(sides, accuracy.digits)):
        value: Callable[[sp.Expr], acb] = point.evaluator(accuracy.digits)
        if float_evaluation.applies(sides):
            value = partial(
                float_evaluation.value, fixed_model=point.fixed_model, values=point.values, digits=accuracy.digits
            )
        if relation.sign == SAME_SET:
            return _compare_sets(list(map(value, sides[0])), list(map(value, sides[1])), accuracy)
        terms = [[value(term) for term in sp.Add.make_args(side)] for side in sides]
        left, right = (sum(own[1:], own[0]) for own in terms)
        found = _ordered(left, relation.sign, right, _scale([*terms[0], *terms[1]]), accuracy)
        if found.result is Result.FAILS and any(value(base).real < 0 for base in _under_odd_roots(sides)):
            raise UnsupportedError("an odd root of a negative number may be the real one or a complex one.")
        return found


@lru_cache(maxsize=256)
def _under_odd_roots(sides: sp.Expr) -> list[sp.Expr]:
    roots = (node for node in sides.atoms(sp.Pow) if node.exp.is_Rational and node.exp.q > 1 and node.exp.q % 2)
    return [root.base for root in roots if not (root.base.is_nonnegative or root.base.atoms(sp.Dummy))]


def _scale(terms: Sequence[acb]) -> arb:
    """Both sides may be zero, with nothing to be relative to."""
    if all(term.contains(0) for term in terms):
        return arb(1)
    return sum((abs(term) for term in terms), arb(0)).mid()


def _compare_sets(ours: list[acb], theirs: list[acb], accuracy: Accuracy) -> Comparison:
    scale, found = _scale([*ours, *theirs]), []
    for one in ours:
        nearest = theirs.pop(min(range(len(theirs)), key=lambda k: abs(theirs[k] - one).mid()))
        found.append(_ordered(one, "=", nearest, scale, accuracy))
    return min(found, key=lambda one: [Result.FAILS, Result.UNKNOWN, Result.HOLDS].index(one.result))


def _ordered(left: acb, sign: str, right: acb, scale: arb, accuracy: Accuracy) -> Comparison:
    if not (left.is_finite() and right.is_finite()):
        return Comparison(_with_infinity(left, sign, right), left, right)
    gap = left - right if sign in ("=", "≠", ">", "≥") else right - left
    margin = (gap.real / scale).mid()
    # Where no second, finer evaluation can confirm a failure, the estimated error gets a wide berth.
    if (gap if accuracy.can_rise else gap + arb(0, 4 * gap.rad())).contains(0):
        is_tied = gap.contains(0) and gap.rad() <= scale * ball(sp.Rational(1, 10**accuracy.agreement))
        if not is_tied:
            return Comparison(Result.UNKNOWN, left, right)
        if sign in ("=", "≤", "≥"):
            return Comparison(Result.HOLDS, left, right, margin)
        return Comparison(Result.FAILS if gap.is_zero() else Result.TOO_CLOSE, left, right)
    if sign in ("=", "≠"):
        return Comparison(Result.HOLDS if sign == "≠" else Result.FAILS, left, right, margin)
    if not (left.imag.contains(0) and right.imag.contains(0)):
        return Comparison(Result.UNKNOWN, left, right)
    return Comparison(Result.HOLDS if gap.real > 0 else Result.FAILS, left, right, margin)


def _with_infinity(left: acb, sign: str, right: acb) -> Result:
    if any(side.real.is_nan() or not side.real.is_exact() for side in (left, right) if not side.is_finite()):
        return Result.UNKNOWN
    order = int(left.real.mid() > right.real.mid()) - int(left.real.mid() < right.real.mid())
    allowed = {"=": [0], "≠": [-1, 1], "<": [-1], ">": [1], "≤": [-1, 0], "≥": [0, 1]}
    return Result.HOLDS if order in allowed[sign] else Result.FAILS
