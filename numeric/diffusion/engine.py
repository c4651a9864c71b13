"""Measures for diffusion input.

Each is computed at rising resolutions, and the gap between the last two is its error.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.optimize
import sympy as sp
from flint import arb

from derive import limits
from derive.errors import InputError, PrecisionError, UnsupportedError, quoted, suggestion
from derive.formulas.signs import short
from derive.measures.pieces import Exact
from derive.measures.vocabulary import Request
from derive.models.diffusion import DiffusionQueue
from derive.symbolic.diffusion import require_stable
from numeric.diffusion.elements import ElementSolver
from numeric.diffusion.free import FreeProcess, UserProcess
from numeric.diffusion.neumann import NeumannSeries
from numeric.diffusion.quantities import Quantity
from numeric.engines import Engine
from numeric.refinement import Result, justified_digits

# Without digits asked for: the relative error to aim at, and the absolute one that will do for a tiny probability.
_AIMS = {"elements": (1e-8, 1e-10), "neumann": (1e-5, 1e-6)}
# What the eigenvalue problems lose on a graded mesh, as measured between resolutions that have converged.
_ROUND_OFF = 5e-10
_CANCELLATION = 4e-15

# A measure from the values of quantities.
Formula = Callable[[Callable[[Quantity], float]], float]


class DiffusionEngine(Engine):
    def __init__(self, model: DiffusionQueue, method: str | None) -> None:
        super().__init__(model)
        if method is not None and method not in _AIMS:
            raise InputError(f"unknown method {quoted(method)} for diffusion input. {suggestion(method, _AIMS)}")
        self._rates, density = model.concrete, model.transition_density
        if density is not None and method == "elements":
            raise UnsupportedError("a `transition_density` of your own needs the method `neumann`.")
        self._process = FreeProcess(self._rates) if density is None else UserProcess(self._rates, density)
        rate, level = self._rates.start_rate, self._rates.start_level
        self._start = None if rate is None or level is None else (float(rate), float(level))
        is_neumann = method == "neumann" or density is not None
        self._solver = self.neumann if is_neumann else ElementSolver(self._process, self._start)
        if self._start is None:
            self._require_stable()

    @cached_property
    def neumann(self) -> NeumannSeries:
        return NeumannSeries(self._process, self._start)

    @property
    def method(self) -> str:
        return self._solver.name

    def summary(self) -> list[str]:
        return ["mean", "variance", "atom(0)", *["decay_rate", "mean_delay"] * (type(self._process) is FreeProcess)]

    def _require_stable(self) -> None:
        require_stable(self._process.exact, self._rates.capacity)

    def result(self, request: Request, digits: int | None) -> Result:
        request, time = self.split_time(request)
        if request.options:
            raise InputError(f"a model with diffusion input has no `{next(iter(request.options))}=`.")
        if time is None:
            self._require_stable()
        elif self._start is None:
            raise InputError("a measure in time needs a [start] table, with `rate` and `level`.")
        argument = self.read(request.argument)
        if request.name == "moment" and not (argument.is_Integer and 0 <= argument <= limits.MOMENT_ORDER):
            raise InputError(f"the order is a whole number from 0 to {limits.MOMENT_ORDER}, not {short(argument)}.")
        if (known := self._known(request.name, argument, time)) is not None:
            return Result(Exact(known), "exact", self.method)
        is_probability = request.name in ("cdf", "tail", "atom", "pdf")
        return self._converged(self._formula(request.name, argument), time and float(time), digits, is_probability)

    def _known(self, name: str, argument: sp.Expr, time: sp.Expr | None) -> sp.Expr | None:
        if name in ("throughput", "decay_rate") and type(self._process) is FreeProcess:
            return getattr(self._process.exact, name)(self._rates.capacity)
        if time == 0:
            level: sp.Expr = self._rates.start_level
            if name in ("mean", "variance", "moment"):
                return sp.S.Zero if name == "variance" else level ** (1 if argument is None else argument)
            return sp.Integer(
                bool({"cdf": level <= argument, "tail": level > argument, "atom": level == argument}.get(name))
            )
        if name == "loss_rate" or (name == "moment" and argument == 0):
            return sp.Integer(name == "moment")
        if name in ("cdf", "tail", "pdf", "atom") and (
            argument < 0 or argument == sp.oo or (name == "atom" and argument > 0)
        ):
            return sp.Integer(name == ("tail" if argument < 0 else "cdf"))
        return None

    def _formula(self, name: str, argument: sp.Expr) -> Formula:
        first = Quantity("moment", power=1)
        match name:
            case "mean" | "moment":
                return lambda value: value(Quantity("moment", power=1 if argument is None else int(argument)))
            case "variance":
                return lambda value: value(Quantity("moment", power=2)) - value(first) ** 2
            case "tail":
                return lambda value: value(Quantity("tail", float(argument)))
            case "cdf" | "atom":
                return lambda value: 1 - value(Quantity("tail", float(argument)))
            case "pdf" if argument > 0:
                return lambda value: value(Quantity("pdf", float(argument)))
            case "mean_delay" if type(self._process) is FreeProcess and self._process.push > 0:
                return lambda value: value(first) * self._process.pull / self._process.push
            case "quantile":
                if not 0 < argument < 1:
                    raise InputError(f"the probability must lie strictly between 0 and 1, not {short(argument)}.")
                return lambda value: _quantile(float(1 - argument), value)
        raise UnsupportedError("this measure is not supported for a model with diffusion input.")

    def _converged(self, formula: Formula, time: float | None, digits: int | None, is_probability: bool) -> Result:
        relative, absolute = (10.0**-digits, 0) if digits else _AIMS[self.method]
        before = math.nan
        best: tuple[float, float, dict[str, str]] = (math.nan, math.inf, {})
        for effort in range(self._solver.efforts):
            current, operand, reports = self._attempt(formula, time, effort)
            if current == before == 0 and time is None and not is_probability:
                return Result(Exact(sp.S.Zero), "exact", self.method)
            # 1 - tail and the variance cancel, and all efforts round alike, so their gap does not show it.
            gap = 2 * abs(current - before) + abs(current) * _ROUND_OFF + operand * _CANCELLATION
            error = gap + sum(report.get("truncation_error", 0) for report in reports)
            if error < best[1]:
                best = (current, error, self._details(reports, gap))
            elif math.isfinite(current - best[0]):
                # A finer resolution that contradicts the best so far shows that its small gap was luck.
                best = (best[0], max(best[1], 2 * abs(current - best[0])), best[2])
            if best[1] <= max(relative * abs(best[0]), absolute * is_probability) and (best[0] or not digits):
                return Result(arb(best[0], max(best[1], 1e-300)), "estimated", self.method, best[2])
            before = current
        reached = justified_digits(arb(best[0], best[1])) if math.isfinite(best[1]) else 0
        if digits is None and reached >= 3:
            return Result(arb(best[0], best[1]), "estimated", self.method, best[2])
        raise PrecisionError(
            f"reached {reached} of the {digits or 3} digits asked for, with the method `{self.method}`."
        )

    def _attempt(
        self, formula: Formula, time: float | None, effort: int
    ) -> tuple[float, float, list[dict[str, float]]]:
        """The value at one effort, the size of its first operand, and the solver's reports."""
        found: list[tuple[float, dict[str, float]]] = []

        def value(quantity: Quantity) -> float:
            found.append(self._solver.value(quantity, time, effort))
            return found[-1][0]

        with np.errstate(all="ignore"):
            return formula(value), abs(found[0][0]), [report for _, report in found]

    @staticmethod
    def _details(reports: list[dict[str, float]], gap: float) -> dict[str, str]:
        if not any(reports):
            return {}
        iterations = max(report["iterations"] for report in reports)
        truncation = sum(report["truncation_error"] for report in reports)
        details = {
            "truncation_error": f"{truncation:.0e}",
            "quadrature_error": f"{gap:.0e}",
            "iterations": f"{iterations:.0f}",
        }
        return details | ({"note": remark} if (remark := NeumannSeries.remark(iterations)) else {})


def _quantile(tail: float, value: Callable[[Quantity], float]) -> float:
    if value(Quantity("tail")) <= tail:
        return 0
    high = value(Quantity("moment", power=1))
    while value(Quantity("tail", high)) > tail:
        high *= 2
    return float(
        scipy.optimize.brentq(lambda level: value(Quantity("tail", level)) - tail, 0, high, xtol=1e-300, rtol=1e-13)
    )
