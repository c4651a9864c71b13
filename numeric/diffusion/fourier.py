"""Laplace transforms and their inverses in float64, for functions that are smooth at positive times."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from derive.process.generator import Array


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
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

    def inverse(self, transform: Array, time: float) -> Array:
        """The function at `time`, for each column of its transform."""
        terms = transform * np.exp(self.nodes * time).reshape(-1, *[1] * (transform.ndim - 1)) / (2 * self.horizon)
        terms[0] /= 2
        return _accelerated(np.cumsum(terms, axis=0)).real


def _accelerated(sums: Array) -> Array:
    """Wynn's epsilon algorithm on the later partial sums. Of its estimates, the one that moved least is taken."""
    before, column = np.zeros_like(sums[-41:]), sums[-41:]
    estimates = [column[-2], column[-1]]
    with np.errstate(all="ignore"):
        for index in range(1, len(column)):
            before, column = column, before[1 : len(column)] + np.reciprocal(column[1:] - column[:-1])
            if index % 2 == 0:
                estimates.append(column[-1])
        moves = np.nan_to_num([np.abs(later - earlier) for earlier, later in pairwise(estimates)], nan=np.inf)
    steadiness = np.concatenate([moves[:1] * 2, moves[:-1] + moves[1:]])
    return np.asarray(np.take_along_axis(np.array(estimates[1:]), steadiness.argmin(axis=0)[None], axis=0)[0])
