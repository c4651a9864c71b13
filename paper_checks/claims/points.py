"""Seeded points at which a claim has to hold."""

import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from derive.errors import FluidqError
from derive.formulas.names import x
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.symbolic import gaussian
from derive.symbolic.derivation import stability_conditions
from derive.symbolic.diffusion import require_stable
from paper_checks.claims.evaluation import model_at

_DRAWS = 600


class Point(NamedTuple):
    """`model` has formulas in place of any unspecified functions; `functions` are those formulas."""

    model: Model
    values: dict[sp.Symbol, sp.Expr]
    functions: dict[sp.FunctionClass, sp.Expr]

    def put_in(self, expression: sp.Expr) -> sp.Expr:
        for function, formula in self.functions.items():
            expression = expression.replace(function, sp.Lambda(x, formula))
        is_pending = lambda node: isinstance(node, sp.Derivative | sp.Subs)  # noqa: E731
        return expression.replace(is_pending, lambda node: node.doit(integrals=False))


def _number(draw: random.Random, is_simple: bool, near: sp.Expr | None = None) -> sp.Expr:
    """No two generic draws are equal or simply related, which a formula that confuses two symbols would need."""
    if is_simple:
        return draw.choice([sp.Integer(k) for k in (1, 1, 2, 2, 3, 4, 5)] + [sp.S.Half])
    scale = abs(near) if near is not None and near.is_Rational and draw.random() < 0.5 else 1
    return scale * sp.Rational(round(1009 * 2 ** draw.uniform(-2.5, 2.5)), 1009)


def _signed(symbol: sp.Expr, size: sp.Expr, draw: random.Random) -> sp.Expr:
    return size * (1 if symbol.is_positive else -1 if symbol.is_negative else draw.choice((-1, 1)))


def _formula(function: sp.FunctionClass, draw: random.Random, is_simple: bool) -> sp.Expr:
    shape = _number(draw, is_simple) + _number(draw, is_simple) * x / (x + draw.randint(1, 4))
    return _signed(function(x), shape, draw)


@lru_cache(maxsize=16384)
def _model_point(model: Model, index: int, is_simple: bool, needs_stable: bool) -> Point | None:
    """The same for every claim about a model, so that they share its solutions."""
    draw = random.Random(index)
    values = {s: _signed(s, _number(draw, is_simple, model.names.values.get(s)), draw) for s in model.symbols.values()}
    if isinstance(model, DiffusionQueue):
        values |= {symbol: sp.Integer(draw.randint(1, 5)) for symbol in model.symbolic.sources.free_symbols}
    functions = {function: _formula(function, draw, is_simple) for function in model.names.functions.values()}
    try:
        specific = (
            model.with_functions({f.__name__: formula for f, formula in functions.items()}) if functions else model
        )
        fixed = model_at(specific, frozenset(values.items()))
        if isinstance(fixed, ModulatedModel) and isinstance(model, ModulatedModel):
            layout = fixed.concrete.layout
            if {s.motions for s in layout.segments} != {s.motions for s in model.symbolic.layout.segments}:
                return None
            if needs_stable:
                stability_conditions(layout)
        elif needs_stable and isinstance(fixed, DiffusionQueue):
            require_stable(gaussian.GaussianInput(*gaussian.superposition(fixed.concrete)), fixed.concrete.capacity)
    except FluidqError:
        return None
    return Point(specific, values, functions)


def points(model: Model, variables: Sequence[sp.Symbol], is_simple: bool, needs_stable: bool) -> Iterator[Point]:
    """The level x falls inside the buffer, in each stretch between thresholds in turn."""
    has_choice = bool(model.symbols or model.names.functions)
    for index in range(_DRAWS if has_choice or variables else 1):
        point = _model_point(model, index * has_choice, is_simple, needs_stable)
        if point is None:
            continue
        for repeat in range(4 if x in variables else 1):
            draw = random.Random(f"variables {index} {repeat}")
            values = {symbol: _signed(symbol, _number(draw, is_simple), draw) for symbol in variables}
            fixed = model_at(point.model, frozenset(point.values.items()))
            if x in values and isinstance(fixed, ModulatedModel):
                segment = draw.choice(fixed.concrete.layout.segments)
                share = values[x] / (1 + values[x])
                values[x] = segment.lower + (
                    values[x] if segment.is_infinite else (segment.upper - segment.lower) * share
                )
            yield point._replace(values={**point.values, **values})
