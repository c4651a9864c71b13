"""The stationary equations of a segment, for the rates at which a level is crossed upwards and downwards.

With the row y of those rates, y' = y T S. The generator T counts jumps per unit of level, and S is +1 for the
coordinates that go up and -1 for the others.

A Brownian state is one coordinate of each kind: (c p + J)/2 and (c p - J)/2, for its density p and flux J. These obey
exactly the equations of two first-order states with the speeds ±c, and for a large enough c no rate between them is
negative.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import sympy as sp

from derive.process.generator import Array
from derive.process.layout import Segment
from numeric.precision.reals import Reals


class Crossings:
    """`states` has the state of each coordinate; the first `ups` go up. `jumps` is T without its diagonal."""

    def __init__(self, segment: Segment, live: Array, reals: Reals) -> None:
        self.segment, self.reals, self.live = segment, reals, len(live)
        dynamics = segment.dynamics
        brownian, filling, draining, self._still = (live[marks[live]] for marks in segment.marks.values())
        self.states = np.concatenate([brownian, filling, brownian, draining])
        self.ups, self.brownian = len(brownian) + len(filling), len(brownian)
        self.up, self.down = slice(self.ups), slice(self.ups, None)
        self.jumps = self._censored(reals.rates(dynamics.generator))
        drift = reals.numbers(map(dynamics.drift.__getitem__, self.states.tolist()))
        self.speeds = np.concatenate([drift[self.up], -drift[self.down]])
        # The spread v p/2 of a Brownian state, for each unit of its two rates of crossing.
        self.spreads: dict[int, Any] = {}
        if self.brownian:
            self._split(drift[: self.brownian], reals.numbers(dynamics.variance[state] for state in brownian))
        self.jumps /= self.speeds[:, None]
        self.leaving = reals.row_sums(self.jumps)

    def _censored(self, rates: Array) -> Array:
        """The rates between coordinates, directly or by way of motionless states."""
        reals, moving, still = self.reals, self.states, self._still
        jumps = rates.take(moving, axis=0).take(moving, axis=1)
        if len(still):
            exits = reals.row_sums(rates[np.ix_(still, np.unique(moving))])
            self._detour = reals.visits(rates[np.ix_(still, still)], exits, rates[np.ix_(moving, still)])
            jumps += reals.product(self._detour, rates[np.ix_(still, moving)])
            jumps[moving[:, None] == moving] = reals.zero
        return jumps

    def _split(self, drift: Array, variance: Array) -> None:
        rising = np.arange(self.brownian)
        falling = rising + self.ups
        self.jumps[:, np.concatenate([rising, falling])] /= 2
        leaving = self.reals.row_sums(self.jumps[rising])
        speed = self.reals.midpoints(np.abs(drift) * 1.5 + np.sqrt(leaving * variance))
        speed = np.where(speed > 0, speed, self.reals.midpoints(variance))
        self.jumps[rising, falling] = speed * (speed - drift) / variance - leaving / 2
        self.jumps[falling, rising] = speed * (speed + drift) / variance - leaving / 2
        self.speeds[rising] = self.speeds[falling] = speed
        self.spreads = dict(zip(self.states[rising].tolist(), variance / (2 * speed), strict=True))

    def mirrored(self) -> "Crossings":
        """The same, with up and down swapped."""
        image, order = copy(self), np.roll(np.arange(len(self.states)), -self.ups)
        image.ups = len(order) - self.ups
        image.up, image.down = slice(image.ups), slice(image.ups, None)
        image.states, image.speeds, image.leaving = self.states[order], self.speeds[order], self.leaving[order]
        image.jumps = self.jumps[np.ix_(order, order)]
        if len(self._still):
            image._detour = self._detour[order]
        return image

    def block(self, rows: slice, columns: slice) -> Array:
        """Of T."""
        block = self.jumps[rows, columns]
        if rows == columns:
            block = block.copy()
            block.flat[:: len(block) + 1] = -self.leaving[rows]
        return block

    def k(self, psi: Array) -> Array:
        return np.asarray(self.block(self.up, self.up) + self.reals.product(psi, self.block(self.down, self.up)))

    def u(self, psi: Array) -> Array:
        return np.asarray(self.block(self.down, self.down) + self.reals.product(self.block(self.down, self.up), psi))

    def column(self, weights: Mapping[int, sp.Expr] | None) -> Array:
        """What turns y into Σ w_i p_i. None stands for all ones."""
        reals, size = self.reals, len(self.segment.motions)
        by_state = reals.zeros(size) + (weights is None)
        if weights:
            by_state[list(weights)] = reals.numbers(weights.values())
        column = by_state[self.states]
        if len(self._still):
            column = column + reals.product(self._detour, by_state[self._still])
        return np.asarray(column / self.speeds)

    def closing(self) -> Array:
        """What turns y into the density of every state."""
        matrix = self.reals.zeros(len(self.states), len(self.segment.motions))
        matrix[np.arange(len(self.states)), self.states] = self.reals.one
        if len(self._still):
            matrix[:, self._still] = self._detour
        return np.asarray(matrix / self.speeds[:, None])
