"""Inverses of small M-matrices as (I + P)(I + P²)(I + P⁴)…, since a product takes a tenth of the time of an inverse."""

from functools import cache

import numpy as np

from derive.process.generator import Array

LARGEST = 64
# So P^512 must be small. Round-off grows with the mean number of steps, which is then some thirty at most.
_MOST_FACTORS = 9
# Its square is below round-off.
_SETTLED = 3e-9
_UNDERFLOW = 1e-305

_identity = cache(np.eye)


def geometric_sum(steps: Array) -> Array | None:
    """I + P + P² + …, for a P with no negative entry; None if the terms fall too slowly.

    If the last factor changes no entry by more than a share δ, the rest of them change none by more than δ².
    """
    power, total = steps, steps + _identity(len(steps))
    for _ in range(_MOST_FACTORS):
        power = power.dot(power)
        change = total.dot(power)
        total += change
        if _has_settled(change, total):
            return total
    return None


def _has_settled(change: Array, total: Array) -> bool:
    # The corners cost next to nothing, and are often the last to settle.
    for corner in (0, len(total) - 1, -len(total), -1):
        if not change.item(corner) <= _SETTLED * total.item(corner):
            return False
    shares = change / (total + _UNDERFLOW)
    return bool(np.vdot(shares, shares) <= _SETTLED**2)
