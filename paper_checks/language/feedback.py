"""Which of a model's rates may depend on its level."""

import sympy as sp

from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.process.generator import differ_by_level


def rates_of(model: FluidQueue) -> list[sp.Expr]:
    of_jumps = [rate for jump in model.jumps for rate in jump.rates.values()]
    return [*(formula for regime in model.regimes for formula in regime.formulas), *of_jumps]


def has_feedback(model: Model) -> bool:
    """Whether the environment's rates may depend on the level, or on the mode."""
    if not isinstance(model, FluidQueue):
        return not isinstance(model, DiffusionQueue)
    return model.has_switch or differ_by_level(model.generators)
