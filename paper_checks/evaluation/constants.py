"""The digits that it takes to see the constants of a claim, such as 1 + 1e-40 or tanh(50)."""

import math
from contextlib import suppress
from functools import lru_cache

import sympy as sp
from flint import arb

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, working_precision

MOST_DIGITS = 180
_SPARE = 12
# For a large argument z, each of these is off a limit, or off its own reciprocal, by exp(-multiple · z^power).
_DECAY = {sp.exp: (1, 1), sp.sinh: (1, 1), sp.cosh: (1, 1), sp.tanh: (2, 1), sp.erf: (1, 2), sp.erfc: (1, 2)}


def digits_to_see(expression: sp.Expr) -> int:
    return _places(expression) + _SPARE


def hides_a_term(sides: sp.Expr) -> bool:
    return any(digits_to_see(node) > MOST_DIGITS for node in sides.atoms(sp.Add, sp.tanh, sp.erf, sp.erfc))


@lru_cache(maxsize=16384)
def _places(expression: sp.Expr) -> int:
    """The decimal places that the constants in an expression span."""
    if expression.is_Rational:
        return max(abs(int(expression.p)), int(expression.q)).bit_length() * 3 // 10
    return max([_own_places(expression), *map(_places, expression.args)])


def _own_places(node: sp.Expr) -> int:
    """The constant term of an argument counts, since tanh(50 + a) is as near to 1 as tanh(50)."""
    with suppress(UnsupportedError), working_precision(64):
        if node.func in _DECAY:
            multiple, power = _DECAY[node.func]
            return _in_decimals(multiple * _constant_term(node.args[0]) ** power)
        if node.is_Pow and node.base.is_number:
            return _in_decimals(_constant_term(node.exp) * abs(ball(node.base)).log())
    return 0


def _constant_term(total: sp.Expr) -> arb:
    return abs(sum((ball(term) for term in sp.Add.make_args(total) if term.is_number), arb(0)).mid())


def _in_decimals(exponent: arb) -> int:
    return int(min(abs(float(exponent)) / math.log(10), 10 * MOST_DIGITS)) if exponent.is_finite() else 0
