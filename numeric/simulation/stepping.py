"""Running paths to a time."""

from collections.abc import Callable

import numpy as np

from derive.errors import UnsupportedError
from derive.process.generator import Array
from numeric.simulation.paths import Paths, Stepper

MOST_EVENTS = 300_000
_NOTHING = np.empty(0)

# Called with the paths that moved and their indices, after each step and each jump, with their levels before it.
Observer = Callable[[Paths, Array, Array], None]


def advance(
    stepper: Stepper,
    paths: Paths,
    until: float | Array,
    random: np.random.Generator,
    watched: Array = _NOTHING,
    observe: Observer | None = None,
) -> None:
    """Run each path to `until`. An observer may move a path's own `until` on."""
    until = np.broadcast_to(until, paths.time.shape)
    active, part = np.arange(len(paths.time)), paths.taken(np.arange(len(paths.time)))
    with np.errstate(all="ignore"):
        for _ in range(MOST_EVENTS):
            goes_on = (part.time < until[active]) & (part.stopped_at < 0)
            if not goes_on.all():
                paths.put(active, part)
                active, part = active[goes_on], part.taken(goes_on.nonzero()[0])
            if not len(active):
                return
            before = part.level.copy()
            stepper.step(part, until[active], watched, random)
            if observe:
                observe(part, active, before)
            if len(leaps := part.leap.nonzero()[0]):
                leaping = part.taken(leaps)
                before = leaping.level.copy()
                stepper.jump(leaping, watched, random)
                if observe:
                    observe(leaping, active[leaps], before)
                part.put(leaps, leaping)
    raise UnsupportedError(f"a path needs more than {MOST_EVENTS} events. Shorten the time or --duration.")
