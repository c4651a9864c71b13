"""All that SymPy derives from one model: the steps, and each measure in closed form."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import sympy as sp

from derive.errors import InputError, NoClosedFormError, UnsupportedError, located, quoted
from derive.formulas.building import substitute
from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures.definitions import Meaning, position_of, summary
from derive.measures.pieces import Definition, DivergesError, Exact
from derive.measures.views import Position
from derive.measures.vocabulary import Measures, Request, read_request
from derive.models.base import ModulatedModel
from derive.models.entries import read_level
from derive.process.layout import Layout
from derive.process.stability import require_stable
from derive.render.steps import Statement, Step, definitions
from derive.symbolic import flux_form, threshold_system, verification
from derive.symbolic.description import WRITTEN_OUT, describe, span, state_classes
from derive.symbolic.exponential_law import ExponentialLaw
from derive.symbolic.flux_law import FluxLaw
from derive.symbolic.forward import ForwardEquations
from derive.symbolic.naming import Glossary, Letters, Notation
from derive.symbolic.samples import Sample, samples
from derive.symbolic.spectral_steps import spectral_steps
from derive.symbolic.threshold_steps import ThresholdSteps

_SAMPLES = 3


@dataclass(frozen=True)
class ClosedForm:
    """A measure twice: `expression` is complete, in the model's own names; `named` is short, with `where` to define it."""

    measure: str
    expression: sp.Expr
    named: sp.Expr
    where: tuple[tuple[sp.Expr, sp.Expr], ...]

    @property
    def step(self) -> Step:
        return Step(self.measure, [Statement(self.measure, self.named)], definitions(self.where))

    def _repr_latex_(self) -> str:
        return self.step.as_math()

    def __str__(self) -> str:
        return self.step.text


def _require_stable(layout: Layout) -> list[sp.Expr]:
    assumed = require_stable(layout)
    if layout.varies and flux_form.obstacle(layout) is None:
        flux_form.FluxForm(layout).require_stable()
    return assumed


class Derivation(Measures[sp.Expr]):
    """A measure is a SymPy expression in `model.symbols`; give `"x"` as the level for a whole function."""

    def __init__(self, model: ModulatedModel) -> None:
        self.model = model
        with located(model.origin):
            self._support = model.symbolic
            self._layout = self._support.layout
            self._mean_drifts = _require_stable(self._layout)
        self._letters = Letters([*model.names.declarations, *model.names.functions])
        self._notation = Notation(self._layout, self._letters)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The parameters by name, and the level `x`."""
        return {**self.model.symbols, "x": x}

    @cached_property
    def _samples(self) -> list[Sample]:
        return [] if self.model.names.functions else list(islice(samples(self.model, _require_stable), _SAMPLES))

    @cached_property
    def _outcome(self) -> ExponentialLaw | FluxLaw | str:
        """The verified closed form, or why there is none."""
        try:
            return (
                self._flux_law() if any(s.dynamics.varies for s in self._support.segments) else self._exponential_law()
            )
        except NoClosedFormError as error:
            return str(error)

    def _exponential_law(self) -> ExponentialLaw:
        if not self._samples:
            raise NoClosedFormError("no stable values of the parameters were found to check one with")
        with working_precision(verification.BITS):
            law = ExponentialLaw(self._support, Glossary(self._letters), self._samples[0])
        verification.verify_exponential(law, self._samples)
        return law

    def _flux_law(self) -> FluxLaw:
        if obstacle := flux_form.obstacle(self._layout):
            raise NoClosedFormError(f"its rates vary with the level, and then {obstacle}")
        law = FluxLaw(self._support, Glossary(self._letters), self._samples[:2])
        verification.verify_flux(law, self._samples)
        return law

    @property
    def _law(self) -> ExponentialLaw | FluxLaw:
        if isinstance(self._outcome, str):
            raise NoClosedFormError(_no_closed_form(self._outcome))
        return self._outcome

    @property
    def has_closed_form(self) -> bool:
        return not isinstance(self._outcome, str)

    @cached_property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """What the closed forms need beyond the declared signs."""
        stable = (sp.StrictLessThan(drift, 0, evaluate=False) for drift in self._mean_drifts)
        needs = self._law.distinctness() if self.has_closed_form else []
        generic = (sp.Ne(*map(self._law.glossary.complete, need.args), evaluate=False) for need in needs)
        return (*self._layout.assumptions, *stable, *generic)

    @cached_property
    def _threshold_steps(self) -> ThresholdSteps:
        if not self._layout.modes:
            raise InputError("only a hysteresis model has the 8d system.")
        if obstacle := threshold_system.obstacle(self._layout):
            raise UnsupportedError(f"The 8d system does not describe this model: {obstacle}. `solve` handles it.")
        law = self._outcome if self._layout.size == 2 and isinstance(self._outcome, ExponentialLaw) else None
        return ThresholdSteps(threshold_system.ThresholdEquations(self._layout, self._letters), law, self._samples)

    @property
    def system(self) -> threshold_system.LinearSystem:
        """The 8d linear system of a hysteresis model."""
        return self._threshold_steps.system

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        steps = [describe(self.model), state_classes(self._layout)]
        steps += ForwardEquations(self._layout, self._letters).steps()
        steps += [*spectral_steps(self._layout, self._letters), *self._reports()]
        if self._layout.modes:
            steps += self._system_steps()
        return (*steps, self._closed_form_step())

    def _reports(self) -> list[Step]:
        return []

    def summary_steps(self, forms: Sequence[ClosedForm]) -> list[Step]:
        """The measures in one step, for after `steps`, which define most of their names."""
        defined = {statement.left for statement in self.steps[-1].where}
        where = dict.fromkeys(pair for form in forms for pair in form.where if pair[0] not in defined)
        return [Step("measures", [Statement(f.measure, f.named) for f in forms], definitions(where))] if forms else []

    def steps_for(self, forms: Sequence[ClosedForm]) -> list[Step]:
        """The measures on their own, with what they assume."""
        assumed = [Statement.of(assumption) for assumption in self.assumptions]
        notes = self._caveats() if self.has_closed_form else []
        return [*(form.step for form in forms), *([Step("assuming", assumed, notes=notes)] if assumed or notes else [])]

    def _system_steps(self) -> list[Step]:
        if self._layout.size > WRITTEN_OUT:
            return [Step("linear system", notes=["It is too large to write out; `Derivation.system` has it."])]
        try:
            return self._threshold_steps.steps()
        except UnsupportedError as error:
            return [Step("linear system", notes=[str(error)])]

    def _closed_form_step(self) -> Step:
        if isinstance(self._outcome, str):
            return Step("closed form", notes=["T" + _no_closed_form(self._outcome)[1:]])
        law, notation, support = self._law, self._notation, self._support
        statements = [
            Statement(
                notation.density_of(segment, state), law.tidy(law.density_of(segment, state)), remark=span(segment)
            )
            for segment in support.segments
            for state in map(int, support.states(segment))
        ]
        statements += [
            Statement(notation.atom_of(junction, state), law.tidy(law.atom_of(junction, state)))
            for junction in self._layout.junctions
            for state in map(int, support.atoms(junction))
        ]
        needs = [Statement(drift, sp.S.Zero, "<", "assumed: stability") for drift in self._mean_drifts]
        needs += [Statement.of(need, "assumed") for need in law.distinctness()]
        shown = [*(statement.right for statement in statements), *(need.left for need in needs)]
        shown += law.flux_exponents() if isinstance(law, FluxLaw) else []
        notes = ["All other densities and atoms are zero. This form was substituted back into the equations above."]
        return Step(
            "closed form", statements, [*definitions(law.glossary.where(*shown)), *needs], notes + self._caveats()
        )

    def _caveats(self) -> list[str]:
        law, values = self._law, self.model.names.values
        for need in law.distinctness():
            if assumed_sign(sp.simplify(law.glossary.complete(need.lhs - need.rhs).xreplace(values))) == 0:
                return [
                    "The model's own values break an assumption. Fix them with --set to get the form that holds there."
                ]
        if isinstance(law, FluxLaw) and self.model.names.functions:
            return [
                "The integrals are taken to converge. If g diverges at 0, the level never gets there: that atom is "
                "absent, and g may start from any positive level."
            ]
        return []

    def closed_form(self, measure: str) -> ClosedForm:
        """A measure given as text, such as `pdf(x, state=1)`, with its named intermediates."""
        with located(self.model.origin), located(quoted(measure)):
            return replace(self._closed_form(read_request(measure)), measure=measure)

    def summary(self) -> list[ClosedForm]:
        """The closed forms that say most about a model of this kind; none if it has none."""
        forms = []
        for measure in summary(self._support) if self.has_closed_form else ():
            with suppress(NoClosedFormError):
                forms += [] if measure == "variance" else [self.closed_form(measure)]
        return forms

    def _answer(self, request: Request) -> sp.Expr:
        with located(self.model.origin), located(quoted(request)):
            expression = self._closed_form(request).expression
        own_level = isinstance(request.argument, sp.Symbol) and request.argument.name == x.name
        return expression.xreplace({x: request.argument}) if own_level else expression

    def _closed_form(self, request: Request) -> ClosedForm:
        meaning = Meaning(request, self._support)
        argument = request.argument
        if argument is not None:
            ties = {tie.lhs: tie.rhs for tie in self._layout.assumptions if isinstance(tie, sp.Eq)}
            argument = substitute(read_level(argument, self.model.names.scope.with_variables(x)), ties)
        if meaning.name == "quantile":
            named = self._quantile(meaning, argument)
        elif meaning.takes_level:
            named = self._at_level(meaning, argument * meaning.level_per_argument)
        else:
            order = None if argument is None else substitute(argument, self.model.names.values)
            named = self._evaluated(meaning.of(order), None)
        if not self.has_closed_form:
            return ClosedForm(str(request), named, named, ())
        glossary = self._law.glossary
        return ClosedForm(str(request), glossary.complete(named), named, tuple(glossary.where(named)))

    def _evaluated(self, definition: Definition, level: sp.Expr | None) -> sp.Expr:
        if isinstance(definition, Exact):
            return definition.value
        try:
            return self._law.tidy(definition.evaluate(self._law, level))
        except DivergesError:
            return sp.oo

    def _at_level(self, meaning: Meaning, level: sp.Expr) -> sp.Expr:
        """Where the assumptions do not place the level, each stretch of levels gets a case."""
        position = position_of(level, self._support, self._sign_of_gap)
        if position is not None and not level.has(x):
            return self._in_cell(meaning, position, level)
        junctions, cases = self._layout.junctions, []
        if not level.is_nonnegative:
            cases.append((self._in_cell(meaning, Position(-1, False), level), level < 0))
        for index, junction in enumerate(junctions):
            if meaning.name == "atom":
                cases.append(
                    (self._in_cell(meaning, Position(index, True), level), sp.Eq(level, junction.level, evaluate=False))
                )
            elif junction.above:
                top = junction.above.segment.upper
                is_closed = meaning.name.endswith("pdf") and top == self._layout.buffer
                below_top = top == sp.oo or (level <= top if is_closed else level < top)
                cases.append((self._in_cell(meaning, Position(index, False), level), below_top))
        return sp.Piecewise(*cases, (self._in_cell(meaning, Position(len(junctions), False), level), True))

    def _sign_of_gap(self, gap: sp.Expr) -> int | None:
        granted = {a.lhs for a in self._layout.assumptions if isinstance(a, sp.StrictGreaterThan)}
        return 1 if gap in granted else -1 if -gap in granted else assumed_sign(gap)

    def _in_cell(self, meaning: Meaning, position: Position, level: sp.Expr) -> sp.Expr:
        try:
            definition = meaning.at(position)
        except InputError:
            if not level.free_symbols:
                raise
            return sp.nan
        value = self._evaluated(definition, x if level.free_symbols else level)
        return value.subs(x, level) if level.free_symbols else value

    def _quantile(self, meaning: Meaning, probability: sp.Expr) -> sp.Expr:
        if assumed_sign(probability) in (0, -1) or assumed_sign(probability - 1) in (0, 1):
            raise InputError("the probability must lie strictly between 0 and 1.")
        if meaning.only_level is not None:
            return meaning.only_level
        tail = self._at_level(meaning.renamed("tail"), x)
        height, wave = tail.as_independent(x, as_Add=False)
        if not isinstance(wave, sp.exp) or (wave.exp / x).has(x):
            raise NoClosedFormError(_no_closed_form("the tail is not a single exponential"))
        return sp.Max(0, sp.log((1 - probability) / height) / (wave.exp / x), evaluate=False)

    def __str__(self) -> str:
        return "\n\n".join(f"{step.name}\n{step.text}" for step in self.steps)

    def __repr__(self) -> str:
        return f"<Derivation in {len(self.steps)} steps>"

    def _repr_markdown_(self) -> str:
        return "\n\n".join(step.as_markdown() for step in self.steps)

    def _repr_latex_(self) -> str:
        return "\n".join(step.as_math() for step in self.steps)


def _no_closed_form(reason: str) -> str:
    return f"there is no closed form here: {reason}. `solve` gives the numbers."
