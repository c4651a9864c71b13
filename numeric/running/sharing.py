"""A list of tasks, shared out between this process and workers so that neighbours mostly go to the same one.

Each process works along the list until it meets a task that is taken, and then starts in the middle of the longest
stretch that is left. Neighbours thus share their caches, and all processes end at about the same time.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from multiprocessing import get_context
from typing import Any, TypeVar

from numeric.running.progress import report
from numeric.running.workers import worker_pool

T = TypeVar("T")

_FREE, _TAKEN, _DONE = range(3)
# In a worker, the state of each task. It needs no lock: in a race a task is done twice, with the same result.
_states: Any = None


def shared_out(work: Callable[[int], T], count: int, jobs: int, what: str, prepare: Callable[[], None]) -> list[T]:
    """work(0), work(1) and so on, by `jobs` processes of which this is one. Workers first call `prepare`."""
    states = get_context("spawn").RawArray("b", count)
    results: dict[int, T] = {}
    with worker_pool(jobs - 1, partial(_share, states, prepare)) as pool:
        others: list[Future[dict[int, T]]] = [pool.submit(_in_a_worker, work) for _ in range(jobs - 1)]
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


def _share(states: Any, prepare: Callable[[], None]) -> None:
    global _states
    _states = states
    prepare()


def _in_a_worker(work: Callable[[int], T]) -> dict[int, T]:
    return {index: work(index) for index in _turns(_states, first=len(_states))}


def _turns(states: Any, first: int) -> Iterator[int]:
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
