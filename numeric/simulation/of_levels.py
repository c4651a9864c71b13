"""The measures of the law of the level, from snapshots."""

from collections.abc import Callable
from operator import truediv

import numpy as np

from derive.errors import UnsupportedError
from derive.measures.definitions import moment_order
from derive.process.generator import Array
from numeric.simulation import densities, estimates, sticky
from numeric.simulation.estimates import Estimate
from numeric.simulation.modulated import ModulatedStepper
from numeric.simulation.paths import Stepper
from numeric.simulation.question import Question

_AT_A_LEVEL = ("cdf", "tail", "atom", "pdf")


def require_estimable(question: Question, stepper: Stepper) -> None:
    """Before any path is run."""
    name = question.name
    if name == "transform" and not 0 <= question.argument < np.inf:
        raise UnsupportedError("paths estimate it for a finite argument that is not negative.")
    if name == "moment" and question.floor < 0:
        moment_order(question.exact(question.request.argument))
    if (
        name in _AT_A_LEVEL
        and isinstance(stepper, ModulatedStepper)
        and sticky.smears(stepper.rates, question.height())
    ):
        raise UnsupportedError(
            "a state is Brownian on just one side of this threshold, and steps smear what rests on it. "
            "Ask for a level beside it."
        )


def estimate(question: Question, shots: dict[str, Array], buffer: float, notes: list[str]) -> Estimate:
    name, heights = question.name, shots["level"]
    counted, chosen = _selection(question, shots)
    if name == "quantile":
        return estimates.of_quantile(heights + question.floor, counted, question.argument, notes)
    if name == "decay_rate":
        return _decay_rate(heights, notes)
    if name == "variance":
        sums = [(heights**k * counted).mean(axis=0) for k in range(3)]
        return estimates.of_means(lambda mass, first, second: second / mass - (first / mass) ** 2, sums, notes)
    if name == "pdf":
        values, bias = densities.window(heights, question.height(), buffer)
        values, notes = values * ~(shots["rests"] & densities.is_at_an_atom(heights)), [*notes, bias]
    else:
        values = _observed(question, heights)
    if "rate" in question.options:
        width, rate = 0.05 * float(shots["state"].std()) or 1.0, float(question.exact(question.options["rate"]))
        values = values * (np.abs(shots["state"] - rate) < width) / (2 * width)
        notes = [*notes, f"Bias: a density is averaged over the input rates within {width:.2g}."]
    is_probability = name in ("cdf", "tail", "atom") and "rate" not in question.options
    sums = [(values * chosen).mean(axis=0), counted.mean(axis=0)]
    return estimates.of_means(truediv, sums, notes, is_probability)


def _selection(question: Question, shots: dict[str, Array]) -> tuple[Array, Array]:
    """Which snapshots count at all, and which of them are in the states and the mode asked for."""
    counted = question.includes("given", shots["state"])
    if "during" in question.options:
        counted &= shots["direction"] == (1 if question.choice("during") == "up" else -1)
    chosen = counted & question.includes("state", shots["state"])
    if "rate_below" in question.options:
        chosen &= shots["state"] <= float(question.exact(question.options["rate_below"]))
    if "mode" in question.options:
        chosen &= shots["mode"] == (question.choice("mode") == "congested")
    return counted, chosen


def _observed(question: Question, heights: Array) -> Array:
    """The quantity of which the measure is the mean."""
    levels, at = heights + question.floor, question.height() if question.name in _AT_A_LEVEL else np.nan
    tie = 1e-12 * abs(at) if np.isfinite(at) else 0
    functions: dict[str, Callable[[], Array]] = {
        "mean": lambda: levels,
        "moment": lambda: levels**question.argument,
        "transform": lambda: np.exp(-question.argument * levels),
        "cdf": lambda: heights <= at + tie,
        "tail": lambda: heights > at + tie,
        "atom": lambda: np.abs(heights - at) <= tie,
    }
    return functions[question.name]()


def _decay_rate(heights: Array, notes: list[str]) -> Estimate:
    above = heights - np.quantile(heights, 0.97)
    bias = "Bias: the decay rate is that of the excess over the 97th percentile."
    return estimates.of_means(truediv, [(above > 0).mean(axis=0), np.maximum(above, 0).mean(axis=0)], [*notes, bias])
