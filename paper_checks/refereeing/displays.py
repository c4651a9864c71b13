"""From a display to a claim, with all that had to be supposed on the way."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import sympy as sp

from derive.errors import FluidqError, InputError
from derive.models.base import Model
from derive.render.printers import text as as_text
from paper_checks.claims.records import Claim
from paper_checks.language.definitions import INDEX_LETTERS
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import Quantity
from paper_checks.language.relations import chains
from paper_checks.language.statements import Statement, Statements
from paper_checks.language.symbols import symbols_in
from paper_checks.refereeing.meanings import Meanings

# The letters that papers use for a free level or for the argument of a transform.
_LEVELS = ("y", "z", "u", "v", "w", "q", "a", "b", "xi")
VARIABLES = (*_LEVELS, "s", "d", "tau", "theta")
_ORDERS = ("k", "n", "m")
_NUMBER = r"-?\d*\.\d+(?:\s*\\(?:times|cdot)\s*10\^\{?-?\d+\}?)?(?:\s*\\?%)?"


@dataclass
class Reading:
    """A refutation stands against `doubts` only if a small edit repairs the formula, and never against `bars`."""

    claim: Claim
    statement: Statement
    doubts: list[str] = field(default_factory=list)
    bars: list[str] = field(default_factory=list)
    # The values of the indices, if the paper does not list them.
    indices: list[dict[str, int]] = field(default_factory=list)


def read_display(claim: Claim, meanings: Meanings) -> Reading:
    """`claim` has the display as its `equation`."""
    text = str(claim.keys["equation"])
    meanings.require_no_false_product(text)
    first, *others = chains(text)
    number = re.fullmatch(rf"\s*({_NUMBER})\s*", first.sides[-1])
    if number and not others and first.signs in (["="], ["≈"]):
        keys = {key: value for key, value in claim.keys.items() if key != "equation"}
        claim = replace(claim, keys=keys | {"measure": first.sides[0].strip(), "value": number[1]})
        return Reading(claim, Statements(claim.keys, claim.model).read(), bars=meanings.doubts_about(text))
    variables = dict(_free_variables(text, meanings))
    keys = {**claim.keys, "variables": {**claim.keys.get("variables", {}), **variables}}
    if (top := landmarks(claim.model)[-1]) != sp.oo:
        keys["assume"] = [*keys["assume"], *(f"{name} < {as_text(top)}" for name in variables if name in _LEVELS)]
    letters = [
        letter for letter in INDEX_LETTERS if letter not in variables and _is_a_free_index(letter, text, meanings)
    ]
    indices = _index_values(letters, keys, meanings)
    keys["for"] = {letter: sorted({values[letter] for values in indices}) for letter in letters}
    reading = Reading(
        replace(claim, keys=keys), Statements(keys, claim.model).read(), indices=indices if letters else []
    )
    reading.doubts += [f"`{name}` was taken for a free variable" for name in variables]
    reading.bars += meanings.doubts_about(text)
    if re.search(r"\d\.\d{2}", text):
        reading.bars.append("its decimals may be rounded")
    return reading


def _free_variables(text: str, meanings: Meanings) -> Iterator[tuple[str, str]]:
    """A letter with no meaning is one if a function is taken at it, or if it stands beside the level in an event."""
    symbols = list(symbols_in(text))
    arguments = {one.name for symbol in symbols if meanings.is_known(symbol) for one in symbols_in(symbol.arguments)}
    level = re.escape(meanings.keys.get("notation", {}).get("level", "\0"))
    for symbol in symbols:
        letter = re.escape(symbol.text) + "(?![A-Za-z_])"
        is_bound = re.search(rf"(?:(?<![A-Za-z\\])d\}}?\s*|_\{{\s*){letter}", text)
        if meanings.is_known(symbol) or is_bound:
            continue
        beside_the_level = (
            rf"{level}(?:\(\w\)|_\w)?\s*(?:[<>=]|\\[lg]eq?)\s*{letter}|-\s*{letter}\s*{level}|-{symbol.name}{level}"
        )
        if symbol.name in _ORDERS and re.search(rf"{level}\^\{{?{letter}", text):
            yield symbol.name, "whole"
        elif symbol.name in VARIABLES and (symbol.name in arguments or re.search(beside_the_level, text)):
            names_zero = re.search(rf"{letter}\s*(?:\\geq?\s*0|\\in\s*\[\s*0)|0\s*\\leq?\s*{letter}", text)
            yield symbol.name, "real" if names_zero and not re.search(r"'|\\partial|\\frac\{d", text) else "positive"


def _is_a_free_index(letter: str, text: str, meanings: Meanings) -> bool:
    if letter in meanings.reader.names or re.search(rf"(?<![\w{{]){letter}\s*=\s*\d\s*,", text):
        return False
    outside = re.sub(r"\\(?:text|mathrm|operatorname|begin|end)\s*\{[^{}]*\}|\\[A-Za-z]+", " ", text)
    is_summed = re.search(rf"\\(?:sum|prod)(?:\\limits)?_\{{?\s*{letter}", text)
    return not is_summed and bool(re.search(rf"_\{{?[ijk\d, ]*{letter}(?![a-hl-z])|=\s*{letter}(?!\w)", outside))


def _index_values(letters: list[str], keys: dict[str, Any], meanings: Meanings) -> list[dict[str, int]]:
    """Those for which the display can be read: a paper may count its states from 0 or from 1."""
    states = meanings.reader.states
    found = []
    for values in product(range(states + 1), repeat=len(letters)) if letters else ():
        with suppress(FluidqError):
            listed = {letter: [value] for letter, value in zip(letters, values, strict=True)}
            for relation in Statements(keys | {"for": listed}, meanings.model).read().relations:
                _require_states(relation.sides, meanings.model)
            found.append(dict(zip(letters, values, strict=True)))
    if letters and not states:
        raise InputError(f"the index `{letters[0]}` has no states to run over.")
    return found or [dict.fromkeys(letters, 1)]


def _require_states(formulas: sp.Basic, model: Model) -> None:
    for node in formulas.atoms(Quantity):
        if dict(node.words).get("state") == "0" and "0" not in getattr(model, "states", ()):
            raise InputError("there is no state 0.")
