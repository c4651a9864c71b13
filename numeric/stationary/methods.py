"""The stationary methods, and the choice between them."""

from functools import cached_property

import sympy as sp
from flint import arb

from derive.errors import PrecisionError, UnsupportedError
from derive.measures.pieces import Definition, Exact
from derive.process.layout import Motion, Segment
from derive.process.stability import require_stable
from derive.process.support import Support
from derive.symbolic.constant import kronecker
from derive.symbolic.varying import forms
from numeric.precision.arithmetic import Arithmetic, ImpreciseError
from numeric.precision.balls import Balls
from numeric.precision.floats import Floats
from numeric.precision.refinement import DOUBLE_DIGITS, Result
from numeric.stationary.law import JoinedLaw
from numeric.stationary.method import Attempt, Method
from numeric.stationary.resolutions import AtExactLevels, InBalls, InFloats, Resolution
from numeric.stationary.riccati.enclosed import EnclosedLaw
from numeric.stationary.riccati.estimated import EstimatedLaw
from numeric.stationary.riccati.first_return import FirstReturn
from numeric.stationary.spectral.modes import ModeFinder
from numeric.stationary.spectral.sources import ProductFormLaw, SourceSpectrum
from numeric.stationary.varying.by_elements import DeepeningFloats, PreciseElements
from numeric.stationary.varying.by_series import by_series, is_limit, is_provable
from numeric.stationary.varying.gauss import rules_for
from numeric.stationary.varying.obstacles import obstacles
from numeric.stationary.varying.quadrature import QuadratureLaw


def _orders(support: Support) -> list[tuple[int, Segment]]:
    """Each segment, with the number of its first-order equations."""
    return [(support.layout.size + len(segment.states(Motion.BROWNIAN)), segment) for segment in support.segments]


class Spectral(Method):
    name = "spectral"
    most_states_standing_in = 30
    most_float_states_standing_in = 1000

    def __init__(self, support: Support) -> None:
        super().__init__(support)
        self._finders = {segment: ModeFinder(support, segment) for segment in support.segments}

    @staticmethod
    def obstacle(support: Support) -> str | None:
        varies = any(segment.dynamics.varies for segment in support.segments)
        return "its rates must be constant between thresholds" if varies else None

    def law(self, arithmetic: Arithmetic) -> JoinedLaw:
        modes = {segment: finder.modes(arithmetic) for segment, finder in self._finders.items()}
        return JoinedLaw(self.support, modes, arithmetic)

    def resolution(self, bits: int) -> Resolution:
        return InBalls(self.law(Balls()))

    def ball_products(self) -> tuple[float, float]:
        sizes = [size for size, _ in _orders(self.support)]
        return sum(70 * size**3 for size in sizes), 30 * max(sizes, default=0) ** 2 + sum(8 * size**2 for size in sizes)

    def most_bits(self, needed: int) -> int:
        work = len(self.support.segments) * self.support.layout.size**2
        return 4 * needed + max(8192, min(2**15, 2**23 // max(work, 1)))

    def _float_law(self, floats: Floats) -> JoinedLaw:
        return self.law(floats)


class Riccati(Method):
    name = "riccati"
    # With fewer, eigenvectors are as good, and quicker to certify.
    least_states = 9
    most_states_standing_in = 200
    most_float_states_standing_in = 600

    @staticmethod
    def obstacle(support: Support) -> str | None:
        return Spectral.obstacle(support) or (None if support.segments else "the level must keep moving")

    def _estimated(self) -> InFloats:
        return EstimatedLaw(self.support)

    @cached_property
    def _first_return(self) -> FirstReturn:
        return FirstReturn(self.support, self.support.layout.segments[-1])

    def resolution(self, bits: int) -> EnclosedLaw:
        return EnclosedLaw(self.support, self._first_return)

    def ball_products(self) -> tuple[float, float]:
        orders = _orders(self.support)
        return (
            sum((3 if segment.is_infinite else 80) * size**3 for size, segment in orders),
            sum((16 if segment.is_infinite else 30) * size**2 for size, segment in orders),
        )

    def most_bits(self, needed: int) -> int:
        # Little cancels here, beyond the distance of a load from 1.
        return 4 * needed + 4096


class Sources(Method):
    name = "sources"
    # With fewer, the general method is as quick, and has a float64 path.
    least_states = 13

    @staticmethod
    def obstacle(support: Support) -> str | None:
        layout = support.layout
        copies = kronecker.copies_of_two_states(layout)
        if copies is None or copies.one.formulas or not copies.capacity.is_Rational:
            return "it needs `sources` of two states each, with constant, rational rates"
        return None if len(support.states(layout.segments[0])) == layout.size else "the level must move both ways"

    @cached_property
    def _spectrum(self) -> SourceSpectrum:
        return SourceSpectrum(self.support.layout.segments[0])

    @property
    def _has_product_form(self) -> bool:
        layout, segment = self.support.layout, self.support.layout.segments[0]
        is_free = layout.junctions[0].generator is segment.dynamics.generator
        return segment.is_infinite and is_free and not layout.has(Motion.BROWNIAN) and not layout.has_switch

    def resolution(self, bits: int) -> Resolution:
        segment = self._spectrum.segment
        if self._has_product_form:
            return InBalls(ProductFormLaw(self.support, self._spectrum))
        return InBalls(JoinedLaw(self.support, {segment: self._spectrum.modes()}, Balls()))

    def ball_products(self) -> tuple[float, float]:
        size = self.support.layout.size
        return (100 * size**2, 100 * size) if self._has_product_form else (15 * size**3, 16 * size**2)

    def most_bits(self, needed: int) -> int:
        return 4 * needed + 8192 + 32 * self.support.layout.size


class Quadrature(Method):
    name = "quadrature"
    most_digits = 200

    @staticmethod
    def obstacle(support: Support) -> str | None:
        if len(support.segments) < len(support.layout.segments):
            return "the level must be able to reach every regime"
        return forms.obstacle(support.layout)

    def _prove_stable(self) -> None:
        require_stable(self.support.layout)
        forms.form_of(self.support.layout).require_stable()

    def resolution(self, bits: int) -> Resolution:
        law = QuadratureLaw(self.support, rules_for(bits - 24))
        return AtExactLevels(law, "certified" if law.is_proved else "estimated")


class Taylor(Method):
    name = "taylor"
    most_digits = 200

    def __init__(self, support: Support) -> None:
        super().__init__(support)
        self._is_provable, self._insists = is_provable(support), False
        self._floats = DeepeningFloats(support)

    @staticmethod
    def obstacle(support: Support) -> str | None:
        return next(obstacles(support), None)

    def resolution(self, bits: int) -> Resolution:
        series = by_series(self.support, bits, self._is_provable, self._insists)
        return series or PreciseElements(self.support, bits, self._floats)

    def most_bits(self, needed: int) -> int:
        # No precision makes up for a cut-off that could not be moved far enough.
        is_cut_short = any(isinstance(r, PreciseElements) and r.is_cut_short for r in self._resolutions.values())
        return needed + (48 if is_cut_short else 500)

    def ball_products(self) -> tuple[float, float]:
        # Some twenty panels in a segment, with 150 terms on each.
        sizes = [size for size, segment in _orders(self.support) if segment.dynamics.varies]
        return sum(12_000 * size**3 for size in sizes), sum(6_000 * size**2 for size in sizes)

    def _estimated(self) -> InFloats:
        if (law := self._floats.at(0)) is None:
            raise ImpreciseError
        return law

    def of_definition(self, definition: Definition, level: sp.Expr | None, digits: int | None) -> Result:
        self.require_stable()
        self._floats.refuse_heavy_moment(definition)
        try:
            return super().of_definition(definition, level, digits)
        except UnsupportedError:
            if digits is None and level is not None and (tiny := self._floats.vanishing(definition, level)) is not None:
                return Result(tiny, "estimated", self.name)
            if self._insists or not is_limit(definition):
                raise
        return self._variant(insists=True).of_definition(definition, level, digits or DOUBLE_DIGITS)

    def _variant(self, insists: bool) -> "Taylor":
        """The method without a proof; if it `insists`, with series even where they are slow."""
        other = Taylor(self.support)
        other._is_provable, other._insists, other.is_stable = False, insists, True
        return other

    def _in_floats(self, attempt: Attempt) -> arb | Exact | None:
        return self._floats.answer(attempt)

    def _in_balls(self, attempt: Attempt, digits: int) -> Result:
        try:
            return super()._in_balls(attempt, digits)
        except PrecisionError as error:
            top = self.support.segments[-1]
            if digits <= self.most_digits and top.is_infinite and top.dynamics.varies:
                raise PrecisionError(
                    f"{error} The tail may be a power, and a moment infinite. A finite `buffer` has no such limit."
                ) from None
            if digits > self.most_digits or not self._is_provable:
                raise
        # The bounds were too wide to prove the digits. They may still be estimated.
        return self._variant(insists=False)._in_balls(attempt, digits)


METHODS: dict[str, type[Method]] = {method.name: method for method in (Sources, Riccati, Spectral, Quadrature, Taylor)}


def _with_stand_in(method: Method) -> Method:
    """The two methods for constant rates fail on different models, so each gets what the other cannot do."""
    other = Spectral if isinstance(method, Riccati) else Riccati
    method.stand_in = other(method.support) if other.obstacle(method.support) is None else None
    return method


def choose(support: Support, name: str | None) -> Method:
    """The method called `name`, or else the first that applies."""
    for method in [METHODS[name]] if name else (m for m in METHODS.values() if support.layout.size >= m.least_states):
        if (obstacle := method.obstacle(support)) is None:
            return method(support) if name else _with_stand_in(method(support))
    subject = f"the method `{name}` does not apply to this model" if name else "no method here solves this model"
    raise UnsupportedError(f"{subject}: {obstacle}.")
