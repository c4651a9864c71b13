"""The measures that come from the backward equations, as they are asked for."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from derive.errors import InputError, NoClosedFormError
from derive.formulas.signs import assumed_sign
from derive.measures.definitions import require_discount
from derive.measures.vocabulary import Request
from derive.models.base import ModulatedModel
from derive.models.state_sets import state_set
from derive.process.started import Start, StartLaw
from derive.symbolic.arguments import Arguments
from derive.symbolic.derived import ClosedForm
from derive.symbolic.naming import Glossary, Letters
from derive.symbolic.passage.cases import Case, Cases, along, piecewise
from derive.symbolic.passage.passages import ClosedPassages, Question
from derive.symbolic.passage.shaping import renumbered


class PassageMeasures:
    """For one request: each gets its own names."""

    def __init__(self, model: ModulatedModel, request: Request, letters: Letters) -> None:
        self._model, self._request, self._layout = model, request, model.symbolic.layout
        self._arguments = Arguments(model)
        self._glossary = Glossary(letters)

    def from_start(self) -> ClosedForm:
        """`hit` or `mean_hit_time`, for all values of the parameters, stable or not."""
        start, request, read = self._model.start, self._request, self._arguments.read
        if self._layout.modes:
            raise NoClosedFormError("a passage has no closed form here for a hysteresis model. `solve` gives it.")
        if start is None:
            raise InputError("a measure in time needs a [start] table, with `state` and `level`.")
        options, tied = request.options, self._arguments.tied
        if isinstance(start, StartLaw):
            chances = ((state, tied(chance)) for state, chance in start.chances)
            start = replace(start, chances=tuple(pair for pair in chances if pair[1] != 0))
        question = Question(
            replace(start, level=tied(start.level)),
            read(request.argument),
            read(options["before"]) if "before" in options else None,
            state_set(options["state"], self._layout.labels) if "state" in options else None,
            read(options.get("discount", 0)),
            is_timed=request.name == "mean_hit_time",
        )
        return self._written(piecewise(self._cases(question, is_stable=False)))

    def busy_period(self, shares: Mapping[int, sp.Expr]) -> ClosedForm:
        """The return to zero in a stable model. `shares` says how many of the busy periods begin in each state."""
        is_timed = self._request.name == "mean_busy_period"
        discount = sp.S.Zero if is_timed else self._arguments.read(self._request.argument)
        total = sp.S.Zero
        for state, share in shares.items():
            question = Question(Start(state, sp.S.Zero), sp.S.Zero, discount=discount, is_timed=is_timed)
            weight = share if share.is_Rational else self._glossary.numbered("w omega", share)
            total += weight * piecewise(self._cases(question, is_stable=True))
        return self._written(total)

    def _cases(self, question: Question, is_stable: bool) -> Cases:
        require_discount(discount := question.discount)
        found = assumed_sign(discount)
        try:
            passages = ClosedPassages(self._layout, self._model.names.values, self._glossary, is_stable)
            if found == 1:
                return passages.cases(question)
            plain = passages.cases(question.undiscounted())
            if found == 0:
                return plain
            return along(discount, [sp.S.Zero], {0: [Case(sp.nan)], 1: plain, 2: passages.cases(question)})
        except NoClosedFormError as error:
            raise NoClosedFormError(f"there is no closed form here: {error}. `solve` gives the numbers.") from None

    def _written(self, form: sp.Expr) -> ClosedForm:
        named, where = renumbered(form, self._glossary)
        return ClosedForm(str(self._request), self._glossary.complete(form), named, where)
