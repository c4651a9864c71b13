"""The measures of the rises and falls of a first-order path: peaks, valleys, excursions and busy periods."""

from operator import truediv

import numpy as np

from derive.errors import UnsupportedError
from derive.process.generator import Array
from numeric.simulation import densities, estimates
from numeric.simulation.estimates import Estimate
from numeric.simulation.modulated import ModulatedStepper
from numeric.simulation.paths import Stepper
from numeric.simulation.runs import LongRun
from numeric.simulation.starts import Origin

TURNS = ("peak_cdf", "valley_cdf", "peak_pdf", "valley_pdf")


def first_order(stepper: Stepper) -> ModulatedStepper:
    if not isinstance(stepper, ModulatedStepper) or stepper.is_brownian:
        raise UnsupportedError("it is defined by the rises and falls of a first-order path.")
    return stepper


def _per_time(run: LongRun, events: dict[str, Array], weights: Array) -> Array:
    return np.bincount(events["path"], weights.astype(float), run.count) / run.duration


def excursion(run: LongRun, height: float, notes: list[str]) -> Estimate:
    above = (run.snapshots["level"] > height).mean(axis=0)
    crossings = _per_time(run, run.rises, (run.rises["valley"] <= height) & (height < run.rises["peak"]))
    return estimates.of_means(truediv, [above, crossings], notes)


def turns(run: LongRun, name: str, height: float, buffer: float, notes: list[str]) -> Estimate:
    turn, kind = name.split("_")
    heights = run.rises[turn]
    weights = heights <= height
    if kind == "pdf":
        weights, bias = densities.window(heights, height, buffer)
        weights, notes = weights * ~densities.is_at_an_atom(heights), [*notes, bias]
    sums = [_per_time(run, run.rises, own) for own in (weights, np.ones(len(weights)))]
    return estimates.of_means(truediv, sums, notes, is_probability=kind == "cdf")


def busy_period_origin(stepper: ModulatedStepper) -> Origin | None:
    """Where all busy periods begin, if that is the same for all. Each is then a passage, and needs no warm-up."""
    size = stepper.rates.size
    drifts = stepper.rates.drift(np.zeros(size, dtype=int), np.arange(size), np.zeros(size))
    filling = np.flatnonzero(drifts > 0).tolist()
    return Origin(0.0, {filling[0]: 1}) if len(filling) == 1 and not stepper.jumps else None


def busy_period_transform(run: LongRun, discount: float, notes: list[str]) -> Estimate:
    lengths = run.busy_periods["length"]
    sums = [_per_time(run, run.busy_periods, own) for own in (np.exp(-discount * lengths), np.ones(len(lengths)))]
    return estimates.of_means(truediv, sums, notes, is_probability=True)
