"""The law of a jump's size, as functions without its phases."""

from collections.abc import Sequence

import sympy as sp

from derive.formulas.factoring import factored
from derive.formulas.linear import solve_exactly
from derive.process.jumps import Jump, PhaseType
from derive.symbolic.naming import Letters


def explicit_tail(size: PhaseType, amount: sp.Symbol) -> sp.Expr | None:
    """α exp(T y) 1, if it is a sum of Erlang tails. Any other would divide by differences of the rates."""
    speeds = list(size.exits)
    for (phase, _), rate in size.moves.items():
        speeds[phase] += rate
    if any(sp.expand(speeds[i] - speeds[j]) != 0 for i, j in size.moves):
        return None
    # The moves then commute with the diagonal, and the series of their exponential ends unless they form a cycle.
    terms, row = [], dict(size.initial)
    for order in range(size.count + 1):
        power = amount**order / sp.factorial(order)
        terms += [weight * power * sp.exp(-speeds[phase] * amount) for phase, weight in row.items()]
        before, row = row, {}
        for (i, j), rate in size.moves.items():
            if i in before:
                row[j] = row.get(j, 0) + before[i] * rate
        if not row:
            return sp.Add(*terms)
    return None


def moment_name(letters: Letters, jumps: Sequence[Jump], jump: Jump, order: int) -> sp.Symbol:
    kind = f"_{jumps.index(jump) + 1}" if len(jumps) > 1 else ""
    return sp.Symbol(f"{letters('beta nu kappa')}{kind}_{order}")


def size_transform(size: PhaseType, rate: sp.Expr) -> sp.Expr:
    """E[exp(-rate · size)]."""
    column = solve_exactly(rate * sp.eye(size.count) - size.matrix, sp.Matrix(size.exits))
    terms = [chance * factored(column[phase]) for phase, chance in size.initial.items()]
    return min(sp.Add(*terms), factored(sp.Add(*terms)), key=sp.count_ops)
