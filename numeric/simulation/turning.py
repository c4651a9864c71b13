"""A record of the rises and the busy periods of paths, kept as they move."""

import numpy as np

from derive.process.generator import Array
from numeric.simulation.paths import Paths


class Turns:
    """A rise runs from a valley to a peak. It is recorded at its end, and so is a busy period."""

    def __init__(self, count: int) -> None:
        # For each path, when it was last seen, and when it last left an empty buffer.
        self._seen, self._left = np.zeros((2, count))
        self.forget()

    def forget(self) -> None:
        no_paths, nothing = np.empty(0, dtype=int), np.empty(0)
        self._rises: list[tuple[Array, ...]] = [(no_paths, nothing, nothing)]
        self._busy_periods: list[tuple[Array, ...]] = [(no_paths, nothing)]

    def observe(self, part: Paths, indices: Array, before: Array) -> None:
        rises, falls = part.level > before, part.level < before
        if len(peaks := (falls & part.is_rising).nonzero()[0]):
            self._rises.append((indices[peaks], part.valley[peaks], before[peaks]))
            part.is_rising[peaks] = False
        if len(valleys := (rises & ~part.is_rising).nonzero()[0]):
            part.valley[valleys], part.is_rising[valleys] = before[valleys], True
            leaving = indices[valleys[before[valleys] == 0]]
            self._left[leaving] = self._seen[leaving]
        self._seen[indices] = part.time
        if len(returning := indices[falls & (part.level == 0)]):
            self._busy_periods.append((returning, self._seen[returning] - self._left[returning]))

    @property
    def rises(self) -> dict[str, Array]:
        return _columns(("path", "valley", "peak"), self._rises)

    @property
    def busy_periods(self) -> dict[str, Array]:
        return _columns(("path", "length"), self._busy_periods)


def _columns(names: tuple[str, ...], parts: list[tuple[Array, ...]]) -> dict[str, Array]:
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
