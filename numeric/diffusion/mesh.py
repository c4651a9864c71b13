"""Spectral elements in the input rate, by Galerkin's method under its invariant density w.

Each element has the Lobatto nodes of w itself, so that the masses are a diagonal, and the mean rate is exact. A vector
stands for a function u of the rate, or for the density w·u, and holds u at each node times the root of its mass. So
scaled, the generator is symmetric, and the forward and the backward equation have the same matrices.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.special import roots_jacobi

from derive.process.generator import Array
from numeric.diffusion.fourier import gauss_rule
from numeric.diffusion.rates import InputRate, TooWideError

_MOST_NODES = 800
_FINE = 48


class _Element(NamedTuple):
    """`height` is the potential at `anchor`, which is an edge at which the variance does not vanish."""

    start: float
    end: float
    anchor: float
    height: float
    singular: float | None


def _lagrange(nodes: Array, points: Array) -> Array:
    """A row for each point, with the value of each node's polynomial."""
    own = np.eye(len(nodes), dtype=bool)
    factors = (points[:, None, None] - nodes) / (nodes[:, None] - nodes + own)
    return np.asarray(np.where(own, 1, factors).prod(axis=2))


def _differentiation(nodes: Array) -> Array:
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    np.fill_diagonal(slopes, 0)
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))


def _gauss_nodes(points: Array, weights: Array, count: int) -> Array:
    """Those of a discrete measure on [-1, 1]."""
    basis, _ = np.linalg.qr(np.sqrt(weights)[:, None] * legendre.legvander(points, count - 1))
    return np.linalg.eigvalsh(basis.T * points @ basis)


class Mesh:
    def __init__(self, rate: InputRate, edges: Array, degree: int) -> None:
        self.rate, self._degree, size = rate, degree, (len(edges) - 1) * degree + 1
        if size > _MOST_NODES:
            raise TooWideError()
        self._edges, self._elements, self._total = edges, self._placed(edges), 1.0
        self.speeds, masses, blocks = np.zeros(size), np.zeros(size), []
        self._nodes: list[Array] = []
        for index, element in enumerate(self._elements):
            own, half = self._own(index), (element.end - element.start) / 2
            points, weights = self._rule(element, -1, 1)
            # Where the variance vanishes there is no node, since the density may vanish too.
            left, right = element.singular != element.start, element.singular != element.end
            inner = _gauss_nodes(
                points, weights * (1 + points) ** left * (1 - points) ** right, degree + 1 - left - right
            )
            nodes = np.concatenate([[-1.0] * left, inner, [1.0] * right])
            values = _lagrange(nodes, points)
            slopes = values @ _differentiation(nodes) / half
            self._nodes.append(nodes)
            self.speeds[own] = np.where(nodes == 1, element.end, element.start + half * (nodes + 1))
            masses[own] += weights @ values
            blocks.append(slopes.T * (weights * rate.variance(element.start + half * (points + 1)) / 2) @ slopes)
        if not masses.min() > 1e-280:
            raise TooWideError()
        self._total = masses.sum()
        # The vector of the function 1, and of the invariant density.
        self.one = np.sqrt(masses / self._total)
        self.masses, self.blocks = masses, np.array(blocks)
        self._take_increments(masses, blocks)
        self.rising, self.falling = self.speeds > 0, self.speeds < 0

    def _placed(self, edges: Array) -> list[_Element]:
        elements, height = [], 0.0
        for start, end in pairwise(edges.tolist()):
            singular = self.rate.singular_end(start, end)
            elements.append(_Element(start, end, end if singular == start else start, height, singular))
            if singular is None:
                height += float(self.rate.potential(start, np.array([end]))[0])
        top = max(height, *(element.height for element in elements))
        return [element._replace(height=element.height - top) for element in elements]

    def _own(self, index: int) -> slice:
        return slice(index * self._degree, (index + 1) * self._degree + 1)

    def _density(self, element: _Element, speeds: Array, power: float = 0) -> Array:
        """w, over this power of the distance to the element's singular end, as a share of its width."""
        smooth = np.exp(element.height + self.rate.potential(element.anchor, speeds, element.singular))
        if element.singular is not None:
            share = np.abs(speeds - element.singular) / (element.end - element.start)
            smooth *= share ** (self.rate.exponents[element.singular] - power)
        return np.asarray(smooth / self.rate.variance(speeds) / self._total)

    def _rule(self, element: _Element, low: float, high: float) -> tuple[Array, Array]:
        """Points and weights for w, on a part of the element taken as [-1, 1]. The part includes any singular end."""
        power = 0 if element.singular is None else self.rate.exponents[element.singular] - 1
        powers = (power, 0) if element.singular == element.end else (0, power)
        points, weights = roots_jacobi(_FINE, *powers) if power else gauss_rule(_FINE)
        share, half = (high - low) / 2, (element.end - element.start) / 2
        points = low + share * (points + 1)
        densities = self._density(element, element.start + half * (points + 1), power)
        return points, weights * share * half * (share / 2) ** power * densities

    def _find(self, speed: float) -> tuple[int, float]:
        index = int(np.clip(np.searchsorted(self._edges, speed) - 1, 0, len(self._elements) - 1))
        start, end = self._edges[index : index + 2]
        return index, 2 * (speed - start) / (end - start) - 1

    def at(self, speed: float) -> Array:
        """What reads u at a speed off a vector. It is also the vector of a unit mass there."""
        index, point = self._find(speed)
        values = np.zeros(len(self.speeds))
        values[self._own(index)] = _lagrange(self._nodes[index], np.array([point]))[0]
        return values / self.one

    def density_at(self, speed: float) -> Array:
        """What reads the density at a speed off a vector."""
        if not self._edges[0] < speed < self._edges[-1]:
            return np.zeros(len(self.speeds))
        return np.asarray(self.at(speed) * self._density(self._elements[self._find(speed)[0]], np.array([speed])))

    def mass_between(self, low: float, high: float) -> Array:
        """What reads the mass between two speeds off a vector."""
        masses = np.zeros(len(self.speeds))
        for index, element in enumerate(self._elements):
            first, last = np.clip(
                2 * (np.array([low, high]) - element.start) / (element.end - element.start) - 1, -1, 1
            )
            if element.singular is None:
                parts = [(1, first, last)]
            else:
                parts = (
                    [(1, -1, last), (-1, -1, first)]
                    if element.singular == element.start
                    else [(1, first, 1), (-1, last, 1)]
                )
            for sign, start, end in parts:
                if first < last and start < end:
                    points, weights = self._rule(element, start, end)
                    masses[self._own(index)] += sign * weights @ _lagrange(self._nodes[index], points)
        return masses / self.one

    @cached_property
    def per_density(self) -> Array:
        """The vector of a density is its values at the nodes, times this."""
        invariant = np.zeros(len(self.speeds))
        for index, element in enumerate(self._elements):
            invariant[self._own(index)] = self._density(element, self.speeds[self._own(index)])
        return self.one / invariant

    def _take_increments(self, masses: Array, blocks: list[Array]) -> None:
        """A basis for the solves: u at the heaviest edge, and each other node's rise over its element's nearer edge.

        The stiffness annihilates a constant, but at the nodes only up to a round-off that swamps the rest in a tiny
        element, and everywhere in heavy traffic. Here no element sees the constant at all.
        """
        degree, size = self._degree, len(masses)
        root = 1 + int(masses[degree:-1:degree].argmax())
        sums, stiffness = np.eye(size), np.zeros((size, size))
        for index in (*range(root, len(blocks)), *range(root - 1, -1, -1)):
            nodes, near = np.arange(size)[self._own(index)], 0 if index >= root else degree
            others = np.arange(degree + 1) != near
            sums[nodes[others]] += sums[nodes[near]]
            stiffness[np.ix_(nodes[others], nodes[others])] = blocks[index][np.ix_(others, others)]
        self._root, self._basis = root * degree, sums * self.one[:, None] / self.one
        self._stiffness = stiffness / np.outer(np.sqrt(masses), np.sqrt(masses))

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """With 1 and with the speed, in that basis."""
        return self._basis.T @ self._basis, self._basis.T * self.speeds @ self._basis

    def solve(self, shift: complex, tilt: complex, right: Array | None = None) -> Array:
        """(stiffness + shift + tilt · speeds)⁻¹ right, for real columns: by default, those of the speeds but zero."""
        matrix = self._stiffness + tilt * self._products[1] + shift * self._products[0]
        columns = (self._basis.T * self.speeds)[:, self.speeds != 0] if right is None else self._basis.T @ right
        solved = np.linalg.solve(matrix, columns)
        # Two real products take half the time of a complex one.
        return np.asarray((self._basis @ solved.view(float)).view(solved.dtype))

    def rough_rates(self, shift: float) -> Array | None:
        """Where stiffness + shift + rate · speeds is singular, for a positive shift. The fast ones have few digits."""
        try:
            lengths = eigh(self._products[1], self._stiffness + shift * self._products[0], eigvals_only=True)
        except np.linalg.LinAlgError:
            return None
        lengths = np.delete(lengths, slice(self.falling.sum(), len(lengths) - self.rising.sum()))
        return np.asarray(-1 / lengths) if lengths.all() else None

    @cached_property
    def pseudo_inverse(self) -> Array:
        """Of the stiffness."""
        others = np.arange(len(self.one)) != self._root
        basis = self._basis[:, others] - np.outer(self.one, self.one @ self._basis[:, others])
        return np.asarray(basis @ np.linalg.solve(self._stiffness[np.ix_(others, others)], basis.T))
