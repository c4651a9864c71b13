"""The [[jump]] tables of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.errors import InputError, located, quoted
from derive.formulas.grammar import Scope
from derive.formulas.names import x
from derive.formulas.signs import is_zero, short
from derive.models import chances, entries
from derive.models.decimals import Rounding, is_star, looks_like_floats, round_off
from derive.models.parameters import Parameters, read_entry
from derive.models.state_sets import state_set
from derive.process.classify import Classifier
from derive.process.generator import Generator
from derive.process.graph import closed_classes
from derive.process.jumps import Jump, PhaseType
from derive.process.layout import Evaluate

_DIRECTIONS = {"up": 1, "down": -1}
_SIZES = "{ mean = 1 }, { mean = 1, phases = 3 } or { initial = [...], generator = [[...]] }"


def pin_phase_counts(given: object, names: Parameters) -> None:
    """The number of phases fixes the states, so what it is made of cannot stay a symbol."""
    for place, table in entries.numbered_tables(given, "jump").items():
        size = next((value for key, value in table.items() if str(key).strip().lower() == "size"), None)
        for key, count in size.items() if isinstance(size, Mapping) else ():
            if str(key).strip().lower() == "phases":
                with located(f"{place}.size.phases"):
                    names.pin(read_entry(count, names.scope).free_symbols)


def read_jumps(given: object, labels: Sequence[str], names: Parameters) -> list[Jump]:
    jumps = []
    for place, table in entries.numbered_tables(given, "jump").items():
        with located(place):
            keys = entries.check_keys(table, ("rate", "size", "direction", "state", "to"))
        for key in ("rate", "size"):
            if key not in keys:
                raise InputError(f"{place}.{key}: it is missing.")
        direction = str(keys.get("direction", "up")).strip().lower()
        if direction not in _DIRECTIONS:
            raise InputError(f"{place}.direction: expected `up` or `down`, not {quoted(direction)}.")
        rates = _read_rates(keys, place, labels, names.scope_with_level)
        jumps.append(Jump(rates, _read_size(keys["size"], f"{place}.size", names), _DIRECTIONS[direction], place))
    return jumps


def _read_rates(
    keys: Mapping[str, Any], place: str, labels: Sequence[str], scope: Scope
) -> dict[tuple[int, int], sp.Expr]:
    with located(f"{place}.rate"):
        rates = entries.read_vector(keys["rate"], len(labels), scope, one_for_all=True)
    with located(f"{place}.state"):
        states = sorted(state_set(keys["state"], labels)) if "state" in keys else range(len(labels))
    with located(f"{place}.to"):
        end = entries.state_index(keys["to"], labels) if "to" in keys else None
    return {(state, state if end is None else end): rates[state] for state in states if rates[state] != 0}


def _read_size(given: object, place: str, names: Parameters) -> PhaseType:
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: expected a law, as {_SIZES}. Many phases come close to a fixed size.")
    with located(place):
        keys = entries.check_keys(given, ("mean", "phases", "initial", "generator", "states"))
    if "mean" in keys and keys.keys() <= {"mean", "phases"}:
        size = _erlang(keys, place, names)
    elif keys.keys() - {"states"} == {"initial", "generator"}:
        with located(f"{place}.generator"):
            moves, exits = _read_subgenerator(keys["generator"], names.scope_with_level)
        with located(f"{place}.initial"):
            size = PhaseType(chances.read_chances(keys["initial"], len(exits), names.scope_with_level), moves, exits)
    else:
        raise InputError(f"{place}: expected the keys of {_SIZES}.")
    if any(entry.has(x) for entry in (*size.initial.values(), *size.moves.values(), *size.exits)):
        raise InputError(f"{place}: it cannot depend on the level x. The `rate` can.")
    return size


def _erlang(keys: Mapping[str, Any], place: str, names: Parameters) -> PhaseType:
    with located(f"{place}.phases"):
        count = entries.read_count(read_entry(keys.get("phases", 1), names.scope), limits.STATES)
    with located(f"{place}.mean"):
        mean = read_entry(keys["mean"], names.scope_with_level)
        complaint = f'it must be positive, unlike {quoted(mean)}. For jumps down, give `direction = "down"`.'
        Classifier((), names.values).require_above(mean, sp.S.Zero, complaint)
    moves = {(phase, phase + 1): count / mean for phase in range(count - 1)}
    return PhaseType({0: sp.S.One}, moves, (*[sp.S.Zero] * (count - 1), count / mean))


def _read_subgenerator(rows: Any, scope: Scope) -> tuple[dict[tuple[int, int], sp.Expr], tuple[sp.Expr, ...]]:
    """The rates between phases, and what each row lacks of a sum of zero."""
    entries.require_square(rows, None, "[[-3, 1], [0, -2]]")
    moves: dict[tuple[int, int], sp.Expr] = {}
    exits, rounding = [], Rounding(rows)
    for i, given in enumerate(rows):
        row = []
        for j, entry in enumerate(given):
            with located(f"row {i + 1}, column {j + 1}"):
                if is_star(entry) and i != j:
                    raise InputError('"*" may stand only on the diagonal.')
                row.append(sp.S.Zero if is_star(entry) else read_entry(entry, scope))
        moves |= {(i, j): rate for j, rate in enumerate(row) if j != i and rate != 0}
        lacking = sp.S.Zero if is_star(given[i]) else sp.expand(-sp.Add(*row))
        if lacking != 0 and all(entry.is_number for entry in row):
            is_round_off = abs(lacking) <= round_off(len(row)) * sp.Add(*map(abs, row))
            # What a row lacks is a rate, however small, unless floats left it there.
            is_excess = lacking < 0 and (is_round_off or rounding.explains(i, float(lacking)))
            if is_excess or (is_round_off and looks_like_floats(given)):
                lacking = sp.S.Zero
        exits.append(lacking)
    return moves, tuple(exits)


def at_values(jump: Jump, top: sp.Expr, evaluate: Evaluate, classifier: Classifier) -> Jump:
    """With parameters replaced, if its rates are not negative up to the level `top` and its size is a law."""
    with located(jump.place):
        own = jump.mapped(evaluate)
    with located(f"{jump.place}.rate"):
        for rate in set(own.rates.values()):
            classifier.require_nonnegative(rate, sp.S.Zero, top, "rate")
    with located(f"{jump.place}.size.initial"):
        initial = chances.at_values(jump.size.initial, evaluate, classifier)
    with located(f"{jump.place}.size.generator"):
        _require_subgenerator(own.size, classifier)
    return replace(own, size=replace(own.size, initial=initial))


def _require_subgenerator(size: PhaseType, classifier: Classifier) -> None:
    for (i, j), rate in size.moves.items():
        complaint = f"row {i + 1}, column {j + 1}: the rate {quoted(rate)} is negative."
        classifier.require_above(rate, sp.S.Zero, complaint, or_equal=True)
    for phase, rate in enumerate(size.exits):
        total = short(-rate) if rate.is_number else quoted(-rate)
        complaint = f"row {phase + 1} sums to {total}, but no row of a phase-type generator sums to more than zero."
        classifier.require_above(rate, sp.S.Zero, complaint, or_equal=True)
    moves = Generator(size.count, {at: rate for at, rate in size.moves.items() if not is_zero(rate)})
    leaves = np.array([not is_zero(rate) for rate in size.exits])
    for phases in closed_classes(moves.pattern & ~leaves[:, None]):
        if not leaves[phases].any():
            raise InputError(
                f"from phase {phases[0] + 1} the jump never ends, so its size is no law. Some row that it leads to "
                "must sum to less than zero."
            )
