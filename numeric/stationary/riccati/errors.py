"""How far a value in float64 may be off.

Without subtraction, what is computed is the law of a model whose rates are off by a relative amount, which the
residuals of Ψ and of the junctions' balances measure. Each jump on the way to a level can add that much to the relative
error there. So the error is the residual times the most jumps that the distance allows.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from derive.measures.pieces import Part, Weights
from derive.process.generator import Array
from numeric.precision.real_floats import EPSILON, RealFloats
from numeric.precision.rough import Rough
from numeric.stationary.riccati.ladders import HalfLine, Ladder, Slab
from numeric.stationary.riccati.perron import Resolvent
from numeric.stationary.riccati.profiles import Profile, Spots

# What may have underflowed, relative to the largest flow.
UNDERFLOW = 1e-290
# For each jump, since every rung of a ladder rounds its rate again.
_ROUNDINGS = 4
_MOST_CELLS = 2**40


class Errors:
    def __init__(self, residual: float, ladders: Collection[Ladder]) -> None:
        self._each = residual + 2 * EPSILON
        self._fastest, self._usual = map(max, zip(*map(_jumps_per_level, ladders), strict=True))
        self._jumps = 8 * len(ladders) + 2 * math.sqrt(max(ladder.crossings.live for ladder in ladders))
        self.reach = max(map(reach_of, ladders))

    def relative(self, level: Any, reach: float | None = None) -> Any:
        distance = level + (self.reach if reach is None else reach)
        # A rare path may linger in a fast state after all, but only for as long as its chance does not underflow.
        return self._each * (
            self._jumps + _ROUNDINGS * np.minimum(self._fastest * distance, self._usual * distance + 750)
        )

    @property
    def of_a_rate(self) -> float:
        """The absolute error of an eigenvalue of K."""
        return float(self._each * self._jumps * _ROUNDINGS * self._fastest)

    def reading(
        self, profile: Profile, sizes: Profile, weights: Weights | None, levels: Array, part: Part | None
    ) -> Rough:
        """`Profile.at`. Its error is relative to the same in `sizes`."""
        ladder, weighted = profile.ladder, profile.weighted(weights)
        count = 2**ladder.height if isinstance(ladder, Slab) else _MOST_CELLS
        places = (levels - profile.lower) / ladder.step
        cells = np.floor(np.minimum(np.abs(places), count - 1))
        is_beyond = places - cells > 1.5
        spots = Spots(np.where(is_beyond, 0, cells).astype(np.int64), places - cells)
        found = profile.at(weighted, spots, part)
        size = found if sizes is profile else sizes.at(weighted, spots, part)
        # The level itself is rounded, which counts where the law changes quickly.
        error = self.relative(levels) * np.abs(size.sizes) + 4 * EPSILON * levels * size.slopes
        coordinates = len(ladder.crossings.states)
        # Within a few cells of an end, a state can be more jumps away than the series has terms.
        is_near = np.minimum(cells, count - cells) < coordinates
        crossings = ladder.reals.row_sums(np.abs(size.crossings))
        lacking = UNDERFLOW + is_near * (RealFloats.TRUNCATION * coordinates) * crossings
        length = 1 if part is None else ladder.step * coordinates + self.reach
        return Rough(found.values, np.where(is_beyond, np.inf, error + lacking * weighted.heaviest * length))


def _jumps_per_level(ladder: Ladder) -> tuple[float, float]:
    """In the fastest state, and at most on a usual path.

    That is fewer if the fastest states are soon left for slower ones, as is a state whose drift is nearly zero.
    """
    crossings = ladder.crossings
    if isinstance(ladder, HalfLine):
        jumps, rates = ladder.k, crossings.leaving[crossings.up]
        returning = rates
    else:
        jumps, rates, returning = crossings.jumps, crossings.leaving, 0 * crossings.leaving
    bound = usual = float(rates.max())
    while usual > 4 * rates.min() and usual > bound / 2**60:
        usual /= 4
        is_fast = rates > usual
        if ((jumps.dot(is_fast) + returning)[is_fast] / rates[is_fast]).max() > 0.6:
            return bound, min(bound, 4 * usual / 0.4)
    return bound, min(bound, usual / 0.4)


def reach_of(ladder: Ladder, tilt: float = 0) -> float:
    """How far above its lower end the mass of a segment lies, or the mass beyond any level lies above that level."""
    if isinstance(ladder, HalfLine):
        inverse = (Resolvent(ladder.k, tilt, ladder.reals) if tilt else ladder.resolvent).matrix()
        # Each power brings this bound closer to the length over which the slowest mode decays.
        mass = ladder.reals.row_sums(inverse)
        for _ in range(4):
            mass = inverse.dot(mass)
        return float((inverse.dot(mass) / mass).max())
    rungs = (rung for rung, chances in enumerate(ladder.passing) if chances.max(initial=0) < 1e-9)
    # With hysteresis, fluid may also enter from above and spread all the way down.
    is_spread = tilt or ladder.crossings.segment.mode
    return float(ladder.step * 2.0 ** (ladder.height if is_spread else next(rungs, ladder.height)))
