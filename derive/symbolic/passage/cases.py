"""A formula by cases: where a level lies among the others, or which sign a quantity has."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import sympy as sp

from derive.formulas.signs import assumed_sign

# Rising levels. Those in one group are equal.
Chain = tuple[tuple[sp.Expr, ...], ...]


class Case(NamedTuple):
    """It holds where all its conditions do, unless an earlier case holds."""

    value: sp.Expr
    conditions: tuple[sp.Basic, ...] = ()


Cases = list[Case]


def piecewise(cases: Cases) -> sp.Expr:
    return sp.Piecewise(*((case.value, sp.And(*case.conditions)) for case in cases))


def combined(parts: Sequence[Cases], combine: Callable[[Sequence[sp.Expr]], sp.Expr]) -> Cases:
    """One formula by cases from the values of several."""
    conditions = [[case.conditions for case in part] for part in parts if len(part) > 1]
    if all(own == conditions[0] for own in conditions):
        count = max(map(len, parts))
        choices = list(zip(*(part * (count // len(part)) for part in parts), strict=True))
    else:
        # In this order, the first choice whose conditions all hold is made of the first case of each part that does.
        choices = list(product(*parts))
    return [
        Case(
            combine([case.value for case in choice]),
            tuple(dict.fromkeys(condition for case in choice for condition in case.conditions)),
        )
        for choice in choices
    ]


def along(quantity: sp.Expr, marks: Sequence[sp.Expr], by_place: dict[int, Cases]) -> Cases:
    """The cases for all places of `quantity` as one list, with neighbours that agree joined.

    Place 2k lies just below `marks[k]` and place 2k + 1 on it. The places given are consecutive.
    """
    by_place = dict(by_place)
    for place in [place for place in by_place if place % 2]:
        for beside in (place - 1, place + 1):
            if beside in by_place and _agree_at(quantity, marks[place // 2], by_place[beside], by_place[place]):
                by_place[place] = by_place[beside]
                break
    joined: Cases = []
    for place, cases in by_place.items():
        if place + 1 not in by_place:
            joined += cases
        elif by_place[place + 1] != cases:
            relation = sp.Lt
            if place % 2:
                relation = sp.Le if by_place.get(place - 1) == cases else sp.Eq
            bound = relation(quantity, marks[place // 2])
            joined += [Case(case.value, (bound, *case.conditions)) for case in cases]
    return joined


def _agree_at(quantity: sp.Expr, mark: sp.Expr, beside: Cases, on: Cases) -> bool:
    if beside == on:
        return True
    if len(on) > 1 or not on[0].value.is_Rational or not (quantity.is_Symbol or mark.is_Symbol):
        return False
    tie = {quantity: mark} if quantity.is_Symbol else {mark: quantity}
    return all(case.value.xreplace(tie) == on[0].value for case in beside)


class Ordering:
    """Places levels among others in every way that the declared signs and the `assumptions` leave open."""

    def __init__(self, assumptions: Sequence[sp.Basic]) -> None:
        strict = (one for one in assumptions if isinstance(one, sp.StrictGreaterThan | sp.StrictLessThan))
        self._positive = [one.gts - one.lts for one in strict]

    def sign(self, gap: sp.Expr) -> int | None:
        if (found := assumed_sign(gap)) is not None:
            return found
        for side in (1, -1):
            if any(assumed_sign(side * gap - known) in (0, 1) for known in self._positive):
                return side
        return None

    def cases(self, chain: Chain, levels: Sequence[sp.Expr], answer: Callable[[Chain], Cases]) -> Cases:
        """`answer` for each chain that holds `levels` too."""
        if not levels:
            return answer(chain)
        level, *others = levels
        by_place = {
            place: self.cases(_with(chain, level, place), others, answer) for place in self._places(chain, level)
        }
        return along(level, [group[0] for group in chain], by_place)

    def _places(self, chain: Chain, level: sp.Expr) -> range:
        first, last = 0, 2 * len(chain)
        for index, group in enumerate(chain):
            signs = {self.sign(level - other) for other in group}
            if 0 in signs:
                return range(2 * index + 1, 2 * index + 2)
            if 1 in signs:
                first = 2 * index + 2
            if -1 in signs:
                last = min(last, 2 * index)
        # Signs that contradict each other belong to an order that no parameters give, and any answer will do there.
        return range(first, max(first, last) + 1)


def _with(chain: Chain, level: sp.Expr, place: int) -> Chain:
    index = place // 2
    if place % 2:
        return (*chain[:index], (*chain[index], level), *chain[index + 1 :])
    return (*chain[:index], (level,), *chain[index:])
