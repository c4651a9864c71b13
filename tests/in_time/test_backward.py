"""Regimes and rates that vary, in time: against closed forms, and against the waves of a constant model in disguise."""

import json
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg

import fluidq as fq
from helpers import agrees, close

ON_OFF = [[-2, 2], [3, -3]]
MIXING = [[-3, 2, 1], [1, -2, 1], [2, 2, -4]]
HALF = {"state": 1, "level": 0.5}
FEEDBACK = {"generator": [["*", "1 + x"], [2, "*"]], "drift": [1, -1], "buffer": 2, "start": HALF}
REGIMES = {
    "drift": [1, -1],
    "buffer": 2,
    "regime": [{"until": 1, "generator": [["*", 2], [2, "*"]]}, {"generator": [["*", 4], [1, "*"]]}],
    "start": HALF,
}
RESERVOIR = {"generator": ON_OFF, "drift": [1, "-x"], "start": {"state": 1, "level": 1}}


def solved(digits=None, method=None, **keys):
    return fq.solve(fq.FluidQueue(**keys), digits, method)


@pytest.mark.parametrize(
    ("keys", "measure", "truth"),
    [
        (FEEDBACK, "mean(t=2)", "0.89593782"),
        (REGIMES, "mean(t=2)", "0.62242444"),
        (RESERVOIR, "mean(t=1)", "1.3441217289229"),
        (
            {"generator": [[-3, 3], [1, -1]], "drift": [2, -1], "variance": [0, 0.01], "start": {"state": 1}},
            "hit(2, t=1.01)",
            "0.051",
        ),
    ],
    ids=["feedback", "regimes", "reservoir", "behind a front"],
)
def test_the_command_gives_the_digits_that_it_has(run, tmp_path, keys, measure, truth):
    (path := tmp_path / "model.json").write_text(json.dumps(keys))
    status, output, _ = run("solve", path, measure, "--format", "json")
    (row,) = json.loads(output)["results"]
    assert (status, row["grade"], row["method"]) == (0, "estimated", "resolvent")
    assert float(row["error"]) < 5e-9 * float(truth)
    assert abs(float(row["value"]) - float(truth)) <= float(row["error"]) + 10.0 ** -len(truth.split(".")[1])


def stretched(level):
    return level + level * level / 4


@pytest.mark.parametrize(
    ("name", "level", "time", "variance", "is_warped"),
    [
        ("tail", 1, "3/2", 0, False),
        ("cdf", 1.5, "1/2 + 1e-9", 0, False),
        ("hit", 2, "3/4 + 1e-9", 0, True),
        ("atom", 1.5, "1/2", 0, False),
        ("pdf", 1, "1/4 + 1e-4", 0, False),
        ("hit", 0, "1/2 + 1e-3", 0, False),
        ("atom", 2, "3/4", 0, False),
        ("hit", 2, "1.5", [0, 1, 0], True),
        ("pdf", 0, "1", [1, 0, 0], True),
    ],
)
def test_a_constant_model_in_disguise(name, level, time, variance, is_warped):
    """By an idle threshold, or as y = x + x²/4, for which dy/dx = √(1 + y). Most times are on or beside a front."""
    keys, level = {"generator": MIXING, "drift": [2, -1, 0], "variance": variance}, Fraction(level)
    truth = getattr(solved(13, "laplace", buffer=2, start=HALF, **keys), name)(level, t=time).value
    cut = solved(buffer=2, start=HALF, regime=[{"until": 0.75}, {}], **keys)
    assert agrees(cut.evaluate(f"{name}({level}, t={time})"), truth, 9, 13)
    if not is_warped:
        return
    noises = np.broadcast_to(variance, 3)
    warped = solved(
        generator=MIXING,
        drift=[f"{r}*sqrt(1 + x) + {v}/4" for r, v in zip(keys["drift"], noises, strict=True)],
        variance=[f"{v}*(1 + x)" for v in noises],
        buffer=3,
        start={"state": 1, "level": stretched(0.5)},
    )
    slope = 1 + float(level) / 2 if name == "pdf" else 1
    assert agrees(warped.evaluate(f"{name}({stretched(level)}, t={time})"), truth / slope, 9, 13)


def linear_moments(generator, inflow, release, noise, start, time):
    """E X and E X² for the drift inflow - release x and the variance noise x, from their own linear equations."""
    jumps, none = np.array(generator, dtype=float), np.zeros_like(generator, dtype=float)
    inflow, release, noise = (np.diag(np.broadcast_to(one, len(jumps))) for one in (inflow, release, noise))
    system = np.block(
        [[jumps, inflow, none], [none, jumps - release, 2 * inflow + noise], [none, none, jumps - 2 * release]]
    )
    first = np.kron(start ** np.arange(3), np.eye(len(jumps))[0])
    return (first @ scipy.linalg.expm(system * time)).reshape(3, -1).sum(axis=1)[1:]


@pytest.mark.parametrize(
    ("generator", "inflow", "release", "noise", "start", "time"),
    [
        (ON_OFF, [1, 0], [0, 1], 0, 1, 40),
        (ON_OFF, [1, 0], [1, 1], 0, 0.25, 1.5),
        (ON_OFF, [1, 0], [-1, 2], 0, 0, 2),
        (ON_OFF, [2, 0.25], [0, 0], [1, 2], 1, 1),
    ],
)
def test_linear_rates_meet_their_moment_equations(generator, inflow, release, noise, start, time):
    drift = [f"{a} - ({k})*x" for a, k in zip(inflow, release, strict=True)]
    variance = [f"{v}*x" for v in np.broadcast_to(noise, len(drift))]
    solution = solved(generator=generator, drift=drift, variance=variance, start={"state": 1, "level": start})
    mean, square = linear_moments(generator, inflow, release, noise, start, time)
    assert agrees(solution.evaluate(f"mean(t={time})"), mean, 9, 14)
    assert agrees(solution.evaluate(f"variance(t={time})"), square - mean**2, 9, 13)


@pytest.mark.parametrize("level", [1, 6])
def test_reflected_ornstein_uhlenbeck(level):
    """It is the modulus of the free process."""
    solution = solved(generator=[[0]], drift="-x", variance=1, start={"level": 1})
    centre, spread = mp.exp(-1), mp.sqrt(-mp.expm1(-2) / 2)
    truth = mp.ncdf((centre - level) / spread) + mp.ncdf((-centre - level) / spread)
    assert agrees(solution.evaluate(f"tail({level}, t=1)"), truth, 8)


def test_a_long_time_meets_the_stationary_law_on_a_sticky_threshold():
    regimes = [{"drift": [2, -1, 1], "until": 1}, {"drift": [-1, -3, 0], "variance": [1, 0, 0]}]
    keys = {"generator": MIXING, "regime": regimes, "start": HALF}
    for measure in ("variance({})", "atom(1, {})", "pdf(1, state=3, {})"):
        truth = solved(20, **keys).evaluate(measure.format("")).value
        assert agrees(solved(**keys).evaluate(measure.format("t=500")), truth, 9, 20)


def test_a_small_variance_costs_no_digits():
    keys = {"generator": ON_OFF, "drift": [1, -2], "variance": [1e-7, 1e-5], "buffer": 2, "start": HALF}
    assert agrees(solved(None, "resolvent", **keys).evaluate("mean(t=100)"), solved(20, **keys).mean().value, 9, 20)


def test_a_passage_by_a_time_with_its_state_and_discount():
    """The level rises at once to 1 unless the state changes first; then it rises at half the speed."""
    solution = solved(generator=[[-1, 1], [0, 0]], drift=[1, 0.5], start={"state": 1})
    # A change at u < 1 gives the arrival at 2 - u.
    truth = mp.quad(lambda u: mp.exp(-u - 3 * (2 - u)), [0.5, 1])
    assert agrees(solution.evaluate("hit(1, state=2, discount=3, t=1.5)"), truth, 9)
    assert agrees(solution.evaluate("hit(1, state=1, discount=3, t=1)"), mp.exp(-4), 9)


def test_beside_a_caustic():
    """The level rises at 1 until a jump at u, and then at x/2. It ends highest if u = 1, where the speeds cross."""
    solution = solved(generator=[["*", "1 + x"], [0, 0]], drift=[1, "x/2"], buffer=3.5, start={"state": 1, "level": 1})
    ends = (mp.findroot(lambda u: (1 + u) * mp.exp(1 - u / 2) - 3.25, guess) for guess in (0.5, 1.5))
    early, late = (mp.exp(-2 * u - u * u / 2) for u in ends)
    assert agrees(solution.evaluate("tail(3.25, t=2)"), early - late, 9)


def test_a_narrow_peak_of_a_rate_is_not_missed():
    solution = solved(generator=[["*", "1 + 50*exp(-(100*(x - 1.3))^2)"], [0, 0]], drift=[1, 1], start={"state": 1})
    assert agrees(solution.evaluate("cdf(inf, state=1, t=3)"), mp.exp(-3 - mp.sqrt(mp.pi) / 2), 9)


def test_a_huge_rate_out_of_reach_costs_no_digits():
    solution = solved(generator=[["*", "x^30"], [0, 0]], drift=[1, -1], buffer=3, start={"state": 1})
    assert agrees(solution.evaluate("cdf(inf, state=1, t=1)"), mp.exp(mp.mpf(-1) / 31), 9)


def test_a_square_root_diffusion_dies_out():
    solution = solved(generator=[[0]], drift="-x", variance="x", start={"level": 1})
    assert agrees(solution.evaluate("atom(0, t=1)"), mp.exp(-2 / mp.expm1(1)), 9)


def test_a_level_that_cycles_like_a_clock_is_not_averaged():
    """Crossings take 1, and waits at the ends are exponential. Full for the k-th time, it has waited 2k - 2 times."""
    keys = {"generator": [[0, 0], [0, 0]], "drift": [1, -1], "buffer": 1, "start": {"state": 1}}
    keys |= {"generator_at_full": [[-10, 10], [0, 0]], "generator_at_empty": [[0, 0], [10, -10]]}
    waited = [(10 * (128 - (2 * k - 1)), 2 * k - 2) for k in range(1, 65)]
    truth = sum(mp.exp(-mean) * mp.mpf(mean) ** count / mp.factorial(count) for mean, count in waited)
    assert agrees(solved(None, "resolvent", **keys).evaluate("atom(1, t=128)"), truth, 9)
    assert agrees(solved(3, "laplace", **keys).atom(1, t=128), truth, 3)


def test_passages_with_no_time_limit():
    keys = {"generator": [[0]], "drift": "-x", "variance": 2, "start": {"level": 1}}
    # The scale function has the slope exp(x²/2), and u'' - x u' = u has the solution below, which is bounded.
    ruin, mills = mp.erfi(1 / mp.sqrt(2)) / mp.erfi(mp.sqrt(2)), mp.sqrt(mp.e) * mp.erfc(1 / mp.sqrt(2))
    solution = solved(None, "resolvent", **keys)
    assert agrees(solution.evaluate("hit(2, before=0)"), ruin, 10)
    assert agrees(solution.evaluate("hit(0, discount=1)"), mills, 10)


def test_a_rare_passage_shows_its_round_off():
    solution = solved(3, "resolvent", generator=[[0]], drift=-1, variance=2, start={"level": 1})
    assert agrees(solution.mean_hit_time(20), mp.exp(20) - mp.e - 19, 3)
    with pytest.raises(fq.PrecisionError, match="round-off"):
        solution.mean_hit_time(40)


def test_ruin_against_the_drift_through_a_threshold():
    """The scale function has the slope exp(x) up to 1, and exp(3 - 2x) above."""
    solution = solved(generator=[[0]], variance=2, regime=[{"until": 1, "drift": -1}, {"drift": 2}], start={"level": 1})
    assert agrees(solution.evaluate("hit(0)"), mp.e / (3 * mp.e - 2), 10)
    assert agrees(solution.evaluate("hit(0, t=300)"), mp.e / (3 * mp.e - 2), 9)


def test_what_the_speeds_settle_is_exact():
    solution = solved(20, **REGIMES)
    measures = ("tail(1.5, t=1)", "cdf(1.5, t=1)", "hit(2, t=1.4)", "atom(0.3, t=1)", "mean(t=0)", "pdf(3, t=9)")
    values = [solution.evaluate(measure) for measure in measures]
    assert [value.decimal for value in values] == ["0", "1", "0", "0", "0.5", "0"]
    assert {value.grade for value in values} == {"exact"}


def test_a_curve_in_time_and_the_law_of_the_state():
    solution, times = solved(generator=ON_OFF, drift=[1, "-x"], start=HALF), np.array([0.75, 0.9, 1])
    assert solution.cdf("inf", state=2, t=times) == pytest.approx(0.4 * -np.expm1(-5 * times), rel=1e-9)
    assert close(solution.cdf(1, state=2, t=1) + solution.tail(1, state=2, t=1), 0.4 * -np.expm1(-5), 9)


def test_rare_states_of_many_sources_are_left_out():
    """With no capacity, the level is the sum of the times that the sources were on."""
    keys = {"generator": [[-1, 1], [9, -9]], "input": [0, 1], "capacity": 0, "sources": 70, "start": {"rate": 0}}
    assert agrees(solved(None, "resolvent", **keys).evaluate("mean(t=1)"), 7 + 0.7 * mp.expm1(-10), 9)


@pytest.mark.parametrize(
    ("keys", "digits", "measure", "message"),
    [
        (REGIMES, 20, "mean(t=1)", "float64, which gives 12 digits at most"),
        (REGIMES | {"start": {"state": 2, "level": 1}}, None, "pdf(0, t=1)", "two fronts meet"),
        (RESERVOIR | {"start": {"state": 1}}, None, "pdf(0, t=1)", "density is only a limit"),
        (RESERVOIR | {"drift": ["1 + x^2", -1]}, None, "mean(t=2)", "Set a finite `buffer`"),
        (REGIMES | {"variance": 1}, None, "mean(t=1e9)", "round-off in float64"),
    ],
)
def test_refusals(keys, digits, measure, message):
    with pytest.raises(fq.UnsupportedError, match=message):
        solved(digits, **keys).evaluate(measure)
