"""A formula in several results, with the digits of each raised until it has its own."""

import math
from collections.abc import Callable, Sequence

import sympy as sp
from flint import arb

from derive import limits
from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.enclose import ball, working_precision
from derive.measures.pieces import Exact
from numeric.precision.refinement import DOUBLE_DIGITS, FLOAT_TOLERANCE, Result, digits_in, shortfall
from numeric.value import bits_for

Parts = Callable[[int | None], Sequence[Result]]

_MORE_DIGITS = (3, 20, 80)


def of_results(parts: Parts, formula: Callable[..., sp.Expr], digits: int | None) -> Result:
    """`parts` gives the results to any digits. The formula is infinite if one of them is.

    A value that cancels to zero has an absolute error alone, as has one in float64 that no method can improve.
    """
    results = parts(digits)
    if digits is not None and not all(result.has_digits(digits) for result in results):
        # A command did not insist on its usual digits.
        digits = None
    best = _combined(results, formula, digits)
    tolerance = max(FLOAT_TOLERANCE, 4 * max(map(_relative_error, results)))

    def suffices(result: Result) -> bool:
        if isinstance(result.enclosure, Exact):
            return True
        if digits is None:
            return _relative_error(result) < min(tolerance, 1)
        return bool(result.enclosure.rel_accuracy_bits() >= bits_for(digits) - 3)

    for more in _MORE_DIGITS:
        finer = min((digits or DOUBLE_DIGITS) + more, limits.DIGITS)
        if suffices(best) or (better := _if_possible(parts, finer)) is None:
            break
        was_zero, best = _may_be_zero(best), _combined(better, formula, finer)
        if was_zero and _may_be_zero(best):
            # It most likely is, as the mean of a symmetric law, and then no precision will do.
            break
    enclosure = best.enclosure
    if isinstance(enclosure, Exact) or (enclosure.is_finite() and (digits is None or enclosure.contains(0))):
        return best
    if not best.has_digits(digits or 1):
        raise PrecisionError(shortfall(enclosure, digits or 1, digits_in(enclosure)))
    return best


def _if_possible(parts: Parts, digits: int) -> Sequence[Result] | None:
    try:
        results = parts(digits)
    except UnsupportedError:
        return None
    return results if all(result.has_digits(digits) for result in results) else None


def _may_be_zero(result: Result) -> bool:
    return isinstance(result.enclosure, arb) and result.enclosure.is_finite() and result.enclosure.contains(0)


def _relative_error(result: Result) -> float:
    enclosure = result.enclosure
    if isinstance(enclosure, Exact):
        return 0.0
    return float(enclosure.rad() / abs(enclosure.mid())) if enclosure.is_finite() and not enclosure.contains(0) else 1.0


def _combined(results: Sequence[Result], formula: Callable[..., sp.Expr], digits: int | None) -> Result:
    inexact = [result for result in results if not isinstance(result.enclosure, Exact)]
    is_estimated, method = any(result.grade == "estimated" for result in results), (inexact or results)[-1].method
    values = [result.enclosure.value if isinstance(result.enclosure, Exact) else sp.Dummy() for result in results]
    value = sp.oo if sp.oo in values else formula(*values)
    if not value.free_symbols:
        return Result(Exact(value), "estimated" if is_estimated else "exact", method)
    balls = {name: result.enclosure for name, result in zip(values, results, strict=True) if name.is_Dummy}
    with working_precision(bits_for(digits or DOUBLE_DIGITS) + 64):
        return Result(_enclosed(value, balls), "estimated" if is_estimated else "certified", method)


def _enclosed(formula: sp.Expr, balls: dict[sp.Expr, arb]) -> arb:
    """Sums, products and whole powers of the balls and of constants."""
    if not formula.free_symbols:
        return ball(formula)
    if formula.is_Dummy:
        return balls[formula]
    if formula.is_Pow:
        power = math.prod([_enclosed(formula.base, balls)] * abs(int(formula.exp)))
        return power if formula.exp > 0 else 1 / power
    return (sum if formula.is_Add else math.prod)(_enclosed(part, balls) for part in formula.args)
