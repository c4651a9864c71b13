"""Deciding one claim: numbers refute it, algebra proves it, and enough passes all over its domain confirm it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

import sympy as sp

from derive.errors import FluidqError, InputError, UnsupportedError, listed, quoted
from paper_checks.claims.findings import Finding
from paper_checks.claims.printed_numbers import judge_number, read_number
from paper_checks.claims.rare_boundaries import failure_by_a_rare_boundary
from paper_checks.claims.records import Claim
from paper_checks.claims.thin_places import untried_case, untried_jump, untried_place
from paper_checks.claims.trials import Trial, Trials
from paper_checks.claims.worst_point import failure_by_search
from paper_checks.domain.counts import with_each_count
from paper_checks.domain.domain import Domain
from paper_checks.domain.frontiers import gaps_to_the_front
from paper_checks.domain.sampling import Sample, needs_a_side
from paper_checks.evaluation.comparison import Result
from paper_checks.language.nodes import INFINITY, Limit, LimitFromAbove, LimitFromBelow, Quantity
from paper_checks.language.reader import SAME_SET, Relation
from paper_checks.language.statements import Condition, Statement, Statements
from paper_checks.proof.prover import Prover, is_zero
from paper_checks.proof.unknown_law import is_in_time

_PROVED = "the difference reduces to zero"
_CONVERGENT = "its integrals converge"
_NOT_SET_IN = "it seems to fail only at extreme values, where a limit may set in too late to be seen"

Counts = Mapping[sp.Symbol, sp.Expr]


def decide(claim: Claim) -> Finding:
    """Raises an `InputError` if the claim cannot be read."""
    statement = Statements(claim.keys, claim.model).read()
    if reason := _emptiness(statement, claim):
        return Finding("undecided", f"it says nothing about the model: {reason}", statement.relations[-1])
    if "value" in claim.keys:
        domain = Domain(claim.model, statement.relations, statement.conditions, claim.model)
        return judge_number(statement.relations[0].left, read_number(claim.keys["value"]), domain)
    found = _for_each_count(claim, asides_are_claimed=True)
    found = replace(found, domain=(*found.domain, *dict.fromkeys(statement.limits)))
    if statement.has_supposed_limit and found.verdict == "refuted":
        reason = f"it does not hold as {statement.limits[0]}, but no limit is stated"
        return Finding("undecided", reason, found.relation, found.domain)
    if not statement.asides or found.is_upheld:
        return found
    if (narrower := _for_each_count(claim, asides_are_claimed=False)).verdict == "refuted":
        return narrower
    asides = listed(quoted(aside.text) for aside in statement.asides)
    reason = f"{asides} may be claimed or assumed. Make it a claim of its own, or put it under `assume`"
    return Finding("undecided", reason, statement.relations[-1], narrower.domain)


def _emptiness(statement: Statement, claim: Claim) -> str | None:
    """Why the claim would have the same verdict on any model, if it only seems to be about this one."""
    relations = [*statement.relations, *(relation for aside in statement.asides for relation in aside.relations)]
    names_a_quantity = any(relation.sides.has(Quantity) for relation in relations)
    for name in statement.shadowed:
        if not names_a_quantity or str(claim.keys.get("measure", "")).partition("(")[0].strip() == name:
            return f"`{name}` has been given a meaning of its own, in place of the measure"
    if "value" in claim.keys:
        return None if relations[0].left.free_symbols or names_a_quantity else "`measure` is just a number"
    if any(relation.sign in ("≠", "<", ">", SAME_SET) for relation in relations):
        return None
    if all(relation.left == relation.right for relation in relations):
        return "its two sides are the same"
    if names_a_quantity and all(map(_is_a_tautology, relations)):
        return "it holds whatever values its quantities have"
    return None


def _is_a_tautology(relation: Relation) -> bool:
    difference = relation.left - relation.right
    uses = Counter(node for node in sp.preorder_traversal(difference) if isinstance(node, Quantity))
    # A quantity that stands once has nothing to cancel against.
    return 1 not in uses.values() and is_zero(difference)


def _for_each_count(claim: Claim, asides_are_claimed: bool) -> Finding:
    findings: list[tuple[Counts, Finding]] = []
    skipped: list[Counts] = []
    texts = str([claim.keys.get(key) for key in ("measure", "formula", "equation", "assume", "definitions")])
    shown = None
    models = list(with_each_count(claim.model, texts))
    for counts, model in models:
        try:
            relations, conditions = _parts(Statements(claim.keys, model).read(), asides_are_claimed)
        except InputError:
            # A state or an index that the claim names may exist for some numbers of sources only.
            skipped.append(counts)
            continue
        domain = Domain(model, relations, conditions, claim.model)
        shown = shown or domain
        is_thorough = len(findings) < 3 or not findings[0][1].passes
        # A bound that gives way as the count grows does so first at extreme values of the rest.
        goes_far = model is models[-1][1] and any(relation.sign in "<≤>≥" for relation in relations)
        finding = _on_domain(domain, relations, goes_far=is_thorough or goes_far, searches=is_thorough)
        findings.append((counts, finding))
        if finding.verdict == "refuted":
            break
    assert shown is not None
    if not claim.model.names.pinned:
        found = findings[0][1]
        is_formal = found.verdict == "proved" and any(map(_may_diverge, shown.sides.atoms(sp.Integral)))
        return replace(found, domain=(*_conditions(shown, ()), *[_CONVERGENT] * is_formal))
    return _combined(findings, skipped, shown)


def _may_diverge(integral: sp.Integral) -> bool:
    powers = (power for power in integral.function.atoms(sp.Pow) if power.base.has(*integral.variables))
    has_pole = any(not power.exp.is_nonnegative for power in powers) or integral.function.has(sp.tan, sp.gamma)
    return has_pole or sp.Tuple(*integral.limits).has(INFINITY, sp.oo, -sp.oo)


def _parts(statement: Statement, asides_are_claimed: bool) -> tuple[list[Relation], list[Condition]]:
    if not asides_are_claimed:
        return statement.relations, [*statement.conditions, *statement.asides]
    return [*(one for aside in statement.asides for one in aside.relations), *statement.relations], statement.conditions


def _conditions(domain: Domain, counts: Sequence[str]) -> tuple[str, ...]:
    found = domain.conditions(counts)
    if not is_in_time(domain.sides) or domain.model.kind == "diffusion":
        return found
    if getattr(domain.model, "start", None) is None:
        return (*found, "any start with a smooth density")
    is_on_the_front = gaps_to_the_front(domain.sides, domain.model) and not needs_a_side(domain.sides)
    return (*found, "from the model's start" + ("" if is_on_the_front else ", off the wave fronts"))


def _combined(findings: Sequence[tuple[Counts, Finding]], skipped: Sequence[Counts], domain: Domain) -> Finding:
    """No finite list of counts proves a claim for all, and one at which the domain is empty says nothing."""
    last_counts, last = findings[-1]
    tried = [(counts, finding) for counts, finding in findings if finding.passes or finding.relation is not None]
    values = {s: listed(map(str, sorted({counts[s] for counts, _ in tried or findings}))) for s in last_counts}
    named = [f"{s} = {values[s]}" if skipped else f"{s} = 1, 2, 3, …" for s in last_counts]
    conditions = _conditions(domain, named)
    if last.verdict == "refuted":
        where = {str(symbol): str(value) for symbol, value in last_counts.items()}
        return replace(last, domain=conditions, counterexample=where)
    if not tried:
        return replace(findings[0][1], domain=conditions)
    for counts, finding in tried:
        if not finding.is_upheld:
            where_text = listed(f"{symbol} = {value}" for symbol, value in counts.items())
            return replace(finding, reason=f"at {where_text}, {finding.reason}", domain=conditions)
    passes = sum(finding.passes for _, finding in tried)
    reason = f"it holds at {passes} points, with {' and '.join(f'{s} = {own}' for s, own in values.items())}"
    return Finding("confirmed", reason, tried[0][1].relation, conditions, passes=passes)


def _on_domain(domain: Domain, relations: Sequence[Relation], goes_far: bool, searches: bool) -> Finding:
    """A finding with no relation says that the domain has no point."""
    trials = Trials(domain, relations)
    sampler = trials.sampler

    def refutation(samples: Iterable[Sample]) -> Finding | None:
        return _refuted(trials, trials.failure_among(samples))

    first = sampler.first()
    earliest = list(islice(first, 1))
    if all(relation.sign in ("=", SAME_SET) for relation in relations):
        trials.start_with_a_look()
        if found := refutation(earliest):
            return found
        # A proof is only as good as our own formulas, so it too has to get past the solver.
        if trials.done and _is_proved(trials):
            if found := refutation(_witnesses(trials, first)):
                return found
            # Algebra can make 0 of 0/0, or of 0 times a divergent integral, where the solver has no value at all.
            if not trials.passes:
                return Finding("undecided", trials.obstacle, relations[-1])
            # The algebra goes through the cases on both sides of a tie, and not the tie itself.
            reason = untried_case(trials, of_atoms=False) if domain.sides.has(sp.Piecewise) else None
            if reason := reason or untried_jump(trials):
                return Finding("undecided", reason, relations[-1])
            return Finding("proved", _PROVED, relations[-1], passes=len(trials.passes))
        trials.start_over()
    if found := refutation(chain(earliest, first)):
        return found
    if not trials.passes and len(trials.done) > 2:
        return Finding("undecided", trials.obstacle, relations[-1])
    if found := refutation(chain(sampler.across(), sampler.coincidences(of_any_variables=bool(trials.strict)))):
        return found
    trials.look_again_at_close_sides()
    found = refutation(sampler.further()) if goes_far else None
    if found := found or (_refuted(trials, failure_by_search(trials)) if searches else None):
        assert found.relation is not None
        has_limit = any(type(node) is Limit for node in found.relation.sides.atoms(Limit))
        return Finding("undecided", _NOT_SET_IN, found.relation) if has_limit else found
    # A quantile can lie on an atom at any point, however far out.
    if any(node.key.endswith("quantile") for node in domain.sides.atoms(Quantity)):
        trials.look_again_at_close_sides()
    if shortfall := trials.shortfall() or untried_place(trials):
        return Finding("undecided", shortfall, relations[-1] if trials.done else None)
    try:
        failure = failure_by_a_rare_boundary(trials)
    except UnsupportedError as error:
        return Finding("undecided", str(error), relations[-1])
    confirmed = Finding("confirmed", _agreement(trials), relations[-1], passes=len(trials.passes))
    return _refuted(trials, failure) or confirmed


def _witnesses(trials: Trials, first: Iterator[Sample]) -> Iterator[Sample]:
    """The points at which a proved claim is tried."""
    if not trials.is_costly or trials.domain.sides.has(sp.Piecewise):
        return chain(first, trials.sampler.across())
    # The algebra takes a free level to be off the thresholds, where a limit from one side is of most interest.
    limits = trials.domain.sides.atoms(LimitFromAbove, LimitFromBelow)
    has_free_limit = any(limit.args[2].has(*trials.domain.variables) for limit in limits)
    return chain(islice(first, 1), trials.sampler.across() if has_free_limit else ())


def _is_proved(trials: Trials) -> bool:
    try:
        point = (trials.sampler.generic() or trials.done[0].sample).point
        trials.require_known_atoms(point)
        prover = Prover(trials.domain, trials.domain.classed_at(point))
        return all(map(prover.proves, trials.relations))
    except FluidqError:
        return False


def _refuted(trials: Trials, failure: Trial | None) -> Finding | None:
    if failure is None:
        return None
    reason = "the sides differ" if failure.relation.sign in ("=", SAME_SET) else "it fails"
    if trials.on_arbitrary_law:
        reason += " for a law that obeys the forward equations"
    return Finding("refuted", reason, failure.relation, failure=(trials, failure), passes=len(trials.passes))


def _agreement(trials: Trials) -> str:
    passes, unknown = len(trials.passes), sum(t.result is Result.UNKNOWN and not t.sample.is_tie for t in trials.done)
    close = sum(trial.result is Result.TOO_CLOSE for trial in trials.done)
    points = f"{passes} point{'s' if passes > 1 else ''}"
    points += ", with parameters near the model's own" if trials.is_costly and trials.domain.parameters else ""
    points += f"; {unknown} more gave no answer" if unknown else ""
    points += f"; at {close} more the sides were too close to be put in order" if close else ""
    if all(relation.sign in ("=", SAME_SET) for relation in trials.relations):
        return f"the sides agree to {trials.accuracy.agreement} digits at {points}"
    return f"it holds at {points}"
