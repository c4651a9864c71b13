"""The stationary equations of a segment as  (z E)' = z F,  which divides by no rate.

The row z holds the density p of each state, and after that of a Brownian state its flux J. E is diagonal, so that
y = z E holds the flux r p of a first-order state, the spread v p/2 and the flux of a Brownian one, and 0 for one that
is motionless. Every entry is a rational combination of a few formulas, so thousands of rates cost little more than one.
"""

import operator
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp

from derive.formulas.lines import is_line
from derive.formulas.names import x
from derive.process.generator import Array
from derive.process.layout import Dynamics, Motion, Segment
from numeric.precision.floats import to_float
from numeric.stationary.varying.analytic import conditioned

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    sp.atan: np.arctan,
    sp.erf: lambda values: scipy.special.erf(values),
    sp.Pow: operator.pow,
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
}


@lru_cache(maxsize=4096)
def _walker(formula: sp.Expr) -> Callable[[Array], Any]:
    """Nested closures, which for so few uses are far cheaper than `lambdify` writing code."""
    if not formula.args:
        constant = None if formula is x else to_float(formula)
        return lambda levels: levels if constant is None else constant
    function, parts = _FUNCTIONS[formula.func], [_walker(argument) for argument in formula.args]
    return lambda levels: function(*[part(levels) for part in parts])


def in_floats(formula: sp.Expr, levels: Array) -> Array:
    return np.asarray(_walker(formula)(levels) + np.zeros(levels.shape))


class Terms(NamedTuple):
    """A matrix as a sum of terms: multiple × formula number `formula`, at `row` and `column`."""

    formula: Array
    row: Array
    column: Array
    multiple: list[sp.Rational]


class Equations:
    def __init__(self, dynamics: Dynamics, states: tuple[int, ...], brownian: frozenset[int]) -> None:
        self.dynamics, self.states = dynamics, states
        # By state, the coordinates of its density and of its flux. They differ only for a Brownian state.
        self.density: dict[int, int] = {}
        self.flux: dict[int, int] = {}
        self.carried: list[sp.Expr] = []
        changes = []
        for state in states:
            here = self.density[state] = len(self.carried)
            if state in brownian:
                self.carried += [dynamics.variance[state] / 2, sp.S.One]
                changes += [(here, here, dynamics.drift[state], 1), (here + 1, here, sp.S.One, -1)]
            else:
                self.carried.append(dynamics.drift[state])
            self.flux[state] = len(self.carried) - 1
        for (i, j), rate in dynamics.generator.rates.items():
            if i in self.density:
                changes += [(self.density[i], self.flux[j], rate, 1), (self.density[i], self.flux[i], rate, -1)]
        self.size = len(self.carried)
        self.still = [index for index, formula in enumerate(self.carried) if formula == 0]
        self.moving = [index for index in range(self.size) if index not in self.still]
        self.fluxes = [index for index in self.flux.values() if index not in self.still]
        self.spreads = [self.density[state] for state in states if state in brownian]
        self._numbers: dict[sp.Expr, int] = {}
        self.carriers = self._terms([(index, index, formula, 1) for index, formula in enumerate(self.carried)])
        self.changes = self._terms(changes)
        self.formulas = [conditioned(formula) for formula in self._numbers]
        self.curved = [formula for formula in self.formulas if formula.args and not is_line(formula)]

    def _terms(self, entries: list[tuple[int, int, sp.Expr, int]]) -> Terms:
        places, multiples = [], []
        for row, column, entry, sign in entries:
            for multiple, formula in _split(entry, sign):
                places.append((self._numbers.setdefault(formula, len(self._numbers)), row, column))
                multiples.append(multiple)
        formulas, rows, columns = np.array(places, dtype=int).reshape(-1, 3).T
        return Terms(formulas, rows, columns, multiples)

    @cached_property
    def _float_multiples(self) -> list[Array]:
        return [np.array([to_float(one) for one in terms.multiple]) for terms in (self.carriers, self.changes)]

    @cached_property
    def pattern(self) -> tuple[Array, Array, Array]:
        """The rows and columns of the entries of F that are not zero, and which of them each term belongs to."""
        places, owners = np.unique(self.changes.row * self.size + self.changes.column, return_inverse=True)
        return places // self.size, places % self.size, owners

    def combined(self, values: Array, number: Callable[[sp.Expr], Any] | None = None) -> tuple[Array, Array]:
        """The diagonal of E and the entries of F in `pattern`, from a row of values for each formula.

        `number` converts a constant, unless the values are floats.
        """
        found = []
        for index, terms in enumerate((self.carriers, self.changes)):
            multiples = np.fromiter(map(number, terms.multiple), object) if number else self._float_multiples[index]
            owners, count = (self.pattern[2], len(self.pattern[0])) if index else (terms.row, self.size)
            total = np.full((count, values.shape[1]), number(sp.S.Zero) if number else 0.0, dtype=values.dtype)
            np.add.at(total, owners, multiples[:, None] * values[terms.formula])
            found.append(total)
        return found[0], found[1]

    def at_floats(self, levels: Array) -> tuple[Array, Array]:
        return self.combined(np.array([in_floats(formula, levels) for formula in self.formulas]))

    def dense(self, entries: Array, zero: Any) -> Array:
        """F, from one column of its entries."""
        matrix = np.full((self.size, self.size), zero, dtype=entries.dtype)
        matrix[self.pattern[:2]] = entries
        return matrix

    def decaying_modes(self, segment: Segment) -> int:
        return len(set(segment.states(Motion.FILLING, Motion.BROWNIAN)) & set(self.states))

    def mean_drifts(self, levels: Array) -> Array:
        """Under the environment's own stationary law at each level, roughly. It is nan where float64 overflows."""
        carried, rates = self.at_floats(levels)
        own = np.ix_(list(self.density.values()), list(self.flux.values()))
        varies = any(rate.has(x) for rate in self.dynamics.generator.formulas)
        laws = [_rough_law(self.dense(column, 0.0)[own]) for column in (rates.T if varies else rates.T[:1])]
        drifts = [
            in_floats(self.dynamics.drift[state], levels) if index in self.spreads else carried[index]
            for state, index in self.density.items()
        ]
        return np.asarray((np.array(laws) * np.array(drifts).T).sum(axis=1))


def _rough_law(generator: Array) -> Array:
    """The law after a long time, which exists with several closed classes too."""
    leaving = np.abs(generator.diagonal())
    if not np.isfinite(leaving).all():
        return leaving * np.nan
    discount = 1e-12 * leaving + 1e-12 * min(leaving[leaving > 1e-200], default=1.0)
    law = np.linalg.solve((np.diag(discount) - generator).T, np.ones(len(leaving)))
    return np.asarray(law / law.sum())


@lru_cache(maxsize=4096)
def _split(entry: sp.Expr, sign: int) -> list[tuple[sp.Rational, sp.Expr]]:
    terms = (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(entry) if term is not sp.S.Zero)
    return [(multiple * sign, formula) for multiple, formula in terms]


_shared = lru_cache(maxsize=16)(Equations)


def equations_of(segment: Segment, states: Array) -> Equations:
    """The segments between the zeros of the drifts share theirs."""
    return _shared(segment.dynamics, tuple(map(int, states)), frozenset(segment.states(Motion.BROWNIAN)))
