"""Empty caches for SymPy, for a while, without losing what the usual ones hold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from types import CellType
from typing import Any

from sympy.core.cache import CACHE


@cache
def _cell_and_spare(cached: Callable[..., Any]) -> tuple[CellType, Any]:
    """SymPy has no switch for it. Each cached function keeps its `lru_cache` in its closure."""
    (cell,) = (cell for cell in cached.__closure__ or () if hasattr(cell.cell_contents, "cache_parameters"))
    return cell, lru_cache(**cell.cell_contents.cache_parameters())(cell.cell_contents.__wrapped__)


@contextmanager
def with_empty_caches() -> Iterator[None]:
    """Clearing them would do, but all later work would then build its formulas again."""
    spares = [_cell_and_spare(cached) for cached in CACHE]
    usual = [(cell, cell.cell_contents) for cell, _ in spares]
    try:
        for cell, spare in spares:
            spare.cache_clear()
            cell.cell_contents = spare
        yield
    finally:
        for cell, own in usual:
            cell.cell_contents = own
