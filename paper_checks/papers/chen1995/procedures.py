"""Claims that no single formula can test: a paper's remark on its own numerics, or an equation with several integrals.

Such a claim quotes what is printed, and names one of these procedures, which holds the same statement as code.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError, quoted, suggestion
from derive.models.base import Model
from derive.models.diffusion import DiffusionQueue
from derive.process.generator import Array
from numeric.diffusion.fourier import gauss_panels, graded
from numeric.diffusion.free import FreeProcess
from numeric.solution import Solution


class Finding(NamedTuple):
    holds: bool | None
    reason: str
    actual: str = ""
    claimed: str = ""


@lru_cache(maxsize=8)
def _solved(model: Model) -> Solution:
    return Solution(model, digits=5)


def _agreement(ours: Any, theirs: Any, digits: int, what: str) -> Finding:
    worst = float(np.max(np.abs(np.asarray(theirs) / np.asarray(ours, dtype=float) - 1)))
    if worst < 10.0**-digits:
        return Finding(True, f"{what} agree to {digits} digits")
    return Finding(
        False if worst > 10.0 ** (2 - digits) else None,
        f"{what} differ",
        f"{float(np.ravel(ours)[0]):.6g}",
        f"{np.ravel(theirs)[0]:.6g}",
    )


class _Chen:
    """The pieces of Chen and Samalam's integrals, on nodes in time and rate that are not those of our solver."""

    def __init__(self, model: Model) -> None:
        if (
            not isinstance(model, DiffusionQueue)
            or model.concrete.start_rate is None
            or model.concrete.start_level is None
        ):
            raise InputError("procedure: it needs a model with diffusion input and a [start].")
        self.solution, self.free = _solved(model), FreeProcess(model.concrete)
        self.start = float(model.concrete.start_rate), float(model.concrete.start_level)
        spread = self.free.spread(np.inf)
        speeds, self.weights = gauss_panels(graded(spread / 4, 7 * spread, 5), 4)
        self.rates = self.free.capacity - speeds

    def over_the_past(self, time: float, n: int, gain: Callable[[Array], Array]) -> Array:
        """∫∫ gain(t - τ, ξ) f_n(τ, ξ) dτ dξ."""
        half, weights = gauss_panels(graded(time / 4, time / 2, 7), 3)
        past, weights = np.concatenate([half, time - half]), np.concatenate([weights, weights])
        unused = self.solution.neumann.iterate_on_grid(n, time, past, self.rates)
        return np.asarray(np.einsum("t,j,tj,t...j->...", weights, self.weights, unused, gain(time - past)))


def _integral_equation(model: Model, t: float) -> Finding:
    """(23): the limit of the iterates, put into the right side, gives itself back."""
    chen = _Chen(model)
    rates = chen.free.capacity - np.array([0.5, 1, 2]) * chen.free.spread(np.inf)
    speed = chen.free.capacity - rates
    returned = chen.over_the_past(
        t, 25, lambda ages: chen.free.density(ages[:, None, None], (chen.rates, 0), rates[:, None], 0)
    )
    right = speed * (chen.free.below_zero(np.array([[t]]), chen.start, rates)[0] - returned)
    return _agreement(chen.solution.neumann.iterate(25, t, rates).value, right, 3, "the two sides")


def _atom_from_unused_capacity(model: Model, t: float) -> Finding:
    """(17): f/(R - x) is the density of the rate on an empty buffer, so its integral is the atom."""
    chen = _Chen(model)
    roots, weights = gauss_panels(np.sqrt(chen.free.spread(np.inf)) * np.array([0, 0.1, 0.3, 0.7, 1, 1.5, 2, 2.7]), 6)
    unused = chen.solution.neumann.iterate(25, t, chen.free.capacity - roots**2).value
    return _agreement(
        chen.solution.atom(0, t=t), unused / roots**2 * 2 * roots @ weights, 3, "its integral and the atom"
    )


def _survivor(model: Model, t: float, q: float) -> Finding:
    """(37), and (13) integrated over the rate, against the method that uses no integral equation."""
    chen = _Chen(model)
    free = chen.free.level_tail(np.array([t]), chen.start, q)[0]
    gained = chen.over_the_past(t, 25, lambda ages: chen.free.level_density(ages[:, None], (chen.rates, 0), q))
    return _agreement(chen.solution.tail(q, t=t), free + gained, 3, "it and the default method")


def _moment(model: Model, t: float, k: float) -> Finding:
    """(38)."""
    chen, power = _Chen(model), int(k)
    free = chen.free.positive_moment(np.array([t]), chen.start, power)[0]
    gained = chen.over_the_past(
        t, 25, lambda ages: power * chen.free.positive_moment(ages[:, None], (chen.rates, 0), power - 1)
    )
    return _agreement(chen.solution.moment(power, t=t), free + gained, 3, "it and the default method")


def _final_value(model: Model, s: float, q: float, k: float, digits: float) -> Finding:
    """(47) for k = 0 and (48) otherwise, at a small s, with f* from (42)."""
    chen, power = _Chen(model), int(k)
    times, weights = gauss_panels(np.geomspace(1e-12, 400 / chen.free.pull, 90), 6)
    start = (chen.rates, 0)
    gain = (
        power * chen.free.positive_moment(times[:, None], start, power - 1)
        if power
        else chen.free.level_density(times[:, None], start, q)
    )
    value = s * (weights * np.exp(-s * times)) @ gain * chen.solution.neumann.transform(s, chen.rates) @ chen.weights
    return _agreement(
        chen.solution.moment(power) if power else chen.solution.tail(q), value, int(digits), "it and the default method"
    )


def _bounds(model: Model, t: float, q: float, k: float) -> Finding:
    """The error of each approximation is at most its distance from the next: of f for k < 0, H for 0, else a moment."""
    chen, series = _Chen(model), _solved(model).neumann
    rates = chen.free.capacity - np.array([0.1, 0.5, 1, 2]) * chen.free.spread(np.inf)
    for n in range(5):
        if k < 0:
            truth, (value, bound) = series.iterate(25, t, rates).value, series.iterate(n, t, rates)
        else:
            truth = float(chen.solution.moment(int(k), t=t) if k else chen.solution.tail(q, t=t))
            value, bound = series.moment(n, int(k), t) if k else series.tail(n, q, t)
        if np.any(np.abs(value - truth) > bound):
            return Finding(
                False, f"the bound fails for n = {n}", f"{np.max(np.abs(value - truth)):.3g}", f"{np.max(bound):.3g}"
            )
    return Finding(True, "the bound holds for n = 0 to 4")


def _approximations_needed(model: Model, t: float, q: float, n: float, digits: float) -> Finding:
    solution = _solved(model)
    truth, value = float(solution.tail(q, t=t)), solution.neumann.tail(int(n), q, t).value
    reason = f"the survivor function from approximation {n:.0f} is off by {abs(value / truth - 1):.1e} of its value"
    return Finding(bool(abs(value / truth - 1) < 10.0**-digits), reason, f"{truth:.6f}", f"{value:.6f}")


_PROCEDURES: dict[str, Callable[..., Finding]] = {
    function.__name__[1:]: function
    for function in (
        _integral_equation,
        _atom_from_unused_capacity,
        _survivor,
        _moment,
        _final_value,
        _bounds,
        _approximations_needed,
    )
}


def run(name: str, model: Model, at: Mapping[str, Any]) -> Finding:
    if name not in _PROCEDURES:
        raise InputError(f"procedure: there is no {quoted(name)}. {suggestion(name, _PROCEDURES)}")
    code = _PROCEDURES[name].__code__
    needed = code.co_varnames[1 : code.co_argcount]
    try:
        return _PROCEDURES[name](model, *(float(at[key]) for key in needed))
    except (KeyError, TypeError):
        raise InputError(f"at: the procedure needs numbers for {', '.join(needed)}.") from None
