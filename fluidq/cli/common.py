"""Arguments that commands share, and the two output streams."""

import sys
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

    values = dict(assignment(setting, "--set", "NAME=VALUE") for setting in settings or ())
    model = load(name)
    return model.set(**values) if values else model
