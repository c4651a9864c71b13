"""The measures of the fluid that passes through the buffer: how much it is, and how long it stays."""

from operator import truediv

import numpy as np

from derive.errors import InputError, UnsupportedError
from derive.measures.definitions import moment_order
from derive.process.generator import Array
from numeric.simulation import estimates
from numeric.simulation.estimates import Estimate
from numeric.simulation.followers import Followers
from numeric.simulation.modulated import ModulatedStepper
from numeric.simulation.paths import Stepper
from numeric.simulation.question import Question
from numeric.simulation.runs import LongRun

TOTALS = {"throughput": "accepted", "loss_rate": "lost", "signal_rate": "signals"}


def require_input(stepper: Stepper) -> None:
    if not stepper.has_input:
        raise InputError("it needs the input rates. Give the model `input` and `capacity` in place of `drift`.")


def rate(name: str, run: LongRun, notes: list[str]) -> Estimate:
    return estimates.of_means(lambda mean: mean, [run.totals[TOTALS[name]]], notes)


def _weighted(values: Array, weights: Array, notes: list[str], is_probability: bool = False) -> Estimate:
    return estimates.of_means(truediv, [(values * weights).mean(axis=0), weights.mean(axis=0)], notes, is_probability)


def mean_delay(stepper: Stepper, run: LongRun, notes: list[str]) -> Estimate:
    shots = run.snapshots
    only_flows = isinstance(stepper, ModulatedStepper) and not stepper.is_brownian and not stepper.jumps
    if only_flows and np.ptp(shots["capacity"]) <= 1e-12 * shots["capacity"].max():
        return _weighted(shots["level"] / shots["capacity"], shots["intake"], notes)
    sums = [shots["level"].mean(axis=0), run.totals["accepted"]]
    return estimates.of_means(truediv, sums, [*notes, "The mean delay is by Little's law."])


def delay(
    question: Question, stepper: Stepper, run: LongRun, notes: list[str], random: np.random.Generator
) -> Estimate:
    """The law of the delay of accepted fluid."""
    name, argument, shots = question.name, question.argument, run.snapshots
    if stepper.is_brownian:
        raise UnsupportedError("the law of the delay needs input that is never negative.")
    order = moment_order(question.exact(question.request.argument)) if name == "delay_moment" else 0
    if isinstance(stepper, ModulatedStepper):
        followers = Followers(stepper, run, random)
        if name == "delay_cdf" and argument < np.inf:
            return _weighted(followers.leave_within(argument), followers.weights, notes, is_probability=True)
        delays, weights = followers.delays(), followers.weights
    else:
        # Diffusion input has a constant capacity, and may be negative.
        delays, weights = shots["level"] / shots["capacity"], shots["intake"]
    if name == "delay_cdf":
        return _weighted(delays <= argument, weights, notes)
    if weights.min() < 0:
        raise UnsupportedError("the moments and quantiles of the delay need input that is never negative.")
    if name == "delay_moment":
        return _weighted(delays**order, weights, notes)
    return estimates.of_quantile(delays, weights, argument, notes)
