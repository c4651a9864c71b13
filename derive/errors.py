"""Every refusal that fluidq makes. Imports nothing heavy, so the command line can start without SymPy."""

from collections.abc import Iterable
from difflib import get_close_matches


class FluidqError(Exception):
    """Base of all refusals. `exit_status` is what the command line returns."""

    exit_status = 3


class InputError(FluidqError, ValueError):
    """The model, measure or option is wrong, or past a stated limit."""

    exit_status = 2


class UnstableError(InputError):
    """The model has no stationary law."""


class UnsupportedError(FluidqError):
    """The question is well posed, but no method here answers it."""


class NoClosedFormError(UnsupportedError):
    """`derive` has no closed form; `solve` may still give numbers."""


class PrecisionError(UnsupportedError):
    """The digits asked for could not be reached; the message says how many were."""


class located:
    """Put `place` in front of any refusal raised inside."""

    def __init__(self, place: str | None) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._place and isinstance(error, FluidqError):
            error.args = (f"{self._place}: {error}",)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean `{by_lower_case[close[0]]}`?"
    if not names:
        return "None is declared."
    return f"Choose from {listed(f'`{name}`' for name in names)}."


def listed(items: Iterable[str], most: int = 24) -> str:
    words = list(items)
    return ", ".join(words[:most]) + (", …" if len(words) > most else "")


def quoted(value: object, most: int = 60) -> str:
    """A user's text, fit for one line of a message."""
    text = str(value)[: most + 1]
    if not text.isprintable():
        text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    return f"`{text[:most]}…`" if len(text) > most else f"`{text}`"
