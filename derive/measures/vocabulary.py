"""The measures by name, as text (`tail(100, state=2)`) and as methods (`.tail(100, state=2)`)."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any, Generic, TypeVar

from derive.errors import InputError, quoted, suggestion
from derive.measures.near_names import measure_hint
from derive.models.state_sets import comma_parts, unquoted, written_set

Answer = TypeVar("Answer")
States = int | str | Collection[int | str] | None


@dataclass(frozen=True)
class Request:
    """A measure as it was asked for. Its argument and options are not yet read against a model."""

    name: str
    argument: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        parts = [] if self.argument is None else [" ".join(str(self.argument).split())]
        parts += [f"{key}={value}" for key, value in self.options.items()]
        return f"{self.name}({', '.join(parts)})" if parts else self.name


class Measures(ABC, Generic[Answer]):
    """Every measure as a method.

    `state` (a label, a position from 1, or a list of them) and `mode` make a measure joint with them. `given` makes it
    conditional on such states, and `during`, "up" or "down", on being in a filling or a draining state. `t` gives the
    value at that time from the model's start, in place of the stationary one. With diffusion input, `rate_below` makes
    a probability joint with a total input rate of at most that, and `rate` gives its density in the input rate.
    """

    @abstractmethod
    def _answer(self, request: Request) -> Answer: ...

    def _ask(self, name: str, argument: Any = None, **options: Any) -> Answer:
        given = {key: value for key, value in options.items() if value is not None}
        given |= {key: written_set(given[key]) for key in ("state", "given") if key in given}
        return self._answer(Request(name, argument, given))

    def mean(self, *, during: str | None = None, t: Any = None, state: States = None, given: States = None) -> Answer:
        """The mean level."""
        return self._ask("mean", state=state, given=given, during=during, t=t)

    def variance(self, *, during: str | None = None, t: Any = None, given: States = None) -> Answer:
        """The variance of the level."""
        return self._ask("variance", given=given, during=during, t=t)

    def moment(
        self, k: Any, *, during: str | None = None, t: Any = None, state: States = None, given: States = None
    ) -> Answer:
        """E[X^k]."""
        return self._ask("moment", k, state=state, given=given, during=during, t=t)

    def transform(
        self, s: Any, *, state: States = None, mode: str | None = None, during: str | None = None, given: States = None
    ) -> Answer:
        """E[exp(-s X)]."""
        return self._ask("transform", s, state=state, given=given, mode=mode, during=during)

    def cdf(
        self,
        a: Any,
        *,
        state: States = None,
        mode: str | None = None,
        during: str | None = None,
        t: Any = None,
        rate: Any = None,
        rate_below: Any = None,
        given: States = None,
    ) -> Answer:
        """P(X ≤ a)."""
        return self._ask(
            "cdf", a, state=state, given=given, mode=mode, during=during, t=t, rate=rate, rate_below=rate_below
        )

    def tail(
        self,
        a: Any,
        *,
        state: States = None,
        mode: str | None = None,
        during: str | None = None,
        t: Any = None,
        rate: Any = None,
        rate_below: Any = None,
        given: States = None,
    ) -> Answer:
        """P(X > a), computed directly and never as 1 - cdf."""
        return self._ask(
            "tail", a, state=state, given=given, mode=mode, during=during, t=t, rate=rate, rate_below=rate_below
        )

    def pdf(
        self,
        a: Any,
        *,
        state: States = None,
        mode: str | None = None,
        during: str | None = None,
        t: Any = None,
        rate: Any = None,
        rate_below: Any = None,
        given: States = None,
    ) -> Answer:
        """The density: from above where it jumps, and from below at a full buffer."""
        return self._ask(
            "pdf", a, state=state, given=given, mode=mode, during=during, t=t, rate=rate, rate_below=rate_below
        )

    def atom(
        self,
        a: Any,
        *,
        state: States = None,
        mode: str | None = None,
        during: str | None = None,
        t: Any = None,
        rate: Any = None,
        rate_below: Any = None,
        given: States = None,
    ) -> Answer:
        """P(X = a)."""
        return self._ask(
            "atom", a, state=state, given=given, mode=mode, during=during, t=t, rate=rate, rate_below=rate_below
        )

    def quantile(self, p: Any, *, during: str | None = None, given: States = None) -> Answer:
        """The least level a with P(X ≤ a) ≥ p."""
        return self._ask("quantile", p, given=given, during=during)

    def decay_rate(self) -> Answer:
        """The positive η for which the tail falls like exp(-η x)."""
        return self._ask("decay_rate")

    def throughput(self) -> Answer:
        """Fluid accepted per unit time."""
        return self._ask("throughput")

    def loss_rate(self) -> Answer:
        """Fluid lost at a full buffer per unit time."""
        return self._ask("loss_rate")

    def mean_delay(self) -> Answer:
        """The mean time that a unit of accepted fluid spends in the buffer."""
        return self._ask("mean_delay")

    def delay_cdf(self, d: Any) -> Answer:
        """The fraction of accepted fluid that leaves within time d, first in first out."""
        return self._ask("delay_cdf", d)

    def delay_moment(self, k: Any) -> Answer:
        """E[D^k] for the delay D of a unit of accepted fluid."""
        return self._ask("delay_moment", k)

    def delay_quantile(self, p: Any) -> Answer:
        """The least time within which a fraction p of the accepted fluid leaves."""
        return self._ask("delay_quantile", p)

    def signal_rate(self) -> Answer:
        """Changes of mode per unit time, in both directions."""
        return self._ask("signal_rate")

    def excursion(self, a: Any) -> Answer:
        """The mean time from an up-crossing of a to the next return."""
        return self._ask("excursion", a)

    def peak_cdf(self, a: Any) -> Answer:
        """The fraction of the level's local maxima that are at most a."""
        return self._ask("peak_cdf", a)

    def valley_cdf(self, a: Any) -> Answer:
        """The fraction of the level's local minima that are at most a."""
        return self._ask("valley_cdf", a)

    def peak_pdf(self, a: Any) -> Answer:
        """The density of the local maxima."""
        return self._ask("peak_pdf", a)

    def valley_pdf(self, a: Any) -> Answer:
        """The density of the local minima."""
        return self._ask("valley_pdf", a)

    def mean_busy_period(self) -> Answer:
        """The mean time from leaving an empty buffer to the next return."""
        return self._ask("mean_busy_period")

    def busy_period_transform(self, s: Any) -> Answer:
        """E[exp(-s T)] for the length T of a busy period."""
        return self._ask("busy_period_transform", s)

    def hit(self, a: Any, *, before: Any = None, state: States = None, discount: Any = None, t: Any = None) -> Answer:
        """The chance that the level is at a at some positive time up to `t`, without being at `before` earlier.

        `state` is the one on arrival. With `discount` s, an arrival at time τ counts as exp(-s τ).
        """
        return self._ask("hit", a, before=before, state=state, discount=discount, t=t)

    def mean_hit_time(self, a: Any, *, before: Any = None) -> Answer:
        """The mean of the first positive time at which the level is at a, or at `before` if that comes first."""
        return self._ask("mean_hit_time", a, before=before)


PASSAGES = ("hit", "mean_hit_time")
BUSY_PERIOD = ("mean_busy_period", "busy_period_transform")
AT_A_LEVEL = ("cdf", "tail", "pdf", "atom", "excursion", "peak_cdf", "valley_cdf", "peak_pdf", "valley_pdf")
DELAY_LAW = ("delay_cdf", "delay_moment", "delay_quantile")
OF_THE_INPUT_RATE = ("rate", "rate_below")
NAMES = tuple(name for name in vars(Measures) if not name.startswith("_"))


def require_no_input_rate(request: Request) -> None:
    """For a model with finitely many states."""
    for key in request.options.keys() & OF_THE_INPUT_RATE:
        raise InputError(f"only a model with diffusion input has `{key}=`. The joint law of this one takes `state=`.")


def read_request(text: str) -> Request:
    """A measure from its text. The methods of `Measures` say which arguments each takes."""
    match = re.fullmatch(r"\s*([A-Za-z_][\w-]*)\s*(?:\((.*)\))?\s*", text, re.DOTALL)
    if match is None:
        raise InputError("expected a measure such as `mean` or `tail(100, state=2)`.")
    name = match[1].lower().replace("-", "_")
    if name not in NAMES:
        raise InputError(f"unknown measure {quoted(match[1])}. {measure_hint(name, NAMES)}")
    _, *parameters = signature(getattr(Measures, name)).parameters.values()
    positional = [parameter.name for parameter in parameters if parameter.kind is not Parameter.KEYWORD_ONLY]
    given: dict[str, str] = {}
    for index, part in enumerate(comma_parts(match[2] or "")):
        keyword = re.fullmatch(r"(\w+)\s*=(.*)", part, re.DOTALL)
        if keyword is None and index >= len(positional):
            raise InputError(f"`{name}` takes {'one argument' if positional else 'no argument'}, then only keywords.")
        key, value = (keyword[1].lower(), keyword[2].strip()) if keyword else (positional[index], part)
        if key not in (known := [parameter.name for parameter in parameters]):
            raise InputError(f"`{name}` takes no `{key}=`. {suggestion(key, known) if known else ''}".strip())
        if key in given:
            raise InputError(f"`{key}` is given twice.")
        given[key] = unquoted(value)
    if positional and positional[0] not in given:
        raise InputError(f"`{name}` needs an argument, as in `{name}({positional[0]})`.")
    return Request(name, given.pop(positional[0]) if positional else None, given)
