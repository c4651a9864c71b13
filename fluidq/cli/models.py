"""The commands that take a model to its equations and its numbers."""

from enum import StrEnum
from typing import Annotated

import typer

from derive.errors import InputError
from derive.limits import DEFAULT_DIGITS
from fluidq import catalogue
from fluidq.cli.common import MeasureNames, ModelName, Settings, loaded, note, show, with_settings

DeriveFormat = StrEnum("DeriveFormat", ["text", "latex", "json", "numpy", "mpmath"])
SolveFormat = StrEnum("SolveFormat", ["text", "json", "csv", "latex"])


def derive(
    model: ModelName,
    measures: MeasureNames = None,
    settings: Settings = None,
    form: Annotated[DeriveFormat, typer.Option("--format", case_sensitive=False)] = DeriveFormat.text,
    laplace: Annotated[bool, typer.Option("--laplace", help="Give the measures' Laplace transforms in time.")] = False,
    steps: Annotated[
        list[str] | None, typer.Option("--step", metavar="NAME", help="Show only this step. May be repeated.")
    ] = None,
) -> None:
    """Derive the equations and closed forms. With measures, show only their closed forms."""
    from derive.symbolic.presentation import on_their_own, result_first, with_summary
    from fluidq import api
    from fluidq.output import derivations, python_code

    if steps and (measures or laplace or form not in ("text", "latex")):
        raise InputError("--step: it goes with --format text or latex, and without measures.")
    derivation = api.derive(loaded(model, settings))
    measures = measures or (["mean", "atom(0)"] if laplace else [])
    forms = [(derivation.laplace if laplace else derivation.closed_form)(measure) for measure in measures]
    if form == "json":
        show(derivations.as_json(derivation, forms or derivation.summary()))
        return
    if form in ("numpy", "mpmath"):
        assumed = derivation.assumed_by(measures) if measures else derivation.assumptions
        show(python_code.module(forms or derivation.summary(), form, assumed).rstrip("\n"))
        return
    if forms:
        alone = on_their_own(forms, () if laplace else derivation.assumed_by(measures))
        for caveat in () if laplace else derivation._caveats():
            note(caveat.text)
        show("\n\n".join(step.text if form == "text" else step.as_passage() for step in alone))
    elif form == "text":
        show(derivations.as_text([derivation.step(name) for name in steps] if steps else result_first(derivation)))
    else:
        show(derivations.as_latex([derivation.step(name) for name in steps] if steps else with_summary(derivation)))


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
    """Compute measures, each with its error bound and grade. Given saved results as MODEL, compute them again."""
    from fluidq import api
    from fluidq.output import results
    from fluidq.output.saved import open_model
    from numeric.solution import UsualSolution

    if in_floats and digits is not None:
        raise InputError("give either --digits or --float.")
    saved, is_asked = open_model(model), digits is not None
    queue = with_settings(saved.model, settings)
    if not measures and saved.measures:
        measures, method = list(saved.measures), method or saved.method
        if digits is None and not in_floats:
            digits, in_floats = saved.digits, saved.digits is None
    if digits is None and not in_floats:
        digits = results.default_digits(queue)
    solver = UsualSolution if digits == DEFAULT_DIGITS and not is_asked else api.solve
    rows = results.evaluated(solver(queue, digits, method), measures or ())
    for measure, value in rows:
        if "note" in value.details:
            note(f"{measure}: {value.details['note']}.")
    if form == "text":
        show(results.as_text(rows))
    elif form == "latex":
        show(results.as_latex(rows, queue))
    else:
        write = results.as_json if form == "json" else results.as_csv
        show(write(rows, results.provenance(queue, digits, method)))


def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled models, or print one to start your own from."""
    if name is not None:
        show(catalogue.example_path(name).read_text("utf-8").rstrip())
        return
    listing = catalogue.examples()
    show("\n".join(f"{stem:{max(map(len, listing))}}  {about}" for stem, about in listing.items()))
