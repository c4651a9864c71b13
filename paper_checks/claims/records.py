"""Claims files: what a claim says, and what became of it."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from derive.errors import FluidqError, InputError, located, quoted, suggestion
from derive.models.base import Model, built
from derive.models.entries import check_keys, is_list
from derive.models.files import model_from, read_model, read_table

VERDICTS = ("proved", "confirmed", "refuted", "undecided")
UPHELD = VERDICTS[:2]
# In place of a verdict, for a display that gives a symbol its meaning.
DEFINITION = "definition"

_CONTEXT = ("model", "set", "definitions", "variables", "assume", "notation")
# `procedure` and `at` are read, so that every file of format 1 opens, and have no effect: the formula is judged.
_STATEMENT = ("measure", "formula", "value", "equation", "limit", "for", "procedure", "at")
_RECORD = ("id", "label", "note", "expect", "correction", "second_method", "erratum")


@dataclass(frozen=True)
class Claim:
    """`keys` are those of the claim's table, over the context that its file gives to all its claims."""

    paper: str
    id: str
    origin: str
    model: Model
    keys: Mapping[str, Any]

    @property
    def label(self) -> str:
        return str(self.keys["label"])

    @property
    def printed(self) -> str:
        """What the claim states, in its own words."""
        keys = self.keys
        if "equation" in keys:
            return "; ".join(map(str, keys["equation"])) if is_list(keys["equation"]) else str(keys["equation"])
        limit = f" as {keys['limit']}" if "limit" in keys else ""
        return f"{keys['measure']}{limit} = {_written(keys.get('formula', keys.get('value')))}"

    @property
    def stating_key(self) -> str:
        return next(key for key in ("equation", "formula", "value") if key in self.keys)

    def corrected(self) -> "Claim | None":
        if "correction" not in self.keys:
            return None
        change = self.keys["correction"]
        if not isinstance(change, Mapping):
            change = {self.stating_key: change}
        change = check_keys(change, (*_STATEMENT, "definitions", "assume"))
        replaced = (
            ("measure", "formula", "value") if "equation" in change else ("equation",) if "measure" in change else ()
        )
        kept = {key: value for key, value in self.keys.items() if key not in ("correction", "expect", *replaced)}
        return replace(self, keys=_merged(kept, change))

    def assuming(self, *conditions: str) -> "Claim":
        return replace(self, keys=_merged(self.keys, {"assume": list(conditions)}))


def _written(formula: object) -> str:
    return f"[{', '.join(map(_written, formula))}]" if isinstance(formula, list | tuple) else str(formula)


@dataclass(frozen=True)
class Outcome:
    """A verdict with its evidence.

    `understood` and `derived` are LaTeX; `claimed` and `actual` are at `counterexample`. `domain` lists the conditions
    under which the claim was judged, and `holds_if` those that would save a refuted one. `repair` is `printed` after
    the smallest edit that makes it hold. `number` and `line` place a display in its paper.
    """

    paper: str
    id: str
    label: str
    verdict: str
    printed: str
    reason: str
    understood: str = ""
    understood_text: str = ""
    counterexample: Mapping[str, str] = field(default_factory=dict)
    claimed: str = ""
    actual: str = ""
    derived: str = ""
    correction: str = ""
    correction_verdict: str = ""
    expected: str = ""
    note: str = ""
    second_method: str = ""
    domain: tuple[str, ...] = ()
    holds_if: tuple[str, ...] = ()
    is_read: bool = True
    repair: str = ""
    number: str = ""
    line: int | None = None

    @property
    def is_as_recorded(self) -> bool:
        """Upheld; or refuted, as its file records, with any correction upheld."""
        if self.verdict == DEFINITION:
            return True
        if self.correction_verdict not in ("", *UPHELD):
            return False
        return self.verdict == "refuted" if self.expected == "refuted" else self.verdict in UPHELD


def _merged(outer: Mapping[str, Any], inner: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**outer, **inner}
    for key in ("definitions", "variables", "set", "for", "at", "notation"):
        if not isinstance(merged.get(key, {}), Mapping):
            raise InputError(f"{key}: expected a table.")
        merged |= {key: {**outer[key], **inner[key]}} if key in outer and key in inner else {}
    with located("notation"):
        letters = check_keys(merged.get("notation", {}), ("level", "state", "states"))
        if not all(isinstance(letter, str) and letter.strip() for letter in letters.values()):
            raise InputError('give each as text, as in level = "X".')
    merged |= {"notation": {key: letter.strip() for key, letter in letters.items()}}
    assumed = [given for keys in (outer, inner) if (given := keys.get("assume")) is not None]
    return merged | {"assume": [one for given in assumed for one in (given if is_list(given) else [given])]}


def _check_statement(keys: Mapping[str, Any]) -> None:
    if "label" not in keys:
        raise InputError("`label` is missing.")
    if [key in keys for key in ("formula", "value", "equation")].count(True) != 1 or ("measure" in keys) == (
        "equation" in keys
    ):
        raise InputError("give `measure` with `formula` or `value`, or else `equation`.")
    if "value" in keys and not isinstance(keys["value"], str | int | Decimal):
        raise InputError('value: expected a number as printed, such as "12.2040".')
    if keys.get("expect", "proved") not in VERDICTS[:3]:
        raise InputError(
            f"expect: {quoted(keys['expect'])} cannot be recorded. {suggestion(str(keys['expect']), VERDICTS[:3])}"
        )


def _lettered(model: Model, letters: Mapping[str, str]) -> Model:
    """So that our own formulas are in the claim's letters. A model cannot take one that is a parameter too."""
    if not letters.items() <= model.notation.items():
        with suppress(InputError):
            return built(type(model), {**model.given, "notation": {**model.notation, **letters}}, model.origin)
    return model


def _shared(model: Model) -> Model:
    """The same model as it was read before, with the solutions and closed forms that are kept for that one."""
    return _read_before(pickle.dumps(model)).setdefault("model", model)


@lru_cache(maxsize=64)
def _read_before(_content: bytes) -> dict[str, Model]:
    return {}


class Paper(NamedTuple):
    """A paper to be refereed, with the context that a claims file gives it."""

    source: Path
    keys: Mapping[str, Any]
    model: Model
    name: str


def read_claims(path: Path, find_model: Callable[[str], Path], paper: str | None = None) -> list[Claim]:
    """The claims of a file in which every table is sound."""
    entries = read_entries(path, find_model, paper)
    for entry in entries:
        if isinstance(entry, Outcome):
            raise InputError(entry.reason)
    return [entry for entry in entries if isinstance(entry, Claim)]


def read_entries(
    path: Path, find_model: Callable[[str], Path], paper: str | None = None
) -> list[Claim | Outcome | Paper]:
    """The paper if there is one, and a claim for each table, or its verdict if the table is faulty.

    `find_model` gives the path of a model that is not beside the file. `paper` is the id of a bundled one.
    """
    origin = f"{paper}/{path.name}" if paper else str(path)
    models: dict[str, Model] = {}

    def model_of(keys: Mapping[str, Any]) -> Model:
        given, values = keys.get("model"), keys.get("set", {})
        if (key := repr((given, values, keys["notation"]))) not in models:
            with located("model"):
                if isinstance(given, Mapping):
                    model = model_from(given, None, path.parent)
                elif isinstance(given, str):
                    model = read_model(
                        path.parent / given if (path.parent / given).is_file() else find_model(given), given
                    )
                else:
                    raise InputError("give a file, the name of a bundled example, or a [model] table.")
            models[key] = _shared(_lettered(model.set(**values) if values else model, keys["notation"]))
        return models[key]

    def with_model(keys: Mapping[str, Any]) -> tuple[dict[str, Any], Model]:
        model = model_of(keys)
        return {**keys, "notation": {**model.notation, **keys["notation"]}}, model

    with located(origin):
        table = check_keys(read_table(path), (*_CONTEXT, "claim", "paper", "source", "skip"))
        if not is_list(table.setdefault("claim", [])) or not (table["claim"] or "source" in table):
            raise InputError("it has no [[claim]] table, and no `source`.")
        context = {key: table[key] for key in _CONTEXT if key in table}
        name = paper or str(table.get("paper", path.stem))
        entries: list[Claim | Outcome | Paper] = []
        if "source" in table:
            if not isinstance(table["source"], str) or not is_list(table.get("skip", [])):
                raise InputError("`source` is the name of a file, and `skip` a list of labels.")
            keys = _merged(context, {"skip": table.get("skip", [])})
            entries.append(Paper(path.parent / table["source"], *with_model(keys), name))
        elif "skip" in table:
            raise InputError("skip: it goes with `source`.")
    faults = []
    for number, given in enumerate(table["claim"], start=1):
        identifier = f"{path.stem}-{number}"
        try:
            with located(origin), located(f"claim {number}"):
                keys = _merged(context, check_keys(given, (*_CONTEXT, *_STATEMENT, *_RECORD)))
                _check_statement(keys)
                keys, model = with_model(keys)
                entries.append(Claim(name, str(keys.get("id", identifier)), origin, model, keys))
        except FluidqError as error:
            faults.append(error)
            label = given.get("label", number) if isinstance(given, Mapping) else number
            entries.append(Outcome(name, identifier, str(label), "undecided", "", str(error), is_read=False))
    if len(faults) == len(entries):
        raise faults[0]
    return entries
