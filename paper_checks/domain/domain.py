"""The domain of a claim: what sampling draws from, what a proof may assume, and what a verdict shows.

It is all values of the parameters and variables that have the declared signs and meet `assume`, and at which the
quantities that the claim names exist. Only patterns of drifts that keep the level from moving both ways are left out.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy as sp

from derive.errors import FluidqError, InputError
from derive.formulas.factoring import factored
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, sign
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.parameters import Fixed
from derive.render.printers import text
from paper_checks.algebra.closed_forms import depends_on_pattern, explicit
from paper_checks.algebra.field import ROOMS, NoProofError, NoRoomError
from paper_checks.algebra.normal_form import NormalForm
from paper_checks.domain import equalities, requirements
from paper_checks.domain.frontiers import Frontier, frontiers
from paper_checks.evaluation.comparison import Accuracy, Point, Result, compare
from paper_checks.evaluation.models import classed_at, model_at
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import INFINITY, NO_CASE, At, Quantity, free_symbols
from paper_checks.language.reader import Relation
from paper_checks.language.statements import Condition

Functions = Mapping[sp.FunctionClass, sp.Expr]


class Bound(NamedTuple):
    """`gap` is positive, or with `may_vanish` at least zero."""

    gap: sp.Expr
    may_vanish: bool = False


class Domain:
    """For one number of sources. `original` is the model with its own number, which says if the level is two-way."""

    def __init__(self, model: Model, relations: Sequence[Relation], conditions: Sequence[Condition], original: Model):
        self.model, self._conditions = model, conditions
        self.assumptions = [relation for condition in conditions for relation in condition.relations]
        self.sides = sp.Tuple(*(side for relation in relations for side in relation.sides))
        self._everything = sp.Tuple(self.sides, *(relation.sides for relation in self.assumptions))
        self.parameters = list(model.symbols.values())
        self.variables = self._free_variables()
        self.symbols = [*self.parameters, *self.variables]
        self.whole = self._whole_symbols()
        self._normals: dict[int, NormalForm] = {}
        self._is_positive: dict[sp.Expr, bool] = {}
        self._stable_at = list(_stationary_places(self._everything, {}, self.parameters))
        self._both_ways = requirements.both_ways(model) if _is_two_way(original) else None

    def _free_variables(self) -> list[sp.Symbol]:
        return sorted(free_symbols(self._everything) - {INFINITY, NO_CASE, *self.parameters}, key=str)

    def _whole_symbols(self) -> set[sp.Symbol]:
        whole = {symbol for symbol in self.symbols if symbol.is_integer}
        for node in self._everything.atoms(Quantity):
            whole |= node.args[0].free_symbols & {*self.variables} if node.key.endswith("moment") else set()
        for node in self._everything.atoms(sp.Sum, sp.Product):
            whole |= sp.Tuple(*node.limits).free_symbols & {*self.symbols}
        return whole | (self.model.symbolic.sources.free_symbols if isinstance(self.model, DiffusionQueue) else set())

    @cached_property
    def _stability(self) -> list[sp.Expr]:
        gaps = []
        for place in map(dict, dict.fromkeys(tuple(place.items()) for place in self._stable_at)):
            counts = frozenset(item for item in place.items() if item[0].name in self.model.names.declarations)
            counted = model_at(self.model, frozenset(item for item in counts if item[0] not in self.parameters))
            gaps += [gap.xreplace(place) for gap in requirements.stability(counted)]
        return requirements.open_signs([gap for gap in gaps if gap.free_symbols <= {*self.symbols}])

    @cached_property
    def _top(self) -> sp.Expr:
        """What the level x stays below."""
        return landmarks(self.model)[-1] if x in self.variables else sp.oo

    @cached_property
    def bounds(self) -> list[Bound]:
        gaps = [*requirements.validity(self.model), *(self._both_ways or ()), *self._stability]
        bounds = [Bound(gap) for gap in gaps] + ([] if self._top == sp.oo else [Bound(self._top - x)])
        for left, relation, right in self.assumptions:
            if relation in ("<", "≤", ">", "≥") and INFINITY not in (left, right, -left, -right):
                bounds.append(Bound(left - right if relation in (">", "≥") else right - left, relation in ("≤", "≥")))
        return bounds

    @cached_property
    def _solved(self) -> tuple[list[equalities.Solution], bool]:
        gaps, is_exact = [], True
        for left, relation, right in self.assumptions:
            closed = explicit(left - right, self.model) if relation == "=" else sp.S.Zero
            # With no formula for it, an equality can only be found to hold or not, as a count does.
            gaps += [] if closed is None else [closed]
            is_exact &= relation != "=" or not any(q.key in vocabulary.NAMES for q in (left - right).atoms(Quantity))
        order = sorted([*self.variables, *self.parameters[::-1]], key=lambda symbol: symbol in self.whole)
        solutions, is_complete = equalities.solved(gaps, order)
        return solutions, is_exact and is_complete

    @property
    def solutions(self) -> list[equalities.Solution]:
        """Each way of meeting the assumed equalities; with none assumed, one that is empty."""
        return self._solved[0]

    @cached_property
    def edges(self) -> list[equalities.Solution] | None:
        """The ways of meeting a `≥` with equality; None if they cannot all be told."""
        found = []
        for bound in (bound for bound in self.bounds if bound.may_vanish):
            if (gap := explicit(bound.gap, self.model)) is None or depends_on_pattern(bound.gap):
                return None
            for solution in self.solutions:
                ties = [*(symbol - value for symbol, value in solution.items()), gap]
                edges, is_complete = equalities.solved(ties, [*self.variables, *self.parameters[::-1]])
                if not is_complete:
                    return None
                found += edges
        return found

    @property
    def is_solved_exactly(self) -> bool:
        return self._solved[1]

    @cached_property
    def frontiers(self) -> list[Frontier]:
        return frontiers(self.sides, self.model, self.symbols)

    def rules_out(self, gap: sp.Expr) -> bool:
        """Whether the gap is known never to be positive."""
        return -gap in self.positive or self.makes_positive(-gap)

    @property
    def positive(self) -> list[sp.Expr]:
        return [bound.gap for bound in self.bounds]

    def _normal(self, room: int) -> NormalForm:
        if room not in self._normals:
            gaps = (bound.gap for bound in self.bounds if not (bound.may_vanish or depends_on_pattern(bound.gap)))
            closed = (found for gap in gaps if (found := explicit(gap, self.model)) is not None)
            self._normals[room] = NormalForm(closed, room)
        return self._normals[room]

    def makes_positive(self, expression: sp.Expr) -> bool:
        """Whether that is sure, all through the domain."""
        if expression not in self._is_positive:
            self._is_positive[expression] = self._makes_positive(expression)
        return self._is_positive[expression]

    def fixes_the_sign_of(self, expression: sp.Expr) -> bool:
        return self.makes_positive(expression) or self.makes_positive(-expression)

    def _makes_positive(self, expression: sp.Expr) -> bool:
        for room in ROOMS[:-1]:
            with suppress(NoRoomError):
                return self._is_positive_in(self._normal(room), expression)
        return self._is_positive_in(self._normal(ROOMS[-1]), expression)

    def _is_positive_in(self, normal: NormalForm, expression: sp.Expr) -> bool:
        try:
            return normal.signs.of(normal(expression)) == 1 or (
                all(self.solutions)
                and all(normal.signs.of(normal(expression.xreplace(s))) == 1 for s in self.solutions)
            )
        except NoProofError:
            return False

    def specific(self, values: Mapping[sp.Symbol, sp.Expr], functions: Functions) -> Point:
        return Point(_with_functions(self.model, tuple(functions.items())), dict(values), dict(functions))

    def classed_at(self, point: Point) -> Model:
        """The model in its symbols and unspecified functions, with its states classed as they are at a point."""
        return self.model if point.functions else classed_at(self.model, point.parameters)

    def point(self, values: Mapping[sp.Symbol, sp.Expr], functions: Functions) -> Point | None:
        """None if these values are outside the domain. Raises if that cannot be told."""
        try:
            if not all(self._is_of_its_kind(symbol, values[symbol]) for symbol in self.symbols):
                return None
            point = self.specific(values, functions)
            fixed = point.fixed_model
            if self._both_ways is not None and not requirements.moves_both_ways(fixed.concrete.layout):  # type: ignore[attr-defined]
                return None
            if {} in self._stable_at and not requirements.is_stable(fixed):
                return None
            if self._top != sp.oo and sign(self._top.xreplace(values) - values[x]) <= 0:
                return None
            results = (compare(one, point, Accuracy.for_sides(one.sides, fixed)).result for one in self.assumptions)
            return point if all(result is Result.HOLDS for result in results) else None
        except InputError:
            return None

    def counts_from_zero(self, symbol: sp.Expr) -> bool:
        return symbol in self.whole and symbol in self.variables and Bound(symbol, may_vanish=True) in self.bounds

    def _is_of_its_kind(self, symbol: sp.Symbol, value: sp.Expr) -> bool:
        if value == 0 and self.counts_from_zero(symbol):
            return True
        if not value.is_real or (symbol in self.whole and not (value.is_Integer and value > 0)):
            return False
        return not (symbol.is_positive or symbol.is_negative) or sign(value) == (1 if symbol.is_positive else -1)

    def conditions(self, counts: Sequence[str] = ()) -> tuple[str, ...]:
        """As text. `counts` say which numbers of sources were tried, if a parameter gives that number."""
        model = self.model
        found = [*fixed_values(model, () if counts else model.names.pinned), *counts]
        found += [self._kind(symbol) for symbol in self.symbols]
        found += [f"{function}(x){_SIGNS[assumed_sign(function(x))]}" for function in unspecified(model)]
        found += map(as_inequality, requirements.validity(model))
        if self._both_ways is not None and (self._both_ways or _has_open_rates(model)):
            is_plain = self._both_ways and not counts and not sp.Tuple(*self._both_ways).has(sp.Max)
            found += map(as_inequality, self._both_ways) if is_plain else ["the level can move both ways"]
        said = set(found)
        if self._stable_at and landmarks(model)[-1] == sp.oo and (self.parameters or counts):
            shown = [as_inequality(gap) for gap in self._stability if not counts and sp.count_ops(gap) < 25]
            found.append("the model is stable" + (f": {' and '.join(shown)}" if shown else ""))
            said.update(shown)
        said |= {"x > 0", as_inequality(self._top - x)} if self._top != sp.oo and x in self.variables else set()
        said |= {f"{symbol} ≥ 0" for symbol in self.symbols if self.counts_from_zero(symbol)}
        for condition in self._conditions:
            parts = set(map(_in_one_spelling, condition.relations))
            found += [] if parts <= said else [condition.text]
            said |= parts
        return tuple(dict.fromkeys(found))

    def _kind(self, symbol: sp.Symbol) -> str:
        if symbol in self.whole:
            return f"{symbol} = {'0, 1, 2' if self.counts_from_zero(symbol) else '1, 2, 3'}, …"
        if symbol == x and self._top != sp.oo:
            return f"0 < x < {text(self._top)}"
        return f"{symbol}{_SIGNS[assumed_sign(symbol)]}"


_SIGNS = {1: " > 0", -1: " < 0", None: " real"}


def fixed_values(model: Model, counts: Sequence[sp.Symbol] | Mapping[sp.Symbol, sp.Expr]) -> list[str]:
    """The parameters that are numbers, and so take no other value."""
    names = model.names
    left_out = {symbol.name for symbol in names.pinned if symbol not in counts}
    values = {name: value for name, value in names.scope.values.items() if name not in {*left_out, *names.symbols}}
    is_fixed = {name: isinstance(names.declarations[name], Fixed) for name in values}
    return [f"{name} = {text(value)}" for name, value in values.items() if is_fixed[name] or value == 0]


def as_inequality(gap: sp.Expr) -> str:
    """`gap > 0`, without factors of known sign and with no minus."""
    rest = sp.S.One
    for factor in sp.Mul.make_args(factored(gap) if not gap.has(Quantity) and sp.count_ops(gap) < 200 else gap):
        rest *= assumed_sign(factor) or factor
    terms = sp.Add.make_args(sp.expand_mul(rest))
    larger = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    smaller = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return f"{text(smaller)} < {text(larger)}" if larger.is_number else f"{text(larger)} > {text(smaller)}"


def _in_one_spelling(relation: Relation) -> str:
    left, mark, right = relation
    if mark not in ("<", "≤", ">", "≥"):
        return f" {mark} ".join(sorted(map(text, (left, right))))
    gap = left - right if mark in (">", "≥") else right - left
    strict = f"{text(gap)} > 0" if gap.is_Symbol or assumed_sign(gap) is not None else as_inequality(gap)
    strict = f"{text(-gap)} < 0" if (-gap).is_Symbol else strict
    return strict if mark in ("<", ">") else strict.replace(">", "≥").replace("<", "≤")


def unspecified(model: Model) -> list[sp.FunctionClass]:
    return [function for function in model.names.functions.values() if not isinstance(function, sp.Lambda)]


def _has_open_rates(model: Model) -> bool:
    pairs = (pair for one in requirements.regimes(model) for pair in zip(one.drift, one.variance, strict=True))
    return any(variance == 0 and drift.has(x) and assumed_sign(drift) is None for drift, variance in pairs)


def _is_two_way(model: Model) -> bool:
    """A model that is one-way at its own values is meant to be."""
    if not isinstance(model, ModulatedModel):
        return False
    try:
        return requirements.moves_both_ways(model.symbolic.layout)
    except FluidqError:
        return True


@lru_cache(maxsize=512)
def _with_functions(model: Model, functions: tuple[tuple[sp.FunctionClass, sp.Expr], ...]) -> Model:
    return model.with_functions({function.__name__: formula for function, formula in functions}) if functions else model


def _is_stationary(node: Quantity) -> bool:
    time = dict(zip(node.slots, node.args, strict=True)).get("t", INFINITY)
    return node.key in vocabulary.NAMES and node.key not in ("hit", "mean_hit_time") and time == INFINITY


def _stationary_places(
    node: sp.Expr, place: dict[sp.Symbol, sp.Expr], parameters: Sequence[sp.Symbol]
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """For each stationary measure, the parameters that `at` has moved on the way to it."""
    if isinstance(node, Quantity) and _is_stationary(node):
        yield place
    if isinstance(node, At) and (node.args[1] in parameters or node.args[1].is_integer):
        yield from _stationary_places(node.args[0], {**place, node.args[1]: node.args[2].xreplace(place)}, parameters)
        yield from _stationary_places(node.args[2], place, parameters)
        return
    for argument in node.args:
        yield from _stationary_places(argument, place, parameters)
