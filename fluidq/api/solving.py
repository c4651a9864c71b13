"""Models, their numbers, and the errors."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike, fspath
from weakref import WeakSet

from derive.errors import (
    FluidqError,
    InputError,
    NoClosedFormError,
    PrecisionError,
    UnstableError,
    UnsupportedError,
    quoted,
)
from derive.formulas.names import x
from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.models.unreached import unreached
from fluidq.catalogue import examples
from fluidq.output.saved import open_model
from numeric.matrices import ExponentialTerm, Matrices, MatrixExponential
from numeric.solution import Solution
from numeric.value import Value

__all__ = [
    "DiffusionQueue",
    "ExponentialTerm",
    "FluidQueue",
    "FluidqError",
    "HysteresisQueue",
    "InputError",
    "Matrices",
    "MatrixExponential",
    "NoClosedFormError",
    "PrecisionError",
    "Solution",
    "UnstableError",
    "UnsupportedError",
    "Value",
    "examples",
    "load",
    "solve",
    "x",
]

ModelLike = Model | str | PathLike[str]

_noted: WeakSet[Model] = WeakSet()


def load(name: str | PathLike[str]) -> Model:
    """The model in a model file or in saved results, or the bundled example of that name."""
    return open_model(fspath(name)).model


def as_model(model: ModelLike) -> Model:
    found = load(model) if isinstance(model, str | PathLike) else model
    if not isinstance(found, Model):
        raise InputError(f"expected a model, a path or the name of an example, not {quoted(model)}.")
    return found


def noted(model: Model) -> Model:
    """Says, once for each model, which of its parts are never reached."""
    if isinstance(model, FluidQueue) and model not in _noted:
        _noted.add(model)
        # What keeps this from being known is for the work itself to refuse.
        with suppress(FluidqError):
            for sentence in unreached(model):
                logging.getLogger("fluidq").warning("note: %s%s", f"{model.origin}: " if model.origin else "", sentence)
    return model


def as_list(texts: str | Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts


def solve(model: ModelLike, digits: int | None = None, method: str | None = None) -> Solution:
    """The model's measures: to `digits` with an error bound, or else in float64."""
    return Solution(noted(as_model(model)), digits, method)


def _typeset(model: Model) -> str | None:
    if isinstance(model, FluidQueue) and model.uncounted:
        return None
    from derive.symbolic import diffusion
    from derive.symbolic.equations import description

    describe = diffusion.describe if isinstance(model, DiffusionQueue) else description.describe
    return describe(model).as_math()  # type: ignore[arg-type]


Model.typeset = _typeset
