"""What becomes of fluid that enters a stretch of levels, and the same for a stretch that is twice as long.

Nothing here subtracts (Xue, Xu and Li 2012; Nguyen and Poloni 2015).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.reals import Reals
from numeric.running.progress import report
from numeric.stationary.riccati.crossings import Crossings


class Scattering(NamedTuple):
    """The chances of leaving a stretch, by the coordinates of entry and of exit. The first `ups` of both go up."""

    chances: Array
    ups: int

    @property
    def rises(self) -> Array:
        """From below to the top."""
        return self.chances[: self.ups, : self.ups]

    @property
    def returns(self) -> Array:
        """From below back to the bottom."""
        return self.chances[: self.ups, self.ups :]

    @property
    def bounces(self) -> Array:
        """From above back to the top."""
        return self.chances[self.ups :, : self.ups]

    @property
    def falls(self) -> Array:
        """From above to the bottom."""
        return self.chances[self.ups :, self.ups :]


def doubled(half: Scattering, reals: Reals, is_upwards: bool = True) -> tuple[Scattering, Array]:
    """With it, the mean numbers of crossings of the middle for each entry: the upward ones, or else the downward.

    Only the crossings that are counted need an inverse.
    """
    chances = half.chances
    counted, other = (slice(half.ups), slice(half.ups, None))[:: 1 if is_upwards else -1]
    # Paths that cross the middle the other way, up to their next exit from a half.
    whole = reals.product(chances[:, other], chances[other])
    before, after, again = whole[:, counted].copy(), whole[counted].copy(), whole[counted, counted]
    before[counted] = after[:, counted] = chances[counted, counted]
    crossings = reals.repeats(again, after, before)
    whole[counted, counted] = reals.zero
    whole[counted, other], whole[other, counted] = chances[counted, other], chances[other, counted]
    whole += reals.product(crossings, after)
    reals.conserve(whole)
    return Scattering(whole, half.ups), crossings


def steps(crossings: Crossings) -> Array:
    """For the up and the down coordinates, a length of level in which each makes less than one jump on average."""
    reals = crossings.reals
    found = [
        reals.midpoints(crossings.leaving[part]).max(initial=reals.zero) for part in (crossings.up, crossings.down)
    ]
    usual = max(found) if max(found) > 0 else reals.one
    return reals.midpoints(0.99 / np.array([rate if rate > 0 else usual for rate in found]))


def _first_step(crossings: Crossings) -> Scattering:
    """y' = y T S over one step, with an explicit and an implicit part (Wang, Wang and Li 2012).

    That has the invariant subspaces of the true equation, and so the same chances in an infinite stretch.
    """
    reals = crossings.reals
    lengths, counts = steps(crossings), [crossings.ups, len(crossings.states) - crossings.ups]
    explicit, implicit = lengths.repeat(counts), lengths[::-1].repeat(counts)
    if not (crossings.leaving * explicit < 1).all():
        raise ImpreciseError
    start = crossings.jumps * explicit[:, None]
    start.flat[:: len(start) + 1] = 1 - crossings.leaving * explicit
    whole = reals.visits(crossings.jumps, 1 / implicit, start)
    whole /= implicit
    return Scattering(whole, crossings.ups)


def lengthening(crossings: Crossings) -> Iterator[Scattering]:
    """Ever longer stretches. `returns` rises to Ψ, and `bounces` to its mirror image."""
    reals, stretch = crossings.reals, _first_step(crossings)
    is_upwards = 2 * crossings.ups <= len(crossings.states)
    # Stiff rates take a doubling for each bit between them, and a load near 1 for each bit of accuracy.
    for count in range(4 * reals.bits):
        yield stretch
        report("doubling", count, 0)
        stretch = doubled(stretch, reals, is_upwards)[0]
    raise ImpreciseError
