"""The law of the delay in a finite buffer, by inverting its transform.

Fluid that finds the level x leaves when the service given since reaches x. That is the first passage to zero of a
queue with drift -capacity, started from the level and state that arriving fluid sees.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp
from flint import acb, arb

from derive.errors import PrecisionError, UnsupportedError
from derive.formulas.enclose import ball, exact_midpoint, working_precision
from derive.formulas.signs import compare, sign
from derive.measures import views
from derive.measures.pieces import Atom, Combination, Exact
from derive.process.layout import Dynamics, End, Junction, Layout, Motion
from derive.process.support import Support
from numeric.in_time import law
from numeric.in_time.inversion import Inverter
from numeric.in_time.signals import Arrival, Signal, primitive
from numeric.in_time.transient import FLOAT_DIGITS
from numeric.in_time.waves import DOWN, Field, Strip
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls
from numeric.precision.refinement import Result
from numeric.stationary.law import JoinedLaw
from numeric.stationary.methods import Spectral
from numeric.stationary.quantile import increasing_root
from numeric.stationary.spectral.modes import Exponentials


class InvertedDelay:
    def __init__(self, support: Support) -> None:
        layout = support.layout
        if layout.phases or layout.size > law.MOST_STATES:
            raise UnsupportedError(
                f"in a finite buffer with a capacity that varies, this takes no jumps, and {law.MOST_STATES} states at "
                "most. `delay_moment` has no such limit."
            )
        (segment,) = layout.segments
        self._support, self._segment, self._method = support, segment, Spectral(support)
        self._arrivals = views.accepted(support)
        self._capacity = segment.dynamics.capacity or ()
        drift = tuple(-capacity for capacity in self._capacity)
        motions = tuple(Motion.DRAINING if sign(speed) else Motion.MOTIONLESS for speed in drift)
        service = replace(
            segment,
            upper=sp.oo,
            motions=motions,
            dynamics=Dynamics(segment.dynamics.generator, drift, segment.dynamics.variance),
        )
        floor = Junction(sp.S.Zero, service.dynamics.generator, None, End(service, False))
        self._strip = Strip(Layout(layout.states, (service,), (floor,)), law.reached(support), [sp.S.Zero])
        self._inverter = Inverter(self._strip, self._transform, self._pole_radius())

    def _densities(self, stationary: JoinedLaw) -> Exponentials | None:
        densities = stationary.densities.get(self._segment)
        return densities if isinstance(densities, Exponentials) and self._segment in self._arrivals.spread else None

    def _pole_radius(self) -> float:
        """A term has a pole where a mode of the service cancels one of the stationary density."""
        for bits in (128, 1024, 8192):
            with working_precision(bits):
                try:
                    densities = self._densities(self._method.law(Balls()))
                except ImpreciseError:
                    continue
            fastest = np.abs(Balls().rough(densities.rates)).max(initial=0) if densities else 0
            return float(fastest * float(max(self._capacity)) + self._strip.separation)
        raise UnsupportedError("the stationary law could not be resolved.")

    def _transform(self, field: Field) -> Signal:
        balls, states, signal = Balls(), field.strip.states, Signal()
        if not len(field.nodes):
            ends = [junction.level for junction in self._support.layout.junctions]
            return Signal({Arrival(delay): field.nodes for end in ends for delay in field.decays(DOWN, end)})
        stationary = self._method.law(balls)
        # By state and mode: the chance of having been served, in the transform, for fluid that starts at level zero.
        served = field.emitted * -field.flux.sum(axis=2)[:, None, :] / field.nodes[:, None, None]
        served = served / Combination((self._arrivals.total(),)).evaluate(stationary, None)

        def add(level: sp.Expr, by_mode: np.ndarray) -> None:
            for delay, factors in field.decays(DOWN, level).items():
                signal.add(Arrival(delay), (by_mode * factors).sum(axis=1))

        for atom in (piece for point in self._arrivals.points for piece in point if isinstance(piece, Atom)):
            masses = [
                stationary.atom(Atom(atom.junction, {i: atom.weights[i]}))[0] if i in atom.weights else acb(0)
                for i in states
            ]
            add(atom.junction.level, (served * np.array(masses)[:, None]).sum(axis=1))
        if (densities := self._densities(stationary)) is not None:
            spread = self._arrivals.spread[self._segment]
            by_state = (
                np.array([densities.amplitudes({i: spread.get(i, sp.S.Zero)}) for i in states]) / stationary.total
            )
            for term, vector in enumerate(by_state.T):
                gains = (served * vector[:, None]).sum(axis=1)
                anchor = self._segment.upper if densities.from_upper[term] else sp.S.Zero
                for level, side in ((sp.S.Zero, -1), (self._segment.upper, 1))[: 2 - self._segment.is_infinite]:
                    offset, rate = balls.number(level - anchor), densities.rates[term]
                    shape = primitive(-field.rates + rate, offset, int(densities.degrees[term]))
                    add(level, gains * shape * (rate * offset).exp() * side)
        return signal

    def _crossing_times(self, states: Iterable[int]) -> list[sp.Expr]:
        """To serve a full buffer in each state, without a change."""
        capacities = (self._capacity[state] for state in states)
        return sorted({self._segment.upper / capacity if sign(capacity) else sp.oo for capacity in capacities})

    def _value(self, delay: sp.Expr, accuracy: int) -> arb:
        if compare(delay, self._crossing_times(self._strip.states)[-1]) >= 0:
            return arb(1)
        return self._inverter.value("delay", lambda signal: signal, delay, accuracy)

    def cdf(self, delay: sp.Expr, digits: int | None) -> Result:
        if compare(delay, self._crossing_times(self._strip.states)[-1]) >= 0:
            return Result(Exact(sp.S.One), "exact", law.METHOD)
        return law.refined(partial(self._value, delay), digits or FLOAT_DIGITS)

    def quantile(self, probability: sp.Expr, at_once: Callable[[], arb], digits: int | None) -> Result:
        """`at_once` gives the share of the fluid that has no delay."""
        if sign(probability - 1) == 0:
            raise UnsupportedError("at a capacity that varies, the longest delay is not given. Ask for a p below 1.")

        def attempt(accuracy: int) -> arb:
            @cache
            def excess(delay: sp.Expr) -> arb:
                return self._value(delay, accuracy) - ball(probability)

            def slope(delay: arb) -> arb:
                here, nudge = exact_midpoint(delay), sp.Rational(1, 2 ** (accuracy // 2))
                return (excess(here * (1 + nudge)) - excess(here)) / ball(here * nudge)

            # Fluid that finds the buffer full may be served at one rate throughout, which gives the law an atom.
            for delay in self._crossing_times(self._support.atoms(self._support.layout.junctions[-1])):
                if delay != sp.oo and excess(delay) > 0:
                    just_before = delay * (1 - sp.Rational(1, 2**accuracy))
                    if excess(just_before) < 0:
                        return ball(just_before).union(ball(delay))
            return increasing_root(lambda delay: excess(exact_midpoint(delay)), slope)

        with working_precision(256):
            if (margin := at_once() - ball(probability)) > 0:
                return Result(Exact(sp.S.Zero), "exact", law.METHOD)
        if not margin < 0:
            raise PrecisionError("the probability is too near the share of the fluid that has no delay.")
        return law.refined(attempt, digits or FLOAT_DIGITS)
