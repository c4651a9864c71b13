"""Seeded, generic values of a model's parameters at which it is stable and its states keep their classes."""

import random
from collections.abc import Callable, Iterator

import sympy as sp

from derive.errors import FluidqError
from derive.models.base import ModulatedModel
from derive.process.layout import Layout

Sample = dict[sp.Symbol, sp.Expr]

_TRIES = 400


def _draw(symbol: sp.Symbol, near: sp.Expr | None, width: float, draw: random.Random) -> sp.Expr:
    size = sp.Rational(round(9973 * 2 ** draw.uniform(-width, width)), 9973)
    if near is not None:
        return near * size
    return size * (1 if symbol.is_positive else -1 if symbol.is_negative else draw.choice((-1, 1)))


def _shape(layout: Layout) -> set[object]:
    return {
        (s.mode, s.motions, s.stalling, frozenset(one[:2] for one in s.singularities if one.is_left))
        for s in layout.segments
    }


def samples(model: ModulatedModel, require_stable: Callable[[Layout], object], seed: int = 0) -> Iterator[Sample]:
    """The first is close to the model's own values, where it has them."""
    layout, values = model.symbolic.layout, model.names.values
    free = [symbol for symbol in model.symbols.values() if any(f.has(symbol) for f in _formulas(layout))]
    if not free:
        yield dict(values)
        return
    draw, found = random.Random(seed), 0
    for attempt in range(_TRIES):
        width = 0.01 if attempt < 20 and not found else 0.5 if attempt % 2 else 3
        sample = {s: _draw(s, values.get(s), width if s in values else 3, draw) for s in free}
        try:
            concrete = model.layout_at({**values, **sample})
            if _shape(concrete) == _shape(layout):
                require_stable(concrete)
                found += 1
                yield {**values, **sample}
        except FluidqError:
            continue


def _formulas(layout: Layout) -> Iterator[sp.Expr]:
    for segment in layout.segments:
        yield from (segment.lower, segment.upper, *segment.dynamics.formulas)
    for junction in layout.junctions:
        yield from junction.formulas
