"""The steps that show the 8d system, and for two states its solution."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.enclose import working_precision
from derive.formulas.linear import over_a_field
from derive.formulas.points import Point
from derive.render.displays import Display
from derive.render.prose import Sentence, say, series
from derive.render.steps import Block, Statement, Step, Where, definitions
from derive.symbolic.constant import elimination
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.equations.matrices import WRITTEN_OUT, MatrixNames, span
from derive.symbolic.equations.solution import LAW
from derive.symbolic.measure_names import Process
from derive.symbolic.naming import Glossary, Letters
from derive.symbolic.samples import Sample
from derive.symbolic.short.drafts import InShort
from derive.symbolic.short.shortener import Shortener
from derive.symbolic.short.unfolding import is_rational
from derive.symbolic.thresholds.entries import SystemEntries
from derive.symbolic.thresholds.system_steps import SystemInBlocks
from derive.symbolic.thresholds.threshold_system import LinearSystem, ThresholdEquations
from derive.symbolic.verification import BITS, require_zero


class ThresholdSteps:
    """`law` is the closed form in densities for two states; it names the eigenpairs and gives the amplitudes."""

    def __init__(self, equations: ThresholdEquations, law: ExponentialLaw | None, samples: Sequence[Sample]) -> None:
        self._equations, self._samples = equations, samples
        is_whole = law is not None and all(len(law.support.states(s)) == 2 for s in equations.layout.segments)
        self._law = law if is_whole else None

    @cached_property
    def _eigenpairs(self) -> dict[sp.Expr, sp.Expr]:
        law, equations = self._law, self._equations
        if law is None:
            return {}
        known: dict[sp.Expr, sp.Expr] = {}
        for segment in (equations.rising, equations.falling):
            for j, wave in enumerate(sorted(law.waves[segment], key=lambda wave: wave.rate != 0)):
                known |= {equations.eigenvector(segment, j, i): entry for i, entry in wave.shape.items()}
                known |= {equations.eigenvalue(segment, j): wave.rate} if j else {}
        return {name: _number_or(value, law.glossary) for name, value in known.items()}

    @cached_property
    def system(self) -> LinearSystem:
        glossary = self._law.glossary if self._law else None
        known = {name: glossary.complete(value) for name, value in self._eigenpairs.items()} if glossary else {}
        return self._equations.system(known, self._samples[0] if self._samples else None)

    def redundancy(self) -> list[sp.Expr]:
        if self._law is None:
            raise NoClosedFormError("the dependence among the conditions is worked out for two states.")
        known = {name: self._law.glossary.complete(value) for name, value in self._eigenpairs.items()}
        rows = sp.Matrix([row.expression.xreplace(known) for row in self._equations.conditions]).jacobian(
            self._equations.unknowns
        )
        generic = rows.xreplace({power: sp.Dummy() for power in rows.atoms(sp.exp, type(sp.E))})
        return list(over_a_field(generic.T).nullspace().to_Matrix())

    def _where(self, statements: Sequence[Statement]) -> list[Statement]:
        sides = [side for line in statements for side in (line.left, line.right) if isinstance(side, sp.Basic)]
        return definitions(self._law.glossary.where(*sides)) if self._law else []

    def _plain_eigenpairs(self, shortener: Shortener) -> dict[sp.Expr, sp.Expr]:
        if (law := self._law) is None:
            return {}
        return {name: shortener.plain(value, law.glossary.where(value)) for name, value in self._eigenpairs.items()}

    def solution(self, letters: Letters, shortener: Shortener) -> list[Statement]:
        """The unknowns and what they are written in, each line after those that it uses."""
        if self._law is None:
            raise NoClosedFormError("the system is solved in closed form for two states")
        statements, where = self._solved(
            self._law, SystemEntries(self._equations, letters, self._plain_eigenpairs(shortener))
        )
        return [*where, *statements]

    def steps(self, names: MatrixNames, process: Process, shortener: Shortener, in_short: InShort | None) -> list[Step]:
        told = SystemInBlocks(self._equations, names, process)
        size = len(self._equations.unknowns)
        name = f"linear system ({size} × {size})"
        if self._equations.layout.size > WRITTEN_OUT:
            note = "`Derivation.system` has its entries."
            return [
                Step("balance equations", body=told.balances()),
                Step("spectral ansatz", body=told.ansatz()),
                Step(name, body=[*told.system(), say(note)]),
            ]
        pairs = self._plain_eigenpairs(shortener)
        entries = SystemEntries(self._equations, names.letters, pairs)
        steps = [
            Step("balance equations", *self._balances(), body=told.balances()),
            Step(
                "spectral ansatz",
                self._ansatz(),
                definitions(pairs.items()),
                body=[*told.ansatz(), *entries.eigenpairs()],
            ),
        ]
        if self._equations.layout.size == 2:
            steps += [Step("block structure", body=told.system()), Step(name, self._rows(), body=entries.written_out())]
        else:
            steps.append(Step(name, self._rows(), body=told.system()))
        steps.append(self._rank())
        if self._law is None or in_short is None:
            return steps
        try:
            return [*steps, self._solution(self._law, entries, in_short, pairs)]
        except NoClosedFormError as error:
            return [*steps, Step("solution of the system", notes=[f"We derive no closed form: {error}."])]

    def _balances(self) -> tuple[list[Statement], list[Statement]]:
        equations = self._equations
        statements = [
            Statement(*equations.balance(s, i, [equations.cdf(s, k) for k in equations.states]), remark=span(s))
            for s in equations.layout.segments
            for i in equations.states
        ]
        where = [
            Statement(equations.switched(end, i), equations.switched_value(end, i, equations.cdf(end.segment, i)))
            for end in equations.layout.exits
            for i in equations.states
            if end.approaches(i)
        ]
        return statements, where

    def _ansatz(self) -> list[Statement]:
        return [
            Statement(self._equations.cdf(segment, i), self._equations.ansatz(segment, i), remark=span(segment))
            for segment in self._equations.layout.segments
            for i in self._equations.states
        ]

    def _rows(self) -> list[Statement]:
        rows = zip(
            self.system.matrix * sp.Matrix(self.system.unknowns), self.system.rhs, self._equations.rows, strict=True
        )
        return [Statement(left, right, remark=f"{row.label}: {row.detail}") for left, right, row in rows]

    def _rank(self) -> Step:
        rank, homogeneous = self.system.rank, self.system.homogeneous_rank
        if rank is None or homogeneous is None:
            return Step("rank", notes=["The rank is not established: the roots could not be shown to be simple."])
        statements = [
            Statement("rank of the homogeneous conditions", sp.Integer(homogeneous)),
            Statement("rank with the normalisation", sp.Integer(rank)),
        ]
        at = "generic values of the parameters" if self._samples[0] else "the values of the model"
        told = say(
            f"At {at}, the # homogeneous conditions have rank #, and the system with the normalisation has rank #. "
            "Exact algebra finds the dependent conditions, and ball arithmetic shows that no others are.",
            *(len(self.system.unknowns), homogeneous, rank),
        )
        return Step("rank", statements, body=[told])

    @cached_property
    def amplitudes(self) -> dict[sp.Symbol, sp.Expr]:
        """Integrating a mode of the density gives that of the distribution function. There are none without a law."""
        if (law := self._law) is None:
            return {}
        amplitudes = {}
        for segment in self._equations.layout.segments:
            for wave in law.waves[segment]:
                integrated = sp.exp(-wave.rate * wave.anchor) / wave.rate if wave.rate != 0 else 1
                name = self._equations.amplitude(segment, int(wave.rate != 0))
                amplitudes[name] = wave.amplitude * integrated / law.total
        return amplitudes

    def _solved(self, law: ExponentialLaw, entries: SystemEntries) -> tuple[list[Statement], list[Statement]]:
        equations, solved = self._equations, dict(self.amplitudes)
        rows = [entries.in_names(row.expression) for row in equations.conditions]
        rest = [unknown for unknown in equations.unknowns if unknown not in solved]
        own = self._eigenpairs | {name: power for power, name in entries.exponentials().items()}
        values = {**law.glossary.values, **own, **solved}

        def keep(unknown: sp.Symbol, formula: sp.Expr) -> sp.Expr:
            solved[unknown] = values[unknown] = sp.expand_mul(formula)
            return unknown

        with working_precision(BITS):
            elimination.LinearSystem(rows, rest, Point(self._samples[0], values)).solve(keep, up_to_scale=False)
            every_row = [*rows, equations.rows[-1].expression]
            for sample in self._samples:
                require_zero((("linear system", row) for row in every_row), Point(sample, values))
        statements = definitions(solved.items())
        return statements, [*self._where([*statements, *definitions(own.items())]), *definitions(own.items())]

    def _solution(
        self, law: ExponentialLaw, entries: SystemEntries, in_short: InShort, pairs: Mapping[sp.Expr, sp.Expr]
    ) -> Step:
        equations, (statements, where) = self._equations, self._solved(law, entries)
        short = in_short(self.amplitudes.values())
        others = [line for line in statements if line.left not in self.amplitudes]
        roots = [equations.eigenvalue(segment, 1) for segment in (equations.low, equations.high)]
        body: list[Block] = [
            say("Elimination gives"),
            Display(definitions(zip(self.amplitudes, short.expressions, strict=True)), is_list=True),
            Where(definitions(short.where), scope=LAW, meanings=short.meanings),
            *_same_roots(short.where, {root: pairs[root] for root in roots if root in pairs}),
            say("The other constants follow in turn:"),
            Display(others, is_list=True),
        ]
        return Step("solution of the system", statements, where, body=body)


def _same_roots(where: Sequence[tuple[sp.Expr, sp.Expr]], roots: Mapping[sp.Expr, sp.Expr]) -> list[Sentence]:
    """The law has names of its own for the roots, which are positive."""
    known = [(name, value) for name, value in where if name.is_Symbol and is_rational(value)]
    ties = [
        Statement(root, sign * name)
        for root, formula in roots.items()
        for name, value in known
        for sign in (1, -1)
        if value.free_symbols == formula.free_symbols and sp.cancel(formula - sign * value) == 0
    ]
    return [say("In these names the roots are #.", series(ties))] if ties else []


def _number_or(name: sp.Expr, glossary: Glossary) -> sp.Expr:
    value = glossary.complete(name)
    return value if value.is_Rational else name
