"""The steps that every model has: generator, forward and stationary equations, conditions, normalisation, level
crossing. Each is told in matrix form, and then row by row if the rows are few.
"""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from derive.formulas.names import t, x
from derive.process.conditions import Quantity, conditions
from derive.process.layout import Motion, Segment
from derive.render.displays import Display
from derive.render.ordering import is_negated, with_signs_in_front
from derive.render.printers import BOLD
from derive.render.prose import Reference, Sentence, say
from derive.render.statements import Statement, balanced, math
from derive.render.steps import Block, Step
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.equations.junctions import JunctionSteps, at_an_end, total_balance
from derive.symbolic.equations.matrices import FEW_ROWS, ONES, WRITTEN_OUT, MatrixEquations, holding, regimes, span
from derive.symbolic.jumps.terms import JumpEquations, JumpNames, with_jumps
from derive.symbolic.measure_names import Process
from derive.symbolic.naming import Notation

STATIONARY = Reference("the stationary equations", "stationary")


def _outflow(equations: Equations, segment: Segment, state: int) -> sp.Expr:
    """The slope of the flux, which is left undone where rates vary, as in (r p)'."""
    local = equations.local(segment, state)
    if not any(rate.has(x) for rate in local[1:]):
        return sp.Add(*(-term for term in sp.Add.make_args(adjoint.transport(*local))))
    slopes = (
        -sp.Derivative(-term, x) if is_negated(term) else sp.Derivative(term, x)
        for term in sp.Add.make_args(with_signs_in_front(adjoint.flux(*local)))
    )
    return sp.Add(*slopes)


class ForwardEquations:
    def __init__(self, jumps: JumpNames, process: Process) -> None:
        names = jumps.matrices
        self._names, self._jumps, self._process = names, jumps, process
        self._layout, self._letters = names.layout, names.letters
        self._notation, self._timed_notation = (Notation(self._layout, self._letters, *time) for time in ((), (t,)))
        notations = (self._notation, self._timed_notation)
        self._rows, self._timed_rows = (with_jumps(Equations(n, at_an_end), jumps, n) for n in notations)
        self._matrix, self._timed_matrix = (
            with_jumps(MatrixEquations(names, n, at_an_end), jumps, n) for n in notations
        )
        self._states = range(self._layout.size if self._layout.size <= WRITTEN_OUT else 0)
        self._resting = [junction for junction in self._layout.junctions if holding(junction)]

    def steps(self) -> list[Step]:
        return [
            self._generator(),
            self._forward(),
            self._stationary(),
            *JunctionSteps(self._jumps, self._notation).steps(),
            self._normalisation(),
            self._level_crossing(),
        ]

    def _told(self, matrix: Sequence[Statement], rows: Sequence[Statement], label: str = "") -> list[Block]:
        if self._layout.size == 1:
            return [Display(rows, label)]
        if not 0 < len(rows) <= FEW_ROWS:
            return [Display(matrix, label)]
        return [Display(matrix, label), say("that is,"), Display(rows)]

    def _in_segments(
        self, line: Callable[[Equations, Segment, int], tuple[sp.Expr, sp.Expr]], matrix: Equations, rows: Equations
    ) -> tuple[list[Statement], list[Statement]]:
        """In matrix form, and by rows."""
        segments = self._layout.segments
        is_placed = len(segments) > 1 or self._layout.size == 1
        return (
            [Statement(*line(matrix, segment, 0), remark=span(segment)) for segment in segments],
            [Statement(*line(rows, s, i), remark=span(s) if is_placed else "") for s in segments for i in self._states],
        )

    def _generator(self) -> Step:
        letter, operator = self._letters("u w y"), sp.Symbol(self._letters("L A"))
        column = sp.Function(BOLD + letter, commutative=False)(x)
        values = [sp.Function(f"{letter}_{state + 1}")(x) for state in self._states]
        matrix, rows = [], []
        for segment, remark in regimes(self._layout):
            value = self._names.generated(column, segment) + self._jumps.on_column(column)
            matrix.append(Statement(math("#·#", operator, column), value, remark=remark))
            for state, own in enumerate(values):
                value = adjoint.generated(values, segment.dynamics, state) + self._jumps.on_values(values, state)
                rows.append(Statement(math("#·#", operator, own), value, remark=remark))
        if self._layout.size == 1:
            opening = say("The content is a Markov process with the generator")
        else:
            mode = " and the mode" if self._layout.modes else ""
            opening = say(
                f"The pair #{mode} form{'' if mode else 's'} a Markov process. On a column # of smooth functions, one "
                "for each state, its generator acts as",
                *(math("(#, #)", *self._process[:2]), column),
            )
        body: list[Block] = [opening, Display(rows if self._layout.size == 1 else matrix, "generator")]
        return Step("generator", rows or matrix, body=body)

    def _unknowns(self) -> Iterator[Sentence]:
        layout, (level, state, _) = self._layout, self._process
        density, atom = (
            sp.Symbol(f"{letter}_i") for letter in (self._notation.density_letter, self._notation.atom_letter)
        )
        level_now, state_now = math("#(t)", level), math("#(t) = i", state)
        if layout.size == 1:
            yield say("Let # be the density of #.", self._timed_notation.density_of(layout.segments[0], 0), level_now)
        else:
            row = math("#(x, t)", sp.Symbol(BOLD + self._notation.density_letter))
            joint = math("#(x, t)·dx = ℙ(# ∈ dx,· #)", density, level_now, state_now)
            yield say("Let # be the row of the densities #.", row, joint)
        if layout.modes:
            yield say("A superscript gives the range of levels, counted from below, and the mode.")
        elif len(layout.segments) > 1:
            yield say("A superscript gives the range of levels, counted from below.")
            yield from [say("An integral runs through all of them.")] if self._jumps.kinds else []
        if self._resting and layout.size == 1:
            yield say("Let # be its atom at #.", math("#_1(x, t)", sp.Symbol(self._notation.atom_letter)), x)
        elif self._resting:
            place = x if len(self._resting) > 1 else self._resting[0].level
            row = math("#(#, t)", sp.Symbol(BOLD + self._notation.atom_letter), place)
            joint = math("#(#, t) = ℙ(# = #,· #)", atom, place, level_now, place, state_now)
            yield say("The row # holds the atoms #.", row, joint)

    def _forward(self) -> Step:
        def line(equations: Equations, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr]:
            change = equations.local(segment, state)[0].diff(t)
            return change + _outflow(equations, segment, state), with_signs_in_front(equations.jumps(segment, state))

        matrix, rows = self._in_segments(line, self._timed_matrix, self._timed_rows)
        adjoint_of = say("The adjoint of # gives", Reference("the generator", "generator"))
        body = [*self._unknowns(), adjoint_of, *self._told(matrix, rows)]
        timed = self._timed_rows
        statements = [
            Statement(timed.local(segment, state)[0].diff(t), timed.interior(segment, state), remark=span(segment))
            for segment in self._layout.segments
            for state in self._states
        ]
        statements += [
            Statement(timed.atom(junction, state).diff(t), timed.condition(condition, state))
            for junction in self._layout.junctions
            for condition in conditions(junction)
            if self._states and any(term.quantity is Quantity.INFLOW for term in condition.terms)
            for state in condition.states
        ]
        if self._resting:
            form = timed if self._layout.size == 1 else self._timed_matrix
            atoms = [
                Statement(form.atom(j, 0).diff(t), sp.expand_mul(form.condition(total_balance(j), 0)))
                for j in self._resting
            ]
            body += [say("Integration by parts leaves, for the atoms,"), Display(atoms, is_list=True)]
        body += [say("The remaining conditions are as in the stationary state below."), *self._integrated()]
        return Step("forward equations", statements or matrix, body=body)

    def _integrated(self) -> list[Block]:
        """For one state with jumps, the forward equations summed over the levels up to x."""
        (segment, *others), equations = self._layout.segments, self._timed_rows
        if others or self._layout.size > 1 or not isinstance(equations, JumpEquations):
            return []
        below = sp.Function(self._letters("F G Phi"))(x, t)
        flux = adjoint.flux(*equations.local(segment, 0)) + equations.crossing(segment)
        is_workload = (
            segment.is_infinite
            and segment.motions == (Motion.DRAINING,)
            and not self._jumps.shown.inner.varies
            and all(kind.jump.direction > 0 for kind in self._jumps.kinds)
        )
        opening = say(
            "Integrated over the levels up to #, they give # #:",
            x,
            "Takács' equation for" if is_workload else "the change of",
            math("# = ℙ(#(t) ≤ x)", below, self._process.level),
        )
        change = sp.Add(*(-term for term in sp.Add.make_args(flux)))
        return [opening, Display([Statement(below.diff(t), with_signs_in_front(change))])]

    def _stationary(self) -> Step:
        def line(equations: Equations, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr]:
            return _outflow(equations, segment, state), with_signs_in_front(equations.jumps(segment, state))

        matrix, rows = self._in_segments(line, self._matrix, self._rows)
        statements = [
            Statement(self._rows.interior(segment, state), sp.S.Zero, remark=span(segment))
            for segment in self._layout.segments
            for state in self._states
        ]
        opening = say("In the stationary state, for which we drop the argument #,", t)
        body = [opening, *self._told(matrix, rows, STATIONARY.label)]
        return Step("stationary equations", statements or matrix, body=body)

    def _is_brief(self) -> bool:
        """Whether a sum over all states and segments is short enough to follow its matrix form."""
        return self._layout.size * len(self._layout.segments) <= FEW_ROWS

    def _normalisation(self) -> Step:
        atoms = [self._matrix.atom(junction, 0) * ONES for junction in self._resting]
        densities: dict[tuple[sp.Expr, sp.Expr], list[Segment]] = {}
        for segment in self._layout.segments:
            densities.setdefault((segment.lower, segment.upper), []).append(segment)
        whole = sp.Add(*atoms)
        by_rows = sp.Add(*(self._rows.atom(j, i) for j in self._resting for i in holding(j) if self._states))
        for limits, segments in densities.items():
            whole += sp.Integral(sp.Add(*(self._matrix.local(s, 0)[0] for s in segments)) * ONES, (x, *limits))
            by_rows += sp.Integral(
                sp.Add(*(self._rows.local(s, i)[0] for s in segments for i in self._states)), (x, *limits)
            )
        matrix, rows = [Statement(whole, sp.S.One)], [Statement(by_rows, sp.S.One)] if self._states else []
        if self._layout.size == 1:
            body: list[Block] = [say("The total mass is"), Display(rows, "normalisation")]
        else:
            body = [say("With # a column of ones, the total mass is", ONES), Display(matrix, "normalisation")]
        return Step("normalisation", rows or matrix, body=body)

    def _level_crossing(self) -> Step:
        whole: dict[sp.Basic, sp.Expr] = {}
        by_rows: dict[sp.Basic, sp.Expr] = {}
        for segment in self._layout.segments:
            terms = sp.Add.make_args(adjoint.flux(*self._matrix.local(segment, 0)))
            whole[span(segment)] = sp.Add(whole.get(span(segment), 0), *(term * ONES for term in terms))
            fluxes = (adjoint.flux(*self._rows.local(segment, state)) for state in self._states)
            by_rows[span(segment)] = sp.Add(by_rows.get(span(segment), 0), *fluxes)
            if isinstance(self._matrix, JumpEquations) and isinstance(self._rows, JumpEquations):
                whole[span(segment)] += self._matrix.crossing(segment)
                by_rows[span(segment)] += self._rows.crossing(segment) if self._states else 0
        matrix = [Statement(flux, sp.S.Zero, remark=where) for where, flux in whole.items()]
        rows = [Statement(flux, sp.S.Zero, remark=where) for where, flux in by_rows.items() if self._states]
        shown = [balanced(flux, remark=where if len(by_rows) > 1 else "") for where, flux in by_rows.items()]
        opening = say(
            "Summed over the states, # say that the net flux# is constant, and the balance at # makes it zero. So as "
            "much probability crosses each level upwards as downwards:",
            STATIONARY,
            ", with the jumps across a level," if self._jumps.kinds else "",
            math("x = #", self._layout.segments[0].lower),
        )
        body = [opening, *self._told(matrix, shown if self._is_brief() or self._layout.size == 1 else [])]
        return Step("level crossing", rows or matrix, body=body)
