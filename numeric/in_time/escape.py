"""A level that drifts off upwards, at rates that are constant up there, and the chance that it comes back."""

from collections.abc import Callable

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, exact_midpoint, working_precision
from derive.measures.pieces import Exact
from derive.process.generator import Array, with_diagonal
from derive.process.layout import End, Layout, Motion, Segment
from derive.process.pencil import system_of
from derive.process.started import Passage
from derive.process.support import Support
from numeric.precision.balls import Balls
from numeric.precision.refinement import DOUBLE_DIGITS, Result, refine
from numeric.stationary.spectral.modes import BallSpectra, Modes
from numeric.value import Grade, bits_for

_MOST_HALVINGS = 200


def by_modes(layout: Layout, passage: Passage, counted: list[int], is_sure: bool, digits: int | None) -> Result:
    """With one set of rates: the solution of the backward equations that is 1 at the target in the `counted` states.

    It vanishes at infinity, or tends to a constant if the mean drift is zero and the return `is_sure`.
    """
    segment = layout.segments[-1]
    reachable, target = Support(layout, passage.start, recurrent=False), End(layout.segments[0], False)
    arriving = {int(state) for state in reachable.states(target.segment) if target.is_reached(state)}
    if arriving.isdisjoint(counted):
        return Result(Exact(sp.S.Zero), "exact", "spectral")
    if is_sure and arriving.issubset(counted):
        return Result(Exact(sp.S.One), "exact", "spectral")
    states, balls = np.arange(layout.size), Balls()
    spectra = BallSpectra(lambda: system_of(segment, states, False).backward().matrix)
    falling = segment.states(Motion.BROWNIAN, Motion.DRAINING)
    constants = [[sp.S.One] * len(falling)] if is_sure else []

    def attempt(_bits: int) -> tuple[arb, Grade]:
        system = system_of(segment, states, False, balls, balls.number).backward()
        rates, rows, following = spectra.of(system.matrix, decaying=len(falling) - len(constants))
        modes = Modes(segment, states, balls, rates, following, system.flux(rows), system.density(rows))
        at_target = np.vstack([modes.density[:, falling], *(balls.numbers(row) for row in constants)])
        payoffs = balls.numbers(sp.S.One if state in counted else sp.S.Zero for state in falling)
        amplitudes, limit = np.split(balls.solve(at_target.T, payoffs[:, None])[:, 0], [len(rates)])
        level = balls.numbers([segment.lower + passage.start.level - passage.target])
        decaying = modes.particular({segment: amplitudes}).density(dict(passage.start.chances), level)[0]
        return sum(limit, decaying).real, "certified"

    return refine(attempt, digits or DOUBLE_DIGITS, "spectral")


def lundberg_bound(segment: Segment, states: Array) -> tuple[arb, arb] | None:
    """A rate η and a factor C such that the level falls by d with a chance below C exp(-η d), from any of `states`.

    If v > 0 and (Q - η R + η² V/2) v ≤ 0, then exp(-η x) v is a supermartingale, and C is the spread of v. Float64
    finds v, and balls check it.
    """
    dynamics, among = segment.dynamics, np.ix_(states, states)
    drift, variance = ([vector[state] for state in states] for vector in (dynamics.drift, dynamics.variance))
    rates, speeds, noise = dynamics.generator.filled(float, float)[among], *np.array([drift, variance], dtype=float)
    with np.errstate(all="ignore"), working_precision(128):
        # No larger rate can do, as one state alone would break the inequality.
        limits = (speeds + np.sqrt(speeds**2 - 2 * noise * rates.diagonal())) / noise
        first = np.where(noise > 0, limits, np.where(speeds < 0, rates.diagonal() / speeds, np.inf)).min()
        for rate in (first if np.isfinite(first) else 1.0) / 2.0 ** np.arange(1, _MOST_HALVINGS):
            try:
                shape = np.linalg.solve(np.diag(rate * speeds - rate**2 * noise / 2) - rates, np.ones(len(states)))
            except np.linalg.LinAlgError:
                continue
            if np.isfinite(shape).all() and (shape > 0).all():
                eta, tilted = arb(rate), with_diagonal(dynamics.generator.enclosed()[among])
                tilted[np.diag_indices(len(states))] += [
                    eta * (eta * ball(v) / 2 - ball(r)) for r, v in zip(drift, variance, strict=True)
                ]
                if all(entry < 0 for entry in (arb_mat(tilted.tolist()) * arb_mat(shape[:, None].tolist())).entries()):
                    return eta, arb(shape.max()) / arb(shape.min())
    return None


def by_a_barrier(
    bound: tuple[arb, arb], short_of: Callable[[sp.Expr, int | None], Result], digits: int | None
) -> Result:
    """`short_of` gives the chance of the passage for paths that stay within a distance of the top regime's bottom.

    The others add no more than the chance of falling that far, which is made negligible.
    """
    (rate, factor), bits = bound, bits_for(digits or DOUBLE_DIGITS) + 8
    with working_precision(bits + 64):
        guess = arb(2) ** -16
        for _ in range(3):
            distance = _short_number((factor / guess * arb(2) ** bits).log() / rate)
            found = short_of(distance, digits)
            if isinstance(found.enclosure, Exact):
                return found
            if found.enclosure > guess / 2:
                rest = factor * (-rate * ball(distance)).exp()
                return Result(found.enclosure.union(found.enclosure + rest), found.grade, found.method)
            guess = found.enclosure.lower()
    raise UnsupportedError("the chance of coming back from high levels could not be bounded.")


def _short_number(size: arb) -> sp.Expr:
    with working_precision(8):
        return exact_midpoint((size * 1.02).mid())
