"""The conditions at boundaries and thresholds: what integration by parts leaves behind.

Stationarity says  Σ_i ∫ p_i L f dx + Σ c_i L f(b, i) = 0  for every test function f in the domain of the generator,
with densities p and atoms c. Integrating by parts over a segment leaves, at each of its ends and for each state,

    ± [ (r p - (v p/2)') f  +  (v p/2) f' ],

the flux times f and the spread times f'. An atom adds  (c Q)_i f + r c_i f' + (v/2) c_i f''.  The behaviour of the
process at the junction says which of these values of f are one and the same, and which must vanish. Each value that
is left free gives one condition: the sum of its coefficients is zero.

Where a switch P changes the state on arrival, f is continuous in the mean only: beside the boundary, f_i is
Σ_j P_ij f_j, with the values on it. So the flux of state i multiplies those values.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from derive.process.layout import End, Junction, Motion


class Quantity(Enum):
    FLUX = "r p - (v p/2)' at an end"
    SWITCHED = "Σ_k flux_k P_ki at an end, over the states k that the switch may change"
    SPREAD = "v p/2 at an end"
    INFLOW = "(c Q)_i, the net rate of jumps into the state within the atoms"
    ATOM = "c_i"
    ATOM_DRIFT = "r c_i, with the drift at an end"


class Term(NamedTuple):
    quantity: Quantity
    end: End | None = None
    sign: int = 1


@dataclass(frozen=True)
class Condition:
    """For each of `states`, the terms sum to zero. Balances are the coefficients of f itself."""

    junction: Junction
    terms: tuple[Term, ...]
    states: tuple[int, ...]

    @property
    def is_balance(self) -> bool:
        return self.terms[0].quantity in (Quantity.FLUX, Quantity.SWITCHED, Quantity.INFLOW)

    @property
    def forbids_atom(self) -> bool:
        return self.terms[0].quantity is Quantity.ATOM


class Behaviour(NamedTuple):
    """What the level does at a junction in one state."""

    # The ends through which it leaves.
    leaves: tuple[End, ...]
    # Whether it spends time there.
    holds: bool
    # The first-order side that pushes a Brownian one against the junction.
    pushed_by: End | None = None


def behaviour(junction: Junction, state: int) -> Behaviour:
    below, above = junction.below, junction.above
    sides = [end for end in (above, below) if end is not None]
    brownian = tuple(end for end in sides if end.segment.motions[state] is Motion.BROWNIAN)
    if len(brownian) == len(sides):
        absorbed = state in junction.absorbing or any(end.detains(state) for end in sides)
        return Behaviour(() if absorbed else brownian, holds=absorbed)
    # The side above is asked first, because a threshold belongs to the regime above it.
    for end in sides:
        if end.segment.motions[state] is Motion.MOTIONLESS or end.detains(state):
            return Behaviour((), holds=True)
        if end not in brownian and not end.approaches(state):
            return Behaviour((end,), holds=False)
    # Against a Brownian side the threshold is sticky: that is the limit as a small variance on the other side vanishes.
    pushing = next(end for end in sides if end not in brownian)
    return Behaviour(brownian, holds=True, pushed_by=pushing if brownian else None)


def holding_and_leaving(junction: Junction) -> tuple[Array, dict[End, Array]]:
    """For each state, whether it spends time on a junction, and whether it leaves through each end."""
    holds = np.zeros(junction.generator.size, dtype=bool)
    leaves = {end: holds.copy() for end in junction.ends}
    for states in junction.alike:
        conduct = behaviour(junction, states[0])
        for marks in (*[holds] * conduct.holds, *map(leaves.__getitem__, conduct.leaves)):
            marks[states] = True
    return holds, leaves


def _coefficients(junction: Junction, state: int) -> list[tuple[Term, ...]]:
    """The terms that multiply each free value of the test function."""
    leaves, holds, pushed_by = behaviour(junction, state)
    reflects = not holds and (junction.below is None or junction.above is None)
    by_value: dict[Hashable, list[Term]] = defaultdict(list)
    for end in junction.ends:
        motion, sign = end.segment.motions[state], 1 if end.is_upper else -1
        if motion is not Motion.MOTIONLESS and state not in junction.switch:
            # f is continuous along every path that the process can take.
            continuous = end in leaves or end.approaches(state) or motion is Motion.BROWNIAN
            by_value["f" if continuous else ("f", end)].append(Term(Quantity.FLUX, end, sign))
        if junction.switch:
            by_value["f"].append(Term(Quantity.SWITCHED, end, sign))
        if motion is Motion.BROWNIAN and not (end in leaves and reflects):
            # Where the process reflects f' = 0; where it diffuses away again f' is continuous.
            by_value["f'" if end in leaves else ("f'", end)].append(Term(Quantity.SPREAD, end, sign))
    by_value["f"].append(Term(Quantity.INFLOW))
    if pushed_by is not None:
        by_value["f'"].append(Term(Quantity.ATOM_DRIFT, pushed_by))
    if not holds:
        # The atom's own motion brings in f' (first order) or f'' (Brownian), which nothing else balances.
        by_value["motion"].append(Term(Quantity.ATOM))
    return [tuple(terms) for terms in by_value.values()]


def conditions(junction: Junction) -> list[Condition]:
    """All conditions at a junction, each with the states that share it."""
    shared: dict[tuple[Term, ...], list[int]] = defaultdict(list)
    for states in junction.alike:
        for terms in _coefficients(junction, states[0]):
            shared[terms] += states
    return [Condition(junction, terms, tuple(sorted(states))) for terms, states in shared.items()]
