"""The process from a given start, and its first passages, as layouts of their own."""

from collections import defaultdict
from dataclasses import dataclass, replace

import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, compare, sign
from derive.process.conditions import behaviour
from derive.process.generator import Bordered, Generator
from derive.process.layout import Dynamics, End, Junction, Layout, Motion, Segment

# States by the level of a junction, or by the two ends of a segment.
Traps = dict[sp.Expr | tuple[sp.Expr, sp.Expr], list[int]]


class _OnALevel:
    level: sp.Expr
    mode: str | None

    def junction(self, layout: Layout) -> Junction:
        """In a layout that is cut at this level. Between two thresholds each mode has one there."""
        own = (one for one in layout.junctions if one.level == self.level and one.mode == self.mode)
        return next(own, layout.junctions[layout.cells[self.level]])


@dataclass(frozen=True)
class Start(_OnALevel):
    """Where the process is at time zero."""

    state: int
    level: sp.Expr
    mode: str | None = None

    @property
    def chances(self) -> tuple[tuple[int, sp.Expr], ...]:
        return ((self.state, sp.S.One),)


@dataclass(frozen=True)
class StartLaw(_OnALevel):
    """A start at one level, in a state that is drawn by `chances`."""

    chances: tuple[tuple[int, sp.Expr], ...]
    level: sp.Expr
    mode: str | None = None

    @property
    def state(self) -> int:
        raise UnsupportedError("this needs a [start] in one `state`, and not a `law`.")


AnyStart = Start | StartLaw


def starting_by(chances: tuple[tuple[int, sp.Expr], ...], level: sp.Expr, mode: str | None = None) -> AnyStart:
    return Start(chances[0][0], level, mode) if len(chances) == 1 else StartLaw(chances, level, mode)


def single_starts(start: AnyStart, layout: Layout) -> dict[Start, sp.Expr]:
    """With the chance of each. A restless state on its boundary is switched at once."""
    boundary = layout.junctions[layout.cells[start.level]] if start.level in layout.cells else None
    found: dict[Start, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for state, chance in start.chances:
        row = boundary.switch[state] if boundary and state in boundary.restless else {state: sp.S.One}
        for to, share in row.items():
            found[Start(to, start.level, start.mode)] += chance * share
    return dict(found)


def _rewired(layout: Layout, segments: list[Segment], junctions: dict[sp.Expr, Junction]) -> Layout:
    """A chain of `segments`, with the generator and absorbing states of the junction at each of their ends."""
    ends = [None, *(End(segment, is_upper) for segment in segments for is_upper in (False, True)), None]
    levels = [segments[0].lower, *(segment.upper for segment in segments if not segment.is_infinite)]
    joined = (replace(junctions[at], below=ends[2 * k], above=ends[2 * k + 1]) for k, at in enumerate(levels))
    return replace(layout, segments=tuple(segments), junctions=tuple(joined))


def cut_at(layout: Layout, level: sp.Expr) -> Layout:
    """The same process with a junction at `level`. A symbolic level is taken to lie inside the last segment it can."""
    if level in layout.cells:
        return layout
    if layout.modes:
        return _cut_in_each_mode(layout, level)
    index = max(k for k, segment in enumerate(layout.segments) if assumed_sign(level - segment.lower) != -1)
    whole = layout.segments[index]
    below = replace(whole, upper=level, singularities=frozenset(whole.singular_at[False].values()))
    above = replace(whole, lower=level, singularities=frozenset(whole.singular_at[True].values()))
    junctions = {junction.level: junction for junction in layout.junctions}
    junctions[level] = Junction(level, whole.dynamics.generator.mapped(lambda rate: rate.subs(x, level)), None, None)
    return _rewired(layout, [*layout.segments[:index], below, above, *layout.segments[index + 1 :]], junctions)


def _cut_in_each_mode(layout: Layout, level: sp.Expr) -> Layout:
    segments, added = [], []
    moved: dict[End, End] = {}
    for whole in layout.segments:
        if not compare(whole.lower, level) < 0 < compare(whole.upper, level):
            segments.append(whole)
            continue
        below, above = replace(whole, upper=level), replace(whole, lower=level)
        segments += [below, above]
        moved |= {End(whole, False): End(below, False), End(whole, True): End(above, True)}
        added.append(Junction(level, whole.dynamics.generator, End(below, True), End(above, False), mode=whole.mode))
    kept = [
        replace(
            one,
            below=one.below and moved.get(one.below, one.below),
            above=one.above and moved.get(one.above, one.above),
            exits=tuple(moved.get(end, end) for end in one.exits),
        )
        for one in layout.junctions
    ]
    index = sum(compare(one.level, level) < 0 for one in kept)
    return replace(layout, segments=tuple(segments), junctions=(*kept[:index], *added, *kept[index:]))


def departure(layout: Layout, start: AnyStart) -> int:
    """+1 or -1 if the level leaves its start at once in that direction; 0 if it is still there at positive times."""
    leaves, holds, _ = behaviour(start.junction(cut_at(layout, start.level)), start.state)
    if holds or leaves[0].segment.motions[start.state] is Motion.BROWNIAN:
        return 0
    return -1 if leaves[0].is_upper else 1


@dataclass(frozen=True)
class Passage:
    """The way from a start to `target`, which lies in `direction`; `barrier` is a taboo level on the other side."""

    start: AnyStart
    target: sp.Expr
    direction: int
    barrier: sp.Expr | None
    # Levels, each with a state, at which the time spent does not count.
    pauses: frozenset[tuple[sp.Expr, int]] = frozenset()

    @classmethod
    def of(cls, layout: Layout, start: AnyStart, target: sp.Expr, before: sp.Expr | None) -> "Passage | bool":
        """True if the target is reached at once, and False if it cannot be. Only positive times count."""
        if sign(target) < 0 or target == sp.oo or sign(layout.buffer - target) < 0:
            return False
        direction = sign(target - start.level) or -departure(layout, start)
        if direction == 0:
            return True
        if before is None or sign(before) < 0 or before == sp.oo or sign(layout.buffer - before) < 0:
            return cls(start, target, direction, None)
        if sign(before - target) * direction >= 0:
            return cls(start, target, direction, None)
        side = sign(before - start.level) * direction
        is_clear = side < 0 or (side == 0 and departure(layout, start) == direction)
        return cls(start, target, direction, before) if is_clear else False

    @classmethod
    def to_either(cls, layout: Layout, start: AnyStart, one: sp.Expr, other: sp.Expr | None) -> "Passage | bool":
        """A passage that ends at the first of two levels."""
        passage = cls.of(layout, start, one, other)
        return cls.of(layout, start, other, one) if passage is False and other is not None else passage

    @property
    def exits(self) -> list[sp.Expr]:
        return [self.target] if self.barrier is None else [self.target, self.barrier]

    def may_cross(self, segment: Segment) -> bool:
        """Whether a segment is on the start's side of the exits, in a layout that is cut at them."""
        near, far = (segment.lower, segment.upper)[:: self.direction]
        is_short = compare(far, self.target) * self.direction <= 0
        return is_short and (self.barrier is None or compare(near, self.barrier) * self.direction >= 0)

    def confined(self, layout: Layout) -> Layout:
        """The part of the process that is on the start's side of the exits."""
        for level in (self.start.level, *self.exits):
            layout = cut_at(layout, level)
        far = self.barrier if self.barrier is not None else layout.buffer if self.direction < 0 else sp.S.Zero
        lower, upper = (far, self.target)[:: self.direction]
        kept = layout.segments[layout.cells[lower] : layout.cells.get(upper, len(layout.segments))]
        return _rewired(layout, list(kept), {junction.level: junction for junction in layout.junctions})


def without_modes(layout: Layout, passage: Passage) -> tuple[Layout, Passage]:
    """The same passage in a model with thresholds alone, which has the states of one mode and then those of the other.

    A state that leaves the levels of its mode is pushed back from beyond. So it pauses on the threshold, and jumps
    to its twin. That changes nothing but the clock.
    """
    size, zero = layout.size, sp.S.Zero
    offsets = {mode: index * size for index, mode in enumerate(layout.modes)}
    rates = {segment.mode: segment.dynamics for segment in layout.segments}

    def moved(generator: Generator, mode: str | None) -> dict[tuple[int, int], sp.Expr]:
        offset = offsets[mode or ""]
        return {(i + offset, j + offset): rate for (i, j), rate in generator.rates.items()}

    segments = []
    for lower, upper in dict.fromkeys((segment.lower, segment.upper) for segment in layout.segments):
        here = {segment.mode: segment for segment in layout.segments if segment.lower == lower}
        jumps: dict[tuple[int, int], sp.Expr] = {}
        drift: list[sp.Expr] = []
        motions: list[Motion] = []
        for mode, back, motion in zip(layout.modes, (-1, 1), (Motion.DRAINING, Motion.FILLING), strict=True):
            jumps |= moved(rates[mode].generator, mode) if mode in here else {}
            drift += rates[mode].drift if mode in here else [sp.Integer(back)] * size
            motions += here[mode].motions if mode in here else [motion] * size
        dynamics = Dynamics(Generator(2 * size, jumps), tuple(drift), (zero,) * (2 * size))
        segments.append(Segment(lower, upper, dynamics, tuple(motions)))
    junctions, pauses = {}, set()
    for junction in layout.junctions:
        jumps, own = moved(junction.generator, junction.mode), offsets[junction.mode or ""]
        for state in range(size) if junction.exits else ():
            jumps[size - own + state, own + state] = sp.S.One
            pauses.add((junction.level, size - own + state))
        junctions[junction.level] = Junction(junction.level, Generator(2 * size, jumps), None, None)
    labels = tuple(f"{label} while {mode}" for mode in layout.modes for label in layout.states)
    chances = tuple((state + offsets[passage.start.mode or ""], chance) for state, chance in passage.start.chances)
    start = starting_by(chances, passage.start.level)
    flat = _rewired(replace(layout, states=labels), segments, junctions)
    return flat, replace(passage, start=start, pauses=frozenset(pauses))


def renewal(confined: Layout, passage: Passage, given_up: Traps, discount: sp.Expr = sp.S.Zero) -> Layout:
    """The passage over and over, so that a stationary solver answers questions about one.

    At an exit the process waits for a time of mean 1 and then enters an added state, which carries the level back to
    the start, waits there likewise, and hands over to the starting state. So each of these atoms equals the rate of
    passages that end there. States in `given_up`, from which no exit can be reached, end a passage too.
    So does a clock that rings at the rate `discount`: a passage of length τ beats it with chance exp(-discount τ).
    """
    carrier, start = confined.size, passage.start
    segments, ringing = [], {(state, carrier): discount for state in range(carrier) if state not in confined.phases}
    for segment in confined.segments:
        rises, dynamics = sign(start.level - segment.lower) > 0, segment.dynamics
        drift, motion = (sp.S.One, Motion.FILLING) if rises else (sp.S.NegativeOne, Motion.DRAINING)
        leaving = {(state, carrier): sp.S.One for state in given_up.get((segment.lower, segment.upper), [])}
        generator = Bordered(dynamics.generator, carrier + 1, {**ringing, **leaving})
        extended = Dynamics(
            generator, (*dynamics.drift, drift), (*dynamics.variance, sp.S.Zero), phases=dynamics.phases
        )
        segments.append(replace(segment, dynamics=extended, motions=(*segment.motions, motion)))
    junctions = {}
    for junction in confined.junctions:
        ending = list(range(carrier)) if junction.level in passage.exits else given_up.get(junction.level, [])
        rates = {at: rate for at, rate in ringing.items() if (junction.level, at[0]) not in passage.pauses}
        rates |= {(state, carrier): sp.S.One for state in ending}
        rates |= {(carrier, state): chance for state, chance in start.chances if junction.level == start.level}
        absorbing = junction.absorbing | set(ending)
        junctions[junction.level] = replace(
            junction,
            generator=Bordered(junction.generator.without_rows(ending), carrier + 1, rates),
            absorbing=absorbing,
            switch={} if junction.level in passage.exits else junction.switch,
        )
    return _rewired(replace(confined, states=(*confined.states, "returning")), segments, junctions)
