"""The input rate X and the unreflected level Y = b + ∫ (X - R) dt, from the stochastic differential equation of X.

With a linear drift the pair is Gaussian. Dynkin's formula, d/dt E f = E L f, gives closed equations for its moments.
"""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from derive.formulas.names import t
from derive.models.diffusion import r

rate, level, start_rate, start_level, height, capacity = sp.symbols("x y a b q R", real=True)
_PULL, _PUSH, _NOISE = sp.symbols("_pull _push _noise", positive=True)


class Moments(NamedTuple):
    mean_rate: sp.Expr
    mean_level: sp.Expr
    rate_variance: sp.Expr
    level_variance: sp.Expr
    covariance: sp.Expr


NAMES = Moments(*sp.symbols("m_x m_y", real=True), *sp.symbols("v_x v_y w", positive=True))


def _primitive(term: sp.Expr) -> sp.Expr:
    """Of c t^k exp(g t), by parts."""
    power, growth = sp.expand(t * term.diff(t) / term).as_independent(t, as_Add=True) if term != 0 else (0, 0)
    if growth == 0:
        return term * t / (power + 1)
    return term * t / growth - (_primitive(power * term / growth) if power else 0)


def _solved(slope: sp.Expr, unknown: sp.Symbol, initial: sp.Expr) -> sp.Expr:
    """The solution of u' = slope, which is linear in u, by the integrating factor."""
    growth, forcing = slope.diff(unknown), slope.subs(unknown, 0)
    terms = sp.Add.make_args(sp.expand(forcing * sp.exp(-growth * t)))
    primitive = sp.Add(*map(_primitive, terms))
    solution = sp.expand(sp.exp(growth * t) * (initial + primitive - primitive.subs(t, 0)))
    if sp.expand(solution.diff(t) - slope.subs(unknown, solution)) != 0:
        raise AssertionError("a moment does not solve its equation")
    return solution


@cache
def moment_equations(drift: sp.Expr, variance: sp.Expr) -> Moments:
    """The time derivative of each moment."""

    def generator(f: sp.Expr) -> sp.Expr:
        return drift.subs(r, rate) * f.diff(rate) + variance / 2 * f.diff(rate, 2) + (rate - capacity) * f.diff(level)

    u, v = sp.symbols("_u _v")

    def expected(f: sp.Expr) -> sp.Expr:
        centred = sp.Poly(f.subs({rate: NAMES.mean_rate + u, level: NAMES.mean_level + v}), u, v)
        known = {(0, 0): 1, (2, 0): NAMES.rate_variance, (0, 2): NAMES.level_variance, (1, 1): NAMES.covariance}
        return sp.expand(sum(coefficient * known.get(powers, 0) for powers, coefficient in centred.terms()))

    dx, dy = rate - NAMES.mean_rate, level - NAMES.mean_level
    return Moments(*(expected(generator(f)) for f in (rate, level, dx**2, dy**2, dx * dy)))


@cache
def _general_moments(has_pull: bool) -> Moments:
    slopes = moment_equations(_PUSH - _PULL * r * int(has_pull), _NOISE)
    known: dict[sp.Symbol, sp.Expr] = {}
    for index, initial in ((0, start_rate), (1, start_level), (2, 0), (4, 0), (3, 0)):
        known[NAMES[index]] = _solved(slopes[index].xreplace(known), NAMES[index], initial)
    return Moments(*(known[name] for name in NAMES))


def normal_density(value: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return sp.exp(-((value - mean) ** 2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance)


def normal_below(value: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return sp.erfc((mean - value) / sp.sqrt(2 * variance)) / 2


class GaussianInput:
    """Everything in terms of `NAMES`, whose values are `moments`."""

    def __init__(self, drift: sp.Expr, variance: sp.Expr) -> None:
        self.drift, self.variance = drift, variance
        self.pull, self.push = -drift.diff(r), drift.subs(r, 0)

    @cached_property
    def moments(self) -> Moments:
        values = {_PULL: self.pull, _PUSH: self.push, _NOISE: self.variance}
        return Moments(*(moment.xreplace(values) for moment in _general_moments(self.pull != 0)))


# The level given the rate is Gaussian too, with the mean and variance of a linear regression.
_GAIN = NAMES.covariance / NAMES.rate_variance
LEVEL_GIVEN_RATE = (
    NAMES.mean_level + _GAIN * (rate - NAMES.mean_rate),
    NAMES.level_variance - _GAIN * NAMES.covariance,
)
RATE_DENSITY = normal_density(rate, NAMES.mean_rate, NAMES.rate_variance)
LEVEL_DENSITY = normal_density(level, NAMES.mean_level, NAMES.level_variance)
JOINT_DENSITY = RATE_DENSITY * normal_density(level, *LEVEL_GIVEN_RATE)
# The density of the rate, with the unreflected level below zero, or above it.
BELOW_ZERO = RATE_DENSITY * normal_below(0, *LEVEL_GIVEN_RATE)
ABOVE_ZERO = RATE_DENSITY * normal_below(0, -LEVEL_GIVEN_RATE[0], LEVEL_GIVEN_RATE[1])
LEVEL_TAIL = normal_below(-height, -NAMES.mean_level, NAMES.level_variance)


@cache
def positive_moment(power: int) -> sp.Expr:
    """E[Y^power; Y > 0], by parts: (y - mean) · density = -variance · density'."""
    if power == 0:
        return LEVEL_TAIL.subs(height, 0)
    lower = LEVEL_DENSITY.subs(level, 0) if power == 1 else (power - 1) * positive_moment(power - 2)
    return sp.expand_mul(NAMES.mean_level * positive_moment(power - 1) + NAMES.level_variance * lower, deep=False)
