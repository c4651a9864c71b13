"""A segment covered by series: Frobenius's at a singular end, and Taylor's on panels, up to a cut-off if need be."""

import math
from bisect import bisect_left
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from derive.formulas.enclose import ball
from derive.measures.pieces import Mass, Part, Weights
from derive.process.generator import Array
from derive.process.layout import End, Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import Balls
from numeric.running.progress import tracked
from numeric.stationary.varying.analytic import is_singular
from numeric.stationary.varying.chain import Chain, Profile
from numeric.stationary.varying.equations import equations_of
from numeric.stationary.varying.frobenius import Expansion, NoSeriesError
from numeric.stationary.varying.landscape import DEEP_VALLEY, last_rise, valley_depth
from numeric.stationary.varying.outlook import Outlook
from numeric.stationary.varying.singular_densities import SingularDensities
from numeric.stationary.varying.taylor import REACH, Panel

_MOST_PANELS, _MOST_PROVED_IF_SMALL = 6000, 1000
# A level is far enough from the cut-off if it is within this many bits of decay from where that was measured.
_TRUSTED_BITS = 24


@dataclass(frozen=True)
class Grid:
    """How finely to resolve. Two grids with different `stride` share no panel, so their errors are unrelated."""

    bits: int
    stride: float
    # How much further the density must fall before a cut-off: room for tails and moments.
    spare_bits: int = 48
    is_proved: bool = False
    # Whether to go on where elements would be quicker.
    insists: bool = False
    # Whether it serves to estimate the error of another, and so adds a guess at what lies beyond a cut-off.
    is_rough: bool = False


class SeriesChain(Chain):
    pieces: list[Any]

    def __init__(self, support: Support, segment: Segment, grid: Grid) -> None:
        super().__init__(segment, equations_of(segment, support.states(segment)), [], Balls())
        self._grid, self._most, lower = grid, _worth_panels(support, self.equations.size, grid), ball(segment.lower)
        span = 1 + abs(lower) if segment.is_infinite else ball(segment.upper) - lower
        self._width = (span * grid.stride).mid()
        ends = [End(segment, False), End(segment, True)][: 2 - segment.is_infinite]
        outer = {
            end.is_upper: Expansion(support, end, grid.bits, self._width * 0.4) for end in ends if is_singular(end)
        }
        self._edge = outer[False].upper if False in outer else lower
        self.pieces += [outer[False]] if False in outer else []
        if segment.is_infinite:
            # Levels up to here are far enough from the cut-off.
            self._trusted, self._decays = arb("-inf"), dict[Panel, float]()
            self.reach(arb(last_rise(segment, self.equations)))
            self._most = max(self._most, 2000)
        else:
            self.pieces += self._march(outer[True].lower if True in outer else ball(segment.upper))
            self.pieces += [outer[True]] if True in outer else []

    def _march(self, stop: arb | None) -> Iterator[Panel]:
        """Panels from the last edge on, each about as wide as its series allow."""
        count: float = len(self.pieces)
        while count < self._most and self._width > abs(self._edge) * arb(2) ** (-ctx.prec // 3):
            is_last = stop is not None and not self._edge + self._width * 1.01 < stop
            upper = stop if is_last else (self._edge + self._width).mid()
            panel = Panel(self.equations, self._edge, upper, self._grid.bits, self._grid.is_proved)
            self._width = (panel.half * (1.2 if panel.length is None else 2.6)).mid()
            count += 1 if panel.length else 1 / 16
            if panel.length is not None:
                self._edge = upper
                yield panel
                if is_last:
                    return
        raise NoSeriesError

    def reach(self, level: arb) -> bool:
        """Move the cut-off far enough beyond a level; False if it already is."""
        if level < self._trusted:
            return False
        count = self.equations.decaying_modes(self.segment)
        panels, fallen, index = self._march(None), 0.0, 0
        self._trusted = level
        while fallen < (self._grid.bits + self._grid.spare_bits) * math.log(2):
            if index == len(self.pieces):
                self.pieces.append(next(panels))
            piece, index = self.pieces[index], index + 1
            if isinstance(piece, Panel) and piece.upper > level:
                if piece not in self._decays:
                    self._decays[piece] = piece.decay(count)
                fallen += self._decays[piece] * min(1.0, float((piece.upper - level) / (2 * piece.half)))
                self._trusted = piece.upper if fallen < _TRUSTED_BITS * math.log(2) else self._trusted
        return True

    def inner_stages(self) -> Any:
        for piece in tracked(self.pieces, "series"):
            _ = piece.edges
        return super().inner_stages()

    def particular(self, unknowns: Mapping[Hashable, Array]) -> "SeriesProfile":
        looks_ahead = self._grid.is_rough and self.segment.is_infinite
        return SeriesProfile(
            list(self.pieces), unknowns, Outlook(self.segment, self.equations) if looks_ahead else None
        )


def _worth_panels(support: Support, size: int, grid: Grid) -> float:
    """With more in one segment, elements are quicker. Their cost grows as the cube of size times precision."""
    depth = valley_depth(support)
    if depth > REACH * _MOST_PANELS and all(segment.dynamics.varies for segment in support.segments):
        return 0
    ends = [end for end in support.junction_at if end.singular and len(support.states(end.segment))]
    if grid.insists or any(map(support.absorbed_at, ends)) or depth > DEEP_VALLEY:
        return _MOST_PANELS
    panels = 80 + 60 * (size * grid.bits / 450) ** 3 * (1 + len(ends) / 2)
    return min(max(panels, _MOST_PROVED_IF_SMALL * grid.is_proved), _MOST_PANELS)


class SeriesProfile(Profile):
    def __init__(self, pieces: list[Any], unknowns: Mapping[Hashable, Array], outlook: Outlook | None) -> None:
        self._pieces, self._outlook = pieces, outlook
        self._parts = [
            piece.particular(unknowns[piece]) if isinstance(piece, Panel) else SingularDensities(piece, unknowns[piece])
            for piece in pieces
        ]
        self._wholes: dict[tuple[object, ...], list[arb]] = {}

    def _locate(self, level: arb) -> int:
        index = bisect_left(self._pieces, level.mid(), key=lambda piece: piece.upper.mid())
        if index == len(self._pieces) and not level.overlaps(self._pieces[-1].upper):
            raise ImpreciseError
        return min(index, len(self._pieces) - 1)

    def inside(self, weights: Weights, levels: Array) -> Array:
        level = levels[0].real
        return _array(self._parts[self._locate(level)].density(weights, level))

    def at_end(self, weights: Weights, end: End) -> Array:
        return _array(self._parts[-end.is_upper].at_edge(weights, end.is_upper))

    def integral(self, piece: Mass, level: Array) -> Array:
        weights, power = piece.weights, piece.power
        if piece.tilt is not sp.S.Zero:
            return _array(sum(part.transform(weights, piece.tilt) for part in self._parts))
        key = (*weights.items(), power)
        if key not in self._wholes:
            self._wholes[key] = [part.mass(weights, power, None, None) for part in self._parts]
            if self._outlook:
                cut = self._pieces[-1].upper
                at_cut = self._parts[-1].at_edge(weights, True) * cut**power
                self._wholes[key].append(abs(at_cut) * self._outlook.length(float(cut), power))
        wholes = self._wholes[key]
        if piece.part is Part.WHOLE:
            return _array(sum(wholes))
        if piece.part is Part.BELOW and level[0].real > self._pieces[-1].upper:
            return _array(sum(wholes))
        index = self._locate(cut := level[0].real)
        if piece.part is Part.BELOW:
            return _array(sum(wholes[:index], self._parts[index].mass(weights, power, None, cut)))
        return _array(sum(wholes[index + 1 :], self._parts[index].mass(weights, power, cut, None)))


def _array(value: Any) -> Array:
    return np.array([acb(value)])
