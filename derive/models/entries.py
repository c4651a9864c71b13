"""Reading the vectors, generators and lists of states that a model is made of."""

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.errors import InputError, located, quoted, suggestion
from derive.formulas.grammar import Scope
from derive.formulas.signs import assumed_sign, short
from derive.models.decimals import DecimalGenerator, Rounding, as_doubles, decimal_of, is_star, round_off
from derive.models.parameters import read_entry
from derive.models.reading.objects import is_mpmath_real, mpmath_decimal
from derive.process.generator import Array, Generator

_INFINITY = ("inf", "+inf", "infinity", "infinite", "oo", "∞", r"\infty")


class ReadVector(tuple[sp.Expr, ...]):
    """One that has been read already."""


def snapshot(value: Any) -> Any:
    """A private copy of what a user passed, so that changing the original cannot change the model."""
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "iuf":
        copy = np.array(value)
        copy.setflags(write=False)
        return copy
    if hasattr(value, "toarray"):
        return snapshot(value.toarray())
    if is_mpmath_real(value):
        return mpmath_decimal(value)
    # The matrices of SymPy, mpmath and python-flint, and pandas's lists of labels.
    if hasattr(value, "tolist") and not isinstance(value, np.ndarray | np.generic):
        return snapshot(value.tolist())
    if isinstance(value, np.ndarray):
        return snapshot(value.tolist()) if value.ndim else value[()]
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return tuple(item if type(item) in (int, float, str) else snapshot(item) for item in value)
    return value


def is_list(value: object) -> bool:
    return isinstance(value, (tuple, list, np.ndarray))


def check_keys(table: object, known: Sequence[str]) -> dict[str, Any]:
    """`table` with its keys in lower case, if it has only known ones."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table with the keys {', '.join(known)}.")
    checked = {}
    for given, value in table.items():
        key = str(given).strip().lower()
        if key not in known:
            raise InputError(f"unknown key {quoted(given)}. {suggestion(key, known)}")
        if key in checked:
            raise InputError(f"the key `{key}` is given twice.")
        checked[key] = value
    return {key: value for key, value in checked.items() if value is not None}


def numbered_tables(given: object, key: str) -> dict[str, Mapping[str, Any]]:
    """The tables that are headed [[key]], by their place. One table may stand alone."""
    tables: Any = [given] if isinstance(given, Mapping) else given
    if not (is_list(tables) and all(isinstance(table, Mapping) for table in tables)) or len(tables) > limits.STATES:
        raise InputError(f"{key}: expected at most {limits.STATES} tables, each headed [[{key}]].")
    return {f"{key}[{number}]": table for number, table in enumerate(tables, start=1)}


def read_level(value: object, scope: Scope) -> sp.Expr:
    """A level, which may be infinite."""
    if isinstance(value, str):
        return sp.oo if value.strip().lower() in _INFINITY else read_entry(value, scope)
    infinite = isinstance(value, float | Decimal | sp.Expr) and value == math.inf
    return sp.oo if infinite else read_entry(value, scope)


def read_count(value: sp.Expr, most: int) -> int:
    if not value.is_Integer or not 1 <= value.p <= most:
        raise InputError(f"expected a whole number from 1 to {most}, not {short(value)}.")
    return int(value)


def read_vector(value: Any, size: int, scope: Scope, one_for_all: bool = False) -> tuple[sp.Expr, ...]:
    """One entry per state, from a list, a row, a column or a diagonal matrix."""
    if isinstance(value, ReadVector):
        return tuple(value)
    if not is_list(value):
        if not one_for_all and size > 1:
            raise InputError(f"expected a list with one entry for each of the {size} states.")
        return (read_entry(value, scope),) * size
    is_numeric = isinstance(value, np.ndarray) and value.shape == (size,) and value.dtype == float
    if is_numeric and all(map(math.isfinite, doubles := value.tolist())):
        exact = {double: decimal_of(double) for double in set(doubles)}
        return tuple(map(exact.__getitem__, doubles))
    if len(value) and all(map(is_list, value)):
        value = _flattened(value, scope)
    if len(value) != size:
        raise InputError(f"it has {len(value)} entries, but the generator has {size} states.")
    entries = []
    for index, entry in enumerate(value, start=1):
        with located(f"entry {index}"):
            entries.append(read_entry(entry, scope))
    return tuple(entries)


def _flattened(rows: Any, scope: Scope) -> list[object]:
    if len(rows) == 1 or all(len(row) == 1 for row in rows):
        return [entry for row in rows for entry in row]
    if any(len(row) != len(rows) for row in rows):
        raise InputError("expected one entry per state, not a table.")
    for i, row in enumerate(rows):
        for j in np.flatnonzero(row) if isinstance(row, np.ndarray) else range(len(row)):
            if i != j and read_entry(row[j], scope) != 0:
                raise InputError(f"a matrix here must be diagonal, but row {i + 1}, column {j + 1} is not zero.")
    return [row[i] for i, row in enumerate(rows)]


def require_square(value: Any, size: int | None, example: str) -> None:
    is_square = isinstance(value, np.ndarray) and value.shape == (len(value), len(value))
    if not is_list(value) or not len(value) or not (is_square or all(map(is_list, value))):
        raise InputError(f"expected a square matrix, as a list of rows such as {example}.")
    if len(value) > limits.STATES:
        raise InputError(f"{len(value)} states are past the limit of {limits.STATES}.")
    for index, row in enumerate(() if is_square else value, start=1):
        if len(row) != len(value):
            raise InputError(f"row {index} has {len(row)} entries, but there are {len(value)} rows.")
    if size is not None and len(value) != size:
        raise InputError(f"it has {len(value)} states, but the model has {size}.")


def read_generator(value: Any, scope: Scope, size: int | None = None) -> Generator:
    """A square matrix whose rows sum to zero. Signs of formulas are checked later, where their range is known."""
    if isinstance(value, Generator):
        return value
    require_square(value, size, "[[-1, 1], [2, -2]]")
    array = as_doubles(value)
    return _from_entries(value, scope) if array is None else _from_decimals(value, array)


def _from_decimals(rows: Any, array: Array) -> Generator:
    rates = array.copy()
    rates.flat[:: len(rates) + 1] = 0
    if rates.min() < 0:
        i, j = np.argwhere(rates < 0)[0]
        raise InputError(f"row {i + 1}, column {j + 1}: the rate {array[i, j]:.12g} is negative.")
    leaving, diagonal, rounding = rates.dot(np.ones(len(rates))), array.diagonal(), Rounding(rows)
    sums, sizes = leaving + diagonal, leaving + np.abs(diagonal)
    for i in (np.abs(sums) > round_off(len(array)) * sizes).nonzero()[0].tolist():
        if not is_star(rows[i][i]) and not rounding.explains(i, sums[i]):
            columns_do = np.all(np.abs(array.sum(axis=0)) <= 1e-4 * np.abs(array).sum(axis=0))
            total = sum(Decimal(str(entry)) for entry in rows[i])
            raise _not_a_generator(i, f"{float(total):.12g}", bool(columns_do))
    return DecimalGenerator(rates, rows)


def _from_entries(rows: Any, scope: Scope) -> Generator:
    rates, rounding = {}, Rounding(rows)
    for i, row in enumerate(rows):
        entries = {}
        for j, entry in enumerate(row):
            with located(f"row {i + 1}, column {j + 1}"):
                if not is_star(entry):
                    entries[j] = read_entry(entry, scope)
                elif i != j:
                    raise InputError('"*" may stand only on the diagonal.')
                if i != j and entries[j].is_number and assumed_sign(entries[j]) == -1:
                    raise InputError(f"the rate {short(entries[j])} is negative.")
        if i in entries and not _sums_to_zero(list(entries.values()), rounding, i):
            raise _not_a_generator(i, short(sp.Add(*entries.values())), columns_do=False)
        rates.update({(i, j): rate for j, rate in entries.items() if i != j})
    return Generator(len(rows), rates)


def _sums_to_zero(row: list[sp.Expr], rounding: Rounding, index: int) -> bool:
    total = sp.Add(*row)
    if total == 0:
        return True
    if all(entry.is_number for entry in row):
        return bool(abs(total) <= round_off(len(row)) * sp.Add(*map(abs, row))) or rounding.explains(
            index, float(total)
        )
    return bool(sp.simplify(total) == 0)


def _not_a_generator(row: int, total: str, columns_do: bool) -> InputError:
    remedy = "Its columns do: transpose it." if columns_do else 'Correct it, or write "*" on the diagonal.'
    return InputError(f"row {row + 1} sums to {total}, but the rows of a generator sum to zero. {remedy}")


@lru_cache(maxsize=8)
def _numbered(size: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, size + 1)))


def read_labels(value: Any, size: int) -> tuple[str, ...]:
    if value is None:
        return _numbered(size)
    if not is_list(value) or not all(isinstance(label, str | numbers.Integral) for label in value):
        raise InputError('expected a list of labels, such as ["on", "off"].')
    labels = tuple(str(label).strip() for label in value)
    if len(labels) != size:
        raise InputError(f"it has {len(labels)} labels, but the generator has {size} states.")
    if len(set(labels)) < size or not all(labels):
        raise InputError("each state needs a label of its own.")
    return labels


def state_index(state: object, labels: Sequence[str]) -> int:
    """A state by its label, or by its position from 1 where no label could be taken for a position."""
    label = str(state).strip()
    if label in labels:
        return labels.index(label)
    positions = {str(index + 1): index for index in range(len(labels))}
    if label in positions and not any(char.isdigit() for other in labels for char in other[:1]):
        return positions[label]
    raise InputError(f"there is no state {quoted(label)}. {suggestion(label, labels)}")


def read_states(value: Any, labels: Sequence[str]) -> frozenset[int]:
    return frozenset(state_index(state, labels) for state in (value if is_list(value) else [value]))
