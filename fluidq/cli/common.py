"""Arguments that commands share, and the two output streams."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, TextIO

import typer
from rich.text import Text

from derive.errors import FluidqError, InputError, quoted
from fluidq.cli.progress import showing_progress, without_bars
from fluidq.output.files import not_written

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


class ClosedPipeError(FluidqError):
    """Its status is the one that a shell gives a program which SIGPIPE has ended."""

    exit_status = 141


def output_failure(error: OSError) -> FluidqError:
    """The refusal for a failed write to standard output, which is given up."""
    _give_up(sys.stdout)
    # Windows reports a closed pipe as an invalid argument.
    if error.errno in (errno.EPIPE, errno.EINVAL):
        return ClosedPipeError("standard output: the pipe was closed before all was written.")
    return not_written("standard output", error)


def _give_up(stream: TextIO) -> None:
    """Python would try what is left in its buffer again on exit, and complain."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@without_bars()
def show(output: str | Text) -> None:
    """Results go to standard output. Lines are never wrapped, so that digits and formulas can be copied whole."""
    if sys.stdout is None:
        raise ClosedPipeError("standard output is closed.")
    try:
        if isinstance(output, str) or not sys.stdout.isatty():
            print(output if isinstance(output, str) else output.plain, flush=True)
        else:
            from rich.console import Console

            Console(soft_wrap=True).print(output)
    except OSError as error:
        raise output_failure(error) from None


@without_bars()
def note(message: str) -> None:
    """A note that nobody can read is no reason to stop the work."""
    try:
        print("".join(char if char.isprintable() or char == "\n" else " " for char in message), file=sys.stderr)
    except OSError:
        _give_up(sys.stderr)


def assignment(text: str, option: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{option}: expected {form}, not {quoted(text)}.")
    return name.strip(), value.strip()


def loaded(name: str, settings: list[str] | None) -> "Model":
    from fluidq.api import load

    return with_settings(load(name), settings)


def with_settings(model: "Model", settings: list[str] | None) -> "Model":
    from fluidq.api.solving import noted

    values = dict(assignment(setting, "--set", "NAME=VALUE") for setting in settings or ())
    return noted(model.set(**values) if values else model)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def keeping_informed() -> Iterator[None]:
    """Progress, and what the library announces, on standard error."""
    logger, handler = logging.getLogger("fluidq"), _Notes()
    logger.addHandler(handler)
    try:
        with showing_progress(note):
            yield
    finally:
        logger.removeHandler(handler)
