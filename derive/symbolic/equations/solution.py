"""The steps that state a law in closed form: the stationary one, and its Laplace transform in time."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from derive.formulas.names import t, x
from derive.process.support import Support
from derive.render.displays import Display
from derive.render.prose import Reference, Sentence, say, series
from derive.render.statements import Statement, assumption, definitions, math
from derive.render.steps import Block, Step, Where
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.constant.laplace import TransformLaw
from derive.symbolic.equations.forward import STATIONARY
from derive.symbolic.equations.matrices import between, span
from derive.symbolic.naming import Notation
from derive.symbolic.short.drafts import InShort
from derive.symbolic.short.shortener import Shortener
from derive.symbolic.true_levels import at_level
from derive.symbolic.varying.flux_law import FluxLaw

# The scope of the names in the stationary law and its measures.
LAW = "law"


def law_statements(law: ExponentialLaw | FluxLaw, notation: Notation) -> list[Statement]:
    support = law.support
    is_placed = len(support.layout.segments) > 1
    densities = [
        Statement(notation.density_of(s, i), law.tidy(law.density_of(s, i)), remark=span(s) if is_placed else "")
        for s in support.segments
        for i in map(int, support.states(s))
        if i not in support.layout.phases
    ]
    return densities + [
        Statement(notation.atom_of(junction, state), law.tidy(law.atom_of(junction, state)))
        for junction in support.layout.junctions
        for state in map(int, support.atoms(junction))
        if state not in support.layout.phases
    ]


def _shifted(line: Statement, shift: sp.Expr) -> Statement:
    """A statement of a law, from heights to levels."""
    if shift == 0 or not isinstance(line.left, sp.Expr):
        return line
    place, *rest = line.left.args
    left, remark = line.left if place == x else line.left.func(place + shift, *rest), line.remark
    if isinstance(remark, sp.Contains):
        heights = remark.args[1]
        remark = between(heights.start + shift, heights.end if heights.end == sp.oo else heights.end + shift)
    return Statement(left, at_level(line.right, shift), remark=remark)


def formulas_of(law: ExponentialLaw | FluxLaw, statements: Sequence[Statement]) -> list[sp.Expr]:
    """What has to be shortened to state a law: its values, and the sides of what must differ."""
    needs = [] if isinstance(law, TransformLaw) else law.distinctness()
    return [*(statement.right for statement in statements), *(side for need in needs for side in need.args)]


def _shortened(
    law: ExponentialLaw | FluxLaw, statements: Sequence[Statement], in_short: InShort, shortener: Shortener
) -> tuple[list[Statement], Where]:
    expressions, where, meanings = in_short(formulas_of(law, statements))
    values, sides = expressions[: len(statements)], expressions[len(statements) :]
    distinct = [_distinct(*pair) for pair in zip(sides[::2], sides[1::2], strict=True)]
    short = [replace(statement, right=value) for statement, value in zip(statements, values, strict=True)]
    if isinstance(law, TransformLaw):
        return short, Where(definitions(where), scope="transform")
    spans = [span(segment) for segment in law.support.layout.segments]
    short = [
        replace(line, right=shortener.positive(line.right, where, spans.index(line.remark)))
        if line.remark in spans
        else line
        for line in short
    ]
    return short, Where(definitions(where), distinct, scope=LAW, meanings=meanings)


def _displayed(statements: Sequence[Statement]) -> Display:
    return Display(statements, is_list=all(line.remark == "" for line in statements))


def _distinct(left: sp.Expr, right: sp.Expr) -> Statement:
    is_negated = left.could_extract_minus_sign() and (right == 0 or right.could_extract_minus_sign())
    return Statement(-left, -right, "≠") if is_negated else Statement(left, right, "≠")


def _vanishing(support: Support) -> list[Sentence]:
    layout = support.layout
    size = len(layout.labels)
    densities = sum((support.states(segment) < size).sum() for segment in support.segments)
    has_atoms = any((support.atoms(junction) < size).any() for junction in layout.junctions)
    atoms = "no other atoms" if has_atoms else "no atoms"
    if densities == size * len(layout.segments):
        return [say(f"There are {atoms}.")]
    return [say(f"The other densities are zero, and there are {atoms}.")]


def closed_form_step(
    law: ExponentialLaw | FluxLaw,
    statements: Sequence[Statement],
    in_short: InShort,
    shortener: Shortener,
    stability: Sequence[sp.Basic],
    caveats: Sequence[Sentence],
    shift: sp.Expr,
) -> Step:
    statements, where = _shortened(law, statements, in_short, shortener)
    statements = [_shifted(line, shift) for line in statements]
    stable = [assumption(condition) for condition in stability]
    equations = say("# with their conditions and #", STATIONARY, Reference("the normalisation", "normalisation"))
    if stable:
        opening = say(
            "Suppose that #, so that the queue is stable. Then # have the solution", series(stable), equations
        )
    else:
        opening = say("The solution of # is", equations)
    checked = say("This solution has been verified by substitution.")
    body: list[Block] = [opening, _displayed(statements), where, *_vanishing(law.support), checked, *caveats]
    return Step("closed form", statements, [*where.definitions, *stable, *where.conditions], body=body)


def transform_step(law: TransformLaw, notation: Notation, shortener: Shortener, shift: sp.Expr) -> Step:
    statements = law_statements(law, notation)
    in_short = shortener.jointly([formulas_of(law, statements)], law.glossary)
    statements, where = _shortened(law, statements, in_short, shortener)
    statements = [_shifted(line, shift) for line in statements]
    opening = say(
        "For #, let the argument # in place of # stand for the Laplace transform in time, from the start.",
        *(math("# > 0", law.discount), law.discount, t),
    )
    parted = [say("The starting level parts the ranges of levels.")] if len(law.support.layout.segments) > 1 else []
    checked = say("The names are those of this step alone. The transform has been verified by substitution.")
    body: list[Block] = [opening, *parted, say("The forward equations give"), _displayed(statements), where, checked]
    return Step("Laplace transform", statements, where.definitions, body=body)
