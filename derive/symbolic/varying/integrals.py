"""Integrals in closed form where SymPy finds one that survives our checks, and unevaluated otherwise.

`integrate` can hang, and can be wrong. Its work is bounded here, and a result is kept only if it agrees with
quadrature at generic values of the parameters.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.formulas.effort import attempt
from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.formulas.profile import inside, limit_at
from derive.symbolic.samples import Sample
from derive.symbolic.varying.special import BetaIntegrand, exponent_and_rest, gamma_integral, power_antiderivative

_UNFIT = (
    sp.Integral,
    sp.Piecewise,
    sp.meijerg,
    sp.hyper,
    sp.exp_polar,
    sp.I,
    sp.RootSum,
    sp.nan,
    sp.zoo,
    sp.oo,
    -sp.oo,
)
_MOST_OPERATIONS = 150


class Integrator:
    """Integrates over parts of the interval from `lower` to `upper`. A limit may be the free level x."""

    def __init__(self, samples: Sequence[Sample], lower: sp.Expr, upper: sp.Expr) -> None:
        self._samples, self._lower, self._upper = samples, lower, upper
        self._primitives: dict[sp.Expr, sp.Expr | None] = {}

    def _level_inside(self, sample: Sample) -> sp.Expr:
        lower, upper = self._lower.xreplace(sample), self._upper.xreplace(sample)
        return inside(lower, inside(lower, upper))

    def _can_try(self, integrand: sp.Expr) -> bool:
        return bool(self._samples) and not integrand.has(AppliedUndef, sp.Integral, sp.Min, sp.Max, sp.Abs)

    def primitive(self, integrand: sp.Expr) -> sp.Expr | None:
        """An antiderivative that is real and continuous on the interval."""
        if integrand not in self._primitives:
            self._primitives[integrand] = self._primitive(integrand) if self._can_try(integrand) else None
        return self._primitives[integrand]

    def _primitive(self, integrand: sp.Expr) -> sp.Expr | None:
        found = attempt(lambda: sp.Add(*(_antiderivative(term) for term in sp.Add.make_args(integrand))))
        if found is None:
            return None
        point = {**self._samples[0], x: self._level_inside(self._samples[0])}
        found = found.replace(sp.log, lambda inner: sp.log(-inner if inner.xreplace(point).is_negative else inner))
        if found.has(*_UNFIT) or sp.count_ops(found) > _MOST_OPERATIONS:
            return None
        for sample in self._samples:
            start = self._level_inside(sample)
            top = self._upper.xreplace(sample)
            end = 20 * start if top == sp.oo else top - (top - start) / 64
            if not self._agrees(found.subs(x, end) - found.subs(x, start), integrand, start, end, sample):
                return None
        return found

    def definite(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        if self._can_try(integrand) and (value := self._as_beta(integrand, lower, upper)) is not None:
            return value
        for value in self._candidates(integrand, lower, upper) if self._can_try(integrand) else ():
            if not value.has(*_UNFIT) and all(self._agrees(value, integrand, lower, upper, s) for s in self._samples):
                return value
        constant, varying = sp.factor_terms(integrand).as_independent(x, as_Add=False)
        return constant * sp.Integral(varying.subs(x, variable), (variable, lower, upper))

    def _as_beta(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr | None:
        """Quadrature loses its digits at the singular ends, so the formula is checked between levels inside."""

        def is_positive(constant: sp.Expr) -> bool:
            return all(constant.xreplace(sample).is_positive for sample in self._samples)

        beta = None if self._upper == sp.oo else BetaIntegrand.of(integrand, is_positive)
        if beta is None or not all(map(is_positive, beta.shapes())):
            return None
        start, end = ((self._lower * (5 - k) + self._upper * k) / 5 for k in (1, 4))
        inner = beta.integral(start, end)
        is_right = all(self._agrees(inner, integrand, start, end, sample) for sample in self._samples)
        return beta.integral(lower, upper) if is_right else None

    def _candidates(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> Iterator[sp.Expr]:
        terms = [gamma_integral(term, lower, upper) for term in sp.Add.make_args(sp.expand_mul(integrand))]
        if all(term is not None for term in terms):
            yield sp.Add(*terms)
        if (primitive := self.primitive(integrand)) is not None:
            values: list[sp.Expr] = [
                limit_at(primitive, level, side) if level in (self._lower, self._upper) else primitive.subs(x, level)
                for level, side in ((lower, "+"), (upper, "-"))
            ]
            if None not in values:
                yield values[1] - values[0]

    def _agrees(self, value: sp.Expr, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr, sample: Sample) -> bool:
        # The variable of a transform has no value in a sample.
        sample = {**dict.fromkeys(integrand.free_symbols - {x}, sp.Rational(3, 7)), **sample}
        strangers = (lower.free_symbols | upper.free_symbols) - sample.keys()
        point = {**sample, **dict.fromkeys(strangers, self._level_inside(sample))}
        try:
            with working_precision(400):
                claimed = Point(point)(value)
        except UnsupportedError:
            return False
        ends = lower.xreplace(point), upper.xreplace(point)
        # SymPy can take hours over a fraction to the power of a fraction.
        decimals = {symbol: value.evalf(30) for symbol, value in sample.items()}
        measured = _measured(integrand.xreplace(decimals), *ends)
        if measured is None or not claimed.is_finite():
            return False
        return bool(abs(complex(claimed) - measured) <= 1e-10 * abs(measured))


def _antiderivative(term: sp.Expr) -> sp.Expr:
    if term.is_rational_function(x):
        parts = (sp.factor(part).as_independent(x, as_Add=False) for part in sp.Add.make_args(sp.apart(term, x)))
        return sp.Add(*(constant * sp.integrate(fraction, x, conds="none") for constant, fraction in parts))
    if (by_powers := power_antiderivative(term)) is not None:
        return by_powers
    root = sp.ilcm(1, 1, *(power.exp.q for power in term.atoms(sp.Pow) if power.base == x and power.exp.is_Rational))
    if root > 1:
        return _antiderivative(sp.factor_terms(sp.together(root * x ** (root - 1) * term.subs(x, x**root)))).subs(
            x, sp.root(x, root)
        )
    powers = (power for power in term.atoms(sp.Pow) if power.base.is_Add and power.base.has(x))
    if term.has(sp.exp) and any(not (power.exp.is_Integer and power.exp > 0) for power in powers):
        # Almost never elementary, and SymPy takes long to find that out.
        return sp.Integral(term, x)
    if any(power.has(sp.sin, sp.cos) for power in term.atoms(sp.exp)):
        return sp.Integral(term, x)
    gaussian = _gaussian_antiderivative(term)
    return sp.integrate(term, x, conds="none", meijerg=False) if gaussian is None else gaussian


def _gaussian_antiderivative(term: sp.Expr) -> sp.Expr | None:
    """∫ polynomial · exp(q) for q of degree one or two, by parts from the highest power down."""
    exponent, rest = exponent_and_rest(term)
    if not (rest.is_polynomial(x) and exponent.is_polynomial(x) and sp.degree(exponent, x) in (1, 2)):
        return None
    slope, outside = exponent.diff(x), sp.S.Zero
    while rest != 0 and sp.degree(rest, x) >= sp.degree(slope, x):
        quotient, rest = sp.div(rest, slope, x)
        outside, rest = outside + quotient, sp.expand(rest - quotient.diff(x))
    if rest == 0:
        return outside * sp.exp(exponent)
    curvature = slope.diff(x) / 2
    width, bell = (sp.sqrt(curvature), sp.erfi) if curvature.is_positive else (sp.sqrt(-curvature), sp.erf)
    height = sp.exp(sp.expand(exponent - slope**2 / (4 * curvature)))
    return outside * sp.exp(exponent) + rest * height * sp.sqrt(sp.pi) / (2 * width) * bell(
        width * slope / (2 * curvature)
    )


def _measured(integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> complex | None:
    """The rule has only so many nodes, so an elementary integrand needs no bound on the work, which would double it."""
    if all(isinstance(call, sp.exp | sp.log) for call in integrand.atoms(sp.Function)):
        with suppress(Exception):
            return _quadrature(integrand, lower, upper)
        return None
    return attempt(partial(_quadrature, integrand, lower, upper))


def _quadrature(integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> complex:
    function = sp.lambdify(x, integrand, "mpmath")
    with mpmath.workdps(20):
        start = mpmath.mpf(sp.Float(sp.N(lower, 25)))
        top = start + 1 if upper == sp.oo else mpmath.mpf(sp.Float(sp.N(upper, 25)))
        # The substitution tames a power singularity at zero.
        near = mpmath.quad(lambda u: 8 * u**7 * function(u**8), mpmath.linspace(start**0.125, top**0.125, 4))
        far = mpmath.quad(function, [top, 4 * top, 16 * top, 64 * top, mpmath.inf]) if upper == sp.oo else 0
        return complex(near + far)
