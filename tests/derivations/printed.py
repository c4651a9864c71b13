"""The equations of a derivation as they are displayed, evaluated on the densities that `solve` gives.

Every name takes its value from the displays of the model step, so a reader could do the same.
"""

import re
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev
from numpy.polynomial.legendre import leggauss
from sympy.core.function import AppliedUndef

import fluidq as fq
from derive.render.displays import Display
from derive.render.printers import BOLD

NODES, WEIGHTS = leggauss(24)
STEPS = ("stationary equations", "boundary conditions", "threshold conditions", "normalisation", "level crossing")


def displayed(step):
    return [line for block in step.body if isinstance(block, Display) for line in block.statements]


def _times(left, right):
    return left @ right if np.ndim(left) and np.ndim(right) else left * right


class Page:
    """For a model in numbers. `levels` are its boundaries and thresholds."""

    def __init__(self, model, levels):
        self.derivation, self._solution, self._levels = fq.derive(model), fq.solve(model), levels
        self._states = range(1, len(model.states) + 1)
        self._names = {}
        for line in displayed(self.derivation.step("model")):
            name = line.left.func.__name__ if isinstance(line.left, AppliedUndef) else line.left.name
            is_diagonal = not isinstance(line.right, sp.Basic)
            self._names[name] = sp.diag(*sp.sympify(line.right.text[4:-1] + ",)")) if is_diagonal else line.right
        self._densities = [
            [Chebyshev.interpolate(lambda at, i=i: self._solution.pdf(at, state=i), 23, ends) for i in self._states]
            for ends in pairwise(levels)
        ]

    def residuals(self):
        for step in (step for step in self.derivation.steps if step.name in STEPS):
            for line in displayed(step):
                ends = line.remark.args[1].args[:2] if isinstance(line.remark, sp.Contains) else self._levels[:2]
                level = float(0.7 * ends[0] + 0.3 * ends[1])
                yield line.text, np.abs(self._value(line.left - line.right, {"x": level})).max()

    def _value(self, part, at, order=0):
        if part.is_Number:
            return float(part)
        if part.is_Symbol and part.name in at:
            return at[part.name]
        if part.is_Symbol:
            return np.ones(len(self._states)) if part.name == f"{BOLD}1" else self._named(part.name, None)
        if isinstance(part, sp.Integral):
            return self._integral(part, at)
        if isinstance(part, sp.Subs):
            return self._value(part.expr, {**at, part.variables[0].name: self._value(part.point[0], at)})
        if isinstance(part, sp.Derivative):
            return self._value(part.expr, at, int(part.derivative_count))
        values = [self._value(argument, at) for argument in part.args]
        if isinstance(part, AppliedUndef):
            return self._function(part.func.__name__, values[0], order)
        return sum(values) if part.is_Add else reduce(_times, values) if part.is_Mul else float(part.func(*values))

    def _named(self, name, argument):
        formula = self._names[name]
        value = formula.xreplace(dict.fromkeys(formula.free_symbols, argument))
        return np.array(value, dtype=float) if getattr(value, "is_Matrix", False) else float(value)

    def _function(self, name, level, order):
        if name in self._names:
            return self._named(name, sp.Float(level))
        letter, state, cell = re.fullmatch(rf"{BOLD}?([pc])(?:_(\d))?(?:\^\((\d)\))?", name).groups()
        if letter == "c":
            row = np.array([self._solution.atom(level, state=i) for i in self._states])
        else:
            index = int(cell) - 1 if cell else sum(level > inner for inner in self._levels[1:-1])
            row = np.array([density.deriv(order)(level) for density in self._densities[index]])
        return row[int(state) - 1] if state else row

    def _integral(self, integral, at):
        ((variable, *limits),) = integral.limits
        lower, upper = (self._value(limit, at) for limit in limits)
        cuts, total = [lower, *(level for level in self._levels if lower < level < upper), upper], 0
        for start, end in pairwise(cuts):
            for node, weight in zip(start + (end - start) * (NODES + 1) / 2, WEIGHTS * (end - start) / 2, strict=True):
                total = total + weight * self._value(integral.function, {**at, variable.name: node})
        return total
