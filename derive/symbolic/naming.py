"""Names for unknowns and intermediates that stay clear of the user's own, and the "where" list that defines them."""

from collections.abc import Iterable
from functools import cache

import sympy as sp

from derive.formulas.calculus import rebuilt, substituted
from derive.formulas.names import x
from derive.models.hysteresis import NORMAL
from derive.process.layout import Junction, Layout, Segment
from derive.symbolic.varying.special import safe_to_lambdify

# The letters for eigenvalues.
ROOTS = "lambda z zeta"
# And for a variable of integration.
VARIABLES = "y eta v xi"


class Letters:
    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {name.split("_")[0].rstrip("0123456789") for name in taken} | {"x", "t"}
        self._chosen: dict[str, str] = {}

    def __call__(self, choices: str) -> str:
        """The first of these letters that is free; the same choices always give the same letter."""
        if choices not in self._chosen:
            candidates = [letter + "X" * extra for extra in range(len(self._taken) + 1) for letter in choices.split()]
            self._chosen[choices] = next(letter for letter in candidates if letter not in self._taken)
            self._taken.add(self._chosen[choices])
        return self._chosen[choices]


def mode_sign(mode: str | None) -> str:
    return "" if mode is None else "+" if mode == NORMAL else "-"


def states_in_words(layout: Layout) -> str:
    """What a limit on the size of a layout counts."""
    return "states and phases of jumps" if layout.phases else "states"


def tag(layout: Layout, segment: Segment) -> str:
    """The superscript of a segment: the number of its regime, and + for normal or - for congested."""
    return f"^({layout.cells[segment.lower] + 1}{mode_sign(segment.mode)})" * (len(layout.segments) > 1)


class Notation:
    """p_i(x) for densities and c_i(b) for atoms, as SymPy functions of `arguments` too."""

    def __init__(self, layout: Layout, letters: Letters, *arguments: sp.Symbol) -> None:
        self._layout, self._letters, self._arguments = layout, letters, arguments
        self.density_letter, self.atom_letter = letters("p f q"), letters("c D m")

    def on(self, layout: Layout) -> "Notation":
        return Notation(layout, self._letters, *self._arguments)

    def density_of(self, segment: Segment, state: int | str) -> sp.Expr:
        name = f"{self.density_letter}_{_index(state)}{tag(self._layout, segment)}"
        return sp.Function(name)(x, *self._arguments)

    def atom_of(self, junction: Junction, state: int | str) -> sp.Expr:
        return sp.Function(f"{self.atom_letter}_{_index(state)}")(junction.level, *self._arguments)


def _index(state: int | str) -> str:
    return state if isinstance(state, str) else str(state + 1)


class Glossary:
    """Named intermediates, each defined by those before it."""

    def __init__(self, letters: Letters) -> None:
        self.letters = letters
        self.values: dict[sp.Expr, sp.Expr] = {}
        self.functions: dict[sp.FunctionClass, sp.Expr] = {}
        self._order: list[sp.Expr] = []

    def joined(self, other: "Glossary") -> "Glossary":
        """With the names of another that has the same `letters`."""
        both = Glossary(self.letters)
        both.values, both.functions = self.values | other.values, self.functions | other.functions
        both._order = self._order + other._order
        return both

    def define(self, name: str, value: sp.Expr) -> sp.Symbol:
        symbol = sp.Symbol(name)
        self.values[symbol] = value
        self._order.append(symbol)
        return symbol

    def numbered(self, choices: str, value: sp.Expr) -> sp.Symbol:
        """A name for `value`: the one that it has, or the letter with its next subscript."""
        letter = self.letters(choices)
        same_letter = [symbol for symbol in self.values if symbol.name.split("_")[0] == letter]
        known = next((symbol for symbol in same_letter if self.values[symbol] == value), None)
        return self.define(f"{letter}_{len(same_letter) + 1}", value) if known is None else known

    def define_function(self, name: str, value: sp.Expr) -> sp.Expr:
        function = sp.Function(name)
        self.functions[function] = value
        self._order.append(function(x))
        return function(x)

    def _value(self, name: sp.Expr) -> sp.Expr:
        return self.values[name] if name in self.values else self.functions[name.func]

    def where(self, *expressions: sp.Basic) -> list[tuple[sp.Expr, sp.Expr]]:
        """The definitions that `expressions` rest on, in order."""
        found, needed = [], list(expressions)
        for name in reversed(self._order):
            if any(expression.has(name if name in self.values else name.func) for expression in needed):
                found.append((name, self._value(name)))
                needed.append(self._value(name))
        return found[::-1]

    def complete(self, expression: sp.Expr) -> sp.Expr:
        """`expression` in the model's own names."""

        @cache
        def written_out(node: sp.Basic) -> sp.Basic:
            if node in self.values:
                return written_out(self.values[node])
            if node.func in self.functions:
                return substituted(written_out(self.functions[node.func]), {x: written_out(node.args[0])})
            return rebuilt(node, tuple(map(written_out, node.args)))

        return safe_to_lambdify(written_out(expression))
