"""The measures of a law that is known in closed form."""

from collections.abc import Callable

import sympy as sp

from derive.errors import InputError, NoClosedFormError
from derive.formulas.building import substitute
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures.definitions import Meaning, position_of
from derive.measures.pieces import Definition, DivergesError, Exact
from derive.measures.views import Position
from derive.measures.vocabulary import Request
from derive.models.base import Model
from derive.models.entries import read_level
from derive.process.support import Support
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.derived import ClosedForm
from derive.symbolic.varying.flux_law import FluxLaw


class ClosedMeasures:
    """`law` is asked for only if structure does not settle the measure.

    `mass` is its total: 1, or 1/s in a transform.
    """

    def __init__(
        self, model: Model, support: Support, law: Callable[[], ExponentialLaw | FluxLaw], mass: sp.Expr = sp.S.One
    ) -> None:
        self._names, self._support, self._layout, self._law, self._mass = (
            model.names,
            support,
            support.layout,
            law,
            mass,
        )
        self._is_structural = True

    def closed_form(self, request: Request) -> ClosedForm:
        meaning, argument = Meaning(request, self._support), request.argument
        if argument is not None:
            ties = {tie.lhs: tie.rhs for tie in self._layout.assumptions if isinstance(tie, sp.Eq)}
            argument = substitute(read_level(argument, self._names.scope.with_variables(x)), ties)
        if meaning.needs_service_times:
            raise NoClosedFormError(
                "at a capacity that is not constant it has no closed form. `solve` gives the numbers."
            )
        if meaning.name == "quantile":
            named = self._quantile(meaning, argument)
        elif meaning.takes_level:
            named = self._at_level(meaning, argument * meaning.level_per_argument)
        else:
            named = self._evaluated(
                meaning.of(None if argument is None else substitute(argument, self._names.values)), None
            )
        if self._is_structural:
            return ClosedForm(str(request), named, named, ())
        glossary = self._law().glossary
        return ClosedForm(str(request), glossary.complete(named), named, tuple(glossary.where(named)))

    def _evaluated(self, definition: Definition, level: sp.Expr | None) -> sp.Expr:
        if isinstance(definition, Exact):
            return definition.value * self._mass
        self._is_structural = False
        try:
            return self._law().tidy(definition.evaluate(self._law(), level))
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
                is_there = sp.Eq(level, junction.level, evaluate=False)
                cases.append((self._in_cell(meaning, Position(index, True), level), is_there))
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
        height, wave = self._at_level(meaning.renamed("tail"), x).as_independent(x, as_Add=False)
        if not isinstance(wave, sp.exp) or (wave.exp / x).has(x):
            raise NoClosedFormError(
                "the tail is not a single exponential, so it has no closed inverse. `solve` gives the numbers."
            )
        return sp.Max(0, sp.log((1 - probability) / height) / (wave.exp / x), evaluate=False)
