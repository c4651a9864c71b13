"""A model as its reader knows it: with no phases among the states, and with true levels in place of heights."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from derive.formulas.ends import value_at
from derive.formulas.names import signed_x, x
from derive.models.base import ModulatedModel
from derive.models.boundaries import EMPTY, FULL
from derive.models.fluid import FluidQueue
from derive.process.generator import Generator
from derive.process.jumps import Jump
from derive.process.layout import Dynamics, End, Junction, Layout, Switch
from derive.symbolic.arguments import Arguments


def is_blocked(jump: Jump, junction: Junction) -> bool:
    """Whether the junction is the boundary that cuts this jump off."""
    return (junction.above if jump.direction > 0 else junction.below) is None


def own_jumps(model: ModulatedModel) -> list[Jump]:
    """Those that can happen, with heights for levels."""
    tied = Arguments(model).tied
    jumps = [jump.mapped(tied) for jump in model.jumps] if isinstance(model, FluidQueue) else []
    jumps = [replace(jump, rates={at: rate for at, rate in jump.rates.items() if rate != 0}) for jump in jumps]
    return [jump for jump in jumps if jump.rates]


class Shown:
    """`layout` is for printing, and leaves the `jumps` out. Its levels are those of `inner` plus `shift`."""

    def __init__(self, model: ModulatedModel) -> None:
        self._model, self._tied = model, Arguments(model).tied
        self.inner = model.symbolic.layout
        self._size, self._jumps = len(self.inner.labels), own_jumps(model)
        self.floor = self._tied(model.floor)
        rates = [rate for segment in self.inner.segments for rate in segment.dynamics.formulas]
        self.shift = self.floor if all(_can_be_shifted(rate, self.floor) for rate in rates) else sp.S.Zero
        self.jumps = [jump.mapped(self._shifted) for jump in self._jumps]
        self.layout = self._rebuilt() if self.inner.phases or self.shift != 0 else self.inner

    def inner_junction(self, junction: Junction) -> Junction:
        return self.inner.junctions[self.layout.junctions.index(junction)]

    def is_landed_on(self, junction: Junction) -> bool:
        return any(is_blocked(jump, junction) for jump in self.jumps)

    def landing(self, junction: Junction) -> Switch:
        """By the state in which a jump to this boundary would end, the chances of the state that it does end in."""
        if not (self.inner_junction(junction).switch and isinstance(self._model, FluidQueue)):
            return {}
        rows = {}
        for state, given in self._model.boundaries[FULL if junction.above is None else EMPTY].switch.items():
            row: dict[int, sp.Expr] = {}
            for first, chance in given.items():
                for to, share in _settled(junction, first).items():
                    row[to] = row.get(to, 0) + self._tied(chance) * share
            rows[state] = row
        return rows

    def _shifted(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace({x: x - self.shift})

    def _rebuilt(self) -> Layout:
        dynamics = {old.dynamics: self._dynamics(old.dynamics) for old in self.inner.segments}
        segments = {
            old: replace(
                old,
                lower=old.lower + self.shift,
                upper=old.upper if old.is_infinite else old.upper + self.shift,
                dynamics=dynamics[old.dynamics],
                motions=old.motions[: self._size],
                singularities=frozenset(one for one in old.singularities if one.state < self._size),
            )
            for old in self.inner.segments
        }
        junctions = [
            self._junction(old, lambda end: End(segments[end.segment], end.is_upper)) for old in self.inner.junctions
        ]
        return Layout(self.inner.labels, tuple(segments.values()), tuple(junctions), self.inner.assumptions)

    def _among_states(self, generator: Generator) -> dict[tuple[int, int], sp.Expr]:
        return {at: rate for at, rate in generator.rates.items() if max(at) < self._size}

    def _dynamics(self, old: Dynamics) -> Dynamics:
        if old.phases:
            size = self._size
            generator = Generator(size, self._among_states(old.generator))
            old = Dynamics(generator, old.drift[:size], old.variance[:size], old.input and old.input[:size], old.place)
        return old.mapped(self._shifted)

    def _junction(self, old: Junction, moved: Callable[[End], End]) -> Junction:
        rates = self._among_states(old.generator)
        # From the boundary that cuts it off, a jump is a change of state and no more.
        for jump in (jump for jump in self._jumps if is_blocked(jump, old)):
            for (state, end), rate in jump.rates.items():
                for to, share in _settled(old, end).items():
                    if to != state:
                        rates[state, to] = rates.get((state, to), 0) + value_at(rate, old.level) * share
        return replace(
            old,
            level=old.level + self.shift,
            generator=Generator(self._size, rates),
            below=old.below and moved(old.below),
            above=old.above and moved(old.above),
            switch={state: row for state, row in old.switch.items() if state < self._size},
        )


def _settled(junction: Junction, state: int) -> dict[int, sp.Expr]:
    return dict(junction.switch[state]) if state in junction.restless else {state: sp.S.One}


def _can_be_shifted(rate: sp.Expr, floor: sp.Expr) -> bool:
    """The printed x is a positive symbol, so SymPy would turn |x| into x even where the level is negative."""
    if floor.is_nonnegative:
        return True
    return bool(rate.xreplace({x: x - floor}).xreplace({x: signed_x}) == rate.xreplace({x: signed_x - floor}))
