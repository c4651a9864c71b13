"""The [start] table of a model with a finite-state environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from derive.errors import InputError, listed, located, quoted
from derive.formulas.building import substitute
from derive.formulas.ends import value_at
from derive.formulas.signs import is_zero, short
from derive.models.chances import Chances, at_values, read_chances
from derive.models.entries import state_index
from derive.models.parameters import Parameters, read_entry
from derive.process.classify import Classifier
from derive.process.generator import Generator, differ_by_level
from derive.process.graph import closed_classes
from derive.process.layout import Dynamics, Evaluate
from derive.process.stability import environment_law
from derive.process.started import AnyStart, Start, StartLaw, starting_by


def read_start(
    table: Mapping[str, Any],
    states: tuple[str, ...],
    dynamics: Dynamics,
    level: sp.Expr,
    names: Parameters,
    environment: Callable[[], Generator],
) -> AnyStart:
    """`dynamics` are the rates at the level. `environment` gives the generator, if that is the same at all levels."""
    if "law" not in table:
        return Start(_starting_state(table, states, dynamics, level, names), level)
    if table.keys() & {"state", "rate"}:
        raise InputError("give one of `state`, `rate` and `law`.")
    with located("law"):
        law = _read_law(table["law"], states, names, environment)
    return starting_by(tuple(law.items()), level)


def _read_law(
    given: object, states: tuple[str, ...], names: Parameters, environment: Callable[[], Generator]
) -> Chances:
    if isinstance(given, Mapping):
        by_state = {state_index(label, states): chance for label, chance in given.items()}
        if len(by_state) < len(given):
            raise InputError("it names a state twice.")
        given = [by_state.get(state, 0) for state in range(len(states))]
    if not isinstance(given, str):
        return read_chances(given, len(states), names.scope)
    if given.strip().lower() != "stationary":
        raise InputError(f'expected "stationary" or a list of probabilities, not {quoted(given)}.')
    generator = environment()
    closed, *others = closed_classes(generator.pattern)
    if others:
        raise InputError("the environment has more than one closed class, and so no single stationary law.")
    return dict(zip(closed.tolist(), environment_law(generator, closed), strict=True))


def same_everywhere(generators: Sequence[Generator], has_switch: bool = False) -> Generator:
    if has_switch or differ_by_level(generators):
        raise InputError(
            "the environment depends on the level, so it has no stationary law of its own. Give the probabilities."
        )
    return generators[0]


def _starting_state(
    table: Mapping[str, Any], states: tuple[str, ...], dynamics: Dynamics, level: sp.Expr, names: Parameters
) -> int:
    """From `state`, or from `rate`: the total input rate, which `dynamics` must give to one state alone."""
    if "rate" not in table:
        if "state" not in table and len(states) > 1:
            raise InputError("`state` is missing. Give it, or a `law` of the states.")
        return state_index(table.get("state", states[0]), states)
    if "state" in table:
        raise InputError("give either `state` or `rate`.")
    with located("rate"):
        if dynamics.input is None:
            raise InputError("it is an input rate, and the model has only a `drift`. Give `state` instead.")
        rate = substitute(read_entry(table["rate"], names.scope), names.values)
        inputs = [value_at(*(substitute(part, names.values) for part in (own, level))) for own in dynamics.input]
        found = [state for state, own in enumerate(inputs) if is_zero(own - rate)]
        if not found:
            known = listed(dict.fromkeys(map(_written, inputs)))
            raise InputError(f"no state has the input rate {_written(rate)}. The rates are {known}.")
        if len(found) > 1:
            alike = listed(quoted(states[state]) for state in found)
            raise InputError(f"the states {alike} all have the input rate {_written(rate)}. Give `state` instead.")
    return found[0]


def _written(rate: sp.Expr) -> str:
    return short(rate) if rate.is_number else quoted(rate)


def require_possible(start: AnyStart, buffer: sp.Expr, evaluate: Evaluate, classifier: Classifier) -> None:
    if isinstance(start, StartLaw):
        with located("start.law"):
            at_values(dict(start.chances), evaluate, classifier)
    level, complaint = (
        evaluate(start.level),
        "start.level: it must lie between the floor, by default 0, and the buffer size.",
    )
    classifier.require_above(level, sp.S.Zero, complaint, or_equal=True)
    classifier.require_above(buffer, level, complaint, or_equal=True)
