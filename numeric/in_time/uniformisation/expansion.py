"""A function of y and t as a Poisson mixture of polynomials on cones, summed with a proved bound on its error."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, cmp_to_key
from itertools import count

import numpy as np
import scipy.sparse
import sympy as sp
from flint import arb

from derive.formulas.enclose import ball, working_precision
from derive.formulas.signs import compare, sign
from derive.process.generator import Array, Generator
from numeric.in_time.uniformisation.cones import ROUNDINGS_IN_A_STEP, Cones, Level
from numeric.precision.arithmetic import ImpreciseError
from numeric.running.progress import report

BITS = 256
# The unit round-off, with room for all terms of higher order on paths of up to 10^13 roundings.
_ROUND_OFF = 1.01 * 2.0**-53
# Against values up to 1: what 10^13 underflows can take, if each counts 10^14 times.
_UNDERFLOW = 1e-280
# For each ring, beside those of the sum in P b: two for an entry of P, two in `_far`, and five in the Bernstein form.
_ROUNDINGS_IN_A_RING = 9
_TRUNCATION = 2.0**-48


def rounded(value: arb) -> float:
    """A float within two roundings of a constant that is not negative."""
    nearest = float(value)
    if not (value.is_zero() or (1e-100 < nearest < 1e100 and abs(value - nearest) < value * 0.9 * 2.0**-52)):
        raise ImpreciseError
    return nearest


def jump_matrix(generator: Generator, states: Array, rate: float, discount: sp.Expr) -> Array:
    """P = I + (Q - discount)/rate."""
    entries = generator.filled(ball)[np.ix_(states, states)]
    entries[np.diag_indices(len(states))] += rate - ball(discount)
    return np.array([[rounded(entry / rate) for entry in row] for row in entries])


class Side(Enum):
    """What holds at y = 0. The first two are forward in time, and take the transpose of P."""

    TAIL = "the law of the state, and nothing far out"
    CDF = "nothing, and the law of the state far out"
    EXIT = "a payoff"
    FLOOR = "the states that are pushed there wait for a jump"


@dataclass(frozen=True, eq=False)
class Expansion:
    """The `edges` rise from 0, and hold every positive speed. The result is the sum over states with weights `read`.

    `given` is the start for the first two sides, and else the payoff at y = 0. With a `power`, the payoff is that of y.
    """

    side: Side
    rate: float
    jumps: Array
    jumps_at_floor: Array
    speeds: Sequence[sp.Expr]
    edges: list[sp.Expr]
    given: Array
    read: Array
    power: int = 0

    @cached_property
    def _unit(self) -> sp.Expr:
        """The speed that no ratio exceeds any state's speed by."""
        return self.edges[-1] - min(sp.S.Zero, *self.speeds, key=cmp_to_key(compare))

    @cached_property
    def _gaps(self) -> list[list[arb]]:
        """By state, the distances from its speed to the edges."""
        edges, speeds = ([ball(one) for one in own] for own in (self.edges, self.speeds))
        return [
            [arb(0) if edge == speed else abs(there - own) for edge, there in zip(self.edges, edges, strict=True)]
            for speed, own in zip(self.speeds, speeds, strict=True)
        ]

    @cached_property
    def _is_above(self) -> Array:
        ranks = {edge: rank for rank, edge in enumerate(self.edges)}
        return np.array([ranks.get(speed, 0) for speed in self.speeds])[:, None] > np.arange(len(self.edges) - 1)

    def _cones(self) -> Cones:
        widths = [ball(upper - lower) for lower, upper in zip(self.edges, self.edges[1:], strict=False)]
        stay, mix = np.zeros((2, *self._is_above.shape))
        for (state, cone), is_above in np.ndenumerate(self._is_above):
            near, far = self._gaps[state][cone + is_above], self._gaps[state][cone + 1 - is_above]
            stay[state, cone], mix[state, cone] = rounded(near / far), rounded(widths[cone] / far)
        return Cones(self._is_above, stay, mix)

    def _first_of_a_power(self) -> tuple[Array, Array]:
        """The coefficients of (ratio - speed)^power where that is positive, and the distances to the last edge."""
        unit = ball(self._unit)
        gaps = np.array([[rounded(gap / unit) for gap in row] for row in self._gaps])
        powers = np.cumprod([np.ones_like(gaps), *[gaps] * self.power], axis=0)
        return powers[::-1, :, :-1] * powers[:, :, 1:] * ~self._is_above, gaps[:, -1]

    def _levels(self) -> Iterator[tuple[Level, Level]]:
        """For each number of rings, what is read: the coefficients by cone, and the value at y = 0 itself."""
        with working_precision(BITS):
            cones, is_forward = self._cones(), self.side in (Side.TAIL, Side.CDF)
            first, slopes = self._first_of_a_power() if self.power else (None, None)
        jumps = self.jumps.T if is_forward else self.jumps
        mixing = scipy.sparse.csr_array(jumps) if 24 * np.count_nonzero(jumps) < jumps.size else jumps
        nothing, rests = np.zeros(len(jumps)), np.array([sign(speed) >= 0 for speed in self.speeds], dtype=bool)
        zero, edge = Level(nothing, nothing), Level(self.given, nothing)
        mixed = Level(*np.zeros((2, 0, *self._is_above.shape)))
        moments = None if slopes is None else self._far(mixing, slopes)
        for rings in count():
            near, far = (zero, edge) if self.side is Side.CDF else (edge, zero)
            if moments is not None:
                far = Level(next(moments), nothing)
            level = cones.following(mixed, near, far) if rings or first is None else Level(first, 0 * first)
            if self.side is Side.FLOOR:
                edge = Level(*(np.where(rests, own, other[0, :, 0]) for own, other in zip(edge, level, strict=True)))
            yield Level(*(self.read @ one for one in level)), Level(*(self.read @ one for one in edge))
            mixed = Level(*(jumps @ one if mixing is jumps else np.array([mixing @ k for k in one]) for one in level))
            if self.side is not Side.EXIT:
                edge = Level(*((mixing if is_forward else self.jumps_at_floor) @ one for one in edge))

    def _far(self, mixing: Array, slopes: Array) -> Iterator[Array]:
        """On the last edge the floor is out of reach, and each moment follows from the one below it."""
        moments = np.zeros((len(slopes), self.power + 1))
        moments[:, 0] = 1
        for degree in count(1):
            lower = slopes[:, None] * moments[:, :-1]
            moments = mixing @ moments
            moments[:, 1:] += lower
            if degree >= self.power:
                yield moments[:, -1]

    @cached_property
    def _known(self) -> tuple[list[tuple[Level, Level]], Iterator[tuple[Level, Level]]]:
        return [], self._levels()

    def _level(self, rings: int) -> tuple[Level, Level]:
        known, more = self._known
        try:
            while len(known) <= rings:
                known.append(next(more))
        except BaseException:
            # A generator that was interrupted cannot go on.
            del vars(self)["_known"]
            raise
        return known[rings]

    def _roundings(self, rings: int) -> int:
        """Those of any path, apart from its steps along rows of coefficients."""
        return (rings + self.power + 1) * (self._widest_sum + _ROUNDINGS_IN_A_RING) + len(self.jumps)

    @cached_property
    def _widest_sum(self) -> int:
        is_used = (self.jumps != 0) | (self.jumps_at_floor != 0)
        return int(max(is_used.sum(axis=0).max(), is_used.sum(axis=1).max()))

    def at(self, ratio: sp.Expr, time: sp.Expr, most_rings: int, is_slope: bool = False) -> arb:
        """The value at y = ratio × time, or its slope in y. Forward it is continuous from above, else from below."""
        search = bisect_right if self.side in (Side.TAIL, Side.CDF) else bisect_left
        cone = max(0, search(self.edges, 0, key=lambda edge: compare(edge, ratio)) - 1)
        lower, upper = self.edges[cone : cone + 2]
        shares = [rounded(ball(gap / (upper - lower))) for gap in (upper - ratio, ratio - lower)]
        mean, span = ball(time) * self.rate, ball(time * (upper - lower))
        chance, total, bernstein = (-mean).exp(), arb(0), np.ones(1)
        for rings in range(most_rings):
            level, on_floor = self._level(rings)
            degree = rings + self.power
            while len(bernstein) <= degree - is_slope:
                bernstein = np.append(bernstein * shares[0], 0) + np.insert(bernstein * shares[1], 0, 0)

            def summed(part: slice, level: Level = level, weights: Array = bernstein, rings: int = rings) -> arb:
                return self._enclosed(Level(*(one[part, cone] @ weights for one in level)), rings)

            if self.side is Side.FLOOR and ratio == 0:
                term = self._enclosed(on_floor, rings)
            elif is_slope:
                term = (summed(slice(1, None)) - summed(slice(-1))) * degree / span if degree else arb(0)
            else:
                term = summed(slice(None))
            total += chance * (term / math.comb(degree, self.power) + arb(0, _UNDERFLOW))
            chance *= mean / (rings + 1)
            if rings > mean:
                # No term exceeds 1, or its degree over the span, and the chances fall faster than a geometric series.
                rest = chance / (1 - mean / (rings + 1)) * ((rings + 1) / span if is_slope else 1)
                if rest < abs(total.mid()) * _TRUNCATION or rest < _UNDERFLOW:
                    report("uniformisation", 1, 1)
                    return (total + arb(0, rest.upper())) * ball(self._unit * time) ** self.power
            report("uniformisation", rings, max(rings + 1, rings_for(float(mean))))
        raise ImpreciseError

    def _enclosed(self, found: Level, rings: int) -> arb:
        value, steps = map(float, found)
        if not math.isfinite(steps + value):
            raise ImpreciseError
        return arb(value, _ROUND_OFF * (self._roundings(rings) * value + ROUNDINGS_IN_A_STEP * steps) + _UNDERFLOW)


def rings_for(mean: float) -> int:
    """About how many a value of ordinary size needs."""
    return math.ceil(mean + 9 * math.sqrt(mean) + 16)
