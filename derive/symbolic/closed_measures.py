"""The measures of a law that is known in closed form."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from derive.errors import InputError, NoClosedFormError, UnsupportedError
from derive.formulas.building import substitute
from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.formulas.signs import assumed_sign, ball_sign
from derive.measures.definitions import Meaning, position_of
from derive.measures.pieces import Definition, DivergesError, Exact
from derive.measures.views import Position
from derive.measures.vocabulary import Request
from derive.models.base import Model
from derive.models.entries import read_level
from derive.process.support import Support
from derive.symbolic.arguments import level_symbol
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.derived import ClosedForm
from derive.symbolic.inverting import inverse
from derive.symbolic.varying.flux_law import FluxLaw

_PROBABILITY = sp.Symbol("p", positive=True)


class _Stretch(NamedTuple):
    """An atom at a junction, or else the levels from there to the next; `mass` is all that up to its end."""

    mass: sp.Expr
    junction: int
    atom: sp.Expr | None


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
        self._level = level_symbol(model)
        self._is_structural = self._tidies = True

    def closed_form(self, request: Request, tidies: bool = True, completes: bool = True) -> ClosedForm:
        """Unless it `completes`, the expression is left in the names, for a caller that will shorten it from those."""
        self._tidies = tidies or request.name.endswith("quantile")
        meaning, argument = Meaning(request, self._support), request.argument
        if argument is not None:
            ties = {tie.lhs: tie.rhs for tie in self._layout.assumptions if isinstance(tie, sp.Eq)}
            scope = self._names.scope.with_variables(self._level)
            if meaning.name.endswith("quantile") and _PROBABILITY.name not in {*scope.values, *self._names.functions}:
                # A user's own symbol is kept, so that their `subs` works on the result.
                own = (symbol for symbol in getattr(argument, "free_symbols", ()) if symbol.name == _PROBABILITY.name)
                scope = scope.with_variables(next(own, _PROBABILITY))
            argument = substitute(read_level(argument, scope), ties)
        if meaning.needs_service_times and not meaning.follows_from_the_level(argument):
            raise NoClosedFormError(
                "at a capacity that is not constant it has no closed form. `solve` gives the numbers."
            )
        if meaning.name.endswith("quantile"):
            named = _divided(self._quantile(meaning, argument), meaning.level_per_argument)
        elif meaning.takes_level:
            named = self._at_level(meaning, argument * meaning.level_per_argument)
        else:
            named = self._evaluated(
                meaning.of(None if argument is None else substitute(argument, self._names.values)), None
            )
        if self._is_structural:
            return ClosedForm(str(request), named, named, ())
        glossary = self._law().glossary
        expression = glossary.complete(named) if completes else named
        return ClosedForm(str(request), expression, named, tuple(glossary.where(named)))

    def _evaluated(self, definition: Definition, level: sp.Expr | None) -> sp.Expr:
        if isinstance(definition, Exact):
            return definition.value * self._mass
        self._is_structural = False
        try:
            value = definition.evaluate(self._law(), level)
            return self._law().tidy(value) if self._tidies else value
        except DivergesError:
            return sp.oo

    def _at_level(self, meaning: Meaning, level: sp.Expr) -> sp.Expr:
        """Where the assumptions do not place the level, each stretch of levels gets a case."""
        position = position_of(level, self._support, self._sign_of_gap)
        if position is not None and not level.has(x):
            return self._in_cell(meaning, position, level)
        junctions, cases = self._layout.junctions, []
        if not (level - junctions[0].level).is_nonnegative:
            cases.append((self._in_cell(meaning, Position(-1, False), level), level < junctions[0].level))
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
        self._is_structural = False
        tail, cases = meaning.renamed("tail"), []
        for index, junction in enumerate(self._layout.junctions):
            if meaning.view.points[index]:
                above = self._in_cell(tail, Position(index, True), junction.level)
                cases.append(_Stretch(1 - above, index, junction.level))
            if junction.above and any(meaning.view.cell(segment) == index for segment in meaning.view.spread):
                cases.append(_Stretch(self._mass_below(meaning, index + 1), index, None))
        return self._by_cases(tail, cases, probability)

    def _mass_below(self, meaning: Meaning, index: int) -> sp.Expr:
        if index == len(self._layout.junctions):
            return sp.S.One
        at, level = Position(index, True), self._layout.junctions[index].level
        return 1 - self._in_cell(meaning.renamed("tail"), at, level) - self._in_cell(meaning.renamed("atom"), at, level)

    def _by_cases(self, tail: Meaning, stretches: list[_Stretch], probability: sp.Expr) -> sp.Expr:
        """The quantile lies in the first stretch that brings the mass up to the probability."""
        glossary, cases = self._law().glossary, []
        for stretch in stretches:
            gap = glossary.complete(stretch.mass - probability)
            found = 1 if stretch is stretches[-1] else _sign_of_number(gap)
            if found != -1:
                level = self._inverse(tail, stretch.junction, probability) if stretch.atom is None else stretch.atom
                cases.append((level, sp.true if found == 1 else sp.Le(probability, stretch.mass, evaluate=False)))
            if found == 1:
                break
        return cases[0][0] if len(cases) == 1 else sp.Piecewise(*cases, evaluate=False)

    def _inverse(self, tail: Meaning, cell: int, probability: sp.Expr) -> sp.Expr:
        law, segment = self._law(), next(s for s in tail.view.spread if tail.view.cell(s) == cell)
        formula = self._in_cell(tail, Position(cell, False), x)
        level = inverse(formula, 1 - probability, segment, law.samples, law.glossary.values)
        if level is None:
            raise NoClosedFormError("the tail has no inverse in closed form. `solve` gives the numbers.")
        return level


def _divided(cases: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    if divisor == 1 or not isinstance(cases, sp.Piecewise):
        return cases / divisor
    return sp.Piecewise(*((value / divisor, condition) for value, condition in cases.args), evaluate=False)


def _sign_of_number(gap: sp.Expr) -> int | None:
    """None also where parameters decide it, or where it is too close to zero to tell."""
    if gap.free_symbols:
        return None
    with working_precision(256), suppress(UnsupportedError):
        return ball_sign(Point({})(gap).real)
    return None
