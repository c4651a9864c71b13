"""Rates that vary with the level: known laws, and the methods against each other."""

import mpmath as mp
import pytest
import sympy as sp

import fluidq as fq
from helpers import agrees, close


def store(stop, start, fill, release, digits=30, method=None, **keys):
    return fq.solve(
        fq.FluidQueue(generator=[["*", stop], [start, "*"]], drift=[fill, f"-({release})"], **keys), digits, method
    )


@pytest.mark.parametrize("start", ["3", "1/2", "1/50"])
def test_linear_release_gives_gamma_densities(start):
    solution, shape = store(2, start, 1, "x"), mp.mpf(mp.mpmathify(start))
    assert agrees(solution.tail(1.5, during="down"), mp.gammainc(shape, 3, regularized=True), 30)
    assert agrees(solution.cdf(1e-20, during="up"), mp.gammainc(shape + 1, 0, mp.mpf("2e-20"), regularized=True), 30)
    assert agrees(solution.tail(400, during="down"), mp.gammainc(shape, 800, regularized=True), 30)
    assert agrees(solution.variance(during="down"), shape / 4, 30)
    assert agrees(solution.decay_rate(), 2, 30)
    assert solution.pdf(0).decimal == ("0" if shape > 1 else "inf")


def test_a_density_with_a_finite_limit_at_a_singular_end():
    # The densities are proportional to x exp(-2x) and exp(-2x).
    assert agrees(store(2, 1, 1, "x").pdf(0), mp.mpf(4) / 3, 30)


def test_a_level_that_slows_at_both_ends_has_a_beta_law():
    solution = store("3/2", "1/3", "1 - x", "x", buffer=1)
    assert agrees(solution.cdf(0.3), mp.betainc(mp.mpf(1) / 3, 1.5, 0, mp.mpf("0.3"), regularized=True), 30)
    assert solution.atom(1).grade == solution.loss_rate().grade == "exact"


def test_a_heavy_tail_has_infinite_moments():
    # The flux is (1 + x)^(-5/2), and the atom at zero weighs 1.
    solution, total = store("1 + 5/(2*(1 + x))", 1, 1, 1), 1 + mp.mpf(4) / 3
    assert agrees(solution.tail(10**6), mp.mpf(10**6 + 1) ** -1.5 * 4 / 3 / total, 30)
    assert agrees(solution.mean(), 2 * mp.beta(2, 0.5) / total, 30)
    assert [solution.evaluate(m).decimal for m in ("moment(2)", "variance", "decay_rate")] == ["inf", "inf", "0"]


def test_a_distant_peak_is_found():
    # The flux is exp(-(x - 300)^2/2) up to a constant, where the stopping rate grows past the starting rate.
    assert agrees(store("x", 300, 1, 1).mean(), 300, 30)


def test_oscillating_rates_in_an_infinite_buffer():
    # The flux is exp(-2x + cos(x) - 1), a Fourier series times an exponential.
    mass = mp.fsum(mp.besseli(abs(n), 1) * 2 / (4 + n**2) for n in range(-30, 31)) / mp.e
    assert agrees(store("3 + sin(x)", 1, 1, 1, digits=25).atom(0), 1 / (1 + 2 * mass), 25, truth_digits=35)


@pytest.mark.parametrize(
    ("rates", "condition"),
    [
        ((1, 2, 1, "1 + exp(-x)"), 1),
        (("1 + 1/(2 + 2*x)", 1, 1, 1), 1),
        (("exp(-x)", 1, 1, "1 + x^2"), 4),
        ((2, "x", 1, "x"), 5),
        ((1, 2, 1, 1), 1),
    ],
)
def test_a_store_without_a_stationary_law_is_refused_by_its_condition(rates, condition):
    with pytest.raises(fq.UnstableError, match=f"Condition {condition} of Boxma"):
        store(*rates)


@pytest.mark.parametrize(
    ("rates", "grade"),
    [
        (("1 + x^2", "2/(1 + x)", "3 - x", "1 + x/2"), "certified"),
        (("500*(1 + x)", "700", "1 + exp(-x)", "1"), "certified"),
        (("abs(x^2 - 2)", "min(1, exp(-x) + x^2)", "max(1, x)", "1"), "certified"),
        (("1 + 40*exp(-10000*(x - 1.3)^2)", "1", "1", "1"), "certified"),
        (("1 + sqrt(x)", "1", "1", "2"), "estimated"),
        (("2", "1", "1", "sqrt(x)"), "estimated"),
    ],
)
def test_the_general_solver_agrees_with_the_two_state_form(rates, grade):
    two_state, general = (store(*rates, buffer=2, digits=25, method=method) for method in ("quadrature", "taylor"))
    for measure in ("mean", "atom(0)", "atom(2)", "tail(1.7, state=2)", "pdf(0.3)", "peak_cdf(1)"):
        assert two_state.evaluate(measure).grade == grade
        assert close(two_state.evaluate(measure), general.evaluate(measure), 24)


def test_two_states_to_a_hundred_digits_and_a_million_decay_lengths():
    # A speed of 1 + x with rates in proportion leaves the flux exp(-500000 x).
    solution = store("1000000*(1 + x)", 500000, "1 + x", 1, buffer=2, digits=100)
    ratio = solution.atom(2).value / solution.atom(0).value
    assert close(ratio, mp.exp(-(10**6)) / 6, 98)


@pytest.mark.parametrize("name", ["finite-absorbing", "regimes", "zero-mean-drift"])
def test_the_general_solver_agrees_with_the_spectral_one(name):
    taylor, spectral = (fq.solve(fq.load(name), 30, method) for method in ("taylor", "spectral"))
    for measure in ("variance", "atom(0)", "tail(1.5)", "quantile(0.9)"):
        assert agrees(
            taylor.evaluate(measure), fq.solve(spectral.model, 50).evaluate(measure).value, 30, truth_digits=49
        )


def test_fast_switching_in_a_long_buffer_with_motionless_and_brownian_states():
    """Multiplying all rates by a function of x only changes the clock, so the constant model gives the law."""
    rates = [["*", 40, 10, 0], [10, "*", 20, 30], [30, 10, "*", 5], [10, 10, 10, "*"]]
    drift, variance, clock = [2, -3, 0, 0.5], [0, 0, 0, 1], "(1 + x/7)"
    constant = fq.solve(fq.FluidQueue(generator=rates, drift=drift, variance=variance, buffer=20), 30)
    varying = fq.FluidQueue(
        generator=[[rate if rate == "*" else f"{rate}*{clock}" for rate in row] for row in rates],
        drift=[f"{r}*{clock}" for r in drift],
        variance=[f"{v}*{clock}" for v in variance],
        buffer=20,
    )
    solution = fq.solve(varying, 30)
    for state in (1, 3, 4):
        stretched = solution.pdf(14, state=state).value * 3 / solution.atom(0).value
        assert close(stretched, constant.pdf(14, state=state).value / constant.atom(0).value, 28)


def test_series_are_joined_to_modes_that_oscillate():
    """A cycle has complex modes. Its clock runs faster below the level 1, which only divides the density there."""
    rates, drift, clock = [4, 2, 3, 3], [-1, -1, -1, 14], "max(1, 2 - x)"

    def solved(factor, digits):
        cycle = [[f"{rate}*{factor}" if j == (i + 1) % 4 else 0 for j in range(4)] for i, rate in enumerate(rates)]
        generator = [["*" if i == j else rate for j, rate in enumerate(row)] for i, row in enumerate(cycle)]
        return fq.solve(fq.FluidQueue(generator=generator, drift=[f"{r}*{factor}" for r in drift], buffer=2), digits)

    constant = solved(1, 20)
    truth = constant.pdf(0.5).value / constant.pdf(1.5).value / 1.5
    for digits in (15, None):
        varying = solved(clock, digits)
        assert close(mp.mpf(varying.pdf(0.5)) / mp.mpf(varying.pdf(1.5)), truth, 13 if digits else 10)


def test_level_dependent_variance_is_read_in_itos_sense():
    # With no drift, variance × density is constant.
    solution = fq.solve(fq.FluidQueue(generator=[[0]], drift=0, variance="1 + x^2", buffer=1), 30)
    assert agrees(solution.pdf(0.5), mp.mpf(4) / 5 / (mp.pi / 4), 30)


def test_rates_that_are_constant_beyond_a_kink_allow_an_infinite_buffer():
    keys = {"generator": [["*", "1 + min(x, 2)", 1], [1, "*", 1], [1, 2, "*"]], "drift": [2, "-1 - min(x, 1)", -1]}
    infinite, long = (fq.solve(fq.FluidQueue(**keys, buffer=buffer), 25) for buffer in ("inf", 200))
    assert close(infinite.mean(), long.mean(), 24)


def test_generators_that_differ_on_the_boundaries():
    # The flux is flat, and an atom is the flux over the rate at which it is left.
    boundary = {"generator_at_empty": [["*", 7], [4, "*"]], "generator_at_full": [["*", "x"], [9, "*"]]}
    for method in ("spectral", "quadrature", "taylor"):
        assert agrees(store(1, 1, 1, 1, method=method, buffer=2, **boundary).atom(0), mp.mpf(1) / 19, 30)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": [1, "-1/(x - 1)^2"], "buffer": 2}, r"state 2: .* no finite value at x = 1,"),
        ({"drift": [1, -2], "variance": "(x - 1)^2", "buffer": 2}, r"state 1: the variance vanishes at x = 1,"),
        ({"drift": ["sqrt(x)", -1], "buffer": 2}, "state 1 vanishes at x = 0 like a root"),
        ({"drift": ["x*(1 - x)", "-x"]}, "not shown to repel"),
        ({"generator": [["*", 1, 1], [1, "*", 1], ["(x - 1)^2", 0, "*"]], "drift": [1, -1, 0], "buffer": 2}, "trapped"),
        (
            {"generator": [["*", 1], [2, "*"]], "drift": ["-(x - 1)*(x - 2)*(x - 3)"] * 2, "variance": 1e-8},
            "several wells",
        ),
        ({"drift": ["1 + exp(-x)", -1], "variance": 1}, "cannot decide whether the model is stable"),
    ],
)
def test_what_is_out_of_reach_is_refused(keys, message):
    with pytest.raises(fq.UnsupportedError, match=message):
        fq.solve(fq.FluidQueue(**{"generator": [[-1, 1], [1, -1]], **keys}), 15).mean()


def test_a_slow_tail_after_a_dip_is_found():
    # The flux falls by exp(-100), and from there on only at the rate 1e-30.
    far, near = (
        2 * mp.exp(-100) * mp.mpf(10) ** 60,
        2 * mp.quad(lambda y: mp.exp(100 * mp.expm1(-y / 10)), [0, 1, 10, 30]),
    )
    assert close(store("1 + 1e-30 + 10*exp(-x/10)", 1, 1, 1, digits=8).mean(), far / (1 + near), 7)


def test_an_infinite_density_is_not_an_infinite_measure():
    solution = store(1, 1, "sqrt(1.25 - x)", 1, digits=15, buffer=1.25)
    assert close(solution.cdf(solution.quantile(0.6).value), 0.6, 13)
    with pytest.raises(fq.UnsupportedError, match="rate that is infinite"):
        store("(1 + x)^2 + 3/(1 + x)", "(1 + x)^2", 1, 1).peak_cdf(1)


def test_a_sliver_at_the_end_of_the_buffer_is_not_zero():
    solution = fq.solve(fq.FluidQueue(generator=[[0]], drift="-1 - x", variance=1, buffer=0.1), 8)
    assert close(solution.tail("0.1 - 1e-60"), solution.pdf(0.1).value * mp.mpf("1e-60"), 7)


def test_a_rare_transition_is_resolved():
    # State 1 is fed at 1e-20 (1 + 9 x^2) from an otherwise flat density of 1/4, and is left at rate 1.
    generator = [["*", 1, 0], ["1e-20*(1 + 9*x^2)", "*", 1], [0, 1, "*"]]
    assert agrees(
        fq.solve(fq.FluidQueue(generator=generator, drift=[2, -1, 1], buffer=1), 8).cdf(1, state=1), "1.25e-20", 8, 15
    )


def test_a_kink_at_an_astronomical_level():
    assert agrees(store("2 + min(log(1 + x), 50)", 1, 1, 1, digits=10).decay_rate(), 51, 10)


def test_a_release_that_saturates():
    # The densities are sinh(x)^2 exp(-3x) times 1 and coth(x), with the masses 2/15 and 1/5.
    assert agrees(store(3, 2, 1, "tanh(x)", digits=10).mean(), mp.mpf(4) / 3, 10)


def test_a_transform_under_a_periodic_drift():
    # The density is exp(-2 cos(x) - x), a Fourier series times an exponential.
    def integral(rate):
        return mp.fsum(mp.besseli(abs(n), -2) * rate / (rate**2 + n**2) for n in range(-14, 15))

    solution = fq.solve(fq.FluidQueue(generator=[[0]], drift="sin(x) - 1/2", variance=1), 8)
    assert close(solution.transform(2), integral(3) / integral(1), 7)


def test_a_turn_that_is_all_but_rational():
    # The flux per doubling of the level turns within exp(-1400) of x = 1, and nothing comes back from the peak at 40.
    assert agrees(store(2, "1 + exp(-(x - 40)^2)", 1, 1, digits=10).atom(0), mp.mpf(1) / 3, 10, truth_digits=14)


def test_a_drift_that_all_but_vanishes():
    # With both rates in proportion to the speeds the flux is flat, and the density is 1 + 1/speed.
    speed = "1e-12 + (x - 1)^2"
    ratio = store(1, speed, 1, speed, digits=10, buffer=2).cdf(1.5, state=1)
    assert close(ratio, 1.5 / (4 + 2e6 * mp.atan(10**6)), 9)


@pytest.mark.parametrize("small", ["exp(-20)", "exp(-150)"])
def test_a_power_that_gives_way_next_to_the_end(small):
    """The density is proportional to (x + small)^(-9/10)."""
    model = fq.FluidQueue(generator=[[0]], drift=[f"1/10 + 9/10*{small}/(x + {small})"], variance=["2*x"], buffer=1)
    none, half, whole = (mp.root(level + mp.mpf(sp.N(small, 60)), 10) for level in (0, 0.5, 1))
    assert agrees(fq.solve(model, 12).cdf(0.5), (half - none) / (whole - none), 12, truth_digits=40)


@pytest.mark.parametrize("power", ["1/3", "37/100", "sqrt(2)"])
def test_a_density_with_two_powers_at_its_end(power):
    """It is proportional to x^(-1/2) exp(-x^power/power)."""
    model = fq.FluidQueue(generator=[[0]], drift=[f"1/2 - x^({power})"], variance=["2*x"], buffer=1)
    p = mp.mpf(sp.N(power, 60))
    half, whole = (mp.gammainc(1 / (2 * p), 0, level**p / p) for level in (0.5, 1))
    assert agrees(fq.solve(model, 20).cdf(0.5), half / whole, 20, truth_digits=40)


def test_a_power_that_gives_way_at_the_far_end_of_a_long_buffer():
    """The density is proportional to x^(-9/10) exp(-exp(-x))."""
    model = fq.FluidQueue(generator=[[0]], drift=["1/10 + x*exp(-x)"], variance=["2*x"], buffer=10**9)
    with mp.workdps(20):
        lack = mp.nsum(lambda k: (-1) ** k / mp.factorial(k) * mp.gamma("0.1") / mp.root(k, 10), [1, 30])
        half, whole = (10 * mp.root(level, 10) + lack for level in (5 * 10**8, 10**9))
    assert agrees(fq.solve(model, 6).cdf(5 * 10**8), half / whole, 6, truth_digits=15)


@pytest.mark.parametrize("argument", ["1e-19", "1e-30"])
def test_a_transform_cuts_a_heavy_tail_off_however_far_out(argument):
    """The density is (1 + x)^(-11/10)/10."""
    model, s = fq.FluidQueue(generator=[[0]], drift=["-11/10/(1 + x)"], variance=[2]), mp.mpf(argument)
    assert agrees(fq.solve(model, 6).evaluate(f"transform({argument})"), mp.exp(s) * mp.expint("1.1", s) / 10, 6)
