"""Numeric results in each output format."""

import csv
import io
import json
from collections.abc import Iterable, Sequence

from rich.text import Text

from derive.render.printers import escaped
from numeric.value import Value, decimal_as_latex

Results = Sequence[tuple[str, Value]]

_COLOURS = {"exact": "green", "certified": "green", "estimated": "yellow"}


def printable(words: str) -> str:
    return "".join(char if char.isprintable() else " " for char in words)


def fields(measure: str, value: Value) -> dict[str, str]:
    return {
        "measure": measure,
        "value": value.decimal,
        "error": value.error_decimal,
        "grade": value.grade,
        "method": value.method,
    }


def _method(value: Value) -> str:
    parts = (f"{key.replace('_', ' ')} {text}" for key, text in value.details.items() if key != "note")
    return "; ".join([value.method, *parts])


def as_text(results: Results) -> Text:
    names = max(len(measure) for measure, _ in results)
    values = min(max(len(value.decimal) for _, value in results), 64)
    errors = max(len(value.error_decimal) for _, value in results)
    lines = [
        Text.assemble(
            (f"{printable(measure):{names}}", "bold"),
            f"  {value.decimal:{values}}  ± {value.error_decimal:{errors}}  ",
            (value.grade, _COLOURS[value.grade]),
            (f" ({_method(value)})", "dim"),
        )
        for measure, value in results
    ]
    return Text("\n").join(lines)


def as_json(results: Results) -> str:
    return json.dumps({"results": [fields(*result) | dict(result[1].details) for result in results]}, indent=2)


def csv_cell(cell: str) -> str:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe keeps it text."""
    try:
        float(cell)
    except ValueError:
        return "'" + cell if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell
    return cell


def csv_lines(rows: Iterable[Iterable[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([csv_cell(cell) for cell in row] for row in rows)
    return buffer.getvalue()


def as_csv(results: Results) -> str:
    rows = [fields(*result) for result in results]
    return csv_lines([rows[0].keys(), *(row.values() for row in rows)]).rstrip("\n")


def as_latex(results: Results) -> str:
    rows = [
        rf"\texttt{{{escaped(measure)}}} & ${decimal_as_latex(value.decimal)}$ & "
        rf"${decimal_as_latex(value.error_decimal)}$ & {value.grade} \\"
        for measure, value in results
    ]
    return "\n".join([r"\begin{tabular}{llll}", r"measure & value & error & grade \\ \hline", *rows, r"\end{tabular}"])
