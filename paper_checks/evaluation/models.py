"""A claim's model at one point. These are kept, so that claims about one model share its solutions."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import sympy as sp

from derive.errors import FluidqError
from derive.models.base import Model, ModulatedModel
from derive.models.fluid import FluidQueue
from derive.process.layout import Layout

Parameters = frozenset[tuple[sp.Symbol, sp.Expr]]

_CLASSED: WeakKeyDictionary[Model, dict[object, Model]] = WeakKeyDictionary()


@lru_cache(maxsize=2048)
def model_at(model: Model, values: Parameters) -> Model:
    return model.set(**{symbol.name: value for symbol, value in values}) if values else model


def is_rough_in_time(model: Model) -> bool:
    """Whether only the few digits of float64 can try a claim in time, since no arbitrary law can stand in."""
    if not isinstance(model, FluidQueue):
        return isinstance(model, ModulatedModel) and model.start is not None
    is_varying_above_a_floor = model.floor != 0 and model.regimes[0].varies
    return bool(model.start and (model.jumps or model.has_switch or model.thresholds or is_varying_above_a_floor))


def pattern_of(layout: Layout) -> object:
    return tuple((segment.mode, segment.motions, segment.stalling) for segment in layout.segments)


def _is_tied(layout: Layout) -> bool:
    return any(isinstance(assumption, sp.Eq) for assumption in layout.assumptions)


@lru_cache(maxsize=2048)
def classed_at(model: Model, values: Parameters) -> Model:
    """The model in its symbols, with each state in the class that it has at these values."""
    if not (isinstance(model, ModulatedModel) and values):
        return model
    fixed = model_at(model, values)
    assert isinstance(fixed, ModulatedModel)
    known, pattern = _CLASSED.setdefault(model, {}), pattern_of(fixed.concrete.layout)
    if pattern in known:
        return known[pattern]
    try:
        if pattern_of(model.symbolic.layout) == pattern and not _is_tied(model.symbolic.layout):
            return model
    except FluidqError:
        pass
    anchored = model.anchored(dict(values))
    if not _is_tied(anchored.symbolic.layout):
        known[pattern] = anchored
    return anchored
