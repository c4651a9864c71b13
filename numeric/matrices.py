"""The matrices behind a stationary law with constant rates, as a solution hands them to its user."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from derive.errors import InputError, PrecisionError, UnsupportedError, quoted, suggestion
from derive.formulas.enclose import ball, working_precision
from derive.formulas.signs import compare, short
from derive.process.generator import Array
from derive.process.layout import Motion, Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.real_balls import RealBalls
from numeric.precision.refinement import DOUBLE_DIGITS, FLOAT_TOLERANCE
from numeric.stationary.methods import Riccati
from numeric.stationary.riccati import forms
from numeric.stationary.riccati.crossings import Crossings
from numeric.stationary.riccati.estimated import EstimatedLaw
from numeric.stationary.riccati.first_return import FirstReturn
from numeric.stationary.riccati.ladders import HalfLine
from numeric.stationary.riccati.network import Flows
from numeric.value import Value, bits_for, from_ball


@dataclass(frozen=True, eq=False)
class Matrices:
    """`psi` has a row for each of the `filling` states. K is over `up`, and U and the columns of `psi` over `down`.

    Brownian states come first, in both `up` and `down`. The phases of jumps count as states, and come last.
    """

    filling: tuple[str, ...]
    up: tuple[str, ...]
    down: tuple[str, ...]
    psi: Array
    K: Array
    U: Array


@dataclass(frozen=True, eq=False)
class ExponentialTerm:
    """Between `lower` and `upper`, it adds  initial @ expm(K * abs(x - origin)) @ closing  to the densities."""

    lower: sp.Expr
    upper: sp.Expr
    origin: sp.Expr
    mode: str | None
    initial: Array
    K: Array
    closing: Array


@dataclass(frozen=True, eq=False)
class MatrixExponential:
    """A stationary law. `atoms` are the masses at each level that has some. Both parts run over `states`."""

    states: tuple[str, ...]
    atoms: dict[sp.Expr, Array]
    terms: tuple[ExponentialTerm, ...]


class MatrixFinder:
    """With `digits`, entries are `Value`s; without, floats. The levels of `support` count from `floor`."""

    def __init__(self, support: Support, digits: int | None, floor: sp.Expr = sp.S.Zero) -> None:
        self._floor = floor
        if (obstacle := Riccati.obstacle(support)) is not None:
            raise UnsupportedError(f"the law of this model has no such matrices: {obstacle}.")
        self._method, self._support, self._digits = Riccati(support), support, digits
        self._method.require_stable()

    def _segment(self, level: sp.Expr | None, mode: str | None) -> Segment:
        modes = self._support.layout.modes
        if mode is not None and mode not in modes:
            raise InputError(f"there is no mode {quoted(mode)}. {suggestion(mode, modes)}")
        segments = [segment for segment in self._support.segments if mode in (None, segment.mode)]
        if level is None and segments:
            return segments[-1]
        height = (level or sp.S.Zero) - self._floor
        found = [one for one in segments if compare(one.lower, height) <= 0 and compare(height, one.upper) < 0]
        if len(found) != 1:
            cause = "both modes occur there. Choose one with `mode`" if found else "the law has no mass just above it"
            raise InputError(f"level {short(level or sp.S.Zero)}: {cause}.")
        return found[0]

    def _in_floats(self) -> EstimatedLaw | None:
        """Only where nothing but the diagonal of K subtracts, and that keeps its digits."""
        (segment, *others), law = self._support.segments, None if self._digits else self._method.in_floats
        if others or not segment.is_infinite or not isinstance(law, EstimatedLaw):
            return None
        ladder = law.network.half_line
        crossings, error = ladder.crossings, 2 * law.errors.relative(0)
        loss = (crossings.leaving[crossings.up] / np.abs(ladder.k.diagonal())).max()
        return law if error * max(loss, 1) < FLOAT_TOLERANCE and not crossings.brownian else None

    def _entries(self, work: Callable[[], Sequence[Array]], failure: str) -> list[Array]:
        """An entry that cancels to zero is given as 0, within the square of the accuracy asked for."""
        needed = bits_for(self._digits or DOUBLE_DIGITS)
        for bits in (needed + 48, 2 * needed + 96, 4 * needed + 256, 8 * needed + 1024):
            self._method.require_room(bits)
            with working_precision(bits), suppress(ImpreciseError):
                arrays = work()
                small = arb(2) ** (-2 * needed)
                entries = (entry for array in arrays for entry in array.flat)
                if all(e.rel_accuracy_bits() >= needed or (e.contains(0) and e.rad() < small) for e in entries):
                    return [np.vectorize(self._entry, [object if self._digits else float])(array) for array in arrays]
        raise PrecisionError(failure)

    def _entry(self, entry: arb) -> Value | float:
        if not self._digits:
            return 0.0 if entry.contains(0) else float(entry)
        if entry.is_zero():
            return Value("0", "0", "exact", Riccati.name)
        return from_ball(entry, 0 if entry.contains(0) else self._digits, "certified", Riccati.name)

    def matrices(self, level: sp.Expr | None, mode: str | None) -> Matrices:
        segment = self._segment(level, mode)
        states, first_return = self._support.states(segment), FirstReturn(self._support, segment)

        def work() -> Sequence[Array]:
            crossings = Crossings(segment, states, RealBalls())
            return forms.matrices(crossings, first_return.enclosed(crossings), segment.is_infinite)

        if law := self._in_floats():
            ladder = law.network.half_line
            parts: Sequence[Array] = forms.matrices(ladder.crossings, ladder.psi.copy(), always_returns=True)
        else:
            parts = self._entries(work, "the matrices could not be enclosed to these digits.")
        live, labels = set(states.tolist()), self._support.layout.states
        brownian, filling, draining, _ = (
            tuple(labels[state] for state in segment.states(motion) if state in live) for motion in Motion
        )
        return Matrices(filling, brownian + filling, brownian + draining, *parts)

    def _parts(self, flows: Flows, total: Any) -> list[Array]:
        """The atoms of every junction, and then the three arrays of every term."""
        known = len(self._support.layout.labels)
        parts = [flows.masses(junction) / total for junction in self._support.layout.junctions]
        for segment, profile in flows.profiles.items():
            crossings, entering = profile.ladder.crossings, profile.entering / total
            if isinstance(profile.ladder, HalfLine):
                parts += forms.term(crossings, profile.ladder.psi, entering)
                continue
            psi = FirstReturn(self._support, segment).enclosed(crossings)
            image = FirstReturn(self._support, segment, is_mirrored=True).enclosed(crossings.mirrored())
            lower, upper = forms.two_terms(crossings, psi, image, entering, ball(segment.upper - segment.lower))
            parts += [*lower, *upper]
        # The phases of jumps have no mass. They are the last entries of the atoms, and of the rows that close a term.
        count = len(self._support.layout.junctions)
        return [part[..., :known] if k < count or (k - count) % 3 == 2 else part for k, part in enumerate(parts)]

    def law(self) -> MatrixExponential:
        def work() -> list[Array]:
            enclosed = self._method.resolution(0)
            return self._parts(enclosed.flows, enclosed.total)

        failure = (
            "the terms of the law could not be enclosed. The usual cause is a finite regime with a mean drift of zero, "
            "where the law has no such form."
        )
        law, support, floor = self._in_floats(), self._support, self._floor
        parts = iter(self._parts(law.flows, law.total.value) if law else self._entries(work, failure))
        masses = {junction: next(parts) for junction in support.layout.junctions}
        terms = tuple(
            ExponentialTerm(floor + one.lower, floor + one.upper, floor + origin, one.mode, *islice(parts, 3))
            for one in support.segments
            for origin in (one.lower, one.upper)[: 2 - one.is_infinite]
        )
        labels = support.layout.labels
        atoms = {floor + one.level: row for one, row in masses.items() if (support.atoms(one) < len(labels)).any()}
        return MatrixExponential(labels, atoms, terms)
