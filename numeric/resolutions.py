"""A model's law at one resolution, with the means to say how good its values are."""

import sys
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import sympy as sp
from flint import acb, arb

from derive.measures.pieces import Combination, DecayRate, Law
from derive.process.generator import Array
from numeric.arithmetic.balls import Balls
from numeric.arithmetic.floats import SHAKE, Floats, to_float
from numeric.value import Grade

Functional = Combination | DecayRate


class Resolution(Protocol):
    @property
    def grade(self) -> Grade: ...

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb: ...


def _ball_value(law: Law, functional: Functional, level: sp.Expr | None) -> arb:
    return acb(functional.evaluate(law, None if level is None else Balls().numbers([level]))[0]).real


class Proved:
    """A law whose balls enclose the truth."""

    grade: Grade = "certified"

    def __init__(self, law: Law) -> None:
        self._law = law

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        return _ball_value(self._law, functional, level)


class Compared:
    """A law with a truncation that is not bounded, beside a coarser one on other panels. Their gap is the error."""

    grade: Grade = "estimated"

    def __init__(self, fine: Law, coarse: Law) -> None:
        self._laws = fine, coarse

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        fine, coarse = (_ball_value(law, functional, level) for law in self._laws)
        return fine + arb(0, (4 * abs(fine.mid() - coarse.mid())).upper())


class Shaken:
    """A law in float64, beside two that were computed with shaken numbers."""

    grade: Grade = "estimated"
    _SAFETY = 12
    _CHUNK = 2048

    def __init__(self, build: Callable[[Floats], Law]) -> None:
        arithmetics = [Floats(), Floats(seed=1), Floats(seed=2)]
        with np.errstate(all="ignore"):
            self._laws: Sequence[tuple[Floats, Law]] = [(floats, build(floats)) for floats in arithmetics]

    def estimate(self, functional: Functional, levels: Array | None) -> tuple[Array, Array]:
        """Values and their absolute errors. The error is infinite where float64 has no answer."""
        if levels is not None and len(levels) > self._CHUNK:
            chunks = np.array_split(levels, len(levels) // self._CHUNK + 1)
            values, errors = zip(*(self.estimate(functional, chunk) for chunk in chunks), strict=True)
            return np.concatenate(values), np.concatenate(errors)
        with np.errstate(all="ignore"):
            plain, *shaken = (
                np.broadcast_to(
                    functional.evaluate(law, None if levels is None else floats.shaken(levels)).real,
                    1 if levels is None else len(levels),
                )
                for floats, law in self._laws
            )
            error = self._SAFETY * np.abs(shaken - plain).max(axis=0) + 4 * SHAKE * np.abs(plain)
            # Near underflow, terms that matter may have been flushed to zero in all three.
            return plain, np.where(np.isfinite(error) & (np.abs(plain) > sys.float_info.min * 1e30), error, np.inf)

    def enclose(self, functional: Functional, level: sp.Expr | None) -> arb:
        values, errors = self.estimate(functional, None if level is None else np.array([to_float(level)]))
        return arb(float(values[0]), float(errors[0]))
