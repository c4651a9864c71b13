"""Confidence intervals, by the jackknife over independent groups of paths."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import truediv

import numpy as np
import scipy

from derive.errors import UnsupportedError
from derive.process.generator import Array

CONFIDENCE = 0.99
GROUPS = 40


@dataclass(frozen=True)
class Estimate:
    """A simulated value with its 99% confidence interval. `notes` state each bias. `truth in estimate` tests it."""

    value: float
    low: float
    high: float
    notes: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        return max(self.high - self.value, self.value - self.low)

    @property
    def decimals(self) -> tuple[str, str]:
        """The value to the second digit of its error, and that error."""
        digits = (
            2 + math.floor(math.log10(abs(self.value))) - math.floor(math.log10(self.error))
            if self.value and 0 < self.error < math.inf
            else 9
        )
        return f"{self.value:#.{min(max(digits, 1), 12)}g}".rstrip("."), f"{self.error:.2g}"

    def __float__(self) -> float:
        return self.value

    def __contains__(self, truth: object) -> bool:
        return self.low <= float(truth) <= self.high  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return " ± ".join(self.decimals)


def from_groups(leave_one_out: Array, value: float, notes: Sequence[str]) -> Estimate:
    if not np.all(np.isfinite([*leave_one_out, value])):
        raise UnsupportedError("too few paths saw what it depends on. Raise --paths or --duration.")
    spread = np.sqrt((GROUPS - 1) * leave_one_out.var())
    half = float(scipy.special.stdtrit(GROUPS - 1, (1 + CONFIDENCE) / 2) * spread + 1e-12 * abs(value))
    return Estimate(value, value - half, value + half, tuple(notes))


def of_means(
    combine: Callable[..., Array], by_path: Sequence[Array], notes: Sequence[str], is_probability: bool = False
) -> Estimate:
    """A function of means over the paths."""
    count = len(by_path[0])
    groups = np.arange(count) % GROUPS
    sums = [np.bincount(groups, values.astype(float)) for values in by_path]
    with np.errstate(all="ignore"):
        without = combine(*((total.sum() - total) / (count - np.bincount(groups)) for total in sums))
        estimate = from_groups(np.asarray(without), float(combine(*(total.sum() / count for total in sums))), notes)
    if is_probability and estimate.value in (0, 1):
        # An event that no path saw may still have about this chance.
        unseen = -math.log(1 - CONFIDENCE) / count
        return Estimate(
            estimate.value, max(estimate.value - unseen, 0), min(estimate.value + unseen, 1), estimate.notes
        )
    if estimate.high == estimate.low == 0:
        return Estimate(0, 0, math.inf, (*estimate.notes, "No path saw this happen, which puts no bound on it."))
    return estimate


def of_quantile(values: Array, weights: Array, probability: float, notes: Sequence[str]) -> Estimate:
    """Of observations with a column for each path: the interval of the distribution function, read back as values."""
    is_counted = weights > 0
    if not 0 < probability < 1 - 10 / max(is_counted.sum(), 1):
        raise UnsupportedError("so extreme a quantile needs more paths.")
    order = np.argsort(values[is_counted])
    ranked, below = values[is_counted][order], np.cumsum(weights[is_counted][order])

    def least_with(share: float) -> float:
        return float(ranked[np.searchsorted(below, np.clip(share, 0, 1) * below[-1])])

    def share_of(chosen: Array) -> Estimate:
        return of_means(truediv, [(chosen * weights).mean(axis=0), weights.mean(axis=0)], notes)

    value = least_with(probability)
    up_to, under = share_of(values <= value), share_of(values < value)
    # At an atom, the quantile is lower only if there is more mass under it than was seen.
    slack = under.error if 0 < under.value < up_to.low else up_to.error
    return Estimate(value, least_with(probability - slack), least_with(probability + up_to.error), tuple(notes))


def covering_step_bias(fine: Estimate, coarse: Estimate, growth: float, is_signed: bool) -> Estimate:
    """`fine`, with an interval that also holds the limit of a vanishing step.

    The bias of `coarse`, an independent estimate, is at least `growth` times as large. So the limit lies between
    `fine` and Richardson's extrapolation from the two, and the interval covers the intervals of both.
    """
    if not math.isfinite(fine.error + coarse.error):
        return fine
    share = 1 / (growth - 1)
    limit = fine.value + share * (fine.value - coarse.value)
    half = math.hypot((1 + share) * fine.error, share * coarse.error)
    low, high = min(fine.low, limit - half), max(fine.high, limit + half)
    note = "The intervals allow for the step, by comparison with a run of longer steps."
    return Estimate(fine.value, max(low, 0) if fine.low >= 0 and not is_signed else low, high, (*fine.notes, note))
