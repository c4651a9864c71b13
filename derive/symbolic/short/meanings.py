"""The combinations of a model's parameters that a reader knows by name."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.formulas.factoring import cancels, factored
from derive.formulas.names import x
from derive.models.base import Model, ModulatedModel
from derive.process.layout import Dynamics, Layout, Motion, Segment
from derive.process.stability import environment_classes, environment_law
from derive.symbolic.constant.spectrum import all_states, characteristic, z
from derive.symbolic.naming import Letters

ABBREVIATION = "as in the model"
THE_DECAY_RATE = "the decay rate"
DECAY_RATES = "eta theta omega"
_RISE_OVER_FALL = "the ratio of the upward to the downward mean drift"
_MOST_STATES = 4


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
    for own in _of_the_process(model.symbolic.layout, letters) if isinstance(model, ModulatedModel) else ():
        is_new = not any(cancels(own.value - name.value) for name in names)
        if is_new and own.value.free_symbols and sp.count_ops(own.value) > 1:
            names.append(own)
    return names


def _of_the_process(layout: Layout, letters: Letters) -> Iterator[Name]:
    segment = layout.segments[-1]
    dynamics = segment.dynamics
    one = dynamics.copies.one if dynamics.copies else dynamics
    matrices = (
        [other.dynamics.generator.matrix for other in layout.segments] if one.generator.size <= _MOST_STATES else []
    )
    if not matrices or matrices[-1].has(x) or (law := _stationary(one)) is None:
        return
    if all(matrix == matrices[-1] for matrix in matrices) and len(law) > 1:
        letter, whose = (letters("q u"), " of one source") if dynamics.copies else (letters("pi nu"), "")
        for state, share in enumerate(law, start=1):
            meaning = f"the stationary probability of state {state}{whose}"
            yield Name(sp.Symbol(f"{letter}_{state}"), share, meaning, is_minor=True)
    if len(layout.segments) > 1 or dynamics.varies:
        return
    if (load := _load(dynamics, law, segment.motions)) is not None:
        yield Name(sp.Symbol(letters("rho u")), factored(load), "the load", is_share=True)
    if layout.size <= 2 and (rate := _only_rate(segment)) is not None:
        yield Name(sp.Symbol(letters(DECAY_RATES)), rate, THE_DECAY_RATE)
    if not (dynamics.copies or segment.is_infinite) and set(segment.motions) == {Motion.FILLING, Motion.DRAINING}:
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
    states = np.arange(dynamics.generator.size)
    is_irreducible = len(environment_classes(dynamics)[0]) == len(states)
    return list(environment_law(dynamics, states)) if is_irreducible else None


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
    return 1 - mean(dynamics.drift) / dynamics.drift[motions.index(Motion.DRAINING)]
