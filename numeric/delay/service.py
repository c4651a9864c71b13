"""The time that it takes to serve a given amount, in balls.

Fluid that finds the level x in state i waits for D, and u_i(x) = E[exp(-s D)] solves  C u' = (Q - s) u  with u(0) = 1,
where C has the capacities. A phase of a jump takes no time, and has no s. Each term of the stationary density is
integrated against u.
"""

from collections.abc import Sequence
from math import comb, factorial
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb

from derive.formulas.signs import sign
from derive.process.generator import Array
from derive.process.layout import Dynamics
from numeric.precision.balls import Balls

_BALLS = Balls()


class Term(NamedTuple):
    """Fluid that arrives with the density  row · s^degree exp(rate s),  where s is the level less one end."""

    row: Array
    rate: acb
    degree: int
    is_from_upper: bool


class Wait(NamedTuple):
    """A part  row · exp(matrix t) · ending  of the density of the delay."""

    row: Array
    matrix: Array
    ending: Array

    def _integrated(self, times: int) -> Array:
        column = self.ending
        for _ in range(times):
            column = _BALLS.solve(-self.matrix, column)
        return column

    def density_and_tail(self, time: arb) -> Array:
        moved = _BALLS.product(self.row, _exponential(self.matrix * time))
        return np.asarray(_BALLS.product(moved, np.hstack([self.ending, self._integrated(1)]))[0])

    def moment(self, order: int) -> acb:
        return _BALLS.product(self.row, self._integrated(order + 1))[0, 0] * factorial(order)


def _exponential(matrix: Array) -> Array:
    return np.array(acb_mat(matrix.tolist()).exp().tolist(), dtype=object)


def _censored(matrix: Array, kept: Array) -> tuple[Array, Array, Array]:
    """The matrix on the `kept` coordinates, and the maps by which columns extend from them and reduce to them."""
    inside, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
    extension, reduction = _BALLS.identity(len(kept))[:, inside], _BALLS.identity(len(kept))[inside]
    if len(outside):
        within = -matrix[np.ix_(outside, outside)]
        extension[outside] = _BALLS.solve(within, matrix[np.ix_(outside, inside)])
        reduction[:, outside] = _BALLS.solve(within.T, matrix[np.ix_(inside, outside)].T).T
    return _BALLS.product(matrix[inside], extension), extension, reduction


class Service:
    """For a set of `states` that no jump of the environment leaves."""

    def __init__(self, dynamics: Dynamics, states: Array) -> None:
        capacity = [(dynamics.capacity or ())[state] for state in states]
        self._generator = _BALLS.generator(dynamics.generator)[np.ix_(states, states)]
        self._capacity, self._clock = _BALLS.numbers(capacity), dynamics.clock[states]
        self._serves = np.array([sign(rate) > 0 for rate in capacity])

    def _chained(self, diagonal: Array, links: Sequence[Array]) -> Array:
        """Copies of a block down the diagonal, each joined to the next by a diagonal matrix."""
        size = len(diagonal)
        matrix = _BALLS.zeros(size * (len(links) + 1), size * (len(links) + 1))
        for start in range(0, len(matrix), size):
            matrix[start : start + size, start : start + size] = diagonal
        for index, link in enumerate(links):
            rows = np.arange(size) + index * size
            matrix[rows, rows + size] += link
        return matrix

    def wait(self, term: Term) -> Wait:
        """In an infinite buffer, where  ∫ exp(rate x) u dx = (s - Q - rate C)^-1 C 1."""
        size, copies = len(self._capacity), term.degree + 1
        tilted = self._generator + _BALLS.identity(size) * (self._capacity * term.rate)
        matrix, extension, reduction = _censored(
            self._chained(tilted, [self._capacity] * term.degree), np.tile(self._clock, copies) == 1
        )
        row = _BALLS.product(term.row[None] * factorial(term.degree), extension[:size])
        return Wait(row, matrix, _BALLS.product(reduction[:, -size:], self._capacity[:, None]))

    def finite_moment(self, order: int, terms: Sequence[Term], at_full: Array, buffer: sp.Expr) -> acb:
        """The moments of u, from the highest down, solve one linear system in x. One exponential integrates it."""
        size, length = len(self._capacity), _BALLS.number(buffer)
        serves = np.tile(self._serves, order + 1)
        links = [self._clock.astype(object) * power for power in range(order, 0, -1)]
        matrix, extension, _ = _censored(self._chained(self._generator, links), serves)
        count, initial = len(matrix), 1 * (np.arange(len(serves)) >= order * size)[serves].astype(object)
        whole = _BALLS.zeros(*[count + sum(term.degree + 1 for term in terms)] * 2)
        whole[:count, :count] = matrix / np.tile(self._capacity, order + 1)[serves, None]
        # From the top down, a term is made of y^j/j! exp(-rate y). These drive copies of the system.
        mixtures, start = _BALLS.zeros(len(whole), len(terms) + 1), count
        for index, term in enumerate(terms):
            own = np.arange(start, start := start + term.degree + 1)
            whole[:count, own[0]] += initial
            whole[own, own] -= term.rate
            whole[own[:-1], own[1:]] += 1
            mixtures[own, index] = _from_the_top(term, length)
        mixtures[:count, -1] += initial
        reached = _BALLS.product(_exponential(whole * length)[:count], mixtures)
        rows = np.array([*(term.row for term in terms), at_full])
        return (rows * _BALLS.product(extension[:size], reached).T).sum()


def _from_the_top(term: Term, length: acb) -> list[acb]:
    """The factors of y^j/j! exp(-rate y), at the distance y below the top."""
    offset, factors = acb(0) if term.is_from_upper else length, []
    for power in range(term.degree + 1):
        factor = (term.rate * offset).exp() * ((-1) ** power * comb(term.degree, power) * factorial(power))
        for _ in range(term.degree - power):
            factor *= offset
        factors.append(factor)
    return factors
