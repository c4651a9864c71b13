"""Ψ, the chances of the first return to a level from above, by the coordinates of leaving and of return.

It is the least solution without negative entries of  R(Ψ) = T₊₋ + T₊₊ Ψ + Ψ T₋₋ + Ψ T₋₊ Ψ = 0.
With K = T₊₊ + Ψ T₋₊ and U = T₋₋ + T₋₊ Ψ, a change Z of Ψ changes R by  K Z + Z U + Z T₋₊ Z.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from flint import arb, arb_mat, ctx

from derive.formulas.enclose import working_precision
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import to_array
from numeric.precision.real_balls import to_matrix
from numeric.precision.real_floats import EPSILON, RealFloats
from numeric.running.progress import report
from numeric.stationary.riccati.crossings import Crossings
from numeric.stationary.riccati.doubling import lengthening, steps
from numeric.stationary.riccati.perron import Resolvent

# Beyond this, doubling in balls takes fewer products than the corrections, which gain some 45 bits each.
_CORRECTED_BITS = 1500


def in_floats(crossings: Crossings) -> tuple[Array, float]:
    """Ψ, and the largest residual of an entry, relative to the terms that balance in it."""
    before, is_infinite = np.inf, crossings.segment.is_infinite
    for stretch in lengthening(crossings):
        # One row mostly shows at once that much still passes.
        if (
            is_infinite
            and crossings.ups < len(crossings.states)
            and sum(stretch.chances[0, crossings.up].tolist()) > 1e-9
        ):
            continue
        psi = stretch.returns
        # With a drift upwards some fluid passes for good, and what is missing must also come back down.
        through = float((stretch.rises if is_infinite else stretch.rises @ psi @ stretch.falls).sum())
        if not through < np.inf:
            raise ImpreciseError
        # What passes bounds what is missing. Tiny entries may still lack digits then, which their residual shows.
        if not psi.size or (through < 1e-9 and through <= EPSILON * len(psi) * min(psi.sum(), 1) ** 2):
            residual = _relative_residual(crossings, psi)
            if residual < 32 * EPSILON or not through or before / 2 < residual < 1e-12:
                break
            before = residual
    return psi.copy(), residual


def _relative_residual(crossings: Crossings, psi: Array) -> float:
    jumps, up, down = crossings.jumps, crossings.up, crossings.down
    falling = jumps[:, down] + crossings.reals.product(jumps[:, up], psi)
    gained = falling[up] + psi.dot(falling[down])
    lost = (crossings.leaving[up, None] + crossings.leaving[down]) * psi
    # An entry that is near underflow has no digits to lose.
    return float((np.abs(gained - lost) / (np.maximum(gained, lost) + 1e-280)).max(initial=0))


class FirstReturn:
    """Encloses the Ψ of one segment at any precision, or with `is_mirrored` that of its mirror image."""

    def __init__(self, support: Support, segment: Segment, is_mirrored: bool = False) -> None:
        self._segment, self._states, self._is_mirrored = segment, support.states(segment), is_mirrored

    @cached_property
    def _sylvester(self) -> "_Sylvester | None":
        with suppress(ImpreciseError), np.errstate(all="ignore"):
            crossings = Crossings(self._segment, self._states, RealFloats())
            return _Sylvester(crossings.mirrored() if self._is_mirrored else crossings)
        return None

    def enclosed(self, crossings: Crossings) -> Array:
        if crossings.ups in (0, len(crossings.states)):
            return crossings.block(crossings.up, crossings.down)
        first, second = (self._corrected, _doubled) if ctx.prec <= _CORRECTED_BITS else (_doubled, self._corrected)
        try:
            return first(crossings)
        except ImpreciseError:
            return second(crossings)

    def _corrected(self, crossings: Crossings) -> Array:
        if (sylvester := self._sylvester) is None:
            raise ImpreciseError
        up, down = crossings.up, crossings.down
        blocks = [to_matrix(crossings.block(rows, columns)) for rows in (up, down) for columns in (up, down)]
        rough = [block.mid() for block in blocks]
        psi, target, accurate = to_matrix(sylvester.psi), ctx.prec, 0.0
        with np.errstate(all="ignore"):
            while True:
                report("correcting Ψ, in bits", int(accurate), target)
                with working_precision(min(int(accurate) + 176, target + 32)):
                    scale = arb(2) ** int(accurate)
                    residual = _as_floats(_residual(psi, *rough)[0] * scale)
                    correction = sylvester.solve(residual)
                    psi = (psi + to_matrix(correction) / scale).mid()
                size = sylvester.relative_size(correction)
                gain = min(-np.log2(size), 53)
                if not gain > 8:
                    raise ImpreciseError
                accurate += gain
                if accurate + gain >= target - 8 or size == 0:
                    return _between_solutions(psi, blocks, sylvester)


def _as_floats(matrix: arb_mat) -> Array:
    return np.fromiter(map(float, matrix.entries()), dtype=float).reshape(matrix.nrows(), matrix.ncols())


def _residual(psi: arb_mat, ups: arb_mat, turns: arb_mat, lifts: arb_mat, downs: arb_mat) -> tuple[arb_mat, arb_mat]:
    """R, and with it the smaller of K and U."""
    if psi.nrows() <= psi.ncols():
        k = ups + psi * lifts
        return turns + k * psi + psi * downs, k
    u = downs + lifts * psi
    return turns + ups * psi + psi * u, u


def _between_solutions(psi: arb_mat, blocks: list[arb_mat], sylvester: "_Sylvester") -> Array:
    """P ± Z holds Ψ, if P ≥ 0, Z ≥ 0, and M = -(K Z + Z U + Z T₋₊ Z) - |R| is positive wherever Z is and 0 elsewhere.

    For then R(P + Z) ≤ 0, which puts the least solution under P + Z. The difference D = P - Ψ obeys
    K(P) D + D U(Ψ) = R(P). Where Z is positive, minus that operator has no positive entry off its diagonal, and takes Z
    above |R|. So it is an M-matrix, and |D| ≤ Z. Elsewhere P and Ψ are both 0.
    """
    ups, _, lifts, downs = blocks
    residual, known = _residual(psi, *blocks)
    sizes, centre = list(map(arb.abs_upper, residual.entries())), psi.entries()
    is_positive = (sylvester.shape > 0).ravel().tolist()
    if not all(entry > 0 if kept else entry.is_zero() for entry, kept in zip(centre, is_positive, strict=True)):
        raise ImpreciseError
    least = arb(2) ** (-2 * ctx.prec)
    with working_precision(128):
        ratios = (size / flow for size, flow in zip(sizes, sylvester.flows.ravel().tolist(), strict=True) if flow)
        scale = (2 * max(map(arb.upper, ratios), default=arb(0)) + least).upper()
        width = (to_matrix(sylvester.shape) * scale).mid()
        if psi.nrows() <= psi.ncols():
            change = known * width + width * downs + (width * lifts) * (psi + width)
        else:
            change = ups * width + width * known + (psi + width) * (lifts * width)
        margins = (-entry - size for entry, size in zip(change.entries(), sizes, strict=True))
        if not all(margin > 0 if kept else margin.is_zero() for margin, kept in zip(margins, is_positive, strict=True)):
            raise ImpreciseError
    unit = arb(0, 1)
    return np.asarray(to_array(psi) + to_array(width) * unit)


def _doubled(crossings: Crossings) -> Array:
    """What has not yet returned from a stretch is what passes its top. That vanishes unless the drift is upwards."""
    reals, close = crossings.reals, arb(2) ** -ctx.prec
    for stretch in lengthening(crossings):
        missing, falling = (reals.row_sums(block) for block in (stretch.rises, stretch.falls))
        if all(entry < close for entry in missing):
            break
        if not all(entry.rad() < 2**-8 for entry in missing):
            raise ImpreciseError
        # Near a load of 1 the radii catch up with what is missing, and a higher precision goes further.
        if all(entry < close or entry.rel_accuracy_bits() < 8 for entry in missing):
            break
        if all(entry < close**2 for entry in falling):
            raise ImpreciseError
    # The first step is implicit in every state, so an entry that is still exactly 0 can never be reached.
    is_reached = np.frompyfunc(lambda entry: not entry.is_zero(), 1, 1)(stretch.returns).astype(int)
    slack = np.array([entry.union(arb(0)) for entry in missing])
    return np.asarray(stretch.returns + slack[:, None] * is_reached)


class _Sylvester:
    """Solves K Z + Z U = -R in float64, as the series of Smith 1968. It has no negative term if R has none."""

    def __init__(self, crossings: Crossings) -> None:
        if crossings.ups in (0, len(crossings.states)):
            raise ImpreciseError
        up, down, floats = crossings.up, crossings.down, RealFloats()
        self.psi = in_floats(crossings)[0]
        k, u = crossings.k(self.psi), crossings.u(self.psi)
        rise, fall = steps(crossings)
        self._left, self._right = (Resolvent(m, 1 / step, floats).matrix() / step for m, step in ((k, fall), (u, rise)))
        left, right = self._left @ (np.eye(len(k)) + rise * k), (np.eye(len(u)) + fall * u) @ self._right
        self._left *= rise + fall
        # The flows that balance in each entry of R, and the Z that answers them.
        self.flows = (crossings.leaving[up, None] + crossings.leaving[down]) * self.psi
        self.shape = self._left @ self.flows @ self._right
        self._powers: list[tuple[Array, Array]] = []
        while np.any((term := left @ self.shape @ right) > EPSILON * self.shape):
            if len(self._powers) > 48:
                raise ImpreciseError
            self._powers.append((left, right))
            self.shape, left, right = self.shape + term, left @ left, right @ right
        if not np.all((self.shape > 0) == (self.psi > 0)) or not np.all(np.isfinite(self.shape)):
            raise ImpreciseError

    def solve(self, residual: Array) -> Array:
        total = self._left @ residual @ self._right
        for left, right in self._powers:
            total += left @ total @ right
        return np.asarray(total)

    def relative_size(self, change: Array) -> float:
        return float(np.abs(change / np.where(self.psi > 0, self.psi, 1e-300)).max())
