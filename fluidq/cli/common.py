"""Arguments that commands share, and the two output streams."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from derive.errors import InputError, quoted

if TYPE_CHECKING:
    from derive.models.base import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or the name of a bundled example.")]
MeasureNames = Annotated[
    list[str] | None,
    typer.Argument(metavar="[MEASURE]...", help="Such as mean or 'tail(100, state=2)'. Default: a summary."),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter. May be repeated.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=256, help="Worker processes. Default: one for each core.")
]


def show(output: str | Text) -> None:
    """Results go to standard output. Lines are never wrapped, so that digits and formulas can be copied whole."""
    if isinstance(output, str) or not sys.stdout.isatty():
        print(output if isinstance(output, str) else output.plain)
    else:
        Console(soft_wrap=True).print(output)


def note(message: str) -> None:
    print("".join(char if char.isprintable() or char == "\n" else " " for char in message), file=sys.stderr)


def assignment(text: str, option: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{option}: expected {form}, not {quoted(text)}.")
    return name.strip(), value.strip()


def loaded(name: str, settings: list[str] | None) -> "Model":
    from fluidq.api import load

    return with_settings(load(name), settings)


def with_settings(model: "Model", settings: list[str] | None) -> "Model":
    values = dict(assignment(setting, "--set", "NAME=VALUE") for setting in settings or ())
    return model.set(**values) if values else model


@contextmanager
def showing_progress(patience: float = 2.0) -> Iterator[None]:
    """Once work has taken `patience` seconds: bars on a terminal, and an occasional line anywhere else."""
    from rich.progress import Progress, TaskID

    from numeric.progress import reporting_to

    bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    tasks: dict[str, TaskID] = {}
    due = time.monotonic() + patience

    def listen(what: str, done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        if not sys.stderr.isatty():
            note(f"{what}: {done} of {total}")
            due = time.monotonic() + 5
            return
        if what not in tasks:
            bars.start()
            tasks[what] = bars.add_task(what)
        bars.update(tasks[what], completed=done, total=total, visible=done < total)

    try:
        with reporting_to(listen):
            yield
    finally:
        if tasks:
            bars.stop()
