"""Measures at a time for one set of constant rates, to any precision, from the waves of their Laplace transform."""

from collections.abc import Callable
from functools import cache, cmp_to_key, partial

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from derive.formulas.enclose import ball
from derive.formulas.signs import compare, sign, spelt_like
from derive.measures.definitions import Meaning
from derive.measures.pieces import Combination, Definition, Exact
from derive.measures.vocabulary import Request
from derive.process.generator import Array
from derive.process.graph import Graph
from derive.process.layout import Layout, Motion
from derive.process.started import Passage, Start, cut_at, departure
from derive.process.support import Support
from numeric.in_time.inversion import Inverter
from numeric.in_time.question import Question
from numeric.in_time.signals import Transform
from numeric.in_time.waves import Strip
from numeric.precision.refinement import Result, refine
from numeric.stationary.method import located_definition
from numeric.value import Grade

METHOD = "laplace"
MOST_DIGITS = 200
MOST_STATES = 60


def is_constant(layout: Layout) -> bool:
    return len(layout.segments) == 1 and not (layout.varies or layout.has_switch or layout.phases)


def obstacle(layout: Layout, question: Question | None = None) -> str | None:
    """Why the waves do not answer, if they do not."""
    if not is_constant(layout):
        return "it needs rates that do not depend on the level or on a mode, and no jumps or switch"
    if question and question.passage and (question.states is not None or question.discount != 0):
        return "it takes no `state=` or `discount=` in a passage"
    return f"it is limited to {MOST_STATES} states" if layout.size > MOST_STATES else None


def reached(support: Support) -> Array:
    """The states that the process can be in, and all that the rates inside the buffer lead to from them."""
    layout = support.layout
    found = np.zeros(layout.size, dtype=bool)
    for states in (*map(support.states, layout.segments), *map(support.atoms, layout.junctions)):
        found[states] = True
    patterns = [layout.segments[0].dynamics.generator.pattern, *(j.generator.pattern for j in layout.junctions)]
    while (new := np.any(patterns, axis=0)[found].any(axis=0) & ~found).any():
        found |= new
    return np.flatnonzero(found)


def refined(attempt: Callable[[int], arb], digits: int) -> Result:
    """Inversion has an absolute error, so a tiny value needs the accuracy raised, but within reason."""

    def graded(bits: int) -> tuple[arb, Grade]:
        found = attempt(bits - 26)
        # An inversion always has a radius. A plain zero says that no wave has arrived, which exact delays prove.
        return found, "certified" if found.is_zero() else "estimated"

    return refine(graded, digits, METHOD, MOST_DIGITS, lambda needed: needed + 1400)


class TransientLaw:
    def __init__(self, layout: Layout, start: Start) -> None:
        self._start, self._layout, self._segment = start, layout, layout.segments[0]
        self._support = Support(cut_at(layout, start.level), start, recurrent=False)
        self._strip = Strip(layout, reached(self._support))
        self._inverter = cache(self._new_inverter)

    def _new_inverter(self, passage: Passage | None) -> Inverter[Transform]:
        strip = self._strip
        if passage is not None:
            strip = Strip(layout := passage.confined(self._layout), self._reached_in(layout), passage.exits)
        return Inverter(strip, partial(Transform, state=self._start.state, level=self._start.level))

    def _reached_in(self, confined: Layout) -> Array:
        return reached(Support(confined, self._start, recurrent=False))

    def _definition(self, question: Question) -> tuple[Definition, sp.Expr | None]:
        options = {} if question.states is None else {"state": [self._layout.states[i] for i in question.states]}
        return located_definition(Meaning(Request(question.name, options=options), self._support), question.argument)

    def settled(self, question: Question, digits: int) -> Result | None:
        """What needs no inversion."""
        name, argument, time = question.name, question.argument, question.time
        if question.passage is not None:
            return Result(Exact(sp.S.Zero), "exact", METHOD) if self._is_too_soon(question.passage, time) else None
        if (known := self._known(question)) is not None:
            return Result(Exact(known), "exact", METHOD)
        if name == "atom" and argument not in self._support.layout.cells:
            return refine(lambda _: (self._moving_atom(question, argument, time), "certified"), digits, METHOD)
        definition, _ = self._definition(question)
        return Result(definition, "exact", METHOD) if isinstance(definition, Exact) else None

    def result(self, question: Question, digits: int, budget: float, ringing: float) -> Result:
        """What is not `settled`. Each inversion has a `budget` of work, and must reach the frequency `ringing`."""
        invert = partial(self._inverter(question.passage).value, time=question.time, budget=budget, ringing=ringing)
        if question.passage is not None:
            absorbed = partial(Transform.absorbed, direction=question.passage.direction)
            return refined(lambda accuracy: invert("hit", absorbed, accuracy=accuracy), digits)
        definition, level = self._definition(question)
        assert isinstance(definition, Combination)

        def evaluated(accuracy: int) -> arb:
            key = question.name, question.argument, question.states
            sums = (partial(Transform.of, pieces=pieces, level=level) for pieces in definition.sums)
            return definition.combine(*(invert((key, at), one, accuracy=accuracy) for at, one in enumerate(sums)))

        return refined(evaluated, digits)

    def _is_too_soon(self, passage: Passage, time: sp.Expr) -> bool:
        confined, segment = passage.confined(self._layout), self._segment
        speeds = {
            state: sp.oo
            if segment.motions[state] is Motion.BROWNIAN
            else segment.dynamics.drift[state] * passage.direction
            for state in self._reached_in(confined)
        }
        fastest = max(speeds.values(), key=cmp_to_key(compare))
        if sign(fastest) <= 0 or not Support(confined, passage.start, recurrent=False).segments:
            return True
        spare = sign(fastest * time - abs(passage.target - passage.start.level))
        return spare < 0 or (spare == 0 and speeds[passage.start.state] != fastest)

    def _extreme(self, direction: int, time: sp.Expr) -> tuple[sp.Expr, bool]:
        """How far the level can have got in a direction, and whether it is there with positive probability."""
        end = self._layout.buffer if direction > 0 else sp.S.Zero
        if any(self._segment.motions[state] is Motion.BROWNIAN for state in self._strip.states):
            return end, True
        drift = self._segment.dynamics.drift
        choose = max if direction > 0 else min
        fastest = choose((drift[state] for state in self._strip.states), key=cmp_to_key(compare))
        level = spelt_like(self._start.level + fastest * time, self._support.layout.cells)
        if sign(end - level) * direction < 0:
            return end, True
        is_attained = fastest == drift[self._start.state] or sign(fastest) * direction <= 0
        if sign(level) < 0:
            return sp.S.Zero, is_attained
        return min(level, self._layout.buffer, key=cmp_to_key(compare)), is_attained

    def _known(self, question: Question) -> sp.Expr | None:
        """What finite speeds settle, which no inversion could show to be exactly zero."""
        name, argument, time = question.name, question.argument, question.time
        (lowest, at_lowest), (highest, at_highest) = self._extreme(-1, time), self._extreme(1, time)
        is_sure = compare(lowest, highest) == 0
        if name in ("mean", "moment", "variance"):
            power = 1 if argument is None else argument
            return (sp.S.Zero if name == "variance" else lowest**power) if is_sure and question.states is None else None
        argument = spelt_like(argument, [lowest, highest])
        is_under, is_over = compare(argument, lowest) < 0, compare(argument, highest) > 0
        below = is_under or (argument == lowest and not at_lowest)
        is_empty = {
            "cdf": below,
            "tail": is_over or argument == highest,
            "atom": below or is_over or (argument == highest and not at_highest),
            "pdf": is_sure or is_under or is_over or argument == highest != self._layout.buffer,
        }
        if is_empty[name]:
            return sp.S.Zero
        is_all = {"cdf": is_empty["tail"], "tail": below, "atom": is_sure, "pdf": False}[name]
        return sp.S.One if is_all and question.states is None else None

    def _moving_atom(self, question: Question, level: sp.Expr, time: sp.Expr) -> arb:
        """While the environment stays among the states with the drift that it started with, the level is certain."""
        dynamics, start = self._segment.dynamics, self._start
        speed = dynamics.drift[start.state]
        is_inside = sign(level) > 0 and compare(level, self._layout.buffer) < 0
        if not (is_inside and departure(self._layout, start) and sign(start.level + speed * time - level) == 0):
            return arb(0)
        alike = [i for i in self._segment.states(self._segment.motions[start.state]) if dynamics.drift[i] == speed]
        within = dynamics.generator.filled(ball)[np.ix_(alike, alike)]
        row = (arb_mat(within.tolist()) * ball(time)).exp().tolist()[alike.index(start.state)]
        reachable = Graph([dynamics.generator.pattern[np.ix_(alike, alike)]]).reached(alike.index(start.state))
        return sum((row[index] for index in reachable if question.counts(alike[index])), arb(0))
