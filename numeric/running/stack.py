"""Room on the interpreter's stack for SymPy's recursions.

CPython keeps its frames in blocks of 16 kB. It maps a block when a call needs one and unmaps it on the return, so a
recursion at the edge of a block spends its time in the system. One large frame gets a block of twice its size, and
the rest of that block serves every call below it.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# Just over a power of two. The memory is never touched.
_SLOTS = 2**16 + 16


def with_a_roomy_stack(function: Callable[P, T]) -> Callable[P, T]:
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        return function(*arguments, **keywords)

    call.__code__ = call.__code__.replace(co_stacksize=_SLOTS)
    return wraps(function)(call)
