"""The levels that a claim is about: those strictly inside the buffer, unless it states a range with others."""

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.formulas.signs import assumed_sign
from paper_checks.language.nodes import INFINITY, Slope
from paper_checks.language.reader import Relation

# The level as the text has it. The usual x is positive, and SymPy would settle `x ≥ 0` or `x < 0` on sight.
ANY_LEVEL = sp.Symbol("x", real=True)
_MIRRORED = {"<": ">", ">": "<", "≤": "≥", "≥": "≤", "=": "="}
_OF_SYMPY = {"<": "<", ">": ">", "<=": "≤", ">=": "≥", "==": "="}


def _bounds(relations: Sequence[Relation]) -> Iterator[tuple[str, sp.Expr]]:
    """Each as `x sign value`."""
    for left, sign, right in relations:
        if sign in _MIRRORED and ANY_LEVEL in (left, right):
            yield (sign, right) if left == ANY_LEVEL else (_MIRRORED[sign], left)


def implied_range(
    relations: Sequence[Relation], conditions: Sequence[Relation], levels: Sequence[sp.Expr]
) -> list[Relation] | None:
    """What a claim in `ANY_LEVEL` leaves unsaid of its range; None if it keeps to the inside of the buffer.

    `levels` are the model's floor, its thresholds and its buffer size. With a floor other than 0, it is never None.
    """
    floor, *levels = levels
    top = levels[-1]
    sides = sp.Tuple(*(relation.sides for relation in relations))
    tests = (test for test in sides.atoms(sp.Rel) if test.rel_op in _OF_SYMPY)
    cases = list(_bounds([Relation(test.lhs, _OF_SYMPY[test.rel_op], test.rhs) for test in tests]))
    stated = list(_bounds(conditions))
    lower, upper = ([(sign, value) for sign, value in stated if sign in signs] for signs in (">≥=", "<≤="))
    at_zero = {sign for sign, value in cases if value == floor} - {">"}
    goes_below = any(value == -INFINITY or assumed_sign(value - floor) not in (0, 1) for _, value in lower)
    goes_above = top != sp.oo and any(value.has(top) for _, value in (*cases, *lower))
    goes_above |= top != sp.oo and ("<", INFINITY) in upper
    # At an end of the buffer a derivative has no one value.
    has_an_end = not sides.has(Slope) and any(sign in "≥=≤" and value in (floor, top) for sign, value in stated)
    stops_short = any(value.has(top) or value in levels for _, value in upper)
    takes_the_top = top != sp.oo and bool(stated) and not (stops_short or sides.has(Slope))
    if not (at_zero or goes_below or goes_above or has_an_end or takes_the_top or floor != 0):
        return None
    implied = []
    if not lower and at_zero.isdisjoint("<≤"):
        implied.append(Relation(ANY_LEVEL, "≥" if at_zero else ">", floor))
    if top != sp.oo and not goes_above and not any(value.has(top) for _, value in upper):
        implied.append(Relation(ANY_LEVEL, "≤" if takes_the_top else "<", top))
    return implied
