"""Curves of a small plain queue, without its layout: one infinite regime, in which every state moves and recurs.

The general way takes more time to lay such a model out than to solve it. Whatever this one cannot reach is left to it.
"""

import numpy as np

from derive.process.generator import Array
from derive.process.layout import Segment
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.real_floats import RealFloats
from numeric.precision.refinement import FLOAT_TOLERANCE
from numeric.stationary.riccati import first_return, uniformised
from numeric.stationary.riccati.chain import stationary_row
from numeric.stationary.riccati.crossings import Crossings
from numeric.stationary.riccati.errors import Errors
from numeric.stationary.riccati.ladders import HalfLine

MEASURES = ("cdf", "tail", "pdf")
# Past this, the layout is a small part of the work.
MOST_STATES = uniformised.MOST_STATES
MOST_LEVELS = 4096


class PlainCurves:
    def __init__(self, segment: Segment) -> None:
        crossings = Crossings(segment, np.arange(len(segment.motions)), RealFloats())
        up, down = crossings.up, crossings.down
        psi, residual = first_return.in_floats(crossings)
        # At an empty buffer the draining states move by U. This row is their atoms times their speeds.
        resting = stationary_row(crossings.jumps[down, down] + crossings.jumps[down, up] @ psi, crossings.reals)
        if not all(1e-50 < rate < 1e50 for rate in resting.tolist()) or not psi.min() > 1e-150:
            raise ImpreciseError
        ladder, times = HalfLine(crossings, psi), 1 / crossings.speeds
        entering = resting.dot(crossings.jumps[down, up])
        self._k, self._column, beyond = ladder.k, ladder.closed(times), ladder.resolvent.after(entering)
        total = resting.dot(times[down]) + beyond.dot(self._column)
        self._rows = {"pdf": entering / total, "tail": beyond / total}
        self._errors = Errors(residual, [ladder])
        self.least_error = self._errors.relative(0)

    @classmethod
    def of(cls, segment: Segment) -> "PlainCurves | None":
        """None unless float64 gets through, with so small an error that the queue must be stable."""
        try:
            with np.errstate(all="ignore"):
                curves = cls(segment)
        except ImpreciseError:
            return None
        return curves if curves.least_error < FLOAT_TOLERANCE else None

    def curve(self, measure: str, levels: Array) -> Array:
        """With nan where the level is not positive, or the value lacks its digits."""
        is_inside, row = levels > 0, self._rows["pdf" if measure == "pdf" else "tail"]
        with np.errstate(all="ignore"):
            levels = np.where(is_inside, levels, 0.0)
            found = uniformised.curve(row, self._k, self._column, levels)
            values = found.value
            errors = found.error + values * (self._errors.relative(levels) + self.least_error) + 1e-280
            values = 1 - values if measure == "cdf" else values
            return np.where(is_inside & (errors < FLOAT_TOLERANCE * values), values, np.nan)
