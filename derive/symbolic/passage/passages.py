"""`hit` and `mean_hit_time` in closed form, with a case for each order of the levels and each sign of a mean drift.

For one order, each level is replaced by its rank. What the passage then is, and which part of the process it sees, is
decided by the code that decides it for `solve`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.names import x
from derive.measures.definitions import require_two_levels
from derive.process.layout import Dynamics, End, Evaluate, Junction, Layout, Segment
from derive.process.started import Passage, Start, StartLaw, single_starts
from derive.process.support import Support
from derive.symbolic.naming import Glossary, states_in_words
from derive.symbolic.passage.backward import BackwardSolution, Problem, trapped
from derive.symbolic.passage.cases import Case, Cases, Chain, Ordering, combined
from derive.symbolic.passage.drifts import DriftCase, by_mean_drift, points
from derive.symbolic.passage.modes import require_one_form
from derive.symbolic.passage.shaping import shaped

_SAMPLES = 3
_MOST_STATES = 6


@dataclass(frozen=True)
class Question:
    """The discounted chance of reaching `target`, in one of `states` if given; or with `is_timed` the mean time."""

    start: Start | StartLaw
    target: sp.Expr
    before: sp.Expr | None = None
    states: frozenset[int] | None = None
    discount: sp.Expr = sp.S.Zero
    is_timed: bool = False

    def undiscounted(self) -> "Question":
        return replace(self, discount=sp.S.Zero)

    @property
    def levels(self) -> list[sp.Expr]:
        given = (self.start.level, self.target, self.before)
        return [level for level in given if level is not None and level != sp.oo]


class ClosedPassages:
    """`values` are the model's own, near which the first check is made. With `is_stable`, no other case is given."""

    def __init__(
        self, layout: Layout, values: Mapping[sp.Symbol, sp.Expr], glossary: Glossary, is_stable: bool
    ) -> None:
        if layout.varies:
            raise NoClosedFormError("its rates vary with the level")
        if layout.size > _MOST_STATES:
            raise NoClosedFormError(f"it has more than {_MOST_STATES} {states_in_words(layout)}")
        self._layout, self._values, self._glossary = layout, values, glossary
        self._is_stable, self._ordering = is_stable, Ordering(layout.assumptions)
        self._known: dict[Hashable, Cases] = {}

    def cases(self, question: Question) -> Cases:
        require_two_levels(question.target, question.before)
        # Here x is the variable of the equations, so a level that is asked for as x goes by another name meanwhile.
        own = sp.Dummy("x", positive=True)
        renamed = {key: getattr(question, key) for key in ("target", "before", "discount")}
        question = replace(question, **{k: v.xreplace({x: own}) for k, v in renamed.items() if v is not None})
        chain = tuple((junction.level,) for junction in self._layout.junctions)
        found = self._ordering.cases(chain, question.levels, partial(self._in_order, question))
        self._glossary.values.update({name: v.xreplace({own: x}) for name, v in self._glossary.values.items()})
        return [
            Case(case.value.xreplace({own: x}), tuple(one.xreplace({own: x}) for one in case.conditions))
            for case in found
        ]

    def _in_order(self, question: Question, chain: Chain) -> Cases:
        empty = next(index for index, group in enumerate(chain) if group[0] == 0)
        rank = {level: sp.Integer(index - empty) for index, group in enumerate(chain) for level in group}
        rank[sp.oo] = sp.oo
        layout, start = (
            _mapped(self._layout, rank.__getitem__),
            replace(question.start, level=rank[question.start.level]),
        )
        if not 0 <= start.level <= layout.buffer:
            return [Case(sp.nan)]
        chances = single_starts(start, layout)
        parts = [self._from(one, question, layout, rank) for one in chances]
        return parts[0] if len(parts) == 1 else combined(parts, partial(self._mixture, list(chances.values())))

    def _mixture(self, chances: Sequence[sp.Expr], values: Sequence[sp.Expr]) -> sp.Expr:
        if len(set(values)) == 1:
            return values[0]
        if sp.oo not in values:
            return shaped(sp.Add(*map(sp.Mul, chances, values)), self._glossary)
        if any(value == sp.oo and self._ordering.sign(p) == 1 for p, value in zip(chances, values, strict=True)):
            return sp.oo
        raise NoClosedFormError("it is infinite from a starting state whose probability may be zero")

    def _from(self, start: Start, question: Question, layout: Layout, rank: Mapping[sp.Expr, sp.Expr]) -> Cases:
        """`start` and `layout` are in ranks."""
        question = replace(question, start=replace(start, level=question.start.level))
        target, before = rank[question.target], rank.get(question.before)
        if question.is_timed:
            passage = Passage.to_either(layout, start, target, before)
        else:
            passage = Passage.of(layout, start, target, before)
        if isinstance(passage, bool):
            if question.is_timed:
                return [Case(sp.S.Zero if passage else sp.oo)]
            return [Case(sp.S.One if passage and start.state in layout.ending_in(question.states) else sp.S.Zero)]
        # An exit keeps its own name where it ties with another level, so that the tie has its neighbour's formula.
        level_at = {rank[level]: level for level in (sp.oo, *question.levels[:1], *self._layout.cells)}
        level_at |= {rank[level]: level for level in question.levels[:0:-1] if rank[level] in passage.exits}
        confined = _Confined(question, passage, layout, level_at)
        if confined.is_hopeless:
            return [Case(sp.oo if question.is_timed else sp.S.Zero)]
        if confined.key not in self._known:
            self._known[confined.key] = self._by_drift(confined, question.discount)
        return self._known[confined.key]

    def _by_drift(self, confined: "_Confined", discount: sp.Expr) -> Cases:
        for segment in confined.segments:
            require_one_form(segment, discount)
        answer = partial(confined.answer, self._values, self._glossary)
        if discount != 0:
            return [Case(answer(DriftCase()))]
        return by_mean_drift(confined.segments, answer, self._is_stable)


class _Confined:
    """A passage in ranks, and the part of the process that it sees. `level_at` gives the level of each rank."""

    def __init__(self, question: Question, passage: Passage, ranked: Layout, level_at: dict[sp.Expr, sp.Expr]) -> None:
        self._question, self._passage, self._level_at = question, passage, level_at
        self._reach = Support(passage.confined(ranked), passage.start, recurrent=False)
        # The equations need no junction at the start.
        self._layout = replace(passage, start=replace(passage.start, level=passage.target)).confined(ranked)
        start = passage.start.level
        self._junction = None if start in passage.exits else self._layout.cells.get(start)
        self._segment = next(k for k, segment in enumerate(self._layout.segments) if start <= segment.upper)

    @property
    def segments(self) -> tuple[Segment, ...]:
        return self._layout.segments

    @property
    def key(self) -> Hashable:
        """Passages with the same key have the same formula."""
        stretches = tuple((self._level_at[s.lower], self._level_at[s.upper], s.dynamics) for s in self.segments)
        passage = self._passage
        return self._question, stretches, passage.direction, len(passage.exits), self._junction, self._segment

    @property
    def is_hopeless(self) -> bool:
        """Whether the possible moves alone make the chance zero, or the mean time infinite."""
        return not self._can_end() or (self._question.is_timed and self._can_be_trapped())

    def _can_end(self) -> bool:
        layout = self._reach.layout
        exits = self._passage.exits if self._question.is_timed else [self._passage.target]
        ends = (end for level in exits for end in layout.junctions[layout.cells[level]].ends)
        return any(end.is_reached(state) for end in ends for state in self._reach.states(end.segment))

    def _can_be_trapped(self) -> bool:
        inner = (junction for junction in self._reach.layout.junctions if junction.level not in self._passage.exits)
        return any(trapped(junction) & set(self._reach.atoms(junction)) for junction in inner)

    def answer(self, values: Mapping[sp.Symbol, sp.Expr], glossary: Glossary, case: DriftCase) -> sp.Expr:
        question, top = self._question, self._reach.layout.segments[-1]
        if question.is_timed and top.is_infinite and case.at_infinity >= 0:
            if top not in self._reach.segments:
                raise NoClosedFormError("the last regime is unstable and out of reach")
            return sp.oo
        layout = _mapped(self._layout, self._level_at.__getitem__, case.tied)
        symbols = {x}.union(*(part.free_symbols for part in (*_formulas(layout), *question.levels, question.discount)))
        if question.discount != 0:
            case = replace(case, positive=(question.discount,))
        samples = list(islice(points(self.segments, case, symbols, values), _SAMPLES))
        if not samples:
            raise NoClosedFormError("no values of the parameters were found to check one of its cases with")
        problem = Problem(layout, self._payoffs(layout), question.discount, int(question.is_timed))
        solution = BackwardSolution(problem, glossary, samples, escapes=case.at_infinity > 0)
        if self._junction is None:
            value = solution.inside(layout.segments[self._segment], question.start.state, question.start.level)
        else:
            value = solution.on(layout.junctions[self._junction], question.start.state)
        form = shaped(value, glossary)
        solution.require_zero([sp.Add(form, -value, evaluate=False)])
        return form

    def _payoffs(self, layout: Layout) -> dict[Junction, list[int]]:
        question, payoffs, counted = self._question, {}, layout.ending_in(self._question.states)
        for level in self._passage.exits:
            pays = level == self._passage.target and not question.is_timed
            by_state = [int(pays and state in counted) for state in range(layout.size)]
            payoffs[layout.junctions[self._layout.cells[level]]] = by_state
        return payoffs


def _formulas(layout: Layout) -> list[sp.Expr]:
    of_segments = [part for s in layout.segments for part in (s.lower, s.upper, *s.dynamics.formulas)]
    return of_segments + [rate for junction in layout.junctions for rate in junction.formulas]


def _mapped(layout: Layout, level: Evaluate, rate: Evaluate | None = None) -> Layout:
    """The layout with `level` applied to each of its levels, and `rate` to each rate."""

    def rates(dynamics: Dynamics) -> Dynamics:
        return dynamics.mapped(rate) if rate else dynamics

    segments = {
        old: replace(old, lower=level(old.lower), upper=level(old.upper), dynamics=rates(old.dynamics))
        for old in layout.segments
    }
    junctions = []
    for old in layout.junctions:
        below, above = (end and End(segments[end.segment], end.is_upper) for end in (old.below, old.above))
        junctions.append(replace(old.mapped(rate) if rate else old, level=level(old.level), below=below, above=above))
    return replace(layout, segments=tuple(segments.values()), junctions=tuple(junctions))
