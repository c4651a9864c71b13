"""The combinations of a model's parameters that a reader knows by name."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.formulas.factoring import cancels, factored
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.models.base import Model, ModulatedModel
from derive.process.layout import Dynamics, Layout, Motion, Segment
from derive.process.stability import environment_classes, environment_law
from derive.symbolic.constant.spectrum import all_states, characteristic, z
from derive.symbolic.equations.shown import own_jumps
from derive.symbolic.jumps.sizes import moment_name
from derive.symbolic.naming import Letters

ABBREVIATION = "as in the model"
THE_DECAY_RATE = "the decay rate"
DECAY_RATES = "eta theta omega"
_LOSS_RATIO = "the ratio of the mean loss by jumps to the drift"
_RISE_OVER_FALL = "the ratio of the upward to the downward mean drift"
_MOST_STATES = 4
_MOST_PHASES = 24
_MOMENTS = ("mean", "second moment", "third moment")


class Name(NamedTuple):
    """For one that `is_share`, 1 - name is written too. One that `is_minor` is used only if it shortens the whole."""

    symbol: sp.Symbol
    value: sp.Expr
    meaning: str
    is_share: bool = False
    is_minor: bool = False


def names_of(model: Model, letters: Letters) -> list[Name]:
    """The user's abbreviations, and then our own names for whatever the user has not named."""
    names = [
        Name(sp.Symbol(name), value, ABBREVIATION, is_share=True)
        for name, value in model.names.abbreviations.items()
        if not value.is_Atom and not value.has(x)
    ]
    if not isinstance(model, ModulatedModel):
        return names
    for own in (*_of_the_process(model.symbolic.layout, letters), *_of_the_jumps(model, letters)):
        is_new = not any(cancels(own.value - name.value) for name in names)
        if is_new and own.value.free_symbols and sp.count_ops(own.value) > 1:
            names.append(own)
    return names


def _of_the_jumps(model: ModulatedModel, letters: Letters) -> Iterator[Name]:
    jumps = own_jumps(model)
    for number, jump in enumerate(jumps, start=1):
        for order, words in enumerate(_MOMENTS if jump.size.count <= _MOST_PHASES else (), start=1):
            if (value := jump.size.moment(order)).has(sp.Add):
                meaning = f"the {words} of the size of a jump" + f" of kind {number}" * (len(jumps) > 1)
                yield Name(moment_name(letters, jumps, jump, order), value, meaning)


def _of_the_process(layout: Layout, letters: Letters) -> Iterator[Name]:
    segment = layout.segments[-1]
    dynamics = segment.dynamics
    one = dynamics.copies.one if dynamics.copies else dynamics
    is_small = one.generator.size - len(one.phases) <= _MOST_STATES and len(one.phases) <= _MOST_PHASES
    matrices = [other.dynamics.generator.matrix for other in layout.segments] if is_small else []
    if not matrices or matrices[-1].has(x) or (law := _stationary(one)) is None:
        return
    if all(matrix == matrices[-1] for matrix in matrices) and len(layout.labels) > 1:
        letter, whose = (letters("q u"), " of one source") if dynamics.copies else (letters("pi nu"), "")
        if layout.has_switch or any(
            junction.generator.rates != dynamics.generator.rates for junction in layout.junctions
        ):
            whose += " if the content never met a boundary or threshold"
        for state, share in enumerate(law[: len(law) - len(one.phases)], start=1):
            meaning = f"the stationary probability of state {state}{whose}"
            yield Name(sp.Symbol(f"{letter}_{state}"), share, meaning, is_minor=True)
    if len(layout.segments) > 1 or dynamics.varies:
        return
    if len(layout.labels) == 1 and (ratio := _jumps_over_drift(dynamics, law)) is not None:
        meaning = "the load" if segment.motions[1] is Motion.FILLING else _LOSS_RATIO
        yield Name(sp.Symbol(letters("rho u")), ratio, meaning, is_share=True)
    elif (load := _load(dynamics, law, segment.motions)) is not None:
        yield Name(sp.Symbol(letters("rho u")), factored(load), "the load", is_share=True)
    if layout.size <= 2 and (rate := _only_rate(segment)) is not None:
        yield Name(sp.Symbol(letters(DECAY_RATES)), rate, THE_DECAY_RATE)
    is_plain = not (dynamics.copies or dynamics.phases or segment.is_infinite)
    if is_plain and set(segment.motions) == {Motion.FILLING, Motion.DRAINING}:
        up, down = (
            sum(law[state] * dynamics.drift[state] for state in segment.states(motion))
            for motion in (Motion.FILLING, Motion.DRAINING)
        )
        yield Name(sp.Symbol(letters("kappa chi")), factored(-up / down), _RISE_OVER_FALL, is_share=True)


def _only_rate(segment: Segment) -> sp.Expr | None:
    """Minus the eigenvalue, if there is just one besides zero."""
    polynomial = sp.Poly(sp.numer(characteristic(segment, all_states(segment))), z)
    leading, *others = polynomial.all_coeffs()
    return factored(others[0] / leading) if polynomial.degree() == 2 and others[1] == 0 else None


def _stationary(dynamics: Dynamics) -> list[sp.Expr] | None:
    """Per unit of the time that passes, so that the phases of a jump have the amount that it moves."""
    states = np.arange(dynamics.generator.size)
    if len(environment_classes(dynamics)[0]) < len(states):
        return None
    law = environment_law(dynamics.generator, states)
    return list((law / law.dot(dynamics.clock.tolist())).applyfunc(factored) if dynamics.phases else law)


def _jumps_over_drift(dynamics: Dynamics, law: list[sp.Expr]) -> sp.Expr | None:
    """For one state with no input rate, whose jumps all go against its drift."""
    drift, *directions = dynamics.drift
    if dynamics.input or len(set(directions)) != 1 or assumed_sign(drift * directions[0]) != -1:
        return None
    return factored(-directions[0] * sum(law[1:]) / drift)


def _load(dynamics: Dynamics, law: list[sp.Expr], motions: tuple[Motion, ...]) -> sp.Expr | None:
    """Mean input over mean capacity. Given only drifts, a single draining state is taken to have no input."""

    def mean(rates: tuple[sp.Expr, ...]) -> sp.Expr:
        return sp.Add(*(share * rate for share, rate in zip(law, rates, strict=True)))

    if copies := dynamics.copies:
        return copies.count * mean(copies.one.drift) / copies.capacity if copies.capacity != 0 else None
    if dynamics.input and dynamics.capacity:
        return mean(dynamics.input) / mean(dynamics.capacity) if mean(dynamics.capacity) != 0 else None
    if Motion.BROWNIAN in motions or motions.count(Motion.DRAINING) != 1:
        return None
    if motions.index(Motion.DRAINING) in dynamics.phases:
        return None
    return 1 - mean(dynamics.drift) / dynamics.drift[motions.index(Motion.DRAINING)]
