"""What answers a measure that depends on the start: a law in time, or a passage."""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.signs import spelt_like
from derive.measures.definitions import Meaning, require_discount, require_two_levels
from derive.measures.pieces import Exact
from derive.measures.vocabulary import PASSAGES, Request
from derive.process.started import AnyStart, Passage
from derive.process.support import Support
from numeric.in_time import transient
from numeric.in_time.backward import law as backward
from numeric.in_time.backward.untimed import ever
from numeric.in_time.passage import FirstPassage
from numeric.in_time.question import MOMENTS, Question
from numeric.precision.refinement import Result


class FromStart:
    """`read` gives the value of an argument. `method` is the one that was named, stationary or in time."""

    def __init__(
        self, support: Support, start: AnyStart, read: Callable[[object], sp.Expr], method: str | None
    ) -> None:
        self._support, self._start, self._read = support, start, read
        self._method = method if method in transient.METHODS else None
        self._stationary_method = None if self._method else method
        self._passages: dict[Passage, FirstPassage] = {}

    def _landmark(self, level: sp.Expr) -> sp.Expr:
        """A level, written as the junction or start that it equals, if any."""
        return spelt_like(level, [*self._support.layout.cells, self._start.level])

    @cached_property
    def _transient(self) -> transient.Transient:
        return transient.Transient(self._support.layout, self._start, self._method)

    def result(self, request: Request, time: sp.Expr | None, digits: int | None, is_usual: bool) -> Result:
        argument, start = self._read(request.argument), self._start
        meaning = Meaning(request, self._support)
        question = Question(request.name, argument, time, meaning.states, meaning.mode)
        if request.name not in MOMENTS:
            question = question._replace(argument=self._landmark(argument))
        if request.name not in PASSAGES:
            return self._transient.result(question, digits, is_usual)
        require_discount(discount := self._read(request.options.get("discount", 0)))
        passage = self._passage(request, question.argument)
        if isinstance(passage, bool):
            chance = sp.S.One if passage and question.counts(start.state) else sp.S.Zero
            mean_time = sp.S.Zero if passage else sp.oo
            return Result(Exact(chance if request.name == "hit" else mean_time), "exact", "spectral")
        question = question._replace(passage=passage, discount=discount)
        if time is not None:
            return self._transient.result(question, digits, is_usual)
        return self._untimed(question, passage, digits, is_usual)

    def _untimed(self, question: Question, passage: Passage, digits: int | None, is_usual: bool) -> Result:
        if passage not in self._passages:
            self._passages[passage] = FirstPassage(self._support.layout, passage, self._stationary_method)
        solver, is_timed = self._passages[passage], question.name == "mean_hit_time"
        if (is_timed and solver.may_last_for_ever) or self._method != backward.METHOD:
            try:
                return (
                    solver.mean_time(digits) if is_timed else solver.chance(digits, question.states, question.discount)
                )
            except UnsupportedError:
                if digits is not None and digits > backward.MOST_DIGITS and not is_usual:
                    raise
        return ever(self._support.layout, question, None if is_usual else digits)

    def _passage(self, request: Request, target: sp.Expr) -> Passage | bool:
        before = self._read(request.options.get("before"))
        before = None if before is None else spelt_like(self._landmark(before), [target])
        require_two_levels(target, before)
        build = Passage.of if request.name == "hit" else Passage.to_either
        return build(self._support.layout, self._start, target, before)
