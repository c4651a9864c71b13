"""The formula grammar.

Nothing is evaluated as code, all input is consumed, and what could be read two ways is refused.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from functools import cache, lru_cache

import lark
import sympy as sp

from derive import limits
from derive.errors import InputError, located, quoted
from derive.formulas import building
from derive.formulas.lexer import tokens
from derive.formulas.names import plain

_GRAMMAR = r"""
sum: product ((PLUS | MINUS) product)*
product: signed ((TIMES | OVER) signed)*
signed: (PLUS | MINUS)* adjacent
adjacent: power+
?power: atom | atom POWER exponent -> raised
exponent: (PLUS | MINUS)* power
?atom: NUMBER -> number
     | NAME -> name
     | group
     | FUNCTION OPEN sum (COMMA sum)* CLOSE -> call
     | FRAC group group -> fraction
     | ROOT group group -> root
group: OPEN sum CLOSE
%declare PLUS MINUS TIMES OVER POWER NUMBER NAME FUNCTION OPEN CLOSE COMMA FRAC ROOT
"""

CONSTANTS = {"pi": sp.pi, "e": sp.E}
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": building.exponential,
    "sqrt": lambda value: building.power(value, sp.S.Half),
    "log": sp.log,
    "ln": sp.log,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "sinh": sp.sinh,
    "cosh": sp.cosh,
    "tanh": sp.tanh,
    "atan": sp.atan,
    "arctan": sp.atan,
    "erf": sp.erf,
}
# SymPy's own spellings, so that a printed expression reads back.
_ALIASES = {"Abs": sp.Abs, "Min": sp.Min, "Max": sp.Max, "|": sp.Abs}


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use beside the constants and functions, over which they win.

    A function takes one argument, unless it has an `argument_count`; None is any number. A `deferred` value is found
    when it is used, and may share its name with a function. `on_matrices` does an operation that has a matrix in it.
    """

    values: Mapping[str, sp.Expr] = field(default_factory=dict)
    functions: Mapping[str, Callable[..., sp.Expr]] = field(default_factory=dict)
    deferred: Mapping[str, Callable[[], sp.Expr]] = field(default_factory=dict)
    on_matrices: Callable[[str, sp.Expr, sp.Expr], sp.Expr] | None = None

    def with_variables(self, *variables: sp.Symbol) -> "Scope":
        return Scope({**self.values, **{variable.name: variable for variable in variables}}, self.functions)

    def all_values(self) -> dict[str, sp.Expr]:
        return {name: value for name, value in {**CONSTANTS, **self.values}.items() if name not in self.functions}

    def all_functions(self) -> dict[str, Callable[..., sp.Expr]]:
        return {**FUNCTIONS, **_ALIASES, **self.functions}


class _GivenTokens(lark.lexer.Lexer):
    def __init__(self, _configuration: object) -> None:
        """Lark asks for a lexer; ours has run before the parser starts."""

    def lex(self, *_state: object) -> "list[lark.Token]":  # type: ignore[override]
        return []


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="sum", parser="lalr", lexer=_GivenTokens)


def parse(text: str, scope: Scope, shown: str | None = None) -> sp.Expr:
    """The SymPy expression that `text` stands for. Messages quote `shown`, if the text was rewritten from that."""
    with located(f"in {quoted(shown or text)}"):
        if len(text) > limits.FORMULA_CHARACTERS:
            raise InputError(f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS} characters.")
        values, functions = scope.all_values(), scope.all_functions()
        callable_names = functions.keys() - values.keys() - {"|"} - (scope.deferred.keys() - scope.functions.keys())
        tree = _tree(text, tuple(values | dict(scope.deferred)), frozenset(callable_names))
        return _Reader(values, functions, scope).read(tree, depth=0)


@lru_cache(maxsize=1024)
def _tree(text: str, values: tuple[str, ...], functions: frozenset[str]) -> lark.Tree[lark.Token]:
    """Kept, because a model is read again for each value of a parameter."""
    if not (lexed := tokens(plain(text), dict.fromkeys(values), functions)):
        raise InputError("the formula is empty.")
    parser = _parser().parse_interactive("")
    try:
        for kind, word in lexed:
            parser.feed_token(lark.Token(kind, word))
        tree: lark.Tree[lark.Token] = parser.feed_token(lark.Token("$END", ""))
    except lark.UnexpectedToken as error:
        if error.token.type == "$END":
            raise InputError("the formula ends too soon.") from None
        hint = " Write decimals with a point." if error.token.type == "COMMA" else ""
        raise InputError(f"{quoted(error.token)} is out of place.{hint}") from None
    return tree


@dataclass(frozen=True)
class _Reader:
    values: Mapping[str, sp.Expr]
    functions: Mapping[str, Callable[..., sp.Expr]]
    scope: Scope

    def read(self, tree: lark.Tree[lark.Token], depth: int) -> sp.Expr:
        # Each level of brackets is five rules deep.
        if depth > 5 * (limits.FORMULA_DEPTH + 1):
            raise InputError(f"the formula is nested more than {limits.FORMULA_DEPTH} deep.")
        if len(tree.children) == 1 and isinstance(only := tree.children[0], lark.Tree):
            return self.read(only, depth + 1)
        branches = [child for child in tree.children if isinstance(child, lark.Tree)]
        marks = [child for child in tree.children if isinstance(child, lark.Token)]
        _refuse_ambiguity(tree.data, branches, marks)
        return self._combine(tree.data, [self.read(branch, depth + 1) for branch in branches], marks)

    def _combine(self, rule: str, parts: list[sp.Expr], marks: list[lark.Token]) -> sp.Expr:
        match rule:
            case "number":
                return _number(marks[0])
            case "name":
                return self.scope.deferred[marks[0]]() if marks[0] in self.scope.deferred else self.values[marks[0]]
            case "call":
                return self._call(str(marks[0]), parts)
            case "raised":
                return self._operation("POWER", *parts)
            case "root":
                return self._operation("POWER", parts[1], self._operation("OVER", sp.S.One, parts[0]))
            case "fraction":
                return self._operation("OVER", *parts)
            case "signed" | "exponent":
                return parts[0] * (-1) ** sum(mark.type == "MINUS" for mark in marks)
        result = parts[0]
        for index, part in enumerate(parts[1:]):
            result = self._operation(marks[index].type if marks else "TIMES", result, part)
        return result

    def _operation(self, kind: str, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        if self.scope.on_matrices and (left.is_Matrix or right.is_Matrix):
            return self.scope.on_matrices(kind, left, right)
        if kind == "POWER":
            return building.power(left, right)
        if kind in ("PLUS", "MINUS"):
            return building.checked(left + right if kind == "PLUS" else left - right)
        return building.checked(left * (right if kind == "TIMES" else building.checked(1 / right)))

    def _call(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        function = self.functions[name]
        count = getattr(function, "argument_count", 1)
        if any(argument.is_Matrix for argument in arguments) and not getattr(function, "takes_matrices", False):
            if name == "exp" and len(arguments) == 1:
                return self._operation("POWER", sp.E, arguments[0])
            raise InputError(f"`{name}` takes no vector or matrix.")
        if count not in (len(arguments), None) and function not in (sp.Min, sp.Max):
            raise InputError(
                f"`{name}` takes {'one argument' if count == 1 else f'{count} arguments'}, not {len(arguments)}."
            )
        try:
            return building.checked(function(*arguments))
        except InputError:
            raise
        except ValueError:
            raise InputError(f"an argument of `{name}` is not a real number.") from None


def _number(text: str) -> sp.Rational:
    try:
        return building.exact(Decimal(text))
    except InvalidOperation:
        raise InputError(f"a number is past the limit of {limits.CONSTANT_DIGITS} digits.") from None


def _refuse_ambiguity(rule: str, branches: list[lark.Tree[lark.Token]], marks: list[lark.Token]) -> None:
    if rule == "product":
        for mark, divisor in zip(marks, branches[1:], strict=True):
            factors = divisor.children[-1]
            if mark.type == "OVER" and isinstance(factors, lark.Tree) and len(factors.children) > 1:
                raise InputError("`a/b c` may mean a/(b*c) or (a/b)*c. Add brackets or a `*`.")
    if rule == "adjacent":
        for before, factor in itertools.pairwise(branches):
            first = next(factor.scan_values(lambda _: True))
            if first.type == "NUMBER" and before.data in ("number", "name", "raised"):
                raise InputError(f"an operator is missing before {quoted(first)}.")
            if before.data == "number" and _is_numeric_fraction(factor):
                raise InputError("a number before a fraction of numbers may be a sum or a product. Add `+` or `*`.")


def _is_numeric_fraction(factor: lark.Tree[lark.Token]) -> bool:
    kinds = [token.type for token in factor.scan_values(lambda _: True) if token.type not in ("OPEN", "CLOSE")]
    return kinds in (["FRAC", "NUMBER", "NUMBER"], ["NUMBER", "OVER", "NUMBER"])
