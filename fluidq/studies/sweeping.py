"""Measures over a grid of parameter values."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from derive import limits
from derive.errors import InputError, UnsupportedError, located, quoted
from derive.formulas.grammar import Scope
from derive.formulas.names import canonical
from derive.measures.vocabulary import read_request
from derive.models.base import Model
from derive.models.parameters import read_entry
from derive.process.generator import Array
from fluidq.output.files import write_atomically
from fluidq.output.results import csv_with_provenance, provenance
from fluidq.studies.closed_forms import by_closed_form
from fluidq.studies.journal import Journal
from fluidq.studies.points import Point, Row, require_values, solve_point, written
from numeric.progress import report
from numeric.solution import html_table, require_digits
from numeric.workers import worker_pool

_IN_FLIGHT = 256
Work = Callable[[Point], list[Row]]


@dataclass(frozen=True)
class Sweep:
    """One row for each point and measure; the last parameter varies fastest."""

    model: Model
    axes: Mapping[str, Sequence[Any]]
    digits: int | None
    rows: tuple[Row, ...]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(row.measure for row in self.rows))

    def values(self, measure: str) -> Array:
        """Floats with one axis for each parameter, and nan where there is no value."""
        found = [float(row.value or "nan") for row in self.rows if row.measure == measure]
        if not found:
            raise InputError(f"the sweep has no measure {quoted(measure)}.")
        return np.array(found).reshape([len(values) for values in self.axes.values()])

    def _table(self) -> list[list[str]]:
        fields = ("measure", "value", "error", "grade", "method", "reason")
        return [
            [*self.axes, *fields],
            *([*row.parameters.values(), *(getattr(row, name) for name in fields)] for row in self.rows),
        ]

    def as_csv(self) -> str:
        return csv_with_provenance(self._table(), provenance(self.model, self.digits))

    def as_json(self) -> str:
        return (
            json.dumps({**provenance(self.model, self.digits), "results": [asdict(row) for row in self.rows]}, indent=2)
            + "\n"
        )

    def _repr_html_(self) -> str:
        return html_table(self._table()[:31]) + f"<p>{len(self)} rows</p>"


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep; `finished` has the rows that were done."""

    def __init__(self, finished: Sweep) -> None:
        self.finished = finished


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in vary.items():
        with located(f"vary: {name}"):
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise InputError("expected a list of values.")
            axes[canonical(name)] = [read_entry(value, Scope()) for value in islice(values, limits.SWEEP_POINTS + 1)]
    if not axes or not 0 < math.prod(map(len, axes.values())) <= limits.SWEEP_POINTS:
        raise InputError(f"a sweep has from 1 to {limits.SWEEP_POINTS} points.")
    return axes


def _completed(executor: Executor, work: Work, pending: dict[int, Point]) -> Iterator[tuple[int, list[Row]]]:
    """If workers die, all that did finish is given first, and then the failure is raised."""
    waiting, failure = iter(list(pending.items())), None
    running: dict[Future[list[Row]], int] = {}
    try:
        while True:
            try:
                for index, point in islice(waiting, _IN_FLIGHT - len(running)):
                    running[executor.submit(work, point)] = index
            except BrokenExecutor as error:
                failure, waiting = error, iter(())
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index = running.pop(future)
                if future.exception() is None:
                    yield index, future.result()
                else:
                    failure = future.exception()  # type: ignore[assignment]
    finally:
        for future in running:
            future.cancel()
    if failure is not None:
        raise BrokenExecutor(f"{type(failure).__name__}: {failure}")


def _solved(
    work: Work, pending: dict[int, Point], jobs: int, executor: Executor | None
) -> Iterator[tuple[int, list[Row]]]:
    """`pending` shrinks as the caller takes results. A pool of our own is replaced when a worker of it is killed."""
    if executor is not None:
        yield from _completed(executor, work, pending)
    elif jobs == 1 or len(pending) < 2:
        yield from ((index, work(point)) for index, point in list(pending.items()))
    else:
        for is_last in (False, False, True):
            try:
                with worker_pool(min(jobs, len(pending))) as pool:
                    yield from _completed(pool, work, pending)
                return
            except BrokenExecutor:
                if is_last:
                    raise


def sweep(
    model: Model,
    measures: Sequence[str],
    vary: Mapping[str, Iterable[Any]],
    digits: int | None,
    jobs: int,
    executor: Executor | None,
    output: Path | None,
) -> Sweep:
    axes, measures = _axes(vary), list(dict.fromkeys(measures))
    require_digits(digits)
    for measure in measures:
        with located(quoted(measure)):
            read_request(measure)
    with located(model.origin):
        require_values(model, list(axes))
    if not measures or (output and output.suffix.lower() not in (".csv", ".json")):
        raise InputError("a sweep needs a measure, and its output file ends in .csv or .json.")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    done = {} if digits else by_closed_form(model, points, measures)
    journal = output and Journal(output, {**provenance(model, digits), "measures": measures})
    if journal:
        earlier = {str(rows[0].parameters): rows for rows in journal.finished()}
        done |= {index: earlier[key] for index, point in enumerate(points) if (key := str(written(point))) in earlier}
    pending: dict[int, Point] = {index: point for index, point in enumerate(points) if index not in done}

    def saved() -> Sweep:
        result = Sweep(model, axes, digits, tuple(row for index in sorted(done) for row in done[index]))
        if output:
            write_atomically(output, result.as_json() if output.suffix.lower() == ".json" else result.as_csv())
        return result

    try:
        for index, rows in _solved(
            partial(solve_point, model, measures=measures, digits=digits), pending, jobs, executor
        ):
            done[index] = rows
            del pending[index]
            if journal:
                journal.add(rows)
            report("sweep", len(done), len(points))
    except KeyboardInterrupt:
        raise SweepInterrupted(saved()) from None
    except BrokenExecutor as error:
        saved()
        kept = (
            " The finished rows are saved, and a rerun resumes."
            if output
            else " With an output file, finished rows are kept."
        )
        raise UnsupportedError(
            f"workers failed with {len(pending)} of {len(points)} points left ({error}).{kept}"
        ) from None
    result = saved()
    if journal:
        journal.remove()
    return result
