"""The terms that jumps add to the generator and to its adjoint.

A jump at the rate λ(y) from the level y has a size with the density b and the tail H. It adds to the generator

    λ(y) (∫ b(|x - y|) u(x) dx + H(|a - y|) u(a) - u(y)),

over the levels x on the way to the boundary a that cuts it off. Integrate that against the law of the level, and
collect the coefficients of u. The mass λ(y) P(dy) leaves y, lands at x with the weight b(|x - y|), and lands on a with
the weight H(|a - y|). That last weight, at any level, is also how much of it crosses there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from derive.formulas.ends import value_at
from derive.formulas.names import x
from derive.process.jumps import Jump
from derive.process.layout import End, Junction, Segment
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.equations.matrices import ONES, MatrixEquations, MatrixNames, holding
from derive.symbolic.equations.shown import Shown, is_blocked
from derive.symbolic.naming import VARIABLES, Notation

# A density, an atom or a test function, by state.
ByState = Callable[[int], sp.Expr]


@dataclass(frozen=True)
class Kind:
    """A jump with its names. `rates` is the matrix by the states before and after, and `totals` has its row sums."""

    jump: Jump
    subscript: str
    density: sp.FunctionClass
    tail: sp.FunctionClass
    rates: sp.Expr
    totals: sp.Expr

    def total(self, state: int) -> sp.Expr:
        return sp.Add(*(rate for (before, _), rate in self.jump.rates.items() if before == state))


class JumpNames:
    def __init__(self, shown: Shown, names: MatrixNames) -> None:
        self.shown, self.matrices, self._letters = shown, names, names.letters
        is_alone = len(shown.jumps) == 1
        self.kinds = [self._kind(jump, "" if is_alone else f"_{k}") for k, jump in enumerate(shown.jumps, start=1)]

    @property
    def variable(self) -> sp.Symbol:
        return sp.Symbol(self._letters(VARIABLES), real=True)

    def _kind(self, jump: Jump, subscript: str) -> Kind:
        def matrix(choices: str) -> sp.Expr:
            name = self._letters(choices) + subscript
            varies = any(rate.has(x) for rate in jump.rates.values())
            return sp.Function(name, commutative=False)(x) if varies else sp.Symbol(name, commutative=False)

        density, tail = (sp.Function(self._letters(own) + subscript, real=True) for own in ("h g k", "H G C"))
        rates, keeps_state = matrix("Lambda Gamma Xi"), all(before == after for before, after in jump.rates)
        return Kind(jump, subscript, density, tail, rates, rates if keeps_state else matrix("D Theta Omega"))

    def landing(self, boundary: Junction) -> sp.Expr:
        """The matrix that switches the state in which a jump arrives."""
        if not self.shown.landing(boundary):
            return sp.S.One
        index = self.shown.layout.junctions.index(boundary)
        return sp.Symbol(f"{self._letters('U Y O')}_{index}", commutative=False)

    def boundary(self, kind: Kind) -> Junction | None:
        return next((one for one in self.shown.layout.junctions if is_blocked(kind.jump, one)), None)

    def _ahead(self, kind: Kind, inside: sp.Expr, on_boundary: Callable[[Junction], sp.Expr]) -> sp.Expr:
        """The mean of a function at the end of a jump from x."""
        size, boundary, direction = self.variable, self.boundary(kind), kind.jump.direction
        room = sp.oo if boundary is None else direction * (boundary.level - x)
        whole = sp.Integral(kind.density(size) * inside.subs(x, x + direction * size), (size, 0, room))
        return whole if boundary is None else whole + kind.tail(room) * on_boundary(boundary)

    def on_column(self, column: sp.Expr, at_floor: sp.Expr | None = None) -> sp.Expr:
        """What the jumps add to the generator, in matrix form. `at_floor` stands for the value on that boundary."""

        def on_boundary(boundary: Junction) -> sp.Expr:
            if at_floor is not None and boundary.below is None:
                return at_floor
            return self.landing(boundary) * column.subs(x, boundary.level)

        return sp.Add(*(k.rates * self._ahead(k, column, on_boundary) - k.totals * column for k in self.kinds))

    def on_values(self, values: Sequence[sp.Expr], state: int, at_floor: sp.Expr | None = None) -> sp.Expr:
        """The same for one state."""
        terms = []
        for kind in self.kinds:
            for (before, end), rate in kind.jump.rates.items():

                def on_boundary(boundary: Junction, end: int = end) -> sp.Expr:
                    if at_floor is not None and boundary.below is None:
                        return at_floor
                    row = self.shown.landing(boundary).get(end, {end: sp.S.One})
                    return sp.Add(*(chance * values[to].subs(x, boundary.level) for to, chance in row.items()))

                if before == state:
                    change = self._ahead(kind, values[end], on_boundary) - values[state]
                    terms.append(change if rate == 1 else sp.Mul(rate, change, evaluate=False))
        return sp.Add(*terms)


class JumpEquations(Equations):
    """`between` has the equations without the jumps, by rows or in matrix form."""

    def __init__(self, between: Equations, jumps: JumpNames, notation: Notation) -> None:
        super().__init__(notation, between.at)
        self._between, self._names, self._layout = between, jumps, jumps.shown.layout
        self._is_matrix = isinstance(between, MatrixEquations)
        # An integral runs through many segments, so in it the density has no superscript.
        plain = notation.on(replace(self._layout, segments=self._layout.segments[:1]))
        self._anywhere = MatrixEquations(jumps.matrices, plain, self.at) if self._is_matrix else Equations(plain)
        self._held = {junction: held for junction in self._layout.junctions if (held := holding(junction))}

    def local(self, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self._between.local(segment, state)

    def atom(self, junction: Junction, state: int) -> sp.Expr:
        return self._between.atom(junction, state)

    def switched(self, junction: Junction, end: End, state: int) -> sp.Expr:
        return self._between.switched(junction, end, state)

    def jumps(self, segment: Segment, state: int) -> sp.Expr:
        total, density = self._between.jumps(segment, state), self.local(segment, state)[0]
        for kind in self._names.kinds:
            total += self._carried(kind, kind.density, segment, x, state) - density * self._leaving(kind, state)
        return total

    def inflow(self, junction: Junction, state: int) -> sp.Expr:
        total = self._between.inflow(junction, state) if junction in self._held else sp.S.Zero
        for kind in self._names.kinds:
            if is_blocked(kind.jump, junction):
                total += self._cut_off(kind, junction, state)
            elif junction in self._held:
                total -= self.atom(junction, state) * value_at(self._leaving(kind, state), junction.level)
        return total

    def crossing(self, segment: Segment) -> sp.Expr:
        """The net rate at which jumps cross the level x upwards."""
        states = range(1 if self._is_matrix else self._layout.size)
        terms = (
            kind.jump.direction * term * (ONES if self._is_matrix else 1)
            for kind in self._names.kinds
            for state in states
            for term in sp.Add.make_args(self._carried(kind, kind.tail, segment, x, state))
        )
        return sp.Add(*terms)

    def _leaving(self, kind: Kind, state: int) -> sp.Expr:
        return kind.totals if self._is_matrix else kind.total(state)

    def _starting(self, kind: Kind, mass: ByState, state: int) -> sp.Expr:
        """The rate of the jumps from the level x that will end in `state`."""
        if self._is_matrix:
            return mass(state) * kind.rates
        return sp.Add(*(mass(before) * rate for (before, end), rate in kind.jump.rates.items() if end == state))

    def _carried(self, kind: Kind, weight: sp.FunctionClass, segment: Segment, level: sp.Expr, state: int) -> sp.Expr:
        """The jumps from behind a level of `segment`, each by the `weight` of its distance."""
        origin, direction, first = self._names.variable, kind.jump.direction, self._layout.segments[0]
        limits = (first.lower, level) if direction > 0 else (level, self._layout.buffer)
        inside = self._starting(kind, lambda own: self._anywhere.local(first, own)[0], state).subs(x, origin)
        terms = [_integral(weight(direction * (level - origin)) * one, origin, limits) for one in _terms(inside)]
        for junction, held in self._held.items():
            if (self._layout.cells[junction.level] <= self._layout.cells[segment.lower]) == (direction > 0):

                def atom(own: int, junction: Junction = junction, held: list[int] = held) -> sp.Expr:
                    return self.atom(junction, own) if self._is_matrix or own in held else sp.S.Zero

                starting = _terms(self._starting(kind, atom, state).subs(x, junction.level))
                terms += [weight(direction * (level - junction.level)) * one for one in starting]
        return sp.Add(*terms)

    def _cut_off(self, kind: Kind, boundary: Junction, state: int) -> sp.Expr:
        landing, size = self._names.shown.landing(boundary), self._layout.size
        shares = {end: landing.get(end, {end: 1}).get(state, 0) for end in range(size)}
        return sp.Add(
            *(
                term * share
                for end, share in ({state: self._names.landing(boundary)} if self._is_matrix else shares).items()
                if share != 0
                for term in _terms(self._carried(kind, kind.tail, boundary.ends[0].segment, boundary.level, end))
            )
        )


def _terms(total: sp.Expr) -> Sequence[sp.Expr]:
    return () if total == 0 else sp.Add.make_args(total)


def _integral(product: sp.Expr, variable: sp.Symbol, limits: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    """With what is constant outside. A constant matrix stands last in the product."""
    factors = sp.Mul.make_args(product)
    varying = sp.Mul(*(factor for factor in factors if factor.has(variable)))
    return sp.Integral(varying, (variable, *limits)) * sp.Mul(*(one for one in factors if not one.has(variable)))


def with_jumps(between: Equations, jumps: JumpNames, notation: Notation) -> Equations:
    return JumpEquations(between, jumps, notation) if jumps.kinds else between
