"""A bound variable with the letter of a free one, whose sign or wholeness need not hold over its range.

SymPy makes x of |x| as soon as it reads a positive x. So a text that integrates x from -1 is read again with a shadow,
a plain real number in that letter. Where the shadow is free, or bound within the sign, the letter itself is put back.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp
from sympy.core.logic import fuzzy_and

from derive.errors import InputError
from paper_checks.language.functions import RANGES, UNBOUND, Call
from paper_checks.language.nodes import INFINITY, Quantity, renamed

_LIMITS = ("limit", "limit_above", "limit_below")
BINDERS = (*RANGES, "at", *_LIMITS, "diff")


class NeedsAShadowError(Exception):
    def __init__(self, letter: sp.Symbol) -> None:
        self.letter = letter


def keeps_its_kind(kind: str, letter: sp.Expr, ends: Sequence[sp.Expr]) -> bool | None:
    """Whether it keeps its sign and its wholeness between these ends; None if their signs are not known."""
    if not letter.is_Symbol or any(end.is_Matrix for end in ends):
        return True
    if letter.is_integer and kind not in ("series", "product"):
        is_whole = all(end == INFINITY or (kind == "at" and end.is_integer) for end in ends)
        if kind in ("integral", "diff") or not is_whole:
            return False
    side = 1 if letter.is_nonnegative else -1 if letter.is_negative else 0
    may_end_at_zero = kind in ("integral", "limit", "limit_above" if side > 0 else "limit_below")
    signs = ((side * end).is_nonnegative if may_end_at_zero else (side * end).is_positive for end in ends)
    known: bool | None = fuzzy_and(signs)
    return side == 0 or known


def _turns_on_the_sign(body: sp.Expr, shadow: sp.Expr, letter: sp.Expr) -> bool:
    kinks = body.atoms(sp.Rel, sp.Abs, sp.Min, sp.Max)
    return any(kink.xreplace({shadow: letter}).xreplace({letter: shadow}) != kink for kink in kinks if kink.has(shadow))


def with_shadows(
    kind: str,
    call: Call,
    letters: Mapping[sp.Dummy, sp.Symbol],
    parameters: Collection[sp.Symbol],
    require_one_reading: Callable[[sp.Expr, sp.Symbol], None],
) -> Call:
    """`letters` gives the letter of each shadow so far. A parameter has to stay itself to move the quantities."""

    def bind(body: sp.Expr, variable: sp.Expr, *ends: sp.Expr) -> sp.Expr:
        letter = letters.get(variable, variable)
        is_parameter = letter in parameters
        moves_the_model = is_parameter and kind not in RANGES and body.has(Quantity)
        is_kept = keeps_its_kind(kind, letter, ends)
        # A parameter's limit is taken from inside the domain.
        is_kept = is_kept or (is_kept is None and is_parameter and kind in _LIMITS)
        if variable == letter:
            if not is_kept:
                raise NeedsAShadowError(letter)
            return call(body, letter, *ends)
        if kind == "diff" and not moves_the_model:
            return call(body.xreplace({letter: variable}), variable)
        as_before, turns = body.xreplace({variable: letter}), _turns_on_the_sign(body, variable, letter)
        if moves_the_model and turns and (kind == "diff" or not is_kept):
            raise InputError(f"`{letter}` may be taken outside its declared sign, on which a case in it turns.")
        if is_kept or moves_the_model:
            return call(as_before, letter, *ends)
        if is_parameter:
            require_one_reading(as_before, letter)
        return call(*unbound(body, variable, letter), *ends)

    return Call(call.argument_count, bind, takes_matrices=True)


def unbound(body: sp.Expr, shadow: sp.Symbol, letter: sp.Symbol) -> tuple[sp.Expr, sp.Symbol]:
    """In a variable of its own, which does not turn back into the letter. A rate that varies brings the letter."""
    own = sp.Symbol(UNBOUND + letter.name, real=True)
    return renamed(renamed(body, shadow, own), letter, own), own
