"""Two first-order states with any rates, solved once.

Level crossing makes the two fluxes opposite, so the stationary equations become one linear equation for the upward
flux h. Its solution is h = exp(-g), with g' = `slope`; the densities and the atoms are multiples of h.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import sympy as sp

from derive.errors import UnstableError, UnsupportedError, quoted
from derive.formulas.convergence import convergence, converges
from derive.formulas.ends import limit_at, vanishes_at
from derive.formulas.names import x
from derive.formulas.signs import short
from derive.measures.pieces import Weights
from derive.process.classify import is_concrete
from derive.process.conditions import conditions
from derive.process.generator import Generator
from derive.process.layout import Dynamics, End, Junction, Layout, Motion, Segment
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.adjoint import Equations

_H = sp.Function("_h")(x)
_UP, _DOWN, _STOP, _START = (sp.Function(name)(x) for name in ("_up", "_down", "_stop", "_start"))
_LEAVE, _HELD = sp.symbols("_leave _held")


@dataclass(frozen=True)
class _Trial:
    """Unknowns for the general model, whose state 0 fills and whose state 1 drains."""

    densities: tuple[sp.Expr, ...]
    holding: int = 0

    def density_of(self, _segment: Segment, state: int) -> sp.Expr:
        return self.densities[state]

    def atom_of(self, _junction: Junction, state: int) -> sp.Expr:
        return _HELD if state == self.holding else sp.S.Zero


def _solved(linear: sp.Expr, unknown: sp.Expr) -> sp.Expr:
    """`solve` takes a third of a second over these few equations."""
    name = sp.Dummy()
    line = linear.xreplace({unknown: name})
    return -line.xreplace({name: 0}) / line.diff(name)


@cache
def _general() -> tuple[sp.Expr, tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The slope, the densities per unit of flux, and the atoms at empty and full per unit of flux there."""
    dynamics = Dynamics(Generator(2, {(0, 1): _STOP, (1, 0): _START}), (_UP, _DOWN), (sp.S.Zero,) * 2)
    segment = Segment(sp.S.Zero, sp.Symbol("_full"), dynamics, (Motion.FILLING, Motion.DRAINING))
    unknown = sp.symbols("_p0 _p1")
    fluxes = [adjoint.flux(density, drift, 0) for density, drift in zip(unknown, dynamics.drift, strict=True)]
    # No fluid crosses a level on balance.
    densities = (_solved(fluxes[0] - _H, unknown[0]), _solved(fluxes[1] + _H, unknown[1]))
    equations = [sp.expand(Equations(_Trial(densities)).interior(segment, state)) for state in (0, 1)]
    if sp.expand(sum(equations)) != 0:
        raise AssertionError("the two equations do not agree")
    slope = sp.expand(-_solved(equations[0], _H.diff(x)) / _H)
    atoms = []
    for holding, end in ((1, End(segment, False)), (0, End(segment, True))):
        leaving = Generator(2, {(holding, 1 - holding): _LEAVE})
        junction = Junction(end.level, leaving, *((end, None) if end.is_upper else (None, end)))
        balance = next(condition for condition in conditions(junction) if condition.is_balance)
        rows = [Equations(_Trial(densities, holding)).condition(balance, state) for state in balance.states]
        (held,) = {_solved(row, _HELD) for row in rows}
        atoms.append(held / _H.subs(x, end.level))
    return slope, tuple(density / _H for density in densities), tuple(atoms)


def obstacle(layout: Layout) -> str | None:
    """Why a model does not have this form, if it does not."""
    if layout.modes or {segment.motions for segment in layout.segments} - {layout.segments[0].motions}:
        return "each state must move the same way at all levels"
    if layout.size != 2 or set(layout.segments[0].motions) != {Motion.FILLING, Motion.DRAINING}:
        return "there must be one Brownian state, or two states with no variance, one filling and one draining"
    if layout.has_switch:
        return "the state may not change on arrival at a boundary"
    for segment in layout.segments:
        for end in (End(segment, False), End(segment, True)):
            for state, drift in enumerate(segment.dynamics.drift):
                is_outer = end.level in (layout.segments[0].lower, layout.buffer)
                may_vanish = end.level == sp.oo or (end.approaches(state) and is_outer)
                if not may_vanish and vanishes_at(drift, end.level, "-" if end.is_upper else "+"):
                    return f"the drift {quoted(drift)} may not vanish at x = {short(end.level)}"
    return None


class Form(ABC):
    """A general solution h = exp(-g) with a model's own rates put in. The densities are multiples of h."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def slope(self, segment: Segment) -> sp.Expr: ...

    @abstractmethod
    def density_per_flux(self, segment: Segment, state: int) -> sp.Expr: ...

    @abstractmethod
    def is_finite_at_floor(self, segment: Segment) -> bool:
        """Whether g is."""

    @abstractmethod
    def require_stable(self) -> list[sp.Basic]:
        """Refuse rates that give no stationary law. Return what must be assumed of the parameters."""

    def atom_per_flux(self, junction: Junction, state: int) -> sp.Expr:
        return sp.S.Zero

    def weighted(self, segment: Segment, weights: Weights) -> sp.Expr:
        return sp.Add(*(weight * self.density_per_flux(segment, state) for state, weight in weights.items()))

    def decay_rate(self) -> sp.Expr | None:
        """The limit of -p'/p for the total density: zero for a heavy tail, infinite for a very light one."""
        last = self.layout.segments[-1]
        factor = self.weighted(last, dict.fromkeys(range(self.layout.size), sp.S.One))
        return limit_at(sp.together(self.slope(last) - factor.diff(x) / factor), sp.oo, "-")


class FluxForm(Form):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.up = layout.segments[0].motions.index(Motion.FILLING)
        self.down = 1 - self.up

    def _own(self, general: sp.Expr, segment: Segment) -> sp.Expr:
        drift, matrix = segment.dynamics.drift, segment.dynamics.generator.matrix
        rates = {_STOP: matrix[self.up, self.down], _START: matrix[self.down, self.up]}
        return general.xreplace({_UP: drift[self.up], _DOWN: drift[self.down], **rates})

    def slope(self, segment: Segment) -> sp.Expr:
        return self._own(_general()[0], segment)

    def density_per_flux(self, segment: Segment, state: int) -> sp.Expr:
        return self._own(_general()[1][state == self.down], segment)

    def is_finite_at_floor(self, segment: Segment) -> bool:
        return not End(segment, False).stalls(self.down)

    def atom_per_flux(self, junction: Junction, state: int) -> sp.Expr:
        return _general()[2][junction.above is None].subs(_LEAVE, junction.generator.matrix[state, 1 - state])

    def require_stable(self) -> list[sp.Basic]:
        """A refusal names the condition of Boxma et al. (2003) that fails."""
        assumed = []
        first, last = self.layout.segments[0], self.layout.segments[-1]
        for end in (End(first, False), End(last, True)):
            segment, inwards = end.segment, -1 if end.is_upper else 1
            state = self.up if end.is_upper else self.down
            if not (end.level == sp.oo or end.stalls(state)):
                continue
            slope, toward = self.slope(segment), self.density_per_flux(segment, state)
            decide = converges if is_concrete(slope) and is_concrete(toward) else convergence
            turning = segment.dynamics.generator.matrix[state, 1 - state] * toward
            escapes = decide(turning, end.level, inwards)
            if escapes is None:
                assumed.append(sp.GreaterThan(mass_near(end, turning, sp.S.Zero), sp.oo, evaluate=False))
            if escapes:
                raise self._unstable(
                    4 if end.is_upper else 5,
                    f"the integral of {quoted(turning)} converges at x = {short(end.level)}, so with positive "
                    "probability the level moves towards it for ever",
                )
            for own in (0, 1):
                is_finite = decide(factor := self.density_per_flux(segment, own), end.level, inwards, slope)
                if is_finite is None:
                    assumed.append(sp.StrictLessThan(mass_near(end, factor, slope), sp.oo, evaluate=False))
                if is_finite is False:
                    raise self._unstable(
                        1,
                        f"the integral of {quoted(factor)} times exp(-g), with g' = {quoted(slope)}, diverges at "
                        f"x = {short(end.level)}, so {self._density_in_words(own)} has no finite mass",
                    )
            if end.level == sp.oo:
                assumed += _require_no_explosion(end, toward, slope)
        return assumed

    def _density_in_words(self, state: int) -> str:
        return (
            "the flux of the jumps"
            if state in self.layout.phases
            else f"the density of state {self.layout.states[state]}"
        )

    def _unstable(self, condition: int, reason: str) -> UnstableError:
        if self.layout.phases:
            return UnstableError(f"the model is unstable: {reason}.")
        return UnstableError(f"the model is unstable: Condition {condition} of Boxma et al. (2003) fails: {reason}.")


def mass_near(end: End, factor: sp.Expr, slope: sp.Expr) -> sp.Expr:
    inner, segment = sp.Symbol("x0", positive=True), end.segment
    middle = segment.lower + 1 if segment.is_infinite else (segment.lower + segment.upper) / 2
    flux = 1 if slope == 0 else sp.exp(-sp.Integral(slope.subs(x, inner), (inner, middle, x)))
    return sp.Integral(factor * flux, (x, middle, end.level) if end.is_upper else (x, end.level, middle))


def _require_no_explosion(end: End, time_per_level: sp.Expr, slope: sp.Expr) -> list[sp.Basic]:
    """Refuse unless a rise to infinity takes for ever or no flux gets there. Return what is assumed to that end."""
    is_quick = convergence(time_per_level, sp.oo, -1)
    # The flux exp(-g) tends to zero if ∫ exp(-g)/x converges.
    if is_quick is False or convergence(1 / x, sp.oo, -1, slope):
        return []
    if is_quick:
        raise UnsupportedError(
            "Condition 4 of Boxma et al. (2003) fails: the level can reach infinity in a finite time."
        )
    if is_concrete(time_per_level) and is_concrete(slope):
        raise UnsupportedError("cannot decide whether the level can reach infinity in a finite time.")
    return [sp.GreaterThan(mass_near(end, time_per_level, sp.S.Zero), sp.oo, evaluate=False)]
