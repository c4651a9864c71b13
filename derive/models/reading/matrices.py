"""Matrices and vectors that are given as text: pasted from MATLAB or NumPy, or the name of a file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from derive.errors import InputError, located, quoted
from derive.models.reading.matrix_files import FILE_NAME, read_matrix

_SQUARE = ("generator", "generator_at_empty", "generator_at_full")
_VECTORS = ("drift", "input", "variance", "capacity")
_TABLES = ("regime", "normal", "congested")
_OPERATORS = "+-−*/^·×"


def with_matrices(keys: Mapping[str, Any], folder: Path, states: Sequence[str] | None = None) -> dict[str, Any]:
    """The keys of a model, with each such text replaced by its rows."""
    names, is_top = {key: str(key).strip().lower() for key in keys}, states is None
    if states is None:
        given = next((value for key, value in keys.items() if names[key] == "states"), None)
        states = [str(label) for label in given] if isinstance(given, list | tuple) else []
    return {key: _expanded(names[key], value, folder, states, is_top) for key, value in keys.items()}


def _expanded(key: str, value: Any, folder: Path, states: Sequence[str], is_top: bool) -> Any:
    with located(key):
        if key in _TABLES and is_top and isinstance(value, list | tuple):
            return [with_matrices(item, folder, states) if isinstance(item, Mapping) else item for item in value]
        if key in _TABLES and is_top and isinstance(value, Mapping):
            return with_matrices(value, folder, states)
        if key not in (*_SQUARE, *_VECTORS) or not isinstance(value, str | Path):
            return value
        text = str(value).strip()
        if named := FILE_NAME.fullmatch(text):
            with located(quoted(text)):
                return read_matrix(folder / named[1], named[2], key in _SQUARE, states)
        rows = _pasted(text)
        # One entry in square brackets is a formula.
        return value if rows is None or (key in _VECTORS and [*map(len, rows)] == [1]) else rows


def _pasted(text: str) -> list[list[str]] | None:
    text = re.sub(r"%.*|\.\.\..*\n", " ", text).strip().removesuffix(";").strip()
    if diagonal := re.fullmatch(r"diag\((\[.*\])\)", text, re.DOTALL):
        text = diagonal[1]
    is_transposed, text = text.endswith("]'"), text.removesuffix("'")
    if not (text.startswith("[") and text.endswith("]")):
        return None
    inner = text[1:-1].strip()
    if re.fullmatch(r"(\[[^\[\]]*\][\s,]*)+", inner):
        lines = re.findall(r"\[([^\[\]]*)\]", inner)
    elif "]" in inner.partition("[")[0]:
        return None
    else:
        lines = [line for line in re.split(r"[;\n]", inner) if line.strip()]
    words = [line.replace(",", " ").split() for line in lines]
    has_stars = all(len(row) == len(words) and row[i] == "*" for i, row in enumerate(words))
    rows = words if has_stars else [*map(_entries, lines)]
    for index, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {index} has {len(row)} entries, but row 1 has {len(rows[0])}.")
    return [list(column) for column in zip(*rows, strict=True)] if is_transposed else rows


def _entries(line: str) -> list[str]:
    """MATLAB's rule: a comma parts entries, and so does a space, unless an operator binds across it."""
    if re.search(r"\d,\d", line) and re.search(r"\d\s+[-+−]?\d", line):
        raise InputError(
            f"in {quoted(line.strip())}, a comma may part entries or be a decimal mark. Use points for decimals."
        )
    entries, depth = [""], 0
    line = re.sub(r"\s+", " ", line).strip().removesuffix(",")
    for index, char in enumerate(line):
        depth += (char in "([{") - (char in ")]}")
        before, after = entries[-1].strip(), line[index + 1 : index + 3]
        is_gap = char == " " and before and before[-1] not in _OPERATORS
        begins_entry = after[:1] not in _OPERATORS + "," or (after[:1] in "+-−" and after[1:] != " ")
        if depth == 0 and (char == "," or (is_gap and begins_entry)):
            entries.append("")
        else:
            entries[-1] += char
    return [entry.strip() for entry in entries]
