"""The measures of first passages."""

import numpy as np

from derive.errors import UnsupportedError
from derive.measures.definitions import require_discount
from numeric.simulation import estimates
from numeric.simulation.estimates import Estimate
from numeric.simulation.paths import Paths, Stepper
from numeric.simulation.question import Question
from numeric.simulation.stepping import advance

# An arrival that is discounted by exp(-40) or more changes no float.
_FULLY_DISCOUNTED = 40


def discount_rate(question: Question, given: object) -> float:
    require_discount(rate := question.exact(given))
    return float(rate)


def estimate(
    question: Question, stepper: Stepper, paths: Paths, patience: float, random: np.random.Generator
) -> Estimate:
    """`paths` are at the start. None is followed for a longer time than `patience`."""
    heights = np.array([question.height(), *([question.height("before")] if "before" in question.options else [])])
    # A step that is then reflected, or cut off, does not reach a level outside the buffer.
    watched = np.where((heights >= 0) & (heights <= stepper.buffer), heights, np.inf)
    discount = discount_rate(question, question.options.get("discount", 0))
    time = min(question.time, _FULLY_DISCOUNTED / discount) if discount else question.time
    limit, notes = min(time, patience), list(stepper.biases)
    advance(stepper.stopping_every(limit), paths, limit, random, watched)
    if stepper.is_brownian:
        notes.append("Bias: a Brownian passage is dated to the end of the short step that it happens in.")
    if (unfinished := int((paths.stopped_at < 0).sum())) and limit < time:
        if question.name == "mean_hit_time":
            raise UnsupportedError(f"{unfinished} paths had not arrived after a time of {limit:.3g}. Raise --duration.")
        notes.append(
            f"Bias: {unfinished} paths had not stopped after a time of {limit:.3g}, and count as never arriving."
        )
    if question.name == "mean_hit_time":
        return estimates.of_means(lambda mean: mean, [paths.time], notes)
    arrived = (paths.stopped_at == 0) & question.includes("state", paths.state)
    worth = arrived * np.exp(-discount * paths.time) if discount else arrived
    return estimates.of_means(lambda mean: mean, [worth], notes, is_probability=True)
