"""What the derivation of any kind of model offers: steps, and measures in closed form."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.errors import InputError, NoClosedFormError, located, quoted, suggestion
from derive.formulas.names import x
from derive.measures.vocabulary import Measures, Request, read_request
from derive.models.base import Model
from derive.render.printers import latex
from derive.render.prose import Sentence
from derive.render.statements import Math, Statement, as_latex, definitions
from derive.render.steps import Step, defined_once
from derive.symbolic.arguments import level_symbol
from derive.symbolic.measure_names import measure_symbol
from derive.symbolic.naming import Letters
from derive.symbolic.samples import Sample
from derive.symbolic.short.shortener import Shortener


@dataclass(frozen=True)
class ClosedForm:
    """`expression` is complete, in the model's own names. `named` is the same but short, with `where` to define it."""

    measure: str
    expression: sp.Expr
    named: sp.Expr
    where: tuple[tuple[sp.Expr, sp.Expr], ...]
    # What the names in `where` stand for, in words, such as "the load".
    meanings: Mapping[sp.Expr, str] = field(default_factory=dict, compare=False)
    # The measure in standard notation, such as 𝔼[X].
    symbol: Math | None = field(default=None, compare=False, kw_only=True)

    @property
    def statement(self) -> Statement:
        if self.symbol is None:
            return Statement(self.measure, self.named)
        # The decay rate is written η, which may be a name in its formula too.
        names = {latex(name) for name, _ in self.where}
        if self.symbol.latex in names:
            return Statement(Math(self.symbol.text, as_latex(self.measure.replace("_", " "))), self.named)
        return Statement(self.symbol, self.named)

    @property
    def step(self) -> Step:
        return Step(self.measure, [self.statement], definitions(self.where))

    def _repr_latex_(self) -> str:
        return self.step.as_math()

    def __str__(self) -> str:
        return self.step.text


class Derived(Measures[sp.Expr]):
    """A measure is a SymPy expression in `symbols`. The level `"x"` gives a whole function."""

    model: Model
    _letters: Letters

    @property
    @abstractmethod
    def steps(self) -> tuple[Step, ...]: ...

    @abstractmethod
    def _closed_form(self, request: Request) -> ClosedForm: ...

    @abstractmethod
    def summary(self) -> list[ClosedForm]:
        """The closed forms that say most about a model of this kind; none if it has none."""

    def with_measures(self, more: Sequence[str] = ()) -> tuple[tuple[Step, ...], list[ClosedForm]]:
        """For a document: the steps, and in their names the summary and those of `more` that can be written so."""
        return self.steps, self.summary()

    def assumed_by(self, measures: Sequence[str]) -> tuple[sp.Basic, ...]:
        """The `assumptions` that these measures need."""
        return self.assumptions

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The parameters by name, and the level `x`."""
        return {**self.model.symbols, "x": level_symbol(self.model)}

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """What the closed forms need beyond the declared signs."""
        return ()

    @property
    def conditions(self) -> tuple[Any, ...]:
        """The papers' conditions that apply to a model of this kind, each with `label`, `verdict` and `reason`."""
        return ()

    @property
    def ruin_measure(self) -> str | None:
        """For an insurer's surplus, the measure that is its probability of ruin."""
        return None

    def _caveats(self) -> list[Sentence]:
        return []

    def _typical_values(self) -> Sequence[Sample]:
        return ()

    @cached_property
    def shortener(self) -> Shortener:
        return Shortener(self.model, self._letters, self._typical_values)

    def _shortener_for(self, _measure: str) -> Shortener:
        return self.shortener

    def _shortened(self, form: ClosedForm) -> ClosedForm:
        shortener = self._shortener_for(form.measure)
        (named,), where, meanings = shortener.together([form.named], form.where)
        return ClosedForm(form.measure, shortener.plain(form.named, form.where), named, where, meanings)

    def laplace(self, measure: str) -> ClosedForm:
        raise NoClosedFormError("the Laplace transform has no closed form for a model of this kind.")

    def step(self, name: str) -> Step:
        """The first step whose name begins so."""
        found = next((step for step in self.steps if step.name.startswith(name)), None)
        if found is None:
            raise InputError(f"there is no step {quoted(name)}. {suggestion(name, (step.name for step in self.steps))}")
        return found

    def closed_form(self, measure: str) -> ClosedForm:
        """A measure given as text, such as `pdf(x, state=1)`, with its named intermediates."""
        with located(self.model.origin), located(quoted(measure)):
            request = read_request(measure)
        return replace(self._named_answer(request, measure), measure=measure)

    def _named_answer(self, request: Request, typed: str | None = None) -> ClosedForm:
        with located(self.model.origin), located(quoted(typed or request)):
            return replace(
                self._shortened(self._closed_form(request)), symbol=measure_symbol(self.model, request, typed)
            )

    def _untidied_form(self, request: Request) -> ClosedForm:
        return self._closed_form(request)

    def _answer(self, request: Request, short: bool = True) -> sp.Expr:
        """A proof has no use for a `short` form, and is spared the search for one."""
        with located(self.model.origin), located(quoted(request)):
            form = self._closed_form(request) if short else self._untidied_form(request)
            expression = self._shortener_for(form.measure).plain(form.named, form.where) if short else form.expression
        own_level = isinstance(request.argument, sp.Symbol) and request.argument.name == x.name
        return expression.xreplace({level_symbol(self.model): request.argument}) if own_level else expression

    def __str__(self) -> str:
        return "\n\n".join(f"{step.name}\n{step.text}" for step in defined_once(self.steps))

    def __repr__(self) -> str:
        return f"<Derivation in {len(self.steps)} steps>"

    def _repr_markdown_(self) -> str:
        return "\n\n".join(step.as_markdown() for step in defined_once(self.steps))

    def _repr_latex_(self) -> str:
        return "\n".join(step.as_math() for step in self.steps)
