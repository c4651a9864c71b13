"""Model files: from bytes on disk to a model."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from derive import limits
from derive.errors import InputError, located, quoted, suggestion
from derive.models.base import Model, built
from derive.models.diffusion import DiffusionQueue
from derive.models.fluid import FluidQueue
from derive.models.hysteresis import HysteresisQueue

_KINDS: dict[str, type[Model]] = {kind.kind: kind for kind in (FluidQueue, HysteresisQueue, DiffusionQueue)}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"the file is past the limit of {limits.FILE_BYTES} bytes.")
    return re.sub(r"\r+\n?", "\n", _decoded(data))


def _decoded(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def read_table(path: Path) -> dict[str, Any]:
    """The contents of a TOML file, with its decimals exact."""
    text = read_text(path)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}.{_toml_hint(text, str(error))}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("it is nested too deeply, or holds a number past the limits.") from None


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
    """The model that a file's keys describe."""
    given = next((value for key, value in table.items() if key.strip().lower() == "kind"), "fluid")
    kind = str(given).strip().lower()
    if kind not in _KINDS:
        raise InputError(f"kind: unknown kind {quoted(given)}. {suggestion(kind, _KINDS)}")
    return built(_KINDS[kind], table, origin)


def read_model(path: Path, name: str | None = None) -> Model:
    """The model in a file. Messages call the file `name`."""
    with located(name or str(path)):
        return model_from(read_table(path), name or str(path))
