"""Measures for diffusion input: those that are known exactly, and the choice of a method for the others."""

from dataclasses import replace
from functools import cached_property
from math import inf

import sympy as sp
from flint import arb

from derive.errors import InputError, PrecisionError, UnsupportedError, quoted, suggestion
from derive.formulas.enclose import ball
from derive.formulas.signs import compare, plainest, short, sign
from derive.measures.definitions import moment_order, require_discount
from derive.measures.pieces import Exact
from derive.measures.vocabulary import OF_THE_INPUT_RATE, PASSAGES, Request
from derive.models.diffusion import DiffusionQueue
from derive.render.printers import text
from derive.symbolic.diffusion import require_stable
from derive.symbolic.gaussian import GaussianInput
from numeric.diffusion import eigenfunctions, elements
from numeric.diffusion.convergence import combined, converged, roughly
from numeric.diffusion.exact import ExactValues
from numeric.diffusion.free import FreeProcess
from numeric.diffusion.measures import AT_A_LEVEL, Measure
from numeric.diffusion.neumann import NeumannSeries
from numeric.diffusion.own_density import UserProcess
from numeric.diffusion.passages import Passages
from numeric.diffusion.quantities import NOWHERE, SIDES, Reading, Speeds, common
from numeric.diffusion.rates import InputRate
from numeric.engines import Engine
from numeric.precision.refinement import Result

_METHODS = (eigenfunctions.METHOD, elements.METHOD, NeumannSeries.name)


class DiffusionEngine(Engine):
    def __init__(self, model: DiffusionQueue, method: str | None) -> None:
        super().__init__(model)
        if method is not None and method not in _METHODS:
            raise InputError(f"unknown method {quoted(method)} for diffusion input. {suggestion(method, _METHODS)}")
        self._model, self._rates, self._named = model, model.concrete.mapped(plainest), method
        self._is_own = model.transition_density is not None
        self._is_classic = self._rates.is_gaussian and self._rates.buffer == sp.oo
        self._method = method or _METHODS[2 if self._is_own else 0 if self._is_classic else 1]
        if self._is_own and self._method != NeumannSeries.name:
            raise UnsupportedError("a `transition_density` of your own needs the method `neumann`.")
        if self._method != elements.METHOD:
            self._require_classic(self._method)
        if self._rates.start_rate is None:
            self._require_stable()

    def _require_classic(self, method: str) -> None:
        if self._rates.buffer != sp.oo or not (self._is_own or self._is_classic):
            needs = "an infinite buffer" if self._rates.buffer != sp.oo else "a constant `input_variance`"
            other = "Leave out the `transition_density`" if self._is_own else "Use the default method"
            raise UnsupportedError(f"the method `{method}` needs {needs}. {other}.")

    def _require_stable(self) -> None:
        require_stable(self._rates.linearised() if self._is_own else self._rates)

    @property
    def method(self) -> str:
        return self._method

    @cached_property
    def neumann(self) -> NeumannSeries:
        self._require_classic(NeumannSeries.name)
        rates, density = self._rates, self._model.transition_density
        start = None if rates.start_rate is None else (float(rates.start_rate), float(rates.start_level))  # type: ignore[arg-type]
        return NeumannSeries(FreeProcess(rates) if density is None else UserProcess(rates, density), start)

    @cached_property
    def _input(self) -> InputRate:
        return InputRate(self._model)

    @cached_property
    def _exact(self) -> ExactValues:
        return ExactValues(self._rates, None if self._is_own else self._input)

    @cached_property
    def _elements(self) -> elements.ElementSolver:
        rates = self._rates
        start = None if rates.start_rate is None else (self._input.speed(rates.start_rate), float(rates.start_level))  # type: ignore[arg-type]
        free = FreeProcess(rates) if rates.is_gaussian and start else None
        return elements.ElementSolver(self._input, float(rates.buffer), start, free)

    @cached_property
    def _eigenfunctions(self) -> eigenfunctions.Eigenfunctions:
        return eigenfunctions.Eigenfunctions(GaussianInput(*self._rates.total), self._rates.capacity)

    @cached_property
    def _passages(self) -> Passages:
        if self._method == NeumannSeries.name:
            other = "leave out the `transition_density`" if self._is_own else "use the default method"
            raise UnsupportedError(f"the method `neumann` gives no passages: {other}.")
        return Passages(self._rates, self._input)

    def summary(self) -> list[str]:
        names, rates = ["mean", "variance", "atom(0)"], self._rates
        if self._is_own:
            return names
        if rates.buffer != sp.oo:
            names += [f"atom({text(self._model.symbolic.buffer)})", "loss_rate", "throughput"]
        elif rates.is_affine or self._input.upper - self._input.lower < inf:
            names.append("decay_rate")
        return names + ["mean_delay"] * (sign(rates.push) > 0)

    def result(self, request: Request, digits: int | None) -> Result:
        request, time = self.split_time(request)
        for key in request.options.keys() & {"state", "given", "mode"}:
            raise InputError(
                f"a model with diffusion input has no `{key}=`. Its joint law takes `rate=` or `rate_below=`."
            )
        if self._rates.start_rate is None and (time is not None or request.name in PASSAGES):
            raise InputError("a measure in time needs a [start] table, with `rate` and `level`.")
        argument = self.read(request.argument)
        if request.name in PASSAGES:
            require_discount(discount := self.read(request.options.get("discount", 0)))
            before = self.read(request.options.get("before"))
            return self._passages.result(request.name, argument, before, discount, time, digits)
        if time is None:
            self._require_stable()
        measure = self._checked(Measure(request.name, argument, self._rates, *self._speeds(request)))
        known = self._exact.of(measure, time)
        if isinstance(known, Measure) and known.name == "quantile" and (end := self._atom_at(known, time)) is not None:
            return Result(Exact(end), "estimated", self.method)
        if not isinstance(known, Measure):
            return Result(Exact(known), "exact", self.method)
        found = self._computed(known, time, digits)
        return self._as_a_delay(found) if "delay" in request.name else found

    def _speeds(self, request: Request) -> tuple[Speeds | None, Speeds | None]:
        """Those that the measure is joint with, and those that it is conditional on."""
        options, joint, given = request.options, None, None
        if "rate" in options and "rate_below" in options:
            raise InputError("give `rate=` for a density in the input rate, or `rate_below=` for a probability.")
        for key in options.keys() & OF_THE_INPUT_RATE:
            speed = float(self.read(options[key]) - self._rates.capacity)
            joint = Speeds(speed if key == "rate" else -inf, speed) if speed < inf or key == "rate" else None
        if "during" in options:
            word = str(options["during"]).strip().lower()
            if word not in SIDES:
                raise InputError(f"there is no during {quoted(word)}. {suggestion(word, SIDES)}")
            given = SIDES[word]
            if not self._is_own and common(given, Speeds(self._input.lower, self._input.upper)) == NOWHERE:
                raise InputError(f"the level never goes {word}: the input rate stays on one side of the capacity.")
        return common(joint, given), given

    def _checked(self, measure: Measure) -> Measure:
        name, argument = measure.name, measure.argument
        if name == "moment":
            moment_order(argument)
        if name == "quantile" and (sign(argument) <= 0 or compare(argument, sp.S.One) >= 0):
            raise InputError(f"the probability must lie strictly between 0 and 1, not {short(argument)}.")
        if name == "decay_rate" and self._rates.buffer != sp.oo:
            raise InputError('a finite buffer has no tail to decay. Set `buffer = "inf"`.')
        if name in ("throughput", "decay_rate", "mean_delay", "delay_cdf") and self._is_own:
            raise UnsupportedError(
                "it is not computed from a `transition_density`. With a linear drift, leave that out."
            )
        if "delay" in name and (sign(self._rates.push) <= 0 or sign(self._rates.capacity) <= 0):
            raise InputError("a delay needs a positive mean input and a positive capacity.")
        return measure

    def _atom_at(self, quantile: Measure, time: sp.Expr | None) -> sp.Expr | None:
        """The end of the buffer in whose atom a quantile lies, if any."""
        ends = [(sp.S.Zero, quantile.argument), (self._rates.buffer, 1 - quantile.argument)]
        for level, share in ends[: 1 + (self._rates.buffer != sp.oo)]:
            atom = self._exact.of(replace(quantile, name="atom", argument=level), time)
            mass = self._computed(atom, time, None).enclosure if isinstance(atom, Measure) else arb(0)
            assert isinstance(mass, arb)
            if mass.overlaps(arb(float(share))):
                raise PrecisionError(
                    "the probability is too close to that of an end of the buffer to tell which is larger."
                )
            if mass > float(share):
                return level
        return None

    def _computed(self, measure: Measure, time: sp.Expr | None, digits: int | None) -> Result:
        if self._method == eigenfunctions.METHOD and time is None:
            if measure.joint is None:
                if measure.name == "quantile":
                    return self._eigenfunctions.result(
                        lambda law: law.level_with_tail(ball(1 - measure.argument)), digits
                    )
                return self._eigenfunctions.result(lambda law: measure.of(law, ball), digits)
            if self._named:
                raise UnsupportedError("the method `eigenfunctions` gives the law of the level alone. Use `elements`.")
        solver = self.neumann if self._method == NeumannSeries.name else self._elements
        moment = None if time is None else float(time)

        def attempt(effort: int) -> Reading:
            return combined(lambda values: measure.of(values, float), lambda one: solver.value(one, moment, effort))

        may_be_rough = time is not None and self._suits_coarse_meshes(measure)
        if may_be_rough and (found := roughly(attempt, elements.ROUGH, solver.name, digits)):
            return found
        return converged(
            attempt,
            solver.efforts,
            solver.name,
            digits,
            measure.name in (*AT_A_LEVEL, "mass", "full", "delay_cdf"),
            is_costly=time is not None or solver.name == NeumannSeries.name,
        )

    def _suits_coarse_meshes(self, measure: Measure) -> bool:
        """A density, or a law at given rates, depends too much on the layer at a boundary."""
        is_smooth = self._rates.is_gaussian and measure.name != "pdf" and measure.joint is None
        return is_smooth and self._method != NeumannSeries.name

    def _as_a_delay(self, found: Result) -> Result:
        if isinstance(found.enclosure, arb) and found.enclosure < 0:
            raise UnsupportedError(
                "the input rate is negative so often that the delay has no law. The level has one: ask for `cdf`."
            )
        return found
