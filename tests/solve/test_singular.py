"""Drifts and variances that vanish, and rates that vary at infinity: against known laws and moment equations."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import fluidq as fq
from derive.formulas.enclose import working_precision
from derive.measures.definitions import Meaning
from derive.measures.vocabulary import Request
from helpers import agrees, close
from numeric.stationary.varying.by_series import by_series

ONE = [[0]]
TWO = [[-2, 2], [3, -3]]
THREE = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]
# Equal phases in a row give one exponent three times, with a single eigenvector.
ERLANG = [[-2, 2, 0, 0], [0, -3, 3, 0], [0, 0, -3, 3], [3, 0, 0, -3]]
# A cycle of draining states gives complex exponents.
CYCLE = [[-2, 2, 0, 0], [0, -3, 3, 0], [0, 0, -3, 3], ["1/2", 3, 0, "-7/2"]]
SLOW = [["-1/50", "1/100", "1/100"], ["3/100", "-1/20", "1/50"], ["1/100", "1/100", "-1/50"]]


def solved(generator, digits=30, method=None, **keys):
    return fq.solve(fq.FluidQueue(generator=generator, **keys), digits, method)


def linear_moments(generator, inflow, release, noise=None):
    """The mean and the second moment for the drift inflow - release x and the variance noise x, from E[L x^k] = 0."""
    rates, size = sp.Matrix(generator).applyfunc(sp.Rational), len(generator)
    (law,) = rates.T.nullspace()
    inflow, release, noise = (sp.diag(*map(sp.Rational, one)) for one in (inflow, release, noise or [0] * size))
    first = (law.T / sum(law)) * inflow * (release - rates).inv()
    second = first * (2 * inflow + noise) * (2 * release - rates).inv()
    return [mp.mpf(int(total.p)) / int(total.q) for total in (sum(first), sum(second))]


@pytest.mark.parametrize(
    ("generator", "inflow", "release", "noise"),
    [
        (THREE, [1, 0, 0], [0, 1, 2], None),
        (THREE, [2, 1, 0], [1, 1, 1], None),
        (THREE, [2, "3/2", 1], [1, 3, "7/10"], None),
        (THREE, [1, 0, 0], [0, 0, 1], None),
        (SLOW, [2, 1, 0], [1, 1, 1], None),
        (ERLANG, [1, 0, 0, 0], [0, 1, 1, 1], None),
        (CYCLE, [1, 0, 0, 0], [0, 1, 1, 1], None),
        (TWO, [2, "1/5"], [1, 1], [1, 2]),
        (TWO, [1, 0], [1, 1], [1, 1]),
    ],
)
def test_linear_rates_meet_their_moment_equations(generator, inflow, release, noise):
    keys = {"drift": [f"{a} - {k}*x" for a, k in zip(inflow, release, strict=True)]}
    keys["variance"] = [f"{v}*x" for v in noise] if noise else 0
    series, elements = (solved(generator, digits, **keys) for digits in (30, None))
    for order, truth in enumerate(linear_moments(generator, inflow, release, noise), start=1):
        assert agrees(series.moment(order), truth, 30)
        assert elements.moment(order) == pytest.approx(float(truth), rel=1e-10)


@pytest.mark.parametrize("sources", [3, 24])
def test_sources_that_feed_a_linear_reservoir_add_up(sources):
    # Each gives a beta(3, 2) law, independently of the others.
    solution = solved(TWO, 30 if sources == 3 else None, input=[1, 0], capacity="x", sources=sources)
    assert close(solution.mean(), mp.mpf(3) / 5 * sources, 30 if sources == 3 else 10)
    assert close(solution.variance(), mp.mpf(sources) / 25, 29 if sources == 3 else 9)


def test_a_density_at_and_between_the_levels_where_many_drifts_vanish(monkeypatch):
    monkeypatch.setattr("numeric.stationary.methods.by_series", None)
    # Each source gives a uniform law, and the sum of 14 has the density of Irwin and Hall.
    solution = solved([[-1, 1], [1, -1]], None, input=[1, 0], capacity="x", sources=14)
    for level in (6, 1.5, 3.5, 11.5, 12.5):
        terms = ((-1) ** k * mp.binomial(14, k) * mp.mpf(level - k) ** 13 for k in range(15) if k < level)
        assert agrees(solution.evaluate(f"pdf({level})"), mp.fsum(terms) / mp.factorial(13), 10)


def test_a_reservoir_has_a_beta_law_up_to_its_ends():
    solution = solved([["*", "1/2"], [3, "*"]], 20, "taylor", drift=["2 - x", "1 - x"])
    assert agrees(solution.cdf(1.5), mp.betainc(3, 0.5, 0, 0.5, regularized=True), 20)
    assert agrees(solution.tail("2 - 1e-30"), mp.betainc(0.5, 3, 0, mp.mpf("1e-30"), regularized=True), 20)
    assert [solution.pdf(level).decimal for level in (1, 2)] == ["0", "inf"]


def test_a_reservoir_with_a_sharp_peak():
    assert agrees(solved([["*", "1e12"], [3, "*"]], 12, drift=["1 - x", "-x"]).mean(), 3 / mp.mpf(10**12 + 3), 12)


def test_a_start_outside_the_range_of_a_reservoir_is_forgotten():
    assert agrees(solved(TWO, drift=["2 - x", "1 - x"], start={"state": 1, "level": 3}).mean(), "1.6", 30)


def test_a_drift_that_repels_gives_no_free_solution():
    series, elements = (solved(THREE, digits, drift=["x - 1", 1, -2], buffer=3) for digits in (30, None))
    assert agrees(series.cdf(3, state=1), "0.3", 30)
    assert elements.pdf(0.999) == pytest.approx(float(series.pdf(0.999)), rel=1e-9)
    assert close(series.pdf(1), series.pdf("1 - 1e-25"), 22)


def test_logistic_growth_survives_or_dies_out_by_its_mean_rate():
    # E[L log x] = 0 makes the mean equal to the mean rate of growth.
    assert agrees(solved(TWO, drift=["x*(2 - x)", "x*(-1 - x)"]).mean(), "0.8", 30)
    assert agrees(solved(TWO, 15, drift=["x*(2 - x)", "x*(1/2 - x)"], variance=["x^2", "x^2/2"]).mean(), 1, 15)
    dying = solved(TWO, drift=["x*(1 - x)", "x*(-3 - x)"], start={"state": 1, "level": 0.5})
    assert (dying.atom(0).value, dying.mean_hit_time(0.8).decimal) == (1, "inf")
    with pytest.raises(fq.UnsupportedError):
        dying.hit(0.8)


@pytest.mark.parametrize(("release", "digits"), [("sqrt(x)", 14), ("x^2", None), ("1 + x", 25)])
def test_states_that_lump_give_the_two_state_law(release, digits):
    # Both draining states are left for the first at the rate 2.
    generator = [[-3, 2, 1], [2, -3, 1], [2, 2, -4]]
    lumped = solved([[-3, 3], [2, -2]], digits or 12, "quadrature", drift=[1, f"-({release})"])
    solution = solved(generator, digits, drift=[1, f"-({release})", f"-({release})"])
    assert close(solution.mean(), lumped.mean(), (digits or 11) - 1)
    assert close(solution.tail(1), lumped.tail(1), (digits or 11) - 1)


def test_a_root_of_irrational_order_leaves_the_environment_its_law():
    assert solved(THREE, None, drift=[1, "-x^(pi/4)", -1], buffer=2).cdf(2, state=2) == pytest.approx(0.5, rel=1e-10)


def test_a_density_too_small_for_any_element_is_bounded():
    # It is about exp(-3000).
    assert solved(THREE, None, drift=[1, "-x^2", "-2*x^2"], buffer=1).evaluate("pdf(1e-3/3)").error < 1e-240


def test_a_double_zero_in_high_precision():
    generator = [[-3, 2, 1], [2, -3, 1], [2, 2, -4]]
    lumped = solved([[-3, 3], [2, -2]], 20, drift=[1, "-x^2"], buffer=1)
    assert agrees(solved(generator, 14, drift=[1, "-x^2", "-x^2"], buffer=1).mean(), lumped.mean().value, 14, 19)


@pytest.mark.parametrize(
    ("generator", "drift", "measure", "truth"),
    [
        (THREE, [1, "-x", "-2*x"], "tail(1)", "0.09593502688"),
        (THREE, [2, "-1 - x", "-1 - x"], "mean", "0.5649472558"),
        (THREE, [2, "-1 - x", "-1 - x"], "atom(0)", "0.3544569151"),
        (THREE, ["1 + exp(-x)", -1, -1], "mean", "0.7177568078"),
        (THREE, ["1 + exp(-x)", -1, -1], "tail(1)", "0.2929528041"),
        ([["*", "2 + sin(x)"], [1, "*"]], [1, -1], "mean", "0.3784140648847615"),
    ],
)
def test_rates_that_vary_at_infinity(generator, drift, measure, truth):
    assert abs(solved(generator, None, drift=drift).evaluate(measure).value - mp.mpf(truth)) < 1e-10


def test_the_cut_off_moves_out_for_a_far_tail():
    solution = solved([["*", 2], [3, "*"]], 20, "taylor", drift=[1, "-x"])
    assert agrees(solution.tail(200, during="down"), mp.gammainc(3, 400, regularized=True), 20)
    assert agrees(solution.decay_rate(), 2, 20)


def test_the_cut_off_lies_beyond_a_second_well():
    # The density falls by exp(-100) before it rises to its peak at 30.
    keys = {"drift": "-x*(x - 10)*(x - 30)/80", "variance": 1}
    truth = solved(ONE, 12, "quadrature", **keys).mean()
    for digits in (12, None):
        assert close(solved(ONE, digits, "taylor", **keys).mean(), truth, 10)


def test_a_narrow_well_far_out_is_found():
    # The density falls by exp(-200), and within a few units of 100 it rises by exp(283).
    keys = {"drift": "-1 + 80*exp(-(x - 100)^2)", "variance": 1}
    assert close(solved(ONE, None, "taylor", **keys).mean(), solved(ONE, 10, "quadrature", **keys).mean(), 9)


def test_wells_are_weighed_across_a_valley_below_the_range_of_float64():
    # They are mirror images, with exp(-833) between them.
    solution = solved(ONE, None, "taylor", drift="-(x - 1/4)*(x - 5/4)*(x - 9/4)", variance="6e-4", buffer=2.5)
    assert solution.cdf(1.25) == pytest.approx(0.5, rel=1e-10)


def test_a_slow_tail_beyond_the_cut_off_is_in_the_error():
    # The flux is exp(-x/10000 + 50 exp(-x/5)), a sum of exponentials.
    terms = [(50**n / mp.factorial(n), mp.mpf(n) / 5 + mp.mpf("1e-4")) for n in range(200)]
    mass, moment = (2 * mp.fsum(size / rate**power for size, rate in terms) for power in (1, 2))
    solution = solved([["*", "1.0001 + 10*exp(-x/5)"], [1, "*"]], None, "taylor", drift=[1, -1])
    assert agrees(solution.evaluate("mean"), moment / (mass + mp.exp(50)), 10)


@pytest.mark.parametrize("digits", [None, 8])
def test_an_infinite_moment_behind_a_steep_fall_is_refused(digits):
    # The flux falls by exp(-400), and then as x^-3.
    solution = solved([["*", "4 + 40*(1 + x)*exp(-x/10)"], [1, "*"]], digits, "taylor", drift=["1 + x", "-1 - x"])
    with pytest.raises(fq.UnsupportedError, match="order 4 is infinite"):
        solution.moment(4)


@pytest.mark.parametrize("digits", [None, 8])
def test_a_cdf_far_beyond_the_cut_off(digits):
    assert close(solved(THREE, digits, drift=[1, "-x", -2]).cdf(1e9, state=1), 0.3, 8)


def test_a_pole_counts_however_rare_its_state_is():
    # The last state is left at half the slope of its drift, so its density goes as 1/sqrt(x).
    generator = [["*", 1, "1e-60"], [5, "*", 0], ["1/2", 0, "*"]]
    assert solved(generator, 8, drift=[1, "-x", "-x"], buffer=1).pdf(0).decimal == "inf"


@pytest.mark.parametrize("method", ["quadrature", "taylor"])
def test_diffusions_have_their_gamma_beta_and_truncated_normal_laws(method):
    assert agrees(solved(ONE, 20, method, drift="1 - x", variance="x").tail(1), 3 * mp.exp(-2), 20)
    assert agrees(solved(ONE, 20, method, drift="1 - 2*x", variance="x*(1 - x)", buffer=1).variance(), "0.05", 20)
    mean = 1 + mp.exp(-1) / mp.sqrt(mp.pi) / (1 + mp.erf(1))
    assert agrees(solved(ONE, 20, method, drift="1 - x", variance=1).mean(), mean, 20)


def test_passages_of_diffusions():
    start = {"start": {"state": 1, "level": 0.5}}
    assert close(solved(ONE, 16, drift="1 - x", variance=1, **start).mean_hit_time(0), "2.799463778074989", 15)
    # By the scale and speed densities, with z = u^5 to take the root out of the integrand.
    with mp.workdps(25):
        shape = mp.mpf(2) / 5
        time = mp.quad(lambda u: 10 * u**2 * mp.exp(2 * u**5) * mp.gammainc(shape, 2 * u**5), [0, mp.root(0.5, 5)])
    assert close(solved(ONE, 16, drift="1/5 - x", variance="x", **start).mean_hit_time(0), time / 2**shape, 15)
    assert solved(ONE, 16, drift="1 - x", variance="x", **start).hit(0).decimal == "0"


@pytest.mark.parametrize(
    ("keys", "is_stable"),
    [
        ({"drift": ["2 + exp(-x)", -1, -1]}, True),
        ({"drift": ["2.4 + exp(-x)", -1, -1]}, False),
        ({"drift": ["2*sqrt(1 + x)", "-sqrt(1 + x)", "-sqrt(1 + x)"]}, True),
        ({"drift": ["3*x", "-x", 1]}, False),
        ({"input": [3, 0, 0], "capacity": "tanh(x)"}, True),
        ({"input": [4, 0, 0], "capacity": "x/(1 + x)"}, False),
        ({"drift": ["1 + sin(x)/2", -1, -1], "variance": 1}, True),
    ],
)
def test_stability_at_infinity_is_decided(keys, is_stable):
    # The first state has 3/10 of the time.
    if is_stable:
        assert solved(THREE, None, **keys).cdf(np.inf, state=1) == pytest.approx(0.3, rel=1e-9)
    else:
        with pytest.raises(fq.UnstableError):
            solved(THREE, None, **keys)


def test_a_moment_past_the_index_of_a_power_tail_is_refused():
    # The index is twice the mean drift, 1.4, over the mean slope of the variance, 0.6.
    with pytest.raises(fq.UnsupportedError, match=r"x\^-4\.6"):
        solved(TWO, None, drift=[1, -5], variance=["x", 0]).moment(5)


def test_a_density_at_a_singular_end_with_fast_switching():
    fast = [[-200, 100, 100], [300, -500, 200], [100, 100, -200]]
    assert solved(fast, None, drift=[1, "-x", "-2*x"]).pdf(0) == 0


def test_a_layer_of_ten_million_decay_lengths():
    thin = solved([[-2, 2], [3, -3]], None, drift=[1, "-2 - x"], variance=1e-7, buffer=1).mean()
    assert thin == pytest.approx(float(solved(TWO, 12, drift=[1, "-2 - x"], buffer=1).mean()), abs=1e-6)


def test_taylor_series_are_certified_where_the_rates_are_analytic():
    # Multiplying all rates by a function of x only changes the clock, and the spectral method proves the other side.
    clock, drift, variance = "(1 + exp(-x)/2)", [2, -3, 0], [0, 1, 0]
    constant = solved(THREE, 50, drift=drift, variance=variance, buffer=6)
    generator = [[f"{rate}*{clock}" if rate > 0 else "*" for rate in row] for row in THREE]
    rates = {"drift": [f"{r}*{clock}" for r in drift], "variance": [f"{v}*{clock}" for v in variance]}
    solution = solved(generator, 40, buffer=6, **rates)
    assert solution.pdf(5).grade == solution.transform(2).grade == solution.quantile(0.5).grade == "certified"
    ratio = solution.pdf(5).value * (1 + mp.exp(-5) / 2) / solution.pdf(0).value / mp.mpf(1.5)
    assert close(ratio, constant.pdf(5).value / constant.pdf(0).value, 38)


@pytest.mark.parametrize("bits", [8, 16, 32])
def test_a_coarse_series_still_encloses_the_truth(bits):
    """With so few terms the remainder is far above round-off, so only its bound can keep the truth inside."""
    # The flux is (1 + x)^-3, and each atom is the flux over the rate at which it is left.
    model = fq.FluidQueue(generator=[["*", "1 + 3/(1 + x)"], [1, "*"]], drift=[1, -1], buffer=3)
    truth = (mp.mpf(9) / 16 + mp.mpf(3) / 112) / (1 + mp.mpf(15) / 16 + mp.mpf(1) / 112)
    with working_precision(200):
        mean = by_series(model.concrete, bits, is_proved=True).enclose(
            Meaning(Request("mean"), model.concrete).of(None), None
        )
        error = abs(mp.mpf(mean.mid().str(40, radius=False)) - truth)
    assert 2.0 ** (-bits - 60) < error < float(mean.rad()) < 2.0**-bits * 1000


def test_derive_gives_the_gamma_and_beta_laws_and_tells_of_singular_points():
    root = fq.derive(fq.FluidQueue(generator=ONE, drift="m - x", variance="x", parameters={"m": 1}))
    form = root.closed_form("variance").expression
    assert form == next(iter(form.free_symbols)) / 2
    beta = fq.derive(fq.FluidQueue(generator=ONE, drift="1 - 2*x", variance="x*(1 - x)", buffer=1))
    assert beta.closed_form("pdf(1/4)").expression == sp.Rational(9, 8)
    keys = {"input": ["r", 0], "capacity": "k*x", "sources": 2, "parameters": {"r": 1, "k": 2}}
    told = " ".join(str(fq.derive(fq.FluidQueue(generator=TWO, **keys))).split())
    assert "on its way to x = r/k, so that it never arrives" in told
    assert "Abs(x - r/k)^(5/k - 1)" in told or "Abs(x - r/k)^(-1 + 5/k)" in told


def test_simulation_starts_off_a_trap_and_absorbs_where_the_noise_fades():
    logistic = fq.FluidQueue(generator=TWO, drift=["x*(2 - x)", "x*(-1 - x)"])
    assert 0.8 in fq.simulate(logistic, seed=1, paths=200).mean()
    fading = fq.FluidQueue(generator=TWO, drift=["1/4 - x", "-1/2"], variance="x")
    atom = fq.simulate(fading, seed=1, paths=200, duration=1).atom(0)
    assert atom.low > 0.1
    assert fq.solve(fading, 8).atom(0) in atom


@pytest.mark.parametrize("coupling", [1, 1e-3])
def test_many_states_that_mix_well_meet_their_moment_equations(coupling, monkeypatch):
    # Neither elimination nor series may stand in for the iteration.
    monkeypatch.setattr("scipy.linalg.lapack.dgesv", None)
    monkeypatch.setattr("numeric.stationary.methods.by_series", None)
    # With a weak coupling there are two clusters.
    rates, inflow = np.random.default_rng(0).integers(3, 8, (24, 24)) * (1 - np.eye(24)) / 4, np.arange(24) % 2
    rates[:12, 12:] *= coupling
    rates[12:, :12] *= coupling
    generator = rates - np.diag(rates.sum(axis=1))
    law = np.linalg.solve(np.vstack([generator.T[1:], np.ones(24)]), np.eye(24)[-1])
    first = np.linalg.solve(np.eye(24) - generator.T, law * inflow)
    second = np.linalg.solve(2 * np.eye(24) - generator.T, 2 * first * inflow)
    solution = solved(generator, None, input=inflow, capacity="x")
    assert solution.moment(2) == pytest.approx(second.sum(), rel=1e-12)


def test_a_small_atom_stays_in_float64(monkeypatch):
    monkeypatch.setattr("numeric.stationary.methods.by_series", None)
    # The flux is (1/4 - x^2)^12, and each atom is the flux over the rate at which it is left.
    generator = np.kron([[0, 2], [2, 0]], np.ones((6, 6))) - 12 * np.eye(12)
    solution = solved(generator, None, drift=["1/2 - x"] * 6 + ["-1/2 - x"] * 6, buffer="49/100")
    ratio = solution.atom(0.49) / solution.atom(0)
    assert ratio == pytest.approx((4 * 0.99 * 0.01) ** 12, rel=1e-10, abs=0)


def test_a_far_tail_of_many_states_stays_in_float64(monkeypatch):
    monkeypatch.setattr("numeric.stationary.methods.by_series", None)
    # The states lump into two, which are left at the rates 2 and 3.
    generator = np.kron([[0, 2], [3, 0]], np.full((5, 5), 0.2)) - np.diag([2] * 5 + [3] * 5)
    solution = solved(generator, None, drift=[1] * 5 + ["-x"] * 5)
    assert agrees(solution.evaluate("tail(60, during='down')"), mp.gammainc(3, 120, regularized=True), 10)


def test_errors_inside_elements_hold_where_two_degrees_agree_by_chance():
    # The flux is (1/2 + x)^9 (1/2 - x)^12, and each atom is the flux over the rate at which it is left.
    def flux(level):
        return (0.5 + level) ** 9 * (0.5 - level) ** 12

    top = mp.mpf(11) / 25
    total = mp.betainc(12, 9, 0.5 - top, 0.5) + flux(mp.mpf(0)) / 9 + flux(top) / 12
    solution = solved([["*", 12], [9, "*"]], None, "taylor", drift=["1/2 - x", "-1/2 - x"], buffer="11/25")
    for step in range(1, 160):
        level = mp.mpf(step) / 400
        assert agrees(solution.evaluate(f"pdf({step}/400)"), flux(level) / (0.25 - level**2) / total, 9)
