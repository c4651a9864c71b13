"""Some expressions with the definitions that they rest on, and the edits that an author makes to such a list."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple, TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.formulas.names import x
from derive.symbolic.short.writing import operations, replaced

Where = tuple[tuple[sp.Expr, sp.Expr], ...]

# A repeated part gets a name if that saves this many operations.
_WORTH_A_NAME = 5


def _head(name: sp.Expr) -> sp.Basic:
    return name.func if isinstance(name, AppliedUndef) else name


@lru_cache(maxsize=16384)
def _heads(line: sp.Basic) -> tuple[sp.Basic, ...]:
    """One for each use of a name."""
    own = [_head(line)] if line.is_Symbol or isinstance(line, AppliedUndef) else []
    return (*own, *chain.from_iterable(map(_heads, line.args)))


def with_definition(line: sp.Expr, name: sp.Expr, value: sp.Expr) -> sp.Expr:
    if isinstance(name, AppliedUndef):
        return replaced(line, {call: value.subs(x, call.args[0]) for call in line.atoms(name.func)})
    return replaced(line, {name: value})


@dataclass(frozen=True)
class Draft:
    expressions: tuple[sp.Expr, ...]
    definitions: Mapping[sp.Expr, sp.Expr]

    @property
    def lines(self) -> list[sp.Expr]:
        return [*self.expressions, *self.definitions.values()]

    def pruned(self) -> "Draft":
        """With only the definitions that are needed, each after those that it needs."""
        needed: dict[sp.Expr, sp.Expr] = {}

        def visit(line: sp.Expr) -> None:
            heads = set(_heads(line))
            for name, value in self.definitions.items():
                if name not in needed and _head(name) in heads:
                    visit(value)
                    needed[name] = value

        visit(sp.Tuple(*self.expressions))
        return Draft(self.expressions, needed)

    def mapped(self, edit: Callable[[sp.Expr], sp.Expr]) -> "Draft":
        return Draft(tuple(map(edit, self.expressions)), {name: edit(v) for name, v in self.definitions.items()})

    def without(self, name: sp.Expr) -> "Draft":
        """With the definition of `name` written out wherever it is used."""
        others = {other: value for other, value in self.definitions.items() if other != name}
        return Draft(self.expressions, others).mapped(lambda line: with_definition(line, name, self.definitions[name]))

    def with_opposite(self, name: sp.Expr) -> "Draft":
        """With `name` standing for minus what it stood for."""
        turned = self.mapped(lambda line: replaced(line, {name: -name}))
        return Draft(turned.expressions, {**turned.definitions, name: -self.definitions[name]})

    def completed(self) -> tuple[sp.Expr, ...]:
        draft = self.pruned()
        for name in reversed(list(draft.definitions)):
            draft = draft.without(name)
        return draft.expressions

    def without_idle_names(self, meaningful: Collection[sp.Expr]) -> "Draft":
        """A name must have a meaning, or be used twice for something that is not brief."""
        draft = self.pruned()
        while True:
            uses = Counter(head for line in draft.lines for head in _heads(line))
            idle = (
                name
                for name, value in draft.definitions.items()
                if _is_trivial(value) or (name not in meaningful and (uses[_head(name)] < 2 or _is_brief(value)))
            )
            if (name := next(idle, None)) is None:
                return draft
            draft = draft.without(name)

    def with_repeats_named(self, new_names: Iterator[sp.Symbol]) -> "Draft":
        draft = self
        while True:
            counts = Counter(part for line in draft.lines for part in _constant_parts(line))
            savings = {part: (count - 1) * operations(part) for part, count in counts.items() if count > 1}
            worthy = [part for part, saving in savings.items() if saving >= _WORTH_A_NAME and not _is_brief(part)]
            if not worthy:
                return draft.pruned()
            part = max(worthy, key=savings.__getitem__)
            name = next((name for name, value in draft.definitions.items() if value == part), None)
            name = next(new_names) if name is None else name
            draft = draft.mapped(partial(replaced, values={-part: -name, part: name}))
            draft = Draft(draft.expressions, {**draft.definitions, name: part})


class Shortened(NamedTuple):
    expressions: tuple[sp.Expr, ...]
    where: Where
    meanings: dict[sp.Expr, str]

    def part(self, positions: Iterable[int]) -> "Shortened":
        """Some of the expressions, with the definitions that they need."""
        expressions = tuple(self.expressions[position] for position in positions)
        needed = Draft(expressions, dict(self.where)).pruned().definitions
        where = tuple((name, value) for name, value in self.where if name in needed)
        return Shortened(expressions, where, {name: self.meanings[name] for name in needed if name in self.meanings})


# Gives the short forms of some among the formulas that were shortened together.
InShort: TypeAlias = Callable[[Iterable[sp.Expr]], Shortened]


def _is_trivial(value: sp.Expr) -> bool:
    return bool(value.is_Atom or (-value).is_Atom)


def _is_brief(value: sp.Expr) -> bool:
    if isinstance(value, sp.exp):
        return _is_brief(value.exp)
    return min(operations(value), operations(-value)) <= (2 if value.is_number else 1)


def _constant_parts(line: sp.Basic) -> Iterator[sp.Expr]:
    """The parts that hold neither the level nor a variable of integration."""
    if isinstance(line, sp.Add | sp.Mul | sp.Function | sp.Integral | sp.Pow) and x not in line.free_symbols:
        is_divisor = line.is_Pow and line.exp.is_negative
        if not is_divisor and not isinstance(line, sp.Piecewise):
            yield -line if line.is_Mul and line.as_coeff_Mul()[0] < 0 else line
    if not isinstance(line, sp.Integral | sp.Sum | sp.Product):
        for part in line.args:
            yield from _constant_parts(part)
