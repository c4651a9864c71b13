"""The finished points of a sweep, on disk as they come, so that a rerun resumes."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from derive.errors import InputError
from fluidq.studies.points import Row


class Journal:
    """One JSON value on each line: first what is being computed, then the rows of one point."""

    def __init__(self, output: Path, subject: object) -> None:
        self.path = output.with_name(output.name + ".partial")
        self._subject = json.loads(json.dumps(subject))

    def finished(self) -> Iterator[list[Row]]:
        if not self.path.exists():
            self._write(self._subject)
            return
        header, *lines = self.path.read_text("utf-8", "replace").strip().splitlines() or [""]
        if header != json.dumps(self._subject):
            raise InputError(f"{self.path} holds the rows of another sweep. Remove it, or choose another --output.")
        for line in lines:
            try:
                yield [Row(**row) for row in json.loads(line)]
            except (ValueError, TypeError):
                # A line that was cut short when the run was killed.
                continue

    def add(self, rows: Sequence[Row]) -> None:
        self._write([asdict(row) for row in rows])

    def _write(self, value: object) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps(value))
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}.") from None

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
