"""Independent sources and a server, composed into one environment.

A state is a state of each part, and the first part changes slowest in their order. Like sources are lumped first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import comb, prod
from typing import Any

import sympy as sp

from derive import limits
from derive.errors import InputError, located
from derive.formulas.grammar import Scope
from derive.models import entries, rates
from derive.models.entries import ReadVector
from derive.models.parameters import Parameters, read_entry
from derive.models.sources import Lumping
from derive.models.state_sets import PART_SEPARATOR
from derive.process.generator import Generator
from derive.process.layout import Vector

_OF_A_SOURCE = ("generator", "input", "drift", "variance", "states")
_RESTING = ("generator_at_empty", "generator_at_full")
# The keys of a model that have one meaning for lumped `sources`, and another for a composed environment.
_OF_THE_WHOLE = ("server", "regime", "jump", "switch_at_empty", "switch_at_full", *_RESTING)


@dataclass(frozen=True)
class Part:
    """`count` copies of one chain. `vectors` has what it adds to each of the model's."""

    labels: tuple[str, ...]
    generators: Mapping[str, Generator]
    vectors: Mapping[str, Vector]
    count: int = 1

    @property
    def size(self) -> int:
        return comb(self.count + len(self.labels) - 1, self.count)

    def is_like(self, other: "Part") -> bool:
        own, others = ({key: one.rates for key, one in part.generators.items()} for part in (self, other))
        return (self.labels, self.vectors, own) == (other.labels, other.vectors, others)

    def lumped(self) -> "Part":
        if self.count == 1:
            return self
        lumping = Lumping(self.count, self.labels)
        generators = {key: lumping.generator(one) for key, one in self.generators.items()}
        return Part(lumping.labels, generators, {key: lumping.total(one) for key, one in self.vectors.items()})


def composed(keys: Mapping[str, Any], names: Parameters) -> tuple[Mapping[str, Any], list[Part]]:
    """The keys of a model, with those of one environment in place of [[source]] and [server]; and its parts."""
    if "source" not in keys and "server" not in keys:
        return keys, []
    tables = _source_tables(keys)
    rest = {key: value for key, value in keys.items() if key not in (*_OF_A_SOURCE, "sources", "source", "server")}
    only = next(iter(tables.values()))
    if len(tables) == 1 and not keys.keys() & _OF_THE_WHOLE and "input" in only and not only.keys() & _RESTING:
        # It is read here too, so that a fault in it is told with its place.
        _read_source({**only, "count": 1}, next(iter(tables)), names)
        return rest | {"sources" if key == "count" else key: value for key, value in only.items()}, []
    for prefix, table in tables.items():
        with located(f"{prefix}count" if prefix else "sources"):
            names.pin(read_entry(table.get("count", 1), names.scope).free_symbols)
    parts = _merged([_read_source(table, prefix, names) for prefix, table in tables.items()])
    if "server" in keys:
        if "capacity" in keys:
            raise InputError("capacity: the [server] has the capacity. Give it there alone.")
        parts.append(_read_server(keys["server"], names.scope_with_level))
    if (size := prod(part.size for part in parts)) > limits.STATES:
        factors = " × ".join(str(part.size) for part in parts)
        raise InputError(
            f"source: together the parts have {factors} = {size} states, past the limit of {limits.STATES}."
        )
    return _whole([part.lumped() for part in parts], rest, names.scope_with_level), parts


def _source_tables(keys: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By the prefix of their keys. Beside a [server], the keys at the top of the file may describe the one source."""
    if "source" not in keys:
        return {"": {key: keys[key] for key in _OF_A_SOURCE if key in keys} | {"count": keys.get("sources", 1)}}
    for key in (*_OF_A_SOURCE, "sources"):
        if key in keys:
            raise InputError(f"{key}: with [[source]] tables, each has its own `{key.replace('sources', 'count')}`.")
    tables = {}
    for place, table in entries.numbered_tables(keys["source"], "source").items():
        with located(place):
            tables[f"{place}."] = entries.check_keys(table, (*_OF_A_SOURCE, "count", *_RESTING))
    if not tables:
        raise InputError("source: expected at least one table, headed [[source]].")
    return tables


def _read_part(table: Mapping[str, Any], prefix: str, generator: Generator, scope: Scope) -> Part:
    generators = {"generator": generator}
    for key in _RESTING:
        if key in table:
            with located(prefix + key):
                generators[key] = entries.read_generator(table[key], scope, generator.size)
    with located(f"{prefix}states"):
        labels = entries.read_labels(table.get("states"), generator.size)
        if any(PART_SEPARATOR.strip() in label for label in labels):
            raise InputError(f"a label cannot hold `{PART_SEPARATOR.strip()}`, which parts those of a composed state.")
    return Part(labels, generators, {})


def _read_source(table: Mapping[str, Any], prefix: str, names: Parameters) -> Part:
    dynamics = rates.read_dynamics(table, names.scope_with_level, prefix.rstrip("."))
    with located(f"{prefix}count" if prefix else "sources"):
        count = entries.read_count(read_entry(table.get("count", 1), names.scope), limits.STATES)
    vectors = {"input" if dynamics.input else "drift": dynamics.drift, "variance": dynamics.variance}
    return replace(_read_part(table, prefix, dynamics.generator, names.scope_with_level), vectors=vectors, count=count)


def _read_server(given: object, scope: Scope) -> Part:
    with located("server"):
        table = entries.check_keys(given, ("generator", "capacity", "states", *_RESTING))
    for key in ("generator", "capacity"):
        if key not in table:
            raise InputError(f"server.{key}: it is missing.")
    with located("server.generator"):
        generator = entries.read_generator(table["generator"], scope)
    with located("server.capacity"):
        capacity = entries.read_vector(table["capacity"], generator.size, scope, one_for_all=True)
    return replace(_read_part(table, "server.", generator, scope), vectors={"capacity": capacity})


def _merged(sources: Sequence[Part]) -> list[Part]:
    merged: list[Part] = []
    for source in sources:
        index = next((index for index, other in enumerate(merged) if other.is_like(source)), None)
        if index is None:
            merged.append(source)
        else:
            merged[index] = replace(source, count=merged[index].count + source.count)
    return merged


def _whole(parts: Sequence[Part], rest: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    keys = {**rest, "states": [*map(PART_SEPARATOR.join, product(*(part.labels for part in parts)))]}
    for key in dict.fromkeys(key for part in parts for key in part.generators):
        if key in rest:
            raise InputError(f"{key}: give it either for the whole environment or for its parts.")
        keys[key] = _kronecker_sum([part.generators.get(key, part.generators["generator"]) for part in parts])
    for key in dict.fromkeys(key for part in parts for key in part.vectors):
        addends = (part.vectors.get(key, [sp.S.Zero] * len(part.labels)) for part in parts)
        keys[key] = ReadVector(sp.Add(*own) for own in product(*addends))
    if "drift" in keys:
        # A drift is net of some service, so the total input is not known.
        size = len(keys["states"])
        with located("capacity"):
            capacity = entries.read_vector(keys.pop("capacity", 0), size, scope, one_for_all=True)
        totals = zip(keys["drift"], keys.pop("input", [0] * size), capacity, strict=True)
        keys["drift"] = ReadVector(drift + rate - service for drift, rate, service in totals)
    return keys


def _kronecker_sum(generators: Sequence[Generator]) -> Generator:
    size = prod(generator.size for generator in generators)
    found: dict[tuple[int, int], sp.Expr] = {}
    stride = size
    for generator in generators:
        block, stride = stride, stride // generator.size
        offsets = [start + inner for start in range(0, size, block) for inner in range(stride)]
        for (i, j), rate in generator.rates.items():
            found |= {(offset + i * stride, offset + j * stride): rate for offset in offsets}
    return Generator(size, found)
