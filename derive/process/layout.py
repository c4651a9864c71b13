"""Any model as segments of the level axis, joined at junctions.

In a segment the process has the generator  L f(x, i) = v_i/2 f''(x, i) + r_i f'(x, i) + Σ_j Q_ij f(x, j),  with
drift r, variance v and environment Q, all smooth in x. A junction is a level at which segments end: a boundary, a
threshold, a kink or the zero of a drift. Hysteresis is two chains of segments side by side, each with an exit into the
other.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.formulas.names import x
from derive.process.generator import Array, Generator

Vector = tuple[sp.Expr, ...]
# Puts values in for some or all of the parameters.
Evaluate = Callable[[sp.Expr], sp.Expr]
# For each state that may change as the level arrives, the chances of the states that it becomes.
Switch = Mapping[int, Mapping[int, sp.Expr]]


class Motion(Enum):
    """The four classes of state (Karandikar and Kulkarni 1995)."""

    BROWNIAN = "Brownian"
    FILLING = "filling"
    DRAINING = "draining"
    MOTIONLESS = "motionless"

    # Enum's own is written in Python, and is called for every state.
    __hash__ = object.__hash__


_MOTIONS = tuple(Motion)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The rates in force in one regime or mode. `place` is where the model states them, for messages.

    `phases` are the states that carry out jumps, each with the state in which its jump ends. They take no time.
    """

    generator: Generator
    drift: Vector
    variance: Vector
    input: Vector | None = None
    place: str = ""
    copies: "Copies | None" = None
    phases: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def clock(self) -> Array:
        """For each state, 1 if time passes in it, and otherwise 0."""
        return np.array([int(state not in self.phases) for state in range(len(self.drift))])

    def key(self, name: str) -> str:
        return f"{self.place}.{name}" if self.place else name

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        entries = (*self.drift, *self.variance, *(self.input or ()))
        return [*self.generator.formulas, *(entry for entry in entries if not entry.is_Rational)]

    @cached_property
    def varies(self) -> bool:
        return any(formula.has(x) for formula in self.formulas)

    @cached_property
    def capacity(self) -> Vector | None:
        return self.input and tuple(rate - drift for rate, drift in zip(self.input, self.drift, strict=True))

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> "Dynamics":
        if not self.formulas:
            return self
        return replace(
            self,
            generator=self.generator.mapped(function),
            drift=tuple(map(function, self.drift)),
            variance=tuple(map(function, self.variance)),
            input=self.input and tuple(map(function, self.input)),
            copies=self.copies
            and Copies(self.copies.one.mapped(function), self.copies.count, function(self.copies.capacity)),
        )


class Copies(NamedTuple):
    """The identical sources that a lumped environment stands for, and the capacity that they share."""

    one: Dynamics
    count: int  # type: ignore[assignment]
    capacity: sp.Expr


class Singularity(NamedTuple):
    """An end of a segment at which a state's equation degenerates, as it does where its drift or variance vanishes."""

    state: int
    is_upper: bool
    # Whether the level, in that state, can get to the end from inside, and whether it can get inside from the end.
    is_reached: bool
    is_left: bool


@dataclass(frozen=True, eq=False)
class Segment:
    lower: sp.Expr
    upper: sp.Expr
    dynamics: Dynamics
    motions: tuple[Motion, ...]
    mode: str | None = None
    singularities: frozenset[Singularity] = frozenset()

    @cached_property
    def stalling(self) -> frozenset[int]:
        """Draining states that slow down so much that they never reach the lower end, and filling ones likewise."""
        return frozenset(
            one.state
            for one in self.singularities
            if End(self, one.is_upper).approaches(one.state) and not one.is_reached
        )

    @cached_property
    def singular_at(self) -> tuple[dict[int, Singularity], ...]:
        """By state, at the lower end and at the upper."""
        return tuple({one.state: one for one in self.singularities if one.is_upper == side} for side in (False, True))

    @cached_property
    def is_infinite(self) -> bool:
        return bool(self.upper == sp.oo)

    def states(self, *motions: Motion) -> list[int]:
        return [state for state, motion in enumerate(self.motions) if motion in motions]

    @cached_property
    def marks(self) -> dict[Motion, Array]:
        """For each motion, whether each state has it."""
        codes = np.array([*map(_MOTIONS.index, self.motions)])
        return {motion: codes == code for code, motion in enumerate(_MOTIONS)}


class End(NamedTuple):
    """One end of a segment."""

    segment: Segment
    is_upper: bool

    @property
    def level(self) -> sp.Expr:
        return self.segment.upper if self.is_upper else self.segment.lower

    def approaches(self, state: int) -> bool:
        """Whether a first-order state moves towards this end."""
        return self.segment.motions[state] is (Motion.FILLING if self.is_upper else Motion.DRAINING)

    def stalls(self, state: int) -> bool:
        return self.approaches(state) and state in self.segment.stalling

    @property
    def side(self) -> str:
        """From where a limit is taken."""
        return "-" if self.is_upper else "+"

    @property
    def inwards(self) -> int:
        return -1 if self.is_upper else 1

    @property
    def singular(self) -> dict[int, Singularity]:
        return self.segment.singular_at[self.is_upper]

    @property
    def approaching(self) -> Array:
        return self.segment.marks[Motion.FILLING if self.is_upper else Motion.DRAINING]

    @property
    def reaching(self) -> Array:
        """For each state, whether the level can get to this end in it."""
        marks: Array = self.approaching | self.segment.marks[Motion.BROWNIAN]
        for state, singularity in self.singular.items():
            marks[state] = singularity.is_reached
        return marks

    def is_reached(self, state: int) -> bool:
        if state in self.singular:
            return self.singular[state].is_reached
        return self.approaches(state) or self.segment.motions[state] is Motion.BROWNIAN

    def detains(self, state: int) -> bool:
        """Whether a state that moves inwards near this end can never start from the end itself."""
        return state in self.singular and not self.singular[state].is_left and not self.approaches(state)

    def is_sealed(self, state: int) -> bool:
        """Whether a state that moves has no flux at this end, whatever the other states do."""
        return state in self.singular and not (self.singular[state].is_reached or self.singular[state].is_left)


@dataclass(frozen=True, eq=False)
class Junction:
    """A level where segments meet. Fluid that reaches one of `exits` changes mode and arrives here.

    A boundary may have a `switch`. The `restless` states are Brownian ones that it changes whenever they touch it, so
    it is `absorbing` for them, and yet they are never on it.
    """

    level: sp.Expr
    generator: Generator
    below: End | None
    above: End | None
    exits: tuple[End, ...] = ()
    absorbing: frozenset[int] = frozenset()
    mode: str | None = None
    switch: Switch = field(default_factory=dict)
    restless: frozenset[int] = frozenset()

    @property
    def formulas(self) -> list[sp.Expr]:
        chances = (chance for row in self.switch.values() for chance in row.values())
        return [*self.generator.formulas, *(chance for chance in chances if not chance.is_Rational)]

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> "Junction":
        switch = {state: {to: function(chance) for to, chance in row.items()} for state, row in self.switch.items()}
        return replace(self, generator=self.generator.mapped(function), switch=switch)

    def switching(self, convert: Callable[[sp.Expr], Any], dtype: Any = object) -> Array:
        """The chances of the switch as a square array, with zeros in the rows of the states that it leaves alone."""
        chances = np.full((self.generator.size,) * 2, convert(sp.S.Zero), dtype=dtype)
        # The entries of a large matrix are a few objects, over and over.
        distinct = {id(chance): chance for row in self.switch.values() for chance in row.values()}
        converted = {key: convert(chance) for key, chance in distinct.items()}
        for state, row in self.switch.items():
            chances[state, list(row)] = [converted[id(chance)] for chance in row.values()]
        return chances

    @cached_property
    def switch_pattern(self) -> Array:
        return self.switching(lambda chance: chance != 0, bool)

    @property
    def ends(self) -> list[End]:
        return [end for end in (self.below, self.above, *self.exits) if end is not None]

    @cached_property
    def alike(self) -> list[list[int]]:
        """The states, in sets that behave in the same way here."""
        ends, alike = self.ends, defaultdict(list)
        special = {state: tuple(one.detains(state) for one in ends) for end in ends for state in end.singular}
        for state, motions in enumerate(zip(*(end.segment.motions for end in ends), strict=True)):
            alike[motions, state in self.absorbing, state in self.switch, special.get(state)].append(state)
        return list(alike.values())


@dataclass(frozen=True, eq=False)
class Layout:
    """`junctions` rise in level. `assumptions` are the signs that a symbolic model had to be granted."""

    states: tuple[str, ...]
    segments: tuple[Segment, ...]
    junctions: tuple[Junction, ...]
    assumptions: tuple[sp.Basic, ...] = ()

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def phases(self) -> Mapping[int, int]:
        return self.segments[0].dynamics.phases

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the states that the user knows. The phases of jumps come after them."""
        return self.states[: min(self.phases, default=self.size)]

    def ending_in(self, states: Collection[int] | None) -> list[int]:
        """These states, or with None all, and the phases of the jumps that end in them."""
        return [own for own in range(self.size) if states is None or self.phases.get(own, own) in states]

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(segment.mode for segment in self.segments if segment.mode))

    @cached_property
    def cells(self) -> dict[sp.Expr, int]:
        """The index of the junction at each level; a segment fills the cell from one junction to the next."""
        return {junction.level: index for index, junction in enumerate(self.junctions)}

    @property
    def buffer(self) -> sp.Expr:
        return self.segments[-1].upper

    @property
    def varies(self) -> bool:
        return any(segment.dynamics.varies for segment in self.segments)

    @property
    def exits(self) -> Iterator[End]:
        return (end for junction in self.junctions for end in junction.exits)

    @property
    def has_switch(self) -> bool:
        return any(junction.switch for junction in self.junctions)

    def has(self, motion: Motion) -> bool:
        return any(motion in segment.motions for segment in self.segments)
