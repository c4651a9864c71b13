"""The transformed backward equations  v/2 u'' + r u' - (s - Q) u + f = 0  of a segment, in variables that run one way.

A filling state's u is known from above, and a draining state's from below. A Brownian state has one variable of each
kind, u + ℓ u' and u - ℓ u', each with its own length ℓ. These are the ports. A slab of levels takes the falling ports
in at its top and the rising ones at its bottom, and gives them out at the other side. That map is bounded however thick
the slab is, as no matrix of fundamental solutions would be. In the ports y, with a row for each state and one more for
each Brownian one, the equations are  E y' + C y - (s - Q) u + f = 0. A phase of a jump takes no time, and has no s.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Dynamics, Motion, Segment

# A rate this large acts at once, and a larger one could overflow.
_FASTEST = 1e100


class Rates(NamedTuple):
    """The first axis runs over levels."""

    generator: Array
    drift: Array
    variance: Array


@lru_cache(maxsize=64)
def rates_of(dynamics: Dynamics) -> Callable[[Array], Rates]:
    size, generator = dynamics.generator.size, dynamics.generator
    entries = {(size, i): entry for i, entry in enumerate(dynamics.drift)}
    entries |= {(size + 1, i): entry for i, entry in enumerate(dynamics.variance)}
    constants = np.zeros((size + 2, size))
    if generator.array is None:
        entries |= generator.rates
    else:
        constants[:size] = generator.array
    varying = {at: entry for at, entry in entries.items() if entry.has(x)}
    for at in entries.keys() - varying.keys():
        constants[at] = float(entries[at])
    formulas = sp.lambdify(x, list(varying.values()), ["scipy", "numpy"]) if varying else lambda _: []

    def at_levels(levels: Array) -> Rates:
        table = np.repeat(constants[None], len(levels), axis=0)
        with np.errstate(all="ignore"):
            for (row, column), values in zip(varying, formulas(levels), strict=True):
                table[:, row, column] = np.clip(values, -_FASTEST, _FASTEST)
        if np.isnan(table).any():
            level = levels[np.isnan(table).any(axis=(1, 2))][0]
            raise UnsupportedError(
                f"float64 cannot evaluate the rates at x = {level:.6g}. Write them in a simpler form."
            )
        table[:, range(size), range(size)] = -table[:, :size].sum(axis=2)
        return Rates(table[:, :size], table[:, size], table[:, size + 1])

    return at_levels


class Ports:
    """For the `states` that the process can have in a segment, up to the level `top`.

    `rate` and `span` are a typical s and the extent of the model. They choose ℓ, on which only the round-off depends.
    """

    def __init__(self, segment: Segment, states: Array, top: float, rate: float, span: float) -> None:
        self.segment, self.states, self.bottom, self.top = segment, states, float(segment.lower), top
        motions, self.clock = [segment.motions[state] for state in states], segment.dynamics.clock[states]

        def positions(*kinds: Motion) -> Array:
            return np.flatnonzero([motion in kinds for motion in motions])

        self.brownian, self.still = positions(Motion.BROWNIAN), positions(Motion.MOTIONLESS)
        falling, rising = positions(Motion.BROWNIAN, Motion.FILLING), positions(Motion.BROWNIAN, Motion.DRAINING)
        # The position among `states` of each port's state, the falling ports first.
        self.owners, self.falling = np.concatenate([falling, rising]), len(falling)
        self.count = len(self.owners)
        # An ℓ that suits only the foot of a segment, where a variance may be tiny, would cancel at its top.
        rise = min((top - self.bottom) / 2, self.bottom or 1.0) if segment.is_infinite else (top - self.bottom) / 2
        typical = self.rates(np.array([self.bottom + rise]))
        leaving, drift, variance = -typical.generator[0].diagonal(), typical.drift[0], typical.variance[0]
        # Each ℓ is that of a solution for the state alone, so the ports hardly mix, even at a small variance.
        noisy, owned = self.brownian, self.owners == np.arange(len(states))[:, None]
        push, fading = drift[noisy] / variance[noisy], 2 * (rate + leaving[noisy]) / variance[noisy]
        steep = np.sqrt(push**2 + fading) + np.abs(push) + 1 / span
        gentle = fading / steep + 1 / span
        # The fastest that the level moves, in lengths over which u can change.
        self.pace = float(max(np.abs(drift).max() / span, (variance[noisy] * steep**2).max(initial=0)))
        down, up = np.ones((2, len(states)))
        down[noisy], up[noisy] = 1 / np.where(push > 0, steep, gentle), 1 / np.where(push > 0, gentle, steep)
        is_falling = np.arange(self.count) < self.falling
        self.lengths = np.where(is_falling, down[self.owners], up[self.owners])
        # u and u' from the ports. The latter has zeros for a first-order state.
        self.values, self._slopes = owned.astype(float), np.zeros(owned.shape)
        shares = owned[noisy] / (down + up)[noisy, None]
        self.values[noisy] = shares * np.where(is_falling, up[self.owners], down[self.owners])
        self._slopes[noisy] = shares * np.where(is_falling, 1, -1)

    def rates(self, levels: Array) -> Rates:
        generator, drift, variance = rates_of(self.segment.dynamics)(levels)
        return Rates(generator[:, self.states][:, :, self.states], drift[:, self.states], variance[:, self.states])

    def coefficients(self, rates: Rates) -> tuple[Array, Array]:
        """E and C at each level."""
        drift, noisy = rates.drift[:, :, None], self.brownian
        leading = drift * self.values
        leading[:, noisy] = rates.variance[:, noisy, None] / 2 * self._slopes[noisy]
        again = (len(drift), len(noisy), self.count)
        return (
            np.concatenate([leading, np.broadcast_to(self.values[noisy], again)], axis=1),
            np.concatenate([drift * self._slopes, np.broadcast_to(-self._slopes[noisy], again)], axis=1),
        )

    def explicit(self, level: float, nodes: Array, weights: Array) -> Array:
        """[A b] in  y' = A y + b  at one level, for each s and f = `weights`. Motionless states are eliminated."""
        rates, size = self.rates(np.array([level])), len(self.states)
        (leading,), (trailing,) = self.coefficients(rates)
        discounted = nodes[:, None, None] * np.diag(self.clock) - rates.generator
        terms = np.zeros((len(nodes), len(leading), self.count + 1), dtype=discounted.dtype)
        terms[:, :size, :-1], terms[:, :size, -1] = discounted @ self.values, -weights
        if len(self.still):
            into_still = discounted[:, :, self.still]
            terms[:, :size] -= into_still @ np.linalg.solve(into_still[:, self.still], terms[:, self.still])
        moving = np.delete(np.arange(len(leading)), self.still)
        inverse = np.linalg.inv(leading[moving])
        explicit = inverse @ terms[:, moving]
        explicit[:, :, :-1] -= inverse @ trailing[moving]
        return np.asarray(explicit)

    def of_state(self, state: int) -> Array:
        """A state's ports: none, one, or the falling and the rising."""
        return np.flatnonzero(self.states[self.owners] == state)
