"""The commands that test a result: against the derivation and solver, or against simulated paths."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fluidq.cli.common import Jobs, MeasureNames, ModelName, Settings, loaded, note, show

CheckFormat = StrEnum("CheckFormat", ["text", "json", "markdown", "latex", "html"])
SimulateFormat = StrEnum("SimulateFormat", ["text", "json", "csv"])
_TARGETS = "Default: the five bundled papers. For a paper's source alone, a claims file to start from is printed."


def check(
    targets: Annotated[
        list[str] | None, typer.Argument(metavar="[PAPER_ID | CLAIMS_FILE | PAPER.tex]...", help=_TARGETS)
    ] = None,
    form: Annotated[
        CheckFormat | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="html and latex are reports to send. Default: text, or what the name of --output ends in.",
        ),
    ] = None,
    jobs: Jobs = None,
    labels: Annotated[
        list[str] | None, typer.Option("--label", help="Only the claims with this label. May be repeated.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report there, and print only the count.")
    ] = None,
) -> None:
    """Prove, confirm or refute claims. Exits with 1 if one is not upheld, unless its file records that."""
    from numeric.running.sharing import starting_early
    from numeric.running.workers import cores

    jobs = jobs or cores()
    is_long = jobs > 1 and not targets and not labels
    with starting_early(jobs, "fluidq.api.checking") if is_long else nullcontext():
        status = _checked(targets, form, jobs, labels, output)
    raise typer.Exit(status)


def _checked(
    targets: list[str] | None, form: CheckFormat | None, jobs: int, labels: list[str] | None, output: Path | None
) -> int:
    """The exit status."""
    from fluidq.api import checking as api
    from fluidq.output.checks import evidence, formats, terminal
    from paper_checks.running import collect_rarely, is_a_paper

    if targets and len(targets) == 1 and is_a_paper(targets[0]):
        if output is not None or form not in (None, CheckFormat.text):
            note("There is no claims file yet, so this is one to start from, and no report.")
        show(api.draft_claims(targets[0]))
        return 0
    if output is not None:
        # A file that cannot be written is refused before the work, and not after it.
        formats.format_for(output, form)
    collect_rarely()
    verdicts = api.check(*targets or (), jobs=jobs, labels=labels or ())
    if output is not None:
        verdicts.save(output, form)
        show(evidence.tally(verdicts))
    elif form in (None, CheckFormat.text):
        show(terminal.as_text(verdicts))
    else:
        show(verdicts.report(str(form)))
    if any(outcome.second_method for outcome in verdicts.refuted):
        note(evidence.CAVEAT)
    if not any(outcome.is_read for outcome in verdicts):
        note(verdicts[0].reason)
        return 2
    return 0 if verdicts.ok else 1


def simulate(
    model: ModelName,
    measures: MeasureNames = None,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0)] = 0,
    paths: Annotated[int, typer.Option(metavar="N", help="Independent paths.")] = 2000,
    duration: Annotated[
        float | None, typer.Option(metavar="T", help="Time observed on each, after at least as long a warm-up.")
    ] = None,
    form: Annotated[SimulateFormat, typer.Option("--format", case_sensitive=False)] = SimulateFormat.text,
) -> None:
    """Estimate measures from simulated paths, with 99% confidence intervals, beside the solver's values."""
    from fluidq import api
    from fluidq.output import estimates

    queue = loaded(model, settings)
    simulation = api.simulate(queue, seed, paths, duration)
    rows = estimates.beside_the_solver(simulation, measures)
    for remark in dict.fromkeys(remark for row in rows for remark in row.estimate.notes):
        note(remark)
    show(getattr(estimates, f"as_{form}")(rows))
