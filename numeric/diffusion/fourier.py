"""Laplace transforms and their inverses in float64, for functions that are smooth at positive times."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from derive.process.generator import Array

# The terms of a series, counted from its last, from which the rest is estimated.
_ACCELERATED = 40

gauss_rule = cache(np.polynomial.legendre.leggauss)


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    nodes, weights = gauss_rule(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def graded(longest: float, end: float, layers: int) -> Array:
    """Edges from 0 to `end`: steps of at most `longest`, and towards 0 steps that shrink threefold."""
    fine = np.concatenate([[0], longest * 3.0 ** np.arange(-layers, 0)])
    return np.concatenate([fine, np.linspace(longest, end, int(np.ceil(end / longest)))])


def horizon_for(time: float) -> float:
    """Times within a factor of four share a horizon, and so their transforms."""
    return float(4.0 ** np.ceil(np.log2(time) / 2))


@dataclass(frozen=True)
class Series:
    """A Fourier series on a vertical line, summed by Padé approximation (de Hoog, Knight and Stokes 1982).

    It serves times from an eighth of `horizon` up to it. Its period is four horizons, which keeps the growth of
    round-off, exp(abscissa · t), near a thousand while aliasing stays at exp(-decay).
    """

    horizon: float
    size: int
    decay: float

    @cached_property
    def nodes(self) -> Array:
        return (self.decay + 2j * np.pi * np.arange(self.size)) / (4 * self.horizon)

    def transformer(self, order: int, shortest: float) -> tuple[Array, Array]:
        """Times, and the matrix that takes a function's values at them to its transform at the nodes.

        The function is faded out after the horizon, which cannot change anything before it.
        """
        step = min(self.horizon * 3 / self.size, shortest)
        times, weights = gauss_panels(graded(max(step, self.horizon / 400), 3 * self.horizon, 26), order)
        fade = np.clip(times / self.horizon - 1, 1e-3, 2 - 1e-3)
        window = 1 / (1 + np.exp(np.clip(8 / (2 - fade) - 8 / fade, -700, 700)))
        return times, np.exp(-self.nodes[:, None] * times) * weights * window

    def inverse(self, transform: Array, times: Array) -> Array:
        """The function at each time, by rows, for each column of its transform."""
        terms = np.concatenate([transform[:1] / 2, transform[1:]]).reshape(self.size, -1)
        turns = np.exp(1j * self.nodes.imag * times[:, None])
        with np.errstate(all="ignore"):
            rests = _rests(terms[:0:-1][:_ACCELERATED], turns[:, 1:2])
            sums = turns @ terms + turns[:, -1:] * _steadiest(rests, before=-terms[-1])
        scales = np.exp(self.nodes[0].real * times[:, None]) / (2 * self.horizon)
        return np.asarray(sums.real * scales).reshape(len(times), *transform.shape[1:])


def _rests(last_first: Array, z: Array) -> Array:
    """What a power series lacks, over the last power of z, by the Padé approximants of its last 0, 2, 4, … terms.

    These are the estimates of Wynn's epsilon algorithm. Euclid's algorithm finds them as one continued fraction, whose
    coefficients serve every z.
    """
    dividend, remainder = np.zeros_like(last_first), last_first
    zero = np.zeros((len(z), last_first.shape[1]))
    above, below, rests = (-z, zero), (zero, zero + 1), [zero]
    while len(remainder) > 1:
        lead = remainder[0]
        divisor = remainder / lead
        partial = dividend[1 : len(divisor)] - divisor[1:]
        dividend, remainder = divisor, partial[1:] - partial[0] * divisor[1:-1]
        quotient = z + partial[0]
        above, below = ((later, quotient * later + lead * earlier) for earlier, later in (above, below))
        rests.append(above[1] / below[1])
    return np.array(rests)


def _steadiest(estimates: Array, before: Array) -> Array:
    """The one that moved least from its two forerunners. The first has only one, `before`."""
    moves = np.abs(np.diff(estimates, axis=0, prepend=np.broadcast_to(before, estimates[:1].shape)))
    moves[np.isnan(moves)] = np.inf
    steadiness = np.concatenate([moves[:1] * 2, moves[:-1] + moves[1:]])
    return np.asarray(np.take_along_axis(estimates, steadiness.argmin(axis=0)[None], axis=0)[0])
