"""The file that is given as MODEL: a model file, or results that were saved as JSON or CSV to be computed again."""

import csv
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

from derive import limits
from derive.errors import InputError, located, quoted
from derive.models.base import Model
from derive.models.files import model_from, table_in
from derive.models.reading.text_files import read_text
from fluidq.catalogue import model_path
from fluidq.output.results import FORMAT


class Opened(NamedTuple):
    """Only saved results have more than the model."""

    model: Model
    measures: tuple[str, ...] = ()
    digits: int | None = None
    method: str | None = None


def _from_csv(text: str) -> dict[str, Any]:
    csv.field_size_limit(limits.FILE_BYTES)
    rows = list(csv.DictReader(io.StringIO(text)))
    return {**json.loads(rows[0]["provenance"]), "results": rows}


def open_model(name: str) -> Opened:
    path = model_path(Path(name))
    with located(name):
        text = read_text(path)
        is_csv = text.lstrip().partition("\n")[0].endswith(",provenance")
        table = {} if is_csv else table_in(text, path)
        if not is_csv and not ("results" in table and text.lstrip().startswith("{")):
            return Opened(model_from(table, name, path.parent))
        try:
            table = _from_csv(text.lstrip()) if is_csv else table
            if table["format"] != FORMAT:
                raise InputError(f"its format {quoted(table['format'])} is of a later version of fluidq.")
            measures = tuple(dict.fromkeys(str(row["measure"]) for row in table["results"]))
            keys, digits, method = dict(table["model"]), table["digits"], table["chosen_method"]
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, RecursionError, csv.Error):
            raise InputError("it looks like saved results, but the model or the measures in it are damaged.") from None
        return Opened(model_from(keys, name, path.parent), measures, digits, method and str(method))
