"""Where the range of an integral is cut, so that nodes close in on what is not smooth."""

from collections.abc import Sequence

import sympy as sp

from paper_checks.language.nodes import Quantity, Slope, kink_gaps


def cuts_of(body: sp.Expr, variable: sp.Symbol, junctions: Sequence[sp.Expr], known: set[sp.Symbol]) -> list[sp.Expr]:
    """The values of the variable at which the integrand may jump, or have a kink or a narrow peak."""
    gaps = {*kink_gaps(body), *(node.base for node in body.atoms(sp.Pow) if node.exp == 2 and node.base.is_Add)}
    levels = [node.args[0] for node in body.atoms(Quantity) if node.slots[:1] == ("argument",)]
    levels += [variable] if body.has(Slope) else []
    gaps |= {level - junction for junction in junctions for level in levels}
    linear = (gap for gap in gaps if gap.free_symbols <= {*known, variable} and _is_linear(gap, variable))
    return sorted({-gap.subs(variable, 0) / gap.diff(variable) for gap in linear}, key=sp.default_sort_key)


def has_other_kinks(body: sp.Expr, variable: sp.Symbol) -> bool:
    return any(gap.has(variable) and not _is_linear(gap, variable) for gap in kink_gaps(body))


def _is_linear(gap: sp.Expr, variable: sp.Symbol) -> bool:
    return bool(gap.has(variable) and not gap.has(Quantity) and not gap.diff(variable).has(variable))
