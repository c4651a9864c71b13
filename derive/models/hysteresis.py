"""The queue with two congestion thresholds (Malhotra et al. 2009)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from derive.errors import InputError, UnsupportedError, located, quoted, suggestion
from derive.formulas.building import substitute
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.models import entries, rates
from derive.models.base import ModulatedModel, require_no_negative_rate
from derive.models.parameters import read_entry
from derive.models.start import read_start, require_possible, same_everywhere
from derive.process.classify import Classifier
from derive.process.layout import Dynamics, End, Evaluate, Layout
from derive.process.started import AnyStart

NORMAL, CONGESTED = "normal", "congested"


class HysteresisQueue(ModulatedModel):
    """A source that turns `congested` when the level rises to `upper`, and `normal` again when it falls to `lower`.

    `HysteresisQueue(capacity=15, upper=15, lower=10, normal={"generator": …, "input": …}, congested={…})`
    """

    kind = "hysteresis"
    _keys = ("capacity", "upper", "lower", NORMAL, CONGESTED, "states", "buffer", "start")

    def _read(self, keys: Mapping[str, Any]) -> None:
        for key in self._keys[:5]:
            if key not in keys:
                raise InputError(f"{key}: it is missing.")
        scope = self.names.scope
        with located("upper"):
            self.upper = read_entry(keys["upper"], scope)
        with located("lower"):
            self.lower = read_entry(keys["lower"], scope)
        with located("buffer"):
            self.buffer = entries.read_level(keys.get("buffer", "inf"), scope)
        normal = self._read_mode(keys, NORMAL, None)
        self.modes = {NORMAL: normal, CONGESTED: self._read_mode(keys, CONGESTED, normal.generator.size)}
        with located("states"):
            self.states = entries.read_labels(keys.get("states"), normal.generator.size)
        with located("start"):
            self.start = self._read_start(keys["start"]) if "start" in keys else None

    def _read_start(self, given: object) -> AnyStart:
        table = entries.check_keys(given, ("state", "rate", "law", "level", "mode"))
        level = read_entry(table.get("level", 0), self.names.scope)
        if "mode" in table:
            mode = str(table["mode"]).strip().lower()
            if mode not in self.modes:
                raise InputError(f"mode: there is no mode {quoted(mode)}. {suggestion(mode, self.modes)}")
        elif level == 0 or assumed_sign(substitute(self.lower - level, self.names.values)) in (0, 1):
            mode = NORMAL
        elif assumed_sign(substitute(level - self.upper, self.names.values)) in (0, 1):
            mode = CONGESTED
        else:
            raise InputError(f"`mode` is missing. Between `lower` and `upper` it may be {NORMAL} or {CONGESTED}.")
        environment = partial(same_everywhere, [dynamics.generator for dynamics in self.modes.values()])
        return replace(read_start(table, self.states, self.modes[mode], level, self.names, environment), mode=mode)

    def _read_mode(self, keys: Mapping[str, Any], mode: str, size: int | None) -> Dynamics:
        with located(mode):
            table = entries.check_keys(keys[mode], ("generator", "input"))
        if "input" not in table:
            raise InputError(f"{mode}.input: it is missing.")
        scope = self.names.scope.with_variables(x)
        dynamics = rates.read_dynamics(table, scope, mode, size)
        dynamics = rates.served(dynamics, rates.read_capacity(keys, dynamics, scope))
        if dynamics.varies:
            raise UnsupportedError(f"{mode}: the rates of a hysteresis model cannot depend on the level.")
        return dynamics

    def _layout(self, evaluate: Evaluate, classifier: Classifier) -> Layout:
        lower, upper, buffer = map(evaluate, (self.lower, self.upper, self.buffer))
        at_floor = classifier.require_above(lower, sp.S.Zero, "lower: it cannot be negative.", or_equal=True)
        classifier.require_above(
            upper, lower, "upper: it must be above `lower`. For one threshold, use a `fluid` model with [[regime]]."
        )
        at_ceiling = classifier.require_above(buffer, upper, "buffer: it cannot be below `upper`.", or_equal=True)
        if self.start:
            require_possible(self.start, buffer, evaluate, classifier)
            level = evaluate(self.start.level)
            if self.start.mode == NORMAL:
                classifier.require_above(upper, level, f"start.mode: at `upper` and above, the mode is {CONGESTED}.")
            else:
                classifier.require_above(level, lower, f"start.mode: at `lower` and below, the mode is {NORMAL}.")
        chains = {
            NORMAL: [(sp.S.Zero, lower)] * (not at_floor) + [(lower, upper)],
            CONGESTED: [(lower, upper)] + [(upper, buffer)] * (not at_ceiling),
        }
        evaluated = {mode: dynamics.mapped(evaluate) for mode, dynamics in self.modes.items()}
        for mode, dynamics in self.modes.items():
            with located(dynamics.key("generator")):
                require_no_negative_rate(dynamics.generator, evaluated[mode].generator)
        normal, congested = (
            [segment for span in chains[mode] for segment in classifier.segments(evaluated[mode], *span, mode)]
            for mode in (NORMAL, CONGESTED)
        )
        *bottom, release = [rates.floor(normal[0]), *rates.joints(normal)]
        onset, *top = [*rates.joints(congested), *rates.ceiling(congested[-1])]
        junctions = (
            *bottom,
            replace(release, exits=(End(congested[0], is_upper=False),)),
            replace(onset, exits=(End(normal[-1], is_upper=True),)),
            *top,
        )
        return Layout(self.states, (*normal, *congested), junctions, tuple(classifier.assumptions))
