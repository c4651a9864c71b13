"""The Laplace transform in time of a model's law, from its start."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import islice

import sympy as sp

from derive.errors import InputError, NoClosedFormError
from derive.formulas.enclose import working_precision
from derive.measures.vocabulary import read_request
from derive.models.base import ModulatedModel
from derive.process.started import Start, cut_at
from derive.process.support import Support
from derive.render.steps import Step
from derive.symbolic import verification
from derive.symbolic.closed_measures import ClosedMeasures
from derive.symbolic.constant.laplace import TransformLaw
from derive.symbolic.derived import ClosedForm
from derive.symbolic.equations.solution import transform_step
from derive.symbolic.measure_names import transformed_symbol
from derive.symbolic.naming import Glossary, Letters, Notation
from derive.symbolic.samples import samples
from derive.symbolic.short.shortener import Shortener
from derive.symbolic.true_levels import at_true_levels

_SAMPLES = 3
_MEASURES = ("mean", "moment", "cdf", "tail", "pdf", "atom")


class TransformInTime:
    def __init__(self, model: ModulatedModel, letters: Letters) -> None:
        self._model, self._letters = model, letters

    @cached_property
    def _law(self) -> TransformLaw:
        start, layout = self._model.start, self._model.symbolic.layout
        if start is None:
            raise InputError("a transform in time needs a [start] table, with `state` and `level`.")
        if not isinstance(start, Start) or layout.has_switch or layout.phases:
            raise NoClosedFormError("a transform in time is derived only from one state, with no jumps or switch")
        if layout.varies or len(layout.segments) > 1 or layout.size > 2:
            raise NoClosedFormError("a transform in time is derived only for one or two states with constant rates")
        discount = sp.Symbol(self._letters("s sigma u"), positive=True)
        support = Support(cut_at(layout, start.level), start, recurrent=False)
        drawn = islice(samples(self._model, lambda _: None), _SAMPLES)
        points = [{**sample, discount: sp.Rational(71 + 90 * k, 113)} for k, sample in enumerate(drawn)]
        with working_precision(verification.BITS):
            law = TransformLaw(support, Glossary(self._letters), points[0], discount, start)
        verification.verify_exponential(law, points)
        return law

    def of(self, measure: str, shortened: Callable[[ClosedForm], ClosedForm]) -> ClosedForm:
        request, model = read_request(measure), self._model
        if request.name not in _MEASURES or request.options.keys() - {"state"}:
            raise InputError("the transform is of `mean`, `moment`, `cdf`, `tail`, `pdf` or `atom`, without `t=`.")
        law = self._law
        measures = ClosedMeasures(model, law.support, lambda: law, law.expected_mass)
        form = shortened(at_true_levels(model, request, measures.closed_form))
        symbol = transformed_symbol(model, request, law.discount, measure)
        return replace(form, symbol=symbol, measure=f"Laplace transform of {measure}")

    def step(self, shortener: Shortener, shift: sp.Expr) -> Step:
        try:
            law = self._law
        except NoClosedFormError as error:
            return Step("Laplace transform", notes=[f"We derive none for this model: {error}."])
        return transform_step(law, Notation(law.support.layout, self._letters, law.discount), shortener, shift)
