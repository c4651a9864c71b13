"""Measures in standard notation, such as 𝔼[X] and ℙ(X > x, J = on), with the letters of a model's `[notation]`."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from derive.errors import FluidqError
from derive.formulas.names import t, x
from derive.measures.vocabulary import Request
from derive.models.base import Model, ModulatedModel
from derive.models.entries import read_level
from derive.models.state_sets import PART_SEPARATOR, state_set
from derive.render.printers import printable, text
from derive.render.statements import Math, Side, as_latex, listing, math
from derive.symbolic.naming import Letters

_DEFAULTS = {"level": "X W Y", "state": "J I M", "states": "S E I"}
# The input rate is the environment, and its variable is x.
_DEFAULTS_FOR_DIFFUSION = {**_DEFAULTS, "level": "Q W V", "state": "X U I"}
_WORDS = {
    "mean": "mean content",
    "variance": "variance of the content",
    "cdf": "distribution function",
    "tail": "tail probability",
    "pdf": "density",
    "hit": "hitting probability",
    "mean_hit_time": "mean hitting time",
    "signal_rate": "signalling rate",
    "delay_cdf": "distribution function of the delay",
    "delay_moment": "moment of the delay",
    "delay_quantile": "quantile of the delay",
    "excursion": "mean excursion time",
    "peak_cdf": "distribution function of a peak",
    "valley_cdf": "distribution function of a valley",
    "peak_pdf": "density of a peak",
    "valley_pdf": "density of a valley",
    "transform": "Laplace–Stieltjes transform",
    "busy_period_transform": "transform of the busy period",
}
_OWN_LETTERS = {
    "decay_rate": "eta theta kappa",
    "throughput": "Theta Gamma Upsilon",
    "loss_rate": "Lambda Gamma Xi",
    "signal_rate": "nu Phi chi",
}
_OF_A_VARIABLE = {
    "mean": "𝔼[#",
    "variance": "Var(#",
    "moment": "𝔼[#^{#}",
    "cdf": "ℙ(# ≤ #",
    "tail": "ℙ(# > #",
    "atom": "ℙ(# = #",
}


class Process(NamedTuple):
    """The letters for the level, the state of the environment, and the set of states."""

    level: sp.Symbol
    state: sp.Symbol
    states: sp.Symbol


def process_of(model: Model) -> Process:
    free = Letters([*model.names.declarations, *model.names.functions, *model.notation.values()])
    defaults = _DEFAULTS_FOR_DIFFUSION if model.kind == "diffusion" else _DEFAULTS
    return Process(*(sp.Symbol(model.notation.get(key) or free(choices)) for key, choices in defaults.items()))


def letters_of(model: Model) -> Letters:
    """The letters that are left for a derivation's own names."""
    return Letters([*model.names.declarations, *model.names.functions, *map(str, process_of(model))])


def label(name: str) -> Side:
    """A state's label inside a formula."""
    if PART_SEPARATOR in name:
        return f"({name})"
    return Math(name, name) if re.fullmatch(r"[0-9]+", name) else name


def _sizes(model: ModulatedModel) -> list[str]:
    """The size of the buffer, as a formula and as its value."""
    buffer = model.symbolic.layout.buffer + model.floor
    return [text(buffer), text(buffer.xreplace(model.names.values))]


def measure_words(model: Model, request: Request) -> str:
    level = str(request.argument).strip()
    if request.name == "atom" and not request.options:
        if level in (text(model.floor), text(model.floor.xreplace(model.names.values))):
            return "probability of an empty buffer" if model.floor == 0 else "probability of resting on the floor"
        if isinstance(model, ModulatedModel) and level in _sizes(model):
            return "probability of a full buffer"
    return _WORDS.get(request.name, request.name.replace("_", " "))


def measure_symbol(model: Model, request: Request, typed: str | None = None) -> Math:
    """In plain text a measure stays as it is typed, so that it can be typed again."""
    typed = printable(typed or str(request))
    try:
        found = _Namer(model, request).symbol()
    except FluidqError:
        found = None
    return Math(typed, as_latex(found or typed))


def transformed_symbol(model: Model, request: Request, discount: sp.Symbol, typed: str) -> Math:
    timed = measure_symbol(model, replace(request, options={**request.options, "t": "t"}))
    integral = rf"\int_0^\infty e^{{-{as_latex(discount)} t}} \, {timed.latex} \, dt"
    return Math(f"Laplace transform of {printable(typed)}", integral)


class _Namer:
    """Each option is struck off as it is written, so that none can be left out of the symbol unnoticed."""

    def __init__(self, model: Model, request: Request) -> None:
        self._model, self._name, self._options = model, request.name, dict(request.options)
        self._process, self._letters = process_of(model), letters_of(model)
        self._argument = None if request.argument is None else self._value(request.argument)

    def _value(self, given: Any) -> sp.Expr:
        typed = str(given).strip()
        if re.fullmatch(r"[0-9]+\.[0-9]+|[A-Za-z]", typed):
            return sp.Symbol(typed) if typed.isalpha() else sp.Float(typed, "")
        return read_level(given, self._model.names.scope.with_variables(x, t))

    def _letter(self, choices: str) -> sp.Symbol:
        return sp.Symbol(self._letters(choices))

    def symbol(self) -> Side | None:
        found = self._written()
        return None if self._options else found

    def _written(self) -> Side | None:
        name = self._name
        if name in _OWN_LETTERS:
            return self._letter(_OWN_LETTERS[name])
        if name in ("hit", "mean_hit_time"):
            return self._passage()
        if name == "excursion":
            return math("𝔼[#_{#}]", self._letter("T U"), self._argument)
        for word, choices in (("delay", "W D T"), ("busy_period", "T U"), ("peak", "H"), ("valley", "L")):
            if word in name:
                return self._of_variable(name.replace(word, "").strip("_"), self._letter(choices), lambda side: side)
        time = self._value(self._options.pop("t")) if "t" in self._options else None

        def timed(letter: Side) -> Side:
            return letter if time is None else math("#(#)", letter, time)

        return self._of_variable(name, timed(self._process.level), timed)

    def _of_variable(self, name: str, variable: Side, timed: Callable[[Side], Side]) -> Side | None:
        joint, given = self._events(timed)
        arguments = [] if self._argument is None else [self._argument]
        if name == "pdf":
            return math("f_{#}(#", variable, _closed(math("#", *arguments), joint, given, ")"))
        if name == "quantile":
            return math("F_{#}^{-1}(#", variable, _closed(math("#", *arguments), joint, given, ")"))
        if name == "transform":
            return _closed(math("𝔼[e^{-# #}", _factor(*arguments), variable), joint, given, "]")
        if name in _OF_A_VARIABLE:
            opening = _OF_A_VARIABLE[name]
            return _closed(math(opening, variable, *arguments), joint, given, "]" if "[" in opening else ")")
        return None

    def _in_states(self, state: Side, given: Any) -> Math:
        labels = self._model.states if isinstance(self._model, ModulatedModel) else ()
        found = [label(labels[index]) for index in sorted(state_set(given, labels))]
        return math("# = #", state, *found) if len(found) == 1 else math("# ∈ #", state, listing(found, "⟨#⟩"))

    def _events(self, timed: Callable[[Side], Side]) -> tuple[list[Side], list[Side]]:
        """What the measure is joint with, and what it is conditional on."""
        joint: list[Side] = []
        if "state" in self._options:
            joint.append(self._in_states(timed(self._process.state), self._options.pop("state")))
        if "mode" in self._options:
            joint.append(str(self._options.pop("mode")))
        if "rate_below" in self._options:
            joint.append(math("# ≤ #", timed(self._process.state), self._value(self._options.pop("rate_below"))))
        given: list[Side] = []
        if "given" in self._options:
            given.append(self._in_states(timed(self._process.state), self._options.pop("given")))
        if "during" in self._options:
            given.append("filling" if str(self._options.pop("during")).strip().lower() == "up" else "draining")
        return joint, given

    def _passage(self) -> Side:
        letter = self._letter("tau T")
        time = math("#_{#}", letter, self._argument)
        ends = [math("#_{#}", letter, self._value(self._options.pop("before")))] if "before" in self._options else []
        if self._name == "mean_hit_time":
            return math("𝔼[# ∧ #]", time, *ends) if ends else math("𝔼[#]", time)
        events: list[Side] = [math("# < #", time, end) for end in ends]
        if "t" in self._options:
            events.append(math("# ≤ #", time, self._value(self._options.pop("t"))))
        events = events or [math("# < ∞", time)]
        events += self._events(lambda state: math("#(#)", state, time))[0]
        if "discount" in self._options:
            discount = _factor(self._value(self._options.pop("discount")))
            return _closed(math("𝔼[e^{-# #}", discount, time), events, [], "]")
        return listing(events, "ℙ(#)")


def _factor(value: sp.Expr) -> Side:
    is_plain = value.is_Symbol or ((value.is_Integer or value.is_Float) and value >= 0)
    return value if is_plain else math("(#)", value)


def _closed(opening: Math, joint: list[Side], given: list[Side], bracket: str) -> Math:
    if joint:
        opening = math("#;· #" if bracket == "]" else "#,· #", opening, listing(joint))
    if given:
        opening = math("# | #", opening, listing(given))
    return math(f"#{bracket}", opening)
