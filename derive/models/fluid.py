"""The Markov-modulated fluid queue: first order or Brownian, with rates that may depend on the level."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from derive import limits
from derive.errors import InputError, located
from derive.formulas.building import substitute
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, plainest, short
from derive.models import chances, entries, rates
from derive.models.base import Evaluate, ModulatedModel, require_no_negative_rate
from derive.models.parameters import read_entry
from derive.models.sources import Lumping
from derive.models.start import require_inside, starting_state
from derive.process.classify import Classifier, UndecidedSignError, rational_motions
from derive.process.generator import Generator
from derive.process.graph import is_irreducible
from derive.process.layout import Dynamics, Junction, Layout, Motion, Segment, Switch
from derive.process.reach import Reach, reach
from derive.process.started import Start
from derive.process.switching import with_switch

_RATE_KEYS = ("generator", "drift", "input", "capacity", "variance")
_PLAIN_KEYS = {"generator", "drift", "input", "capacity", "states", "title"}
_BOUNDARIES = ("empty", "full")


class FluidQueue(ModulatedModel):
    """A fluid queue, from the keys of a model file: `FluidQueue(generator=Q, drift=r, buffer=10)`.

    Entries are numbers, formulas in strings or SymPy expressions; vectors and matrices are lists, NumPy arrays or
    SymPy matrices.
    """

    kind = "fluid"
    _keys = (
        *_RATE_KEYS,
        *("states", "buffer", "sources", "regime", "start"),
        *(f"{what}_at_{where}" for what in ("generator", "absorbing", "switch") for where in _BOUNDARIES),
    )

    def _read(self, keys: Mapping[str, Any]) -> None:
        with located("sources"):
            counting = read_entry(keys.get("sources", 1), self.names.scope).free_symbols
            # Until these have values, the model holds one source's rates, and has no states of its own.
            self.uncounted = sorted(symbol.name for symbol in counting - self.names.values.keys())
            # The number of sources fixes the states, so what it is made of cannot stay a symbol.
            self.names.pin(set() if self.uncounted else counting)
        with located("buffer"):
            self.buffer = entries.read_level(keys.get("buffer", "inf"), self.names.scope)
        tables, self.thresholds = self._regime_tables(keys)
        scope = self.names.scope.with_variables(x)
        self.one_source: list[Dynamics] = []
        for place, table in tables.items():
            size = self.one_source[0].generator.size if self.one_source else None
            self.one_source.append(rates.read_dynamics(table, scope, place, size))
        with located("states"):
            self.states = entries.read_labels(keys.get("states"), self.one_source[0].generator.size)
        self.lumping = None if self.uncounted else self._read_sources(keys)
        self.boundary_generators = {where: self._read_resting(keys, f"generator_at_{where}") for where in _BOUNDARIES}
        self.threshold_generators = [
            self._read_resting(table, "generator_at_threshold", f"{place}.")
            for place, table in list(tables.items())[:-1]
        ]
        self.switches = {where: self._read_switch(keys, f"switch_at_{where}") for where in _BOUNDARIES}
        if self.lumping:
            self.states = self.lumping.labels
        self.regimes = []
        for table, one in zip(tables.values(), self.one_source, strict=True):
            if self.lumping and entries.is_list(table.get("capacity")):
                raise InputError("capacity: the sources share it, so it is one number.")
            whole = self.lumping.dynamics(one) if self.lumping else one
            self.regimes.append(rates.served(whole, rates.read_capacity(table, whole, scope)))
        self.absorbing: dict[str, frozenset[int]] = {}
        if self.uncounted:
            return
        for where in _BOUNDARIES:
            with located(f"absorbing_at_{where}"):
                self.absorbing[where] = entries.read_states(keys.get(f"absorbing_at_{where}", ()), self.states)
        for key in ("generator_at_full", "absorbing_at_full", "switch_at_full"):
            if key in keys and self.buffer == sp.oo:
                raise InputError(f"{key}: an infinite buffer is never full. Set a finite `buffer`.")
        with located("start"):
            self.start = self._read_start(keys["start"]) if "start" in keys else None

    def require_count(self) -> None:
        if self.uncounted:
            name = self.uncounted[0]
            raise UndecidedSignError(
                f"sources: no value for `{name}`. Give one under [parameters], or with --set {name}=VALUE."
            )

    @cached_property
    def plain(self) -> Segment | None:
        if not self.given.keys() <= _PLAIN_KEYS or (motions := rational_motions(self.regimes[0])) is None:
            return None
        is_plain = {*motions} == {Motion.FILLING, Motion.DRAINING} and is_irreducible(self.regimes[0].generator.pattern)
        return Segment(sp.S.Zero, sp.oo, self.regimes[0], motions) if is_plain else None

    def _regime_tables(self, keys: Mapping[str, Any]) -> tuple[dict[str, dict[str, Any]], list[sp.Expr]]:
        """The rates of each regime by its place, with those at the top of the file as defaults, and the thresholds."""
        shared = {key: keys[key] for key in _RATE_KEYS if key in keys}
        if "regime" not in keys:
            return {"": shared}, []
        if not entries.is_list(keys["regime"]) or not 1 <= len(keys["regime"]) <= limits.REGIMES:
            raise InputError(f"regime: expected from 1 to {limits.REGIMES} tables, each headed [[regime]].")
        tables, thresholds = {}, []
        for number, given in enumerate(keys["regime"], start=1):
            place = f"regime[{number}]"
            with located(place):
                table = entries.check_keys(given, (*_RATE_KEYS, "until", "generator_at_threshold"))
            with located(f"{place}.until"):
                if ("until" in table) == (number == len(keys["regime"])):
                    raise InputError("every regime but the last needs it; the last one runs up to `buffer`.")
                thresholds += [read_entry(table["until"], self.names.scope)] if "until" in table else []
            if "generator_at_threshold" in table and "until" not in table:
                raise InputError(f"{place}.generator_at_threshold: the last regime has no `until` to rest on.")
            overridden = ("input", "capacity") if "drift" in table else ("drift",) if "input" in table else ()
            tables[place] = {**{key: value for key, value in shared.items() if key not in overridden}, **table}
        return tables, thresholds

    def _read_sources(self, keys: Mapping[str, Any]) -> Lumping | None:
        with located("sources"):
            count = self.names.evaluate(read_entry(keys.get("sources", 1), self.names.scope))
            sources = entries.read_count(count, limits.STATES)
            return Lumping(sources, self.states) if sources > 1 else None

    def _read_switch(self, keys: Mapping[str, Any], key: str) -> Switch:
        if key not in keys:
            return {}
        with located(key):
            switch = chances.read_stochastic(keys[key], len(self.states), self.names.scope)
            return self.lumping.switch(switch) if self.lumping else switch

    def _read_resting(self, keys: Mapping[str, Any], key: str, prefix: str = "") -> Generator | None:
        if key not in keys:
            return None
        with located(prefix + key):
            generator = entries.read_generator(keys[key], self.names.scope.with_variables(x), len(self.states))
        return self.lumping.generator(generator) if self.lumping else generator

    def _read_start(self, given: object) -> Start:
        table = entries.check_keys(given, ("state", "rate", "level"))
        level = read_entry(table.get("level", 0), self.names.scope)
        passed = sum(assumed_sign(substitute(level - one, self.names.values)) in (0, 1) for one in self.thresholds)
        return Start(starting_state(table, self.states, self.regimes[passed], level, self.names), level)

    def _layout(self, evaluate: Evaluate, classifier: Classifier) -> Layout:
        self.require_count()
        for one in self.one_source:
            with located(one.key("generator")):
                require_no_negative_rate(one.generator, one.generator.mapped(evaluate))
        levels = [sp.S.Zero, *map(evaluate, self.thresholds), evaluate(self.buffer)]
        segments: list[Segment] = []
        for dynamics, lower, upper in zip(self.regimes, levels, levels[1:], strict=False):
            key = "buffer" if dynamics is self.regimes[-1] else dynamics.key("until")
            classifier.require_above(upper, lower, f"{key}: it must be above {short(lower)}, but is {short(upper)}.")
            own, span = dynamics.mapped(evaluate), Reach(lower, upper)
            if own.varies:
                span = self._inhabited(own, span, levels, evaluate, classifier)
            segments += classifier.segments(own, *span)
        if self.start:
            require_inside(evaluate(self.start.level), levels[-1], classifier)
        on_thresholds = {
            plainest(level): _resting(generator, level, dynamics.key("generator_at_threshold"), evaluate, classifier)
            for dynamics, generator, level in zip(self.regimes, self.threshold_generators, levels[1:], strict=False)
            if generator is not None
        }
        junctions = [
            *self._boundary("empty", segments[0], levels[0], evaluate, classifier),
            *rates.joints(segments, on_thresholds),
            *self._boundary("full", segments[-1], levels[-1], evaluate, classifier),
        ]
        return Layout(self.states, tuple(segments), tuple(junctions), tuple(classifier.assumptions))

    def _inhabited(
        self, dynamics: Dynamics, regime: Reach, levels: list[sp.Expr], evaluate: Evaluate, classifier: Classifier
    ) -> Reach:
        """A regime without the lowest and highest levels of the buffer, if the level can never be there."""
        lower, upper = reach(dynamics, *regime, classifier)
        if regime.lower != levels[0] or self.start:
            lower = regime.lower
        if regime.upper != levels[-1]:
            upper = regime.upper
        if (
            upper != plainest(regime.upper)
            and self.start
            and classifier.decide(upper - evaluate(self.start.level)) != 1
        ):
            upper = regime.upper
        return Reach(lower, upper)

    def _boundary(
        self, where: str, segment: Segment, level: sp.Expr, evaluate: Evaluate, classifier: Classifier
    ) -> list[Junction]:
        """None at the top of an infinite buffer."""

        def junctions(generator: Generator | None = None, absorbing: frozenset[int] = frozenset()) -> list[Junction]:
            if where == "empty":
                return [rates.floor(segment, generator, absorbing)]
            return rates.ceiling(segment, generator, absorbing)

        if plainest(level) not in (segment.lower, segment.upper):
            # A boundary that is out of reach has no say.
            return junctions()
        generator = self.boundary_generators[where]
        if generator is not None:
            generator = _resting(generator, level, f"generator_at_{where}", evaluate, classifier)
        # A first-order state that is pushed against the boundary stays there anyway.
        leaving = Motion.FILLING if where == "empty" else Motion.DRAINING
        for state in sorted(self.absorbing[where]):
            if segment.motions[state] is leaving:
                raise InputError(
                    f"absorbing_at_{where}: state {self.states[state]} has no variance and is {leaving.value}, "
                    "so it leaves that boundary. Only a Brownian state can be made to stay."
                )
        found = junctions(generator, self.absorbing[where])
        if not self.switches[where]:
            return found
        with located(f"switch_at_{where}"):
            switch = chances.matrix_at_values(self.switches[where], evaluate, classifier)
            return [with_switch(junction, switch, self.states) for junction in found]


def _resting(given: Generator, level: sp.Expr, key: str, evaluate: Evaluate, classifier: Classifier) -> Generator:
    """A generator that the model gives for the times at which the level rests on `level`."""
    with located(key):
        generator = rates.at_level(given.mapped(evaluate), level)
        require_no_negative_rate(given, generator)
        classifier.check_rates(generator, sp.S.Zero, sp.oo)
    return generator
