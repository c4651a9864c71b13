"""The derivation for diffusion input: the Gaussian law of the free process, and the integral equation for the rest."""

from functools import cached_property

import sympy as sp

from derive.errors import NoClosedFormError, UnstableError, located, quoted
from derive.formulas.names import t
from derive.formulas.signs import assumed_sign, short
from derive.measures.vocabulary import Request
from derive.models.diffusion import DiffusionQueue, r
from derive.render.steps import Statement, Step, definitions
from derive.symbolic import gaussian
from derive.symbolic.derived import ClosedForm, Derived
from derive.symbolic.equations.description import parameter_signs
from derive.symbolic.gaussian import NAMES, GaussianInput, capacity, height, level, rate, start_level, start_rate
from derive.symbolic.naming import Letters


def describe(model: DiffusionQueue) -> Step:
    rates = model.symbolic
    parts = {
        "input drift": rates.drift,
        "input variance": rates.variance,
        "sources": rates.sources,
        "capacity": rates.capacity,
        "start rate": rates.start_rate,
        "start level": rates.start_level,
    }
    statements = [Statement(name, value) for name, value in parts.items() if value is not None]
    return Step("model", [*statements, *parameter_signs(model)], notes=[model.title] * bool(model.title))


def require_stable(process: GaussianInput, served: sp.Expr) -> None:
    if assumed_sign(process.pull) in (0, -1):
        raise UnstableError(
            "the model is unstable: `input_drift` does not pull the rate back. Measures with `t=` exist."
        )
    if assumed_sign(excess := process.push / process.pull - served) in (0, 1):
        raise UnstableError(
            f"the model is unstable: its mean input less its capacity is {short(excess)}.\nRaise the `capacity`."
        )


class DiffusionDerivation(Derived):
    """The steps for diffusion input. `formulas` has its expressions by name, complete, ready for `lambdify`."""

    model: DiffusionQueue

    def __init__(self, model: DiffusionQueue) -> None:
        self.model = model
        if model.transition_density is not None:
            raise NoClosedFormError("a transition density given as a function cannot be derived; `solve` uses it.")
        self._process = GaussianInput(*gaussian.superposition(model.symbolic))
        if model.symbolic.start_rate is None:
            with located(model.origin):
                require_stable(self._process, model.symbolic.capacity)
        self._letters = letters = Letters(model.names.declarations)
        own = {
            start_rate: "a x0",
            start_level: "b y0",
            height: "q h",
            capacity: "R C",
            level: "y z",
            NAMES.covariance: "w k",
        }
        self._own = {symbol: sp.Symbol(letters(choices), **symbol.assumptions0) for symbol, choices in own.items()}
        for names, choices in ((NAMES[:2], "m M"), (NAMES[2:4], "v V")):
            self._own |= {name: sp.Symbol(letters(choices) + name.name[1:], **name.assumptions0) for name in names}
        self._xi = sp.Symbol(letters("xi eta"), real=True)

    def _at(self, expression: sp.Expr, restarted: bool = False) -> sp.Expr:
        moments = expression.xreplace(dict(zip(NAMES, self._process.moments, strict=True)))
        start = {start_rate: self._xi, start_level: sp.S.Zero} if restarted else {}
        return moments.xreplace(start).xreplace({**self._own, capacity: self.model.symbolic.capacity})

    @property
    def variables(self) -> dict[str, sp.Symbol]:
        """The symbols in `formulas`, by their usual names; one whose name a parameter has is given another."""
        own = {symbol.name: self._own[symbol] for symbol in (level, start_rate, start_level)}
        return {"t": t, "r": r, "x": rate, "xi": self._xi, **own}

    @cached_property
    def formulas(self) -> dict[str, sp.Expr]:
        """In the time `t`, the total rate `x`, the level `y`, the start `a` and `b`, and the kernel's rate `xi`."""
        speed = capacity - rate
        return {
            "total_drift": self._process.drift,
            "total_variance": self._process.variance,
            **{name: self._at(symbol) for name, symbol in NAMES._asdict().items()},
            "level_density": self._at(gaussian.LEVEL_DENSITY),
            "joint_density": self._at(gaussian.JOINT_DENSITY),
            "forcing": self._at(speed * gaussian.BELOW_ZERO),
            "kernel": self._at(speed * gaussian.JOINT_DENSITY.subs(level, 0), restarted=True),
        }

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        own, process = self._own, self._process
        names = [name.xreplace(own) for name in NAMES]
        slopes = gaussian.moment_equations(process.drift, process.variance)
        equations = [
            Statement(sp.Derivative(name, t), slope.xreplace(own)) for name, slope in zip(names, slopes, strict=True)
        ]
        moments = [_gathered(moment.xreplace(own)) for moment in process.moments]
        total = [Statement("drift", process.drift), Statement("variance", process.variance)]
        free = (
            f"X is the total input rate, from {own[start_rate]}. Y is the level as it would be without the boundary, "
            f"from {own[start_level]}. These are their means, variances and covariance, by Dynkin's formula."
        )
        return (
            describe(self.model),
            Step("superposition", total, notes=["The total input rate r is a diffusion of the same kind."]),
            Step("moment equations", equations, [Statement(own[capacity], self.model.symbolic.capacity)], [free]),
            Step("moments", definitions(zip(names, moments, strict=True))),
            *self._integral_equation(),
        )

    def _integral_equation(self) -> list[Step]:
        own, xi = self._own, self._xi
        p, marginal, f, forcing, kernel, survivor = (
            sp.Function(self._letters(choices)) for choices in ("p P", "g G", "f u", "F U", "K L", "H S")
        )
        tau, k = sp.Symbol(self._letters("tau s")), sp.Symbol(self._letters("k n"), positive=True)
        a, b, q, y, top = (own[symbol] for symbol in (start_rate, start_level, height, level, capacity))

        def over_idle_times(integrand: sp.Expr) -> sp.Expr:
            return sp.Integral(sp.Integral(integrand * f(tau, xi), (tau, 0, t)), (xi, -sp.oo, top))

        densities = [
            Statement(p(t, rate, y, a, b), gaussian.JOINT_DENSITY.xreplace(own)),
            Statement(marginal(t, y, a, b), gaussian.LEVEL_DENSITY.xreplace(own)),
        ]
        equation = [
            Statement(f(t, rate), forcing(t, rate) - over_idle_times(kernel(t - tau, rate, xi))),
            Statement(forcing(t, rate), ((capacity - rate) * gaussian.BELOW_ZERO).xreplace(own)),
            Statement(kernel(t, rate, xi), (top - rate) * p(t, rate, 0, xi, 0)),
        ]
        laws = [
            Statement(survivor(t, q), gaussian.LEVEL_TAIL.xreplace(own) + over_idle_times(marginal(t - tau, q, xi, 0))),
            Statement("moment(k)", sp.Integral(k * q ** (k - 1) * survivor(t, q), (q, 0, sp.oo))),
        ]
        source = (
            f"{f} is the rate of unused capacity, by input rate. The joint tail of rate and level solves the free "
            f"forward equation with the source {f} at level 0, so it is the free tail plus {f} convolved with {p}. At "
            f"level 0 it must be the density of the rate less the atom, {f}/({top} - x), which is this equation."
        )
        return [
            Step("joint density", densities),
            Step("integral equation", equation, notes=[source]),
            Step(
                "survivor function and moments",
                laws,
                notes=["The equation has no closed solution; `solve` gives the numbers."],
            ),
        ]

    def _closed_form(self, request: Request) -> ClosedForm:
        if request.name not in ("throughput", "decay_rate") or request.options:
            raise NoClosedFormError(
                f"there is no closed form for {quoted(request.name)} here. `solve` gives the numbers."
            )
        require_stable(self._process, self.model.symbolic.capacity)
        value = sp.factor(getattr(self._process, request.name)(self.model.symbolic.capacity))
        return ClosedForm(str(request), value, value, ())

    def summary(self) -> list[ClosedForm]:
        try:
            return [self.closed_form(measure) for measure in ("throughput", "decay_rate")]
        except UnstableError:
            return []


def _gathered(moment: sp.Expr) -> sp.Expr:
    return sp.collect(sp.expand(moment), [*sorted(moment.atoms(sp.exp), key=sp.default_sort_key), t], sp.factor)
