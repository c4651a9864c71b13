"""The law from series: proved where that can be done, and otherwise compared between two grids."""

from contextlib import suppress
from typing import Any

import sympy as sp
from flint import arb

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, working_precision
from derive.formulas.signs import short
from derive.measures.pieces import Atom, Combination, Definition, Density, Mass, Part
from derive.process.layout import End, Segment
from derive.process.support import Support
from numeric.precision.balls import Balls, Midpoints
from numeric.stationary.resolutions import Compared, Functional, InBalls, Resolution
from numeric.stationary.varying import taylor
from numeric.stationary.varying.analytic import is_singular
from numeric.stationary.varying.frobenius import NoSeriesError
from numeric.stationary.varying.law import VaryingLaw, constant_segments
from numeric.stationary.varying.series import Grid, SeriesChain
from numeric.value import Grade


class BySeries:
    """The law on one grid. Unless that is proved, it is one of a pair to be compared."""

    proves_zeros = True

    def __init__(self, support: Support, grid: Grid) -> None:
        self.grade: Grade = "certified" if grid.is_proved else "estimated"
        self._support, self._arithmetic = support, Balls() if grid.is_proved else Midpoints()
        self._bits = grid.bits + taylor.GUARD_BITS
        with working_precision(self._bits):
            self._general: dict[Segment, Any] = {s: one.modes(Balls()) for s, one in constant_segments(support).items()}
            self._chains = {s: SeriesChain(support, s, grid) for s in support.segments if s not in self._general}
            self._law = self._joined()

    def _joined(self) -> InBalls:
        return InBalls(VaryingLaw(self._support, self._general | self._chains, self._arithmetic))

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        last = self._support.layout.segments[-1]
        if level is not None and last.is_infinite and last in self._chains and not _is_from_below(functional):
            with working_precision(self._bits):
                try:
                    is_moved = self._chains[last].reach(ball(level))
                except NoSeriesError:
                    raise UnsupportedError(
                        f"x = {short(level)} is too many decay lengths out in the tail. Ask for a lower level."
                    ) from None
                if is_moved:
                    self._law = self._joined()
        return self._law.enclose(functional, level)


def _is_from_below(functional: Functional) -> bool:
    """Whether it takes only masses up to its level, so that those beyond a cut-off are too small to count."""
    pieces = [piece for part in functional.sums for piece in part] if isinstance(functional, Combination) else []
    return all(isinstance(p, Atom) or (isinstance(p, Mass) and p.part is not Part.ABOVE) for p in pieces)


def is_limit(definition: Definition) -> bool:
    """Whether it is a density at a singular end, which only a series can give."""
    pieces = definition.sums[0] if isinstance(definition, Combination) else ()
    return bool(pieces) and all(isinstance(p, Density) and p.end and p.end.singular for p in pieces)


class ComparedSeries(Compared):
    """A density at a singular end is zero if every term of its expansion vanishes there."""

    proves_zeros = True

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        if is_limit(functional) and all(one.enclose(functional, level).is_zero() for one in self._both):
            return arb(0)
        return super().enclose(functional, level)


def is_provable(support: Support) -> bool:
    """Whether the rates vary on a finite range only, and are analytic there, ends included."""
    varying = [segment for segment in support.segments if segment.dynamics.varies]
    return not any(s.is_infinite or is_singular(End(s, False)) or is_singular(End(s, True)) for s in varying)


def by_series(support: Support, bits: int, is_proved: bool, insists: bool = False) -> Resolution | None:
    with suppress(NoSeriesError):
        if is_proved:
            return BySeries(support, Grid(bits, 1, is_proved=True))
        # The finer cut-off lies more than a whole panel further out.
        grids = Grid(bits - 16, 1, 96, insists=insists), Grid(bits - 32, 7 / 8, insists=insists, is_rough=True)
        return ComparedSeries(*(BySeries(support, grid) for grid in grids))
    return None
