"""Where the stationary mass lies, read from the graph of possible moves.

Ball arithmetic can never prove that a number is zero. This does: a state of a segment or junction outside the one
closed class has no mass at all, and every other has some.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, lru_cache, partial, reduce
from operator import or_

import numpy as np
import sympy as sp

from derive.errors import InputError, listed
from derive.formulas.ends import value_at, vanishes_at
from derive.process.conditions import Condition, Quantity, Term, conditions, holding_and_leaving
from derive.process.generator import Array, Generator
from derive.process.graph import Graph, Link, closed_classes
from derive.process.layout import End, Junction, Layout, Motion, Segment
from derive.process.singular import is_confined, pull
from derive.process.started import AnyStart


def confined_classes(end: End) -> list[Array]:
    """The closed classes of the environment in which no state takes the level to an end or away from it."""
    if not any(map(end.is_sealed, end.singular)):
        return []
    return [states for states in _closed_classes_of(end.segment.dynamics.generator) if is_confined(end, states)]


@lru_cache(maxsize=16)
def _closed_classes_of(generator: Generator) -> list[Array]:
    return closed_classes(generator.pattern)


class Support:
    """The closed class of the whole process. If there is more than one, every question about it is refused.

    With a `start` on a junction, only what can be reached from it counts; and unless `recurrent`, all of that does.
    """

    def __init__(self, layout: Layout, start: AnyStart | None = None, recurrent: bool = True) -> None:
        self.layout = layout
        self._places: list[Segment | Junction] = [*layout.segments, *layout.junctions]
        self._offset = {place: index * layout.size for index, place in enumerate(self._places)}
        self._holds: dict[Junction, Array] = {}
        self._leaves: dict[End, Array] = {}
        self._equations: dict[Junction, list[Condition]] = {}
        for junction in layout.junctions:
            self._holds[junction], leaves = holding_and_leaving(junction)
            self._leaves |= leaves
        self.junction_at = {end: junction for junction in layout.junctions for end in junction.ends}
        patterns = [segment.dynamics.generator.pattern for segment in layout.segments]
        patterns += [junction.generator.pattern & holds[:, None] for junction, holds in self._holds.items()]
        links = [*self._links(), *(self._limits() if recurrent else ())]
        graph, count = Graph(patterns, links), len(self._places) * layout.size
        self._graph, live = graph, np.arange(count)
        self.ambiguity: str | None = None
        if start is not None:
            live = graph.reached(*(self._offset[start.junction(layout)] + state for state, _ in start.chances))
        if recurrent:
            classes = [nodes for nodes in graph.closed_classes() if nodes[0] in live]
            if start is None and (layout.has_switch or any(segment.singularities for segment in layout.segments)):
                classes = [nodes for nodes in classes if self._is_approached(int(nodes[0]), graph, links)]
            self.ambiguity = self._ambiguity(classes)
            live = classes[0]
        self._live = np.zeros(count, dtype=bool)
        self._live[live] = True

    def _links(self) -> Iterator[Link]:
        size = self.layout.size
        for end, junction in self.junction_at.items():
            here, inside = self._offset[junction] // size, self._offset[end.segment] // size
            if junction.switch:
                yield inside, here, end.reaching & ~junction.switch_pattern.any(axis=1)
                yield inside, here, junction.switch_pattern
            else:
                yield inside, here, end.reaching
            yield here, inside, self._leaves[end]

    def _limits(self) -> Iterator[Link]:
        """A level that is never reached may still be where every path ends up."""
        size = self.layout.size
        for end, junction in self.junction_at.items():
            for states in confined_classes(end):
                rates = end.segment.dynamics.generator.mapped(partial(value_at, level=end.level)).rates
                rests = self._holds[junction][states].all() and rates == junction.generator.rates
                if rests and pull(end, states) == 1:
                    yield (
                        self._offset[end.segment] // size,
                        self._offset[junction] // size,
                        np.isin(range(size), states),
                    )

    def _is_approached(self, node: int, graph: Graph, links: list[Link]) -> bool:
        """A junction that holds the level for ever does not count if only a start on it leads there."""
        place, size = node // self.layout.size, self.layout.size
        arrivals = (state for _, target, states in links if target == place for state in states.nonzero()[-1])
        return place < len(self.layout.segments) or any(node in graph.reached(place * size + int(i)) for i in arrivals)

    def _ambiguity(self, classes: list[Array]) -> str | None:
        size, labels = self.layout.size, self.layout.labels
        for nodes in classes:
            place = self._places[nodes[0] // size]
            if isinstance(place, Segment) and all(place.motions[node % size] is Motion.MOTIONLESS for node in nodes):
                return (
                    f"{place.dynamics.key('drift')}: the level never moves once the environment is in "
                    f"{{{listed(labels[node % size] for node in nodes)}}}, so its law depends on where it starts."
                )
        if len(classes) > 1:
            names = [
                "{" + listed(labels[i] for i in np.unique(nodes % size) if i < len(labels)) + "}" for nodes in classes
            ]
            where = "" if len(set(names)) == len(names) else " at different levels"
            return (
                f"generator: the process has more than one closed class ({listed(names, 6)}{where}), so its "
                "stationary law depends on where it starts. Connect the classes, or ask at a time `t=` from a [start]."
            )
        return None

    def require_unique(self) -> None:
        if self.ambiguity:
            raise InputError(self.ambiguity)

    def closed_classes(self) -> list["Support"]:
        """Those among all that a start leads to."""
        everything = np.arange(len(self._live))
        return [
            self._with(np.isin(everything, nodes)) for nodes in self._graph.closed_classes() if self._live[nodes[0]]
        ]

    def without(self, other: "Support") -> "Support":
        return self._with(self._live & ~other._live)

    def _with(self, live: Array) -> "Support":
        part = copy(self)
        vars(part).pop("segments", None)
        part._live, part._equations = live, {}
        return part

    def _mask(self, place: Segment | Junction) -> Array:
        self.require_unique()
        return self._live[self._offset[place] : self._offset[place] + self.layout.size]

    def states(self, segment: Segment) -> Array:
        """The states that have mass inside `segment`."""
        return self._mask(segment).nonzero()[0]

    def visits(self, junction: Junction) -> Array:
        """For each state, whether the process can be on `junction` in it, if only for an instant."""
        return self._mask(junction)

    def atoms(self, junction: Junction) -> Array:
        """The states that have an atom at `junction`."""
        return np.nonzero(self._mask(junction) & self._holds[junction])[0]

    @cached_property
    def segments(self) -> list[Segment]:
        return [segment for segment in self.layout.segments if self._mask(segment).any()]

    def states_at(self, end: End) -> Array:
        """The states whose density does not vanish at `end`."""
        junction, segment = self.junction_at[end], end.segment
        positive = self._mask(segment) & ((self._leaves[end] & self._mask(junction)) | end.approaching)
        for state in end.singular:
            positive[state] = self._mask(segment)[state]
        still = segment.marks[Motion.MOTIONLESS]
        if still.any():
            jumps = _jumps_that_feed(end, still)
            while (reached := jumps[positive].any(axis=0) & still & ~positive).any():
                positive |= reached
        return np.nonzero(positive)[0]

    def _involves(self, term: Term, junction: Junction) -> Array:
        if term.end is None or term.quantity is Quantity.ATOM_DRIFT:
            return self._mask(junction)
        if term.quantity is Quantity.SWITCHED:
            return np.asarray(junction.switch_pattern[self._mask(term.end.segment)].any(axis=0))
        if not term.end.singular:
            return self._mask(term.end.segment)
        involved = self._mask(term.end.segment).copy()
        # At a singular end, these conditions choose among the solutions, and are no equations.
        singular = term.end.singular
        involved[[state for state in singular if term.quantity is Quantity.SPREAD or term.end.is_sealed(state)]] = False
        return involved

    def equations(self, junction: Junction) -> list[Condition]:
        """The conditions at `junction` that say something about the mass that can be there."""
        if junction not in self._equations:
            self._equations[junction] = self._telling(junction)
        return self._equations[junction]

    def _telling(self, junction: Junction) -> list[Condition]:
        kept = []
        for condition in (one for one in conditions(junction) if not one.forbids_atom):
            involved = reduce(or_, (self._involves(term, junction) for term in condition.terms)).tolist()
            if states := tuple(filter(involved.__getitem__, condition.states)):
                kept.append(Condition(junction, condition.terms, states))
        return kept

    def absorbed_at(self, end: End) -> list[int]:
        """The Brownian states that stay at a singular end only because the model says so."""
        held = (
            self.junction_at[end].absorbing & set(end.segment.states(Motion.BROWNIAN)) & set(self.states(end.segment))
        )
        return [i for i in sorted(held) if i in end.singular and end.singular[i].is_reached and end.singular[i].is_left]

    def has_spare_balance(self, junction: Junction) -> bool:
        """Whether one balance at `junction` follows from the others, once net flux is zero where it has to be.

        The balances at a junction add up to the net flux into it. Between two thresholds of a hysteresis model that
        flux is unknown; the upper threshold keeps all its balances to fix it, and so a tiny flux suffers no
        cancellation.
        """
        return not any(end.is_upper and self.carries_flux(end.segment) for end in junction.ends)

    def carries_flux(self, segment: Segment) -> bool:
        beside = [other for other in self.segments if other.lower == segment.lower] if segment.mode else []
        return len(beside) > 1


def _jumps_that_feed(end: End, still: Array) -> Array:
    """The jumps that can give a motionless state a density at `end`.

    A rate that vanishes there gives none, unless the time spent before or after the jump grows without bound.
    """
    dynamics, side = end.segment.dynamics, "-" if end.is_upper else "+"
    if not dynamics.varies:
        return dynamics.generator.pattern
    lasting = dynamics.generator.mapped(lambda rate: sp.S.Zero if vanishes_at(rate, end.level, side) else rate).pattern
    is_trap = any(still[states].all() for states in closed_classes(lasting))
    return dynamics.generator.pattern if is_trap or end.singular else lasting
