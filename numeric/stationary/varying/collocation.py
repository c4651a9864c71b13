"""A segment covered by elements, which are split wherever the law itself shows that they are too wide."""

import math
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from derive.formulas.enclose import working_precision
from derive.process.generator import Array
from derive.process.layout import End, Motion, Segment
from derive.process.support import Support, confined_classes
from numeric.precision.arithmetic import Arithmetic, ImpreciseError
from numeric.precision.floats import Floats
from numeric.running.progress import tracked
from numeric.stationary.varying.analytic import bound, is_regular, is_singular
from numeric.stationary.varying.chain import Chain
from numeric.stationary.varying.elements import Element
from numeric.stationary.varying.equations import equations_of, in_floats
from numeric.stationary.varying.landscape import last_rise
from numeric.stationary.varying.nodal import NodalProfile
from numeric.stationary.varying.outlook import Outlook
from numeric.stationary.varying.ruler import Ruler, Span

FEW_STATES = 8
_MOST_ELEMENTS = 1500
_MOST_HALVINGS = 900
_DOUBLINGS_AT_ONCE = 5
# Polynomials follow a higher power of the distance to an end without a logarithmic scale.
_SMOOTH_POWER = 12
# An element has an error in proportion to its largest density, which would swamp a smaller share of that.
_LEAST_AT_AN_END = 1e-4


class Demand(NamedTuple):
    """The relative error allowed in the mass of an element, which counts as at least `floor` outside a `valley`."""

    tolerance: float
    floor: float
    valley: tuple[float, float]
    most_elements: int
    # Whether a small atom or density at an end must have its digits too.
    counts_ends: bool


class Mesh:
    def __init__(self, support: Support, segment: Segment, is_float: bool) -> None:
        self.segment, self.ruler = segment, Ruler(segment, is_float)
        self.equations = equations_of(segment, support.states(segment))
        ends = [End(segment, False), End(segment, True)][: 2 - segment.is_infinite]
        # Plain halves at a smooth end save elements in the bulk, and cost some in a tail. With many states that pays.
        is_large = is_float and self.equations.size > FEW_STATES
        self.singular = {end: is_large and self._is_smooth(end) for end in ends if is_singular(end)}
        if any(map(support.absorbed_at, self.singular)):
            # Absorbed or reflected, the spread vanishes there, and only a series tells the two apart.
            raise ImpreciseError
        self._elements: dict[tuple[Span, int], Element] = {}
        self._masses = np.empty(0)
        self._spares: dict[Span, int | None] = {}
        self.outlook = Outlook(segment, self.equations) if segment.is_infinite else None
        if segment.is_infinite:
            doublings = math.ceil(math.log2(max(1, last_rise(segment, self.equations) - float(segment.lower))))
            edges = [Fraction(0), *(Fraction(2) ** k for k in range(doublings + 4))]
        else:
            parts = 2 if self.singular and not self._starts_whole(ends) else 1
            edges = [Fraction(k, parts) for k in range(parts + 1)]
        # In a tail that is a power, round-off grows with the level. The error shows what is left beyond this one.
        self._furthest = edges[-1] * 2 ** (26 if is_float else 56)
        self.spans = [tame for span in pairwise(edges) for tame in self._tamed(Span(*span))]

    @property
    def is_cut_short(self) -> bool:
        return self.segment.is_infinite and self.spans[-1].end >= self._furthest

    @property
    def tail_index(self) -> float | None:
        """The α of a tail that falls as x^-α, if the mass over the last doublings of the level shows one."""
        if len(self._masses) != len(self.spans):
            return None
        doublings = np.array([int(self.spans[-1].end / span.end).bit_length() - 1 for span in self.spans])
        with np.errstate(all="ignore"):
            slopes = np.diff(np.log2([self._masses[doublings == back].sum() for back in (1, 2, 3, 4)]))
        return float(slopes[0]) if slopes[0] > 0 and np.ptp(slopes) < 0.02 * slopes[0] else None

    def _is_smooth(self, end: End) -> bool:
        """Whether the rates are analytic at a singular end, and the powers that the densities have there are high."""
        equations = self.equations
        singular = [equations.density[state] for state in end.singular if state in equations.density]
        if not singular or equations.still or not _is_balanced(end) or not is_regular(end, equations.curved):
            return False
        step = 1e-6 * self.ruler.length
        with np.errstate(all="ignore"):
            carried, changes = equations.at_floats(np.array([float(end.level) + end.inwards * step]))
            block = equations.dense(changes[:, 0], 0.0)[np.ix_(singular, singular)] / carried[singular] * step
        return bool(np.isfinite(block).all() and np.abs(np.linalg.eigvals(block).real).min() > _SMOOTH_POWER)

    def _starts_whole(self, ends: list[End]) -> bool:
        """Whether one element may touch both ends. If nothing could leave it, its equations would be singular."""
        whole, states = Span(Fraction(0), Fraction(1)), list(self.equations.states)
        is_open = all(self.singular.values()) and all(end.reaching[states].any() for end in ends)
        return is_open and next(self._tame_parts(whole)) == whole

    def end_of(self, span: Span) -> End | None:
        """The singular end that an element touches."""
        return next((end for end in self.singular if span[end.is_upper] == int(end.is_upper)), None)

    def _tamed(self, whole: Span) -> list[Span]:
        """If only a singular end calls for parts, the law will show whether they matter."""
        parts = list(self._tame_parts(whole))
        edges = [self.ruler.distances(part) for part in parts]
        return [whole] if self.end_of(whole) and all(near * (far - 2 * near) == 0 for near, far in edges) else parts

    def _tame_parts(self, whole: Span) -> Iterator[Span]:
        """Parts on which no rate hides a peak between the nodes, by its size on the Bernstein ellipse ρ = 3."""
        formulas, ruler, pending = self.equations.curved, Ruler(self.segment, True), [whole]
        for _ in range(_MOST_ELEMENTS):
            if not pending:
                return
            span = pending.pop()
            levels, half = ruler.levels(span, np.linspace(-0.9, 0.9, 3)), ruler.length * float(span.width) / 2
            with working_precision(64), np.errstate(all="ignore"):
                box = arb(levels[1]), arb(1.67 * half), arb(1.34 * half)
                is_tame = all(
                    bound(f, *box) < 1e3 * float(np.abs(in_floats(f, levels)).max()) + 1e-290 for f in formulas
                )
            if is_tame or (self.end_of(span) and span.width < 2**-10):
                yield span
            else:
                pending += reversed(ruler.halves(span))
        raise ImpreciseError

    def chain(self, arithmetic: Arithmetic, count: int, is_rough: bool) -> "Collocation":
        for span in tracked([span for span in self.spans if (span, count) not in self._elements], "elements"):
            element = Element(self.ruler, self.equations, span, count, self._spares.get(span))
            self._elements[span, count], self._spares[span] = element, element.spare
        return Collocation(self, [self._elements[span, count] for span in self.spans], arithmetic, is_rough)

    def refine(self, profile: NodalProfile, total: Any, demand: Demand) -> bool:
        """Split the elements that fall short, and move a cut-off that does; False if nothing had to be done."""
        masses, errors = profile.resolved(total)
        if not np.isfinite(masses + errors).all() or abs(total) == np.inf:
            raise ImpreciseError
        edges = float(self.segment.lower) + abs(complex(self.ruler.length)) * np.array(
            [s[:2] for s in self.spans], float
        )
        floors = np.where((edges[:, 1] > demand.valley[0]) & (edges[:, 0] < demand.valley[1]), 1e-290, demand.floor)
        excess = errors / np.maximum(masses, floors) / demand.tolerance
        for is_upper in (False, True)[: 2 - self.segment.is_infinite] if demand.counts_ends else ():
            is_regular_end = End(self.segment, is_upper) not in self.singular
            if is_regular_end and masses[-is_upper] > demand.floor and profile.share_at(is_upper) < _LEAST_AT_AN_END:
                excess[-is_upper] = max(excess[-is_upper], 2)
        # An element that is far from resolved spoils its neighbours, so they wait for it.
        beside = np.maximum(np.append(excess[1:], 0), np.append(0, excess[:-1])).clip(max=0.01 / demand.tolerance)
        excess[(beside > 8 * excess) & (beside > 1e4)] = 0
        spans = [part for span, own in zip(self.spans, excess, strict=True) for part in self._parts(span, own)]
        if masses[profile.is_far].sum() > demand.tolerance * demand.floor / 64 and not self.is_cut_short:
            cut = self.spans[-1].end
            cuts = [cut * 2**k for k in range(2 if cut < 2**12 else _DOUBLINGS_AT_ONCE)]
            spans += [tame for span in pairwise(cuts) for tame in self._tamed(Span(*span))]
        widths = [span.width for span in spans]
        if len(spans) > demand.most_elements or min(widths) < 2.0**-_MOST_HALVINGS:
            raise ImpreciseError
        self._masses = masses
        is_changed, self.spans = spans != self.spans, spans
        return is_changed

    def _parts(self, span: Span, excess: float) -> list[Span]:
        """`excess` is the element's error in units of what is allowed."""
        if (end := self.end_of(span)) is None:
            return [span] if excess <= 1 else self.ruler.halves(span)
        if self.singular[end] and span.width > 1 / 4:
            # Values inside an element at a singular end are only given if its error is well below the tolerance.
            return [span] if excess <= 1 / 8 else self.ruler.halves(span)
        # Mass that a balance holds at an end is right even where its shape is not, and is only a little misplaced.
        excess *= 16 * float(span.width) if _is_balanced(end) else 1024
        if excess <= 1:
            return [span]
        depth = span.width.denominator.bit_length()
        halvings = max(math.ceil(math.log(excess, 4)), min(depth, math.ceil(math.log2(excess)) * depth // 16))
        return self.ruler.parted(span, span.width / 2 ** min(halvings, 6 * depth))


def _is_balanced(end: End) -> bool:
    brownian = end.segment.states(Motion.BROWNIAN)
    if not end.singular or not all(end.is_sealed(state) and state not in brownian for state in end.singular):
        return False
    return not confined_classes(end)


class Collocation(Chain):
    def __init__(self, mesh: Mesh, elements: list[Element], arithmetic: Arithmetic, is_rough: bool) -> None:
        self.mesh, self.elements, self.is_rough = mesh, elements, is_rough
        super().__init__(
            mesh.segment, mesh.equations, [_Piece(element, arithmetic) for element in elements], arithmetic
        )

    def _preference(self, piece: "_Piece", is_upper: bool) -> Array:
        """What enters is solved for at its own edge. From the other, a tail would come out by cancellation."""
        return np.where(piece.enters_above == is_upper, 1, 1e-3)

    def particular(self, unknowns: Mapping[Hashable, Array]) -> NodalProfile:
        amplitudes = [unknowns[piece] for piece in self.pieces]
        outlook = self.mesh.outlook if self.is_rough else None
        return NodalProfile(self, self.mesh.ruler, self.elements, amplitudes, self.mesh.singular, outlook)


class _Piece:
    def __init__(self, element: Element, arithmetic: Arithmetic) -> None:
        lower, upper = element.edges
        if isinstance(arithmetic, Floats) and arithmetic.is_shaken:
            # Two degrees alone may agree by chance on what round-off has done.
            round_off = arithmetic.shaken(element.cancelled) - element.cancelled
            lower, upper = arithmetic.shaken(np.array(element.edges)) + round_off
        self.edges, self.enters_above = (lower, upper), element.enters_above
