"""A matrix or vector as it was read, with whatever it says about its states."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from derive.errors import InputError, quoted
from derive.formulas.grammar import Scope

Labels = tuple[str, ...]

# The keys of a model that take a table.
SQUARE = (
    *("generator", "generator_at_empty", "generator_at_full", "generator_at_threshold"),
    *("switch_at_empty", "switch_at_full"),
)
VECTORS = ("drift", "input", "variance", "capacity", "law", "initial")


@dataclass(frozen=True)
class Table:
    """`entries` is a list of rows, or an array.

    `remarks` are the words of each title or comment. They are labels only if they turn out to name the states.
    """

    entries: Any
    rows: Labels = ()
    columns: Labels = ()
    remarks: tuple[Labels, ...] = ()


@dataclass(frozen=True)
class Wanted:
    """What the model expects of a table. Its shape and the declared names tell a row of formulas from a header."""

    key: str
    scope: Scope
    # The number of states, once a generator has shown it.
    size: int | None

    @property
    def is_square(self) -> bool:
        return self.key in SQUARE


def chosen(name: str | None, names: Iterable[str], file_name: str) -> str:
    """The variable or sheet that is meant, of those that a file holds."""
    held: Sequence[str] = list(names)
    if not held:
        raise InputError("it holds no numbers.")
    if name is None and len(held) == 1:
        return held[0]
    if name is None or name not in held:
        raise InputError(f'it holds {quoted(", ".join(held))}. Name one, as in "{file_name}:{held[0]}".')
    return name
