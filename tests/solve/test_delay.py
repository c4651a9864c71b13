"""The law of the delay."""

import mpmath as mp
import numpy as np
import pytest

import fluidq as fq
from helpers import agrees, close

ON_OFF = [["*", 3], [1, "*"]]
SERVED = {"generator": ON_OFF, "input": [3, 0], "capacity": [1, 2]}


def test_at_a_constant_capacity_it_is_the_level_that_fluid_finds():
    """All fluid arrives while the level rises, and then finds an exponential level with the rate 5/2."""
    model = fq.FluidQueue(generator=ON_OFF, input=[3, 0], capacity=2)
    solution = fq.solve(model, 25)
    assert agrees(solution.delay_moment(3), mp.mpf(6) / 125, 25)
    assert agrees(solution.delay_quantile(0.9), mp.log(10) / 5, 25)
    assert solution.delay_quantile(1).decimal == "inf"


def test_a_capacity_that_depends_on_the_state():
    """Fluid finds an exponential level of rate 1, so its transform is the first entry of (C + s - Q)^-1 C 1."""
    solution = fq.solve(fq.FluidQueue(**SERVED), 25)

    def transform(s):
        return (s + 9) / (s * s + 7 * s + 9)

    def cdf(delay):
        roots = mp.polyroots([1, 7, 9], extraprec=100)
        return 1 + sum((root + 9) / (2 * root + 7) / root * mp.exp(root * delay) for root in roots)

    assert agrees(solution.delay_moment(2), mp.diff(transform, 0, 2), 25, 45)
    assert agrees(solution.delay_cdf(0.5), cdf(mp.mpf("0.5")), 25)
    assert agrees(solution.delay_quantile(0.99), mp.findroot(lambda delay: cdf(delay) - mp.mpf("0.99"), 3), 25)
    assert solution.delay_cdf(0.5).grade == "certified"


def test_service_that_slows_at_an_empty_buffer():
    """The example of two independent chains in the manual of BuTools."""
    model = fq.FluidQueue(
        source=[
            {
                "generator": [[-2, 1, 1], [2, -5, 3], [4, 0, -4]],
                "input": [3, 7, 0],
            }
        ],
        server={"generator": [[-4, 1, 3], [6, -8, 2], [3, 7, -10]], "capacity": [1, 7, 15]},
    )
    free = model.concrete.layout.segments[0].dynamics
    slowed = np.array(free.generator.matrix)
    for i, j in np.ndindex(9, 9):
        if i != j and i // 3 == j // 3:
            slowed[i, j] *= free.input[i] / free.capacity[i]
    for i in range(9):
        slowed[i, i] = "*"
    keys = {"generator": free.generator.matrix, "input": free.input, "capacity": free.capacity}
    solution = fq.solve(fq.FluidQueue(**keys, generator_at_empty=slowed), 18)
    assert agrees(solution.delay_cdf(0.1), mp.mpf("0.70627842860599262289"), 18, 20)
    assert agrees(solution.delay_moment(2), mp.mpf("0.071546261021158690473"), 18, 20)
    assert solution.delay_quantile(0.1).decimal == "0"


def test_a_finite_buffer_has_moments_that_agree_with_its_inverted_law():
    solution = fq.solve(fq.FluidQueue(**SERVED, buffer=1), 8)
    points, weights = np.polynomial.legendre.leggauss(6)
    second = sum(
        weight / 2 * delay * (1 - float(solution.delay_cdf(delay)))
        for start in (0, 0.5)
        for delay, weight in zip(np.round(start + (points + 1) / 4, 9), weights, strict=True)
    )
    assert close(solution.delay_moment(2), second, 6)
    assert close(solution.delay_cdf(solution.delay_quantile(0.5).decimal), 0.5, 7)
    assert close(solution.delay_quantile(0.999), 1, 8)


def test_a_long_buffer_has_the_moments_of_an_infinite_one():
    long = fq.solve(fq.FluidQueue(**SERVED, buffer=80), 20).delay_moment(3)
    assert agrees(long, -mp.diff(lambda s: (s + 9) / (s * s + 7 * s + 9), 0, 3), 20, 25)


def test_a_load_of_one_in_a_finite_buffer():
    """The capacities differ by too little to matter, so the delay is the level, which is uniform with an atom at 1."""
    model = fq.FluidQueue(generator=[["*", 1], [1, "*"]], input=["2 + 1e-30", 0], capacity=[1, "1 + 1e-30"], buffer=1)
    assert close(fq.solve(model, 20).delay_moment(2), (2 / mp.mpf(3) + 1) / 3, 19)


@pytest.mark.parametrize("buffer", ["inf", 150])
def test_jumps_down_serve_at_once(buffer):
    """The level is exponential with the rate 1/2, and each jump serves the fluid at its head with the chance 1/3."""
    model = fq.FluidQueue(
        generator=[[0]],
        input=[1],
        capacity=0,
        buffer=buffer,
        jump=[{"rate": 1.5, "size": {"mean": 1}, "direction": "down"}],
    )
    assert agrees(fq.solve(model, 20).delay_moment(2), 8, 20, 25)


def test_a_capacity_that_depends_on_the_level_has_only_a_mean():
    solution = fq.solve(fq.FluidQueue(generator=ON_OFF, input=[3, 0], capacity="x"))
    assert close(solution.delay_moment(1), 1, 10)
    with pytest.raises(fq.UnsupportedError, match="`mean_delay`"):
        solution.delay_moment(2)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("delay_variance", "Related measures are `mean_delay`, `delay_cdf`, `delay_moment`, `delay_quantile`."),
        ("delay_pdf", "Related measures are `mean_delay`, `delay_cdf`"),
        ("peak_mean", "Related measures are `peak_cdf`, `peak_pdf`."),
        ("delay_mean", "Did you mean `mean_delay`?"),
        ("varience", "Did you mean `variance`?"),
        ("decayrate", "Did you mean `decay_rate`?"),
    ],
)
def test_a_near_miss_suggests_no_measure_of_something_else(name, hint):
    with pytest.raises(fq.InputError) as refusal:
        fq.solve("on-off").evaluate(name)
    assert hint in str(refusal.value)
