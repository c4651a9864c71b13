"""Equations, closed forms, and what is written from them."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from derive.models.base import ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.render.printers import latex
from derive.symbolic.constant.any_count import AnyCountDerivation
from derive.symbolic.derived import ClosedForm
from derive.symbolic.derived import Derived as Derivation
from derive.symbolic.diffusion import DiffusionDerivation
from fluidq.api.solving import ModelLike, as_list, as_model
from fluidq.output import python_code
from numeric.lambdify import lambdify
from paper_checks.conditions.report import ReportingDerivation

__all__ = ["ClosedForm", "Derivation", "derive", "export", "lambdify", "latex", "report"]


def derive(model: ModelLike) -> Derivation:
    """The model's equations, and its measures in closed form."""
    found = as_model(model)
    if isinstance(found, DiffusionQueue):
        return DiffusionDerivation(found)
    if isinstance(found, FluidQueue) and found.uncounted:
        return AnyCountDerivation(found)
    assert isinstance(found, ModulatedModel)
    return ReportingDerivation(found)


def export(model: ModelLike, *measures: str, backend: str = "numpy") -> str:
    """The source of a Python module with each closed form as a function. It needs NumPy and SciPy, or mpmath, alone."""
    derivation = derive(model)
    forms = [derivation.closed_form(measure) for measure in measures] or derivation.summary()
    return python_code.module(forms, backend, derivation.assumed_by(measures) if measures else derivation.assumptions)


def report(
    model: ModelLike, output: str | PathLike[str], measures: Sequence[str] = (), digits: int | None = None
) -> None:
    """Writes a LaTeX document, and its figure beside it."""
    from fluidq.output.report import write_report

    write_report(derive(model), Path(output), as_list(measures), digits)
