"""All zeros of a formula on an interval, with a proof that there are no more.

Those of polynomials are exact. For the rest, a margin at each end is shown to hold none, however singular or far the
end is, and what lies between the margins is bisected in ball arithmetic. Where either step fails, the search refuses.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from flint import arb, fmpq_poly

from derive.errors import UnsupportedError, quoted
from derive.formulas.enclose import Evaluator, ball, evaluator, exact_midpoint, rational, working_precision
from derive.formulas.ends import is_finite_at, limit_at, value_at
from derive.formulas.factoring import factored
from derive.formulas.names import x
from derive.formulas.ranges import range_towards
from derive.formulas.roots import Root, in_order, inside
from derive.formulas.signs import ball_sign, short, sign

_BITS, _BRACKET_BITS = 256, 64
_NARROWEST = sp.Rational(1, 2**60)
_MOST_CELLS = 20_000
# A margin is tried at these numbers of halvings of its width, or of doublings of its distance.
_MARGINS = (2, 4, 8, 16, 32, 64, 128, 256, 1024, 4096)
_MOST_DERIVATIVES = 6
_MOST_OPERATIONS = 200


@lru_cache(maxsize=1024)
def zeros(formula: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> tuple[sp.Expr, ...]:
    """The levels strictly between `lower` and `upper` at which a formula without kinks is zero or has a pole."""
    found: list[sp.Expr] = []
    for factor in _factors(formula):
        if _is_rational_polynomial(factor):
            found += (level for level in _polynomial_zeros(factor) if _is_between(level, lower, upper))
        elif (level := _rational_zero_of_a_root(factor)) is not None:
            found += [level] * _is_between(level, lower, upper)
        elif not _signed_beyond(factor, lower):
            found += _searched_zeros(factor, lower, upper)
    return tuple(in_order(found))


@lru_cache(maxsize=1024)
def _factors(formula: sp.Expr) -> tuple[sp.Expr, ...]:
    found: list[sp.Expr] = []
    for factor in sp.Mul.make_args(factored(formula) if formula.is_rational_function(x) else sp.together(formula)):
        if factor.is_Pow and factor.base.has(x):
            found += _factors(factor.base)
        elif factor.has(x) and not factor.is_Pow and not isinstance(factor, sp.exp):
            found.append(factor)
    return tuple(found)


def _rational_zero_of_a_root(factor: sp.Expr) -> sp.Expr | None:
    """That of a + b x^p, as in 2 - sqrt(x), which would take long to search for."""
    constant, rest = factor.as_coeff_Add(rational=True)
    multiple, power = rest.as_coeff_Mul(rational=True)
    if not (power.is_Pow and power.base == x and power.exp.is_Rational and constant * multiple < 0):
        return None
    level = (-constant / multiple) ** (1 / power.exp) if power.exp.q <= 12 else None
    return level if level is not None and level.is_Rational else None


def _signed_beyond(factor: sp.Expr, lower: sp.Expr) -> bool:
    shifted = factor.subs(x, lower + x) if lower.is_Rational else factor
    return any(form.is_positive or form.is_negative for form in (factor, shifted))


@lru_cache(maxsize=1024)
def _is_rational_polynomial(factor: sp.Expr) -> bool:
    return bool(factor.is_polynomial(x)) and sp.Poly(factor, x).domain in (sp.ZZ, sp.QQ)


@lru_cache(maxsize=256)
def _polynomial_zeros(polynomial: sp.Expr) -> tuple[sp.Expr, ...]:
    found: list[sp.Expr] = []
    for factor, _ in sp.Poly(polynomial, x).factor_list()[1]:
        if factor.degree() > 2:
            found += (Root(factor.as_expr(), *bracket) for bracket in _brackets(factor))
        elif factor.degree() == 1 or factor.discriminant() > 0:
            found += sp.roots(factor)
    return tuple(found)


def _brackets(irreducible: sp.Poly) -> list[tuple[sp.Rational, sp.Rational]]:
    """Each holds one real zero. FLINT proves which zeros are real, and their balls are disjoint."""
    with working_precision(_BRACKET_BITS):
        roots = fmpq_poly(list(map(rational, reversed(irreducible.all_coeffs())))).complex_roots()
    balls = [(exact_midpoint(root.real), exact_midpoint(root.real.rad())) for root, _ in roots if root.imag.is_zero()]
    return [(centre - radius, centre + radius) for centre, radius in balls]


def _is_between(zero: sp.Expr, first: sp.Expr, second: sp.Expr) -> bool:
    """Whether a zero lies strictly between two levels, either of which may be that zero under another name."""
    for end in (first, second):
        if isinstance(zero, Root) and isinstance(end, Root) and end.is_zero_of(zero.bracket[0]):
            _, low, high = zero.bracket
            if sign(end - low) > 0 and sign(high - end) > 0:
                return False
    return sign(zero - first) * sign(second - zero) > 0


def _keeps_sign(formula: sp.Expr, end: sp.Expr, near: sp.Rational, derivatives: int = _MOST_DERIVATIVES) -> bool:
    """Whether the formula is proved to have no zero and no singularity from `near` up to, but not at, `end`."""
    return all(_factor_keeps_sign(factor, end, near, derivatives) for factor in _factors(formula))


def _factor_keeps_sign(factor: sp.Expr, end: sp.Expr, near: sp.Rational, derivatives: int) -> bool:
    if _is_rational_polynomial(factor):
        return not any(zero == near or _is_between(zero, near, end) for zero in _polynomial_zeros(factor))
    if _is_seen_to_change_sign(factor, end, near):
        return False
    if not all(_keeps_sign(part, end, near, derivatives) for part in _singular_parts(factor)):
        return False
    if range_towards(factor, end, near).excludes_zero or factor.is_positive or factor.is_negative:
        return True
    divided = [
        _divided(factor, term)
        for term in (factor.args if factor.is_Add else ())
        if term.has(x) and _keeps_sign(term, end, near, derivatives)
    ]
    if any(range_towards(form, end, near).excludes_zero for form in divided):
        return True
    if _keeps_sign_by_rolle(factor, end, near, derivatives - 1):
        return True
    # The derivative of a sum over one of its terms has a term less.
    return any(_keeps_sign_by_rolle(form, end, near, derivatives - 3) for form in divided[:2])


def _is_seen_to_change_sign(factor: sp.Expr, end: sp.Expr, near: sp.Rational) -> bool:
    """A few values, which spare the search for a proof that does not exist."""
    start, scales = ball(near), [arb(2) ** halvings for halvings in (0, 1, 2, 4, 8, 16)]
    levels = (start * scale if end == sp.oo else ball(end) + (start - ball(end)) / scale for scale in scales)
    return {1, -1} <= {ball_sign(evaluator(factor)(level)) for level in levels}


def _singular_parts(formula: sp.Expr) -> Iterator[sp.Expr]:
    """Formulas at whose zeros this one may stop being smooth."""
    for part in formula.atoms(sp.Pow, sp.log, sp.tan):
        is_polynomial = part.is_Pow and part.exp.is_Integer and part.exp > 0
        if part.args[0].has(x) and not is_polynomial:
            yield sp.cos(part.args[0]) if isinstance(part, sp.tan) else part.args[0]


@lru_cache(maxsize=1024)
def _divided(total: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / divisor for term in total.args))


def _keeps_sign_by_rolle(formula: sp.Expr, end: sp.Expr, near: sp.Rational, derivatives: int) -> bool:
    """A monotone formula has no zero if it moves away from zero towards the end, or its limit is not past zero."""
    if derivatives < 0 or (slope := _slope(formula)) is None:
        return False
    here, rising = (ball_sign(evaluator(form)(ball(near))) for form in (formula, slope))
    if here is None or rising is None or not _keeps_sign(slope, end, near, derivatives):
        return False
    outwards = sign(end - near)
    if rising * outwards == here:
        return True
    limit = _limit(formula, end, "-" if outwards > 0 else "+")
    return limit is not None and sign(limit) != -here


@lru_cache(maxsize=1024)
def _slope(formula: sp.Expr) -> sp.Expr | None:
    """None where the derivatives have grown too long to be of use."""
    return formula.diff(x) if sp.count_ops(formula) <= _MOST_OPERATIONS else None


_limit = lru_cache(maxsize=256)(limit_at)


def _margin(factor: sp.Expr, end: sp.Expr, start: sp.Rational) -> tuple[sp.Rational, int]:
    """A level between `start` and `end` beyond which there is no zero, and the halvings that it took."""
    for halvings in _MARGINS:
        if end == sp.oo:
            near = start * 2**halvings
        else:
            step = (start - end) / 2**halvings
            near = inside(*in_order([end + step, end + 2 * step]))
        with working_precision(_BITS + 2 * halvings):
            if _keeps_sign(factor, end, near):
                return near, halvings
    where = "at high levels" if end == sp.oo else f"near x = {short(end)}"
    raise UnsupportedError(f"cannot tell the sign of {quoted(factor)} {where}. Write it in a simpler form.")


def _searched_zeros(factor: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> list[sp.Expr]:
    middle = inside(lower, upper)
    (left, low_halvings), (right, high_halvings) = (_margin(factor, end, middle) for end in (lower, upper))
    found: list[sp.Expr] = []
    cells = [(left, right)]
    with working_precision(_BITS + 2 * max(low_halvings, high_halvings)):
        bottom = exact_midpoint(ball(lower))
        top = 2 * right if upper == sp.oo else exact_midpoint(ball(upper))
        for _ in range(_MOST_CELLS):
            if not cells:
                return found
            start, end = cells.pop()
            if _free_of_zeros(factor, ball(start), ball(end)):
                continue
            if end - start > _NARROWEST * min(start - bottom, top - end):
                cells += [(start, (start + end) / 2), ((start + end) / 2, end)]
            else:
                found.append(_only_zero_near(factor, start, end))
    raise UnsupportedError(f"cannot locate the zeros of {quoted(factor)}. Write it in a simpler form.")


@lru_cache(maxsize=256)
def _tests(factor: sp.Expr) -> tuple[Evaluator, Evaluator, list[Evaluator]]:
    # A ball around exp(x) - 1 on a wide cell holds zero, where one around 1 - exp(-x) does not.
    signed = [term for term in factor.args if term.has(x) and (term.is_positive or term.is_negative)]
    rescaled = [evaluator(_divided(factor, term)) for term in signed] if factor.is_Add else []
    return evaluator(factor), evaluator(factor.diff(x)), rescaled


def _free_of_zeros(factor: sp.Expr, start: arb, end: arb) -> bool:
    function, slope, rescaled = _tests(factor)
    cell = start.union(end)
    centred = function(cell.mid()) + slope(cell) * (cell - cell.mid())
    if any(map(ball_sign, (function(cell), centred, *(form(cell) for form in rescaled)))):
        return True
    return ball_sign(slope(cell)) is not None and bool(function(start) * function(end) > 0)


def _only_zero_near(factor: sp.Expr, start: sp.Rational, end: sp.Rational) -> sp.Expr:
    """The one zero or pole in a narrow cell, or just beside it."""
    reach = 256 * (end - start)
    simple = [
        unit * sp.Rational(Fraction(exact_midpoint(ball(start / unit))).limit_denominator(10**6))
        for unit in (sp.S.One, sp.pi)
    ]
    for guess in (*simple, start, end):
        if not abs(ball(guess - start)) < ball(reach):
            continue
        is_special = not is_finite_at(factor, guess) or value_at(factor, guess) == 0
        if is_special and all(_keeps_sign(factor, guess, near) for near in (start - reach, end + reach)):
            return guess
    function, slope, _ = _tests(factor)
    if function(ball(start)) * function(ball(end)) < 0 and ball_sign(slope(ball(start).union(ball(end)))):
        return Root(factor, start, end)
    raise UnsupportedError(f"cannot tell how {quoted(factor)} behaves near x = {short(start)}.")
