"""Model files: from bytes on disk to a model."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from derive.errors import InputError, located, quoted, suggestion
from derive.models.base import Model, built
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue
from derive.models.reading.matrices import with_matrices
from derive.models.reading.text_files import read_text

_KINDS: dict[str, type[Model]] = {kind.kind: kind for kind in (FluidQueue, HysteresisQueue, DiffusionQueue)}


def read_table(path: Path) -> dict[str, Any]:
    """The contents of a TOML or JSON file, with its decimals exact."""
    return table_in(read_text(path), path)


def table_in(text: str, path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            return _json_table(text)
        return tomllib.loads(text, parse_float=Decimal)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}.{_toml_hint(text, str(error))}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("it is nested too deeply, or holds a number past the limits.") from None


def _json_table(text: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).most_common(1):
            if count > 1:
                raise InputError(f"the key {quoted(key)} is given twice.")
        return dict(pairs)

    try:
        table = json.loads(text, parse_float=Decimal, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}.") from None
    if not isinstance(table, dict):
        raise InputError("expected a JSON object with the keys of a model file.")
    return table


def _toml_hint(text: str, complaint: str) -> str:
    found = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if "\\" in line:
        return " Put a formula with backslashes in single quotes."
    if re.search("[“”‘’]", line):
        return " Use straight quotes."
    if re.search(r"Invalid value|Unclosed array|Expected newline", complaint) and line:
        return f' In {quoted(line.strip())}, anything but a plain number needs quotes, as in "3/4" or "alpha".'
    if re.search("Invalid statement|Expected '='", complaint) and not line.isascii():
        return ' A name that is not ASCII needs quotes, as in "μ_1" = 2.'
    return ""


def model_from(table: Mapping[str, Any], origin: str | None = None, folder: Path = Path()) -> Model:
    """The model that a file's keys describe. Files of matrices that it names are looked for in `folder`."""
    given = next((value for key, value in table.items() if key.strip().lower() == "kind"), "fluid")
    kind = str(given).strip().lower()
    if kind not in _KINDS:
        raise InputError(f"kind: unknown kind {quoted(given)}. {suggestion(kind, _KINDS)}")
    return built(_KINDS[kind], with_matrices(table, folder), origin)


def read_model(path: Path, name: str | None = None) -> Model:
    """The model in a file. Messages call the file `name`."""
    with located(name or str(path)):
        return model_from(read_table(path), name or str(path), path.parent)
