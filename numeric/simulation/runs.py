"""A long run of paths, and what is kept of it."""

from dataclasses import dataclass

import numpy as np

from derive.process.generator import Array
from numeric.running.progress import report
from numeric.simulation.paths import Paths, Stepper
from numeric.simulation.stepping import advance
from numeric.simulation.turning import Turns
from numeric.simulation.warm_up import warm_up

SNAPSHOTS = 100


@dataclass(frozen=True)
class LongRun:
    """Snapshots have one row for each time and one column for each path."""

    start: float
    duration: float
    snapshots: dict[str, Array]
    totals: dict[str, Array]
    rises: dict[str, Array]
    busy_periods: dict[str, Array]
    notes: list[str]

    @property
    def count(self) -> int:
        return int(self.snapshots["level"].shape[1])


def photograph(stepper: Stepper, paths: Paths) -> dict[str, Array]:
    return stepper.snapshot(paths) | {"level": paths.level, "state": paths.state, "mode": paths.mode}


def long_run(
    stepper: Stepper, paths: Paths, random: np.random.Generator, duration: float | None, like: LongRun | None = None
) -> LongRun:
    """With `like`, the warm-up and the duration are those of that run."""
    turns = Turns(len(paths.time))
    if like is None:
        start, is_settled = warm_up(stepper, paths, random, turns.observe, duration)
        duration = duration or 2 * start
    else:
        start, is_settled, duration = like.start, True, like.duration
        advance(stepper, paths, start, random, observe=turns.observe)
    turns.forget()
    opening = {name: getattr(paths, name).copy() for name in ("accepted", "lost", "signals")}
    # Random times, so that a periodic path is not always seen in the same phase.
    times = start + duration * np.append(np.sort(random.random(SNAPSHOTS - 1)), 1)
    taken, until = np.zeros(len(paths.time), dtype=int), np.full(len(paths.time), times[0])
    levels, states, modes = (
        np.empty((SNAPSHOTS, len(taken)), dtype=values.dtype) for values in (paths.level, paths.state, paths.mode)
    )

    def observe(part: Paths, indices: Array, before: Array) -> None:
        turns.observe(part, indices, before)
        if len(due := (part.time >= until[indices]).nonzero()[0]):
            which = indices[due]
            row = taken[which]
            levels[row, which], states[row, which], modes[row, which] = part.level[due], part.state[due], part.mode[due]
            taken[which] = row + 1
            until[which] = times.take(row + 1, mode="clip")
            report("simulation", int(taken.min()), SNAPSHOTS)

    advance(stepper.stopping_every(duration / SNAPSHOTS), paths, until, random, observe=observe)
    with np.errstate(all="ignore"):
        shots = photograph(stepper, Paths.starting(levels.size, levels.ravel(), states.ravel(), modes.ravel()))
    notes = [f"Each path is observed for a time of {duration:.3g}, after a warm-up of {start:.3g}."]
    if not is_settled:
        notes.append("Bias: the paths had not settled by the end of the warm-up, so the intervals may miss.")
    return LongRun(
        start,
        duration,
        {name: values.reshape(levels.shape) for name, values in shots.items()},
        {name: (getattr(paths, name) - before) / duration for name, before in opening.items()},
        turns.rises,
        turns.busy_periods,
        notes,
    )
