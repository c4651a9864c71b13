"""First passage: the chance of ever reaching a level, and the mean time that it takes."""

import operator
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from derive.errors import UnstableError, UnsupportedError
from derive.formulas.signs import sign
from derive.measures import views
from derive.measures.pieces import Atom, Combination, Definition, Exact, Piece
from derive.process.layout import Layout
from derive.process.recurrence import returns
from derive.process.stability import decisive_mean_drift, environment_classes, require_stable
from derive.process.started import Passage, Traps, renewal, without_modes
from derive.process.support import Support
from numeric.in_time import escape
from numeric.precision.refinement import Result
from numeric.stationary import methods

_IN_FLOAT64 = "this passage is solved in float64 only. Ask for 10 digits or fewer."
_UNSTABLE = f"the level may never come back from high levels, at these rates, so {_IN_FLOAT64}"


class FirstPassage:
    def __init__(self, layout: Layout, passage: Passage, method: str | None = None) -> None:
        self._given, self._asked = layout, passage
        # Only these cover every cycle of a model that they cover.
        self._method = method if method in ("riccati", "spectral") else None
        if layout.modes:
            layout, passage = without_modes(layout, passage)
        self._passage, self._layout, self._carrier = passage, passage.confined(layout), layout.size

    def _cycle(self, given_up: Traps, discount: sp.Expr = sp.S.Zero) -> Support:
        return Support(renewal(self._layout, self._passage, given_up, discount), self._passage.start)

    @cached_property
    def _plain_cycle(self) -> Support:
        return self._cycle({})

    @cached_property
    def _reachable(self) -> Support:
        return Support(self._plain_cycle.layout, self._passage.start, recurrent=False)

    def _completes(self, cycle: Support) -> bool:
        return not cycle.ambiguity and any(self._carrier in cycle.atoms(one) for one in cycle.layout.junctions)

    @cached_property
    def _trend(self) -> int:
        """The greatest sign that the mean drift can have above the last threshold; -1 if the level cannot be there."""
        top, states = self._layout.segments[-1], self._reachable.states(self._reachable.layout.segments[-1])
        if not (top.is_infinite and np.any(states != self._carrier)):
            return -1
        if top.dynamics.varies:
            if (comes_back := returns(top)) is None:
                raise UnsupportedError("cannot decide whether the level comes back from high levels. Give `before=`.")
            return -1 if comes_back else 1
        try:
            require_stable(self._layout)
        except UnstableError:
            classes = (own for own in environment_classes(top.dynamics) if own[0] in states)
            return max(sign(decisive_mean_drift(top.dynamics, own)) for own in classes)
        return -1

    @property
    def may_last_for_ever(self) -> bool:
        """Whether the mean time is infinite."""
        return not self._completes(self._plain_cycle) or self._trend >= 0

    def _atoms(self, cycle: Support, level: sp.Expr, states: range | list[int]) -> list[Piece]:
        junction = cycle.layout.junctions[cycle.layout.cells[level]]
        weights = {int(state): sp.S.One for state in cycle.atoms(junction) if state in states}
        return [Atom(junction, weights)] if weights else []

    def _ratio(self, cycle: Support, pieces: list[Piece], digits: int | None) -> Result:
        """The pieces per passage."""
        passages = self._atoms(cycle, self._passage.start.level, [self._carrier])
        definition: Definition = Combination((pieces, passages), operator.truediv) if pieces else Exact(sp.S.Zero)
        method = methods.choose(cycle, self._method if cycle.segments else None)
        method.is_stable = True
        return method.of_definition(definition, None, digits)

    def mean_time(self, digits: int | None) -> Result:
        cycle = self._plain_cycle
        if self.may_last_for_ever:
            return Result(Exact(sp.oo), "exact", "spectral")
        pieces = [
            piece._replace(weights=weights)
            for piece in views.time(cycle).total()
            if not (isinstance(piece, Atom) and piece.junction.level in self._passage.exits)
            and (weights := {state: w for state, w in piece.weights.items() if self._is_timed(piece, state)})
        ]
        return self._ratio(cycle, pieces, digits)

    def _is_timed(self, piece: Piece, state: int) -> bool:
        is_paused = isinstance(piece, Atom) and (piece.junction.level, state) in self._passage.pauses
        return state != self._carrier and not is_paused

    def chance(self, digits: int | None, states: frozenset[int] | None = None, discount: sp.Expr = sp.S.Zero) -> Result:
        """E[exp(-discount τ); the target is reached, in one of `states` if they are given]."""
        ending = self._given.ending_in(states)
        counted = [own for own in range(self._carrier) if own % self._given.size in ending]
        if discount != 0:
            if self._layout.segments[-1].dynamics.varies and self._trend > 0:
                raise UnsupportedError(_UNSTABLE)
            cycle = self._cycle({}, discount)
            return self._ratio(cycle, self._atoms(cycle, self._passage.target, counted), digits)
        if self._trend == 0 and states is None and self._completes(self._plain_cycle):
            return Result(Exact(sp.S.One), "exact", "spectral")
        if self._trend >= 0:
            return self._chance_against_the_drift(states, counted, digits)
        cycle, others = self._plain_cycle, self._passage.exits[1:]
        if not self._atoms(self._reachable, self._passage.target, range(self._carrier)):
            return Result(Exact(sp.S.Zero), "exact", "spectral")
        traps = {} if self._completes(cycle) else self._traps()
        if not self._completes(cycle := self._cycle(traps) if traps else cycle):
            raise UnsupportedError(f"the level can be trapped next to a point that it never reaches, so {_IN_FLOAT64}")
        arrivals, wanted = (self._atoms(cycle, self._passage.target, one) for one in (range(self._carrier), counted))
        may_fail = traps or any(self._atoms(cycle, at, range(self._carrier)) for at in others)
        if wanted and wanted == arrivals and not may_fail:
            if any(segment.singularities for segment in cycle.segments):
                # This refuses a level that may be trapped next to a point which it never reaches.
                methods.choose(cycle, None)
            return Result(Exact(sp.S.One), "exact", "spectral")
        return self._ratio(cycle, wanted, digits)

    def _traps(self) -> Traps:
        """Where each closed class can be left: from its atoms, or if it has none, from all of it."""
        traps: Traps = defaultdict(list)
        for trap in self._reachable.closed_classes():
            places: Traps = {junction.level: trap.atoms(junction).tolist() for junction in trap.layout.junctions}
            if not any(places.values()):
                places = {(segment.lower, segment.upper): trap.states(segment).tolist() for segment in trap.segments}
            for place, states in places.items():
                traps[place] += states
        return {place: states for place, states in traps.items() if states}

    def _chance_against_the_drift(
        self, states: frozenset[int] | None, counted: list[int], digits: int | None
    ) -> Result:
        top = self._layout.segments[-1]
        if top.dynamics.varies:
            raise UnsupportedError(_UNSTABLE)
        has_modes = len(environment_classes(top.dynamics)) == 1 and all(
            below.dynamics is top.dynamics for below in self._layout.segments
        )
        is_small = self._method == "spectral" or (not self._method and self._carrier < methods.Riccati.least_states)
        if self._trend > 0 and not (has_modes and is_small):
            live = self._reachable.states(self._reachable.layout.segments[-1])
            if bound := escape.lundberg_bound(top, live[live != self._carrier]):

                def short_of(distance: sp.Expr, digits: int | None) -> Result:
                    barred = replace(self._asked, barrier=top.lower + distance)
                    return FirstPassage(self._given, barred, self._method).chance(digits, states)

                return escape.by_a_barrier(bound, short_of, digits)
        if not has_modes:
            raise UnsupportedError(_UNSTABLE)
        return escape.by_modes(self._layout, self._passage, counted, self._trend == 0, digits)
