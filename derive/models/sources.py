"""Identical independent sources, lumped: a state counts how many sources are in each state of one."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import sympy as sp

from derive import limits
from derive.errors import InputError
from derive.process.generator import Generator, Rates
from derive.process.layout import Copies, Dynamics, Switch, Vector

Counts = tuple[int, ...]

_MOST_SWITCHED = 200


def _moved(counts: Counts, source: int | None, target: int | None) -> Counts:
    return tuple(count - (state == source) + (state == target) for state, count in enumerate(counts))


class Lumping:
    def __init__(self, sources: int, labels: Sequence[str]) -> None:
        size = comb(sources + len(labels) - 1, sources)
        if size > limits.STATES:
            raise InputError(f"{sources} sources of {len(labels)} states are past the limit of {limits.STATES} states.")
        choices = map(Counter, combinations_with_replacement(range(len(labels)), sources))
        self.sources = sources
        self.counts = [tuple(choice[state] for state in range(len(labels))) for choice in choices]
        self._index = {counts: position for position, counts in enumerate(self.counts)}
        self.labels = tuple(
            " ".join(f"{count}:{label}" for count, label in zip(counts, labels, strict=True)) for counts in self.counts
        )

    def rates(self, one: Rates) -> Rates:
        """Of the events that befall one source at a time. An event may leave its state as it is."""
        rates: dict[tuple[int, int], sp.Expr] = {}
        for counts, position in self._index.items():
            for (i, j), rate in one.items():
                if counts[i]:
                    at = position, self._index[_moved(counts, i, j)]
                    rates[at] = rates[at] + counts[i] * rate if at in rates else counts[i] * rate
        return rates

    def generator(self, one: Generator) -> Generator:
        return Generator(len(self.counts), self.rates(one.rates))

    def switch(self, one: Switch) -> Switch:
        """Each source changes by itself."""

        @cache
        def outcomes(counts: Counts) -> dict[Counts, sp.Expr]:
            if not any(counts):
                return {counts: sp.S.One}
            state = next(state for state, count in enumerate(counts) if count)
            found: dict[Counts, sp.Expr] = defaultdict(lambda: sp.S.Zero)
            for others, chance in outcomes(_moved(counts, state, None)).items():
                for to, own in one[state].items():
                    found[_moved(others, None, to)] += chance * own
            return found

        if self.sources > _MOST_SWITCHED:
            raise InputError(f"a switch takes {_MOST_SWITCHED} sources at most.")
        return {
            position: {self._index[after]: chance for after, chance in outcomes(counts).items()}
            for counts, position in self._index.items()
        }

    def total(self, one: Vector) -> Vector:
        return tuple(sp.Add(*(n * entry for n, entry in zip(counts, one, strict=True))) for counts in self.counts)

    def dynamics(self, one: Dynamics) -> Dynamics:
        rates = (self.total(one.drift), self.total(one.variance), one.input and self.total(one.input))
        return Dynamics(self.generator(one.generator), *rates, one.place, Copies(one, self.sources, sp.S.Zero))
