"""The matrices and vectors of a model that come as text, as files or with labels, turned into plain rows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.errors import InputError, located, quoted
from derive.formulas.grammar import Scope
from derive.formulas.names import canonical, x
from derive.models.reading.labels import is_numbering
from derive.models.reading.matrix_files import FILE_NAME, read_matrix
from derive.models.reading.objects import labelled_table
from derive.models.reading.ordering import in_one_order
from derive.models.reading.pasted import pasted_rows
from derive.models.reading.tables import SQUARE, VECTORS, Labels, Table, Wanted

_SECTIONS = ("regime", "normal", "congested", "start")
# Sections with states of their own, and one that holds such a section.
_CHAINS, _JUMP = ("source", "server", "size"), "jump"


class _Slot(NamedTuple):
    """Where a matrix or vector stands: `owner[key]`."""

    owner: dict[str, Any]
    key: str
    place: str


def _name(key: object) -> str:
    return str(key).strip().lower()


def _value(keys: Mapping[str, Any], name: str) -> Any:
    return next((value for key, value in keys.items() if _name(key) == name), None)


def with_matrices(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keys of a model, with the rows of each such table in its place and the states in one order."""
    if all(isinstance(value, np.ndarray) and value.dtype == float for value in keys.values()):
        return dict(keys)
    return _with_matrices(keys, folder, _declared_names(keys), "")


def _in_chains(section: Any, folder: Path, scope: Scope, place: str) -> Any:
    if isinstance(section, list | tuple):
        return [_in_chains(item, folder, scope, f"{place}[{number}]") for number, item in enumerate(section, start=1)]
    return _with_matrices(section, folder, scope, f"{place}.") if isinstance(section, Mapping) else section


def _with_matrices(keys: Mapping[str, Any], folder: Path, scope: Scope, prefix: str) -> dict[str, Any]:
    result = {key: _copied(value) if _name(key) in _SECTIONS else value for key, value in keys.items()}
    for key, section in keys.items():
        if _name(key) in (*_CHAINS, _JUMP):
            result[key] = _in_chains(section, folder, scope, prefix + _name(key))
    # Generators come first, as they show how many entries a vector has.
    slots = sorted(_slots(result, prefix), key=lambda slot: _name(slot.key) not in SQUARE)
    size = None
    tables, homes, lists = {}, {}, []
    for slot in slots:
        value, wanted = slot.owner[slot.key], Wanted(_name(slot.key), scope, size)
        place = f"{slot.place}: {quoted(str(value).strip())}" if _file_name(value) else slot.place
        with located(place):
            table = _table(value, folder, wanted)
        length = _length(value if table is None else table.entries)
        if table is not None:
            tables[place], homes[place] = table, slot
        elif length:
            lists.append(place)
        if wanted.is_square:
            size = size or length
    if not tables:
        return result
    given = _value(keys, "states")
    entries, states = in_one_order(
        tables, tuple(str(label).strip() for label in given) if _length(given) else (), lists
    )
    for place, slot in homes.items():
        slot.owner[slot.key] = entries[place]
    if given is None and len(states) == size and _can_name_the_states(states, keys):
        result = {key: value for key, value in result.items() if _name(key) != "states"} | {"states": states}
    return result


def _copied(section: Any) -> Any:
    if isinstance(section, list | tuple):
        return [dict(item) if isinstance(item, Mapping) else item for item in section]
    return dict(section) if isinstance(section, Mapping) else section


def _slots(keys: dict[str, Any], top: str) -> Iterator[_Slot]:
    owners = [(top, keys)]
    for key, section in keys.items():
        if _name(key) in _SECTIONS and isinstance(section, list):
            owners += [(f"{_name(key)}[{number}].", item) for number, item in enumerate(section, start=1)]
        elif _name(key) == _JUMP:
            jumps = enumerate(section if isinstance(section, list) else [section], start=1)
            for number, jump in (pair for pair in jumps if isinstance(pair[1], dict)):
                yield from (_Slot(jump, own, f"{_JUMP}[{number}].{own}") for own in jump if _name(own) == "rate")
        elif _name(key) in _SECTIONS:
            owners.append((f"{_name(key)}.", section))
    for prefix, owner in owners:
        if isinstance(owner, dict):
            for key, value in owner.items():
                # A law by labels may leave states out, and is read with the model's states at hand.
                if _name(key) in (*SQUARE, *VECTORS) and not (_name(key) == "law" and isinstance(value, Mapping)):
                    yield _Slot(owner, key, prefix + key)


def _declared_names(keys: Mapping[str, Any]) -> Scope:
    """Enough to tell a formula from a label. The declarations are checked when the model is built."""
    names: dict[str, list[str]] = {"parameters": [], "functions": []}
    for section, found in names.items():
        declared = _value(keys, section)
        for name in declared if isinstance(declared, Mapping) else ():
            with suppress(InputError):
                found.append(canonical(str(name)))
    values = {name: sp.Symbol(name) for name in names["parameters"]}
    return Scope(values, {name: sp.Function(name) for name in names["functions"]}).with_variables(x)


def _length(value: Any) -> int | None:
    """The number of rows or entries of a list or array, and None for a single value."""
    if shape := getattr(value, "shape", None):
        return int(shape[0])
    with suppress(TypeError):
        return None if isinstance(value, str | Mapping) else len(value)
    return None


def _file_name(value: object) -> tuple[str, str | None] | None:
    named = FILE_NAME.fullmatch(str(value).strip()) if isinstance(value, str | Path) else None
    return (named[1], named[2]) if named else None


def _table(value: Any, folder: Path, wanted: Wanted) -> Table | None:
    if named := _file_name(value):
        return read_matrix(folder / named[0], named[1], wanted)
    if not isinstance(value, str):
        return labelled_table(value, wanted)
    rows = pasted_rows(value)
    # One entry in brackets is a formula.
    if rows is None or (not wanted.is_square and [*map(len, rows)] == [1] and r"\begin" not in value):
        return None
    return Table(rows)


def _can_name_the_states(labels: Labels, keys: Mapping[str, Any]) -> bool:
    """Only where `state=2` goes on meaning the second state, and the labels of lumped sources stay as they are."""
    starts_with_digit = any(label[:1].isdigit() for label in labels)
    return not (starts_with_digit or is_numbering(labels)) and all(
        _value(keys, key) is None for key in ("sources", "source")
    )
