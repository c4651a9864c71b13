"""A measure as the mean of a function f of the level and the state, on a layout that is cut wherever f jumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from derive.formulas.signs import compare
from derive.process.generator import Array
from derive.process.layout import End, Junction, Layout, Segment


@dataclass(frozen=True, eq=False)
class Payoff:
    """By state, the factors of (x - centre)^power in segments and on junctions, and of a delta just inside an end.

    At one of the `exits` the process stops, and what it gets there is discounted by the time that it took.
    """

    inside: Mapping[Segment, Array] = field(default_factory=dict)
    on: Mapping[Junction, Array] = field(default_factory=dict)
    deltas: Mapping[End, Array] = field(default_factory=dict)
    power: int = 0
    centre: float = 0.0
    exits: frozenset[Junction] = frozenset()
    discount: float = 0.0
    # A level and a direction: what arrives there that way just at the time asked for has not yet changed f.
    late: tuple[sp.Expr, int] | None = None

    def at(self, junction: Junction) -> Array | None:
        if junction not in self.on:
            return None
        return np.asarray(self.on[junction] * (float(junction.level) - self.centre) ** self.power)

    def roughness(self, junction: Junction) -> int | None:
        """The lowest derivative in time that can jump when a point mass gets to a junction; None if none can."""
        if junction in self.exits:
            return 0 if junction in self.on else None
        nothing = np.zeros(junction.generator.size)
        around = np.array(
            [self.on.get(junction, nothing), *(self.inside.get(e.segment, nothing) for e in junction.ends)]
        )
        if (around != around[0]).any():
            return 0
        return 1 if self.power or (around != around[0, 0]).any() else None


@dataclass(frozen=True)
class Payoffs:
    """The payoffs of the measures, joint with states and a mode if they are given."""

    layout: Layout
    states: frozenset[int] | None = None
    mode: str | None = None

    @cached_property
    def _on_arrival(self) -> Array:
        return 1.0 * np.isin(range(self.layout.size), self.layout.ending_in(self.states))

    @cached_property
    def _weights(self) -> Array:
        return np.asarray(self._on_arrival * self.layout.segments[0].dynamics.clock)

    def _where(self, inside: Callable[[Segment], bool], on: Callable[[Junction], bool], **more: object) -> Payoff:
        return Payoff(
            {one: self._weights for one in self.layout.segments if self.mode in (None, one.mode) and inside(one)},
            {one: self._weights for one in self.layout.junctions if self.mode in (None, one.mode) and on(one)},
            **more,  # type: ignore[arg-type]
        )

    def moment(self, power: int, centre: float = 0.0) -> Payoff:
        return self._where(
            lambda _: True, lambda one: not power or centre != 0 or one.level != 0, power=power, centre=centre
        )

    def above(self, level: sp.Expr) -> Payoff:
        return self._where(
            lambda one: compare(one.lower, level) >= 0, lambda one: compare(one.level, level) > 0, late=(level, 1)
        )

    def below(self, level: sp.Expr, or_on: bool) -> Payoff:
        return self._where(
            lambda one: compare(one.lower, level) < 0,
            lambda one: compare(one.level, level) < or_on,
            late=(level, 1 if or_on else -1),
        )

    def resting(self, level: sp.Expr) -> Payoff:
        return self._where(lambda _: False, lambda one: one.level == level, late=(level, 0))

    def density(self, level: sp.Expr) -> Payoff:
        is_full = level == self.layout.buffer
        ends = (End(one, is_full) for one in self.layout.segments if self.mode in (None, one.mode))
        return Payoff(
            deltas={end: self._weights for end in ends if end.level == level}, late=(level, -1 if is_full else 1)
        )

    def _exits(self, levels: tuple[sp.Expr, ...]) -> frozenset[Junction]:
        return frozenset(one for one in self.layout.junctions if one.level in levels)

    def arrival(self, target: sp.Expr, exits: tuple[sp.Expr, ...], discount: float) -> Payoff:
        on = {one: self._on_arrival for one in self.layout.junctions if one.level == target}
        return Payoff(on=on, exits=self._exits(exits), discount=discount)

    def time_until(self, exits: tuple[sp.Expr, ...]) -> Payoff:
        return self._where(lambda _: True, lambda one: one.level not in exits, exits=self._exits(exits))
