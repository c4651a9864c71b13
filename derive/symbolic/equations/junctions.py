"""The steps that tell the conditions at boundaries and thresholds, each with its reason."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from derive.formulas.names import x
from derive.process.conditions import Condition, Quantity, Term, behaviour, conditions
from derive.process.layout import Junction
from derive.render.displays import Display
from derive.render.ordering import has_unknown, is_negated
from derive.render.prose import Sentence, say
from derive.render.statements import Statement, balanced, math
from derive.render.steps import Block, Step
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.equations.description import in_states
from derive.symbolic.equations.matrices import WRITTEN_OUT, GeneralState, MatrixEquations, holding, numbers
from derive.symbolic.equations.singular_points import singular_sentences
from derive.symbolic.jumps.terms import JumpNames, with_jumps
from derive.symbolic.naming import Notation

_FEW_STATES = 4


def at_an_end(expression: sp.Expr, level: sp.Expr) -> sp.Expr:
    """The value at an end. Where a rate vanishes there the density may not be finite, so the product stays whole."""
    value = expression.subs(x, level)
    lost = len(sp.Add.make_args(value)) < len(sp.Add.make_args(expression)) or value == 0 or value.has(sp.zoo, sp.nan)
    is_regular = value.has(sp.Derivative) and not value.has(sp.zoo, sp.nan)
    if not lost or expression == 0 or is_regular:
        return value
    return -sp.Subs(-expression, x, level) if is_negated(expression) else sp.Subs(expression, x, level)


def total_balance(junction: Junction, is_landed_on: bool = False) -> Condition:
    """The sum of a state's balances. It has the same terms for all states, since a motionless one has no flux.

    With a switch it is for the matrix form alone, in which the switched flux is all the flux.
    """
    terms = dict.fromkeys(term for found in conditions(junction) if found.is_balance for term in found.terms)
    if junction.switch:
        terms = {term: None for term in terms if term.quantity is not Quantity.FLUX}
    if not (holding(junction) or is_landed_on):
        del terms[Term(Quantity.INFLOW)]
    return Condition(junction, tuple(terms), tuple(range(junction.generator.size)))


def _has_vanishing_drift(junction: Junction) -> bool:
    drifts = (rate for end in junction.ends for rate in end.segment.dynamics.drift)
    return any(rate.has(x) and rate.subs(x, junction.level) == 0 for rate in drifts)


def _reason(condition: Condition) -> str:
    if condition.is_balance:
        return "No fluid enters a range of levels in a state in which nothing arrives, so"
    if behaviour(condition.junction, condition.states[0]).pushed_by:
        return "Where a drift pushes the content against a side on which it diffuses, the threshold is sticky:"
    if len(condition.terms) > 1:
        return "Where the content diffuses on both sides, variance times density is continuous:"
    if condition.states[0] in condition.junction.restless:
        return "A diffusing state that is switched whenever it touches the boundary has no density there:"
    return "Where a diffusing content is absorbed, its density vanishes:"


def _simplest(expression: sp.Expr) -> sp.Expr:
    """A density times a rate that is not zero vanishes only if the density does."""
    unknowns = [factor for factor in sp.Mul.make_args(expression) if has_unknown(factor)]
    return unknowns[0] if len(unknowns) == 1 else expression


class JunctionSteps:
    def __init__(self, jumps: JumpNames, notation: Notation) -> None:
        names, self._shown = jumps.matrices, jumps.shown
        self._layout = names.layout
        self._rows = with_jumps(Equations(notation, at_an_end), jumps, notation)
        self._matrix = with_jumps(MatrixEquations(names, notation, at_an_end), jumps, notation)
        self._general = GeneralState(names, notation, at_an_end)
        self._is_small = self._layout.size <= _FEW_STATES

    def steps(self) -> list[Step]:
        boundaries = [j for j in self._layout.junctions if not (j.below and j.above)]
        thresholds = [j for j in self._layout.junctions if j.below and j.above]
        steps = [self._step("boundary conditions", boundaries)]
        return [*steps, self._step("threshold conditions", thresholds)] if thresholds else steps

    def _step(self, name: str, junctions: Sequence[Junction]) -> Step:
        body = [block for junction in junctions for block in self._told(junction)]
        if self._layout.size > WRITTEN_OUT:
            statements = [line for block in body if isinstance(block, Display) for line in block.statements]
        else:
            statements = [
                Statement(self._rows.condition(condition, state), sp.S.Zero, remark=math("x = #", junction.level))
                for junction in junctions
                for condition in sorted(conditions(junction), key=lambda condition: not condition.is_balance)
                for state in condition.states
            ]
            statements += [
                Statement(self._rows.atom(junction, state), sp.S.Zero, remark=math("x = #", junction.level))
                for junction in junctions
                for state in sorted(junction.restless)
            ]
        return Step(name, statements, body=body)

    def _balance_in_words(self, junction: Junction) -> Sentence:
        held, place = holding(junction), math("x = #", junction.level)
        if not held:
            if junction.switch:
                passing = "so what arrives there leaves again, in the state that the switch gives it"
            elif self._shown.is_landed_on(junction):
                passing = "so what the jumps bring there leaves again"
            elif junction.below and junction.above:
                passing = "so the flux that arrives there leaves again"
            else:
                passing = "and no flux passes it"
            return say("The content spends no time at #, #:", place, passing)
        flux = "the flux, switched as it arrives," if junction.switch else "the flux"
        changes = "all that enters and leaves the atoms" if self._shown.jumps else "the jumps among the atoms"
        if len(held) == self._layout.size:
            return say("At # # balances #:", place, flux, changes)
        where = in_states(self._layout, held)
        return say("The content can rest at # only #, and there # balances #:", place, where, flux, changes)

    def _told(self, junction: Junction) -> Iterator[Block]:
        found = conditions(junction)
        matrix = [balanced(self._matrix.condition(total_balance(junction, self._shown.is_landed_on(junction)), 0))]
        yield self._balance_in_words(junction)
        if holding(junction):
            empty = [condition for condition in found if condition.forbids_atom]
            if junction.restless:
                empty.append(Condition(junction, (Term(Quantity.ATOM),), tuple(sorted(junction.restless))))
            matrix += self._lines(empty, junction)
        joint = [condition for condition in found if Term(Quantity.INFLOW) in condition.terms]
        if self._layout.size > 1:
            yield Display(matrix, is_list=True)
        if self._layout.size == 1 or (self._is_small and len(self._layout.segments) * self._layout.size <= 8):
            yield from [say("that is,")] if self._layout.size > 1 else []
            yield Display(self._lines(joint, junction), is_list=True)
        if _has_vanishing_drift(junction):
            yield say("Where the drift vanishes, the flux is taken as a limit.")
        yield from singular_sentences(self._shown, junction)
        reasons: dict[str, list[Condition]] = {}
        for condition in found:
            if condition not in joint and not condition.forbids_atom:
                for is_restless in (False, True):
                    if states := tuple(i for i in condition.states if (i in junction.restless) == is_restless):
                        part = replace(condition, states=states)
                        reasons.setdefault(_reason(part), []).append(part)
        for reason, alike in reasons.items():
            yield from (say(reason), Display(self._lines(alike, junction), is_list=True))

    def _lines(self, found: Sequence[Condition], junction: Junction) -> list[Statement]:
        """By rows and without the atoms that are zero, or else for a general state."""
        if not self._is_small:
            return [
                balanced(_simplest(self._general.condition(c, c.states[0])), remark=math("i ∈ #", numbers(c.states)))
                for c in found
            ]
        held = holding(junction)
        empty = {self._rows.atom(junction, state): 0 for state in range(self._layout.size) if state not in held}
        rows = [
            (state, self._rows.condition(condition, state).xreplace({} if condition.forbids_atom else empty))
            for condition in found
            for state in condition.states
        ]
        return [balanced(_simplest(row)) for _, row in sorted(rows, key=lambda pair: pair[0]) if row != 0]
