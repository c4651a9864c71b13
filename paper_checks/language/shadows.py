"""A bound variable with the letter of a free one, whose sign or wholeness need not hold over its range.

SymPy makes x of |x| as soon as it reads a positive x. So a text that integrates x from -1 is read again with a shadow,
a plain real number in that letter. Where the shadow is free, or bound within the sign, the letter itself is put back.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp

from derive.errors import InputError
from paper_checks.language.functions import RANGES, UNBOUND, Call
from paper_checks.language.nodes import INFINITY, Quantity, renamed

BINDERS = (*RANGES, "at", "limit", "limit_above", "limit_below", "diff")


class NeedsAShadowError(Exception):
    def __init__(self, letter: sp.Symbol) -> None:
        self.letter = letter


def _keeps_its_kind(kind: str, letter: sp.Expr, ends: Sequence[sp.Expr], in_doubt: bool) -> bool:
    if not letter.is_Symbol or any(end.is_Matrix for end in ends):
        return True
    if letter.is_integer and kind not in ("series", "product"):
        is_whole = kind != "integral" and all(end == INFINITY or (kind == "at" and end.is_integer) for end in ends)
        if not (is_whole or in_doubt):
            return False
    side = 1 if letter.is_nonnegative else -1 if letter.is_negative else 0
    may_end_at_zero = kind in ("integral", "limit", "limit_above" if side > 0 else "limit_below")
    signs = ((side * end).is_nonnegative if may_end_at_zero else (side * end).is_positive for end in ends)
    return side == 0 or all(in_doubt if known is None else known for known in signs)


def with_shadows(
    kind: str,
    call: Call,
    letters: Mapping[sp.Dummy, sp.Symbol],
    parameters: Collection[sp.Symbol],
    require_one_reading: Callable[[sp.Expr, sp.Symbol], None],
) -> Call:
    """`letters` gives the letter of each shadow so far. A parameter outside its sign gives no model, so it may stay."""

    def bind(body: sp.Expr, variable: sp.Expr, *ends: sp.Expr) -> sp.Expr:
        letter = letters.get(variable, variable)
        is_parameter = letter in parameters
        if kind == "diff" and not is_parameter:
            return call(body.xreplace({letter: variable}), variable)
        as_before = body.xreplace({variable: letter})
        in_doubt = is_parameter and kind not in RANGES and body.has(Quantity)
        if _keeps_its_kind(kind, letter, [end.xreplace(letters) for end in ends], in_doubt):
            return call(as_before, letter, *ends)
        if variable == letter:
            raise NeedsAShadowError(letter)
        if in_doubt:
            if any(node.has(variable) for node in body.atoms(sp.Rel, sp.Abs, sp.Min, sp.Max)):
                raise InputError(
                    f"`{letter}` is taken outside its declared sign, on which a case in the formula turns."
                )
            return call(as_before, letter, *ends)
        if is_parameter:
            require_one_reading(as_before, letter)
        # A rate that varies brings the letter itself.
        own = sp.Symbol(UNBOUND + letter.name, real=True)
        return call(renamed(renamed(body, variable, own), letter, own), own, *ends)

    return Call(call.argument_count, bind, takes_matrices=True)
