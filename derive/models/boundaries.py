"""What a fluid model says about the times at which the level rests on, or arrives at, a boundary or a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from derive.errors import InputError, located
from derive.formulas.signs import plainest
from derive.models import chances, entries, rates
from derive.models.base import require_no_negative_rate
from derive.models.parameters import Parameters
from derive.models.sources import Lumping
from derive.process.classify import Classifier
from derive.process.generator import Generator
from derive.process.jumps import Phases
from derive.process.layout import Evaluate, Junction, Motion, Segment, Switch
from derive.process.switching import with_switch

EMPTY, FULL = BOUNDARIES = ("empty", "full")
KEYS = tuple(f"{what}_at_{where}" for what in ("generator", "absorbing", "switch") for where in BOUNDARIES)


def read_resting(given: object, size: int, names: Parameters, lumping: Lumping | None) -> Generator | None:
    """`size` is the number of states of one source."""
    if given is None:
        return None
    generator = entries.read_generator(given, names.scope_with_level, size)
    return lumping.generator(generator) if lumping else generator


def resting_at(
    level: sp.Expr, given: Generator, phases: Phases, evaluate: Evaluate, classifier: Classifier
) -> Generator:
    generator = rates.at_level(given.mapped(evaluate), level)
    require_no_negative_rate(given, generator)
    classifier.check_rates(generator, sp.S.Zero, sp.oo)
    return rates.at_level(phases.generator(generator), level)


@dataclass(frozen=True, eq=False)
class Boundary:
    where: str
    generator: Generator | None = None
    absorbing: frozenset[int] = frozenset()
    switch: Switch = field(default_factory=dict)

    @classmethod
    def read(
        cls, keys: Mapping[str, Any], where: str, labels: tuple[str, ...], names: Parameters, lumping: Lumping | None
    ) -> "Boundary":
        """`labels` are the states of one source."""
        if keys.keys().isdisjoint(KEYS):
            return cls(where)
        with located(key := f"generator_at_{where}"):
            generator = read_resting(keys.get(key), len(labels), names, lumping)
        with located(key := f"absorbing_at_{where}"):
            absorbing = entries.read_states(keys.get(key, ()), lumping.labels if lumping else labels)
        with located(key := f"switch_at_{where}"):
            switch = chances.read_stochastic(keys[key], len(labels), names.scope) if key in keys else {}
            return cls(where, generator, absorbing, lumping.switch(switch) if lumping and switch else switch)

    def junctions(
        self, segment: Segment, level: sp.Expr, phases: Phases, evaluate: Evaluate, classifier: Classifier
    ) -> list[Junction]:
        """One, or none at the top of an infinite buffer."""
        if plainest(level) not in (segment.lower, segment.upper):
            # A boundary that is out of reach has no say.
            return self._plain(segment, None, frozenset())
        with located(f"generator_at_{self.where}"):
            generator = self.generator and resting_at(level, self.generator, phases, evaluate, classifier)
        # A first-order state that is pushed against the boundary stays there anyway.
        leaving = Motion.FILLING if self.where == EMPTY else Motion.DRAINING
        for state in sorted(self.absorbing):
            if segment.motions[state] is leaving:
                raise InputError(
                    f"absorbing_at_{self.where}: state {phases.labels[state]} has no variance and is {leaving.value}, "
                    "so it leaves that boundary. Only a Brownian state can be made to stay."
                )
        found = self._plain(segment, generator, self.absorbing)
        if not self.switch:
            return found
        with located(f"switch_at_{self.where}"):
            switch = phases.switch(chances.matrix_at_values(self.switch, evaluate, classifier))
            return [with_switch(junction, switch, phases.labels) for junction in found]

    def _plain(self, segment: Segment, generator: Generator | None, absorbing: frozenset[int]) -> list[Junction]:
        if self.where == EMPTY:
            return [rates.floor(segment, generator, absorbing)]
        return rates.ceiling(segment, generator, absorbing)
