"""The commands that take a model to its equations and its numbers."""

from enum import StrEnum
from typing import Annotated

import typer

from derive.errors import InputError
from fluidq import catalogue
from fluidq.cli.common import MeasureNames, ModelName, Settings, loaded, show

DEFAULT_DIGITS = 15

DeriveFormat = StrEnum("DeriveFormat", ["text", "latex", "json"])
SolveFormat = StrEnum("SolveFormat", ["text", "json", "csv", "latex"])


def derive(
    model: ModelName,
    measures: MeasureNames = None,
    settings: Settings = None,
    form: Annotated[DeriveFormat, typer.Option("--format", case_sensitive=False)] = DeriveFormat.text,
) -> None:
    """Derive the equations and closed forms. With measures, show only their closed forms."""
    from fluidq import api
    from fluidq.output import derivations

    derivation = api.derive(loaded(model, settings))
    forms = [derivation.closed_form(measure) for measure in measures] if measures else derivation.summary()
    if form == "json":
        show(derivations.as_json(derivation, forms))
        return
    steps = derivation.steps_for(forms) if measures else [*derivation.steps, *derivation.summary_steps(forms)]
    show(derivations.as_text(steps) if form == "text" else derivations.as_latex(steps))


def solve(
    model: ModelName,
    measures: MeasureNames = None,
    settings: Settings = None,
    digits: Annotated[
        int | None, typer.Option(metavar="N", help=f"Significant digits. Default: {DEFAULT_DIGITS}.")
    ] = None,
    in_floats: Annotated[bool, typer.Option("--float", help="Compute in float64, with an estimated error.")] = False,
    method: Annotated[str | None, typer.Option(metavar="M", help="Default: the best that applies.")] = None,
    form: Annotated[SolveFormat, typer.Option("--format", case_sensitive=False)] = SolveFormat.text,
) -> None:
    """Compute measures, each with its error bound and grade."""
    from fluidq import api
    from fluidq.output import results

    if in_floats and digits is not None:
        raise InputError("give either --digits or --float.")
    digits = DEFAULT_DIGITS if digits is None and not in_floats else digits
    solution = api.solve(loaded(model, settings), digits, method)
    rows = (
        [(measure, solution.evaluate(measure)) for measure in measures] if measures else [*solution.summary().items()]
    )
    show(getattr(results, f"as_{form}")(rows))


def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled models, or print one to start your own from."""
    if name is not None:
        show(catalogue.example_path(name).read_text("utf-8").rstrip())
        return
    listing = catalogue.examples()
    show("\n".join(f"{stem:{max(map(len, listing))}}  {about}" for stem, about in listing.items()))
