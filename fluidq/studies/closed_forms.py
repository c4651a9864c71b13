"""A sweep through lambdified closed forms, on arrays."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import arb

from derive.errors import FluidqError
from derive.formulas.names import signed_x, x
from derive.models.base import Model, ModulatedModel
from derive.symbolic.derivation import ModulatedDerivation
from fluidq.studies.points import Point, Row, solve_point, written
from numeric.lambdify import NUMPY_ERROR, lambdify
from numeric.running.progress import tracked
from numeric.value import from_ball

# Below this many points, solving each is quicker than deriving.
_WORTH_DERIVING = 100


def by_closed_form(model: Model, points: Sequence[Point], measures: Sequence[str]) -> dict[int, list[Row]]:
    """The rows of those points at which the closed forms are known to hold."""
    is_small = isinstance(model, ModulatedModel) and len(model.states) <= 2
    if not is_small or len(points) < _WORTH_DERIVING or not points[0].keys() <= model.symbols.keys():
        return {}
    try:
        derivation = ModulatedDerivation(model)  # type: ignore[arg-type]
        forms = [derivation.closed_form(measure).expression for measure in tracked(measures, "deriving closed forms")]
    except FluidqError:
        return {}
    assumptions = [one for one in derivation.assumptions if one.lhs not in model.names.pinned]
    if any(part.has(x, signed_x, sp.Integral, sp.oo) for part in (*forms, *assumptions)):
        return {}
    columns = {
        name: np.array([float(point.get(name, model.names.values.get(s, 0))) for point in points])
        for name, s in model.symbols.items()
    }
    holds = np.ones(len(points), dtype=bool)
    for name, symbol in model.symbols.items():
        holds &= columns[name] > 0 if symbol.is_positive else columns[name] < 0 if symbol.is_negative else True

    def evaluate(expression: sp.Expr, nudge: float = 0) -> np.ndarray:
        values = np.full(len(points), np.nan)
        values[holds] = lambdify(expression, "numpy", list(columns))(
            *(column[holds] * (1 + nudge * 2**k) for k, column in enumerate(columns.values()))
        )
        return values

    for assumption in assumptions:
        # A point that is within round-off of breaking an assumption is left to the solver, which decides exactly.
        gap = evaluate(assumption.lhs - assumption.rhs)
        holds &= {">": gap > 1e-9, "<": gap < -1e-9, "!=": abs(gap) > 1e-9}.get(assumption.rel_op, False)
    table = np.array([evaluate(form) for form in forms]).T
    # A float only comes near a value such as 1/3. Where that matters, the point is left to the solver too.
    nudged = np.array([evaluate(form, 2.0**-50) for form in forms]).T
    holds &= np.isclose(table, nudged, rtol=NUMPY_ERROR / 2, atol=0).all(axis=1)
    rows = {}
    for index in tracked(np.flatnonzero(holds & (np.isfinite(table) & (table > 1e-280)).all(axis=1)).tolist(), "sweep"):
        values = (
            from_ball(arb(value, NUMPY_ERROR * value), 10, "estimated", "closed form")
            for value in table[index].tolist()
        )
        rows[index] = [
            Row(written(points[index]), measure, value.decimal, value.error_decimal, value.grade, value.method)
            for measure, value in zip(measures, values, strict=True)
        ]
    return rows if _solver_agrees(model, points, rows) else {}


def _solver_agrees(model: Model, points: Sequence[Point], rows: dict[int, list[Row]]) -> bool:
    """At the first, the middle and the last point. A form that misses a part of the model would spoil every row."""
    indices = list(rows)
    for index in {*indices[:1], *indices[len(indices) // 2 :][:1], *indices[-1:]}:
        solved = solve_point(model, points[index], [row.measure for row in rows[index]], None)
        for one, other in zip(rows[index], solved, strict=True):
            if other.value and abs(float(one.value) - float(other.value)) > 2 * (float(one.error) + float(other.error)):
                return False
    return True
