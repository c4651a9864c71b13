"""The parameters that make one measure best while others stay within bounds."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from math import ceil, floor, prod
from typing import NamedTuple

import numpy as np
import scipy

from derive.errors import FluidqError, InputError, UnsupportedError, listed, located, quoted
from derive.formulas.grammar import Scope, parse
from derive.formulas.names import canonical
from derive.measures.vocabulary import read_request
from derive.models.base import Model
from derive.process.generator import Array
from fluidq.studies.points import require_values
from numeric.solution import Solution, UsualSolution
from numeric.value import Value

# Bounds are aimed at from this far inside, so that the rounded parameters still meet them.
_MARGIN = 1e-7
_STARTS = 3
_MOST_COUNTS = 1000

# A point of the unit cube, which stands for the ranges.
Unit = tuple[float, ...]


@dataclass(frozen=True)
class Optimum:
    """The best point that was found; that none is better is not proved. Its values are, and they meet the bounds."""

    parameters: dict[str, float]
    value: Value
    constraints: dict[str, Value]
    model: Model


class _Bound(NamedTuple):
    measure: str
    limit: float
    # +1 for an upper bound.
    side: int

    @classmethod
    def of(cls, text: str) -> "_Bound":
        parts = re.fullmatch(r"(.+?)(<=?|>=?|≤|≥)(.+)", text)
        if parts is None:
            raise InputError(f'subject_to: expected a bound such as "mean_delay <= 0.8", not {quoted(text)}.')
        return cls(parts[1].strip(), float(parse(parts[3], Scope())), 1 if parts[2][0] in "<≤" else -1)

    def slack(self, value: float) -> float:
        return self.side * (self.limit - value) / (abs(self.limit) or 1)


def _whole_values(model: Model, box: Mapping[str, Array]) -> dict[str, range]:
    """The values of the parameters that count sources or phases. All are tried."""
    counting = {*(canonical(symbol.name) for symbol in model.names.pinned), *getattr(model, "uncounted", ())}
    values = {name: range(ceil(low), floor(high) + 1) for name, (low, high) in box.items() if name in counting}
    if not 0 < prod(own.stop - own.start for own in values.values()) <= _MOST_COUNTS:
        raise InputError(f"over: the whole values of {listed(values)} must make from 1 to {_MOST_COUNTS} combinations.")
    return values


def _rank(scores: Array) -> tuple[bool, float, float]:
    cost, *slacks = scores
    return cost == np.inf, max(0, -min(slacks, default=0) - _MARGIN / 2), cost


def _search(scores: Callable[[Unit], Array], dimensions: int) -> Unit:
    """A seeded Sobol sample of the unit cube finds where to start, and SLSQP goes on from the best points."""
    if not dimensions:
        return ()
    # Imported here, as it takes longer to load than all of the rest of SciPy that is used.
    from scipy.stats import qmc

    sample = qmc.Sobol(dimensions, seed=0).random_base2(min(4 + dimensions, 9))
    tried = sorted(map(tuple, sample), key=lambda unit: _rank(scores(unit)))
    costs = np.array([scores(unit)[0] for unit in tried if scores(unit)[0] < np.inf])
    if not len(costs):
        return tried[0]
    scale, has_bounds = float(np.ptp(costs)) or 1.0, len(scores(tried[0])) > 1
    for start in tried[: min(_STARTS, len(costs))]:
        found = scipy.optimize.minimize(
            lambda unit: min(scores(tuple(unit))[0], costs.max() + 10 * scale) / scale,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * dimensions,
            constraints=[{"type": "ineq", "fun": lambda unit: scores(tuple(unit))[1:]}] * has_bounds,
            options={"ftol": 1e-11, "maxiter": 60, "eps": 1e-7},
        )
        tried.append(tuple(found.x))
    return min(tried, key=lambda unit: _rank(scores(unit)))


def optimize(
    model: Model, objective: str, sense: int, over: Mapping[str, tuple[float, float]], subject_to: Sequence[str]
) -> Optimum:
    """`sense` is +1 to minimise. There is one search for each value of the parameters that count."""
    bounds, names = [_Bound.of(text) for text in subject_to], [canonical(name) for name in over]
    measures = [objective, *(bound.measure for bound in bounds)]
    for measure in measures:
        with located(quoted(measure)):
            read_request(measure)
    require_values(model, names)
    ends = np.array(list(over.values()), dtype=float)
    if ends.shape != (len(names), 2) or not np.all(np.isfinite(ends)) or not np.all(ends[:, 0] < ends[:, 1]):
        raise InputError("over: give each parameter a lowest and a highest value.")
    box = dict(zip(names, ends, strict=True))
    whole = _whole_values(model, box)
    free, failures = {name: span for name, span in box.items() if name not in whole}, []

    def at(counts: tuple[int, ...], unit: Unit, digits: int = 15) -> dict[str, float]:
        values: dict[str, float] = dict(zip(whole, counts, strict=True))
        for (name, (low, high)), share in zip(free.items(), np.clip(unit, 0, 1), strict=True):
            values[name] = float(f"{low + share * (high - low):.{digits}g}")
        return {name: values[name] for name in names}

    @cache
    def scores(counts: tuple[int, ...], unit: Unit) -> Array:
        """The cost, then the slack of each bound; a point with no valid, stable model breaks them all."""
        try:
            solution = Solution(model.set(**at(counts, unit)))
            cost, *values = (float(solution._result(read_request(measure))) for measure in measures)
        except FluidqError as error:
            failures.append(str(error))
            return np.array([np.inf, *[-1.0] * len(bounds)])
        return np.array(
            [sense * cost, *(bound.slack(value) - _MARGIN for bound, value in zip(bounds, values, strict=True))]
        )

    found = [(counts, _search(partial(scores, counts), len(free))) for counts in product(*whole.values())]
    point = min(found, key=lambda own: _rank(scores(*own)))
    if not scores(*point)[0] < np.inf:
        raise InputError(
            f"no point in the ranges could be solved: {failures[0] if failures else 'the measure is infinite.'}"
        )
    parameters = at(*point, digits=10)
    best = model.set(**parameters)
    solution = UsualSolution(best, None if model.kind == "diffusion" else 15)
    values = {bound.measure: solution.evaluate(bound.measure) for bound in bounds}
    for bound in bounds:
        if bound.slack(float(values[bound.measure]) + bound.side * float(values[bound.measure].error)) < 0:
            raise UnsupportedError(
                f"no point was found that meets the bounds; the nearest has {bound.measure} = {values[bound.measure]}."
            )
    return Optimum(parameters, solution.evaluate(objective), values, best)
