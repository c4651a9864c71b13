"""From a closed form that is right to one that an author would paste.

Each way to unfold the intermediates and to use the names is written out in full, and the shortest is kept. Signs are
read at a point that meets the model's assumptions, stability included. They only choose between -(a - b) and b - a, so
the result holds wherever the original does; it is compared with the original all the same, and gives way to it if
they differ.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import sympy as sp
from flint import acb, arb

from derive.formulas.enclose import working_precision
from derive.formulas.factoring import cancels
from derive.formulas.names import LEVELS, signed_x, x
from derive.formulas.roots import inside
from derive.models.base import Model, ModulatedModel
from derive.process.layout import Motion
from derive.render.ordering import is_negated
from derive.symbolic.naming import ROOTS, Glossary, Letters
from derive.symbolic.samples import Sample
from derive.symbolic.short.drafts import Draft, InShort, Shortened, Where
from derive.symbolic.short.meanings import ABBREVIATION, DECAY_RATES, THE_DECAY_RATE, Name, names_of
from derive.symbolic.short.numbering import in_reading_order, new_numbers, with_names
from derive.symbolic.short.unfolding import (
    MOST_NAMES_TO_UNFOLD,
    WORTH_UNFOLDING,
    is_lengthy,
    is_rational,
    trades_for,
    unfoldings,
)
from derive.symbolic.short.values import StandInPoint
from derive.symbolic.short.writing import Writer, operations, replaced, sizes_of_negatives, with_positive_factors
from derive.symbolic.varying.special import safe_to_lambdify

_BITS = 512
_A_LINE = 40
# What we would rather write in addition than leave out an abbreviation of the user's.
_WORTH_OF_AN_ABBREVIATION = 2.5
_PARTS = "K M N"
_OTHER_RATES = "zeta xi chi"
_GROWTH = "a rate of growth"


@dataclass(frozen=True)
class _Plan:
    """The names on offer, and the parameters that are first expressed by an abbreviation."""

    draft: Draft
    names: tuple[Name, ...]
    traded: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)


class Shortener:
    """One for each derivation, so that a name with a meaning has one value all through it."""

    def __init__(self, model: Model, letters: Letters, samples: Callable[[], Sequence[Sample]]) -> None:
        self._model, self._letters, self._draw = model, letters, samples
        self._given: dict[str, list[tuple[acb, sp.Symbol]]] = defaultdict(list)

    @cached_property
    def _samples(self) -> Sequence[Sample]:
        """Each value is moved a little, so that no two formulas agree by chance."""
        return [
            {
                symbol: value * (1 + sp.Rational(1, sp.prime(k) ** 3 + 10**6))
                for k, (symbol, value) in enumerate(own.items(), 1)
            }
            for own in self._draw() or [self._model.names.values]
        ]

    @cached_property
    def _names(self) -> list[Name]:
        point = StandInPoint(self._samples[0], {})
        names = names_of(self._model, self._letters)
        # In a finite buffer the density may just as well grow.
        return [name for name in names if name.meaning != THE_DECAY_RATE or point(name.value).real > 0]

    @cached_property
    def _levels(self) -> list[sp.Expr]:
        """One inside each segment, at the first sample."""
        segments = self._model.symbolic.layout.segments if isinstance(self._model, ModulatedModel) else ()
        spans = [[end.xreplace(self._samples[0]) for end in (s.lower, s.upper)] for s in segments]
        return [inside(*span) for span in spans if all(end.is_number for end in span)] or [sp.Rational(1, 64)]

    @cached_property
    def _has_one_tail(self) -> bool:
        """Whether a rate that stands alone in a form can only be the decay rate."""
        if not isinstance(self._model, ModulatedModel):
            return False
        first, *others = self._model.symbolic.layout.segments
        return not others and len(first.states(Motion.FILLING, Motion.BROWNIAN)) == 1

    def _point(self, draft: Draft, level: sp.Expr | None = None, sample: int = 0) -> StandInPoint:
        definitions = {**{name.symbol: name.value for name in self._names}, **draft.definitions}
        return StandInPoint(self._values(self._levels[0] if level is None else level, sample), definitions)

    def _values(self, height: sp.Expr, sample: int = 0) -> Sample:
        values = self._samples[sample]
        return {**values, x: height, signed_x: height + self._model.floor.xreplace(values)}

    def together(self, expressions: Iterable[sp.Expr], where: Iterable[tuple[sp.Expr, sp.Expr]] = ()) -> Shortened:
        """Expressions that are shown with one "where" list."""
        given = Draft(tuple(expressions), dict(where)).pruned()
        with working_precision(_BITS):
            draft, rates = self._with_positive_rates(given)
            draft = self._with_positive_intermediates(draft, [rate.symbol for rate in rates])
            meanings = {name.symbol: name.meaning for name in (*rates, *self._names)}
            best = self._best(draft, rates, meanings)
            # "decay_rate = η, where η = ..." says nothing.
            alone = best.expressions[0] if len(best.expressions) == 1 else None
            if alone in best.definitions and meanings.get(alone) != ABBREVIATION:
                best = best.without(alone)
            taken = {*given.definitions, *best.definitions}
            parts = (sp.Symbol(f"{self._letters(_PARTS)}_{number}") for number in count(1))
            best = best.with_repeats_named(name for name in parts if name not in taken)
            best = best.without_idle_names(meanings)
            sizes = sizes_of_negatives(best.lines)
            best = best.mapped(lambda line: replaced(line, sizes))
            best = best if self._are_equal(given, best) else given
        return self._numbered(in_reading_order(best), meanings)

    def _numbered(self, draft: Draft, meanings: Mapping[sp.Expr, str]) -> Shortened:
        arbitrary = [name for name in draft.definitions if name not in meanings or meanings[name] == _GROWTH]
        renamed = new_numbers(draft, arbitrary, self._letters(ROOTS))
        used = {renamed.get(name, name): meanings[name] for name in draft.definitions if name in meanings}
        draft = with_names(draft, renamed)
        return Shortened(draft.expressions, tuple(draft.definitions.items()), used)

    def jointly(self, displays: Sequence[Sequence[sp.Expr]], glossary: Glossary) -> InShort:
        """For the displays of one document, which share their names. Those are numbered as they are first needed."""
        shown = list(dict.fromkeys(formula for display in displays for formula in display))
        short = self.together(shown, glossary.where(*shown))
        where = dict(pair for display in displays for pair in short.part(map(shown.index, display)).where)
        numbered = self._numbered(Draft(short.expressions, where), short.meanings)
        return lambda some: numbered.part(map(shown.index, some))

    def positive(self, expression: sp.Expr, where: Where = (), segment: int = 0) -> sp.Expr:
        """With each bracket turned so that it is positive at the levels of this segment."""
        definitions, level = dict(where), self._levels[min(segment, len(self._levels) - 1)]
        known = {*self._samples[0], *definitions, x}
        point = self._point(Draft((), definitions), level)

        def is_negative(bracket: sp.Expr) -> bool:
            # A sum with no minus sign is left alone, even if a parameter in it is negative.
            return any(map(is_negated, bracket.args)) and bracket.free_symbols <= known and point(bracket).real < 0

        with working_precision(_BITS):
            return with_positive_factors(expression, is_negative)

    def plain(self, expression: sp.Expr, where: Iterable[tuple[sp.Expr, sp.Expr]] = ()) -> sp.Expr:
        """The expression in the model's own symbols alone."""
        given = Draft((expression,), dict(where)).pruned()
        with working_precision(_BITS):
            if len(given.definitions) > MOST_NAMES_TO_UNFOLD:
                return safe_to_lambdify(given.completed()[0])
            drafts = [self._written(_Plan(draft, ())) for draft in unfoldings(given, ())]
            best = min((Draft(draft.completed(), {}) for draft in drafts), key=lambda d: operations(d.expressions[0]))
            best = best if self._are_equal(given, best) else Draft(given.completed(), {})
        return safe_to_lambdify(best.expressions[0])

    def _name_for(self, letter: str, value: acb, is_alone: bool) -> sp.Symbol:
        """The name that a value has, or else the next one with this letter."""
        given = self._given[letter]
        known = next((symbol for own, symbol in given if own.is_finite() and own.overlaps(value)), None)
        if known is None:
            numbered = sum(symbol.name != letter for _, symbol in given)
            known = sp.Symbol(letter if is_alone and not given else f"{letter}_{numbered + 1}")
            given.append((value, known))
        return known

    def _with_positive_rates(self, draft: Draft) -> tuple[Draft, list[Name]]:
        """Each eigenvalue λ that is negative becomes -η. The slowest is the first."""
        point, generic, letter = self._point(draft), self._point(draft, sample=-1), self._letters(ROOTS)
        roots = [name for name in draft.definitions if name.is_Symbol and name.name.split("_")[0] == letter]
        decaying = sorted((root for root in roots if point(root).real < 0), key=lambda root: -float(point(root).real))
        meanings = {root: _GROWTH for root in roots if root not in decaying}
        own = {*self._model.symbols.values()}
        for root in decaying:
            value = Draft((root,), draft.definitions).completed()[0]
            known = [name for name in self._names if is_rational(value) and cancels(name.value + value)]
            if known:
                rate = known[0].symbol
            else:
                letter = self._letters(DECAY_RATES if value.free_symbols <= own else _OTHER_RATES)
                is_free = all(name.symbol.name != letter for name in self._names) and self._has_one_tail
                rate = self._name_for(letter, generic(root), is_alone=is_free and len(decaying) == 1)
            if rate in draft.definitions:
                draft = Draft(draft.expressions, {**draft.definitions, root: -rate}).without(root)
                continue
            draft = Draft(draft.expressions, {**draft.definitions, rate: -draft.definitions[root], root: -rate})
            draft = draft.without(root)
            meanings[rate] = THE_DECAY_RATE if "_" not in rate.name else "a decay rate"
        return draft.pruned(), [Name(rate, draft.definitions[rate], meaning) for rate, meaning in meanings.items()]

    def _with_positive_intermediates(self, draft: Draft, rates: Sequence[sp.Expr]) -> Draft:
        """One that is negative comes to stand for its opposite, unless that has a name already."""
        point, generic = self._point(draft), self._point(draft, sample=-1)
        earlier: list[sp.Expr] = []
        for name in [name for name in draft.definitions if name.is_Symbol and name not in rates]:
            if not point(name).real < 0:
                earlier.append(name)
                continue
            opposite = next((other for other in earlier if generic(other).overlaps(-generic(name))), None)
            if opposite is None:
                draft = draft.with_opposite(name)
            else:
                draft = Draft(draft.expressions, {**draft.definitions, name: -opposite}).without(name)
        return draft.pruned()

    def _best(self, draft: Draft, rates: Sequence[Name], meanings: Mapping[sp.Expr, str]) -> Draft:
        def tried(plan: _Plan) -> tuple[float, Draft, _Plan]:
            written = self._written(plan).without_idle_names(meanings)
            minor = sum(name.is_minor and name.symbol in written.definitions for name in plan.names)
            return _length(written, meanings) + minor, written, plan

        def shortest(options: Iterable[tuple[float, Draft, _Plan]]) -> tuple[float, Draft, _Plan]:
            return min(options, key=lambda option: option[0])

        rational = [rate for rate in rates if is_rational(rate.value) and rate.value.free_symbols]
        names = (*self._names, *(rate for rate in rational if all(rate.symbol != n.symbol for n in self._names)))
        best = shortest(tried(_Plan(unfolded, names)) for unfolded in unfoldings(draft, [r.symbol for r in rates]))
        if is_lengthy(draft) or sum(map(operations, best[1].lines)) > 2 * _A_LINE:
            return best[1]
        while True:
            _, written, plan = best
            used = [name for name in plan.names if name.symbol in written.definitions and name.meaning != ABBREVIATION]
            fewer = [tuple(name for name in plan.names if name not in dropped) for dropped in ([n] for n in used)]
            fewer += [tuple(name for name in plan.names if name.meaning == ABBREVIATION)] if len(used) > 1 else []
            if (better := shortest([best, *(tried(replace(plan, names=names)) for names in fewer)])) is best:
                break
            best = better
        for name in self._names:
            if name.meaning == ABBREVIATION and name.symbol not in best[1].definitions:
                plan = best[2]
                bare = tuple(other for other in plan.names if other.meaning == ABBREVIATION)
                trades = [{**plan.traded, **trade} for trade in trades_for(name, plan.traded)]
                plans = [_Plan(plan.draft, names, trade) for trade in trades for names in (plan.names, bare)]
                best = shortest([best, *map(tried, plans)])
        return best[1]

    def _written(self, plan: _Plan) -> Draft:
        is_long = is_lengthy(plan.draft)

        def traded(line: sp.Expr) -> sp.Expr:
            for parameter, value in plan.traded.items():
                line = replaced(line, {parameter: value})
            return line

        def writer(names: Sequence[Name], level: sp.Expr | None = None) -> Writer:
            offered = {name.symbol: traded(name.value) for name in names}
            offered |= {1 - name.symbol: 1 - traded(name.value) for name in names if name.is_share}
            # A second moment brings 1 - (1 - ρ)².
            offered |= {2 - name.symbol: 2 - traded(name.value) for name in names if name.is_share}
            minor = {name.symbol for name in names if name.is_minor}
            return Writer(offered, self._point(plan.draft, level), minor, _A_LINE // 2 if is_long else WORTH_UNFOLDING)

        def written(line: sp.Expr, write: Writer) -> sp.Expr:
            if not isinstance(line, sp.Piecewise):
                return min(_ways(traded(line), traded(self._model.floor), write), key=operations)
            cases, levels = [], self._levels
            for value, when in line.args:
                here = [level for level in levels if when.xreplace(self._values(level)) == sp.true]
                levels = [level for level in levels if level not in here]
                own = writer(plan.names, here[0]) if here and here[0] != self._levels[0] else write
                cases.append((own(traded(value)), _condition(when, lambda side: write(traded(side)))))
            return sp.Piecewise(*cases, evaluate=False)

        theirs = [name for name in plan.names if name.meaning == ABBREVIATION]
        known = {name.symbol: name for name in (*plan.names, *self._names)}
        in_full, in_theirs = writer(plan.names), writer(theirs)
        expressions = tuple(written(line, in_full) for line in plan.draft.expressions)
        pending = {**{symbol: name.value for symbol, name in known.items()}, **plan.draft.definitions}
        finished: dict[sp.Expr, sp.Expr] = {}
        # A definition is written only once it is known to be needed.
        while needed := [
            n for n in Draft(expressions, {**pending, **finished}).pruned().definitions if n not in finished
        ]:
            name = needed[-1]
            if name in known and known[name].meaning == ABBREVIATION:
                finished[name] = Writer({}, self._point(plan.draft))(known[name].value)
            else:
                is_basic = name in known or self._feeds_a_name(name, plan)
                finished[name] = written(pending[name], in_theirs if is_basic else in_full)
        return Draft(expressions, {name: finished[name] for name in pending if name in finished}).pruned()

    def _feeds_a_name(self, name: sp.Expr, plan: _Plan) -> bool:
        """Whether it is a rate or a part of one. Those are defined by the parameters alone."""
        letters = {self._letters(choices) for choices in (ROOTS, DECAY_RATES, _OTHER_RATES)}
        rates = [own for own in plan.draft.definitions if own.is_Symbol and own.name.split("_")[0] in letters]
        return name in Draft(tuple(rates), plan.draft.definitions).pruned().definitions

    def _are_equal(self, given: Draft, written: Draft) -> bool:
        for sample in range(len(self._samples)):
            before, after = (self._point(draft, sample=sample) for draft in (given, written))
            for old, new in zip(given.expressions, written.expressions, strict=True):
                if old != new or given.definitions:
                    value, gap = before(old), before(old) - after(new)
                    is_tight = gap.contains(0) and gap.rad() <= (1 + abs(value).upper()) * arb(2) ** (-_BITS // 8)
                    if value.is_finite() and not is_tight:
                        return False
        return True


def _ways(line: sp.Expr, floor: sp.Expr, write: Writer) -> list[sp.Expr]:
    """A level may be shortest as a height plus the floor."""
    is_above_floor = floor != 0 and line.is_Add and set(sp.Add.make_args(floor)) <= set(line.args)
    return [write(line), *([write(line - floor) + floor] if is_above_floor else [])]


def _condition(when: sp.Basic, write: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    """With its sides shortened, and the level on the left."""
    if isinstance(when, sp.And | sp.Or):
        return when.func(*(_condition(part, write) for part in when.args))
    if isinstance(when, sp.Rel) and -signed_x in when.args:
        when = when.reversed.func(-when.lhs, -when.rhs, evaluate=False)
    if isinstance(when, sp.Eq) and when.rhs == signed_x:
        return when.reversed
    # A tie among the parameters may be just where a name is zero or has no value.
    if not isinstance(when, sp.Rel) or isinstance(when, sp.Eq | sp.Ne):
        return when
    if when.rhs.has(*LEVELS) and not when.lhs.has(*LEVELS):
        when = when.reversed
    left, right = write(when.lhs), write(when.rhs)
    if right == 0 and left.as_coeff_Mul()[0] < 0:
        return when.reversed.func(-left, right, evaluate=False)
    return when.func(left, right, evaluate=False)


def _length(draft: Draft, meanings: Mapping[sp.Expr, str]) -> float:
    """Operations. Those that define what the reader knows count half, and those past the end of a line twice."""
    length = float(sum(map(operations, draft.expressions)))
    length += sum(max(operations(line) - _A_LINE, 0) for line in draft.lines)
    for name, value in draft.definitions.items():
        if meanings.get(name) == ABBREVIATION:
            length -= _WORTH_OF_AN_ABBREVIATION
        else:
            length += 1 + operations(value) / (2 if name in meanings else 1)
    return length
