"""A parameter that counts sources or phases sets the number of states, so each of its values is a model of its own."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import comb

import sympy as sp

from derive.errors import FluidqError
from derive.models.base import Model
from derive.models.fluid import FluidQueue
from paper_checks.domain.requirements import regimes
from paper_checks.evaluation.models import model_at

_ALWAYS = (1, 2, 3, 5, 9)
_MOST_STATES = 130


def with_each_count(model: Model, texts: str) -> Iterator[tuple[Mapping[sp.Symbol, sp.Expr], Model]]:
    """The model's own number first. A claim may turn on a number that stands in its `texts`, so these are tried too."""
    own = model.names.pinned
    yield own, model
    if not (own and isinstance(model, FluidQueue)):
        return
    named = sorted({int(number) for number in re.findall(r"(?<![\w.^])\d{1,3}(?![\w.])", texts)} - {0, 1, 2})
    size = model.one_source[0].generator.size if model.lumping or "sources" in model.composed else 1
    for symbol in own:
        for count in sorted({*_ALWAYS, *(number + step for number in named[-3:] for step in (0, 1))} - {own[symbol]}):
            values = {**own, symbol: sp.Integer(count)}
            with suppress(FluidqError):
                if comb(count + size - 1, count) <= _MOST_STATES:
                    other = model_at(model, frozenset(values.items()))
                    if regimes(other)[0].generator.size <= _MOST_STATES:
                        yield values, other
