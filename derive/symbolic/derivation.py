"""All that SymPy derives from one model: the steps, and each measure in closed form."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import sympy as sp

from derive.errors import InputError, NoClosedFormError, UnstableError, UnsupportedError, located, quoted
from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures.definitions import summary
from derive.measures.vocabulary import BUSY_PERIOD, PASSAGES, Request, read_request
from derive.models.base import ModulatedModel
from derive.models.floor import counted_from
from derive.models.fluid import FluidQueue
from derive.process.layout import Layout
from derive.process.recurrence import require_return
from derive.process.stability import require_stable
from derive.render.prose import Sentence, say
from derive.render.statements import Statement
from derive.render.steps import Step
from derive.symbolic import transforms, verification
from derive.symbolic.closed_measures import ClosedMeasures
from derive.symbolic.constant.any_count import any_count_steps, decay_rate_at_count
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.constant.kronecker import sources_step
from derive.symbolic.derived import ClosedForm, Derived
from derive.symbolic.equations.description import describe, fixed_counts, state_classes
from derive.symbolic.equations.forward import ForwardEquations
from derive.symbolic.equations.matrices import MatrixNames
from derive.symbolic.equations.shown import Shown
from derive.symbolic.equations.solution import closed_form_step, formulas_of, law_statements
from derive.symbolic.equations.spectral_steps import spectral_steps
from derive.symbolic.in_time import TransformInTime
from derive.symbolic.jumps import ruin
from derive.symbolic.jumps.measures import by_moments
from derive.symbolic.jumps.moments import MomentLaw, is_too_large
from derive.symbolic.jumps.steps import drift_steps, moments_note, ruin_probability_step, ruin_steps
from derive.symbolic.jumps.terms import JumpNames
from derive.symbolic.measure_names import letters_of, process_of
from derive.symbolic.naming import Glossary, Notation
from derive.symbolic.passage.measures import PassageMeasures
from derive.symbolic.samples import Sample, samples
from derive.symbolic.short.drafts import InShort
from derive.symbolic.short.shortener import Shortener
from derive.symbolic.thresholds import threshold_system
from derive.symbolic.thresholds.threshold_steps import ThresholdSteps
from derive.symbolic.true_levels import at_true_levels
from derive.symbolic.varying import forms as varying_forms
from derive.symbolic.varying.flux_law import FluxLaw

_SAMPLES = 3
_ONE_STATE_WITH_JUMPS = (
    "there must be one state, with no variance, whose drift goes against jumps of exponential size at all levels"
)


def stability_conditions(layout: Layout) -> list[sp.Basic]:
    """Refuse a model that is known to be unstable; return what must be assumed of its parameters."""
    assumed = [sp.StrictLessThan(drift, 0, evaluate=False) for drift in require_stable(layout)]
    if layout.varies and varying_forms.obstacle(layout) is None:
        return assumed + varying_forms.form_of(layout).require_stable()
    require_return(layout, or_undecided=True)
    return assumed


class ModulatedDerivation(Derived):
    model: ModulatedModel

    def __init__(self, model: ModulatedModel) -> None:
        self.model = model
        self._instability: UnstableError | None = None
        self._stability: list[sp.Basic] = []
        with located(model.origin), counted_from(model.floor):
            self._support = model.symbolic
            self._layout = self._support.layout
            try:
                self._stability = self._conditions_of_stability()
            except UnstableError as error:
                # From a start, the equations and the transform still hold.
                if model.start is None:
                    raise
                self._instability = error
        self._letters = letters_of(model)
        self._notation = Notation(self._layout, self._letters)
        self._in_time = TransformInTime(model, self._letters)

    def _conditions_of_stability(self) -> list[sp.Basic]:
        """A few lines of jumps or parts can make a chain whose law in symbols takes hours, and no form would use it."""
        top = self._layout.segments[-1].dynamics
        is_built = top.phases or (isinstance(self.model, FluidQueue) and self.model.parts)
        has_symbols = any(formula.free_symbols - {x} for formula in top.generator.formulas)
        return [] if is_built and has_symbols and is_too_large(self._layout) else stability_conditions(self._layout)

    @cached_property
    def _samples(self) -> list[Sample]:
        return (
            [] if self.model.names.is_unspecified else list(islice(samples(self.model, stability_conditions), _SAMPLES))
        )

    def _typical_values(self) -> list[Sample]:
        return [] if self._instability else self._samples

    @cached_property
    def _outcome(self) -> ExponentialLaw | FluxLaw | str:
        """The verified closed form, or why there is none."""
        if self._instability:
            return "the model is unstable"
        try:
            with counted_from(self.model.floor):
                varies = any(segment.dynamics.varies for segment in self._support.segments)
                return self._flux_law() if varies else self._exponential_law()
        except NoClosedFormError as error:
            return str(error)

    @cached_property
    def _moments(self) -> MomentLaw | None:
        if self._layout.phases and not self._instability:
            with suppress(NoClosedFormError):
                return MomentLaw(self.model, Glossary(self._letters), lambda: self._samples[:2])
        return None

    @cached_property
    def _shown(self) -> Shown:
        return Shown(self.model)

    @property
    def ruin_measure(self) -> str | None:
        return ruin.measure(self.model)

    @cached_property
    def _shortener_with_loading(self) -> Shortener:
        """A chance of ruin is written for the case in which the surplus grows, and so the chance decays."""
        return Shortener(self.model, self._letters, lambda: list(islice(ruin.growing_samples(self.model), _SAMPLES)))

    def _shortener_for(self, measure: str) -> Shortener:
        is_of_ruin = measure.startswith("hit(") and self.ruin_measure is not None
        return self._shortener_with_loading if is_of_ruin else self.shortener

    def _exponential_law(self) -> ExponentialLaw:
        if not self._samples:
            raise NoClosedFormError("no stable values of the parameters were found to check one with")
        with working_precision(verification.BITS):
            law = ExponentialLaw(self._support, Glossary(self._letters), self._samples[0])
        verification.verify_exponential(law, self._samples)
        return law

    def _flux_law(self) -> FluxLaw:
        if obstacle := varying_forms.obstacle(self._layout):
            if self._layout.phases:
                obstacle = _ONE_STATE_WITH_JUMPS
            raise NoClosedFormError(f"the rates vary with the level, and for such a model {obstacle}")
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
        needs = self._law.distinctness() if self.has_closed_form else []
        generic = (sp.Ne(*map(self._law.glossary.complete, need.args), evaluate=False) for need in needs)
        return (*self._structural_assumptions, *self._stability, *generic)

    @property
    def _structural_assumptions(self) -> tuple[sp.Basic, ...]:
        return (*fixed_counts(self.model), *self._layout.assumptions)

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
    def _solved_system(self) -> list[Statement]:
        return self._threshold_steps.solution(self._letters, self.shortener)

    def solved_unknown(self, unknown: sp.Symbol) -> sp.Expr:
        """An unknown of that system, in the model's own symbols."""
        value: sp.Expr = unknown
        for line in reversed(self._solved_system):
            value = value.xreplace({line.left: line.right})
        return value

    @property
    def redundancy(self) -> list[sp.Expr]:
        """For two states, the share of each of the 16 homogeneous conditions in the combination that vanishes."""
        return self._threshold_steps.redundancy()

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        return self._told(self._in_short(()) if self.has_closed_form else None)

    def step(self, name: str) -> Step:
        """The first step whose name begins so."""
        early = next((step for step in self._steps_before_the_solution if step.name.startswith(name)), None)
        return early or super().step(name)

    @cached_property
    def _law_statements(self) -> list[Statement]:
        return law_statements(self._law, self._notation)

    def _in_short(self, measures: Iterable[sp.Expr]) -> InShort:
        """All that is written in the names of the law is shortened together, so that each is defined once."""
        displays, glossary = [[measure] for measure in measures], Glossary(self._letters)
        if self.has_closed_form:
            displays.insert(0, formulas_of(self._law, self._law_statements))
            glossary = self._law.glossary
        if self._layout.modes and not threshold_system.obstacle(self._layout):
            displays.insert(0, list(self._threshold_steps.amplitudes.values()))
        return self.shortener.jointly(displays, glossary.joined(self._moments.glossary) if self._moments else glossary)

    @cached_property
    def _matrix_names(self) -> MatrixNames:
        return MatrixNames(self._shown.layout, self._letters)

    @cached_property
    def _steps_before_the_solution(self) -> list[Step]:
        names = self._matrix_names
        jumps = JumpNames(self._shown, names)
        steps = [describe(self.model, self._letters), state_classes(names.layout, bool(jumps.kinds))]
        steps += [*ForwardEquations(jumps, process_of(self.model)).steps()]
        steps += ruin_steps(jumps) if self.model.start else []
        return [
            *steps,
            *(drift_steps(jumps) if self._layout.phases else spectral_steps(names, self.shortener.positive)),
            *sources_step(self._layout, self._letters),
            *any_count_steps(self.model, self._letters),
            *self._reports(),
        ]

    def _told(self, in_short: InShort | None) -> tuple[Step, ...]:
        steps = list(self._steps_before_the_solution)
        if self._layout.modes:
            steps += self._system_steps(self._matrix_names, in_short)
        if self.model.start:
            steps += [*self._ruin_probability(), self._in_time.step(self.shortener, self._shown.shift)]
        return (*steps, self._closed_form_step(in_short))

    def _ruin_probability(self) -> list[Step]:
        if self.ruin_measure is None:
            return []
        try:
            return [ruin_probability_step(self.closed_form(self.ruin_measure))]
        except NoClosedFormError:
            return [ruin_probability_step(None)]

    def _reports(self) -> list[Step]:
        return []

    def _system_steps(self, names: MatrixNames, in_short: InShort | None) -> list[Step]:
        try:
            return self._threshold_steps.steps(names, process_of(self.model), self.shortener, in_short)
        except UnsupportedError as error:
            return [Step("linear system", notes=[str(error)])]

    def _closed_form_step(self, in_short: InShort | None) -> Step:
        if in_short is None or not self.has_closed_form:
            reason = str(self._outcome).rstrip(".")
            note = say("We derive no closed form: #. The measures are computed numerically by `solve`.", reason)
            note = moments_note(reason, self._stability) if self._moments else note
            return Step("closed form", notes=[note])
        return closed_form_step(
            self._law,
            self._law_statements,
            in_short,
            self.shortener,
            self._stability,
            self._caveats(),
            self._shown.shift,
        )

    def _caveats(self) -> list[Sentence]:
        if not self.has_closed_form:
            return []
        law, values = self._law, self.model.names.values
        for need in law.distinctness():
            if assumed_sign(sp.simplify(law.glossary.complete(need.lhs - need.rhs).xreplace(values))) == 0:
                return [
                    say(
                        "The model's own values break an assumption. Fix them with `--set` "
                        "to get the form that holds there."
                    )
                ]
        if isinstance(law, FluxLaw) and self.model.names.is_unspecified:
            return [
                say(
                    "The integrals are taken to converge. If the one in the exponent diverges at 0, the content never "
                    "gets there: that atom is absent, and the integral may start from any positive level."
                )
            ]
        return []

    def summary(self) -> list[ClosedForm]:
        """The closed forms that say most about a model of this kind; none if it has none."""
        forms = []
        for measure in summary(self._support, self.model.floor) if self.has_closed_form or self._moments else ():
            with suppress(NoClosedFormError):
                forms += [] if measure == "variance" else [self.closed_form(measure)]
        return forms

    def with_measures(self, more: Sequence[str] = ()) -> tuple[tuple[Step, ...], list[ClosedForm]]:
        if not (self.has_closed_form or self._moments):
            return self.steps, []
        forms = {}
        for measure in (*(name for name in summary(self._support, self.model.floor) if name != "variance"), *more):
            request = read_request(measure)
            if "t" not in request.options and request.name not in (*PASSAGES, *BUSY_PERIOD, "transform"):
                with suppress(UnsupportedError):
                    forms[measure] = at_true_levels(self.model, request, self._stationary_form)
        in_short = self._in_short(form.named for form in forms.values())
        found = []
        for measure, form in forms.items():
            (named,), where, meanings = in_short([form.named])
            found.append(ClosedForm(measure, form.expression, named, where, meanings))
        return self._told(in_short), found

    def assumed_by(self, measures: Sequence[str]) -> tuple[sp.Basic, ...]:
        stationary = [request for request in map(read_request, measures) if request.name not in PASSAGES]
        if not stationary:
            return self._structural_assumptions
        if self.model.floor == 0 and all(map(self._by_moments, stationary)):
            return (*self._structural_assumptions, *self._stability)
        return self.assumptions

    def _by_moments(self, request: Request) -> ClosedForm | None:
        return by_moments(self.model, request, self._moments) if self._moments else None

    def _stationary_form(self, request: Request, tidies: bool = True, completes: bool = True) -> ClosedForm:
        measures = ClosedMeasures(self.model, self._support, lambda: self._law)
        return self._by_moments(request) or measures.closed_form(request, tidies, completes)

    def _untidied_form(self, request: Request) -> ClosedForm:
        return self._closed_form(request, tidies=False)

    def _closed_form(self, request: Request, tidies: bool = True) -> ClosedForm:
        return at_true_levels(self.model, request, lambda part: self._of_height(part, tidies))

    def _of_height(self, request: Request, tidies: bool) -> ClosedForm:
        if "t" in request.options:
            hint = "`hit(a, discount=s)`" if request.name == "hit" else "`--laplace`"
            raise NoClosedFormError(
                f"a measure in time has no closed form here. {hint} gives its transform, and `solve` gives the numbers."
            )
        if request.name in PASSAGES:
            return PassageMeasures(self.model, request, self._letters).from_start()
        if self._instability:
            raise UnstableError(str(self._instability))
        if request.name in ("transform", *BUSY_PERIOD) and (form := self._by_moments(request)):
            return form
        if request.name == "transform":
            return transforms.transform(self.model, request, lambda: self._law)
        if request.name in BUSY_PERIOD:
            return transforms.busy_period(self.model, request, lambda: self._law, self._letters)
        if request.name == "decay_rate" and (form := decay_rate_at_count(self.model, self._letters)):
            return form
        return self._stationary_form(request, tidies, completes=not tidies)

    def laplace(self, measure: str) -> ClosedForm:
        """∫ exp(-s t) · measure(t) dt from the model's start, for `mean`, `moment`, `cdf`, `tail`, `pdf` or `atom`."""
        with located(self.model.origin), located(quoted(measure)):
            return self._in_time.of(measure, self._shortened)


def _no_closed_form(reason: str) -> str:
    return f"no closed form is derived here: {reason.rstrip('.')}. `solve` gives the numbers."
