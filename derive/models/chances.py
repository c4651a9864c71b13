"""Lists of probabilities and stochastic matrices. They are held by their entries that are not zero."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from derive.errors import InputError, located, quoted
from derive.formulas.building import substitute
from derive.formulas.grammar import Scope
from derive.formulas.signs import is_zero, short
from derive.models.decimals import Rounding, is_star, round_off
from derive.models.entries import is_list, read_vector, require_square
from derive.process.classify import Classifier
from derive.process.layout import Evaluate, Switch

Chances = Mapping[int, sp.Expr]


def read_chances(value: Any, size: int | None, scope: Scope) -> Chances:
    """A list, a row or a column, of any length if no `size` is given."""
    if not is_list(value) or not len(value):
        raise InputError("expected a list of probabilities, such as [0.25, 0.75].")
    if all(map(is_list, value)) and (len(value) == 1 or all(len(row) == 1 for row in value)):
        value = [entry for row in value for entry in row]
    if size not in (None, len(value)):
        raise InputError(f"it has {len(value)} entries, but {size} are needed.")
    return _row(value, scope, Rounding([value]), 0)


def read_stochastic(value: Any, size: int, scope: Scope) -> Switch:
    require_square(value, size, "[[1, 0], [0.5, 0.5]]")
    rows, rounding = {}, Rounding(value)
    for index, row in enumerate(value):
        with located(f"row {index + 1}"):
            rows[index] = _row(row, scope, rounding, index)
    return rows


def _row(given: Sequence[object], scope: Scope, rounding: Rounding, index: int) -> Chances:
    """A `*` is what the other entries leave. A sum that misses 1 by rounding is divided out."""
    stars = [position for position, entry in enumerate(given) if is_star(entry)]
    if len(stars) > 1:
        raise InputError('only one entry can be "*", which stands for the rest.')
    chances = dict(enumerate(read_vector(_without_stars(given) if stars else given, len(given), scope)))
    total = sp.Add(*chances.values())
    if stars:
        chances[stars[0]] = 1 - total
    elif total.is_number and total != 1:
        if abs(total - 1) > round_off(len(given)) and not rounding.explains(index, float(total - 1)):
            raise InputError(f"the probabilities sum to {_written(total)}, and not to 1.")
        chances = {position: chance / total for position, chance in chances.items()}
    elif sp.simplify(total - 1) != 0:
        raise InputError(f'the probabilities sum to {quoted(total)}, and not to 1. Write "*" for one of them.')
    return at_values(chances, lambda chance: chance, Classifier((), {}))


def _without_stars(entries: Sequence[object]) -> list[object]:
    return [0 if is_star(entry) else entry for entry in entries]


def _written(number: sp.Expr) -> str:
    return f"{float(number):.12g}" if number.is_Rational else short(number)


def at_values(chances: Chances, evaluate: Evaluate, classifier: Classifier) -> Chances:
    """With parameters replaced, without the zeros, and with no entry that is negative."""
    kept: dict[int, sp.Expr] = {}
    for position, given in chances.items():
        if given.is_Rational and given.p >= 0:
            kept |= {position: given} if given.p else {}
            continue
        chance = evaluate(given)
        value = substitute(chance, classifier.values)
        complaint = f"entry {position + 1}: the probability {quoted(given)} is negative"
        complaint += f": it is {_written(value)}." if value.is_number and not given.is_number else "."
        classifier.require_above(chance, sp.S.Zero, complaint, or_equal=True)
        if not is_zero(chance):
            kept[position] = chance
    return kept


def matrix_at_values(rows: Switch, evaluate: Evaluate, classifier: Classifier) -> Switch:
    found = {}
    for state, row in rows.items():
        with located(f"row {state + 1}"):
            found[state] = at_values(row, evaluate, classifier)
    return found
