"""A lower boundary other than zero. Inside the program every level is its height above the floor."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from derive.errors import FluidqError


@contextmanager
def counted_from(floor: sp.Expr) -> Iterator[None]:
    """Say what the levels in a refusal count from."""
    try:
        yield
    except FluidqError as error:
        remark = f" Here x and the levels count from the floor at {floor}."
        if floor != 0 and remark not in str(error) and re.search(r"\bx\b|level \d", str(error)):
            error.args = (f"{error}{remark}",)
        raise
