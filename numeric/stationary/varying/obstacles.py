"""What the general method for varying rates does not reach."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.convergence import convergence
from derive.formulas.ends import vanishes_at
from derive.formulas.names import x
from derive.formulas.signs import short
from derive.formulas.zeros import zeros
from derive.process.classify import is_concrete
from derive.process.layout import End, Junction, Motion, Segment
from derive.process.singular import pull
from derive.process.support import Support, confined_classes


def obstacles(support: Support) -> Iterator[str]:
    if support.layout.modes:
        yield "it does not cover hysteresis"
    for end, junction in support.junction_at.items():
        if end.singular and len(support.states(end.segment)):
            yield from _at_singular_end(support, end, junction)
    for segment in support.segments:
        yield from _where_a_rest_never_ends(support, segment)


def _where_a_rest_never_ends(support: Support, segment: Segment) -> Iterator[str]:
    """A motionless state's density is what flows in over the rate out, and has no finite mass at a pole of that."""
    live, rates = set(map(int, support.states(segment))), segment.dynamics.generator.rates
    for state in sorted(live & set(segment.states(Motion.MOTIONLESS))) if segment.dynamics.varies else ():
        leaving = [rate for (source, _), rate in rates.items() if source == state]
        if not leaving or not all(rate.has(x) and is_concrete(rate) for rate in leaving):
            continue
        entering = sp.Add(*(rate for (source, target), rate in rates.items() if target == state and source in live))
        with suppress(UnsupportedError):
            for level in zeros(sp.Add(*leaving), segment.lower, segment.upper):
                if convergence(entering / sp.Add(*leaving), level, 1) is False:
                    yield (
                        f"the level rests in state {support.layout.states[state]}, and the rates out of it vanish at "
                        f"x = {short(level)}, so it may be trapped there. Keep one of those rates positive"
                    )


def _at_singular_end(support: Support, end: End, junction: Junction) -> Iterator[str]:
    live, level, labels = set(map(int, support.states(end.segment))), short(end.level), support.layout.states
    fed = np.vstack([junction.generator.pattern[support.atoms(junction)], junction.switch_pattern]).nonzero()[1]
    for state in sorted(live & end.singular.keys()):
        is_left = end.singular[state].is_left
        if end.segment.motions[state] is not Motion.BROWNIAN:
            if is_left and (
                state in fed or any(state in support.states(e.segment) and e.is_reached(state) for e in junction.ends)
            ):
                yield (
                    f"the drift of state {labels[state]} vanishes at x = {level} like a root, so the level may wait "
                    "there for any time, and the model does not say how long. Make that drift linear there, or not zero"
                )
        elif junction.below and junction.above:
            yield (
                f"state {labels[state]} diffuses up to the threshold x = {level}, where its variance vanishes or its "
                "drift is infinite. Let that rate jump there instead"
            )
    confined = [states for states in confined_classes(end) if states[0] in live]
    if any(pull(end, states) != -1 for states in confined):
        yield (
            f"no state takes the level away from x = {level}, and the mean drift there is not shown to repel it. "
            "Give one state a drift that does not vanish there"
        )
    elif trapped := never_left(end, live - {int(state) for states in confined for state in states}):
        yield (
            f"the rates out of state {labels[trapped[0]]} vanish at x = {level} together with its drift, so the "
            "level may be trapped there. Keep one of those rates positive"
        )


def never_left(end: End, states: set[int]) -> list[int]:
    """The sealed states from which, at the end itself, no chain of jumps leads to one that is not sealed."""
    segment = end.segment
    stuck = {i for i in states if end.is_sealed(i) or segment.motions[i] is Motion.MOTIONLESS}
    rates = segment.dynamics.generator.rates
    pattern = segment.dynamics.generator.pattern

    def is_freed(state: int) -> bool:
        targets = (int(j) for j in np.flatnonzero(pattern[state]) if j not in stuck)
        return any(not vanishes_at(rates[state, j], end.level, end.side) for j in targets)

    while freed := set(filter(is_freed, stuck)):
        stuck -= freed
    return sorted(filter(end.is_sealed, stuck))
