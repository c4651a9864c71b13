"""The measures of the delay, from the law that arriving fluid sees and the service that follows."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.formulas.enclose import ball, exact_midpoint
from derive.formulas.signs import sign
from derive.measures import views
from derive.measures.definitions import moment_order, require_probability
from derive.measures.pieces import Atom, Combination, Exact, Piece
from derive.measures.views import Position
from derive.process.generator import Array
from derive.process.support import Support
from numeric.delay.inverted import InvertedDelay
from numeric.delay.service import Service, Term, Wait
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls
from numeric.precision.refinement import DOUBLE_DIGITS, Result, refine
from numeric.running.progress import tracked
from numeric.running.resources import require_room
from numeric.stationary.law import JoinedLaw
from numeric.stationary.methods import Spectral
from numeric.stationary.quantile import AT_AN_ATOM, increasing_root
from numeric.stationary.spectral.modes import Exponentials
from numeric.value import Grade


class Delay:
    """An empty buffer may have rates and a switch of its own, since fluid that is still waiting never meets them."""

    def __init__(self, support: Support) -> None:
        layout = support.layout
        self._support, self._segment, top = support, layout.segments[0], layout.junctions[-1]
        feels_the_top = top.below and (top.switch or top.generator.rates != self._segment.dynamics.generator.rates)
        if len(layout.segments) > 1 or layout.varies or feels_the_top:
            raise UnsupportedError(
                "at a capacity that varies, the law of the delay needs rates that are the same at all levels above an "
                "empty buffer. `mean_delay` does not."
            )
        self._method, self._arrivals = Spectral(support), views.accepted(support)
        self._method.require_stable()
        self._states = np.union1d(support.states(self._segment), support.atoms(top) if top.below else []).astype(int)
        # These depend on the working precision, which is their argument.
        self._law, self._accepted, self._waits = cache(self._law_at), cache(self._accepted_at), cache(self._waits_at)

    @cached_property
    def _inverted(self) -> InvertedDelay:
        return InvertedDelay(self._support)

    def _law_at(self, bits: int) -> JoinedLaw:
        self._method.require_room(bits)
        return self._method.law(Balls())

    def _accepted_at(self, bits: int) -> acb:
        return Combination((self._arrivals.total(),)).evaluate(self._law(bits), None)[0]

    def _share(self, pieces: list[Piece]) -> acb:
        """Of the fluid that is accepted."""
        law, total = self._law(ctx.prec), self._accepted(ctx.prec)
        return Combination((pieces,)).evaluate(law, None)[0] / total if pieces else acb(0)

    def _terms(self) -> list[Term]:
        law = self._law(ctx.prec)
        densities, inputs = law.densities.get(self._segment), self._arrivals.spread.get(self._segment)
        if not (isinstance(densities, Exponentials) and inputs):
            return []
        total = self._accepted(ctx.prec) * law.total
        rows = np.array([densities.amplitudes({i: inputs.get(i, sp.S.Zero)}) for i in self._states]).T / total
        return [*map(Term, rows, densities.rates, densities.degrees.tolist(), densities.from_upper.tolist())]

    def _at_full(self) -> Array:
        atoms = [piece for piece in self._arrivals.points[-1] if isinstance(piece, Atom)]
        by_state = (
            [Atom(one.junction, {i: one.weights[i]}) for one in atoms if i in one.weights] for i in self._states
        )
        return np.array([self._share([*pieces]) for pieces in by_state])

    def _waits_at(self, bits: int) -> list[Wait]:
        size = len(self._states)
        require_room(f"the delay of {size} states", 1e-6 * size**4, 400 * size**3, "`mean_delay` takes far less.")
        service = Service(self._segment.dynamics, self._states)
        return [service.wait(term) for term in self._terms()]

    def _density_and_tail(self, delay: sp.Expr) -> list[arb]:
        """In an infinite buffer."""
        parts = [wait.density_and_tail(ball(delay)) for wait in tracked(self._waits(ctx.prec), "delay")]
        return [total.real for total in np.sum(parts, axis=0)]

    def _moment(self, order: int) -> arb:
        if self._segment.is_infinite:
            return sum((wait.moment(order) for wait in self._waits(ctx.prec)), acb(0)).real
        size = (order + 2) * len(self._states)
        require_room(f"this moment of the delay of {len(self._states)} states", 3e-6 * size**3, 2000 * size**2, "")
        service = Service(self._segment.dynamics, self._states)
        return service.finite_moment(order, self._terms(), self._at_full(), self._segment.upper).real

    def _quantile(self, probability: sp.Expr) -> arb | Exact:
        at = cache(self._density_and_tail)

        def excess(delay: arb) -> arb:
            return ball(1 - probability) - at(exact_midpoint(delay))[1]

        if (at_once := excess(arb(0))) > 0:
            return Exact(sp.S.Zero)
        if not at_once < 0:
            raise ImpreciseError
        return increasing_root(excess, lambda delay: at(exact_midpoint(delay))[0])

    def _proved(self, attempt: Callable[[], arb | Exact], digits: int | None) -> Result:
        def graded(_bits: int) -> tuple[arb | Exact, Grade]:
            return attempt(), "certified"

        return refine(graded, digits or DOUBLE_DIGITS, Spectral.name, most_bits=self._method.most_bits)

    def result(self, name: str, argument: sp.Expr, digits: int | None) -> Result:
        if name == "delay_quantile":
            require_probability(argument)
        if not self._arrivals.total():
            raise InputError("it is not defined for this model: no fluid enters.")
        if not self._arrivals.above(Position(0, True)) or (name == "delay_cdf" and argument == sp.oo):
            return Result(Exact(sp.Integer(name == "delay_cdf")), "exact", Spectral.name)
        if name == "delay_moment":
            return self._proved(lambda: self._moment(moment_order(argument)), digits)
        if name == "delay_cdf":
            if not self._segment.is_infinite:
                return self._inverted.cdf(argument, digits)
            return self._proved(lambda: 1 - self._density_and_tail(argument)[1], digits)
        try:
            if not self._segment.is_infinite:
                return self._inverted.quantile(argument, lambda: self._share(self._arrivals.points[0]).real, digits)
            if sign(argument - 1) == 0:
                return Result(Exact(sp.oo), "exact", Spectral.name)
            return self._proved(lambda: self._quantile(argument), digits)
        except PrecisionError as error:
            raise PrecisionError(f"{error} {AT_AN_ATOM}") from None
