"""The solution of a model: every measure, as floats or as values with error bounds."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from derive import limits
from derive.errors import FluidqError, InputError, UnsupportedError, located, quoted
from derive.measures.vocabulary import Measures, Request, read_request
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.entries import is_list
from derive.models.floor import counted_from
from derive.process.generator import Array
from numeric.engines import Engine, ModulatedEngine
from numeric.floor import FloorEngine
from numeric.matrices import Matrices, MatrixExponential, MatrixFinder
from numeric.precision.refinement import Result
from numeric.running.progress import tracked
from numeric.value import Value

if TYPE_CHECKING:
    from numeric.diffusion.neumann import NeumannSeries


def _is_many(given: object) -> bool:
    return is_list(given) or isinstance(given, range) or np.ndim(given) > 0  # type: ignore[arg-type]


def _as_array(given: object) -> Array:
    array = np.asarray(given)
    return array if array.dtype.kind in "iuf" else np.asarray(given, dtype=object)


def require_digits(digits: int | None) -> None:
    is_whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_whole and 1 <= digits <= limits.DIGITS):
        raise InputError(f"digits: expected a whole number from 1 to {limits.DIGITS}, not {quoted(digits)}.")


class Solution(Measures[Any]):
    """With `digits`, a measure is a `Value`; without, a float. Arrays of arguments and of times broadcast."""

    def __init__(self, model: Model, digits: int | None = None, method: str | None = None) -> None:
        require_digits(digits)
        self.model, self.digits = model, digits and int(digits)
        self._engine: Engine
        with located(model.origin), counted_from(model.floor):
            if isinstance(model, DiffusionQueue):
                # Imported here so that other models do not wait for it.
                from numeric.diffusion.engine import DiffusionEngine

                self._engine = DiffusionEngine(model, method)
            else:
                assert isinstance(model, ModulatedModel)
                self._engine = ModulatedEngine(model, method, in_floats=digits is None)
                if model.floor != 0:
                    self._engine = FloorEngine(model, self._engine)

    @property
    def method(self) -> str:
        """The method for stationary measures."""
        return self._engine.method

    @property
    def neumann(self) -> "NeumannSeries":
        """The successive approximations for a model with diffusion input, with their error bounds."""
        from numeric.diffusion.engine import DiffusionEngine

        if not isinstance(self._engine, DiffusionEngine):
            raise UnsupportedError("only a model with diffusion input has a Neumann series.")
        return self._engine.neumann

    @cached_property
    def _matrix_finder(self) -> MatrixFinder:
        if not isinstance(self.model, ModulatedModel):
            raise UnsupportedError("only a model with a finite number of states has matrices.")
        return MatrixFinder(self.model.concrete, self.digits, self.model.names.evaluate(self.model.floor))

    def matrices(self, level: object = None, mode: str | None = None) -> Matrices:
        """Ψ, K and U, for the rates just above `level`; by default, for those at the top of the buffer."""
        with located(self.model.origin):
            return self._matrix_finder.matrices(self._engine.read(level), mode)

    def matrix_exponential(self) -> MatrixExponential:
        """The stationary law, as atoms and terms of the form initial · exp(K s) · closing."""
        with located(self.model.origin):
            return self._matrix_finder.law()

    def evaluate(self, measure: str) -> Value:
        """A measure given as text, such as `tail(100, state=2)`, with its error and grade even in float64."""
        with self._naming(measure):
            return self._engine.result(read_request(measure), self.digits).rounded(self.digits)

    def summary(self) -> dict[str, Value]:
        """The measures that say most about a model of this kind."""
        return {measure: self.evaluate(measure) for measure in self._engine.summary()}

    @contextmanager
    def _naming(self, measure: object) -> Iterator[None]:
        try:
            yield
        except FluidqError:
            # Only now is the measure printed, which takes long if its argument has many digits.
            with located(self.model.origin), located(quoted(measure)), counted_from(self.model.floor):
                raise

    def _result(self, request: Request) -> Result:
        with self._naming(request):
            return self._engine.result(request, self.digits)

    def _one(self, request: Request) -> Value | float:
        result = self._result(request)
        return result.rounded(self.digits) if self.digits else float(result)

    def _answer(self, request: Request) -> Any:
        time = request.options.get("t")
        if not _is_many(request.argument) and not _is_many(time):
            return self._one(request)
        try:
            arguments = times = _as_array(request.argument)
            if time is not None:
                arguments, times = np.broadcast_arrays(arguments, _as_array(time))
        except ValueError:
            raise InputError(f"`{request.name}`: the arguments and times do not form arrays of one shape.") from None
        answers = np.full(arguments.size, np.nan, dtype=object if self.digits else float)
        if not self.digits and time is None and (arguments.dtype == float or arguments.dtype.kind in "iu"):
            with self._naming(replace(request, argument="…")):
                answers = self._engine.curve(request, arguments.ravel().astype(float))
        missing = range(arguments.size) if self.digits else np.isnan(answers).nonzero()[0].tolist()
        for index in tracked(missing, request.name):
            options = {**request.options, **({} if time is None else {"t": times.flat[index]})}
            answers[index] = self._one(Request(request.name, arguments.flat[index], options))
        return answers.reshape(arguments.shape)

    def __repr__(self) -> str:
        return f"<Solution of {self.model!r}, {f'{self.digits} digits' if self.digits else 'float64'}>"

    def _repr_html_(self) -> str:
        rows = [("measure", "value", "error", "grade")]
        rows += [(name, value.decimal, value.error_decimal, value.grade) for name, value in self.summary().items()]
        return html_table(rows)


class UsualSolution(Solution):
    """What a command gives if no digits are asked for: its `digits`, or in time perhaps only those of float64."""

    def evaluate(self, measure: str) -> Value:
        if self.digits is None:
            return super().evaluate(measure)
        with self._naming(measure):
            result = self._engine.usual(read_request(measure), self.digits)
        return result.rounded(self.digits if result.has_digits(self.digits) else None)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. Cells stay text."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell).replace('$', '&#36;')}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f"<table>{''.join(lines)}</table>"
