"""The `fluidq` command. Each command imports what it needs when it runs, so that help is instant."""

import atexit
import errno
import gc
import io
import os
import sys
from typing import Annotated

import typer

from derive.errors import FluidqError
from fluidq import __version__
from fluidq.cli import checking, models, studies
from fluidq.cli.common import keeping_informed, note, output_failure, show
from numeric.running.stack import with_a_roomy_stack

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, rich_markup_mode=None)
for command in (
    models.derive,
    models.solve,
    checking.check,
    checking.simulate,
    studies.sweep,
    studies.plot,
    studies.report,
    models.examples,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        show(f"fluidq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Stochastic fluid queues: derived equations, closed forms and certified digits.

    Exit status: 0 done, 1 a claim was not upheld, 2 bad input or a full disk, 3 beyond what the methods reach.
    """


@with_a_roomy_stack
def _run(arguments: list[str] | None) -> None:
    """Typer writes the help itself, and would answer a closed pipe with the status of a claim that was not upheld."""
    try:
        with keeping_informed():
            app(args=arguments, prog_name="fluidq")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):
            raise output_failure(stop.__context__) from None
        raise
    except OSError as error:
        if error.errno == errno.ENOSPC and error.filename is None:
            raise output_failure(error) from None
        raise


def _collect_garbage_seldom() -> None:
    """SymPy makes many objects that live to the end. Searching them again and again is a fifth of a short command."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        _collect_garbage_seldom()
        # SymPy reads this when it is imported. A derivation soon overflows its usual 1,000 entries.
        os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.encoding or "").lower() != "utf-8":
            stream.reconfigure(encoding="utf-8")
    try:
        _run(arguments)
    except FluidqError as error:
        note(str(error))
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if os.environ.get("FLUIDQ_TRACEBACK"):
            raise
        what = "ran out of memory" if isinstance(error, MemoryError) else f"failed ({type(error).__name__}: {error})"
        note(f"fluidq {what}. This is a fault in fluidq, not in your input; FLUIDQ_TRACEBACK=1 shows where.")
        sys.exit(3)
