"""The rates of one regime or mode, and the segments and junctions made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import sympy as sp

from derive.errors import InputError, UnsupportedError, located, quoted
from derive.formulas.grammar import Scope
from derive.formulas.names import x
from derive.formulas.profile import limit_at
from derive.formulas.signs import is_zero, short
from derive.models.entries import read_generator, read_vector
from derive.process.generator import Generator
from derive.process.layout import Dynamics, End, Junction, Segment, Vector
from derive.process.thresholds import held_underneath, resting_generator


def read_dynamics(table: Mapping[str, Any], scope: Scope, place: str = "", size: int | None = None) -> Dynamics:
    """The generator, variance and drift in `table`. Where it gives `input`, the capacity is yet to be subtracted."""
    prefix = f"{place}." if place else ""
    if "generator" not in table:
        raise InputError(f"{prefix}generator: it is missing.")
    if ("drift" in table) == ("input" in table):
        raise InputError(f"{prefix}drift: give either `drift`, or `input` with `capacity`.")
    with located(f"{prefix}generator"):
        generator = read_generator(table["generator"], scope, size)
    key = "drift" if "drift" in table else "input"
    with located(prefix + key):
        rates = read_vector(table[key], generator.size, scope)
    variance = (sp.S.Zero,) * generator.size
    if "variance" in table:
        with located(f"{prefix}variance"):
            variance = read_vector(table["variance"], generator.size, scope, one_for_all=True)
    return Dynamics(generator, rates, variance, rates if key == "input" else None, place)


def read_capacity(table: Mapping[str, Any], dynamics: Dynamics, scope: Scope) -> Vector | None:
    with located("capacity"):
        if dynamics.input is None:
            if "capacity" in table:
                raise InputError("it goes with `input`. A `drift` is already net of the capacity.")
            return None
        if "capacity" not in table:
            raise InputError("it is missing, and `input` needs it.")
        return read_vector(table["capacity"], len(dynamics.input), scope, one_for_all=True)


def served(dynamics: Dynamics, capacity: Vector | None) -> Dynamics:
    if capacity is None:
        return dynamics
    drift = tuple(rate - service for rate, service in zip(dynamics.drift, capacity, strict=True))
    return replace(dynamics, drift=drift, copies=dynamics.copies and dynamics.copies._replace(capacity=capacity[0]))


def at_level(generator: Generator, level: sp.Expr, side: str = "+") -> Generator:
    """The generator that runs while the level rests at `level`."""

    def value(rate: sp.Expr) -> sp.Expr:
        limit = limit_at(rate, level, side) if rate.has(x) else rate
        if limit is None or limit.is_infinite:
            raise UnsupportedError(
                f"the rate {quoted(rate)} has no finite value at x = {short(level)}. "
                "At a boundary, give one with `generator_at_empty` or `generator_at_full`."
            )
        return sp.S.Zero if is_zero(limit) else limit

    return generator.mapped(value)


def _at_threshold(below: Segment, above: Segment, own: Generator | None) -> Generator:
    upper_rates = own or at_level(above.dynamics.generator, above.lower)
    if not held_underneath(below, above):
        return upper_rates
    return resting_generator(below, above, own or at_level(below.dynamics.generator, above.lower, "-"), upper_rates)


def joints(segments: Sequence[Segment], own: Mapping[sp.Expr, Generator] | None = None) -> list[Junction]:
    """The junctions between consecutive segments of one mode. `own` has the generators that some levels are given."""
    return [
        Junction(
            above.lower,
            _at_threshold(below, above, (own or {}).get(above.lower)),
            End(below, is_upper=True),
            End(above, is_upper=False),
            mode=above.mode,
        )
        for below, above in pairwise(segments)
    ]


def floor(segment: Segment, generator: Generator | None = None, absorbing: frozenset[int] = frozenset()) -> Junction:
    generator = generator or segment.dynamics.generator
    end = End(segment, is_upper=False)
    return Junction(end.level, at_level(generator, end.level), None, end, absorbing=absorbing, mode=segment.mode)


def ceiling(
    segment: Segment, generator: Generator | None = None, absorbing: frozenset[int] = frozenset()
) -> list[Junction]:
    """The junction at a full buffer, if there is one."""
    if segment.is_infinite:
        return []
    end = End(segment, is_upper=True)
    generator = at_level(generator or segment.dynamics.generator, end.level, "-")
    return [Junction(end.level, generator, end, None, absorbing=absorbing, mode=segment.mode)]
