"""Quadrature rules for the inverse Laplace transform: f(t) ≈ Σ Re(weight · exp(node · t) · F(node))."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Protocol

import numpy as np
from flint import acb, arb, ctx

from derive.process.generator import Array


class Contour(Hashable, Protocol):
    @property
    def bits(self) -> int:
        """The working precision, which covers the cancellation in the sum."""

    @property
    def size(self) -> int: ...

    def rule(self) -> tuple[Array, Array]:
        """Nodes and weights."""


def _arrays(pairs: list[tuple[acb, acb]]) -> tuple[Array, Array]:
    nodes, weights = (np.fromiter((acb(pair[k]).mid() for pair in pairs), dtype=object) for k in (0, 1))
    return nodes, weights


@lru_cache(maxsize=32)
def _filter(size: int, decay: float, _bits: int) -> list[arb]:
    """From 2 down to 0 like erfc, but as the sums of a bell, which take far less time at many digits."""
    steepness = arb(1.5 * decay) / size**2
    rests = list(accumulate((-steepness * (2 * k + 1 - size) ** 2).exp() for k in range(size)))
    return [2 * rest / rests[-1] for rest in reversed(rests)]


@dataclass(frozen=True)
class Line:
    """A Fourier series on a vertical line, with an erfc filter, for times from half the `horizon` up to it.

    It needs nothing of F in the left half-plane, and converges exponentially wherever f is analytic; but near a kink
    only slowly, unless `refinement` makes the filter's kernel narrower than the distance to it. A `shift`
    moves the line to the right.
    """

    horizon: float
    accuracy: int
    refinement: int
    shift: float = 0

    @property
    def bits(self) -> int:
        return self.accuracy * 3 // 2 + 40 + math.ceil(math.log2(1 + self.shift * self.horizon))

    @property
    def size(self) -> int:
        return math.ceil(2.7 * self.accuracy) * self.refinement

    def rule(self) -> tuple[Array, Array]:
        decay = self.accuracy * math.log(2)
        shares = _filter(self.size, decay, ctx.prec)
        return _arrays(
            [
                (acb(decay / 2, arb.pi() * k) / self.horizon + self.shift, share / (2 if k else 4) / self.horizon)
                for k, share in enumerate(shares)
            ]
        )


@dataclass(frozen=True)
class Circle:
    """For a transform that is analytic outside half the `radius`, infinity included. It is exact at a jump too."""

    horizon: float
    accuracy: int
    radius: float

    @property
    def bits(self) -> int:
        return self.accuracy + math.ceil(3 * self.radius * self.horizon) + 40

    @property
    def size(self) -> int:
        return math.ceil(1.6 * self.radius * self.horizon + self.accuracy / 2) + 4

    def rule(self) -> tuple[Array, Array]:
        nodes = (acb(arb(2 * k + 1) / (2 * self.size)).exp_pi_i() * self.radius for k in range(self.size))
        return _arrays([(node, node / self.size) for node in nodes])


@dataclass(frozen=True)
class Hyperbola:
    """For a transform that is singular within `radius` and along the negative axis, at `gap` or more after a delay."""

    horizon: float
    accuracy: int
    radius: float
    gap: float

    @property
    def bits(self) -> int:
        return self.accuracy + math.ceil(6 * self.radius * self.horizon + 3 * self._reach) + 40

    @property
    def _step(self) -> float:
        return 2.3 / (self.accuracy * math.log(2) + 4 * self.radius * self.horizon)

    @property
    def _reach(self) -> float:
        return math.acosh(6 + 2 * self.accuracy / (self.radius * self.gap))

    @property
    def size(self) -> int:
        return math.ceil(self._reach / self._step)

    def rule(self) -> tuple[Array, Array]:
        angles = (acb(-arb.pi() / 4, (k + arb(0.5)) * self._step) for k in range(self.size))
        return _arrays([((4 + u.sin()) * self.radius, u.cos() * self.radius * self._step / arb.pi()) for u in angles])


@dataclass(frozen=True)
class Onset:
    """The value just after a delay, from the behaviour at infinity: 2s (F(s) - F(2s)) tends to the term in 1/s."""

    accuracy: int
    radius: float
    size = 2

    @property
    def bits(self) -> int:
        return 10 * self.accuracy + 200

    def rule(self) -> tuple[Array, Array]:
        far = acb(self.radius) * 4**self.accuracy
        return _arrays([(far, 2 * far), (2 * far, -2 * far)])
