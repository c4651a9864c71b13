"""The levels and times that a panel spans."""

import math

import sympy as sp

from derive.errors import InputError, quoted
from derive.formulas.names import x
from derive.formulas.roots import inside
from derive.measures.vocabulary import Request
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue, r
from numeric.solution import Solution


def checked(until: float | None, start: float = 0) -> float | None:
    if until is not None and not start < until < math.inf:
        expected = f"a level above {start:g}" if start else "a positive number"
        raise InputError(f"until: expected {expected}, not {quoted(until)}.")
    return until


def floor(model: Model) -> sp.Expr:
    return model.names.evaluate(model.floor)


def junctions(model: Model) -> list[sp.Expr]:
    """The boundaries, and the other levels at which a curve may break."""
    if isinstance(model, DiffusionQueue):
        return [sp.S.Zero, *[model.concrete.buffer] * (model.concrete.buffer.is_finite is True)]
    assert isinstance(model, ModulatedModel)
    return [junction.level + floor(model) for junction in model.concrete.layout.junctions]


def _top(model: ModulatedModel, is_in_time: bool) -> sp.Expr:
    segments = model.concrete.layout.segments if is_in_time else model.concrete.segments
    return max((segment.upper for segment in segments), default=sp.oo)


def _last_height(solution: Solution, request: Request) -> float:
    """Above the floor: the highest that is reached, or where little mass is left."""
    model = solution.model
    if isinstance(model, ModulatedModel) and (top := _top(model, "t" in request.options)).is_finite and top > 0:
        return float(top)
    if isinstance(model, DiffusionQueue) and model.concrete.buffer.is_finite:
        return float(model.concrete.buffer)
    time = {key: value for key, value in request.options.items() if key == "t"}
    mean, variance = float(solution.mean(**time)) - float(floor(model)), float(solution.variance(**time))
    if mean <= 0:
        return 1.0
    # For an exponential tail, this is twice the length of decay.
    ratio = mean + variance / mean
    return min(
        (4 if request.name == "tail" else 2.5) * ratio,
        mean + 14 * math.sqrt(max(variance, 0)) * max(1, ratio / mean / 2),
    )


def of_levels(solution: Solution, request: Request, until: float | None) -> tuple[float, float]:
    """Or of delays, for their law."""
    base = float(floor(solution.model))
    if request.name == "delay_cdf":
        end = checked(until) or _last_height(solution, request) * solution.mean_delay() / (solution.mean() - base)
        return 0.0, end
    # A floor is often set far below the levels that are reached, just to be out of the way.
    start = float(junctions(solution.model)[0]) if base else 0.0
    end = checked(until, start)
    return start, base + _last_height(solution, request) if end is None else end


def settling_time(model: Model) -> float:
    if not isinstance(model, ModulatedModel):
        return 5 / abs(float(model.concrete.drift.diff(r)) or 1)  # type: ignore[attr-defined]
    segment = model.concrete.layout.segments[0]
    # Rates that vary are taken at one level inside. The phases of a jump take no time.
    level = inside(segment.lower, segment.upper)
    leaving = -segment.dynamics.generator.filled(lambda rate: float(rate.subs(x, level)), float).diagonal()
    return 10 / (float(leaving[segment.dynamics.clock == 1].mean()) or 1)
