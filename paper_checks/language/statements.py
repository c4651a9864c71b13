"""From a claim's keys to the relations that it asserts."""

import copy
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from derive.errors import InputError, located, quoted
from derive.formulas.names import canonical, plain, t, x
from derive.models.base import Model
from derive.models.entries import is_list
from derive.render.printers import text as as_text
from paper_checks.language import shadows
from paper_checks.language.calculus import approach
from paper_checks.language.index_lists import MOST_INDICES, endless_letters, listed_values, with_endless_list_as_bound
from paper_checks.language.landmarks import landmarks
from paper_checks.language.level_range import ANY_LEVEL, implied_range
from paper_checks.language.nodes import (
    INFINITY,
    Limit,
    LimitFromAbove,
    LimitFromBelow,
    Quantity,
    free_symbols,
    is_two_sided,
)
from paper_checks.language.reader import SAME_SET, Context, Relation, reader_for
from paper_checks.language.relations import Chain, Role
from paper_checks.language.rewriting import may_be_an_index, with_indices, with_interval

_KINDS = {
    "positive": {"positive": True},
    "negative": {"negative": True},
    "real": {"real": True},
    "whole": {"positive": True, "integer": True},
}
# Stands for the left side while a `formula` is parted into relations.
_MEASURE = "measure"
_UNCLEAR = "the condition {} is for some of the relations only. Make each a claim of its own."


class Condition(NamedTuple):
    text: str
    relations: list[Relation]


@dataclass
class Statement:
    """`asides` follow a relation and name no quantity, as `ρ < 1` may: they could be claims, or conditions."""

    relations: list[Relation] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    asides: list[Condition] = field(default_factory=list)
    # Names of measures that the claim uses in another meaning.
    shadowed: list[str] = field(default_factory=list)
    # The limits that `∼` and `→` were taken in, and whether one had to be supposed.
    limits: list[str] = field(default_factory=list)
    has_supposed_limit: bool = False


class Statements:
    def __init__(self, keys: Mapping[str, Any], model: Model, shown: Mapping[str, sp.Symbol] | None = None) -> None:
        """`shown` are symbols that stand in for what the model has fixed, or for a whole variable that may be 0."""
        self._keys, self._model, self._statement = keys, model, Statement()
        variables = ({"x": ANY_LEVEL} if model.floor != 0 else {}) | dict(shown or {})
        self._shown = shown or {}
        counters = endless_letters("; ".join(map(str, _texts(keys))))
        for given, kind in {**keys.get("variables", {}), **dict.fromkeys(sorted(counters), "whole")}.items():
            if not isinstance(kind, str) or kind not in _KINDS:
                raise InputError(f'variables.{given}: give its kind, "positive", "negative", "real" or "whole".')
            if (name := canonical(given)) not in model.names.scope.values:
                is_shown = kind == "whole" and name in self._shown and self._shown[name].is_integer
                variables[name] = self._shown[name] if is_shown else sp.Symbol(name, **_KINDS[kind])
            elif kind in ("positive", "negative"):
                relation = Relation(model.names.scope.values[name], ">" if kind == "positive" else "<", sp.S.Zero)
                self._assume(Condition(f"{name} {relation.sign} 0", [relation]))
        context = Context(keys.get("definitions", {}), variables, keys.get("notation", {}), keys.get("withheld", ()))
        self.reader = reader_for(model, context)
        with located("assume"):
            for chain in (chain for text in keys["assume"] for chain in self.reader.chains(text)):
                self._assume(Condition(chain.text, self._read_chain(_with_interval(chain))))

    def restated(self, keys: Mapping[str, Any]) -> Statement:
        """Another claim in the same names, without reading their definitions again."""
        other = copy.copy(self)
        other._keys, other._statement = keys, Statement(conditions=list(self._statement.conditions))
        return other.read()

    def _assume(self, condition: Condition) -> None:
        if condition not in self._statement.conditions:
            self._statement.conditions.append(condition)

    def read(self) -> Statement:
        statement = self._read()
        # SymPy drops a case for n = 0 as soon as it reads a positive n.
        if from_zero := _counted_from_zero(statement, self._model):
            return Statements(self._keys, self._model, {**self._shown, **from_zero}).read()
        texts = str([self._keys.get(key) for key in ("equation", "formula", "definitions")])
        has_cases = re.search(r"cases|array|1\}?_|I\}_", texts)
        is_placed = any(relation.sides.has(x) for one in statement.conditions for relation in one.relations)
        if self._model.floor != 0:
            relations = [*statement.relations, *(one for own in statement.conditions for one in own.relations)]
            names_x = any(ANY_LEVEL in free_symbols(one.sides) for one in relations)
            if not names_x or "x" in self._keys.get("variables", {}):
                return statement
            wider = statement
        elif self.reader.values["x"] == x and (has_cases or is_placed):
            wider = Statements(self._keys, self._model, {**self._shown, "x": ANY_LEVEL})._read()
        else:
            return statement
        stated = [relation for condition in wider.conditions for relation in condition.relations]
        implied = implied_range(wider.relations, stated, landmarks(self._model))
        if implied is None:
            return statement
        wider.conditions += [Condition(f"x {one.sign} {as_text(one.right)}", [one]) for one in implied]
        return wider

    def _read(self) -> Statement:
        statement, keys = self._statement, self._keys
        self._side_conditions: list[Condition] | None = None
        if "value" in keys:
            with located("measure"):
                statement.relations += self.reader.relations([self._measured(str(keys["measure"])), sp.S.One], "=")
        else:
            for indices in self._index_values():
                statement.relations += self._relations(indices)
        if not statement.relations:
            raise InputError("it has conditions, but states nothing.")
        parameters = self._model.symbols.values()
        statement.relations = [
            _from_inside(relation, statement.conditions, parameters) for relation in statement.relations
        ]
        statement.shadowed = self.reader.shadows(str(keys.get("equation", keys.get("measure"))))
        return statement

    def _read_chain(self, chain: Chain, first: sp.Expr | None = None, limit: str | None = None) -> list[Relation]:
        sides = [chain.sides[0] if first is None else first, *chain.sides[1:]]
        with self._on_the_way(limit) as letters:
            relations = self.reader.relations(sides, ["=" if sign in "≔≕" else sign for sign in chain.signs])
            for sign in {"≈", "∈"}.intersection(chain.signs):
                raise InputError(f"{quoted(chain.text)} cannot be checked: `{sign}` does not say enough.")
            found = [self._in_the_limit(one, limit) if one.sign in "∼→↑" else one for one in relations]
        return [Relation(left.xreplace(letters), sign, right.xreplace(letters)) for left, sign, right in found]

    @contextmanager
    def _on_the_way(self, limit: str | None) -> Iterator[dict[sp.Dummy, sp.Symbol]]:
        """To read what tends to a limit outside the sign of its variable. It gives the letter of the shadow."""
        if limit is not None:
            variable, target, call = approach(plain(limit))
            letter, end = map(self.reader.expression, (variable, target))
            if letter not in self._model.symbols.values() and not shadows.keeps_its_kind(call, letter, [end]):
                with self.reader.shadowing(letter) as shadow:
                    yield {shadow: letter}
                return
        yield {}

    def _in_the_limit(self, relation: Relation, limit: str | None) -> Relation:
        """`f ∼ g` says that f/g tends to 1."""
        left, sign, right = relation
        if limit is None:
            free = {x, ANY_LEVEL, t} & relation.sides.free_symbols
            if len(free) != 1:
                raise InputError(rf"`{sign}` needs its limit, as in `x \to \infty`.")
            limit, self._statement.has_supposed_limit = f"{free.pop()} -> inf", True
        if sign == "∼" and right == 0:
            raise InputError("nothing is asymptotic to 0.")
        self._statement.limits.append(" ".join(limit.replace("{inf}", "inf").split()))
        if sign == "∼":
            return Relation(self._limit_of(left / right, limit), "=", sp.S.One)
        return Relation(self._limit_of(left, limit), "=", right)

    def _limit_of(self, value: sp.Expr, limit: str) -> sp.Expr:
        variable, target, call = approach(plain(limit))
        own, end = map(self.reader.expression, (variable, target))
        if own.is_Dummy:
            value, own = shadows.unbound(value, own, self.reader.values[own.name])
        return self.reader.limits[call](value, own, end)

    def _stated(self, text: str, measure: sp.Expr | None = None) -> Iterator[Relation]:
        """The relations that are claimed. Side conditions are put with the assumptions."""
        all_states = self._keys.get("notation", {}).get("states")
        chains = [one for one in self.reader.chains(text) if (one.signs, one.sides[-1].strip()) != (["∈"], all_states)]
        chains = list(map(self._bounded, chains))
        indices = [chain for chain in chains[1:] if chain.role is Role.INDEX or self._picks_an_index(chain)]
        approaches = [chain for chain in chains[1:] if chain.signs in (["→"], ["↑"]) and _is_a_name(chain.sides[0])]
        limit = approaches[0].text if approaches else self._keys.get("limit") if measure is None else None
        chains = [_with_interval(chain) for chain in chains if chain not in (*indices, *approaches)]
        if len(approaches) > 1 or (approaches and not any(sign in "∼→↑" for chain in chains for sign in chain.signs)):
            raise InputError(f"it is unclear what happens as {quoted(approaches[0].text)}. Write \\lim or \\sim.")
        letters = [chain.sides[0].strip() for chain in indices]
        for values in product(*(listed_values(chain.sides[1], self.reader.expression) for chain in indices)):
            own = dict(zip(letters, values, strict=True))
            indexed = [chain._replace(sides=[with_indices(side, own) for side in chain.sides]) for chain in chains]
            yield from self._sorted_out(indexed, measure, limit)

    def _bounded(self, chain: Chain) -> Chain:
        bounded = with_endless_list_as_bound(chain)
        if bounded != chain and not self.reader.expression(chain.sides[0]).is_integer:
            raise InputError(f"{quoted(chain.sides[0].strip())} has another meaning, so it cannot count.")
        return bounded

    def _picks_an_index(self, chain: Chain) -> bool:
        return bool(re.fullmatch(r"[ijk] = \d+", chain.text)) and chain.text[0] not in self.reader.names

    def _sorted_out(self, chains: list[Chain], measure: sp.Expr | None, limit: str | None) -> Iterator[Relation]:
        parameters = {INFINITY, *self._model.symbols.values()}
        conditions: list[Condition] = []
        for index, chain in enumerate(chains):
            relations = self._read_chain(chain, measure if index == 0 else None, limit)
            sides = [side for relation in relations for side in relation.sides]
            is_plain = index > 0 and not sp.Tuple(*sides).has(Quantity, sp.Integral)
            bounds_a_variable = any(side.is_Symbol and side not in parameters for side in sides)
            if chain.role is Role.CONDITION or (is_plain and bounds_a_variable):
                conditions.append(Condition(chain.text, relations))
            elif conditions:
                raise InputError(_UNCLEAR.format(quoted(conditions[0].text)))
            elif is_plain:
                self._statement.asides.append(Condition(chain.text, relations))
            else:
                yield from relations
        if self._side_conditions is not None and self._side_conditions != conditions:
            raise InputError(_UNCLEAR.format(quoted((conditions or self._side_conditions)[0].text)))
        self._side_conditions = conditions
        for condition in conditions:
            self._assume(condition)

    def _index_values(self) -> Iterator[dict[str, int]]:
        ranges = self._keys.get("for", {})
        for letter, values in ranges.items():
            if not (
                re.fullmatch("[a-z]", letter)
                and is_list(values)
                and 0 < len(values) <= MOST_INDICES
                and all(type(v) is int for v in values)
            ):
                raise InputError("for: give each index letter a list of whole numbers, as in { j = [1, 2] }.")
            texts = " ".join(map(str, (*_texts(self._keys), self._keys.get("measure", ""))))
            if letter in self._model.symbols and not may_be_an_index(letter, texts):
                raise InputError(f"for: `{letter}` is a parameter, and here also a variable. Fix it with `assume`.")
        return (dict(zip(ranges, values, strict=True)) for values in product(*ranges.values()))

    def _relations(self, indices: Mapping[str, int]) -> Iterator[Relation]:
        def indexed(given: Any) -> Any:
            return with_indices(given, indices) if isinstance(given, str) else given

        def read(given: Any) -> sp.Expr:
            return self.reader.expression(indexed(given))

        keys = self._keys
        if "equation" in keys:
            for text in keys["equation"] if is_list(keys["equation"]) else [keys["equation"]]:
                with located("equation"):
                    yield from self._stated(indexed(text))
            return
        measure, formula = str(keys["measure"]).strip(), keys["formula"]
        if not is_list(formula):
            with located("measure"):
                left = self._measured(indexed(measure))
            with located("formula"):
                if isinstance(formula, str):
                    yield from self._stated(f"{_MEASURE} = {indexed(formula)}", left)
                else:
                    yield from self.reader.relations([left, read(formula)], "=")
            return
        name, _, options = measure.rstrip(")").partition("(")

        def entry(*at: object) -> sp.Expr:
            return read(f"{name.rstrip('s')}({', '.join(map(str, at))})")

        extra = [options] if options else []
        if name == "eigenvalues":
            yield Relation(read(f"count({', '.join(['all', *extra])})"), "=", sp.Integer(len(formula)))
            yield Relation(
                sp.Tuple(*(entry(k + 1, *extra) for k in range(len(formula)))), SAME_SET, sp.Tuple(*map(read, formula))
            )
        elif name == "eigenvector":
            first, *others = options.split(",")
            ours, theirs = [entry(first, i + 1, *others) for i in range(len(formula))], list(map(read, formula))
            pivot = next((k for k, component in enumerate(theirs) if component != 0), None)
            if pivot is None:
                raise InputError("formula: an eigenvector cannot be zero.")
            yield Relation(sp.Integer(self.reader.states), "=", sp.Integer(len(formula)))
            yield from (
                Relation(ours[k] / ours[pivot], "=", theirs[k] / theirs[pivot])
                for k in range(len(formula))
                if k != pivot
            )
        elif name in ("matrix", "generator", "pencil") and all(
            is_list(row) and len(row) == len(formula) for row in formula
        ):
            size = read(f"count({', '.join(['all', *extra])})") if name == "matrix" else sp.Integer(self.reader.states)
            yield Relation(size, "=", sp.Integer(len(formula)))
            for i, j in product(range(len(formula)), repeat=2):
                yield Relation(entry(i + 1, j + 1, *extra), "=", read(formula[i][j]))
        else:
            raise InputError(
                "formula: a list goes with `eigenvalues` or `eigenvector(k)`, and a square one with `matrix`, "
                "`generator` or `pencil(z)`."
            )

    def _measured(self, measure: str) -> sp.Expr:
        value = self.reader.expression(measure)
        if "limit" not in self._keys:
            return value
        with located("limit"), self._on_the_way(limit := str(self._keys["limit"])) as letters:
            return self._limit_of(self.reader.expression(measure), limit).xreplace(letters)


def _from_inside(relation: Relation, conditions: Sequence[Condition], parameters: Collection[sp.Symbol]) -> Relation:
    """A limit is taken from the one side of its target that a condition leaves its variable."""
    if not relation.sides.has(Limit):
        return relation
    stated = (one for condition in conditions for one in condition.relations if one.sign in ("<", "≤", ">", "≥"))
    orders = {(one.left, one.right) if one.sign in "<≤" else (one.right, one.left) for one in stated}
    # A limit whose target has no known sign is in a variable of its own, with the same name.
    letters = {side.name: side for order in orders for side in order if side.is_Symbol}

    def sided(limit: Limit) -> Limit:
        _, variable, target = limit.args
        variable = letters.get(variable.name, variable)
        if (variable, target) in orders and not target.has(INFINITY):
            return LimitFromBelow(*limit.args)
        return LimitFromAbove(*limit.args) if (target, variable) in orders and is_two_sided(limit) else limit

    left, right = relation.sides.replace(lambda node: type(node) is Limit and node.args[1] not in parameters, sided)
    return Relation(left, relation.sign, right)


def _texts(keys: Mapping[str, Any]) -> list[object]:
    stated = keys.get("equation", keys.get("formula", ""))
    return list(stated) if is_list(stated) else [stated]


def _is_a_name(text: str) -> bool:
    return bool(re.fullmatch(r"\s*\\?[^\W\d]+(?:_\w|_\{\w+\})?\d?\s*", text))


def _with_interval(chain: Chain) -> Chain:
    return Chain(*with_interval(chain.sides, chain.signs), chain.role)


def _counted_from_zero(statement: Statement, model: Model) -> dict[str, sp.Symbol]:
    """In place of each whole variable that was read as positive, though the claim says n ≥ 0."""
    stated = (relation for condition in statement.conditions for relation in condition.relations)
    gaps = (left - right if sign == "≥" else right - left for left, sign, right in stated if sign in ("≥", "≤"))
    letters = (gap for gap in gaps if gap.is_Symbol and gap.is_integer and gap.is_positive)
    names = (letter.name for letter in letters if letter.name not in model.names.declarations)
    return {name: sp.Symbol(name, integer=True, nonnegative=True) for name in names}
