"""Each erratum by a second method, which uses neither the checker nor the derivation that refuted it."""

import mpmath as mp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
import sympy as sp

import fluidq as fq
import oracle

ALPHA, BETA, DRIFT, VARIANCE = 3, 1.4, [1.5, -2], [1, 1.5625]
ON_OFF = [[-ALPHA, ALPHA], [BETA, -BETA]]


def inside(estimate, value):
    return abs(estimate.value - value) <= 1.5 * estimate.error


def test_karandikar_82():
    (m1, m2), (v1, v2) = DRIFT, VARIANCE
    determinant = np.polysub(np.polymul([v1 / 2, -m1, -ALPHA], [v2 / 2, -m2, -BETA]), [ALPHA * BETA])

    def has_the_roots(a, b, c):
        matrix = [
            [0, 0, 2 * ALPHA / v1, -2 * ALPHA / a],
            [0, 0, -2 * BETA / b, 2 * BETA / v2],
            [1, 0, 2 * m1 / c, 0],
            [0, 1, 0, 2 * m2 / v2],
        ]
        return np.allclose(np.sort(np.linalg.eigvals(matrix)), np.sort(np.roots(determinant)))

    assert has_the_roots(v2, v1, v1) and not has_the_roots(v1, v2, v2)


def test_karandikar_83():
    balance = oracle.fluid(ON_OFF, DRIFT, VARIANCE)
    rate = max(map(mp.re, balance.layers[0].rates))
    on, off = (balance.value(balance.density(0, mp.mpf(40)), state) for state in (0, 1))
    bracket = (2 * ALPHA / VARIANCE[0] + 2 * DRIFT[0] / VARIANCE[0] * rate - rate**2) / (2 * BETA)
    assert float(off / on) == pytest.approx(float(VARIANCE[0] * bracket), rel=1e-9)
    assert float(off / on) != pytest.approx(float(VARIANCE[1] * bracket), rel=0.1)


def test_karandikar_figure_3():
    def is_larger_while_on(generator, drift):
        return oracle.fluid(generator, drift, [1, 0]).mean() > oracle.fluid(generator, drift, [0, 1]).mean()

    assert not is_larger_while_on(ON_OFF, DRIFT)
    assert is_larger_while_on([[-1, 1], [2, -2]], [1, -3])


def test_karandikar_a3_and_section_6_1():
    x, z = sp.symbols("x z")
    u, v = (1 - x) ** 3 * (2 + x), 1 + x**2
    rest = sp.integrate(u * v.diff(), (x, 0, 1))
    assert sp.integrate(u.diff() * v, (x, 0, 1)) == -(u * v).subs(x, 0) - rest
    assert sp.integrate(u.diff() * v.diff(), (x, 0, 1)) != -(u.diff() * v).subs(x, 0) - rest
    assert (sp.Matrix([[-1, 1], [1, -1]]) * sp.diag(1, -1)).charpoly(z).as_expr() == z**2


def test_malhotra_delays():
    simulation, capacity = fq.simulate("two-thresholds", seed=2, paths=400), 15
    assert inside(simulation.mean_delay(), 0.85989) and not inside(simulation.mean_delay(), 12.2040)
    modes = {"generator": [[-1, 1], [2, -2]], "input": [25, 0]}, {"generator": [[-0.8, 0.8], [5, -5]], "input": [16, 0]}
    balance = oracle.hysteresis(capacity, 10, 15, *modes)
    # Below the lower threshold, all input is that of state 1 in the normal mode.
    arriving = [float(25 * balance.cdf(level, 0) / 14.19242095) for level in (0.6 * capacity, 0.6 / capacity)]
    assert inside(simulation.delay_cdf(0.6), arriving[0]) and not inside(simulation.delay_cdf(0.6), arriving[1])


def test_malhotra_normalisation():
    """Flux balance at the boundary and both thresholds, in place of the paper's equivalent system."""
    modes = {"generator": [[-1, 1], [2, -2]], "input": [25, 0]}, {"generator": [[-0.8, 0.8], [5, -5]], "input": [16, 0]}
    rows = np.array([[complex(entry) for entry in row] for row in oracle.hysteresis(15, 10, 15, *modes).rows])
    rank = np.linalg.matrix_rank(rows)
    assert rank == rows.shape[1] - 1
    # Without the third row, which says that the filling state is never empty, one normalisation cannot be enough.
    assert np.linalg.matrix_rank(np.delete(rows, 2, axis=0)) < rank


def test_boxma_atom_and_turning_points():
    """On at rate 1 until a clock of rate 3 + 4x, off at rate 2 until one of rate 4."""
    simulation = fq.simulate(
        fq.FluidQueue(generator=[["*", "3 + 4*x"], [4, "*"]], drift=[1, -2]), seed=1, paths=400, duration=20
    )

    def flux(level):
        return np.exp(-level - 2 * level**2)

    def share_below(level, rate):
        return (
            scipy.integrate.quad(lambda y: rate(y) * flux(y), 0, level)[0]
            / scipy.integrate.quad(lambda y: rate(y) * flux(y), 0, 9)[0]
        )

    cycle = 1 / 4 + (1 + 1 / 2) * scipy.integrate.quad(flux, 0, 9)[0]
    assert inside(simulation.atom(0), 1 / 4 / cycle) and not inside(simulation.atom(0), 1 / 4)
    assert inside(simulation.peak_cdf(0.3), share_below(0.3, lambda y: 3 + 4 * y))
    assert not inside(simulation.peak_cdf(0.3), share_below(0.3, lambda _: 4))


def test_boxma_misplaced_exponents():
    """With all rates 1, but 5 out of the on state; the generator is applied to V directly."""
    x, s, c = sp.Symbol("x"), sp.Symbol("s", positive=True), sp.Rational(1, 2)
    off = sp.exp(c * (x - 1))
    assert -off.diff(x) == -c * off != -(sp.exp(c) * (x - 1)).diff(x)
    on = sp.integrate(sp.expand(5 * sp.exp((c - 5) * s) * off.subs(x, 1 + s)), (s, 0, sp.oo))
    applied = (-off.diff(x) - off).subs(x, 1) + on

    def claimed(growth):
        return c * sp.integrate(sp.expand(5 * sp.exp(-5 * s) * ((growth - 1) / c - 1)), (s, 0, sp.oo))

    assert claimed(sp.exp(2 * c * s)) == applied != claimed(sp.exp(c) * 2 * s)


def test_chen_5():
    t, x, y, a, b = sp.symbols("t x y a b", positive=True)
    rate, level = x - a, y - b - a * t
    density = sp.sqrt(3) / (sp.pi * t**2) * sp.exp(-2 * rate**2 / t + 6 * rate * level / t**2 - 6 * level**2 / t**3)

    def residual(first, second):
        return sp.simplify((density.diff(t) - density.diff(first, 2) / 2 - first * density.diff(second)) / density)

    assert residual(a, b) == 0 != residual(x, y)


def test_chen_56():
    (mx, my), vx, vy, w, x = (0.3, 0.2), 0.5, 0.4, 0.3, -0.1
    normal = scipy.stats.multivariate_normal([mx, my], [[vx, w], [w, vy]])
    below = scipy.integrate.quad(lambda y: normal.pdf([x, y]), -np.inf, 0)[0]

    def claimed(radicand):
        return scipy.stats.norm.pdf(x, mx, vx**0.5) * scipy.stats.norm.cdf(
            -(vx * my + w * (x - mx)) / (vx * radicand) ** 0.5
        )

    assert below == pytest.approx(claimed(vx * vy - w**2), rel=1e-8)
    assert below != pytest.approx(claimed(vy - w**2), rel=0.01)


def test_chen_two_approximations():
    """Against the six digits of tail(0.02, t=1) in reference_values.json."""
    series = fq.solve("video").neumann
    second, fifth = (abs(series.tail(n, 0.02, 1).value / 0.268696 - 1) for n in (2, 5))
    assert fifth < 1e-3 < second
