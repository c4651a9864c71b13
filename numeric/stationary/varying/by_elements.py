"""The law from elements, in float64 or in high precision, with the means to say how good it is."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from derive.errors import UnsupportedError
from derive.formulas.enclose import working_precision
from derive.measures.pieces import Combination, Definition, Exact, Mass
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.support import Support
from numeric.precision.arithmetic import Arithmetic, ImpreciseError
from numeric.precision.balls import Midpoints
from numeric.precision.floats import Floats
from numeric.precision.refinement import FLOAT_TOLERANCE
from numeric.stationary.law import GeneralSolution
from numeric.stationary.resolutions import Compared, Functional, InBalls, Resolution, Shaken
from numeric.stationary.varying import taylor
from numeric.stationary.varying.collocation import FEW_STATES, Demand, Mesh
from numeric.stationary.varying.equations import equations_of
from numeric.stationary.varying.frobenius import NoSeriesError
from numeric.stationary.varying.landscape import DEEP_VALLEY, valley, valley_depth
from numeric.stationary.varying.law import VaryingLaw, constant_segments
from numeric.stationary.varying.outlook import slowest_mode
from numeric.stationary.varying.ruler import Span
from numeric.stationary.varying.series import Grid, SeriesChain
from numeric.value import Grade

_MOST_ROUNDS, _MOST_ELEMENTS = 200, 1500
# With few states, series are quicker than more elements than this are, if there are series.
_FEW_ELEMENTS = 60
# Elements are first fitted to the masses above the first of these, and to smaller ones if a measure needs them.
FLOORS = (1e-3, 1e-15, 1e-60, 1e-250)
# The equations of one element in high precision have at most this many unknowns.
_MOST_UNKNOWNS = 700


class ByElements:
    """Meshes that are refined on demand, at one precision; float64 if there are no `bits`."""

    def __init__(self, support: Support, bits: int | None) -> None:
        if valley_depth(support) > DEEP_VALLEY:
            if bits is None:
                raise ImpreciseError
            raise UnsupportedError(
                "the level has several wells, and the density between them is too small to weigh them against each "
                "other. Solve each well as a model of its own."
            )
        self._support, self._bits, self._finders = support, bits, constant_segments(support)
        self._meshes = {s: Mesh(support, s, bits is None) for s in support.segments if s not in self._finders}
        self._tolerance = 4e-12 if bits is None else 2.0**-bits
        # On an element that ends twice as far from a singular point as it starts, each degree gives 2.5 bits.
        self._nodes = (20, 23) if bits is None else (bits * 2 // 5 + 4, bits * 2 // 5 + 10)

    @property
    def spans(self) -> dict[Segment, list[Span]]:
        return {segment: list(mesh.spans) for segment, mesh in self._meshes.items()}

    def copy_spans(self, spans: Mapping[Segment, list[Span]]) -> None:
        for segment, own in spans.items():
            self._meshes[segment].spans = list(own)

    @property
    def is_cut_short(self) -> bool:
        return any(mesh.is_cut_short for mesh in self._meshes.values())

    @property
    def tail_index(self) -> float | None:
        return next((mesh.tail_index for segment, mesh in self._meshes.items() if segment.is_infinite), None)

    @property
    def unknowns(self) -> int:
        return self._nodes[1] * max(mesh.equations.size for mesh in self._meshes.values())

    @cached_property
    def _valley(self) -> tuple[float, float]:
        return valley(self._support)

    def law(self, arithmetic: Arithmetic, is_rough: bool) -> VaryingLaw:
        general: Mapping[Segment, GeneralSolution | Any] = {
            **{s: finder.modes(arithmetic) for s, finder in self._finders.items()},
            **{s: mesh.chain(arithmetic, self._nodes[not is_rough], is_rough) for s, mesh in self._meshes.items()},
        }
        return VaryingLaw(self._support, general, arithmetic)

    def refine(self, floor: float, most_elements: int = _MOST_ELEMENTS) -> None:
        """Until every mass down to `floor` has its digits."""
        demand = Demand(self._tolerance, floor, self._valley, most_elements, self._bits is None and floor < FLOORS[0])
        for _ in range(_MOST_ROUNDS):
            law: Any = self.law(Floats() if self._bits is None else Midpoints(), True)
            changes = [mesh.refine(law.densities[s], law.total[0], demand) for s, mesh in self._meshes.items()]
            if not any(changes):
                return
        raise ImpreciseError


class ShakenElements(Shaken):
    """Inside an element, round-off of up to this size can pass the two degrees and the shaking unseen."""

    _LEAST_ERROR_AT_A_LEVEL = 1e-12

    def _estimate(self, functional: Functional, levels: Array | None) -> tuple[Array, Array]:
        values, errors = super()._estimate(functional, levels)
        return values, errors if levels is None else np.maximum(errors, self._LEAST_ERROR_AT_A_LEVEL * np.abs(values))


class DeepeningFloats:
    """The law in float64, down to each of the `FLOORS`."""

    def __init__(self, support: Support) -> None:
        self._support = support
        self._laws: list[Shaken | None] = []
        self._spans: dict[float, dict[Segment, list[Span]]] = {}

    @cached_property
    def _elements(self) -> ByElements:
        return ByElements(self._support, None)

    @cached_property
    def _prefers_series(self) -> bool:
        if self._support.layout.size > FEW_STATES:
            return False
        with working_precision(64 + taylor.GUARD_BITS), suppress(NoSeriesError, ImpreciseError):
            return all(SeriesChain(self._support, s, Grid(64, 1)) for s in self._support.segments if s.dynamics.varies)
        return False

    def at(self, depth: int) -> Shaken | None:
        while len(self._laws) <= depth:
            is_hopeless = bool(self._laws) and (
                not self._laws[-1] or self._elements.is_cut_short or self._prefers_series
            )
            self._laws.append(None if is_hopeless else self._fitted(FLOORS[len(self._laws)]))
        return self._laws[depth]

    def spans(self, depth: int) -> dict[Segment, list[Span]]:
        """The elements of the law at a depth; none if there is no such law."""
        return self._spans[FLOORS[depth]] if self.at(depth) else {}

    def answer(self, attempt: Callable[[Resolution], arb | Exact]) -> arb | Exact | None:
        """From the first law that has enough digits."""
        for depth in range(len(FLOORS)):
            if (law := self.at(depth)) is None:
                break
            try:
                with working_precision(60):
                    found = attempt(law)
            except ImpreciseError:
                break
            if isinstance(found, Exact) or found.rad() < FLOAT_TOLERANCE * abs(found.mid()):
                return found
            # This far down, high precision would take minutes. The error says what float64 does give.
            if depth == len(FLOORS) - 1 and found.rad() < 10 * FLOAT_TOLERANCE * abs(found.mid()):
                return found
        return None

    def vanishing(self, definition: Definition, level: sp.Expr | None) -> arb | None:
        """A ball around zero, for a mass or density that lies below the last floor. A ratio of two such need not."""
        if not isinstance(definition, Combination) or len(definition.sums) > 1:
            return None
        with suppress(ImpreciseError):
            if (law := self.at(len(FLOORS) - 1)) and abs(law.enclose(definition, level).mid()) < FLOORS[-1] / 100:
                return arb(0, FLOORS[-1])
        return None

    def refuse_heavy_moment(self, definition: Definition) -> None:
        """Rising precision would take long to give up on it."""
        pieces = [piece for part in definition.sums for piece in part] if isinstance(definition, Combination) else []
        far = (p for p in pieces if isinstance(p, Mass) and p.segment.is_infinite and p.segment.dynamics.varies)
        if (order := max((piece.power for piece in far), default=0)) and self._may_be_power() and self.at(0):
            index = self._elements.tail_index
            if index is not None and order > 0.85 * index:
                raise UnsupportedError(
                    f"the tail falls about as x^-{index:.2f}, so the moment of order {order} is infinite, or too close "
                    "to that to be computed. A finite `buffer` has all moments."
                )

    def _may_be_power(self) -> bool:
        """Unless the tail falls far faster than any power whose moments could be asked for, at a very high level."""
        last = self._support.segments[-1]
        equations, level = equations_of(last, self._support.states(last)), 2.0**30 * (1 + float(last.lower))
        with suppress(ImpreciseError):
            mode = slowest_mode(equations, equations.decaying_modes(last), level)
            return mode is None or mode[0] * level < 1e4
        return False

    def _refine(self, floor: float) -> None:
        try:
            self._elements.refine(floor, _FEW_ELEMENTS)
        except ImpreciseError:
            if self._prefers_series:
                raise
            self._elements.refine(floor)

    def _fitted(self, floor: float) -> Shaken | None:
        try:
            with np.errstate(all="ignore"):
                self._refine(floor)
            self._spans[floor] = self._elements.spans
            return ShakenElements(lambda floats: self._elements.law(floats, floats.is_shaken))
        except ImpreciseError:
            return None


class PreciseElements:
    """Elements of two degrees in high precision, for what series cannot solve."""

    grade: Grade = "estimated"
    proves_zeros = False

    def __init__(self, support: Support, bits: int, floats: DeepeningFloats) -> None:
        with working_precision(bits + 80):
            self._bits, self._elements = bits, ByElements(support, bits - 44)
        self._laws: list[Compared] = []
        self._floats = floats
        if (unknowns := self._elements.unknowns) > _MOST_UNKNOWNS:
            digits = int(0.3 * (bits - 56) * _MOST_UNKNOWNS / unknowns) - 6
            raise UnsupportedError(
                "series cannot follow these rates, and the method that can is too slow for so many states and digits. "
                + (f"Ask for {digits} digits or fewer." if digits > 10 else "Use --float for the larger values.")
            )

    @property
    def is_cut_short(self) -> bool:
        return self._elements.is_cut_short

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        self._refuse_if_tiny(functional, level)
        for depth, floor in enumerate(FLOORS[:-1]):
            with working_precision(self._bits + 80):
                if depth == len(self._laws):
                    # Float64 finds nearly the same elements at a small part of the cost.
                    self._elements.copy_spans(self._floats.spans(depth))
                    self._elements.refine(floor)
                    fine, rough = (InBalls(self._elements.law(Midpoints(), is_rough)) for is_rough in (False, True))
                    self._laws.append(Compared(fine, rough))
                value = self._laws[depth].enclose(functional, level)
            if value.rel_accuracy_bits() >= self._bits - 48 or abs(value) > floor or self.is_cut_short:
                break
        return value

    def _refuse_if_tiny(self, functional: Functional, level: sp.Expr | None) -> None:
        with suppress(ImpreciseError):
            if (law := self._floats.at(0)) is not None and abs(law.enclose(functional, level)) > FLOORS[2]:
                return
            if (law := self._floats.at(2)) is not None and abs(law.enclose(functional, level).mid()) < FLOORS[2] / 1e5:
                raise UnsupportedError(
                    f"it is below {FLOORS[2]:.0e}, and series cannot follow these rates. With no digits asked for, "
                    f"float64 gives values down to {FLOORS[3]:.0e}."
                )
