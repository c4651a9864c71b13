"""Bounding the work of a SymPy routine that may never return.

The bound counts function calls, not seconds, so it does not depend on the machine or its load; and it needs neither
signals nor processes, so it works on any platform and in any thread. The count still moves by a few percent with the
order of SymPy's sets, so no proof in the checker rests on it.
"""

import sys
from collections.abc import Callable
from inspect import CO_GENERATOR
from types import FrameType
from typing import TypeVar

import mpmath

from derive.formulas.caches import with_empty_caches

T = TypeVar("T")

# About a second.
CALLS = 1_500_000


class _Spent(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def attempt(work: Callable[[], T], calls: int = CALLS) -> T | None:
    """The result of `work`, or None if it fails or takes more than `calls` Python calls."""
    # What earlier work left in SymPy's cache must not decide whether this work gets done.
    with with_empty_caches():
        return _within(work, calls)


def _within(work: Callable[[], T], calls: int) -> T | None:
    left = calls

    def count(frame: FrameType, _event: str, _argument: object) -> None:
        nonlocal left
        left -= 1
        # An exception in a generator's clean-up would be printed and lost.
        if left < 0 and not frame.f_code.co_flags & CO_GENERATOR and frame.f_code.co_name != "__del__":
            raise _Spent

    before, precision = sys.gettrace(), mpmath.mp.prec
    sys.settrace(count)
    try:
        return work()
    except (_Spent, Exception):
        # SymPy gives up by raising nearly any kind of exception.
        return None
    finally:
        sys.settrace(before)
        # Work can be cut off inside the very clause that would have put the precision back.
        mpmath.mp.prec = precision
