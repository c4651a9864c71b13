"""Limits and slopes, from values at points that close in fast. Where those leave a doubt, the answer is nan."""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp
from flint import acb, arb

from paper_checks.language.nodes import Limit, LimitFromBelow, is_two_sided

_NEAR = (20, 40, 80)
# Only a formula can be taken this far, and no solver.
_FAR = (1000, 20_000)
# So that (-1)^n and sin(π x) do not seem to settle.
_OFFSETS = (sp.Rational(1, 3), sp.Rational(9, 7), sp.Rational(28, 11), sp.Rational(5, 13), sp.Rational(20, 17))

# From the reciprocal of the distance to the limit, and the digits that it has.
Probe = Callable[[sp.Expr, int], acb]


def sides_of(node: Limit, target: sp.Expr, parameters: Mapping[sp.Symbol, sp.Expr]) -> tuple[int, ...]:
    """-1 for below and 1 for above. A parameter comes from the side that it is on."""
    if type(node) is Limit and node.args[1] in parameters and target.is_finite:
        return (-1,) if parameters[node.args[1]] < target else (1,)
    return (-1, 1) if is_two_sided(node) else (-1,) if isinstance(node, LimitFromBelow) else (1,)


def common(below: acb, above: acb) -> acb:
    if below.is_exact() and above.is_exact() and below.real.mid() == above.real.mid():
        return above
    return below.union(above) if below.overlaps(above) else acb("nan")


def limit(probe: Probe, is_whole: bool, goes_far: bool) -> acb:
    def values(powers: Sequence[int], offsets: Sequence[sp.Expr]) -> list[acb]:
        pairs = zip(powers, offsets, strict=False)
        return [probe(10**power + (sp.floor(offset) if is_whole else offset), power) for power, offset in pairs]

    near = values(_NEAR, _OFFSETS)
    found = _trend(*near)
    if (
        goes_far
        and not found.real.is_nan()
        and any(_belies(far, found, near[-1]) for far in values(_FAR, _OFFSETS[3:]))
    ):
        return acb("nan")
    return found


def _trend(first: acb, second: acb, third: acb) -> acb:
    if abs(third) > 1e8 * abs(second) > 1e12 * abs(first) and (third.real * second.real) > 0:
        # What is still tiny may be on its way to a finite value.
        return acb("nan") if not abs(third) > 1 else acb("inf") if third.real > 0 else acb("-inf")
    if abs(third) * 1e8 < abs(second) < abs(first) / 1e4:
        return acb(arb(0, min(abs(second).upper(), arb(1e-40)))) if abs(third) < 1 else acb("nan")
    if not abs((third - second).mid()) <= abs((second - first).mid()) / 1e4 + 4 * (third.rad() + second.rad()):
        return acb("nan")
    return third + arb(0, 2 * abs(third - second).upper())


def _belies(far: acb, found: acb, last: acb) -> bool:
    """A value that has cancelled into a wide ball says nothing."""
    if not far.is_finite():
        return False
    if not found.is_finite():
        return bool(abs(far) < abs(last) or far.real * last.real < 0)
    return bool(abs(far - found) > 0 and abs(far - found) > 2 * abs(last - found).upper())


def slope(here: acb, near: acb, far: acb, step: arb) -> acb:
    """From the values at no, one and two steps."""
    fine, coarse = (near - here) / step, (far - here) / (2 * step)
    if abs(fine) > 1.001 * abs(coarse):
        # The quotient still grows as the step shrinks.
        return acb("nan")
    return fine + arb(0, 2 * abs(fine - coarse).upper())
