"""In closed form, the law of two first-order states, or one Brownian one, whose rates vary with the level."""

from collections.abc import Sequence

import sympy as sp

from derive.errors import NoClosedFormError
from derive.formulas.convergence import convergence
from derive.formulas.names import x
from derive.formulas.profile import inside, limit_at
from derive.measures import views
from derive.measures.pieces import Atom, Combination, Density, DivergesError, Mass, Part
from derive.process.layout import End, Junction, Segment
from derive.process.support import Support
from derive.symbolic.naming import VARIABLES, Glossary, tag
from derive.symbolic.samples import Sample
from derive.symbolic.varying.forms import form_of
from derive.symbolic.varying.integrals import Integrator


class FluxLaw:
    def __init__(self, support: Support, glossary: Glossary, samples: Sequence[Sample]) -> None:
        self.support, self.glossary, self._form = support, glossary, form_of(support.layout)
        self.samples = samples
        self._inner, self._outer = (sp.Symbol(glossary.letters(c), positive=True) for c in ("s xi", VARIABLES))
        self._integrators = {s: Integrator(samples, s.lower, s.upper) for s in support.segments}
        self._flux: dict[Segment, sp.Expr] = {}
        self._exponent_at_top = sp.S.Zero
        self._origins: dict[sp.Expr, sp.Expr] = {}
        self.total = sp.S.One
        for segment in support.segments:
            self._flux[segment] = self._solved_flux(segment)
        total = self.tidy(Combination((views.time(support).total(),)).evaluate(self, None))
        self.total = total if total.is_Rational else glossary.define(glossary.letters("Z N K"), total)

    def _solved_flux(self, segment: Segment) -> sp.Expr:
        """exp(-g), with g continuous, and zero at an empty buffer if it is finite there."""
        slope, name = self._form.slope(segment), self.glossary.letters("g G") + tag(self.support.layout, segment)
        is_finite = self._form.is_finite_at_floor(segment)
        primitive = self._integrators[segment].primitive(slope)
        if primitive is not None:
            primitive = _with_scaled_logarithms(primitive, slope, segment)
        start = None if primitive is None else limit_at(primitive, segment.lower, "+") if is_finite else sp.S.Zero
        if start is None or start.is_infinite:
            origin = segment.lower if is_finite else _middle(segment)
            exponent = sp.Integral(slope.subs(x, self._inner), (self._inner, origin, x))
        else:
            exponent = primitive - start
        exponent += self._exponent_at_top
        self._exponent_at_top = exponent.subs(x, segment.upper) if not segment.is_infinite else sp.oo
        if exponent.has(sp.Integral):
            named = self.glossary.define_function(name, exponent)
            self._origins |= {named.subs(x, 0): sp.S.Zero} if is_finite and segment.lower == 0 else {}
            return sp.exp(-named)
        self.glossary.define_function(name, exponent)
        return exponential(-exponent)

    def _at(self, factor: sp.Expr, end: End) -> sp.Expr:
        """The limit of factor · flux."""
        value = limit_at(sp.powsimp(factor * self._flux[end.segment]), end.level, "-" if end.is_upper else "+")
        if value is None:
            raise NoClosedFormError(f"the density has no limit in closed form at x = {end.level}")
        if value.is_infinite:
            raise DivergesError
        return value.xreplace(self._origins)

    def density_of(self, segment: Segment, state: int) -> sp.Expr:
        return self._form.density_per_flux(segment, state) * self._flux[segment] / self.total

    def atom_of(self, junction: Junction, state: int) -> sp.Expr:
        if state not in self.support.atoms(junction):
            return sp.S.Zero
        return self._form.atom_per_flux(junction, state) * self._at(sp.S.One, junction.ends[0]) / self.total

    def mass(self, piece: Mass, level: sp.Expr) -> sp.Expr:
        segment = piece.segment
        lower = level if piece.part is Part.ABOVE else segment.lower
        upper = level if piece.part is Part.BELOW else segment.upper
        factor = x**piece.power * self._form.weighted(segment, piece.weights)
        if upper == sp.oo and convergence(factor, sp.oo, -1, self._form.slope(segment)) is False:
            raise DivergesError
        return self._integrators[segment].definite(factor * self._flux[segment], lower, upper, self._outer) / self.total

    def density(self, piece: Density, level: sp.Expr) -> sp.Expr:
        factor = self._form.weighted(piece.segment, piece.weights)
        if piece.end is not None:
            return self._at(factor, piece.end) / self.total
        return (factor * self._flux[piece.segment]).subs(x, level) / self.total

    def atom(self, piece: Atom) -> sp.Expr:
        return sp.Add(*(weight * self.atom_of(piece.junction, state) for state, weight in piece.weights.items()))

    def decay_rate(self) -> sp.Expr:
        rate = self._form.decay_rate()
        if rate is None:
            raise NoClosedFormError("the logarithmic derivative of the density has no limit in closed form")
        return rate

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        if expression.has(sp.Integral) or sp.count_ops(expression) > 200:
            return expression
        forms = [expression, sp.factor_terms(expression)]
        unfolded = self.glossary.complete(expression)
        if unfolded.has(sp.gamma) and not unfolded.has(x, sp.Integral):
            forms.append(sp.factor(sp.powsimp(sp.gammasimp(sp.powsimp(sp.expand(unfolded))))))
        return min(forms, key=lambda form: sp.count_ops(form) + 7 * len(self.glossary.where(form)))

    def distinctness(self) -> list[sp.Basic]:
        """Integration divides by combinations of the parameters, which generic ones keep from zero."""
        values = [*self.glossary.values.values(), *self.glossary.functions.values()]
        divisors = {p.base for value in values for p in value.atoms(sp.Pow) if p.exp.is_negative and p.base.is_Add}
        own = (d for d in divisors if d.free_symbols and not d.has(x, self._inner, self._outer) and d.is_zero is None)
        return [sp.Ne(divisor, 0, evaluate=False) for divisor in sorted(own, key=sp.default_sort_key)]


def _middle(segment: Segment) -> sp.Expr:
    if segment.lower.is_number and segment.upper.is_number:
        return inside(segment.lower, segment.upper)
    return segment.lower + 1 if segment.is_infinite else (segment.lower + segment.upper) / 2


def _with_scaled_logarithms(primitive: sp.Expr, slope: sp.Expr, segment: Segment) -> sp.Expr:
    """Another antiderivative, in which log(r - kx) is log(1 - kx/r): the powers in the law then have no units."""
    scaled = {}
    for logarithm in primitive.atoms(sp.log):
        line = logarithm.args[0]
        if not line.has(x) or line.diff(x).has(x):
            continue
        if primitive.xreplace({logarithm: (stand_in := sp.Dummy())}).diff(stand_in).has(x, stand_in):
            continue
        scale = sp.factor(line.subs(x, segment.lower))
        if scale == 0 and not segment.is_infinite:
            scale = sp.factor(line.subs(x, segment.upper))
        elif scale == 0 and slope.is_rational_function(x):
            rate = limit_at(slope, sp.oo, "-")
            scale = line.diff(x) / rate if rate is not None and rate.is_positive and rate.free_symbols else scale
        if scale.free_symbols:
            at_start = sp.cancel(line.subs(x, segment.lower) / scale)
            scaled[logarithm] = sp.log(at_start + sp.factor(line.diff(x) / scale) * (x - segment.lower))
    return primitive.xreplace(scaled)


def exponential(exponent: sp.Expr) -> sp.Expr:
    """exp(exponent), with each c·log(u) in it written as the power u^c."""
    logarithms = sorted(exponent.atoms(sp.log), key=sp.default_sort_key)
    stand_ins = {logarithm: sp.Dummy() for logarithm in logarithms}
    hidden, powers = exponent.xreplace(stand_ins), sp.S.One
    for logarithm, stand_in in stand_ins.items():
        multiple = hidden.diff(stand_in)
        if not multiple.has(x, *stand_ins.values()):
            hidden, powers = hidden.subs(stand_in, 0), powers * logarithm.args[0] ** sp.factor(multiple)
    return powers * sp.exp(hidden.xreplace({stand_in: logarithm for logarithm, stand_in in stand_ins.items()}))
