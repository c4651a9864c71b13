"""The Markov-modulated fluid queue: first order or Brownian, with rates that may depend on the level."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive import limits
from derive.errors import InputError, located
from derive.formulas.building import substitute
from derive.formulas.signs import assumed_sign, plainest, short
from derive.models import boundaries, entries, jumps, rates
from derive.models.base import ModulatedModel, require_no_negative_rate
from derive.models.boundaries import BOUNDARIES, EMPTY, FULL, Boundary, read_resting, resting_at
from derive.models.composition import composed
from derive.models.parameters import read_entry
from derive.models.sources import Lumping
from derive.models.start import read_start, require_possible, same_everywhere
from derive.process.classify import Classifier, UndecidedSignError, rational_motions
from derive.process.generator import Generator
from derive.process.graph import is_irreducible
from derive.process.jumps import Phases, with_changes_of_state
from derive.process.layout import Dynamics, Evaluate, Layout, Motion, Segment
from derive.process.reach import Reach, reach
from derive.process.started import AnyStart

_RATE_KEYS = ("generator", "drift", "input", "capacity", "variance")
_ON_THRESHOLD = "generator_at_threshold"
_PLAIN_KEYS = {"generator", "drift", "input", "capacity", "states", "title"}


class FluidQueue(ModulatedModel):
    """A fluid queue, from the keys of a model file: `FluidQueue(generator=Q, drift=r, buffer=10)`.

    Entries are numbers, formulas in strings or SymPy expressions; vectors and matrices are lists, NumPy arrays or
    SymPy matrices.
    """

    kind = "fluid"
    _keys = (
        *_RATE_KEYS,
        *("states", "buffer", "floor", "sources", "source", "server", "regime", "jump", "start"),
        *boundaries.KEYS,
    )

    def _read(self, keys: Mapping[str, Any]) -> None:
        if "jump" in keys:
            jumps.pin_phase_counts(keys["jump"], self.names)
        # As `given`, but with one environment in place of [[source]] and [server].
        keys, self.parts = composed(keys, self.names)
        self.composed = keys
        # Until these have values, the model holds one source's rates, and has no states of its own.
        self.uncounted = self._without_values(keys["sources"]) if "sources" in keys else []
        self.buffer = self._read_buffer(keys["buffer"]) if "buffer" in keys else sp.oo
        tables, self.thresholds = self._regime_tables(keys)
        scope = self.names.scope_with_level
        self.one_source: list[Dynamics] = []
        for place, table in tables.items():
            size = self.one_source[0].generator.size if self.one_source else None
            self.one_source.append(rates.read_dynamics(table, scope, place, size))
        with located("states"):
            self.states = of_one = entries.read_labels(keys.get("states"), self.one_source[0].generator.size)
        self.lumping = self._read_sources(keys["sources"]) if "sources" in keys and not self.uncounted else None
        self.jumps = jumps.read_jumps(keys["jump"], of_one, self.names) if "jump" in keys else []
        if self.lumping:
            self.states = self.lumping.labels
            self.jumps = [replace(jump, rates=self.lumping.rates(jump.rates)) for jump in self.jumps]
        self.regimes = []
        for table, one in zip(tables.values(), self.one_source, strict=True):
            if self.lumping and entries.is_list(table.get("capacity")):
                raise InputError("capacity: the sources share it, so it is one number.")
            whole = self.lumping.dynamics(one) if self.lumping else one
            self.regimes.append(rates.served(whole, rates.read_capacity(table, whole, scope)))
        self._read_junctions(keys, tables, of_one)
        with located("start"):
            self.start = self._read_start(keys["start"]) if "start" in keys and not self.uncounted else None

    def _read_junctions(self, keys: Mapping[str, Any], tables: Mapping[str, Any], of_one: tuple[str, ...]) -> None:
        # Absorbing states are named by their counts, which need the number of sources.
        known = {key: value for key, value in keys.items() if not (self.uncounted and key.startswith("absorbing"))}
        self.boundaries = {where: Boundary.read(known, where, of_one, self.names, self.lumping) for where in BOUNDARIES}
        for key in boundaries.KEYS:
            if key in keys and key.endswith(FULL) and self.buffer == sp.oo:
                raise InputError(f"{key}: an infinite buffer is never full. Set a finite `buffer`.")
        self.threshold_generators: list[Generator | None] = []
        for place, table in list(tables.items())[:-1]:
            with located(f"{place}.{_ON_THRESHOLD}"):
                given = table.get(_ON_THRESHOLD)
                self.threshold_generators.append(read_resting(given, len(of_one), self.names, self.lumping))

    @property
    def boundary_generators(self) -> dict[str, Generator | None]:
        return {where: boundary.generator for where, boundary in self.boundaries.items()}

    @property
    def absorbing(self) -> dict[str, frozenset[int]]:
        return {where: boundary.absorbing for where, boundary in self.boundaries.items()}

    @property
    def has_switch(self) -> bool:
        return any(boundary.switch for boundary in self.boundaries.values())

    @property
    def generators(self) -> list[Generator]:
        """All that run somewhere, with the changes of state that jumps make."""
        given = [
            *(one.generator for one in self.regimes),
            *self.boundary_generators.values(),
            *self.threshold_generators,
        ]
        return [with_changes_of_state(generator, self.jumps) for generator in given if generator is not None]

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
                table = entries.check_keys(given, (*_RATE_KEYS, "until", _ON_THRESHOLD))
            with located(f"{place}.until"):
                if ("until" in table) == (number == len(keys["regime"])):
                    raise InputError("every regime but the last needs it; the last one runs up to `buffer`.")
                thresholds += [read_entry(table["until"], self.names.scope) - self.floor] if "until" in table else []
            if _ON_THRESHOLD in table and "until" not in table:
                raise InputError(f"{place}.{_ON_THRESHOLD}: the last regime has no `until` to rest on.")
            overridden = ("input", "capacity") if "drift" in table else ("drift",) if "input" in table else ()
            tables[place] = {**{key: value for key, value in shared.items() if key not in overridden}, **table}
        return tables, thresholds

    def _without_values(self, sources: object) -> list[str]:
        with located("sources"):
            counting = read_entry(sources, self.names.scope).free_symbols
            missing = sorted(symbol.name for symbol in counting - self.names.values.keys())
            # The number of sources fixes the states, so what it is made of cannot stay a symbol.
            self.names.pin(set() if missing else counting)
            return missing

    def _read_buffer(self, given: object) -> sp.Expr:
        with located("buffer"):
            return entries.read_level(given, self.names.scope) - self.floor

    def _read_sources(self, given: object) -> Lumping | None:
        with located("sources"):
            count = self.names.evaluate(read_entry(given, self.names.scope))
            sources = entries.read_count(count, limits.STATES)
            return Lumping(sources, self.states) if sources > 1 else None

    def _read_start(self, given: object) -> AnyStart:
        table = entries.check_keys(given, ("state", "rate", "law", "level"))
        if "level" not in table and self.floor != 0:
            raise InputError("`level` is missing. With a `floor` it has no default.")
        level = read_entry(table["level"], self.names.scope) - self.floor if "level" in table else sp.S.Zero
        passed = sum(assumed_sign(substitute(level - one, self.names.values)) in (0, 1) for one in self.thresholds)

        def environment() -> Generator:
            return same_everywhere(self.generators, self.has_switch)

        return read_start(table, self.states, self.regimes[passed], level, self.names, environment)

    def _layout(self, evaluate: Evaluate, classifier: Classifier) -> Layout:
        self.require_count()
        for one in self.one_source:
            with located(one.key("generator")):
                require_no_negative_rate(one.generator, one.generator.mapped(evaluate))
        levels, floor = [sp.S.Zero, *map(evaluate, self.thresholds), evaluate(self.buffer)], evaluate(self.floor)
        for dynamics, lower, upper in zip(self.regimes, levels, levels[1:], strict=False):
            key = "buffer" if dynamics is self.regimes[-1] else dynamics.key("until")
            complaint = f"{key}: it must be above {short(lower + floor)}, but is {short(upper + floor)}."
            classifier.require_above(upper, lower, complaint)
        own_jumps = [jumps.at_values(jump, levels[-1], evaluate, classifier) for jump in self.jumps]
        phases = Phases(self.states, own_jumps, [boundary.switch for boundary in self.boundaries.values()])
        classifier.labels = phases.labels
        segments: list[Segment] = []
        for dynamics, lower, upper in zip(self.regimes, levels, levels[1:], strict=False):
            own, span = phases.dynamics(dynamics.mapped(evaluate)), Reach(lower, upper)
            if own.varies:
                span = self._inhabited(own, span, levels, evaluate, classifier)
            segments += classifier.segments(own, *span)
        if self.start:
            require_possible(self.start, levels[-1], evaluate, classifier)
        on_thresholds = {}
        for dynamics, generator, level in zip(self.regimes, self.threshold_generators, levels[1:], strict=False):
            if generator is not None:
                with located(dynamics.key(_ON_THRESHOLD)):
                    on_thresholds[plainest(level)] = resting_at(level, generator, phases, evaluate, classifier)
        junctions = [
            *self.boundaries[EMPTY].junctions(segments[0], levels[0], phases, evaluate, classifier),
            *rates.joints(segments, on_thresholds),
            *self.boundaries[FULL].junctions(segments[-1], levels[-1], phases, evaluate, classifier),
        ]
        return Layout(phases.labels, tuple(segments), tuple(junctions), tuple(classifier.assumptions))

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
