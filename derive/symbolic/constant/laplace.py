"""The Laplace transform in time of the law from a start, in closed form.

It solves the stationary equations with Q - s in place of Q, and a unit source where the process starts.
"""

import sympy as sp

from derive.process.conditions import Condition, Quantity
from derive.process.layout import Segment
from derive.process.started import Start
from derive.process.support import Support
from derive.symbolic.constant.elimination import LinearSystem
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.equations.adjoint import Equations, Unknowns
from derive.symbolic.naming import Glossary
from derive.symbolic.samples import Sample


class TransformedEquations(Equations):
    def __init__(self, unknowns: Unknowns, discount: sp.Symbol, start: Start) -> None:
        super().__init__(unknowns)
        self._discount, self._start = discount, start

    def interior(self, segment: Segment, state: int) -> sp.Expr:
        return super().interior(segment, state) - self._discount * self.local(segment, state)[0]

    def condition(self, condition: Condition, state: int) -> sp.Expr:
        value = super().condition(condition, state)
        if not any(term.quantity is Quantity.INFLOW for term in condition.terms):
            return value
        is_start = (condition.junction.level, state) == (self._start.level, self._start.state)
        return value - self._discount * self.atom(condition.junction, state) + int(is_start)


class TransformLaw(ExponentialLaw):
    def __init__(self, support: Support, glossary: Glossary, sample: Sample, discount: sp.Symbol, start: Start) -> None:
        self.discount, self._start = discount, start
        super().__init__(support, glossary, sample)

    def equations(self) -> Equations:
        return TransformedEquations(self, self.discount, self._start)

    @property
    def expected_mass(self) -> sp.Expr:
        return 1 / self.discount

    def _solve(self) -> None:
        self._adopt(LinearSystem(self._rows(), self._unknowns(), self._point).solve(self._named, up_to_scale=False))
