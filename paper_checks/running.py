"""Checking whole papers and files, on as many cores as help."""

import gc
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from derive.errors import InputError, located, quoted, suggestion
from derive.models.reading.text_files import read_text
from numeric.running.progress import tracked
from numeric.running.sharing import shared_out
from numeric.running.stack import with_a_roomy_stack
from paper_checks.claims.judge import judge
from paper_checks.claims.records import Claim, Outcome, Paper, read_entries
from paper_checks.refereeing.draft import SUFFIXES
from paper_checks.refereeing.referee import referee

PAPERS = ("scheinhardt2005", "chen1995", "boxma2003", "malhotra2009", "karandikar1995")
# Beside a paper's claims files: its numbering, and what cannot be tested.
INDEX = "index.toml"

# A claims file, and the bundled paper that it belongs to.
Source = tuple[Path, str | None]


def folder_of(paper: str) -> Path:
    return Path(__file__).parent / "papers" / paper


def is_a_paper(target: str | os.PathLike[str]) -> bool:
    """A claims file may have any name, so one that holds its tables is not taken for a paper."""
    path = Path(target)
    if not path.is_file() or path.suffix.lower() not in SUFFIXES:
        return False
    with located(str(path)):
        return not re.search(r'^\s*(?:\[\[claim\]\]|source\s*=|\{\s*")', read_text(path), re.MULTILINE | re.IGNORECASE)


def sources(targets: Sequence[str | os.PathLike[str]]) -> Iterator[Source]:
    for target in targets or PAPERS:
        if is_a_paper(target):
            raise InputError(f"{quoted(target, 200)} needs a claims file. `fluidq check` on it alone prints one.")
        if Path(target).is_file():
            yield Path(target), None
        elif (paper := str(target).lower()) in PAPERS:
            yield from ((path, paper) for path in sorted(folder_of(paper).glob("*.toml")) if path.name != INDEX)
        else:
            raise InputError(
                f"{quoted(target, 200)} is neither a file nor a bundled paper. {suggestion(str(target), PAPERS)}"
            )


def collect_rarely() -> None:
    """Checking keeps millions of small objects, and Python's collector would spend a tenth of the time on them."""
    gc.set_threshold(2_000_000 if gc.get_threshold()[0] else 0, 50, 100)


@contextmanager
def with_rare_collections() -> Iterator[None]:
    before = gc.get_threshold()
    collect_rarely()
    try:
        yield
    finally:
        gc.set_threshold(*before)


class _Work:
    """The entries of some claims files, by number. A worker reads only the files that it has work in."""

    def __init__(self, files: Sequence[Source], find_model: Callable[[str], Path], labels: Sequence[str]) -> None:
        self._find_model, self._labels = find_model, labels
        self._read: dict[Source, list[Claim | Outcome | Paper]] = {}
        self.places = [
            (source, index)
            for source in files
            for index, entry in enumerate(self._entries(source))
            if isinstance(entry, Paper) or not labels or entry.label in labels
        ]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_read": {}}

    def _entries(self, source: Source) -> list[Claim | Outcome | Paper]:
        if source not in self._read:
            self._read[source] = read_entries(source[0], self._find_model, source[1])
        return self._read[source]

    @with_a_roomy_stack
    def __call__(self, number: int) -> list[Outcome]:
        source, index = self.places[number]
        if isinstance(entry := self._entries(source)[index], Paper):
            with located(str(source[0])):
                return referee(*entry, self._labels)
        return [judge(entry) if isinstance(entry, Claim) else entry]


@with_rare_collections()
def check_all(
    targets: Sequence[str | os.PathLike[str]], find_model: Callable[[str], Path], jobs: int, labels: Sequence[str]
) -> list[Outcome]:
    files = list(sources(targets))
    work = _Work(files, find_model, labels)
    count = len(work.places)
    if min(jobs, count) > 1 and len(files) > 2:
        found = shared_out(work, count, min(jobs, count), "claims", collect_rarely)
    else:
        found = [work(number) for number in tracked(range(count), "claims")]
    outcomes = [outcome for own in found for outcome in own]
    known = {name for outcome in outcomes for name in (outcome.label, outcome.number)}
    for label in labels:
        if label not in known:
            raise InputError(f"no claim has the label {quoted(label)}.")
    return outcomes
