"""Reading results that were saved as JSON or CSV, so that they can be computed again."""

import csv
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

from derive import limits
from derive.errors import InputError, located, quoted
from derive.models.base import Model
from derive.models.files import model_from, read_table
from derive.models.reading.text_files import read_text
from fluidq.output.results import FORMAT


class Saved(NamedTuple):
    model: Model
    measures: list[str]
    digits: int | None
    method: str | None


def _from_csv(text: str) -> dict[str, Any]:
    csv.field_size_limit(limits.FILE_BYTES)
    rows = list(csv.DictReader(io.StringIO(text)))
    return {**json.loads(rows[0]["provenance"]), "results": rows}


def read_saved(path: Path, name: str) -> Saved | None:
    """None if the file is not one of results."""
    with located(name):
        text = read_text(path).lstrip()
        try:
            is_csv = text.partition("\n")[0].endswith(",provenance")
            table = _from_csv(text) if is_csv else read_table(path) if text.startswith("{") else {}
            if "results" not in table:
                return None
            if table["format"] != FORMAT:
                raise InputError(f"its format {quoted(table['format'])} is of a later version of fluidq.")
            measures = list(dict.fromkeys(str(row["measure"]) for row in table["results"]))
            keys, digits, method = dict(table["model"]), table["digits"], table["chosen_method"]
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, RecursionError, csv.Error):
            raise InputError("it looks like saved results, but the model or the measures in it are damaged.") from None
        return Saved(model_from(keys, name, path.parent), measures, digits, method and str(method))
