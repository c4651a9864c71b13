"""The modes of a mesh by the continued fraction: against their closed form, and against the QR algorithm."""

from math import inf

import numpy as np
import pytest

import fluidq as fq
from numeric.diffusion import ladder
from numeric.diffusion.elements import IN_TIME, STATIONARY
from numeric.diffusion.modes import Condition, Spectrum, Stretch, spectra
from numeric.diffusion.rates import InputRate

STANDARD = {"input_drift": "-r", "input_variance": 2}


def mesh_of(resolution, **keys):
    rate = InputRate(fq.DiffusionQueue(**keys))
    return resolution.mesh(rate, rate.range(None, inf, resolution.depth), inf, inf, ())


@pytest.mark.parametrize("first", [0, 0.3])
def test_the_slow_rates_are_those_of_the_hermite_functions(first):
    """With a spare capacity c they solve λ² + cλ = n + s, for n = 0, 1, …."""
    for node, spectrum in spectra(mesh_of(STATIONARY[3], **STANDARD, capacity=0.5), first + 0.1j * np.arange(4)):
        assert spectrum.followed is not None
        expected = -0.25 - np.sqrt(0.0625 + np.arange(3) + node)
        np.testing.assert_allclose(spectrum.rates[spectrum.decay][:-4:-1], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "node"),
    [
        (STANDARD | {"capacity": 0, "buffer": 1}, 0),
        ({"input_drift": "1 - r", "input_variance": "3*r", "capacity": 1.5}, 2 + 9j),
        ({"input_drift": "1 - 3*r", "input_variance": "2*r*(1 - r)", "capacity": 0.5}, 0),
    ],
)
def test_the_qr_algorithm_takes_over_and_agrees(keys, node, monkeypatch):
    mesh = mesh_of(IN_TIME[0], **keys)
    quick = Spectrum(mesh, node)
    monkeypatch.setattr(ladder, "_MOST_STEPS", 0)
    slow = Spectrum(mesh, node)
    assert quick.followed is not None and slow.followed is None
    stretches = Stretch(quick, 0, 1), Stretch(slow, 0, 1)
    for level in (1e-6, 0.5):
        first, second = (
            one.values(level) @ one.fitted(Condition(mesh.one), Condition(0 * mesh.one)) for one in stretches
        )
        np.testing.assert_allclose(first, second, atol=1e-11)
