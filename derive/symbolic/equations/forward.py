"""The steps that every model has: generator, forward and stationary equations, conditions, normalisation, level
crossing.
"""

from collections.abc import Iterator

import sympy as sp

from derive.formulas.names import t, x
from derive.process.conditions import Condition, Quantity, behaviour, conditions
from derive.process.layout import Junction, Layout, Motion, Segment
from derive.render.printers import text
from derive.render.steps import Statement, Step
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.equations.description import WRITTEN_OUT, regimes, span, state_set
from derive.symbolic.naming import Letters, Notation, tag

_I, _K = sp.symbols("i k")


def _at(expression: sp.Expr, level: sp.Expr) -> sp.Expr:
    """The value at an end. Where a rate vanishes there the density may not be finite, so the product stays whole."""
    value = expression.subs(x, level)
    lost = len(sp.Add.make_args(value)) < len(sp.Add.make_args(expression)) or value == 0 or value.has(sp.zoo, sp.nan)
    return sp.Subs(expression, x, level) if lost and expression != 0 and not expression.has(sp.Derivative) else value


class _GeneralState(Equations):
    """The equations of "state i", for a model too large to write out."""

    def __init__(self, layout: Layout, notation: Notation, letters: Letters) -> None:
        super().__init__(notation, _at)
        self._layout, self._notation, self._letters = layout, notation, letters

    def _rate(self, name: str, segment: Segment) -> sp.Expr:
        name += tag(self._layout, segment)
        return sp.Function(name)(x) if segment.dynamics.varies else sp.Symbol(name)

    def local(self, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        drift, variance = (self._rate(f"{self._letters(choices)}_i", segment) for choices in ("r mu", "v s"))
        is_brownian = segment.motions[state] is Motion.BROWNIAN
        return self._notation.density_of(segment, "i"), drift, variance if is_brownian else sp.S.Zero

    def jumps(self, segment: Segment, state: int) -> sp.Expr:
        rate = self._rate(f"{self._letters('Q G')}_ki", segment)
        return sp.Sum(self._notation.density_of(segment, "k") * rate, (_K, 1, self._layout.size))

    def atom(self, junction: Junction, state: int) -> sp.Expr:
        return self._notation.atom_of(junction, "i")

    def inflow(self, junction: Junction, state: int) -> sp.Expr:
        rate = sp.Function(f"{self._letters('Q G')}_ki")(junction.level)
        return sp.Sum(self._notation.atom_of(junction, "k") * rate, (_K, 1, self._layout.size))


class ForwardEquations:
    def __init__(self, layout: Layout, letters: Letters) -> None:
        self._layout, self._letters = layout, letters
        self._is_general = layout.size > WRITTEN_OUT
        self._stationary, self._timed = (self._equations(Notation(layout, letters, *time)) for time in ((), (t,)))

    def _equations(self, notation: Notation) -> Equations:
        return _GeneralState(self._layout, notation, self._letters) if self._is_general else Equations(notation, _at)

    def _written(self, states: list[int] | tuple[int, ...]) -> Iterator[tuple[int, str]]:
        """The states to write an equation for, and what to say of each."""
        if self._is_general and states:
            yield states[0], f"i in {state_set(self._layout, states)}"
        elif not self._is_general:
            yield from ((state, "") for state in states)

    def _in_segments(self, segments: list[Segment]) -> Iterator[tuple[Segment, int, sp.Basic | str]]:
        for segment in segments:
            first_order = segment.states(Motion.FILLING, Motion.DRAINING, Motion.MOTIONLESS)
            for state, remark in sorted([*self._written(segment.states(Motion.BROWNIAN)), *self._written(first_order)]):
                yield segment, state, remark or span(segment)

    def steps(self) -> list[Step]:
        boundaries = [j for j in self._layout.junctions if not (j.below and j.above)]
        thresholds = [j for j in self._layout.junctions if j.below and j.above]
        stationary = [
            Statement(self._stationary.interior(segment, state), sp.S.Zero, remark=remark)
            for segment, state, remark in self._in_segments(list(self._layout.segments))
        ]
        return [
            self._generator(),
            self._forward(),
            Step("stationary equations", stationary),
            self._conditions("boundary conditions", boundaries),
            *([self._conditions("threshold conditions", thresholds)] if thresholds else []),
            self._normalisation(),
            self._level_crossing(),
        ]

    def _generator(self) -> Step:
        letter, statements = self._letters("u w y"), []
        for segment, state, remark in self._in_segments([segment for segment, _ in regimes(self._layout)]):
            own = sp.Function(f"{letter}_{'i' if self._is_general else state + 1}")(x)
            if self._is_general:
                rate = sp.Symbol(f"{self._letters('Q G')}_ik")
                jumps = sp.Sum(rate * sp.Function(f"{letter}_k")(x), (_K, 1, self._layout.size))
            else:
                rates = segment.dynamics.generator.rates.items()
                jumps = sp.Add(
                    *(sp.Mul(rate, sp.Function(f"{letter}_{j + 1}")(x) - own) for (i, j), rate in rates if i == state)
                )
            value = adjoint.motion(own, *self._stationary.local(segment, state)[1:]) + jumps
            statements.append(Statement(sp.Function(self._letters("L A"))(own), value, remark=segment.mode or remark))
        note = "Everything below is the adjoint of this operator, and what integration by parts leaves at the ends."
        return Step("generator", statements, notes=[note])

    def _forward(self) -> Step:
        statements = [
            Statement(self._timed.local(segment, state)[0].diff(t), self._timed.interior(segment, state), remark=remark)
            for segment, state, remark in self._in_segments(list(self._layout.segments))
        ]
        for junction in self._layout.junctions:
            for condition in conditions(junction):
                if any(term.quantity is Quantity.INFLOW for term in condition.terms):
                    statements += [
                        Statement(
                            self._timed.atom(junction, state).diff(t),
                            self._timed.condition(condition, state),
                            remark=remark,
                        )
                        for state, remark in self._written(condition.states)
                    ]
        notes = ["The conditions below that are not balances hold at every positive time too."]
        return Step("forward equations", statements, notes=notes)

    def _conditions(self, name: str, junctions: list[Junction]) -> Step:
        statements = []
        for junction in junctions:
            for condition in sorted(conditions(junction), key=lambda condition: not condition.is_balance):
                for state, remark in self._written(condition.states):
                    reason = f"x = {text(junction.level)}: {_reason(condition, state)}{', ' * bool(remark)}{remark}"
                    statements.append(Statement(self._stationary.condition(condition, state), sp.S.Zero, remark=reason))
        return Step(name, statements)

    def _summed(self, term: list[sp.Expr]) -> sp.Expr:
        return sp.Sum(term[0], (_I, 1, self._layout.size)) if self._is_general else sp.Add(*term)

    def _normalisation(self) -> Step:
        states, total = range(1 if self._is_general else self._layout.size), sp.S.Zero
        for junction in self._layout.junctions:
            holding = [state for state in range(self._layout.size) if behaviour(junction, state).holds]
            total += self._summed([self._stationary.atom(junction, state) for state in holding]) if holding else 0
        for segment in self._layout.segments:
            densities = self._summed([self._stationary.local(segment, state)[0] for state in states])
            total += sp.Integral(densities, (x, segment.lower, segment.upper))
        return Step("normalisation", [Statement(total, sp.S.One)])

    def _level_crossing(self) -> Step:
        net: dict[sp.Basic, sp.Expr] = {}
        for segment in self._layout.segments:
            states = sorted(range(self._layout.size), key=lambda state: segment.motions[state] is not Motion.BROWNIAN)
            fluxes = [
                adjoint.flux(*self._stationary.local(segment, s)) for s in states[: 1 if self._is_general else None]
            ]
            net[span(segment)] = net.get(span(segment), 0) + self._summed(fluxes)
        note = "The stationary equations add up to a constant net flux, and the balances at x = 0 to that constant."
        return Step(
            "level crossing", [Statement(flux, sp.S.Zero, remark=where) for where, flux in net.items()], notes=[note]
        )


def _reason(condition: Condition, state: int) -> str:
    if condition.forbids_atom:
        return "no atom, as the level moves on"
    if condition.is_balance:
        return "balance" if len(condition.terms) > 1 else "nothing enters the regime here in this state"
    if behaviour(condition.junction, state).pushed_by:
        return "sticky threshold"
    return "variance × density is continuous" if len(condition.terms) > 1 else "absorbing"
