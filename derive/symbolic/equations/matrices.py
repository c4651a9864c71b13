"""The equations in matrix form. They come from the same adjoint as the rows, with names in place of the entries."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy as sp

from derive.formulas.names import x
from derive.process.conditions import behaviour
from derive.process.generator import Generator
from derive.process.layout import Dynamics, End, Junction, Layout, Motion, Segment, Switch
from derive.render.printers import BOLD
from derive.render.statements import Math, Side, listing, math
from derive.symbolic.equations.adjoint import Equations, flux, motion
from derive.symbolic.naming import Letters, Notation, mode_sign, tag

# Above this many states, matrices are named but not written out, and there are no rows.
WRITTEN_OUT = 12
FEW_ROWS = 4
ONES = sp.Symbol(f"{BOLD}1", commutative=False)
_MOST_RUNS = 12


def regimes(layout: Layout) -> list[tuple[Segment, sp.Basic | str]]:
    """One segment for each set of rates, with where those rates hold."""
    distinct: dict[Dynamics, Segment] = {}
    for segment in layout.segments:
        # The zeros of the drifts cut a regime into segments.
        before = None if segment.mode else distinct.get(segment.dynamics)
        distinct[segment.dynamics] = replace(segment, lower=before.lower) if before else segment
    return [(segment, segment.mode or (span(segment) if len(distinct) > 1 else "")) for segment in distinct.values()]


def span(segment: Segment) -> sp.Basic:
    return between(segment.lower, segment.upper)


def between(lower: sp.Expr, upper: sp.Expr) -> sp.Basic:
    return sp.Contains(x, sp.Interval.open(lower, upper), evaluate=False)


def holding(junction: Junction) -> list[int]:
    """The states in which the level can rest there."""
    states = (state for state in range(junction.generator.size) if state not in junction.restless)
    return [state for state in states if behaviour(junction, state).holds]


def stochastic(rows: Switch, size: int) -> sp.Matrix:
    """A state that has no row stays as it is."""
    return sp.ImmutableMatrix(size, size, lambda i, j: sp.factor(rows.get(i, {i: 1}).get(j, 0)))


def numbers(states: Iterable[int]) -> Math:
    """A set of states by their numbers, with runs shortened: {1, 4, …, 9}."""
    runs: list[list[int]] = []
    for state in map(int, states):
        if runs and runs[-1][-1] == state:
            runs[-1].append(state + 1)
        else:
            runs.append([state + 1])
    parts: list[Side] = [listing(run) if len(run) < 4 else math("#, …, #", run[0], run[-1]) for run in runs]
    found = listing(parts if len(parts) <= _MOST_RUNS else [*parts[:_MOST_RUNS], math("…")], "⟨#⟩")
    return Math(found.text, found.latex.replace(", ", r", \allowbreak ") if len(runs) > 3 else found.latex)


class MatrixNames:
    """Q, R and Σ for each set of rates. They do not commute, and so stay behind the row that they multiply."""

    def __init__(self, layout: Layout, letters: Letters) -> None:
        self.layout, self.letters = layout, letters
        self._raised = {segment.dynamics: self._superscript(segment) for segment in layout.segments}

    def _superscript(self, segment: Segment) -> str:
        if segment.mode:
            return f"^({mode_sign(segment.mode)})"
        is_alone = self.layout.segments[0].dynamics is self.layout.segments[-1].dynamics
        return "" if is_alone else tag(self.layout, segment)

    def raised(self, letter: str, segment: Segment) -> str:
        return letter + self._raised[segment.dynamics]

    def _named(self, letter: str, segment: Segment, entries: Iterable[sp.Expr]) -> sp.Expr:
        name = self.raised(letter, segment)
        if any(entry.has(x) for entry in entries):
            return sp.Function(name, commutative=False)(x)
        return sp.Symbol(name, commutative=False)

    def generator(self, segment: Segment) -> sp.Expr:
        return self._named(self.letters("Q G"), segment, segment.dynamics.generator.formulas)

    def drift(self, segment: Segment, subscript: str = "") -> sp.Expr:
        return self._named(self.letters("R M") + subscript, segment, segment.dynamics.drift)

    def variance(self, segment: Segment, subscript: str = "") -> sp.Expr:
        if Motion.BROWNIAN not in segment.motions:
            return sp.S.Zero
        return self._named(self.letters("Sigma V") + subscript, segment, segment.dynamics.variance)

    def generated(self, column: sp.Expr, segment: Segment) -> sp.Expr:
        return motion(column, self.drift(segment), self.variance(segment)) + self.generator(segment) * column

    def switch(self, junction: Junction) -> sp.Expr:
        return sp.Symbol(f"{self.letters('W Y C')}_{self.layout.junctions.index(junction)}", commutative=False)

    def runs_like(self, junction: Junction) -> Segment | None:
        """The segment whose generator also runs while the level rests at the junction, if there is one."""
        ends = (end for end in (junction.above, junction.below) if end)
        return next((end.segment for end in ends if _is_same(junction, end.segment.dynamics.generator)), None)

    def resting(self, junction: Junction) -> sp.Expr:
        if segment := self.runs_like(junction):
            return self.generator(segment).subs(x, junction.level)
        return sp.Symbol(f"{self.letters('Q G')}_{self.layout.junctions.index(junction)}", commutative=False)


def _is_same(junction: Junction, generator: Generator) -> bool:
    if junction.generator is generator:
        return True
    there = generator.mapped(lambda rate: rate.subs(x, junction.level))
    return junction.generator.rates == there.rates


def _row_vector(component: sp.Expr) -> sp.Expr:
    """p from p_i."""
    return sp.Function(BOLD + component.func.__name__.replace("_i", "", 1))(*component.args)


class MatrixEquations(Equations):
    """The equations for all states at once, whichever state is asked for."""

    def __init__(self, names: MatrixNames, notation: Notation, at: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> None:
        super().__init__(notation, at)
        self._names = names
        self._notation = notation

    def local(self, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        densities = _row_vector(self._notation.density_of(segment, "i"))
        return densities, self._names.drift(segment), self._names.variance(segment)

    def jumps(self, segment: Segment, state: int) -> sp.Expr:
        return self.local(segment, state)[0] * self._names.generator(segment)

    def atom(self, junction: Junction, state: int) -> sp.Expr:
        return _row_vector(self._notation.atom_of(junction, "i"))

    def inflow(self, junction: Junction, state: int) -> sp.Expr:
        return self.atom(junction, state) * self._names.resting(junction)

    def switched(self, junction: Junction, end: End, state: int) -> sp.Expr:
        """With the flux of the states that stay as they are."""
        return self.at(flux(*self.local(end.segment, state)), end.level) * self._names.switch(junction)


class GeneralState(Equations):
    """The conditions on "state i" alone, for a model too large to write out."""

    def __init__(self, names: MatrixNames, notation: Notation, at: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> None:
        super().__init__(notation, at)
        self._names = names
        self._notation = notation

    def local(self, segment: Segment, state: int) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        drift, variance = (_scalar(entry(segment, "_i")) for entry in (self._names.drift, self._names.variance))
        is_brownian = segment.motions[state] is Motion.BROWNIAN
        return self._notation.density_of(segment, "i"), drift, variance if is_brownian else sp.S.Zero

    def atom(self, junction: Junction, state: int) -> sp.Expr:
        return self._notation.atom_of(junction, "i")


def _scalar(name: sp.Expr) -> sp.Expr:
    if name.is_Function:
        return sp.Function(name.func.__name__, real=True)(x)
    return sp.Symbol(name.name) if name.is_Symbol else name
