"""Where paths begin."""

from dataclasses import dataclass

import numpy as np

from derive.formulas.roots import inside
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.hysteresis import CONGESTED
from derive.process.layout import End
from derive.process.started import StartLaw
from numeric.simulation.diffusing import DiffusionStepper
from numeric.simulation.paths import Paths, Stepper


@dataclass(frozen=True)
class Origin:
    """A level, with the chance of each state or input rate."""

    level: float
    chances: dict[float, float]
    mode: int = 0

    def paths(self, count: int, stepper: Stepper, random: np.random.Generator) -> Paths:
        states, chances = np.array(list(self.chances)), np.array(list(self.chances.values()))
        state = states[0] if len(states) == 1 else random.choice(states, count, p=chances / chances.sum())
        paths = Paths.starting(count, self.level, state, self.mode)
        stepper.settle(paths, random)
        return paths


def given_origin(model: Model) -> Origin | None:
    """That of the model's [start]."""
    if isinstance(model, DiffusionQueue):
        level, rate = model.concrete.start_level, model.concrete.start_rate
        return None if level is None or rate is None else Origin(float(level), {float(rate): 1})
    assert isinstance(model, ModulatedModel)
    if (start := model.start) is None:
        return None
    value = model.names.evaluate
    chances: dict[float, float] = (
        {state: float(value(chance)) for state, chance in start.chances}
        if isinstance(start, StartLaw)
        else {start.state: 1}
    )
    return Origin(float(value(start.level)), chances, int(start.mode == CONGESTED))


def usual_origin(model: Model, stepper: Stepper) -> Origin:
    """That of a long run: an empty buffer, unless a path might stay there, or in the wrong states, for ever."""
    if isinstance(stepper, DiffusionStepper):
        return Origin(0.0, {stepper.usual_rate: 1})
    assert isinstance(model, ModulatedModel)
    support = model.concrete
    if support.ambiguity:
        return given_origin(model) or Origin(0.0, {0: 1})
    if support.segments and End(lowest := support.segments[0], False).singular:
        return Origin(float(inside(lowest.lower, lowest.upper)), {0: 1})
    return Origin(0.0, {0: 1})
