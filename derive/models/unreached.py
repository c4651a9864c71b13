"""What a model file gives and the process never meets. That is allowed, and is often a slip."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from derive.formulas.signs import compare, plainest, short, spelt_like
from derive.models.boundaries import EMPTY, FULL
from derive.models.fluid import FluidQueue
from derive.process.layout import Junction
from derive.process.started import cut_at, single_starts
from derive.process.support import Support


def unreached(model: FluidQueue) -> list[str]:
    """A sentence for each, at the parameters' values."""
    has_parts = model.thresholds or model.has_switch or any(model.boundary_generators.values())
    if not (has_parts and model.has_values and not model.uncounted):
        return []
    when = "from the [start]" if model.start else "in the stationary state"
    return [f"{key} is never reached: {when}, {cause}." for key, cause in _Reach(model).idle_parts()]


class _Reach:
    def __init__(self, model: FluidQueue) -> None:
        self._model, self._layout, evaluate = model, model.concrete.layout, model.names.evaluate
        self._levels = [plainest(evaluate(level)) for level in (sp.S.Zero, *model.thresholds, model.buffer)]
        self._supports: Sequence[Support] = [model.concrete]
        self._start = model.start
        if model.start:
            level = spelt_like(evaluate(model.start.level), self._layout.cells)
            self._start = replace(model.start, level=level)
            starts = single_starts(self._start, self._layout)
            self._layout = cut_at(self._layout, level)
            self._supports = [Support(self._layout, start, recurrent=False) for start in starts]

    def _shown(self, level: sp.Expr) -> str:
        return short(level + self._model.names.evaluate(self._model.floor))

    def _junction(self, level: sp.Expr) -> Junction | None:
        return self._layout.junctions[self._layout.cells[level]] if level in self._layout.cells else None

    def _rests_on(self, level: sp.Expr) -> bool:
        junction, known = self._junction(level), len(self._layout.labels)
        return junction is not None and any((own.atoms(junction) < known).any() for own in self._supports)

    def _is_switched_on(self, level: sp.Expr) -> bool:
        junction, start = self._junction(level), self._start
        if junction and start and start.level == level and not junction.restless.isdisjoint(dict(start.chances)):
            return True
        return junction is not None and any(
            not junction.switch.keys().isdisjoint(own.states(junction.ends[0].segment)) for own in self._supports
        )

    def _moves_between(self, lower: sp.Expr, upper: sp.Expr) -> bool:
        segments = (segment for own in self._supports for segment in own.segments)
        return any(compare(lower, segment.lower) <= 0 < compare(upper, segment.lower) for segment in segments)

    def idle_parts(self) -> Iterator[tuple[str, str]]:
        model, levels = self._model, self._levels
        for dynamics, lower, upper in zip(model.regimes if model.thresholds else (), levels, levels[1:], strict=False):
            if not self._moves_between(lower, upper):
                span = f"above {self._shown(lower)}" + f" and below {self._shown(upper)}" * (upper != sp.oo)
                rests = "".join(
                    f". It still has a say on {self._shown(at)}" for at in (lower, upper) if self._rests_on(at)
                )
                yield dynamics.place, f"the level is never {span}{rests}"
        for dynamics, generator, level in zip(model.regimes, model.threshold_generators, levels[1:], strict=False):
            if generator is not None and not self._rests_on(level):
                yield dynamics.key("generator_at_threshold"), f"the level never rests on {self._shown(level)}"
        for where, level in ((EMPTY, levels[0]), (FULL, levels[-1])):
            boundary, shown = model.boundaries[where], self._shown(level)
            if boundary.generator is not None and not self._rests_on(level):
                yield f"generator_at_{where}", f"the level never rests on {shown}"
            if boundary.switch and not self._is_switched_on(level):
                yield f"switch_at_{where}", f"no state that it changes arrives at {shown}"
