"""The solution of a model: every measure, as floats or as values with error bounds."""

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.errors import InputError, located, quoted
from derive.measures.definitions import Meaning, summary
from derive.measures.pieces import Exact
from derive.measures.views import Position
from derive.measures.vocabulary import Measures, Request, read_request
from derive.models.base import ModulatedModel
from derive.models.entries import is_list, read_level
from derive.process.generator import Array
from numeric import methods
from numeric.arithmetic.base import ImpreciseError
from numeric.arithmetic.floats import to_float
from numeric.refinement import FLOAT_TOLERANCE, Refiner
from numeric.value import Value


class Solution(Measures[Any]):
    """With `digits`, a measure is a `Value`; without, a float. An array of arguments gives an array."""

    def __init__(self, model: ModulatedModel, digits: int | None = None, method: str | None = None) -> None:
        is_whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
        if digits is not None and not (is_whole and 1 <= digits <= limits.DIGITS):
            raise InputError(f"digits: expected a whole number from 1 to {limits.DIGITS}, not {quoted(digits)}.")
        self.model, self.digits = model, digits and int(digits)
        with located(model.origin):
            self._refiner = Refiner(methods.choose(model.concrete, method))
            # In a large model, the count of decaying modes in float64 shows stability far more cheaply.
            if digits or len(model.states) <= 8 or not self._floats_are_sound():
                self._refiner.require_stable()

    def _floats_are_sound(self) -> bool:
        floats = self._refiner.method.in_floats
        mean = Meaning(Request("mean"), self.model.concrete).of(None)
        if floats is None or isinstance(mean, Exact):
            return False
        value, error = floats.estimate(mean, None)
        return bool(error[0] < FLOAT_TOLERANCE * value[0])

    @property
    def method(self) -> str:
        return self._refiner.method.name

    def evaluate(self, measure: str) -> Value:
        """A measure given as text, such as `tail(100, state=2)`, with its error and grade even in float64."""
        with self._naming(measure):
            request = read_request(measure)
            meaning = Meaning(request, self.model.concrete)
            return self._refiner.value(meaning, self._argument(request.argument), self.digits)

    def summary(self) -> dict[str, Value]:
        """The measures that say most about a model of this kind."""
        return {measure: self.evaluate(measure) for measure in summary(self.model.concrete)}

    @contextmanager
    def _naming(self, measure: object) -> Iterator[None]:
        with located(self.model.origin), located(quoted(measure)):
            yield

    def _argument(self, given: object) -> sp.Expr | None:
        return None if given is None else self.model.names.evaluate(read_level(given, self.model.names.scope))

    def _one(self, meaning: Meaning, given: object) -> Value | float:
        if self.digits:
            return self._refiner.value(meaning, self._argument(given), self.digits)
        return self._refiner.double(meaning, self._argument(given))

    def _answer(self, request: Request) -> Any:
        is_many = is_list(request.argument) or isinstance(request.argument, range) or np.ndim(request.argument) > 0
        with self._naming(replace(request, argument="…") if is_many else request):
            meaning = Meaning(request, self.model.concrete)
            if not is_many:
                return self._one(meaning, request.argument)
            arguments = np.asarray(request.argument)
            if arguments.dtype.kind not in "iuf":
                arguments = np.asarray(request.argument, dtype=object)
            answers = np.full(arguments.size, np.nan, dtype=object if self.digits else float)
            if not self.digits and meaning.takes_level and (arguments.dtype == float or arguments.dtype.kind in "iu"):
                answers = self._curve(meaning, arguments.ravel().astype(float))
            for index in range(arguments.size) if self.digits else np.flatnonzero(np.isnan(answers)):
                answers[index] = self._one(meaning, arguments.flat[index])
            return answers.reshape(arguments.shape)

    def _curve(self, meaning: Meaning, arguments: Array) -> Array:
        """All the values that float64 gives accurately, and nan for the rest."""
        answers, floats = np.full(len(arguments), np.nan), self._refiner.method.in_floats
        try:
            cuts = np.array([to_float(junction.level) for junction in meaning.layout.junctions])
            levels = arguments * to_float(meaning.level_per_argument)
        except ImpreciseError:
            return answers
        cells = np.searchsorted(cuts, levels, side="right") - 1
        # Which side of a junction a level is on is left to exact arithmetic wherever round-off could matter.
        clear = np.isfinite(levels) & ~np.isclose(levels[:, None], cuts, rtol=1e-14, atol=0).any(axis=1)
        for cell in np.unique(cells[clear]):
            chosen = np.flatnonzero(clear & (cells == cell))
            definition = meaning.at(Position(int(cell), False))
            if isinstance(definition, Exact):
                answers[chosen] = float(definition.value)
            elif floats is not None:
                values, errors = floats.estimate(definition, levels[chosen])
                answers[chosen] = np.where(errors < FLOAT_TOLERANCE * np.abs(values), values, np.nan)
        return answers

    def __repr__(self) -> str:
        precision = f"{self.digits} digits" if self.digits else "float64"
        return f"<Solution by the {self.method} method, {precision}>"

    def _repr_html_(self) -> str:
        rows = [("measure", "value", "error", "grade")]
        rows += [(name, value.decimal, value.error_decimal, value.grade) for name, value in self.summary().items()]
        lines = (
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
        )
        return f"<table>{''.join(lines)}</table>"
