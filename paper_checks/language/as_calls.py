"""The order in which a paper's notation is rewritten, until the formula grammar can read it."""

import re
from collections.abc import Callable, Collection, Sequence, Set
from typing import NamedTuple

from derive.errors import InputError, quoted
from derive.formulas.lexer import with_euler_apart
from derive.formulas.names import plain
from paper_checks.language import calculus, quantities, rewriting, spelling
from paper_checks.language.probability import LEVEL_VALUE, Notation
from paper_checks.language.relations import one_formula

_LETTERS_OF = {"bessel": "IJKY", "Beta": "B", "lowergamma": ["gamma"]}


class Known(NamedTuple):
    """What has a meaning already, and so is no notation. `all_states` is the letter for the set of states."""

    names: set[str]
    function_letters: Set[str]
    withheld: Collection[str]
    marked: Collection[str]
    parameters: Collection[str]
    states: int
    all_states: str | None
    notation: Notation


class Naming(NamedTuple):
    """What the rewriting asks of the reader. The last three give the text to put in a call's place."""

    bind: calculus.Bind
    whole_number: Callable[[str], int | None]
    logarithm: Callable[[str], str]
    at: Callable[[str, Sequence[str]], str]
    quantity: Callable[[str, Sequence[str]], str]


def as_calls(given: str, known: Known, naming: Naming) -> str:
    if number := re.search(r"(?:\\[,;: ]|\\q?quad|\s){2,}(\(\d+(?:\.\d+)?[a-z]?\))\s*$", given):
        raise InputError(f"{quoted(number[1])} may be a factor, or the equation's number. Leave a number out.")
    names, bind = known.names, naming.bind
    text = one_formula(spelling.with_environments_as_calls(with_euler_apart(plain(given))))
    text = spelling.with_logarithms(spelling.with_plain_commands(text), naming.logarithm)
    text = rewriting.with_calls_replaced(text, {"at"} - names, naming.at)
    if known.all_states:
        text = re.sub(rf"(_\{{\s*[a-z])\s*\\in\s*{re.escape(known.all_states)}\s*\}}", r"\1}", text)
    text = calculus.with_integrals_as_calls(text, bind, "d" in names)
    text = calculus.with_series_as_calls(text, known.states, naming.whole_number, bind, known.parameters)
    text = known.notation.with_measures(text)
    if LEVEL_VALUE in text:
        bind(LEVEL_VALUE)
    text = spelling.with_accents_as_subscripts(spelling.with_positive_parts(text))
    text = spelling.with_marks_as_subscripts(text, known.marked)
    if order := re.search(r"\^\{\s*\(\{?\w\}?\)\s*\}", text):
        raise InputError(f"{quoted(order[0])} is no power. Define the name that has it, or write primes.")
    withheld = {letter for name in known.withheld for letter in _LETTERS_OF.get(name, ())}
    text = spelling.with_special_functions(text, {*"IJKYB", "gamma"} - known.function_letters - withheld)
    text = calculus.with_limits_as_calls(_with_quotes_kept(_with_commas(text), bind, "d" in names), bind)
    return rewriting.with_calls_replaced(text, quantities.NAMES - names - {*known.withheld}, naming.quantity)


def _with_commas(text: str) -> str:
    """`p(x; y)` and `p(x | y)` have two arguments."""
    return re.sub(r"(?<=[\w}'])(\([^()|]+)(?:\||\\mid(?![a-z]))([^()|]+\))", r"\1,\2", text.replace(";", ","))


def _with_quotes_kept(text: str, bind: calculus.Bind, d_is_declared: bool) -> str:
    """The quotes around a state's label are no primes."""
    kept = re.sub(r"(=\s*)'([^']*)'", r'\1"\2"', text)
    return calculus.with_derivatives_as_calls(kept, bind, d_is_declared)
