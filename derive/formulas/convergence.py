"""Whether an improper integral converges, decided from the logarithmic derivative of its integrand.

That needs no antiderivative, so it works for f(x) exp(-g(x)) when only g' is known.
"""

from functools import lru_cache

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError, quoted
from derive.formulas.calculus import derivative
from derive.formulas.enclose import working_precision
from derive.formulas.ends import hides_zero_at, is_finite_at, limit_at, value_at
from derive.formulas.eventually import eventual_range, mean_sign
from derive.formulas.factoring import quickly_factored
from derive.formulas.lines import is_line
from derive.formulas.names import x
from derive.formulas.ranges import Range, range_of
from derive.formulas.signs import assumed_sign, plainest, short, sign


def converges(factor: sp.Expr, end: sp.Expr, inwards: int, slope: sp.Expr = sp.S.Zero) -> bool:
    """As `convergence`, but refuses where that is undecided."""
    verdict = convergence(factor, end, inwards, slope)
    if verdict is None:
        integrand = quoted(factor) + f" times exp(-∫ {quoted(slope)})" * (slope != 0)
        raise UnsupportedError(f"cannot decide whether the integral of {integrand} converges at x = {short(end)}.")
    return verdict


@lru_cache(maxsize=1024)
def convergence(factor: sp.Expr, end: sp.Expr, inwards: int, slope: sp.Expr = sp.S.Zero) -> bool | None:
    """Whether ∫ factor · exp(-∫ slope) dx converges at `end`, for a factor of one sign there; None if undecided."""
    factor, slope = plainest(factor), plainest(slope)
    if factor == 0:
        return True
    if hides_zero_at(factor, end) or hides_zero_at(slope, end):
        return None
    if end != sp.oo and (power := _power_at(factor, slope, end)) is not None:
        return bool(sign(power + 1) > 0)
    decay = slope - logarithmic_derivative(factor)
    if end == sp.oo:
        return _at_infinity(decay, slope, factor)
    # Send the end to infinity by x = end ± 1/y.
    return _by_decay(-inwards * decay.subs(x, end + inwards / x) / x**2 + 2 / x)


def logarithmic_derivative(formula: sp.Expr) -> sp.Expr:
    """Factor by factor, so that each cancels against itself."""
    product = quickly_factored(formula) or sp.together(formula)
    return sp.Add(*(derivative(part, x) / part for part in sp.Mul.make_args(product)))


def _leading(formula: sp.Expr, level: sp.Expr) -> tuple[int, sp.Expr] | None:
    """k and c, if the formula is c (x - level)^k to first order, as a quotient of two that are smooth there."""
    found = []
    for part in formula.as_numer_denom():
        for order in range(4):
            if not is_finite_at(part, level):
                return None
            if sign(value := value_at(part, level)) != 0:
                found.append((order, value / sp.factorial(order)))
                break
            part = derivative(part, x)
    return (found[0][0] - found[1][0], found[0][1] / found[1][1]) if len(found) == 2 else None


def _power_at(factor: sp.Expr, slope: sp.Expr, level: sp.Expr) -> sp.Expr | None:
    """The power of the distance that the integrand goes as, where the slope has at most a simple pole."""
    whole = sp.Tuple(factor, slope, level)
    if whole.free_symbols != {x} or whole.has(AppliedUndef, sp.log, sp.Abs, sp.Min, sp.Max, sp.Integral):
        return None
    terms = [_leading(term, level) for term in (factor, *sp.Add.make_args(slope)) if term != 0]
    if None in terms or any(term[0] < -1 for term in terms[1:] if term):
        return None
    (order, _), *poles = filter(None, terms)
    return order - sp.Add(*(residue for power, residue in poles if power == -1))


def _by_decay(decay: sp.Expr) -> bool | None:
    """Whether ∫^∞ f converges, given -f'/f: Raabe's test, then Bertrand's where that is silent."""
    if decay.free_symbols == {x}:
        # Interval arithmetic is far quicker than a limit, and takes functions on which SymPy gives up.
        with working_precision(128):
            for form, bound in ((decay, 0), (sp.Add(*(x * term for term in sp.Add.make_args(decay))), 1)):
                values = range_of(form, Range(arb(2) ** 512, arb.pos_inf()))
                if values.low > bound or values.high < bound:
                    return bool(values.low > bound)
    refined = decay
    for weight in (x, sp.log(x)):
        refined = quickly_factored(weight * refined - 1) or sp.together(weight * refined - 1)
        limit = limit_at(refined, sp.oo, "-")
        found = None if limit is None else assumed_sign(limit)
        if found != 0:
            return None if found is None else found > 0
    return False if refined == 0 else None


def _at_infinity(decay: sp.Expr, slope: sp.Expr, factor: sp.Expr) -> bool | None:
    verdict = _despite_waves(slope, factor) if decay.has(sp.sin, sp.cos) else None
    return _by_decay(decay) if verdict is None else verdict


def _despite_waves(slope: sp.Expr, factor: sp.Expr) -> bool | None:
    if factor.free_symbols | slope.free_symbols != {x}:
        return None
    if exponents := [part.exp for part in sp.Mul.make_args(factor) if isinstance(part, sp.exp) and is_line(part.exp)]:
        tilt = sp.Add(*exponents)
        return _despite_waves(slope - tilt.diff(x), factor / sp.exp(tilt))
    # Oscillating rates have no limit, but may stay between bounds, and have a mean.
    terms = [term.as_independent(sp.sin, sp.cos, as_Add=False) for term in sp.Add.make_args(factor)]
    if not all(_is_subexponential(growth) and _is_bounded(eventual_range(wave)) for growth, wave in terms):
        return None
    steepness = mean_sign(slope) if slope != 0 else None
    if steepness == 1:
        return True
    growth, wave = factor.as_independent(sp.sin, sp.cos, as_Add=False)
    size = eventual_range(wave)
    if not (size.excludes_zero and _is_bounded(size)):
        return None
    if steepness == -1:
        return False
    return convergence(growth, sp.oo, -1) if slope == 0 else None


def _is_bounded(values: Range) -> bool:
    return bool(values.low.is_finite() and values.high.is_finite())


def _is_subexponential(formula: sp.Expr) -> bool:
    return bool(limit_at(formula.diff(x) / formula, sp.oo, "-") == 0)
