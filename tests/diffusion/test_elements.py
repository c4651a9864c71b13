"""Diffusion input in a finite buffer, with a variance that varies, jointly with the rate, and in time."""

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
from helpers import agrees, close
from numeric.diffusion.convergence import combined, converged
from numeric.diffusion.quantities import Quantity, Reading

VIDEO = {"input_drift": "2.03 - 3.9*r", "input_variance": 0.42, "capacity": "2.03/(3.9*0.8)"}
STANDARD = {"input_drift": "-r", "input_variance": 2}
SQUARE_ROOT = {"input_drift": "1 - r", "input_variance": "r/2", "capacity": 1.5}


def moran_chain(size, **keys):
    """On the rates k/size. It tends to the diffusion with the drift 1 - 3r and the variance 2r(1 - r)."""
    k = np.arange(size + 1)
    rates = np.diag(((k + 1) * (size - k))[:-1], 1) + np.diag((k * (size - k + 2))[1:], -1)
    return fq.FluidQueue(generator=rates - np.diag(rates.sum(axis=1)), input=[f"{i}/{size}" for i in k], **keys)


def test_a_bounded_rate_is_the_limit_of_a_chain():
    keys, sizes = {"capacity": "1/2", "buffer": "0.2"}, np.array([12, 16, 20, 24, 28, 32])
    chains = [fq.solve(moran_chain(n, **keys, start={"state": 3 * n // 4 + 1, "level": 0.1})) for n in sizes.tolist()]
    limit = fq.solve(
        fq.DiffusionQueue(
            input_drift="1 - 3*r", input_variance="2*r*(1 - r)", **keys, start={"rate": 0.75, "level": 0.1}
        )
    )
    for measure in ("mean", "loss_rate", "pdf(0.1)", "delay_cdf(0.1)", "mean_delay", "hit(0.2, before=0)"):
        values = [float(chain.evaluate(measure).value) for chain in chains]
        assert close(limit.evaluate(measure).value, np.polynomial.polynomial.polyfit(1 / sizes, values, 5)[0], 5)


@pytest.mark.parametrize(
    ("keys", "measure", "truth", "digits"),
    [
        # Extrapolated from 16 to 196 on/off sources.
        ({**STANDARD, "capacity": 1, "buffer": 2}, "loss_rate", 0.0063293484, 7),
        ({**STANDARD, "capacity": 1, "buffer": 2}, "tail(1)", 0.04864767, 7),
        # Extrapolated from linear birth-death chains with immigration, of up to 127 states.
        (SQUARE_ROOT, "mean", 0.1578629, 6),
        (SQUARE_ROOT, "tail(1)", 0.05036334, 6),
    ],
)
def test_limits_of_finite_models(keys, measure, truth, digits):
    assert close(fq.solve(fq.DiffusionQueue(**keys), 8).evaluate(measure).value, truth, digits)


@pytest.mark.parametrize("capacity", ["0", "1e-13"])
def test_at_a_load_of_one_each_boundary_adds_the_milne_length(capacity):
    solution = fq.solve(fq.DiffusionQueue(**STANDARD, capacity=capacity, buffer=40))
    assert agrees(solution.evaluate("loss_rate"), 1 / (40 - 2 * mp.zeta(0.5)), 8)
    assert agrees(solution.evaluate("mean"), 20, 8)
    assert solution.quantile(0.999) == 40


@pytest.mark.parametrize("spare", [0.002, 0.003])
def test_an_overloaded_buffer_mirrors_an_underloaded_one(spare):
    under, over = (fq.solve(fq.DiffusionQueue(**STANDARD, capacity=c, buffer=40)) for c in (spare, -spare))
    assert close(over.loss_rate(), spare + under.loss_rate(), 8)
    assert close(over.atom(40), under.atom(0), 7)
    assert close(over.variance(), under.variance(), 5)


def test_a_condition_whose_chance_underflows_is_refused():
    def conditional(_effort):
        return combined(lambda value: value(Quantity("tail", 1.0)) / value(Quantity("mass")), lambda _: Reading(0.0, 0))

    with pytest.raises(fq.PrecisionError):
        converged(conditional, 4, "elements", 4, is_probability=True, is_costly=True)


def test_a_tiny_loss_keeps_its_digits():
    near, far = (fq.solve(fq.DiffusionQueue(**STANDARD, capacity=1, buffer=b), 7).loss_rate().value for b in (100, 200))
    assert close(far / near, mp.exp(-100), 6)


def test_the_joint_law_has_the_right_margins():
    solution = fq.solve(fq.DiffusionQueue(**SQUARE_ROOT, buffer=2))
    # The rate has a gamma law, of shape and rate 4.
    assert agrees(solution.evaluate("cdf(2, rate_below=0.1)"), mp.gammainc(4, 0, "0.4", regularized=True), 8)
    assert agrees(solution.evaluate("tail(0, rate=2)"), mp.mpf(4) ** 4 * 8 * mp.exp(-8) / 6, 7)
    assert solution.atom(0, rate=2) == solution.atom(2, rate_below=1.5) == 0
    above = float(mp.gammainc(4, 6, mp.inf, regularized=True))
    assert close(solution.tail(1, during="up") * above + solution.tail(1, rate_below=1.5), solution.tail(1), 8)
    slope = (solution.tail(1, rate_below=2.001) - solution.tail(1, rate_below=1.999)) / 0.002
    assert close(solution.tail(1, rate=2), slope, 5)


def test_modes_give_the_gaussian_free_process():
    """A variance that varies by next to nothing takes the route that has no formula for the free process."""
    keys = {"input_drift": "1 - r", "capacity": 1.5, "buffer": 1, "start": {"rate": 2, "level": 0.5}}
    formula, modes = (fq.solve(fq.DiffusionQueue(**keys, input_variance=v), 4) for v in (1, "1 + r^2/10^20"))
    for measure in ("mean(t=1)", "cdf(0.2, t=1)", "pdf(0.5, t=0.9)", "atom(1, t=1)"):
        first, second = formula.evaluate(measure), modes.evaluate(measure)
        assert abs(first.value - second.value) <= first.error + second.error


def test_a_tail_that_the_first_meshes_miss_is_not_called_zero():
    # The cheapest path to a level y is one arch of the rate, which costs y/2 + (3/2)(π² y)^(1/3).
    solution = fq.solve(fq.DiffusionQueue(input_drift="1 - r", input_variance="r", capacity=3))
    cost = 20 + 1.5 * (np.cbrt(np.pi**2 * 100) - np.cbrt(np.pi**2 * 60))
    assert 0.6 < solution.tail(100) / solution.tail(60) * np.exp(cost) < 1 / 0.6


def test_a_rate_that_never_exceeds_the_capacity_leaves_the_buffer_empty():
    solution = fq.solve(fq.DiffusionQueue(input_drift="1 - 2*r", input_variance="r*(1 - r)", capacity=1))
    assert (solution.atom(0), solution.mean(), solution.evaluate("mean").grade) == (1, 0, "exact")


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"input_drift": "1 - r^2"}, fq.UnsupportedError, "input_drift: .* not linear"),
        ({"input_variance": "r^2", "sources": 2}, fq.UnsupportedError, "sum of several sources"),
        ({"input_variance": "sqrt(r)"}, fq.UnsupportedError, "not smooth where it vanishes"),
        ({"input_variance": "r^3"}, fq.UnsupportedError, "at most like r"),
        ({"input_variance": "r", "input_drift": "-r"}, fq.UnsupportedError, "does not turn the rate back"),
        ({"input_variance": "r", "start": {"rate": -1}}, fq.InputError, "is -1 at the rate -1"),
        ({"input_variance": -1}, fq.InputError, "must be positive"),
        ({"buffer": 0}, fq.InputError, "buffer: it must be positive"),
        ({"buffer": 1, "start": {"rate": 0, "level": 2}}, fq.InputError, "between 0 and the buffer"),
        ({"capacity": 0.5}, fq.UnstableError, "unstable"),
    ],
)
def test_refused_models(keys, error, message):
    with pytest.raises(error, match=message):
        fq.solve(fq.DiffusionQueue(**{**VIDEO, **keys}))


def test_a_delay_that_has_no_law_is_refused():
    with pytest.raises(fq.UnsupportedError, match="negative so often"):
        fq.solve(fq.DiffusionQueue(input_drift="0.1 - r", input_variance=2, capacity=1)).delay_cdf(0)


@pytest.mark.parametrize("tool", [fq.solve, fq.derive, fq.simulate])
def test_only_diffusion_input_has_a_rate(tool):
    with pytest.raises(fq.InputError, match="only a model with diffusion input"):
        tool("on-off").cdf(1, rate_below=1)


def test_a_long_time_meets_the_stationary_law():
    solution = fq.solve(fq.DiffusionQueue(**VIDEO, start={"rate": 1, "level": 0.3}))
    assert close(solution.mean(t=250), solution.mean(), 8)
    assert close(np.log(solution.tail(5) / solution.tail(6)), solution.decay_rate(), 7)
    assert close(solution.tail(solution.quantile(0.99)), 0.01, 7)


def test_cancellation_and_noise_are_in_the_error():
    """Far from empty the level is Gaussian, and in heavy traffic the mean is 1/c + ζ(1/2) + O(c)."""
    keys = {"input_drift": "-r", "input_variance": 2}
    variance = 2 - 3 + 4 * mp.exp(-1) - mp.exp(-2)
    far = fq.solve(fq.DiffusionQueue(**keys, capacity=1, start={"rate": 0, "level": 10}))
    assert agrees(far.evaluate("mean(t=1)"), 9, 8)
    found = far.evaluate("cdf(4.5, t=1)")
    assert abs(found.value - mp.ncdf(4.5, 9, mp.sqrt(variance))) <= found.error
    heavy = fq.solve(fq.DiffusionQueue(**keys, capacity="0.001"), method="elements").evaluate("mean")
    assert abs(heavy.value - 1000 - mp.zeta(0.5)) <= heavy.error + 1e-3
