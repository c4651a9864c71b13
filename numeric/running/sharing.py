"""A list of tasks, shared out between this process and workers so that neighbours mostly go to the same one.

Each process works along the list until it meets a task that is taken, and then starts in the middle of the longest
stretch that is left. Neighbours thus share their caches, and all processes end at about the same time.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from typing import Any, NamedTuple, TypeVar

from numeric.running.progress import report
from numeric.running.workers import worker_pool

T = TypeVar("T")

_FREE, _TAKEN, _DONE = range(3)
_MOST_FOR_AN_EARLY_TEAM = 4096
# In a worker, the state of each task. It needs no lock: in a race a task is done twice, with the same result.
_states: Any = None


class _Team(NamedTuple):
    pool: ProcessPoolExecutor
    states: Any


_early_teams: list[_Team] = []


@contextmanager
def _team(jobs: int, room: int) -> Iterator[_Team]:
    states = get_context("spawn").RawArray("b", room)
    with worker_pool(jobs - 1, partial(_share, states)) as pool:
        yield _Team(pool, states)


@contextmanager
def starting_early(jobs: int, module: str) -> Iterator[None]:
    """For the next `shared_out`. Its workers import a module now, while this process does."""
    with _team(jobs, _MOST_FOR_AN_EARLY_TEAM) as team:
        for _ in range(jobs - 1):
            team.pool.submit(_load, module)
        _early_teams.append(team)
        try:
            yield
        finally:
            _early_teams.clear()


def shared_out(work: Callable[[int], T], count: int, jobs: int, what: str, prepare: Callable[[], None]) -> list[T]:
    """work(0), work(1) and so on, by `jobs` processes of which this is one. Workers first call `prepare`."""
    is_started = _early_teams and count <= _MOST_FOR_AN_EARLY_TEAM
    results: dict[int, T] = {}
    with nullcontext(_early_teams.pop()) if is_started else _team(jobs, count) as (pool, shared):
        states = _first(shared, count)
        others = [pool.submit(_in_a_worker, work, count, prepare) for _ in range(jobs - 1)]
        for index in _turns(states, first=0):
            report(what, bytes(states).count(_DONE), count)
            results[index] = work(index)
            for other in others:
                if other.done():
                    # A worker's failure is not left until the end.
                    other.result()
        for other in others:
            results |= other.result()
    report(what, count, count)
    return [results[index] for index in range(count)]


def _first(states: Any, count: int) -> memoryview:
    return memoryview(states).cast("B")[:count]


def _share(states: Any) -> None:
    global _states
    _states = states


def _load(module: str) -> None:
    import_module(module)


def _in_a_worker(work: Callable[[int], T], count: int, prepare: Callable[[], None]) -> dict[int, T]:
    prepare()
    return {index: work(index) for index in _turns(_first(_states, count), first=count)}


def _turns(states: memoryview, first: int) -> Iterator[int]:
    index = first
    while True:
        if index == len(states) or states[index] != _FREE:
            stretches = [found.span() for found in re.finditer(bytes([_FREE]) + b"+", bytes(states))]
            if not stretches:
                return
            start, end = max(stretches, key=lambda span: span[1] - span[0])
            index = (start + end) // 2
        states[index] = _TAKEN
        yield index
        states[index] = _DONE
        index += 1
