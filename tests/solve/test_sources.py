import pytest

import fluidq as fq
import oracle
from helpers import agrees, close


def lumped(count, up, down, rates, variances, capacity):
    """The birth-death chain, written out."""
    generator = [[0] * (count + 1) for _ in range(count + 1)]
    for on, row in enumerate(generator):
        row[on] = "*"
        if on < count:
            row[on + 1] = (count - on) * up
        if on:
            row[on - 1] = on * down
    drift = [(count - on) * rates[0] + on * rates[1] - capacity for on in range(count + 1)]
    return generator, drift, [(count - on) * variances[0] + on * variances[1] for on in range(count + 1)]


@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize(
    ("rates", "variances", "capacity", "buffer"),
    [
        ([0, 1], [0, 0], 2.5, None),
        ([0, 1], [0, 0], 2, None),
        ([2, 0], [0, 0], 7.5, None),
        ([0, 1], [0, 1], 2.5, None),
        ([0, 1], [2, 1], 2.5, None),
        ([0, 1], [0, 0], 1.25, 2),
    ],
)
def test_the_closed_form_spectrum_against_flux_balance(count, rates, variances, capacity, buffer):
    keys = {
        "generator": [[-1, 1], [2, -2]],
        "input": rates,
        "variance": variances,
        "capacity": capacity,
        "buffer": buffer,
    }
    solution = fq.solve(fq.FluidQueue(**keys, sources=count), 30, "sources")
    truth = oracle.fluid(*lumped(count, 1, 2, rates, variances, capacity), buffer)
    assert agrees(solution.mean(), truth.mean(), 30) and solution.mean().grade == "certified"
    assert agrees(solution.cdf(0.5), truth.cdf(0.5), 30)
    assert agrees(solution.cdf(0), truth.cdf(0), 30) or variances[0]


@pytest.mark.parametrize("variance", [0, "1/4"])
def test_forty_sources_against_the_general_solver(variance):
    model = fq.FluidQueue(generator=[[-0.4, 0.4], [1, -1]], input=[0, 1], variance=variance, sources=40, capacity=16.5)
    closed, general = fq.solve(model, 20, "sources"), fq.solve(model, 20, "spectral")
    for measure in ("tail(3)", "variance", "decay_rate", "mean_delay"):
        assert close(closed.evaluate(measure).value, general.evaluate(measure).value, 19)


def test_a_tiny_tail_keeps_its_digits_without_being_asked():
    model = fq.FluidQueue(generator=[[-0.4, 0.4], [1, -1]], input=[0, 1], sources=200, capacity=110.5)
    truth = fq.solve(model, 30).tail(10).value
    assert truth < 1e-20 and close(fq.solve(model).tail(10), truth, 9)


def test_the_derivation_shows_the_quartics():
    step = fq.derive(fq.FluidQueue(generator=[[-1, 1], [2, -2]], input=[0, 1], variance=1, sources=6, capacity=3)).step(
        "spectrum of the sources"
    )
    equation = step.statements[0].left
    names = {symbol.name: symbol for symbol in equation.free_symbols}
    total, trace, determinant, k = (names[name] for name in ("N", "T", "Delta", "k"))
    expected = total**2 * trace**2 - (2 * k - total) ** 2 * (trace**2 - 4 * determinant)
    assert (equation / expected).simplify().is_number
