"""Running paths, and what is kept of a long run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from derive.errors import UnsupportedError
from derive.process.generator import Array
from numeric.progress import report
from numeric.simulation.paths import Paths, Stepper

MOST_EVENTS = 300_000
SNAPSHOTS = 100
_NOTHING = np.empty(0)

# Called with the paths that moved and their indices, after each step, with their levels before it.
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
    with np.errstate(all="ignore"):
        for _ in range(MOST_EVENTS):
            active = np.flatnonzero((paths.time < until) & (paths.stopped_at < 0))
            if not len(active):
                return
            part = paths.taken(active)
            before = part.level.copy()
            stepper.step(part, until[active], watched, random)
            if observe:
                observe(part, active, before)
            paths.put(active, part)
    raise UnsupportedError(f"a path needs more than {MOST_EVENTS} events. Shorten the time or --duration.")


@dataclass(frozen=True)
class LongRun:
    """Snapshots have one row for each time and one column for each path. A rise runs from a valley to a peak."""

    duration: float
    snapshots: dict[str, Array]
    totals: dict[str, Array]
    rises: dict[str, Array]
    notes: list[str]


def _warm_up(stepper: Stepper, paths: Paths, random: np.random.Generator, observe: Observer) -> tuple[float, bool]:
    """Double the time until the levels have stopped drifting and have forgotten where they were."""
    time = 10 * stepper.time_scale
    advance(stepper, paths, time, random, observe=observe)
    for _ in range(9):
        before = paths.level.copy()
        time *= 2
        advance(stepper, paths, time, random, observe=observe)
        change, count = paths.level - before, len(before)
        memory = np.mean((before - before.mean()) * (paths.level - paths.level.mean()))
        if (
            abs(change.mean()) <= 2.5 * change.std() / np.sqrt(count)
            and memory <= (0.02 + 2 / np.sqrt(count)) * before.var()
        ):
            return time, True
    return time, False


def long_run(stepper: Stepper, paths: Paths, random: np.random.Generator, duration: float | None) -> LongRun:
    rises: list[tuple[Array, Array, Array]] = []

    def observe(part: Paths, indices: Array, before: Array) -> None:
        heading = np.sign(part.level - before).astype(int)
        peaks, valleys = (heading < 0) & (part.heading > 0), (heading > 0) & (part.heading <= 0)
        rises.append((indices[peaks], part.valley[peaks], before[peaks]))
        part.valley = np.where(valleys, before, part.valley)
        part.heading = np.where(heading == 0, part.heading, heading)

    if duration is None:
        start, is_settled = _warm_up(stepper, paths, random, observe)
    else:
        start, is_settled = duration, True
        advance(stepper, paths, start, random, observe=observe)
    duration = duration or 2 * start
    rises[:] = [(np.empty(0, dtype=int), _NOTHING, _NOTHING)]
    opening = {name: getattr(paths, name).copy() for name in ("accepted", "lost", "signals")}
    # Random times, so that a periodic path is not always seen in the same phase.
    times = start + duration * np.append(np.sort(random.random(SNAPSHOTS - 1)), 1)
    taken, until = np.zeros(len(paths.time), dtype=int), np.full(len(paths.time), times[0])
    shots: dict[str, Array] = {}

    def photograph(part: Paths, indices: Array, before: Array) -> None:
        observe(part, indices, before)
        is_due = part.time >= until[indices]
        if is_due.any():
            due, which = part.taken(is_due), indices[is_due]
            for name, values in (
                stepper.snapshot(due) | {"level": due.level, "state": due.state, "mode": due.mode}
            ).items():
                if name not in shots:
                    shots[name] = np.empty((SNAPSHOTS, len(taken)), dtype=values.dtype)
                shots[name][taken[which], which] = values
            taken[which] += 1
            until[which] = times[np.minimum(taken[which], SNAPSHOTS - 1)]
            report("simulation", int(taken.min()), SNAPSHOTS)

    advance(stepper, paths, until, random, observe=photograph)
    notes = [f"Each path is observed for a time of {duration:.3g}, after a warm-up of {start:.3g}."]
    notes += ["Bias: the paths had not settled by the end of the warm-up."] * (not is_settled)
    return LongRun(
        duration,
        shots,
        {name: (getattr(paths, name) - before) / duration for name, before in opening.items()},
        dict(zip(("path", "valley", "peak"), map(np.concatenate, zip(*rises, strict=True)), strict=True)),
        notes,
    )
