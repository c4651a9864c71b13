"""Double-exponential quadrature on balls, for the integrals in a claim. The gap between two steps is the error."""

from collections.abc import Callable
from enum import Enum
from functools import lru_cache

import sympy as sp
from flint import acb, arb, ctx

from derive.formulas.calculus import derivative
from derive.formulas.enclose import ball
from derive.formulas.names import x
from paper_checks.evaluation.ball_functions import rises_again

_FURTHEST_DECADE = 24


class _Range(Enum):
    FINITE = "a finite interval"
    LIGHT = "a half line, for an integrand that falls off exponentially"
    HEAVY = "a half line, for one that falls off like a power"


@lru_cache(maxsize=128)
def _nodes(level: int, kind: _Range, _bits: int) -> list[list[tuple[arb, arb]]]:
    """The nodes that a level adds, outwards on each side, as (distance from the nearer finite end, weight)."""
    sides = []
    for side in (-1, 1):
        nodes = []
        for index in range(1 if level or side < 0 else 0, 9 * 2**level, 2 if level else 1):
            u = arb(side * index) / 2**level
            if kind is _Range.LIGHT:
                distance = (u - (-u).exp()).exp()
                nodes.append((distance, distance * (1 + (-u).exp())))
            elif kind is _Range.HEAVY:
                distance = u.sinh().exp()
                nodes.append((distance, distance * u.cosh()))
            else:
                share = 1 / (1 + (arb.pi() * abs(u).sinh()).exp())
                nodes.append((share, arb.pi() * u.cosh() * share * (1 - share)))
        sides.append(nodes)
    return sides


def integrate(
    function: Callable[[acb], acb], lower: acb, upper: acb | None, digits: int, looks_far: bool = False
) -> acb:
    """No `upper` means infinity. With `looks_far`, an integrand that has died out must not rise again.

    The result is not finite if the integrand does not die out or the sums do not settle.
    """
    if upper is None:
        value = _to_infinity(function, lower, digits, looks_far)
    else:
        value = _summed(function, lower, upper - lower, _Range.FINITE, digits)
    # The nodes are exact, so they miss the error of an end that was itself computed.
    for end in (lower, upper):
        if end is not None and not end.is_exact() and end.rel_accuracy_bits() < 4 * digits:
            heights = (abs(function(acb(level))) for level in (end.real.lower(), end.real.upper()))
            value += arb(0, (2 * end.rad() * sum(heights)).upper())
    return value


def _to_infinity(function: Callable[[acb], acb], lower: acb, digits: int, looks_far: bool) -> acb:
    # The nodes are centred where the mass is, which is looked for over many decades.
    tolerance, weights = arb(10) ** -digits, {}
    for direction in (1, -1):
        for decade in range(0 if direction > 0 else -1, 13 * direction, direction):
            length = acb(10) ** decade
            weights[decade] = abs(function((lower + length).mid()) * length).mid()
            if not weights[decade] >= max(weights.values()) * (tolerance if direction > 0 else arb(1e-3)):
                break
    if 12 in weights and _keeps_up(function, lower, weights[12]):
        return acb("nan")
    later = (acb(10) ** decade for decade in range(max(weights), _FURTHEST_DECADE))
    if looks_far and max(weights) < 12 and rises_again(function((lower + far).mid()) * far for far in later):
        return acb("nan")
    length = (acb(10) ** max(weights, key=lambda decade: (weights[decade], -abs(decade)))).mid()
    is_light = max(weights) < 12 and 10 ** max(weights) <= 1000 * length.real
    return _summed(function, lower, length, _Range.LIGHT if is_light else _Range.HEAVY, digits)


def _keeps_up(function: Callable[[acb], acb], lower: acb, weight: arb) -> bool:
    """Whether later decades hold as much as the twelfth. The nodes would go out to 1e600, where a solver takes long."""
    lengths = (acb(10) ** decade for decade in (16, 20, 24))
    return bool(weight > 0) and all(abs(function((lower + far).mid()) * far).mid() > 0.99 * weight for far in lengths)


def _summed(function: Callable[[acb], acb], lower: acb, length: acb, kind: _Range, digits: int) -> acb:
    tolerance = arb(10) ** -digits
    if length.is_zero():
        return acb(0)
    total, size, before, floor = acb(0), arb(0), acb("nan"), arb(2) ** (24 - ctx.prec)
    for level in range(9):
        for side, nodes in enumerate(_nodes(level, kind, ctx.prec)):
            end, inwards = (lower + length, -1) if side and kind is _Range.FINITE else (lower, 1)
            negligible = 0
            for distance, weight in nodes:
                if not end.is_zero() and distance < floor * abs(end / length):
                    break
                term = function((end + length * distance * inwards).mid()) * weight
                if not term.is_finite():
                    return acb("nan")
                total, size = total + term, size + abs(term).mid()
                negligible = negligible + 1 if abs(term) < size * tolerance / 1e4 else 0
                if negligible > 1 + level and (level or negligible > 2):
                    break
            else:
                if size > 0 and not abs(term) < size * tolerance:
                    return acb("nan")
        value = total * length / 2**level
        gap, scale = abs(value.mid() - before.mid()), size * abs(length) / 2**level
        # Each level doubles the digits, so the square of the last relative gap bounds what is left, with a margin.
        if level >= 3 and gap <= scale * tolerance**0.7:
            return value + arb(0, (scale * tolerance).upper())
        before = value
    return acb("nan")


@lru_cache(maxsize=1024)
def rational_primitive(integrand: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """An antiderivative and the real poles, for a rational function of x whose poles are rational."""
    if not integrand.is_rational_function(x) or integrand.free_symbols - {x}:
        return None
    top, bottom = (sp.Poly(part, x) for part in sp.fraction(sp.cancel(integrand)))
    if not (top.domain.is_Numerical and bottom.domain.is_Numerical):
        return None
    poles = bottom.ground_roots()
    if sum(poles.values()) < bottom.degree():
        return None
    primitive = top.to_field().quo(bottom.to_field()).integrate().as_expr()
    for pole, order in poles.items():
        regular = top.as_expr() / bottom.to_field().quo(sp.Poly((x - pole) ** order, x)).as_expr()
        for power in range(1, order + 1):
            coefficient = derivative(regular, x, order - power).xreplace({x: pole}) / sp.factorial(order - power)
            primitive += coefficient * (sp.log(x - pole) if power == 1 else (x - pole) ** (1 - power) / (1 - power))
    return primitive, list(poles)


def difference(primitive: Callable[[acb], acb], poles: list[sp.Expr], lower: acb, upper: acb) -> acb:
    if any((lower.real - ball(pole)) * (upper.real - ball(pole)) < 0 for pole in poles):
        return acb("nan")
    return acb((primitive(upper) - primitive(lower)).real)
