"""The stationary law for constant rates in closed form: a sum of exponential modes in each segment."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.measures import views
from derive.measures.pieces import Atom, Combination, Density, Mass, Part
from derive.process.layout import Junction, Segment
from derive.process.stability import environment_classes, environment_law
from derive.process.support import Support
from derive.symbolic.constant.elimination import LinearSystem
from derive.symbolic.constant.spectrum import ClosedSpectrum, Root
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.naming import Glossary, states_in_words
from derive.symbolic.samples import Sample
from derive.symbolic.tidying import Tidier

MOST_STATES = 6
MOST_STATES_IN_SYMBOLS = 4
MOST_SEGMENTS = 6


class Wave(NamedTuple):
    """The densities amplitude · shape(x) · exp(rate (x - anchor))."""

    amplitude: sp.Expr
    rate: sp.Expr
    anchor: sp.Expr
    shape: dict[int, sp.Expr]


class ExponentialLaw:
    """`sample` is a generic point. It shows which roots decay, which no stable choice of parameters changes."""

    discount: sp.Expr = sp.S.Zero

    def __init__(self, support: Support, glossary: Glossary, sample: Sample) -> None:
        states = states_in_words(support.layout)
        if support.layout.size > MOST_STATES or len(support.segments) > MOST_SEGMENTS:
            counted = states if support.layout.phases and support.layout.size > MOST_STATES else "states or regimes"
            raise NoClosedFormError(f"the model has more than {MOST_STATES} {counted}")
        if sample and support.layout.size > MOST_STATES_IN_SYMBOLS:
            raise NoClosedFormError(f"the model has parameters and more than {MOST_STATES_IN_SYMBOLS} {states}")
        self.support, self.glossary, self._point = support, glossary, Point(sample, glossary.values)
        self.samples: Sequence[Sample] = [sample]
        self.spectra: dict[Segment, ClosedSpectrum] = {}
        self.waves = {segment: list(self._ansatz(segment)) for segment in support.segments}
        self._tidier = Tidier(glossary, [root for spectrum in self.spectra.values() for root in spectrum.roots])
        self._atoms = {(j, int(state)): sp.Dummy() for j in support.layout.junctions for state in support.atoms(j)}
        self.total = sp.S.One
        self._solve()

    def _ansatz(self, segment: Segment) -> Iterator[Wave]:
        states = self.support.states(segment)
        spectrum = self.spectra[segment] = ClosedSpectrum(segment, states, self.glossary, self.discount)
        for root in spectrum.roots:
            decays = self._point(root.value).real < 0
            if decays or not segment.is_infinite:
                anchor = segment.lower if decays or root.value == 0 else segment.upper
                for mode in spectrum.modes(root, self._mode_count(segment, root)):
                    shape = {int(i): entry.subs(x, x - anchor) for i, entry in zip(states, mode.shape, strict=True)}
                    yield Wave(sp.Dummy(), mode.rate, anchor, shape)

    def _mode_count(self, segment: Segment, root: Root) -> int:
        # The last mode of the root zero carries net flux, which level crossing rules out.
        return root.multiplicity - (root.value == 0 and not self.support.carries_flux(segment))

    def equations(self) -> Equations:
        return Equations(self)

    @property
    def expected_mass(self) -> sp.Expr:
        return sp.S.One

    def _unknowns(self) -> list[sp.Symbol]:
        return [*(wave.amplitude for waves in self.waves.values() for wave in waves), *self._atoms.values()]

    def _rows(self) -> list[sp.Expr]:
        return [
            self._with_named_exponentials(self.equations().condition(condition, state))
            for junction in self.support.layout.junctions
            for condition in self.support.equations(junction)
            for state in condition.states
        ]

    def _solve(self) -> None:
        unknowns = self._unknowns()
        if self._environment_is_autonomous():
            with suppress(NoClosedFormError):
                self._adopt(LinearSystem(self._marginals(), unknowns, self._point).solve(self._named, False))
                return
        self._adopt(LinearSystem(self._rows(), unknowns, self._point).solve(self._named, up_to_scale=True))
        total = self.tidy(Combination((views.time(self.support).total(),)).evaluate(self, None))
        self.total = total if total.is_Rational else self.glossary.define(self.glossary.letters("Z N K"), total)

    def _environment_is_autonomous(self) -> bool:
        (segment, *others), junction = self.support.layout.segments, self.support.layout.junctions[0]
        same_rates = junction.generator.matrix == segment.dynamics.generator.matrix
        is_plain = not (others or junction.switch or segment.dynamics.phases)
        return is_plain and segment.is_infinite and segment in self.waves and same_rates

    def _marginals(self) -> list[sp.Expr]:
        """Integrated over all levels, the equations say that the environment alone has its own stationary law."""
        (segment,) = self.waves
        states = self.support.states(segment)
        return [
            Combination((views.time(self.support, [int(state)]).total(),)).evaluate(self, None) - share
            for state, share in zip(states, environment_law(segment.dynamics.generator, states), strict=True)
        ]

    def _named(self, _unknown: sp.Symbol, formula: sp.Expr) -> sp.Expr:
        formula = self.tidy(formula)
        is_brief = formula.is_Rational or sp.count_ops(formula) <= 3
        return formula if is_brief else self.glossary.numbered("a gamma kappa", formula)

    def _adopt(self, solved: dict[sp.Symbol, sp.Expr]) -> None:
        self._atoms = {place: solved[unknown] for place, unknown in self._atoms.items()}
        for segment, waves in self.waves.items():
            self.waves[segment] = [wave._replace(amplitude=solved[wave.amplitude]) for wave in waves]

    def _with_named_exponentials(self, expression: sp.Expr) -> sp.Expr:
        """The factor by which a mode decays across its whole segment gets a name."""
        across = {
            sp.expand(exponent := wave.rate * (segment.lower + segment.upper - 2 * wave.anchor)): sp.exp(exponent)
            for segment, waves in self.waves.items()
            for wave in waves
            if not segment.is_infinite
        }
        names = {
            power: self.glossary.numbered("E eta xi", across[sp.expand(power.exp)])
            for power in sorted(expression.atoms(sp.exp), key=sp.default_sort_key)
            if sp.expand(power.exp) in across
        }
        return expression.xreplace(names)

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        expression = self._with_named_exponentials(expression)
        terms = [term * self.total for term in sp.Add.make_args(expression)]
        if self.total.is_Symbol and expression.has(x) and not any(term.has(self.total) for term in terms):
            return self._tidier.tidy(sp.Add(*terms)) / self.total
        return self._tidier.tidy(expression)

    def density_of(self, segment: Segment, state: int) -> sp.Expr:
        waves = self.waves.get(segment, [])
        return (
            sp.Add(*(w.amplitude * w.shape.get(state, 0) * sp.exp(w.rate * (x - w.anchor)) for w in waves)) / self.total
        )

    def atom_of(self, junction: Junction, state: int) -> sp.Expr:
        return self._atoms.get((junction, state), sp.S.Zero) / self.total

    def mass(self, piece: Mass, level: sp.Expr) -> sp.Expr:
        segment, total = piece.segment, sp.S.Zero
        lower = level if piece.part is Part.ABOVE else segment.lower
        upper = level if piece.part is Part.BELOW else segment.upper
        for wave in self.waves[segment]:
            polynomial = x**piece.power * sp.Add(*(w * wave.shape[state] for state, w in piece.weights.items()))
            primitive = by_parts(polynomial, wave.rate) * sp.exp(wave.rate * (x - wave.anchor))
            at_upper = 0 if upper == sp.oo else primitive.subs(x, upper)
            total += wave.amplitude * (at_upper - primitive.subs(x, lower))
        return self._with_named_exponentials(total) / self.total

    def density(self, piece: Density, level: sp.Expr) -> sp.Expr:
        value = sp.Add(*(weight * self.density_of(piece.segment, state) for state, weight in piece.weights.items()))
        return value.subs(x, level if piece.end is None else piece.end.level)

    def atom(self, piece: Atom) -> sp.Expr:
        return sp.Add(*(weight * self.atom_of(piece.junction, state) for state, weight in piece.weights.items()))

    def decay_rate(self) -> sp.Expr:
        segment = self.support.layout.segments[-1]
        decaying = {wave.rate for wave in self.waves[segment]}
        # The slowest mode is real, so it is the last that decays among the roots of its factor.
        slowest = {root.factor: root.value for root in self.spectra[segment].roots if root.value in decaying}
        real = [rate for rate in slowest.values() if self._point(rate).imag.contains(0)]
        if len(real) > 1 and len(environment_classes(segment.dynamics)[0]) == self.support.layout.size:
            # In an irreducible environment the slowest mode is the one with a positive eigenvector, and its eigenvalue
            # is simple (Perron and Frobenius). So no other can pass it, and the order at one point is the order at all.
            real = [rate for rate in real if not any(self._point(other - rate).real > 0 for other in real)]
        return sp.Min(*(-rate for rate in real), evaluate=False) if len(real) > 1 else -real[0]

    def distinctness(self) -> list[sp.Basic]:
        """What generic parameters satisfy and the formulas need: no eigenvalue meets zero or another one."""
        needed = []
        for segment, waves in self.waves.items():
            rates = list(dict.fromkeys([wave.rate for wave in waves] + [sp.S.Zero] * (not segment.is_infinite)))
            # With two states the eigenvalues are real and interlace, so only zero can be met.
            pairs = [
                (a, b) for i, a in enumerate(rates) for b in rates[:i] if self.support.layout.size > 2 or 0 in (a, b)
            ]
            needed += [sp.Ne(*sorted(pair, key=lambda rate: rate == 0), evaluate=False) for pair in pairs]
        return [need for need in dict.fromkeys(needed) if self.glossary.complete(need.lhs - need.rhs).free_symbols]


def by_parts(polynomial: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """F with (F exp(rate x))' = polynomial · exp(rate x), by parts."""
    if rate == 0:
        return sp.Poly(polynomial, x).integrate().as_expr()
    total, term = sp.S.Zero, polynomial / rate
    while term != 0:
        total, term = total + term, -term.diff(x) / rate
    return total
