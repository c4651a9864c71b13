"""The public names. `import fluidq` gives them all."""

from os import PathLike
from pathlib import Path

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
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.files import read_model
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.render.printers import latex
from derive.symbolic.derived import ClosedForm
from derive.symbolic.derived import Derived as Derivation
from derive.symbolic.diffusion import DiffusionDerivation
from fluidq.catalogue import examples, model_path
from fluidq.output.checks import Verdicts
from numeric.lambdify import lambdify
from numeric.simulation.estimates import Estimate
from numeric.simulation.witness import Simulation
from numeric.solution import Solution
from numeric.value import Value
from paper_checks.claims.records import Outcome
from paper_checks.claims.running import check_all
from paper_checks.conditions.report import ReportingDerivation

__all__ = [
    "ClosedForm",
    "Derivation",
    "DiffusionQueue",
    "Estimate",
    "FluidQueue",
    "FluidqError",
    "HysteresisQueue",
    "InputError",
    "NoClosedFormError",
    "Outcome",
    "PrecisionError",
    "Simulation",
    "Solution",
    "UnstableError",
    "UnsupportedError",
    "Value",
    "Verdicts",
    "check",
    "derive",
    "examples",
    "lambdify",
    "latex",
    "load",
    "simulate",
    "solve",
    "x",
]

ModelLike = Model | str | PathLike[str]


def load(name: str | PathLike[str]) -> Model:
    """The model in a file, or the bundled example of that name."""
    return read_model(model_path(Path(name)), str(name))


def as_model(model: ModelLike) -> Model:
    found = load(model) if isinstance(model, str | PathLike) else model
    if not isinstance(found, Model):
        raise InputError(f"expected a model, a path or the name of an example, not {quoted(model)}.")
    return found


def derive(model: ModelLike) -> Derivation:
    """The model's equations, and its measures in closed form."""
    found = as_model(model)
    if isinstance(found, DiffusionQueue):
        return DiffusionDerivation(found)
    assert isinstance(found, ModulatedModel)
    return ReportingDerivation(found)


def solve(model: ModelLike, digits: int | None = None, method: str | None = None) -> Solution:
    """The model's measures: to `digits` with an error bound, or else in float64."""
    return Solution(as_model(model), digits, method)


def check(*targets: str | PathLike[str], jobs: int = 1) -> Verdicts:
    """The verdicts on the claims in files, or of bundled papers by their ids; by default, of all five papers."""
    return Verdicts(check_all(targets, model_path, jobs))


def simulate(model: ModelLike, seed: int = 0, paths: int = 2000, duration: float | None = None) -> Simulation:
    """The model's measures, estimated from independent paths."""
    return Simulation(as_model(model), seed, paths, duration)
