"""Whether the limit of a law in time may be read as the stationary law."""

import sympy as sp

from derive.errors import InputError
from derive.formulas.signs import assumed_sign
from derive.measures.vocabulary import PASSAGES
from derive.models.base import Model
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.layout import Dynamics
from derive.process.stability import environment_classes
from paper_checks.language.nodes import Quantity


def require_settling(model: Model, body: sp.Expr, time: sp.Expr) -> None:
    laws = (node for node in body.atoms(Quantity) if node.key not in PASSAGES)
    if any(dict(zip(node.slots, node.args, strict=True)).get("t") == time for node in laws) and _may_cycle(model):
        raise InputError(
            "the level may go up and down like a clock, and then its law has no limit in time. "
            "Leave `t` out for the stationary law, which is its mean over time."
        )


def _may_cycle(model: Model) -> bool:
    """That takes turns with no wait, and a way up and a way down on which no chance event changes the speed."""
    if isinstance(model, HysteresisQueue):
        regimes = list(model.modes.values())
    elif isinstance(model, FluidQueue) and model.has_switch:
        regimes = list(model.regimes)
    else:
        return False
    signs = [assumed_sign(speed) for dynamics in regimes for speed in _steady_speeds(dynamics)]
    return len(signs) > 1 and all(any(sign in (way, None) for sign in signs) for way in (1, -1))


def _steady_speeds(dynamics: Dynamics) -> list[sp.Expr]:
    """Of the sets of first-order states that the environment never leaves, and that have one drift."""
    classes = (own for own in environment_classes(dynamics) if all(dynamics.variance[state] == 0 for state in own))
    drifts = ({sp.expand(dynamics.drift[state]) for state in own} for own in classes)
    return [own.pop() for own in drifts if len(own) == 1]
