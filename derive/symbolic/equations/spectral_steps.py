"""The steps that every model with constant rates has: pencil, first-order matrix, mean drift and eigenvalue counts."""

from collections.abc import Iterator

import sympy as sp

from derive.formulas.signs import assumed_sign
from derive.process.layout import Layout, Motion, Segment
from derive.process.stability import environment_classes, mean_drift
from derive.render.printers import text
from derive.render.steps import Statement, Step
from derive.symbolic.constant import spectrum
from derive.symbolic.equations.description import WRITTEN_OUT, regimes
from derive.symbolic.naming import Letters

# A determinant in many symbols outgrows a page long before the matrix does.
_DETERMINANT_STATES = 4


def eigenvalue_counts(segment: Segment, drift_sign: int) -> tuple[int, int, int]:
    """How many eigenvalues have negative, zero and positive real part, for an environment with one closed class.

    With killing added, each filling state gives one that decays, each draining state one that grows, and each Brownian
    state one of either. As the killing vanishes, one reaches zero from the side opposite to the mean drift.
    """
    decaying, growing = (len(segment.states(Motion.BROWNIAN, motion)) for motion in (Motion.FILLING, Motion.DRAINING))
    return decaying - (drift_sign >= 0), 1 + (drift_sign == 0), growing - (drift_sign <= 0)


def spectral_steps(layout: Layout, letters: Letters) -> list[Step]:
    constant = [(s, remark) for s, remark in regimes(layout) if not s.dynamics.varies and _is_regular(s)]
    if not constant or layout.size > WRITTEN_OUT:
        return []
    z, pencil, matrix = sp.Symbol(letters("lambda z zeta")), sp.Function(letters("P Pi")), letters("B A M")
    pencils, matrices = [], []
    counts: list[Statement] = []
    for segment, remark in constant:
        states = spectrum.all_states(segment)
        pencils.append(Statement(pencil(z), spectrum.pencil(segment, states).subs(spectrum.z, z), remark=remark))
        if layout.size <= _DETERMINANT_STATES or not segment.dynamics.formulas:
            determinant = spectrum.characteristic(segment, states).subs(spectrum.z, z)
            pencils.append(Statement("determinant", sp.collect(determinant, z), remark=remark))
        matrices.append(Statement(sp.Symbol(matrix), spectrum.companion(segment, states), remark=remark))
        counts += _counts(segment, remark)
    return [
        Step(
            "pencil", pencils, notes=[f"A density φ exp({z} x) solves the stationary equations if φ {pencil(z)} = 0."]
        ),
        Step(
            "first-order matrix",
            matrices,
            notes=[
                f"With motionless states censored, w' = w {matrix}. The row w holds the densities of the Brownian "
                "states, those of the filling and draining states, and the derivatives of the Brownian ones."
            ],
        ),
        *([Step("eigenvalue counts", counts)] if counts else []),
    ]


def _is_regular(segment: Segment) -> bool:
    """Whether the level moves in every closed class of the environment, so that motionless states can be censored."""
    classes = environment_classes(segment.dynamics)
    return all(any(segment.motions[state] is not Motion.MOTIONLESS for state in states) for states in classes)


def _counts(segment: Segment, remark: sp.Basic | str) -> Iterator[Statement]:
    states, *others = environment_classes(segment.dynamics)
    if others or (len(states) > _DETERMINANT_STATES and segment.dynamics.generator.formulas):
        return
    drift = mean_drift(segment.dynamics, states)
    yield Statement("mean drift", drift, remark=remark)
    known = assumed_sign(drift)
    for sign in [known] if known is not None else [-1] if segment.is_infinite else [-1, 0, 1]:
        negative, zero, positive = eigenvalue_counts(segment, sign)
        case = f"mean drift {'<=>'[sign + 1]} 0" + (
            f", {remark if isinstance(remark, str) else text(remark)}" * (remark != "")
        )
        yield Statement("real parts", f"{negative} negative, {zero} zero, {positive} positive", ":", case)
