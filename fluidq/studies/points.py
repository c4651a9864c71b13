"""The rows of a sweep, and how one point of it is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import sympy as sp

from derive.errors import FluidqError, InputError, quoted
from derive.models.base import Model
from numeric.solution import Solution

Point = Mapping[str, sp.Expr]


@dataclass(frozen=True)
class Row:
    """One measure at one point. Where it has no value, `reason` says why."""

    parameters: Mapping[str, str]
    measure: str
    value: str = ""
    error: str = ""
    grade: str = ""
    method: str = ""
    reason: str = ""


def written(point: Point) -> dict[str, str]:
    """Each value exactly: as a decimal if it is a short one."""

    def one(value: sp.Expr) -> str:
        if value.is_Rational and sp.Rational(decimal := f"{Decimal(int(value.p)) / int(value.q):f}") == value:
            return decimal
        return str(value)

    return {name: one(value) for name, value in point.items()}


def solve_point(model: Model, point: Point, measures: Sequence[str], digits: int | None) -> list[Row]:
    def failed(measure: str, error: FluidqError) -> Row:
        reason = str(error).removeprefix(f"{model.origin}: ").removeprefix(f"{quoted(measure)}: ")
        return Row(written(point), measure, reason=" ".join(reason.split()))

    try:
        solution = Solution(model.set(**point), digits)
    except FluidqError as error:
        return [failed(measure, error) for measure in measures]
    rows = []
    for measure in measures:
        try:
            value = solution.evaluate(measure)
            rows.append(Row(written(point), measure, value.decimal, value.error_decimal, value.grade, value.method))
        except FluidqError as error:
            rows.append(failed(measure, error))
    return rows


def require_values(model: Model, varied: Sequence[str]) -> None:
    """A parameter with no value would fail at every point, so that is refused at once."""
    model.names.fixing(dict.fromkeys(varied, 1))
    for name, symbol in model.symbols.items():
        if name not in varied and symbol not in model.names.values:
            raise InputError(f"no value for `{name}`. Vary it, or give it one with --set {name}=VALUE.")
