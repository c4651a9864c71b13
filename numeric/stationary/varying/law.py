"""The stationary law where rates vary, from a chain of series or of elements in each such segment."""

from collections.abc import Hashable, Mapping

import numpy as np
from flint import acb, arb, ctx

from derive.errors import UnsupportedError
from derive.formulas.enclose import working_precision
from derive.measures.pieces import Density, Mass
from derive.process.generator import Array
from derive.process.layout import Segment
from derive.process.support import Support
from numeric.precision.arithmetic import ImpreciseError
from numeric.precision.balls import magnitudes, to_matrix
from numeric.precision.floats import Floats
from numeric.stationary.law import JoinedLaw
from numeric.stationary.spectral.modes import ModeFinder
from numeric.stationary.varying import taylor
from numeric.stationary.varying.chain import Chain, Profile
from numeric.stationary.varying.equations import equations_of


class VaryingLaw(JoinedLaw):
    """A chain is told which of its limits are ends, since a number that is close to a singular end will not do."""

    def _rescaled(self, unknowns: dict[Hashable, Array], general: Mapping[Segment, object]) -> dict[Hashable, Array]:
        """To a real scale, because series keep only the real parts of their amplitudes."""
        chains = [one for one in general.values() if isinstance(one, Chain)]
        if len(chains) == len(general) or not chains:
            return unknowns
        amplitudes = np.concatenate([unknowns[piece] for chain in chains for piece in chain.pieces])
        sizes = magnitudes(amplitudes) if amplitudes.dtype == object else np.abs(amplitudes)
        if not len(sizes):
            return unknowns
        largest = int(np.argmax(sizes))
        if not sizes[largest] > 0:
            raise ImpreciseError
        turn = amplitudes[largest].conjugate() / sizes[largest]
        return {group: values * turn for group, values in unknowns.items()}

    def mass(self, piece: Mass, level: Array) -> Array:
        profile: object = self.densities[piece.segment]
        if isinstance(profile, Profile):
            return np.asarray(profile.integral(piece, level) / self.total)
        return super().mass(piece, level)

    def density(self, piece: Density, level: Array) -> Array:
        profile: object = self.densities[piece.segment]
        if not isinstance(profile, Profile):
            return super().density(piece, level)
        value = profile.inside(piece.weights, level) if piece.end is None else profile.at_end(piece.weights, piece.end)
        return np.asarray(value / self.total)

    def decay_rate(self) -> Array:
        """Where the rates vary, the limit of the rate that the model would have if they stopped varying."""
        last = self._support.layout.segments[-1]
        if not last.dynamics.varies:
            return super().decay_rate()
        if isinstance(self._arithmetic, Floats):
            raise ImpreciseError
        near, far = (_local_decay(self._support, last, ctx.prec * factor) for factor in (4, 5))
        if not abs(near - far) < abs(far) * arb(2) ** (-ctx.prec // 4):
            raise UnsupportedError(
                "the local rate of decay has no positive, finite limit that can be found, so the tail may not be "
                "exponential. `tail` gives it at any level."
            )
        return np.array([acb(far)])


def _local_decay(support: Support, segment: Segment, doublings: int) -> arb:
    equations = equations_of(segment, support.states(segment))
    decaying = equations.decaying_modes(segment)
    with working_precision(6 * doublings):
        system = to_matrix(taylor.frozen(equations, acb(arb(2) ** doublings))[0])
        if not all(entry.is_finite() for entry in system.entries()):
            return arb("nan")
        return -sorted(value.real.mid() for value in system.mid().eig(algorithm="approx"))[decaying - 1]


def constant_segments(support: Support) -> dict[Segment, ModeFinder]:
    # Constant rates take steps only when the whole model is constant, and this method was asked for by name.
    constant = (segment for segment in support.segments if not segment.dynamics.varies)
    return {s: ModeFinder(support, s) for s in constant if s.is_infinite or support.layout.varies}
