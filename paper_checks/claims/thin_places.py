"""Places of no width at which a claim could fail alone. One that no point has reached leaves the claim undecided."""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp

from derive.errors import quoted
from paper_checks.claims.limit_jumps import harmful_jumps
from paper_checks.claims.trials import Trials
from paper_checks.domain.frontiers import Kind, gaps_to_levels, may_miss_the_front, unbound
from paper_checks.domain.sampling import needs_a_side
from paper_checks.evaluation.comparison import Result
from paper_checks.language.nodes import NO_CASE
from paper_checks.language.reader import Relation


def untried_place(trials: Trials) -> str | None:
    """Why the claim may still fail, if there is such a place."""
    if _has_unknown_edge(trials):
        return "on an edge of the domain the sides may be equal"
    if may_miss_the_front(trials.domain.sides, trials.domain.model) and not needs_a_side(trials.domain.sides):
        return "it could not be tried all along the front that carries an atom, which may turn or change its speed"
    if reason := untried_case(trials) or untried_jump(trials):
        return reason
    for relation in trials.strict:
        for gap, sides in _on_each_fold(relation):
            meeting = [Relation(sides[0], "=", sides[1])]
            if trials.may_hold(meeting, trials.passes[0].sample.point) and trials.sampler.has_both_signs(gap):
                return f"the sides are equal where {quoted(gap)} is zero, which it seems to be inside the domain"
    return None


def untried_case(trials: Trials, of_atoms: bool = True) -> str | None:
    for gap in _special_cases(trials, of_atoms):
        if not _was_tied(trials, gap) and trials.sampler.has_both_signs(gap):
            return f"it could not be tried where {quoted(gap)} is exactly zero"
    return None


def untried_jump(trials: Trials) -> str | None:
    for gap in harmful_jumps(trials):
        if not _was_tied(trials, gap):
            return f"a limit seems to jump where {quoted(gap)} is exactly zero, and it could not be tried there"
    return None


def _was_tied(trials: Trials, gap: sp.Expr) -> bool:
    ties = (trial.sample for trial in trials.passes if trial.sample.is_tie)
    return any(sample.walker.is_on(gap, sample.values) for sample in ties)


def _has_unknown_edge(trials: Trials) -> bool:
    """A strict inequality that holds up to an edge says nothing of the edge itself."""
    if not trials.strict:
        return False
    inside = trials.passes[0].sample
    unknown = [trial.sample for trial in trials.done if trial.sample.is_tie and trial.result is Result.UNKNOWN]
    for gap in (bound.gap for bound in trials.domain.bounds if bound.may_vanish):
        if any(sample.walker.side(gap, sample.values) == 0 for sample in unknown):
            return True
        if not (trials.domain.makes_positive(gap) or inside.walker.has_exact_zero(gap, inside.values)):
            return True
    return False


def _special_cases(trials: Trials, of_atoms: bool) -> list[sp.Expr]:
    """What vanishes where a case for equality applies, or where an atom is asked for at a level that may have one."""
    domain = trials.domain
    named = set(unbound(domain.sides, _ties_with_a_case))
    named.update(gaps_to_levels(domain.sides, domain.model, of_atoms=True) if of_atoms else ())
    gaps = (one.gap for one in domain.frontiers if one.kind in (Kind.BRANCH, Kind.LEVEL))
    return [gap for gap in gaps if gap in named or -gap in named]


def _ties_with_a_case(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Each gap at whose zero a case applies that does on neither side of it."""
    for node in sp.ordered(expression.atoms(sp.Piecewise)):
        tests = list(sp.ordered(node.atoms(sp.Rel)))
        for gap in dict.fromkeys(test.lhs - test.rhs for test in tests):
            ways = {
                test: 1 if test.lhs - test.rhs == gap else -1 for test in tests if test.lhs - test.rhs in (gap, -gap)
            }
            below, on, above = (
                node.xreplace({test: test.func(side * way, 0) for test, way in ways.items()}) for side in (-1, 0, 1)
            )
            if on not in (below, above, NO_CASE):
                yield gap


def _on_each_fold(relation: Relation) -> Iterator[tuple[sp.Expr, sp.Tuple]]:
    """What a square, an absolute value, a min or a max folds over, with the sides as they are where that is zero."""
    sides = relation.sides
    for node in sp.ordered(sides.atoms(sp.Abs, sp.Pow)):
        if isinstance(node, sp.Abs) or (node.exp.is_even and node.exp.is_positive):
            base = node.args[0]
            if not (base.is_positive or base.is_negative or base.atoms(sp.Dummy) & base.free_symbols):
                yield base, sides.xreplace({base: sp.S.Zero, -base: sp.S.Zero})
    extremes = sides.atoms(sp.Min, sp.Max)
    for node in sp.ordered(extremes):
        for first, second in combinations(node.args, 2):
            without = {one: one.func(*{*one.args} - {first}) for one in extremes if {first, second} <= {*one.args}}
            yield first - second, sides.xreplace(without)
