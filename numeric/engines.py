"""What answers a measure for a model with a finite-state environment: the stationary solver, or one for time."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from derive import limits
from derive.errors import InputError, UnstableError, quoted, suggestion
from derive.formulas.signs import plainest, short, sign, spelt_like
from derive.measures.definitions import Meaning, summary
from derive.measures.pieces import Exact
from derive.measures.views import Position
from derive.measures.vocabulary import PASSAGES, Request, require_no_input_rate
from derive.models.base import Model, ModulatedModel
from derive.models.entries import read_level
from derive.process.generator import Array
from derive.process.started import AnyStart, cut_at, single_starts, starting_by
from derive.process.support import Support, confined_classes
from derive.render.printers import text
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.floats import to_float
from numeric.precision.formulas import of_results
from numeric.precision.refinement import FLOAT_TOLERANCE, Result
from numeric.stationary import methods
from numeric.stationary.method import Method
from numeric.stationary.riccati import plain

if TYPE_CHECKING:
    from numeric.delay.law import Delay
    from numeric.in_time.from_law import FromLaw


class Engine(ABC):
    """Answers requests whose argument and options are single values."""

    def __init__(self, model: Model) -> None:
        self._names = model.names

    @property
    @abstractmethod
    def method(self) -> str: ...

    @abstractmethod
    def result(self, request: Request, digits: int | None) -> Result: ...

    def usual(self, request: Request, digits: int) -> Result:
        """To digits that nobody asked for. Where they would take long or cannot be had, to those of float64."""
        return self.result(request, digits)

    @abstractmethod
    def summary(self) -> list[str]: ...

    def curve(self, request: Request, arguments: Array) -> Array:
        """The floats that can be had all at once, and nan for the rest."""
        return np.full(len(arguments), np.nan)

    def read(self, given: object) -> sp.Expr:
        return None if given is None else plainest(self._names.evaluate(read_level(given, self._names.scope)))

    def split_time(self, request: Request) -> tuple[Request, sp.Expr | None]:
        """The request without `t=`, and that time; None if there is none or it is infinite."""
        time = self.read(request.options.get("t"))
        if time is not None and sign(time) < 0:
            raise InputError(f"the time cannot be negative, but is {short(time)}.")
        if time not in (None, 0, sp.oo) and not 1 / limits.TIME <= time.evalf() <= limits.TIME:
            raise InputError(f"a time is 0, or from {1 / limits.TIME:g} to {limits.TIME:g}, not {short(time)}.")
        options = {key: value for key, value in request.options.items() if key != "t"}
        return replace(request, options=options), None if time == sp.oo else time


class ModulatedEngine(Engine):
    def __init__(self, model: ModulatedModel, method: str | None, in_floats: bool = False) -> None:
        super().__init__(model)
        self._model = model
        self._chosen, self._named_method = method, method if method in methods.METHODS else None
        if method is not None and not self._named_method:
            from numeric.in_time.transient import METHODS

            if method not in METHODS:
                raise InputError(f"unknown method {quoted(method)}. {suggestion(method, [*methods.METHODS, *METHODS])}")
        self._meanings: dict[str, Meaning] = {}
        is_small = methods.Riccati.least_states <= len(model.states) <= plain.MOST_STATES
        self._plain = (
            plain.PlainCurves.of(model.plain) if in_floats and not method and is_small and model.plain else None
        )
        # With a start, the measures in time need no stationary law.
        if not self._plain and (model.start is None or self._named_method):
            try:
                _ = self._stationary
            except UnstableError:
                if not model.start:
                    raise

    @property
    def _support(self) -> Support:
        return self._model.concrete

    @cached_property
    def _lasting(self) -> Support:
        """Of several closed classes, a start may lead to just one."""
        if not (self._support.ambiguity and self._model.start):
            return self._support
        support = Support(cut_at(self._support.layout, self._start.level), self._start)
        # A level that only tends to a limit has its mass where no path leads.
        if any(map(confined_classes, support.junction_at)):
            self._support.require_unique()
        support.require_unique()
        return support

    @cached_property
    def _stationary(self) -> Method:
        method = methods.choose(self._lasting, self._named_method)
        method.require_stable()
        return method

    @property
    def method(self) -> str:
        return self._stationary.name

    def summary(self) -> list[str]:
        floor = self._names.evaluate(self._model.floor)
        if self._model.start and any(jump.direction < 0 for jump in getattr(self._model, "jumps", ())):
            try:
                _ = self._stationary
            except UnstableError:
                # An insurer has no stationary law, and wants the chance of ruin.
                return [f"hit({text(floor)})"]
        return summary(self._lasting, floor)

    def _meaning(self, request: Request) -> Meaning:
        key = str(replace(request, argument=None))
        if key not in self._meanings:
            self._meanings[key] = Meaning(request, self._lasting)
        return self._meanings[key]

    @cached_property
    def _start(self) -> AnyStart:
        if self._model.start is None:
            raise InputError("a measure in time needs a [start] table, with `state` and `level`.")
        level = spelt_like(self._names.evaluate(self._model.start.level), self._support.layout.cells)
        starts = single_starts(replace(self._model.start, level=level), self._support.layout)
        chances = ((start.state, self._names.evaluate(chance)) for start, chance in starts.items())
        return starting_by(tuple(pair for pair in chances if sign(pair[1])), level, self._model.start.mode)

    # The solvers in time are imported when they are first needed, so that a stationary measure does not wait for them.
    @cached_property
    def _from_start(self) -> "FromLaw":
        from numeric.in_time.from_law import FromLaw

        return FromLaw(self._support, self._start, self.read, self._chosen)

    @cached_property
    def _delay(self) -> "Delay":
        from numeric.delay.law import Delay

        return Delay(self._lasting)

    def usual(self, request: Request, digits: int) -> Result:
        timeless, time = self.split_time(request)
        if time is None and request.name not in PASSAGES:
            return self.result(request, digits)
        return self._from_start.result(timeless, time, digits, is_usual=True)

    def result(self, request: Request, digits: int | None) -> Result:
        require_no_input_rate(request)
        request, time = self.split_time(request)
        if time is not None or request.name in PASSAGES:
            return self._from_start.result(request, time, digits, is_usual=False)
        argument = self.read(request.argument)
        meaning = self._meaning(request)
        if request.name == "busy_period_transform":
            from numeric.in_time import busy_period

            return busy_period.transform(meaning, argument, self._stationary, digits)
        if meaning.needs_service_times and not meaning.follows_from_the_level(argument):
            return self._delay.result(request.name, argument, digits)
        if request.name == "delay_quantile":
            return of_results(
                lambda own: [self._stationary.result(meaning, argument, own)],
                lambda level: level / meaning.level_per_argument,
                digits,
            )
        return self._stationary.result(meaning, argument, digits)

    def curve(self, request: Request, arguments: Array) -> Array:
        is_plain = request.name in plain.MEASURES and not request.options and 0 < len(arguments) <= plain.MOST_LEVELS
        if not (self._plain and is_plain):
            return self._curve(request, arguments)
        answers = self._plain.curve(request.name, arguments)
        if (is_missing := np.isnan(answers)).any():
            answers[is_missing] = self._curve(request, arguments[is_missing])
        return answers

    def _curve(self, request: Request, arguments: Array) -> Array:
        answers = super().curve(request, arguments)
        if "t" in request.options or request.name in PASSAGES:
            return answers
        meaning = self._meaning(request)
        if not meaning.takes_level or meaning.needs_service_times:
            return answers
        try:
            cuts = np.array([to_float(junction.level) for junction in meaning.layout.junctions])
            levels = arguments * to_float(meaning.level_per_argument)
        except ImpreciseError:
            return answers
        cells = cuts.searchsorted(levels, side="right") - 1
        # Which side of a junction a level is on is left to exact arithmetic wherever round-off could matter.
        clear = np.isfinite(levels) & (np.abs(levels[:, None] - cuts) > 1e-14 * np.abs(cuts)).all(axis=1)
        for cell in set(cells[clear].tolist()):
            chosen = (clear & (cells == cell)).nonzero()[0]
            definition = meaning.at(Position(cell, False))
            if isinstance(definition, Exact):
                answers[chosen] = float(definition.value)
                continue
            for floats in filter(None, (method.in_floats for method in self._stationary.in_turn)):
                values, errors = floats.estimate(definition, levels[chosen])
                is_good = errors < FLOAT_TOLERANCE * np.abs(values)
                answers[chosen[is_good]], chosen = values[is_good], chosen[~is_good]
                if not len(chosen):
                    break
        return answers
