"""A slab with rates that vary, by a discontinuous Galerkin method: polynomials that meet each port where it enters.

The rates are read at Gauss points only, so they may vanish or blow up at an end. A state that never reaches an end
takes no condition there, which selects the solution that is smooth. Waves that are too short for a panel are damped.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from derive.process.generator import Array
from numeric.in_time.backward.ports import Ports

# Up to this many nodes, elimination at each is cheaper than one Schur form for all.
_FEW_NODES = 40
_BLOCK = 16


class Rule(NamedTuple):
    """Polynomials on [0, 1] by their values at Gauss points."""

    points: Array
    weights: Array
    derivative: Array
    # The rows that give the values at 0 and at 1.
    ends: Array
    to_series: Array


@cache
def rule(degree: int) -> Rule:
    points, weights = legendre.leggauss(degree)
    gaps = points[:, None] - points + np.eye(degree)
    barycentric = 1 / gaps.prod(axis=1)
    derivative = barycentric / barycentric[:, None] / gaps - np.eye(degree)
    derivative -= np.diag(derivative.sum(axis=1))
    ends = barycentric / (np.array([[-1], [1]]) - points)
    to_series = np.linalg.inv(legendre.legvander(points, degree - 1))
    return Rule((points + 1) / 2, weights / 2, 2 * derivative, ends / ends.sum(axis=1, keepdims=True), to_series)


class Panel:
    """The unknowns are the ports, then the motionless states, each at all points. `free` ports meet no condition."""

    def __init__(self, ports: Ports, bottom: float, top: float, degree: int, free: Array) -> None:
        own, size, count = rule(degree), len(ports.states), ports.count
        self.levels, self._size = bottom + (top - bottom) * own.points, size
        rates, unknowns = ports.rates(self.levels), count + len(ports.still)
        leading, trailing = ports.coefficients(rates)
        is_falling = np.arange(count) < ports.falling
        entry, exit_ = own.ends[is_falling.astype(int)], own.ends[1 - is_falling]
        # The derivative of a port holds its jump from the value that enters.
        lifts = entry / own.weights * np.where(is_falling, 1, -1)[:, None] / (top - bottom)
        lifts[free] = 0
        derivatives = own.derivative / (top - bottom) - lifts[:, :, None] * entry[:, None, :]
        values = np.hstack([ports.values, np.eye(size)[:, ports.still]])
        local = np.zeros((degree, unknowns, unknowns))
        local[:, :, :count] = trailing
        local[:, :size] += rates.generator @ values
        matrix = np.zeros((unknowns, degree, unknowns, degree))
        matrix[:, :, :count] = np.einsum("jrp,pjk->rjpk", leading, derivatives)
        matrix[:, range(degree), :, range(degree)] += local
        self._matrix = matrix.reshape(unknowns * degree, -1)
        self._entering = -np.einsum("jrp,pj->rjp", leading, lifts).reshape(-1, count)
        self._values = np.kron(values * ports.clock[:, None], np.eye(degree))
        leaving = np.zeros((count, unknowns, degree))
        leaving[range(count), range(count)] = exit_
        for port in free:
            # With no condition on one port of a Brownian state, the other gives out u itself.
            for other in set(np.flatnonzero(ports.owners == ports.owners[port])) - {port}:
                leaving[other, :count] = np.outer(ports.values[ports.owners[port]], exit_[other])
        self._leaving = leaving.reshape(count, -1)

    def slab(self, nodes: Array, sources: Array, centre: float) -> Array:
        """`sources` is f by state and point. `centre` is a real s among those that are of interest."""
        of_states = len(self._values)
        right = np.zeros((len(self._matrix), self._entering.shape[1] + 1))
        right[:, :-1], right[:of_states, -1] = self._entering, -sources.ravel()
        mass = np.zeros_like(self._matrix)
        mass[:of_states] = self._values
        central = self._matrix - centre * mass
        scales = 1 / np.abs(central).max(axis=1, keepdims=True)
        if len(nodes) <= _FEW_NODES:
            matrices = (self._matrix - nodes[:, None, None] * mass) * scales
            return np.asarray(self._leaving @ np.linalg.solve(matrices, (right * scales)[None]))
        solved = np.linalg.solve(central * scales, np.hstack([right, np.eye(len(mass))[:, :of_states]]) * scales)
        direct, response = np.hsplit(solved, [right.shape[1]])
        triangle, basis = _complex_schur(self._values @ response)
        shifts = np.repeat(nodes - centre, right.shape[1])
        values = _shifted_solve(triangle, np.tile(basis.conj().T @ (self._values @ direct), len(nodes)), shifts)
        change = (self._leaving @ response @ basis) @ values * shifts
        return np.asarray(self._leaving @ direct + change.reshape(-1, len(nodes), right.shape[1]).transpose(1, 0, 2))


def _complex_schur(matrix: Array) -> tuple[Array, Array]:
    """From the real form, whose 2 × 2 blocks are all turned at once. SciPy's `rsf2csf` takes longer than the form."""
    triangle, basis = (part.astype(complex) for part in scipy.linalg.schur(matrix))
    first = np.flatnonzero(triangle.diagonal(-1))
    second = first + 1
    # LAPACK gives a block equal entries on its diagonal, and opposite signs off it, so this is an eigenvector.
    above, below = triangle[first, second].real, triangle[second, first].real
    cosine = np.sqrt(np.abs(above) / (np.abs(above) + np.abs(below)))
    sine = 1j * np.sqrt(np.abs(below) / (np.abs(above) + np.abs(below)))
    for columns, turn in ((basis, sine), (triangle, sine), (triangle.T, -sine)):
        left, right = columns[:, first], columns[:, second]
        columns[:, first], columns[:, second] = cosine * left + turn * right, turn * left + cosine * right
    return np.triu(triangle), basis


def _shifted_solve(triangle: Array, columns: Array, shifts: Array) -> Array:
    """(I - shift T)^-1 column, for each column with its own shift."""
    for stop in range(len(triangle), 0, -_BLOCK):
        start = max(0, stop - _BLOCK)
        known = triangle[start:stop, stop:] @ columns[stop:]
        for row in range(stop - 1, start - 1, -1):
            coupled = known[row - start] + triangle[row, row + 1 : stop] @ columns[row + 1 : stop]
            columns[row] = (columns[row] + shifts * coupled) / (1 - shifts * triangle[row, row])
    return columns
