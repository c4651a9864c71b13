"""The modes of a mesh, in a time that grows with the square of its size and not with the cube.

With its inner nodes eliminated, an element is a conductance between its edges and a leak from each, and these are sums
over the element's own few poles. The edges then form a ladder, whose continued fraction vanishes at the rates of the
modes. It only ever adds a leak to a leak, so the large stiffness of a tiny element cancels nowhere. All the rates are
found together by Aberth's iteration (1973), and each vector by a twisted factorisation (Parlett and Dhillon 1997).
"""

from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from numeric.diffusion.mesh import Mesh

_MOST_STEPS = 40
# A step this small, as a share of the way to zero and to the nearest other rate, leaves only round-off after it.
_LAST_STEP = 2e-7
_NEGLIGIBLE = 1e-13


class _Rungs(NamedTuple):
    """A row for each element or edge, and a column for each rate."""

    conductances: Array
    leaks: Array


class Ladder:
    """For (stiffness + node + rate · speeds) ψ = 0. It works on the function u of the mesh, and not on its vector."""

    def __init__(self, mesh: Mesh, node: complex) -> None:
        blocks, degree = mesh.blocks, mesh.blocks.shape[1] - 1
        self._mesh, self._node = mesh, node
        self._edge_masses, self._edge_speeds = mesh.masses[::degree, None], mesh.speeds[::degree, None]
        roots, speeds = (values[:-1].reshape(-1, degree)[:, 1:] for values in (np.sqrt(mesh.masses), mesh.speeds))
        inner = blocks[:, 1:-1, 1:-1] / roots[:, :, None] / roots[:, None, :] + node * np.eye(degree - 1)
        pulls = -blocks[:, 1:-1, ::degree] / roots[:, :, None]
        # As in the whole mesh, the inverse problem keeps the slow modes accurate.
        inverse = np.linalg.inv(inner)
        self._lengths, shapes = np.linalg.eig(inverse * speeds[:, None, :])
        # What drives each inner mode: either edge, and the constant function through the node and through the rate.
        loads = np.linalg.solve(shapes, inverse @ np.dstack([pulls, roots, roots * speeds]))
        felt = shapes.mT @ pulls
        self._shapes, self._drives = shapes / roots[:, :, None], loads[:, :, :2]
        residues = [felt[:, :, :1] * loads[:, :, 1:2], node * felt * loads[:, :, 2:3], felt * loads[:, :, 3:]]
        self._residues, self._direct = np.dstack(residues).mT, -blocks[:, 0, -1:]

    def _responses(self, rates: Array) -> Array:
        """By element, inner mode and rate."""
        return np.asarray(np.reciprocal(1 + self._lengths[:, :, None] * rates))

    def _rungs(self, sums: Array, rates: Array) -> _Rungs:
        leaks = self._edge_masses * (self._node + self._edge_speeds * rates)
        leaks[:-1] += sums[:, 1] + rates * sums[:, 3]
        leaks[1:] += sums[:, 2] + rates * sums[:, 4]
        return _Rungs(self._direct + sums[:, 0], leaks)

    def _newton_steps(self, rates: Array) -> Array:
        """The determinant over its slope. It is the product of the pivots and of the elements' own determinants."""
        responses = self._responses(rates)
        poles = self._lengths[:, :, None] * responses
        sums, slopes = self._residues @ responses, -self._residues @ (poles * responses)
        conductances, leaks = self._rungs(sums, rates)
        leak_slopes = np.repeat(self._edge_masses * self._edge_speeds + 0j, len(rates), axis=1)
        leak_slopes[:-1] += slopes[:, 1] + rates * slopes[:, 3] + sums[:, 3]
        leak_slopes[1:] += slopes[:, 2] + rates * slopes[:, 4] + sums[:, 4]
        behind, shares = _passed_on(conductances, leaks)
        rests = behind[:-1] / (conductances + behind[:-1])
        leak_slopes[1:] += slopes[:, 0] * rests * rests
        for edge, square in enumerate(shares * shares):
            leak_slopes[edge + 1] += square * leak_slopes[edge]
        pivots = (slopes[:, 0] + leak_slopes[:-1]) / (conductances + behind[:-1])
        return np.asarray(behind[-1] / (behind[-1] * (pivots.sum(axis=0) + poles.sum(axis=(0, 1))) + leak_slopes[-1]))

    def _settled(self, guesses: Array) -> Array | None:
        rates, moving = guesses.astype(complex), np.arange(len(guesses))
        # At a load of one, two rates are zero, and only the third sets a scale.
        negligible = _NEGLIGIBLE * np.sort(np.abs(guesses))[2]
        for _ in range(_MOST_STEPS):
            gaps = rates[moving, None] - rates
            gaps[np.arange(len(moving)), moving] = np.inf
            newton = self._newton_steps(rates[moving])
            steps = newton / (1 - newton * np.reciprocal(gaps).sum(axis=1))
            if not np.isfinite(steps).all():
                return None
            rates[moving] -= steps
            room = np.minimum(np.abs(gaps).min(axis=1), np.abs(rates[moving]))
            moving = moving[np.maximum(np.abs(steps), np.abs(newton)) > np.maximum(_LAST_STEP * room, negligible)]
            if not len(moving):
                return rates
        return None

    def modes(self, guesses: Array) -> tuple[Array, Array] | None:
        """The rates in the order of a guess at each, and a column for each vector; None if they do not settle."""
        with np.errstate(all="ignore"):
            if (rates := self._settled(guesses)) is None:
                return None
            vectors = self._vectors(rates)
        return (rates, vectors) if np.isfinite(vectors).all() else None

    def _vectors(self, rates: Array) -> Array:
        responses = self._responses(rates)
        conductances, leaks = self._rungs(self._residues @ responses, rates)
        (below, down), (above, up) = _passed_on(conductances, leaks), _passed_on(conductances[::-1], leaks[::-1])
        # The one equation that is left out is that of the edge where the mode is largest.
        twist = (np.abs(below + above[::-1] - leaks) / self._edge_masses).argmin(axis=0)
        is_below = np.arange(len(conductances))[:, None] < twist
        edges = np.ones_like(leaks)
        edges[:-1] = np.where(is_below, down, 1)[::-1].cumprod(axis=0)[::-1]
        edges[1:] *= np.where(is_below, 1, up[::-1]).cumprod(axis=0)
        inner = self._shapes @ (responses * (self._drives @ np.stack([edges[:-1], edges[1:]], axis=1)))
        values = np.vstack([np.hstack([edges[:-1, None], inner]).reshape(-1, len(rates)), edges[-1:]])
        vectors = values * self._mesh.one[:, None]
        return np.asarray(vectors / np.linalg.norm(vectors, axis=0))


def _passed_on(conductances: Array, leaks: Array) -> tuple[Array, Array]:
    """At each edge, the leak of the ladder up to it; and for each element, u at its first edge over u at its last."""
    behind, shares = leaks.copy(), np.empty_like(conductances)
    for edge, conductance in enumerate(conductances):
        shares[edge] = share = conductance / (conductance + behind[edge])
        behind[edge + 1] += share * behind[edge]
    return behind, shares
