"""Looking for the point at which an inequality comes nearest to failing."""

from typing import NamedTuple

import sympy as sp
from flint import arb

from paper_checks.claims.trials import Trial, Trials
from paper_checks.evaluation.comparison import Result
from paper_checks.language.reader import Relation


class _Effort(NamedTuple):
    """The steps of a descent, the longest in decades, and the half-widths of the parabolas that close in on a dip."""

    steps: int
    longest: float
    widths: tuple[float, ...]


_WIDTHS = (3e-2, 1e-3, 1e-5, 1e-7)
# A short descent may end further from the bottom.
_QUICK, _COSTLY, _SLOW = _Effort(90, 8, _WIDTHS), _Effort(30, 1, (0.3, *_WIDTHS)), _Effort(8, 0.25, (0.3, *_WIDTHS))
_SHORTEST = 0.004
# A dip this much lower than its rim is not told from one that reaches zero.
_DEEPEST = 1e-14


def failure_by_search(trials: Trials) -> Trial | None:
    """From the tightest point so far, and from the first, since the tightest may be where both sides just meet."""
    signs = ("<", ">", "≤", "≥") if trials.on_arbitrary_law else ("<", ">", "≤", "≥", "≠")
    indices = [index for index, relation in enumerate(trials.relations) if relation.sign in signs]
    if indices and (failure := trials.failure_among(trials.sampler.at_the_edge())):
        return failure
    effort = _SLOW if trials.is_slow else _COSTLY if trials.is_costly else _QUICK
    effort = effort._replace(steps=effort.steps // min(max(len(indices), 1), 3))
    for index in indices if trials.passes else ():
        relation = stated = trials.relations[index]
        side = -1 if stated.sign == "≠" and trials.passes[0].margins[index] < 0 else 1
        if stated.sign == "≠":
            relation = stated._replace(sign=">" if side > 0 else "<")
        passes = [(trial, side * trial.margins[index]) for trial in trials.passes if side * trial.margins[index] > 0]
        starts = [min(passes, key=lambda start: start[1]), passes[0]] if passes else []
        for start, margin in starts[:1] if trials.is_costly else starts:
            if failure := _descended(trials, relation, start, margin, effort):
                if relation is stated:
                    return failure
                # Either side can be the larger, though perhaps only across a jump.
                trials.sides_may_touch = True
    return None


def _descended(trials: Trials, relation: Relation, best: Trial, margin: arb, effort: _Effort) -> Trial | None:
    """One symbol at a time, in decades. A step that helps is doubled, and one that does not is turned and halved."""
    steps, longest, widths = effort
    lengths = dict.fromkeys(best.sample.values, 0.25)
    while steps > 0 and (movers := [symbol for symbol, length in lengths.items() if abs(length) > _SHORTEST]):
        for symbol in movers[::-1][:steps]:
            steps -= 1
            sample = trials.sampler.moved(best.sample, symbol, lengths[symbol], may_adjust=not trials.is_costly)
            trial = sample and trials.at(sample, [relation])
            if trial and trial.result is Result.FAILS:
                return trial
            if trial and trial.result is Result.HOLDS and 0 < trial.comparison.margin < margin:
                best, margin = trial, trial.comparison.margin
                lengths[symbol] = max(-longest, min(longest, 2 * lengths[symbol]))
            else:
                lengths[symbol] /= -2
    # Moving a variable needs no new solution.
    dear = trials.domain.parameters if trials.is_slow else ()
    movers = [symbol for symbol in lengths if symbol not in (*trials.domain.whole, *dear) and trials.accuracy.can_rise]
    failures = (_in_the_dip(trials, relation, best, margin, symbol, widths) for symbol in movers[::-1])
    return next(filter(None, failures), None)


def _in_the_dip(
    trials: Trials, relation: Relation, best: Trial, margin: arb, symbol: sp.Symbol, widths: tuple[float, ...]
) -> Trial | None:
    """A bound that is nearly attained can fail in a sliver, and a strict one at a single point."""
    rim = None

    def tried(decades: float) -> Trial | None:
        sample = trials.sampler.moved(best.sample, symbol, decades, digits=15)
        return sample and trials.at(sample, [relation])

    for width in widths:
        below, above = tried(-width), tried(width)
        if not (below and above and below.result is above.result is Result.HOLDS):
            return next((trial for trial in (below, above) if trial and trial.result is Result.FAILS), None)
        lower, upper = below.comparison.margin, above.comparison.margin
        bend, rim = lower + upper - 2 * margin, lower + upper if rim is None else rim
        if not abs(lower - upper) < 4 * bend:
            return None
        bottom = tried(width * float((lower - upper) / (2 * bend)))
        if bottom is None or bottom.result in (Result.FAILS, Result.UNKNOWN):
            return bottom if bottom and bottom.result is Result.FAILS else None
        if bottom.result is Result.TOO_CLOSE or bottom.comparison.margin < _DEEPEST * rim:
            trials.sides_may_touch |= relation.sign in ("<", ">")
        if bottom.result is Result.HOLDS and bottom.comparison.margin < margin:
            best, margin = bottom, bottom.comparison.margin
        # The bottom is well above zero.
        if margin > bend:
            return None
    return None
