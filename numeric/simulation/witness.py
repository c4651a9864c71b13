"""Every measure, estimated from paths."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from derive.errors import InputError, located, quoted
from derive.measures.vocabulary import BUSY_PERIOD, DELAY_LAW, PASSAGES, Measures, Request, read_request
from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.process.generator import Array
from numeric.simulation import estimates, of_fluid, of_levels, of_passages, of_rises, runs
from numeric.simulation.diffusing import DiffusionStepper
from numeric.simulation.estimates import GROUPS, Estimate
from numeric.simulation.modulated import ModulatedStepper
from numeric.simulation.paths import Paths, Stepper
from numeric.simulation.question import Question
from numeric.simulation.starts import Origin, given_origin, usual_origin
from numeric.simulation.stepping import advance

_MOST_PATHS = 200_000
# A path from the start gives one observation and not a hundred, so more of them are run.
_MORE_FROM_START = 10
# How much longer the steps are in the run that measures their bias.
_COARSE_STRIDE = 4
# Each use of random numbers has a stream of its own.
_LONG_RUN, _FROM_START, _FOLLOWERS, _SAMPLE_PATH = range(4)


class Simulation(Measures[Estimate]):
    """The same seed gives the same estimates, in whatever order they are asked for."""

    def __init__(self, model: Model, seed: int = 0, paths: int = 2000, duration: float | None = None) -> None:
        self.model, self._seed, self._count, self._duration = model, seed, paths, duration
        if not (isinstance(paths, int | np.integer) and 2 * GROUPS <= paths <= _MOST_PATHS):
            raise InputError(f"paths: expected a whole number from {2 * GROUPS} to {_MOST_PATHS}, not {quoted(paths)}.")
        if not (isinstance(seed, int | np.integer) and seed >= 0) or not (duration is None or 0 < duration < np.inf):
            raise InputError("the seed is a whole number from 0, and the duration a positive time.")
        self._stepper: Stepper
        # The simulation whose steps this one checks, if it does.
        self._checked: Simulation | None = None
        with located(model.origin):
            if isinstance(model, DiffusionQueue):
                self._stepper = DiffusionStepper(model)
            else:
                assert isinstance(model, FluidQueue | HysteresisQueue)
                self._stepper = ModulatedStepper(model)
            self._start, self._usual_start = given_origin(model), usual_origin(model, self._stepper)

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose] if self._checked is None else [self._seed, purpose, 1])

    def evaluate(self, measure: str) -> Estimate:
        """A measure given as text, such as `tail(3, state=2)`."""
        with located(self.model.origin), located(quoted(measure)):
            return self._with_step_bias(read_request(measure))

    def _answer(self, request: Request) -> Estimate:
        with located(self.model.origin), located(quoted(request)):
            return self._with_step_bias(request)

    def _with_step_bias(self, request: Request) -> Estimate:
        question = Question(request, self.model)
        is_signed = question.floor < 0 and request.name in ("mean", "moment", "quantile")
        estimate = self._estimate(question)
        if (order := self._stepper.bias_order(is_passage=request.name in PASSAGES)) is not None:
            coarse = self._coarse._estimate(question)
            estimate = estimates.covering_step_bias(estimate, coarse, _COARSE_STRIDE**order, is_signed)
        return replace(estimate, low=-np.inf) if is_signed and estimate.high == np.inf else estimate

    @cached_property
    def _coarse(self) -> "Simulation":
        coarse = Simulation(self.model, self._seed, self._count, self._duration)
        coarse._stepper, coarse._checked = self._stepper.with_stride(_COARSE_STRIDE), self
        return coarse

    def sample_path(self, duration: float | None = None) -> tuple[Array, Array]:
        """Times and levels of one path, from the model's start or an empty buffer. A jump has its time twice."""
        random = self._random(_SAMPLE_PATH)
        paths = (self._start or self._usual_start).paths(1, self._stepper, random)
        points = [(0.0, float(paths.level[0]))]
        for time in np.linspace(0, duration or 60 * self._stepper.time_scale, 1001)[1:]:
            advance(
                self._stepper,
                paths,
                time,
                random,
                observe=lambda part, *_: points.append((part.time[0], part.level[0])),
            )
        times, heights = np.array(points).T
        return times, heights + float(self.model.names.evaluate(self.model.floor))

    @cached_property
    def _run(self) -> runs.LongRun:
        random, like = self._random(_LONG_RUN), None if self._checked is None else self._checked._run
        paths = self._usual_start.paths(self._count, self._stepper, random)
        return runs.long_run(self._stepper, paths, random, self._duration, like)

    @property
    def _run_notes(self) -> list[str]:
        return [*self._run.notes, *self._stepper.biases]

    def _started(self, origin: Origin | None) -> tuple[Paths, np.random.Generator]:
        if origin is None:
            raise InputError("a measure in time needs a [start] table.")
        random = self._random(_FROM_START)
        return origin.paths(self._count * _MORE_FROM_START, self._stepper, random), random

    def _estimate(self, question: Question) -> Estimate:
        name = question.name
        if name in PASSAGES:
            return self._passage(question, self._start)
        if name in ("excursion", *of_rises.TURNS, *BUSY_PERIOD):
            return self._of_the_rises(question)
        if name in (*of_fluid.TOTALS, "mean_delay", *DELAY_LAW):
            return self._of_the_fluid(question)
        return self._of_the_level(question)

    def _passage(self, question: Question, origin: Origin | None) -> Estimate:
        paths, random = self._started(origin)
        patience = 100 * (self._duration or 20 * self._stepper.time_scale)
        return of_passages.estimate(question, self._stepper, paths, patience, random)

    def _of_the_level(self, question: Question) -> Estimate:
        stepper = self._stepper
        of_levels.require_estimable(question, stepper)
        if question.time == np.inf:
            return of_levels.estimate(question, self._run.snapshots, stepper.buffer, self._run_notes)
        paths, random = self._started(self._start)
        advance(stepper.stopping_every(question.time), paths, question.time, random)
        shots = {key: values[None] for key, values in runs.photograph(stepper, paths).items()}
        return of_levels.estimate(question, shots, stepper.buffer, stepper.biases)

    def _of_the_fluid(self, question: Question) -> Estimate:
        name = question.name
        if name not in ("loss_rate", "signal_rate"):
            of_fluid.require_input(self._stepper)
        if name in of_fluid.TOTALS:
            return of_fluid.rate(name, self._run, self._run_notes)
        if name == "mean_delay":
            return of_fluid.mean_delay(self._stepper, self._run, self._run_notes)
        return of_fluid.delay(question, self._stepper, self._run, self._run_notes, self._random(_FOLLOWERS))

    def _of_the_rises(self, question: Question) -> Estimate:
        name, stepper = question.name, of_rises.first_order(self._stepper)
        if name in of_rises.TURNS:
            return of_rises.turns(self._run, name, question.height(), stepper.buffer, self._run_notes)
        if name != "busy_period_transform":
            return of_rises.excursion(self._run, question.height() if name == "excursion" else 0, self._run_notes)
        discount = of_passages.discount_rate(question, question.request.argument)
        if (origin := of_rises.busy_period_origin(stepper)) is None:
            return of_rises.busy_period_transform(self._run, discount, self._run_notes)
        request = Request("hit", self.model.floor, {"discount": question.request.argument})
        return self._passage(Question(request, self.model), origin)
