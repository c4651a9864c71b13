"""What holds for every number N of identical sources: the mean drift, the spectrum and the decay rate.

All three come from one source with its share of the capacity. The slowest mode takes the largest eigenvalue of that
source's pencil N times over, so the tail decays at the same rate as that of the one source alone.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from derive.errors import FluidqError, InputError, NoClosedFormError, UnstableError, quoted
from derive.formulas.building import substitute
from derive.formulas.enclose import working_precision
from derive.formulas.points import Point
from derive.formulas.signs import assumed_sign
from derive.measures.vocabulary import Request
from derive.models.base import Model
from derive.models.fluid import FluidQueue
from derive.models.parameters import read_entry
from derive.process.layout import Motion, Segment
from derive.process.stability import environment_classes, mean_drift
from derive.render.displays import Display
from derive.render.prose import say, series
from derive.render.statements import Statement, assumption, definitions, math
from derive.render.steps import Block, Step, Where
from derive.symbolic import verification
from derive.symbolic.constant import kronecker, spectrum
from derive.symbolic.constant.spectrum import z
from derive.symbolic.derived import ClosedForm, Derived
from derive.symbolic.equations.description import one_source, parameters
from derive.symbolic.measure_names import letters_of, measure_symbol, process_of
from derive.symbolic.naming import Glossary, Letters

_OF_ONE_SOURCE = ("generator", "drift", "input", "capacity", "variance", "states", "functions")


class AnyCount:
    """The sources of a model, with their number left as it is written."""

    def __init__(self, model: FluidQueue, letters: Letters) -> None:
        if model.thresholds or model.regimes[0].varies or "regime" in model.given:
            raise NoClosedFormError("for any number of sources the rates must be constant, with no regimes")
        if model.jumps:
            raise NoClosedFormError("for any number of sources the level may not jump")
        keys = {key: model.composed[key] for key in _OF_ONE_SOURCE if key in model.composed}
        single = FluidQueue(**keys, parameters=model.names.declarations)
        self._model = model
        self._letters, self._values, self._has_tail = letters, single.names.values, model.buffer == sp.oo
        self.count = read_entry(model.composed["sources"], single.names.scope)
        self._one, (self.capacity, *_) = single.one_source[0], single.regimes[0].capacity or (sp.S.Zero,)
        self._states = np.arange(self._one.generator.size)
        if len(environment_classes(self._one)[0]) < len(self._states):
            raise NoClosedFormError("some state of a source cannot be reached from another")
        shared = replace(self._one, drift=tuple(rate - self.capacity / self.count for rate in self._one.drift))
        self._alone = Segment(sp.S.Zero, sp.oo, shared, ())

    @cached_property
    def mean_drift(self) -> sp.Expr:
        total = self.count * mean_drift(self._one, self._states) - self.capacity
        return min(total, sp.factor(total), key=sp.count_ops)

    @cached_property
    def _motions(self) -> tuple[list[Motion], list[sp.Basic]]:
        """The class of each state of the one source, and what had to be assumed for it."""
        dynamics, by_sign = self._alone.dynamics, {1: Motion.FILLING, -1: Motion.DRAINING, 0: Motion.MOTIONLESS}
        plain = [state for state in map(int, self._states) if dynamics.variance[state] == 0]
        drifts = {state: sp.factor(self.count * dynamics.drift[state]) for state in plain}
        signs = {state: assumed_sign(substitute(drift, self._values)) for state, drift in drifts.items()}
        if len(plain) == len(self._states) and list(signs.values()).count(None) == 1:
            # Without the missing direction the level could move only one way.
            lacking = -1 if 1 in signs.values() else 1
            signs = {state: lacking if found is None else found for state, found in signs.items()}
        assumed = []
        for state, drift in drifts.items():
            if (found := signs[state]) is None:
                raise NoClosedFormError(f"the decay rate depends on the sign of {quoted(drift)}, which is not known")
            if assumed_sign(drift) is None:
                assumed.append({1: sp.Gt, -1: sp.Lt, 0: sp.Eq}[found](drift, 0, evaluate=False))
        return [by_sign[signs[i] or 0] if i in signs else Motion.BROWNIAN for i in map(int, self._states)], assumed

    @property
    def assumptions(self) -> list[sp.Basic]:
        """What the decay rate needs."""
        stable = [] if assumed_sign(self.mean_drift) else [sp.Lt(self.mean_drift, 0, evaluate=False)]
        return [*self._motions[1], *stable]

    @cached_property
    def decay_rate(self) -> ClosedForm:
        if not self._has_tail:
            raise InputError('a finite buffer has no tail to decay. Set `buffer = "inf"`.')
        if assumed_sign(self.mean_drift) in (0, 1):
            raise UnstableError("the model is unstable for every number of sources.")
        motions = self._motions[0]
        decaying = motions.count(Motion.FILLING) + motions.count(Motion.BROWNIAN)
        if not decaying:
            return ClosedForm("decay_rate", sp.oo, sp.oo, ())
        if len(self._states) > 2 or Motion.MOTIONLESS in motions:
            raise NoClosedFormError("the decay rate is derived for sources of one or two states that move the level")
        glossary = Glossary(self._letters)
        roots = [
            r for r in spectrum.ClosedSpectrum(self._alone, self._states, glossary, sp.S.Zero).roots if r.value != 0
        ]
        if len({root.factor for root in roots}) != 1:
            raise NoClosedFormError("which eigenvalue decays slowest depends on the values of the parameters")
        # The roots of one factor rise, and one decays for each state that carries fluid upwards.
        rate = -glossary.values[roots[decaying - 1].value]
        self._substitute_back(glossary, rate)
        if roots[0].factor.degree() == 1:
            rate = self._by_state(rate)
        return ClosedForm("decay_rate", glossary.complete(rate), rate, tuple(glossary.where(rate)))

    def _by_state(self, rate: sp.Expr) -> sp.Expr:
        """As a sum with one term for each jump rate, where that is shorter."""
        jumps = [jump for jump in self._one.generator.rates.values() if jump.is_Symbol]
        apart = sp.Add(*(jump * sp.factor(rate.diff(jump)) for jump in jumps))
        return min([sp.factor(rate), *([apart] if sp.cancel(apart - rate) == 0 else [])], key=sp.count_ops)

    def _substitute_back(self, glossary: Glossary, rate: sp.Expr) -> None:
        residual = spectrum.pencil(self._alone, self._states).det().subs(z, -rate)
        symbols = sorted(glossary.complete(residual).free_symbols, key=str)
        sample = {s: sp.Rational(83 + 29 * k * k, -97 if s.is_negative else 97) for k, s in enumerate(symbols)}
        with working_precision(verification.BITS):
            verification.require_zero([("characteristic equation", residual)], Point(sample, glossary.values))

    def _spectrum(self) -> tuple[list[Statement], list[Statement], list[Block]]:
        root, k = sp.Symbol(self._letters("lambda z zeta")), sp.Symbol(self._letters("k l h n K"))
        trace, determinant = sp.Symbol(self._letters("T tau")), sp.Symbol(self._letters("Delta D"))
        own = {kronecker.trace: trace, kronecker.determinant: determinant, kronecker.count: k}
        equation = kronecker.printed_equation().xreplace({**own, kronecker.total: self.count})
        pencil = spectrum.pencil(self._alone, self._states).subs(z, root)
        where = [(trace, pencil.trace()), (determinant, pencil.det())]
        where = [(name, sp.collect(sp.expand(value), root, spectrum.tidiest)) for name, value in where]
        statements = [
            Statement(equation, sp.S.Zero, remark=math("0 ≤ # < #", k, self.count / 2)),
            Statement(trace, sp.S.Zero, remark=math("# = #", k, self.count / 2)),
        ]
        told: list[Block] = [
            say("The exponents # of the densities are the roots, for whole numbers #, of", root, k),
            Display(statements),
            say("where the trace and the determinant of one source's pencil are"),
            Display(definitions(where), is_list=True),
        ]
        return statements, definitions(where), told

    @cached_property
    def step(self) -> Step:
        statements = [Statement("mean drift", self.mean_drift)]
        where: list[Statement] = []
        drift = Statement(sp.Symbol(self._letters("m delta mu")), self.mean_drift)
        body: list[Block] = [say("For every number of sources, the mean drift is"), Display([drift])]
        if len(self._states) == 2:
            equations, where, told = self._spectrum()
            statements += equations
            body += told
        if self._has_tail:
            try:
                form = self.decay_rate
            except (NoClosedFormError, UnstableError) as error:
                body.append(say("No decay rate is given: #.", str(error).rstrip(".")))
            else:
                statements.append(Statement("decay rate", form.named))
                where += definitions(form.where)
                needs = [assumption(need) for need in self.assumptions]
                opening = say("If #, the", series(needs)) if needs else say("The")
                rate = Statement(measure_symbol(self._model, Request("decay_rate")), form.named)
                body += [say("# tail decays at the rate", opening), Display([rate]), Where(definitions(form.where))]
        return Step("any number of sources", statements, where, body=body)


def any_count_steps(model: Model, letters: Letters) -> list[Step]:
    """The step of a model whose number of sources is a parameter."""
    if isinstance(model, FluidQueue) and model.names.pinned and "sources" in model.composed:
        with suppress(FluidqError):
            return [AnyCount(model, letters).step]
    return []


def decay_rate_at_count(model: Model, letters: Letters) -> ClosedForm | None:
    """For the model's own number of sources, however many states that makes. None if it is not derived this way."""
    if not (isinstance(model, FluidQueue) and model.lumping and model.symbolic.segments):
        return None
    with suppress(FluidqError):
        form, count = AnyCount(model, letters).decay_rate, model.names.pinned
        where = tuple((name, value.xreplace(count)) for name, value in form.where)
        return ClosedForm(form.measure, form.expression.xreplace(count), form.named.xreplace(count), where)
    return None


class AnyCountDerivation(Derived):
    """The derivation of a model whose number of sources has no value, which leaves no states to write equations in."""

    def __init__(self, model: FluidQueue) -> None:
        self.model = model
        self._letters = letters_of(model)
        self._sources = AnyCount(model, self._letters)
        self._one = model.one_source[0]

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        sources = self._sources
        shared = say(", which share the capacity #", sources.capacity) if self._one.input else say("")
        content = math("#(t)", process_of(self.model).level)
        body = [
            say(
                "Let # be the content of a buffer that is fed by # independent sources#.",
                content,
                sources.count,
                shared,
            ),
            *one_source(self._one, self._letters),
            *parameters(self.model),
            say("The equations and the law need a value for the number of sources."),
        ]
        return Step("model", body=body, needs_words=True), sources.step

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        return tuple(self._sources.assumptions) if self.summary() else ()

    def summary(self) -> list[ClosedForm]:
        with suppress(NoClosedFormError, InputError):
            return [self._sources.decay_rate]
        return []

    def _shortened(self, form: ClosedForm) -> ClosedForm:
        # The shortener takes its names from the states of a model, and this one has none.
        return form

    def _answer(self, request: Request, short: bool = True) -> sp.Expr:
        return super()._answer(request, short=False)

    def _closed_form(self, request: Request) -> ClosedForm:
        if request.name != "decay_rate":
            name = min(symbol.name for symbol in self._sources.count.free_symbols)
            raise NoClosedFormError(
                f"only `decay_rate` has a closed form for any number of sources. Fix it with --set {name}=VALUE."
            )
        return self._sources.decay_rate
