"""One quantity of a model whose parameters are fixed, from the numeric solver. Each is worked out once."""

from functools import lru_cache

import sympy as sp
from flint import acb, arb

from derive.formulas.enclose import ball
from derive.measures.pieces import Exact
from derive.models.base import Model
from numeric.solution import Solution
from paper_checks.evaluation.models import is_rough_in_time
from paper_checks.language.nodes import Quantity
from paper_checks.language.quantities import facts_of, request_of

_ROUGH_DIGITS = 7


@lru_cache(maxsize=512)
def _solution(model: Model, digits: int) -> Solution:
    return Solution(model, min(digits, _ROUGH_DIGITS) if model.kind == "diffusion" else digits)


@lru_cache(maxsize=8192)
def enclosure(model: Model, node: Quantity, digits: int) -> Exact | arb:
    digits = _ROUGH_DIGITS if "t" in node.slots and is_rough_in_time(model) else digits
    return _solution(model, digits)._result(request_of(node, node.args)).enclosure


def measure(model: Model, node: Quantity, digits: int) -> acb:
    found = enclosure(model, node, digits)
    if isinstance(found, Exact):
        return acb("inf") if found.value == sp.oo else acb(ball(found.value))
    return acb(found)


@lru_cache(maxsize=8192)
def fact(model: Model, node: Quantity, _bits: int) -> acb:
    return facts_of(model).ball(node)
