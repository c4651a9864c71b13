"""What a model asks of its parameters, as expressions that must be positive."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import UnstableError
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue, r
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.jumps import Phases
from derive.process.layout import Dynamics, Layout, Motion
from derive.process.stability import environment_classes, mean_drift
from derive.symbolic.derivation import stability_conditions
from derive.symbolic.diffusion import require_stable
from paper_checks.language.landmarks import landmarks

# Past this, a mean drift in symbols takes too long.
_MOST_STATES = 30


def open_signs(expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Those that are in the parameters alone, and whose sign the declarations leave open."""
    plain = (one for one in dict.fromkeys(expressions) if one.free_symbols and not one.has(x, r, sp.oo, AppliedUndef))
    return [one for one in plain if assumed_sign(one) is None]


@lru_cache(maxsize=256)
def regimes(model: Model) -> list[Dynamics]:
    """With the phases of any jumps. In their formulas, x is the height above the floor."""
    if isinstance(model, HysteresisQueue):
        return list(model.modes.values())
    if not isinstance(model, FluidQueue):
        return []
    return [*map(Phases(model.states, model.jumps, ()).dynamics, model.regimes)]


@lru_cache(maxsize=256)
def validity(model: Model) -> list[sp.Expr]:
    """Rates, chances and variances are positive, thresholds are in order, and the start is inside the buffer."""
    if isinstance(model, DiffusionQueue):
        rates, level = model.symbolic, model.symbolic.start_level or sp.S.Zero
        return open_signs([*[rates.variance] * rates.is_gaussian, level, rates.buffer - level])
    assert isinstance(model, ModulatedModel)
    found = [upper - lower for lower, upper in pairwise(landmarks(model))]
    if start := model.start:
        found += [start.level, landmarks(model)[-1] - model.floor - start.level, *dict(start.chances).values()]
    for dynamics in regimes(model):
        found += [*dynamics.generator.formulas, *dynamics.variance, *(dynamics.input or ()), *(dynamics.capacity or ())]
    if isinstance(model, FluidQueue):
        for generator in (*model.boundary_generators.values(), *model.threshold_generators):
            found += generator.formulas if generator else []
        found += [chance for one in model.boundaries.values() for row in one.switch.values() for chance in row.values()]
    return open_signs(found)


def drifts(model: Model) -> list[sp.Expr]:
    return [drift for dynamics in regimes(model) for drift in dynamics.drift]


def _mean_drifts(dynamics: Dynamics) -> list[sp.Expr]:
    if dynamics.varies or not dynamics.formulas or (dynamics.generator.size > _MOST_STATES and not dynamics.copies):
        return []
    return [mean_drift(dynamics, states) for states in environment_classes(dynamics)]


@lru_cache(maxsize=256)
def mean_drifts(model: Model) -> list[sp.Expr]:
    if isinstance(model, DiffusionQueue):
        rates = model.symbolic
        return [] if rates.pull == 0 else [-rates.pull, rates.push / rates.pull - rates.capacity]
    return [drift for dynamics in regimes(model) for drift in _mean_drifts(dynamics)]


@lru_cache(maxsize=256)
def stability(model: Model) -> list[sp.Expr]:
    """As far as formulas can say it; `is_stable` decides."""
    if isinstance(model, DiffusionQueue):
        rates = model.symbolic
        if rates.pull == 0:
            return []
        return [rates.pull, rates.capacity - rates.push / rates.pull] if rates.buffer == sp.oo else [rates.pull]
    return [-drift for drift in _mean_drifts(regimes(model)[-1])] if landmarks(model)[-1] == sp.oo else []


@lru_cache(maxsize=2048)
def is_stable(fixed: Model) -> bool:
    try:
        if isinstance(fixed, DiffusionQueue):
            require_stable(fixed.concrete)
        elif isinstance(fixed, ModulatedModel):
            stability_conditions(fixed.concrete.layout)
    except UnstableError:
        return False
    return True


def moves_both_ways(layout: Layout) -> bool:
    rises = any(motion in (Motion.FILLING, Motion.BROWNIAN) for motion in layout.segments[0].motions)
    return rises and (layout.has(Motion.DRAINING) or layout.has(Motion.BROWNIAN))


@lru_cache(maxsize=256)
def both_ways(model: Model) -> list[sp.Expr] | None:
    """What lets the level both rise and fall; None if nothing can."""

    def speeds(among: Sequence[Dynamics], direction: int) -> Iterator[sp.Expr]:
        for dynamics in among:
            for drift, variance in zip(dynamics.drift, dynamics.variance, strict=True):
                yield direction * drift if variance == 0 else sp.S.One

    found = []
    for among, direction in ((regimes(model)[:1], 1), (regimes(model), -1)):
        possible = [speed for speed in dict.fromkeys(speeds(among, direction)) if assumed_sign(speed) not in (0, -1)]
        if not possible:
            return None
        if len(open_signs(possible)) == len(possible):
            fastest = possible[:1]
            for speed in possible[1:]:
                if all(assumed_sign(other - speed) != 1 for other in fastest):
                    fastest = [other for other in fastest if assumed_sign(speed - other) != 1] + [speed]
            found.append(sp.Max(*fastest, evaluate=False) if len(fastest) > 1 else fastest[0])
    return found
