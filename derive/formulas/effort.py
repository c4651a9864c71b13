"""Bounding the work of a SymPy routine that may never return.

The bound counts function calls, not seconds, so the same input gives the same result on every machine; and it needs
neither signals nor processes, so it works on any platform and in any thread.
"""

import sys
from collections.abc import Callable
from inspect import CO_GENERATOR
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

# About a second.
CALLS = 1_500_000


class _Spent(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def attempt(work: Callable[[], T], calls: int = CALLS) -> T | None:
    """The result of `work`, or None if it fails or takes more than `calls` Python calls."""
    left = calls

    def count(frame: FrameType, _event: str, _argument: object) -> None:
        nonlocal left
        left -= 1
        # An exception in a generator's clean-up would be printed and lost.
        if left < 0 and not frame.f_code.co_flags & CO_GENERATOR and frame.f_code.co_name != "__del__":
            raise _Spent

    before = sys.gettrace()
    sys.settrace(count)
    try:
        return work()
    except (_Spent, Exception):
        # SymPy gives up by raising nearly any kind of exception.
        return None
    finally:
        sys.settrace(before)
