"""The levels that a model names, as a claim writes them."""

import sympy as sp

from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue


def landmarks(model: Model) -> list[sp.Expr]:
    """The floor, the thresholds and the buffer size, which may be infinite."""
    if isinstance(model, HysteresisQueue):
        return [sp.S.Zero, model.lower, model.upper, model.buffer]
    if isinstance(model, DiffusionQueue):
        return [sp.S.Zero, model.symbolic.buffer]
    heights = [sp.S.Zero, *model.thresholds, model.buffer] if isinstance(model, FluidQueue) else [sp.S.Zero, sp.oo]
    return [height + model.floor for height in heights]
