"""The names that a model declares, and the reading of one entry.

A parameter given a number is a symbol of that sign in `derive` and that number in `solve`. One given a formula in
other names, or fixed with `set`, is replaced by it everywhere.
"""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import InputError, listed, located, quoted, suggestion
from derive.formulas import building
from derive.formulas.grammar import Scope, parse
from derive.formulas.names import canonical, signed_x, t, x
from derive.formulas.signs import assumed_sign, short, sign
from derive.models.reading.objects import is_mpmath_real, mpmath_decimal

_SIGN_WORDS = {"positive": 1, "negative": -1, "real": None}
_DECLARED = {1: "positive", -1: "negative", None: "real"}


@dataclass(frozen=True)
class Fixed:
    """A value that `set` gave to a parameter, with what the model had declared."""

    value: object
    declared: object


def _sign_word(declaration: object) -> str | None:
    word = declaration.strip().lower() if isinstance(declaration, str) else None
    return word if word in _SIGN_WORDS else None


def _table(declarations: object, key: str) -> dict[str, Any]:
    if not isinstance(declarations, Mapping):
        raise InputError(f"{key}: expected a table of names, not {quoted(declarations)}.")
    table = {}
    for given, declaration in declarations.items():
        with located(key):
            name = canonical(given.name if isinstance(given, sp.Symbol) else given)
            if name in table:
                raise InputError(f"`{name}` is declared twice.")
        table[name] = declaration
    return table


def _sympy_objects(value: object) -> Iterator[sp.Basic]:
    if isinstance(value, Mapping):
        yield from _sympy_objects([*value.keys(), *value.values()])
    elif isinstance(value, tuple | list):
        for item in value:
            # Spares a large table a call for each of its entries.
            if type(item) not in (int, float, str):
                yield from _sympy_objects(item)
    elif isinstance(value, sp.Expr):
        yield value


class Parameters:
    """Declared parameters and unspecified functions. `entries` are the keys of the model.

    They are searched for a user's own SymPy symbols. If they have a `floor`, the name x stands for it plus the height.
    """

    def __init__(
        self, parameters: object, functions: object, entries: Mapping[str, Any], variables: tuple[str, ...]
    ) -> None:
        self._level = signed_x if "floor" in entries else x
        self.declarations, self._variables = _table(parameters, "parameters"), {x.name, t.name, *variables}
        for name in self._variables & self.declarations.keys():
            raise InputError(
                f"parameters: `{name}` is reserved: x is the level, t is time, and r a diffusing input rate."
            )
        self.symbols: dict[str, sp.Symbol] = {}
        self.values: dict[sp.Symbol, sp.Expr] = {}
        # The parameters that count sources, which have been replaced by these values.
        self.pinned: dict[sp.Symbol, sp.Expr] = {}
        self.functions: dict[str, Callable[..., sp.Expr]] = {}
        self._meanings: dict[str, sp.Expr] = {}
        self._own: dict[str, sp.Symbol] = {}
        self._adopt([parameters, entries])
        for name, declaration in _table(functions, "functions").items():
            if isinstance(declaration, sp.Expr):
                self.functions[name] = sp.Lambda(x, declaration)
                continue
            if (word := _sign_word(declaration)) is None:
                raise InputError(f'functions.{name}: give its sign, "positive", "negative" or "real".')
            if name in self.declarations:
                raise InputError(f"functions.{name}: the name is a parameter too.")
            self.functions.setdefault(name, sp.Function(name, **{word: True}))
        for name in self.declarations:
            self._resolve(name, ())
        self.scope = Scope(self._meanings, self.functions)
        self.floor: sp.Expr = sp.S.Zero
        if "floor" in entries:
            with located("floor"):
                self.floor = read_entry(entries["floor"], self.scope)
                if self.floor.has(signed_x):
                    raise InputError("it cannot depend on the level.")
            self._meanings.update(
                {name: own.xreplace({signed_x: x + self.floor}) for name, own in self._meanings.items()}
            )

    @property
    def scope_with_level(self) -> Scope:
        return Scope({**self._meanings, x.name: x if self.floor is sp.S.Zero else x + self.floor}, self.functions)

    @property
    def is_unspecified(self) -> bool:
        return not all(isinstance(function, sp.Lambda) for function in self.functions.values())

    @property
    def abbreviations(self) -> dict[str, sp.Expr]:
        """The parameters that are formulas in others, with those formulas."""
        return {
            name: value for name, value in self._meanings.items() if name not in self.symbols and value.free_symbols
        }

    def _adopt(self, entries: object) -> None:
        for expression in _sympy_objects(entries):
            for symbol in expression.free_symbols:
                name = canonical(symbol.name)
                if name in self._variables:
                    continue
                if self._own.setdefault(name, symbol) != symbol:
                    raise InputError(f"two different SymPy symbols are called `{name}`.")
                self.declarations.setdefault(name, _DECLARED[assumed_sign(symbol)])
            for call in expression.atoms(AppliedUndef):
                self.functions[canonical(call.func.__name__)] = call.func

    def _resolve(self, name: str, waiting: tuple[str, ...]) -> sp.Expr:
        if name in self._meanings:
            return self._meanings[name]
        if name in waiting or len(waiting) > 100:
            raise InputError(f"parameters.{name}: it is defined through itself ({' → '.join((*waiting, name))}).")
        declaration = self.declarations[name]
        if word := _sign_word(declaration):
            meaning = self._symbol(name, _SIGN_WORDS[word])
        else:
            formula = self._unresolved(name, declaration)
            needed = {
                symbol: self._resolve(symbol.name, (*waiting, name)) for symbol in formula.free_symbols - {self._level}
            }
            with located(f"parameters.{name}"):
                meaning = self._meaning(name, building.substitute(formula, needed), is_defined=bool(needed))
        self._meanings[name] = meaning
        return meaning

    def _unresolved(self, name: str, declaration: object) -> sp.Expr:
        placeholders = Scope({other: sp.Symbol(other) for other in self.declarations}, self.functions)
        value = declaration.value if isinstance(declaration, Fixed) else declaration
        with located(f"parameters.{name}"):
            is_word = isinstance(value, str) and value.isalpha() and len(value) > 5 and value not in self.declarations
            if is_word and (hint := suggestion(str(value), _SIGN_WORDS)).startswith("Did you"):
                raise InputError(f"unknown word {quoted(value)}. {hint}")
            return read_entry(value, placeholders.with_variables(self._level))

    def _meaning(self, name: str, value: sp.Expr, is_defined: bool) -> sp.Expr:
        declaration = self.declarations[name]
        if isinstance(declaration, Fixed):
            word = _sign_word(declaration.declared)
            if word and _SIGN_WORDS[word] and value.is_number and sign(value) == -(_SIGN_WORDS[word] or 0):
                raise InputError(f"it is declared {word}, but is set to {short(value)}.")
            return value
        if is_defined or not value.is_number or sign(value) == 0:
            return value
        symbol = self._symbol(name, sign(value))
        self.values[symbol] = value
        return symbol

    def _symbol(self, name: str, of_sign: int | None) -> sp.Symbol:
        own = self._own.get(name)
        if own is not None and assumed_sign(own) not in (None, of_sign):
            raise InputError(f"the SymPy symbol `{name}` is {_DECLARED[assumed_sign(own)]}, which its value is not.")
        # A user's symbol is kept where it says all that we know, so that their `subs` works on our results.
        keep = own is not None and (assumed_sign(own) == of_sign)
        self.symbols[name] = own if keep else sp.Symbol(name, **{_DECLARED[of_sign]: True})
        return self.symbols[name]

    def pin(self, symbols: set[sp.Symbol]) -> None:
        """Replace these symbols by their values from now on."""
        values = {symbol: self.evaluate(symbol) for symbol in sorted(symbols, key=str)}
        self.pinned |= values
        self.floor = building.substitute(self.floor, values)
        self._meanings.update({name: building.substitute(meaning, values) for name, meaning in self._meanings.items()})
        for symbol in symbols:
            del self.values[symbol], self.symbols[canonical(symbol.name)]

    def fixing(self, values: Mapping[str, object]) -> dict[str, object]:
        """The declarations with `values` fixed."""
        declarations = dict(self.declarations)
        for given, value in values.items():
            name = canonical(given)
            if name not in declarations:
                raise InputError(f"there is no parameter `{name}` to set. {suggestion(name, declarations)}")
            declared = declarations[name]
            declarations[name] = Fixed(value, declared.declared if isinstance(declared, Fixed) else declared)
        return declarations

    def evaluate(self, expression: sp.Expr) -> sp.Expr:
        """`expression` at the parameters' values."""
        if expression.is_Rational or expression == sp.oo:
            return expression
        value = building.substitute(expression, self.values)
        if missing := sorted({symbol.name for symbol in value.free_symbols} - self._variables):
            raise InputError(
                f"no value for {listed(f'`{name}`' for name in missing)}. "
                f"Give one under [parameters], or with --set {missing[0]}=VALUE."
            )
        if calls := value.atoms(AppliedUndef):
            raise InputError(f"{quoted(calls.pop())} is unspecified, so only `derive` can use it. Give it a formula.")
        return value


def read_entry(value: object, scope: Scope) -> sp.Expr:
    """One number or formula, exactly. A float is read as the shortest decimal that rounds to it."""
    if type(value) is int:
        return building.checked(sp.Integer(value))
    if isinstance(value, str):
        return parse(value, scope)
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        return _from_sympy(value, scope)
    if is_mpmath_real(value):
        return building.exact(mpmath_decimal(value))
    if not isinstance(value, bool | np.bool_):
        if isinstance(value, numbers.Rational):
            return building.checked(sp.Rational(int(value.numerator), int(value.denominator)))
        if isinstance(value, numbers.Real | Decimal):
            return building.exact(Decimal(str(value)))
    kind = "a list" if isinstance(value, tuple | list | np.ndarray) else quoted(value)
    raise InputError(f"expected a number or a formula, not {kind}.")


def _from_sympy(expression: sp.Expr, scope: Scope) -> sp.Expr:
    if expression.is_Rational:
        return building.checked(expression)
    values = {number: exact_float(number) for number in expression.atoms(sp.Float)}
    for symbol in expression.free_symbols:
        name = canonical(symbol.name)
        if name not in scope.values:
            raise InputError(f"`{name}` cannot appear here. {suggestion(name, scope.values)}")
        values[symbol] = scope.values[name]
    for call in expression.atoms(AppliedUndef):
        expression = expression.replace(call.func, scope.functions.get(canonical(call.func.__name__), call.func))
    return building.checked(building.substitute(expression, values))


def exact_float(number: sp.Float) -> sp.Rational:
    is_double = number._prec <= 53 and sp.Float(float(number)) == number
    return building.exact(Decimal(repr(float(number)) if is_double else str(number)))
