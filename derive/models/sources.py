"""Identical independent sources, lumped: a state counts how many sources are in each state of one."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

import sympy as sp

from derive import limits
from derive.errors import InputError
from derive.process.generator import Generator
from derive.process.layout import Copies, Dynamics, Vector


class Lumping:
    def __init__(self, sources: int, labels: Sequence[str]) -> None:
        size = comb(sources + len(labels) - 1, sources)
        if size > limits.STATES:
            raise InputError(f"{sources} sources of {len(labels)} states are past the limit of {limits.STATES} states.")
        choices = map(Counter, combinations_with_replacement(range(len(labels)), sources))
        self.sources = sources
        self.counts = [tuple(choice[state] for state in range(len(labels))) for choice in choices]
        self.labels = tuple(
            " ".join(f"{count}:{label}" for count, label in zip(counts, labels, strict=True)) for counts in self.counts
        )

    def generator(self, one: Generator) -> Generator:
        index = {counts: position for position, counts in enumerate(self.counts)}
        rates = {}
        for counts, position in index.items():
            for (i, j), rate in one.rates.items():
                if counts[i]:
                    moved = tuple(count - (state == i) + (state == j) for state, count in enumerate(counts))
                    rates[position, index[moved]] = counts[i] * rate
        return Generator(len(index), rates)

    def total(self, one: Vector) -> Vector:
        return tuple(sp.Add(*(n * entry for n, entry in zip(counts, one, strict=True))) for counts in self.counts)

    def dynamics(self, one: Dynamics) -> Dynamics:
        rates = (self.total(one.drift), self.total(one.variance), one.input and self.total(one.input))
        return Dynamics(self.generator(one.generator), *rates, one.place, Copies(one, self.sources, sp.S.Zero))
