"""A measure, read against a model, in floats."""

import numpy as np
import sympy as sp

from derive.errors import InputError
from derive.measures.vocabulary import Request, require_no_input_rate
from derive.models.base import Model, ModulatedModel
from derive.models.entries import read_level
from derive.models.hysteresis import HysteresisQueue
from derive.models.state_sets import state_set
from derive.process.generator import Array

_CHOICES = {"during": ("up", "down"), "mode": ("normal", "congested")}


class Question:
    """Paths hold heights above the `floor`, so a level that is asked about is read as a `height`."""

    def __init__(self, request: Request, model: Model) -> None:
        if isinstance(model, ModulatedModel):
            require_no_input_rate(request)
        elif request.options.keys() & {"state", "given"}:
            raise InputError("a model with diffusion input has no states. Its joint law takes `rate_below=`.")
        if "mode" in request.options and not isinstance(model, HysteresisQueue):
            raise InputError("only a hysteresis model has modes.")
        self.request, self.name, self.options, self._model = request, request.name, request.options, model
        self.floor = float(model.names.evaluate(model.floor))
        self.argument = np.nan if request.argument is None else float(self.exact(request.argument))
        self.time = float(self.exact(self.options.get("t", "inf")))
        if self.time < 0:
            raise InputError("the time cannot be negative.")

    def exact(self, given: object) -> sp.Expr:
        return self._model.names.evaluate(read_level(given, self._model.names.scope))

    def height(self, key: str | None = None) -> float:
        """Of the argument, or of an option."""
        level = self.exact(self.request.argument if key is None else self.options[key])
        return float(level - self._model.names.evaluate(self._model.floor))

    def choice(self, key: str) -> str:
        if (word := str(self.options[key]).strip().lower()) not in _CHOICES[key]:
            raise InputError("`during` is up or down, and `mode` is normal or congested.")
        return word

    def includes(self, key: str, states: Array) -> Array:
        """Which of these are in the set of states of that option; all, if it is not given."""
        if key not in self.options:
            return np.ones(states.shape, dtype=bool)
        assert isinstance(self._model, ModulatedModel)
        return np.isin(states, list(state_set(self.options[key], self._model.states)))
