"""A float64 measure at rising resolutions. The gap between the last two is its error."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from flint import arb

from derive.errors import PrecisionError
from numeric.diffusion.neumann import NeumannSeries
from numeric.diffusion.quantities import Quantity, Reading
from numeric.diffusion.rates import TooWideError
from numeric.precision.refinement import Result, justified_digits

# Without digits asked for: the relative error to aim at, and the absolute one that will do for a tiny probability.
_AIMS = {"elements": (1e-8, 1e-10), "neumann": (1e-5, 1e-6)}
_ROUNDING = 4e-16
# The changes between resolutions that converge fall by this factor at least, and are not believed to fall by more.
_GAIN = 16
# Coarse meshes can miss the layer at a boundary in the same way, and so agree by luck.
_ROUGH_SAFETY = 20
_FEW_DIGITS = 5
_ADVICE = (
    "The value may be too small for float64, or infinite; or the start is far from the usual rates, or the drift "
    "pushes the rate away. `simulate` estimates what is not rare."
)


def combined(formula: Callable[[Callable[[Quantity], float]], float], read: Callable[[Quantity], Reading]) -> Reading:
    """A formula in quantities, with the noise that it has from each."""
    found: dict[Quantity, Reading] = {}

    def reading(quantity: Quantity) -> Reading:
        if quantity not in found:
            found[quantity] = read(quantity)
        return found[quantity]

    def with_noise_in(kind: Quantity) -> float:
        def value(quantity: Quantity) -> float:
            plain, noise, _ = reading(quantity)
            return np.float64(plain + (noise + _ROUNDING * abs(plain)) * (quantity._replace(level=0) == kind))

        return formula(value)

    # NumPy's floats, so that dividing by a chance that has underflowed gives nan.
    current = formula(lambda quantity: np.float64(reading(quantity).value))
    reports = [one.report for one in found.values() if one.report]
    # A quantile reads the tail at many levels, whose noise goes together.
    noise = sum(abs(with_noise_in(kind) - current) for kind in {quantity._replace(level=0) for quantity in found})
    report = {key: max(one[key] for one in reports) for key in reports[0]} if reports else {}
    return Reading(current, noise + _ROUNDING * abs(current), report)


def roughly(
    attempt: Callable[[int], Reading], efforts: tuple[int, int], method: str, digits: int | None
) -> Result | None:
    """From two coarse resolutions, if few digits are asked for and they agree with room to spare."""
    if digits is None or digits > _FEW_DIGITS:
        return None
    try:
        with np.errstate(all="ignore"):
            coarse, fine = map(attempt, efforts)
    except TooWideError:
        return None
    error = _ROUGH_SAFETY * (_gap([coarse.value, fine.value]) + fine.noise)
    return Result(arb(fine.value, error), "estimated", method) if error < 10.0**-digits * abs(fine.value) else None


def converged(
    attempt: Callable[[int], Reading],
    efforts: int,
    method: str,
    digits: int | None,
    is_probability: bool,
    is_costly: bool,
) -> Result:
    """Unless digits are asked for, a probability that stays unresolved is given within the absolute tolerance."""
    relative, absolute = (10.0**-digits, 0.0) if digits else _AIMS[method]
    absolute *= is_probability
    readings: list[Reading] = []
    value, error, details = math.nan, math.inf, dict[str, str]()
    for effort in range(efforts):
        try:
            with np.errstate(all="ignore"):
                readings.append(attempt(effort))
        except TooWideError:
            if effort < 2:
                raise
            error = max(error, _unsteadiness(readings))
            break
        # Where it costs little, or the first two were not close enough, a third resolution has its say.
        if effort == 0 or (effort == 1 and not is_costly):
            continue
        current, noise, report = readings[-1]
        gap = _gap([reading.value for reading in readings])
        if gap + noise < error:
            value, error, details = current, gap + noise, _details(report, gap)
        elif math.isfinite(current - value):
            # A finer resolution that contradicts the best so far shows that its small gap was luck.
            error = max(error, 2 * abs(current - value))
        # A zero may be an underflow, and meets no relative tolerance.
        if error < relative * abs(value):
            return Result(arb(value, error), "estimated", method, details)
        # Three resolutions that agree on no digit leave little hope for a fourth, which costs more than all of them.
        if is_costly and (error < absolute or (effort > 1 and not error < max(abs(value), 100 * absolute))):
            break
    else:
        error = max(error, _unsteadiness(readings))
    if math.isnan(value) and len(readings) == 2:
        value, error = readings[1].value, _gap([reading.value for reading in readings]) + readings[1].noise
    reached = justified_digits(arb(value, error)) if math.isfinite(error) else 0
    if digits is None and reached >= 3:
        return Result(arb(value, error), "estimated", method, details)
    if error < absolute:
        # Resolutions that do not even agree on the size of a value may all be missing the rare paths that make it.
        return Result(arb(value, absolute), "estimated", method, details)
    advice = f"Ask for {reached - 1} or fewer." if reached > 3 else _ADVICE
    raise PrecisionError(
        f"reached {reached} of the {digits or 3} digits asked for, with the method `{method}`. {advice}"
    )


def _gap(values: list[float]) -> float:
    """Twice the last change. One that is far less than the change before may be luck, and is not believed in full."""
    changes = np.abs(np.diff(values))
    return float(max(2 * changes[-1], np.nan_to_num(changes[-2:-1]).sum() / _GAIN))


def _unsteadiness(readings: list[Reading]) -> float:
    """Changes that do not fall steadily are noise, of which the last is only one sample."""
    changes = np.abs(np.diff([reading.value for reading in readings]))
    is_steady = _GAIN * changes[-1] < changes[0] and (4 * changes[1:] < changes[:-1]).all()
    return 0.0 if is_steady else float(2 * np.nan_to_num(changes[-2:]).max())


def _details(report: Mapping[str, float], gap: float) -> dict[str, str]:
    if not report:
        return {}
    details = {
        "truncation_error": f"{report['truncation_error']:.0e}",
        "quadrature_error": f"{gap:.0e}",
        "iterations": f"{report['iterations']:.0f}",
    }
    return details | ({"note": remark} if (remark := NeumannSeries.remark(report["iterations"])) else {})
