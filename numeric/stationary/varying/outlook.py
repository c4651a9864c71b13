"""What lies beyond a cut-off, roughly, from the slowest decaying mode of the equations as they stand at each level.

A density that has fallen steeply may go on to fall so slowly, or as such a low power, that the rest still counts.
"""

import math

import numpy as np

from derive.errors import UnsupportedError
from derive.process.layout import Segment
from numeric.stationary.varying.equations import Equations

# The doublings of the distance at which the decay is sampled, from the last one before the cut-off.
_AHEAD = (0, 1, 2, 4, 8, 16, 24, 32)
_STEPS = 2000
# A smaller rate of decay, as a share of the largest, is lost in round-off.
_RESOLVED = 1e-13


class Outlook:
    def __init__(self, segment: Segment, equations: Equations) -> None:
        self._lower, self._equations = float(segment.lower), equations
        self._decaying = equations.decaying_modes(segment)
        self._modes: dict[int, tuple[float, float] | None] = {}

    def length(self, cut: float, power: int) -> float:
        """The integral of x^power times the density beyond `cut`, over the integrand there."""
        first, samples = math.floor(math.log2(cut - self._lower)), []
        for doublings in (first + ahead for ahead in _AHEAD):
            if doublings not in self._modes:
                self._modes[doublings] = slowest_mode(self._equations, self._decaying, self._lower + 2.0**doublings)
            if (mode := self._modes[doublings]) is None:
                break
            samples.append((doublings, math.asinh(mode[0] * 2.0**doublings), math.log(mode[1])))
        if len(samples) < 2:
            return 0.0
        sampled, steepness, density = np.array(samples).T
        # Closest next to the cut-off, where a steep fall has all its mass.
        start = math.log2(cut - self._lower)
        grid = start + (sampled[-1] - start) * np.linspace(0, 1, _STEPS) ** 2
        steps, distances = np.diff(grid) * math.log(2), 2.0**grid
        fallen = np.append(0, np.cumsum(np.sinh(np.interp(grid[1:], sampled, steepness)) * steps))
        logarithms = np.interp(grid, sampled, density) - fallen + power * np.log(self._lower + distances)
        per_doubling = logarithms - logarithms[0] + np.log(distances)
        if power and per_doubling[-1] > per_doubling[-2] - 1e-3 * steps[-1]:
            raise UnsupportedError(
                f"the tail ends up falling so slowly that the moment of order {power} is infinite, or too close to "
                "that to be computed. A finite `buffer` has all moments."
            )
        return float(np.exp(per_doubling[1:].clip(max=600)) @ steps)


def slowest_mode(equations: Equations, decaying: int, level: float) -> tuple[float, float] | None:
    """Its rate of decay, and its density for each unit of y. None where float64 cannot tell."""
    moving, still = equations.moving, equations.still
    with np.errstate(all="ignore"):
        carried, entries = (values[:, 0] for values in equations.at_floats(np.array([level])))
        changes, to_densities = equations.dense(entries, 0.0), np.eye(equations.size)[moving]
        # Without a net flux, one flux follows from the others, and the eigenvalue zero is gone.
        last = moving.index(equations.fluxes[-1])
        kept, balanced = np.arange(len(moving)) != last, np.eye(len(moving))
        balanced[np.isin(moving, equations.fluxes), last] = -1
        try:
            detour = np.linalg.solve(-changes[np.ix_(still, still)].T, changes[np.ix_(moving, still)].T)
            to_densities[:, still] = detour.T
            to_densities = balanced[kept] @ (to_densities / carried[moving, None])
            rates, modes = np.linalg.eig((to_densities @ changes[:, moving])[:, kept].T)
        except np.linalg.LinAlgError:
            return None
        if not 0 < decaying <= len(rates):
            return None
        slowest = np.argsort(rates.real)[decaying - 1]
        density = np.abs(modes[:, slowest] @ to_densities)[list(equations.density.values())].sum()
        scale = np.abs(changes.diagonal()[moving] / carried[moving]).max(initial=np.abs(rates).max())
    is_resolved = abs(rates[slowest]) > _RESOLVED * scale and 0 < density < np.inf
    return (float(-rates[slowest].real), float(density)) if is_resolved else None
