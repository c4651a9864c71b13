"""A claim's verdict, written up with its evidence. Nothing that goes wrong with one claim reaches another."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from derive.errors import FluidqError, InputError, located, quoted
from paper_checks.claims import evidence
from paper_checks.claims.deciding import decide
from paper_checks.claims.findings import Finding
from paper_checks.claims.records import Claim, Outcome
from paper_checks.claims.repair import repair
from paper_checks.language.statements import Statements

_MOST_REMEDIES_TRIED = 3


def unless_it_fails(blank: Outcome, work: Callable[[], Outcome], place: str | None = None) -> Outcome:
    """The outcome of the work, or else the undecided `blank` with the cause."""
    try:
        return work()
    except InputError as error:
        return replace(blank, reason=f"{place}: {error}" if place else str(error), is_read=False)
    except FluidqError as error:
        return replace(blank, reason=str(error))
    except Exception as error:
        if os.environ.get("FLUIDQ_TRACEBACK"):
            raise
        return replace(blank, reason=f"fluidq failed on it ({type(error).__name__}). This is a fault in fluidq.")


def verdict_of(claim: Claim) -> str:
    """Without the evidence, which can take longer to find."""
    try:
        return decide(claim).verdict
    except FluidqError:
        return "undecided"


def judge(claim: Claim) -> Outcome:
    record = {key: str(claim.keys.get(key, "")) for key in ("note", "second_method")}
    outcome = Outcome(claim.paper, claim.id, claim.label, "undecided", claim.printed, "")
    outcome = replace(outcome, expected=str(claim.keys.get("expect", "")), **record)  # type: ignore[arg-type]
    blank = outcome
    place = f"{claim.origin}: claim {quoted(claim.label)}" if claim.origin else None
    verdicts: dict[str, Finding] = {}

    def decided_once(variant: Claim) -> Finding:
        """The correction is often the repair too."""
        if (key := repr(sorted(variant.keys.items()))) not in verdicts:
            verdicts[key] = decide(variant)
        return verdicts[key]

    outcome = unless_it_fails(blank, lambda: _written_up(blank, decide(claim), claim, decided_once), place)
    if outcome.verdict != "refuted" or "correction" not in claim.keys:
        return outcome
    try:
        with located("correction"):
            corrected = claim.corrected()
            assert corrected is not None
            return replace(outcome, correction=corrected.printed, correction_verdict=decided_once(corrected).verdict)
    except FluidqError as error:
        return replace(outcome, correction=str(error), correction_verdict="undecided")


def _written_up(outcome: Outcome, finding: Finding, claim: Claim, decided: Callable[[Claim], Finding]) -> Outcome:
    if finding.failure is not None:
        finding = with_counterexample(finding)
    outcome = replace(
        outcome,
        verdict=finding.verdict,
        reason=finding.reason,
        domain=finding.domain,
        counterexample=finding.counterexample,
        actual=finding.actual,
        claimed=finding.claimed,
    )
    if finding.relation is None:
        return outcome
    shown = finding.relation
    if claim.model.names.pinned and "value" not in claim.keys:
        with suppress(InputError, ValueError):
            counts = {symbol.name: symbol for symbol in claim.model.names.pinned}
            (shown,) = Statements(claim.keys, claim.model, counts).read().relations
    as_latex, as_text = evidence.understood(shown)
    outcome = replace(outcome, understood=as_latex, understood_text=as_text)
    if finding.model is None:
        return outcome
    formula = evidence.derived(finding.relation.left, finding.model)
    outcome = replace(outcome, derived=formula, correction=formula, holds_if=_remedy(finding, claim))
    return replace(outcome, repair=repair(claim, finding, _recorded_correction(claim), decided))


def _recorded_correction(claim: Claim) -> str | None:
    """A file that records the refutation and its correction has no need of a search for another."""
    with suppress(FluidqError):
        if claim.keys.get("expect") == "refuted" and (corrected := claim.corrected()):
            return corrected.printed
    return None


def with_counterexample(finding: Finding) -> Finding:
    assert finding.failure is not None
    trials, failure = finding.failure
    failure = evidence.plainest(trials, failure)
    actual, claimed = evidence.written(failure.comparison.left, failure.comparison.right)
    model = trials.domain.classed_at(failure.sample.point)
    where = {**finding.counterexample, **evidence.where(failure)}
    finding = replace(finding, failure=(trials, failure))
    return replace(finding, counterexample=where, actual=actual, claimed=claimed, model=model)


def _remedy(finding: Finding, claim: Claim) -> tuple[str, ...]:
    """An `assume` under which the claim is upheld, if it fails in some patterns of signs or some counts only."""
    if finding.failure is None:
        return ()
    trials, own = finding.failure[0], claim.model.names.pinned
    if trials.domain.model is not claim.model:
        candidates = [tuple(f"{symbol} = {value}" for symbol, value in own.items())]
    else:
        candidates = list(islice(evidence.remedies(trials), _MOST_REMEDIES_TRIED))
        candidates += [(*one, *(f"{s} = {value}" for s, value in own.items())) for one in candidates[:1] if own]
    for candidate in candidates:
        with suppress(FluidqError):
            if decide(claim.assuming(*candidate)).is_upheld:
                return candidate
    return ()
