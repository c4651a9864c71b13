"""Simulation estimates beside the solver's values, in each output format."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from derive.errors import UnsupportedError
from derive.render.printers import printable, text
from fluidq.output.results import csv_lines
from numeric.simulation.estimates import CONFIDENCE, Estimate
from numeric.simulation.witness import Simulation
from numeric.solution import Solution
from numeric.value import Value


class Row(NamedTuple):
    measure: str
    estimate: Estimate
    solved: Value | None

    @property
    def fields(self) -> dict[str, str]:
        value, error = self.estimate.decimals
        return {
            "measure": self.measure,
            "value": value,
            "error": error,
            "low": f"{self.estimate.low:.9g}",
            "high": f"{self.estimate.high:.9g}",
            "confidence": str(CONFIDENCE),
            "grade": "estimated",
            "method": "simulation",
            "solver": self.solved.decimal if self.solved else "",
        }


def beside_the_solver(simulation: Simulation, measures: Sequence[str] | None) -> list[Row]:
    """The solver goes first, so that an unstable model is refused before any path is run."""
    model, rows = simulation.model, []
    try:
        solution = Solution(model)
    except UnsupportedError:
        solution = None
    for measure in measures or ("mean", "variance", f"atom({text(model.names.evaluate(model.floor))})"):
        try:
            solved = solution.evaluate(measure) if solution else None
        except UnsupportedError:
            solved = None
        rows.append(Row(measure, simulation.evaluate(measure), solved))
    return rows


def as_text(rows: Sequence[Row]) -> str:
    table = [("measure", f"simulated ({CONFIDENCE:.0%})", "solver", "")]
    for row in rows:
        verdict = "" if row.solved is None else "inside" if float(row.solved) in row.estimate else "outside"
        table.append((printable(row.measure), str(row.estimate), row.solved.decimal if row.solved else "none", verdict))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def as_json(rows: Sequence[Row]) -> str:
    return json.dumps({"results": [{**row.fields, "notes": row.estimate.notes} for row in rows]}, indent=2)


def as_csv(rows: Sequence[Row]) -> str:
    return csv_lines([rows[0].fields.keys(), *(row.fields.values() for row in rows)]).rstrip("\n")
