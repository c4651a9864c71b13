"""The levels that a model names, as a claim writes them."""

import sympy as sp

from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.render.printers import text as as_text


def landmarks(model: Model) -> list[sp.Expr]:
    """The floor, the thresholds and the buffer size, which may be infinite."""
    if isinstance(model, HysteresisQueue):
        return [sp.S.Zero, model.lower, model.upper, model.buffer]
    if isinstance(model, DiffusionQueue):
        return [sp.S.Zero, model.symbolic.buffer]
    heights = [sp.S.Zero, *model.thresholds, model.buffer] if isinstance(model, FluidQueue) else [sp.S.Zero, sp.oo]
    return [height + model.floor for height in heights]


def atom_levels(model: Model) -> list[str]:
    """The levels at which the process can rest, and then the buffer size."""
    *_, top = levels = landmarks(model)
    return [
        *(as_text(level) for level in dict.fromkeys(levels) if level != sp.oo),
        "inf" if top == sp.oo else as_text(top),
    ]
