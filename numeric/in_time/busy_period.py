"""The transform of a busy period: the return to zero from each filling state, weighted by how many begin in it."""

import sympy as sp

from derive.measures.definitions import Meaning, require_discount
from derive.measures.pieces import Exact
from derive.process.started import Passage, Start
from numeric.in_time.passage import FirstPassage
from numeric.precision.formulas import of_results
from numeric.precision.refinement import Result
from numeric.stationary.method import Method


def transform(meaning: Meaning, discount: sp.Expr, stationary: Method, digits: int | None) -> Result:
    require_discount(discount)
    shares = meaning.busy_period_starts()
    stationary.require_stable()
    if discount == 0:
        return Result(Exact(sp.S.One), "exact", stationary.name)

    def returning(state: int, digits: int | None) -> Result:
        passage = Passage(Start(state, sp.S.Zero), sp.S.Zero, -1, None)
        return FirstPassage(meaning.layout, passage).chance(digits, discount=discount)

    if len(shares) == 1:
        return returning(next(iter(shares)), digits)

    def parts(own: int | None) -> list[Result]:
        weights = [stationary.of_definition(share, None, own) for share in shares.values()]
        return [*weights, *(returning(state, own) for state in shares)]

    return of_results(parts, lambda *values: sp.Add(*map(sp.Mul, values, values[len(shares) :])), digits)
