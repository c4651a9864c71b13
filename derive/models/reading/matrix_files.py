"""A matrix or vector in a file of its own: CSV as spreadsheets save it, NumPy's .npy, or MATLAB's .mat."""

import csv
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from derive import limits
from derive.errors import InputError, quoted
from derive.models.reading.text_files import read_text

FILE_NAME = re.compile(r"(.+\.(?:csv|tsv|txt|npy|mat))(?::(\w+))?", re.IGNORECASE)
_NUMBER = re.compile(r"\*|[-+−]?[.,]?\d[\d.,/]*(?:[eE][-+−]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+(?:[eE][-+−]?\d+)?")
_WORDS = re.compile(r"[^\W\d]{2}\s+\w")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")

Cells = list[list[str]]


def read_matrix(path: Path, variable: str | None, is_square: bool, states: Sequence[str]) -> Any:
    if path.suffix.lower() not in (".npy", ".mat"):
        cells = _cells(read_text(path), is_square)
        _require_order(cells, states)
        return _with_points(_body(cells, is_square))
    try:
        array = _from_mat(path, variable) if path.suffix.lower() == ".mat" else np.load(path, mmap_mode="r")
        shape, kind = array.shape, array.dtype.kind
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    except Exception:
        # The two readers raise errors of many classes on a damaged file.
        raise InputError(
            "it is not an array of numbers. Save it with numpy.save, or in MATLAB with save -v7."
        ) from None
    if kind not in "iuf" or not 1 <= len(shape) <= 2 or max(shape) > limits.STATES:
        raise InputError(f"expected real numbers in at most {limits.STATES} rows and columns.")
    return array


def _from_mat(path: Path, variable: str | None) -> Any:
    import scipy.io

    with path.open("rb") as file:
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
        name = variable or (next(iter(shapes)) if len(shapes) == 1 else None)
        if name not in shapes:
            raise InputError(f'it holds {quoted(", ".join(shapes))}. Name one, as in "{path.name}:Q".')
        if len(shapes[name]) > 2 or max(shapes[name]) > limits.STATES:
            raise InputError(f"it is past the limit of {limits.STATES} states.")
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _cells(text: str, is_square: bool) -> Cells:
    lines = [line for line in text.split("\n") if line.strip(' \t;,"')]
    # The last line decides, since a title may hold any mark.
    last = lines[-1] if lines else ""
    is_spaced = re.search(r"[\d*] +[-+−.\d*]", last) is not None
    delimiter = next((mark for mark in ";\t" if mark in last), " " if is_spaced else ",")
    numeric = [line.strip() for line in lines if _NUMBER.fullmatch(line.strip())]
    has_index = text.lstrip().startswith(",")
    if (
        delimiter == ","
        and not (is_square or has_index)
        and len(numeric) > 1
        and any(map(_DECIMAL_COMMA.fullmatch, numeric))
    ):
        raise InputError(
            "its commas may part columns or be decimal marks. Use points for decimals, and one column or row."
        )
    try:
        rows = [line.split() for line in lines] if delimiter == " " else list(csv.reader(lines, delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}.") from None
    cells = [[cell.strip() for cell in row] for row in rows]
    for row in cells:
        while row and not row[-1]:
            row.pop()
    return [row for row in cells if row]


def _require_order(cells: Cells, states: Sequence[str]) -> None:
    """Entries are taken by position, so labels that say otherwise are refused."""
    known = [state for state in states if not _NUMBER.fullmatch(state)]
    for line in (*cells[:3], [row[0] for row in cells]):
        labels = [cell for cell in line if cell in known]
        if sorted(labels) == sorted(known) and labels != known:
            raise InputError(
                f"its labels come in the order {quoted(', '.join(labels))}, which is not that of `states`."
            )


def _counts(row: list[str]) -> bool:
    return any(row == [str(first + index) for index in range(len(row))] for first in (0, 1))


def _body(rows: Cells, is_square: bool) -> Cells:
    """Without the rows of titles and headers, and without a column of labels."""
    has_corner = False
    while rows and (not any(map(_NUMBER.fullmatch, rows[0])) or _WORDS.search(rows[0][0])):
        has_corner, rows = not rows[0][0], rows[1:]
    if not rows:
        raise InputError("it holds no numbers.")
    if len(rows) > 1 and not rows[0][0] and rows[1][0] and _counts(rows[0][1:]):
        has_corner, rows = True, rows[1:]
    elif is_square and len(rows) == len(rows[0]) + 1 and _counts(rows[0]):
        rows = rows[1:]
    if has_corner or not any(_NUMBER.fullmatch(row[0]) for row in rows):
        rows = [row[1:] for row in rows]
    for index, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]) or not all(row):
            raise InputError(f"row {index} of the numbers has an empty cell, or not as many cells as row 1.")
    return rows


def _with_points(rows: Cells) -> list[list[object]]:
    cells = [cell for row in rows for cell in row]
    if commas := [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]:
        if all(map(_THOUSANDS.fullmatch, commas)) or any("." in cell for cell in cells):
            raise InputError(
                f"in {quoted(commas[0])}, the comma may mark decimals or thousands. Use points for decimals."
            )
        rows = [[cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in row] for row in rows]
    return [[_exact(cell) for cell in row] for row in rows]


def _exact(cell: str) -> object:
    """A float where that is the same decimal, because large matrices of floats are read far faster."""
    is_short = re.fullmatch(r"[-+]?\d{1,20}(\.\d{1,20})?([eE][-+]?\d{1,2})?", cell, re.ASCII)
    return float(cell) if is_short and Decimal(repr(float(cell))) == Decimal(cell) else cell
