"""What each measure means, for one model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from derive import limits
from derive.errors import InputError, UnsupportedError, quoted, suggestion
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign, short, sign
from derive.measures import views
from derive.measures.pieces import Combination, DecayRate, Definition, Exact, Piece, quotient
from derive.measures.views import Position, View
from derive.measures.vocabulary import AT_A_LEVEL, BUSY_PERIOD, DELAY_LAW, Request, require_no_input_rate
from derive.models.state_sets import state_set
from derive.process.layout import Motion
from derive.process.support import Support
from derive.render.printers import text

_OF_THE_PATH = ("excursion", "peak_cdf", "valley_cdf", "peak_pdf", "valley_pdf", "delay_cdf")
_EMPTY = Position(0, True)
_NEVER_GIVEN = "the states that are given have probability zero"


class Meaning:
    """A measure and its options, read against a model. The argument comes later, as there may be many."""

    def __init__(self, request: Request, support: Support) -> None:
        self.request, self.name, self.support, self.layout = request, request.name, support, support.layout
        require_no_input_rate(request)
        options = request.options
        self.states, self.given = (
            state_set(options[key], self.layout.labels) if key in options else None for key in ("state", "given")
        )
        self.mode = self._choice("mode", self.layout.modes)
        self._during = views.DIRECTIONS.get(self._choice("during", tuple(views.DIRECTIONS)) or "")
        if self.layout.has(Motion.BROWNIAN) and (
            self._during or self.name in (*_OF_THE_PATH, *BUSY_PERIOD, *DELAY_LAW)
        ):
            raise UnsupportedError("it is defined by the rises and falls of the level, and a Brownian path has none.")

    def _choice(self, key: str, known: tuple[str, ...]) -> str | None:
        if key not in self.request.options:
            return None
        word = str(self.request.options[key]).strip().lower()
        if not known:
            raise InputError("only a hysteresis model has modes.")
        if word not in known:
            raise InputError(f"there is no {key} {quoted(word)}. {suggestion(word, known)}")
        return word

    def renamed(self, name: str) -> "Meaning":
        """Another measure with the same options. After one of the delay, it is of the level that fluid finds."""
        other = Meaning(replace(self.request, name=name), self.support)
        if self.name in DELAY_LAW:
            other.view, other._whole = self.view, self._whole
        return other

    @property
    def counted(self) -> frozenset[int] | None:
        """The states in which the event counts; None for all."""
        return self.given if self.states is None else self.states & (self.given or self.states)

    @property
    def is_joint(self) -> bool:
        return self.states is not None or self.mode is not None

    @property
    def takes_level(self) -> bool:
        return self.name in (*AT_A_LEVEL, "delay_cdf")

    @cached_property
    def _capacities(self) -> set[sp.Expr]:
        _ = self.view
        rates = (pair for segment in self.layout.segments for pair in enumerate(segment.dynamics.capacity or ()))
        # A jump up is no service, and a jump down is service at an infinite rate.
        return {
            sp.oo if i in self.layout.phases else sp.expand(c)
            for i, c in rates
            if c != 0 or i not in self.layout.phases
        }

    @property
    def needs_service_times(self) -> bool:
        """Whether this is the law of the delay at a capacity that is not constant."""
        return self.name in DELAY_LAW and (len(self._capacities) > 1 or any(c.has(x) for c in self._capacities))

    def follows_from_the_level(self, argument: sp.Expr) -> bool:
        """Whether this much of the delay's law does so at any capacity: its mean, and the chance of no delay."""
        if self.name == "delay_moment":
            return bool(argument.is_number) and moment_order(argument) <= 1
        return self.name == "delay_cdf" and assumed_sign(argument) in (0, -1)

    @property
    def level_per_argument(self) -> sp.Expr:
        """At a constant capacity, fluid that finds the level a leaves a/capacity later. No delay is no level at any."""
        return next(iter(self._capacities)) if self.name in DELAY_LAW and not self.needs_service_times else sp.S.One

    @cached_property
    def view(self) -> View:
        if self.name in DELAY_LAW:
            return views.accepted(self.support)
        if self.name.startswith(("peak", "valley")):
            return views.turns(self.support, Motion.FILLING if self.name.startswith("peak") else Motion.DRAINING)
        return views.time(self.support, self.counted, self.mode, self._during)

    @cached_property
    def _whole(self) -> list[Piece] | None:
        """What the measure is a fraction of; None for all time."""
        if self.name in DELAY_LAW:
            return _nonempty(self.view.total(), "no fluid enters")
        if self.name in _OF_THE_PATH and self.name != "excursion":
            return _nonempty(self.view.total(), "the level never turns")
        if self._during or self.given:
            condition = views.time(self.support, self.given, during=self._during)
            return _nonempty(condition.total(), "there are no such periods" if self._during else _NEVER_GIVEN)
        return None

    def at(self, position: Position) -> Definition:
        """The measure at a level."""
        kind, whole = self.name.split("_")[-1], self._whole
        if kind == "excursion":
            rises = views.crossings(self.support, Motion.FILLING).density(position)
            at_top = position.is_on and self.layout.junctions[position.junction].above is None
            return quotient(
                self.view.above(position), _nonempty([] if at_top else rises, "the level never rises past it")
            )
        if kind in ("pdf", "atom"):
            return quotient(self.view.density(position) if kind == "pdf" else self.view.point(position), whole)
        inside, outside = self.view.below(position), self.view.above(position)
        if kind == "tail":
            inside, outside = outside, inside
        if not outside and not self.is_joint:
            return Exact(sp.S.One)
        return quotient(inside, whole)

    def of(self, argument: sp.Expr | None) -> Definition:
        """A measure that is not taken at a level."""
        if self.name == "moment":
            return self._moment(moment_order(argument))
        if self.name == "delay_moment":
            return self._delay_moment(moment_order(argument))
        if self.name == "transform":
            return self._transform(argument)
        definitions: dict[str, Callable[[], Definition]] = {
            "mean": lambda: self._moment(1),
            "variance": self._variance,
            "decay_rate": self._decay_rate,
            "throughput": lambda: quotient(views.accepted(self.support).total()),
            "loss_rate": lambda: quotient(views.lost(self.support)),
            "mean_delay": self._mean_delay,
            "signal_rate": self._signal_rate,
            "mean_busy_period": lambda: quotient(self.view.above(_EMPTY), self._busy_periods),
        }
        return definitions[self.name]()

    @cached_property
    def only_level(self) -> sp.Expr | None:
        """The level, if it is always the same."""
        levels = [junction.level for junction, at in zip(self.layout.junctions, self.view.points, strict=True) if at]
        return levels[0] if len(levels) == 1 and not self.view.spread else None

    def _moment(self, power: int) -> Definition:
        whole = self._whole
        if power == 0 and not self.is_joint:
            return Exact(sp.S.One)
        if self.only_level is not None and not self.is_joint:
            return Exact(self.only_level**power)
        return quotient(self.view.moment(power), whole)

    def _delay_moment(self, power: int) -> Definition:
        if power == 1:
            return self._mean_delay()
        whole, scale = self._whole, self.level_per_argument**power
        if power == 0:
            return Exact(sp.S.One)
        pieces = self.view.moment(power)
        return quotient([one._replace(weights={i: w / scale for i, w in one.weights.items()}) for one in pieces], whole)

    def _transform(self, rate: sp.Expr) -> Definition:
        if rate.is_infinite:
            raise InputError("the argument must be finite. Its limit is `atom(0)`.")
        whole, top = self._whole, self.layout.segments[-1]
        if not self.is_joint:
            if rate == 0:
                return Exact(sp.S.One)
            if self.only_level is not None:
                return Exact(sp.exp(-rate * self.only_level))
        if top.is_infinite and top.dynamics.varies and assumed_sign(rate) not in (0, 1):
            raise UnsupportedError("in an infinite buffer, a negative argument needs constant rates at high levels.")
        return quotient(self.view.transform(rate), whole)

    @property
    def _busy_periods(self) -> list[Piece]:
        """The rate at which they begin."""
        rises = views.crossings(self.support, Motion.FILLING).density(_EMPTY)
        empty = self.layout.junctions[0]
        is_ever_empty = len(self.support.atoms(empty)) > 0 or (empty.switch and self.support.visits(empty).any())
        return _nonempty(rises if is_ever_empty else [], "the buffer does not both empty and fill again")

    def busy_period_starts(self) -> dict[int, Definition]:
        """By state, the share of the busy periods that begin in it."""
        if self.layout.modes:
            raise UnsupportedError("the law of a busy period is not supported for a hysteresis model.")
        (rises,) = self._busy_periods
        if len(rises.weights) == 1:
            return dict.fromkeys(rises.weights, Exact(sp.S.One))
        return {i: quotient([rises._replace(weights={i: speed})], [rises]) for i, speed in rises.weights.items()}

    def _variance(self) -> Definition:
        whole = self._whole
        if self.only_level is not None:
            return Exact(sp.S.Zero)
        sums = (self.view.moment(2), self.view.moment(1), *([whole] if whole else []))
        return Combination(sums, lambda second, first, mass=1: second / mass - (first / mass) * (first / mass))

    def _decay_rate(self) -> Definition:
        last = self.layout.segments[-1]
        if not last.is_infinite and last.stalling & set(last.states(Motion.FILLING)):
            # The drift keeps the level below a bound, whatever the buffer is.
            return Exact(sp.oo)
        if self.layout.buffer != sp.oo:
            raise InputError('a finite buffer has no tail to decay. Set `buffer = "inf"`.')
        return DecayRate() if self.layout.segments[-1] in self.support.segments else Exact(sp.oo)

    def _mean_delay(self) -> Definition:
        """Little's law."""
        if self.layout.has(Motion.BROWNIAN) and self.layout.buffer != sp.oo:
            raise UnsupportedError(
                "Brownian input also takes fluid back, so in a finite buffer a delay has no meaning."
            )
        content = views.time(self.support).moment(1)
        return quotient(content, _nonempty(views.accepted(self.support).total(), "no fluid enters"))

    def _signal_rate(self) -> Definition:
        if not self.layout.modes:
            raise InputError("only a hysteresis model has modes to signal.")
        # Every onset of congestion is followed by one release.
        onset = next(end for end in self.layout.exits if end.is_upper)
        speed = views.speed(onset.segment, Motion.FILLING)
        return quotient(views.at_end(self.support, onset, lambda state: 2 * speed(state)))


def _nonempty(pieces: list[Piece], reason: str) -> list[Piece]:
    if not pieces:
        raise InputError(f"it is not defined for this model: {reason}.")
    return pieces


def moment_order(order: sp.Expr | None) -> int:
    if not (order is not None and order.is_Integer and 0 <= order <= limits.MOMENT_ORDER):
        raise InputError(f"the order is a whole number from 0 to {limits.MOMENT_ORDER}, not {short(order)}.")
    return int(order)


def require_probability(probability: sp.Expr) -> None:
    if sign(probability) <= 0 or sign(probability - 1) > 0:
        raise InputError(f"the probability must be above 0 and at most 1, not {short(probability)}.")


def require_two_levels(target: sp.Expr, before: sp.Expr | None) -> None:
    is_finite = before is not None and not (before.is_infinite or target.is_infinite)
    if before == target or (is_finite and assumed_sign(before - target) == 0):
        raise InputError("`before` must differ from the level to be reached.")


def require_discount(rate: sp.Expr) -> None:
    if rate.is_infinite or assumed_sign(rate) == -1:
        raise InputError(f"a rate of discount is finite and not negative, unlike {short(rate)}.")


def position_of(level: sp.Expr, support: Support, sign_of: Callable[[sp.Expr], int | None]) -> Position | None:
    """Where a level lies, if `sign_of` knows the signs of its distances to the junctions."""
    junctions = support.layout.junctions
    if level == sp.oo:
        return Position(len(junctions), False)
    if level in support.layout.cells:
        return Position(support.layout.cells[level], True)
    low, high = -1, len(junctions)
    while high - low > 1:
        middle = (low + high) // 2
        found = sign_of(level - junctions[middle].level)
        if not found:
            return None if found is None else Position(middle, True)
        low, high = (middle, high) if found > 0 else (low, middle)
    return Position(low, False)


def summary(support: Support, floor: sp.Expr = sp.S.Zero) -> list[str]:
    """The measures shown when none is asked for."""
    layout = support.layout
    names = ["mean", "variance", f"atom({text(floor)})"]
    if layout.buffer == sp.oo:
        names += [] if layout.segments[-1].dynamics.varies else ["decay_rate"]
    else:
        names += [f"atom({text(layout.buffer + floor)})", "loss_rate"]
    if all(segment.dynamics.input for segment in layout.segments):
        names += ["throughput", "mean_delay"]
    return [name for name in (*names, "signal_rate") if _is_defined(name, support)]


def _is_defined(name: str, support: Support) -> bool:
    try:
        return name.startswith("atom") or bool(Meaning(Request(name), support).of(None))
    except (InputError, UnsupportedError):
        return False
