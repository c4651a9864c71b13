"""Figures of models with jumps and a floor."""

import numpy as np
import pytest

import fluidq as fq
from fluidq.figures import spans

# Above the floor: an atom of 1/2, and the tail exp(-x/2)/2. The delay is Exp(1/2).
KEYS = {"generator": [[0]], "input": [0], "capacity": 1, "jump": [{"rate": 0.5, "size": {"mean": 1}}]}
MODEL = fq.FluidQueue(**KEYS, floor=-3, start={"level": -2})


def line(axes):
    return axes.lines[0].get_xydata().T


def test_levels_are_the_true_ones():
    density, atoms, tail, quantile = fq.plot(MODEL, "pdf", "tail", "quantile").axes
    for axes, factor in ((density, 1 / 4), (tail, 1 / 2)):
        levels, values = line(axes)
        assert -3 < levels[0] < -2.99 and levels[-1] > 5
        np.testing.assert_allclose(values, factor * np.exp(-(levels + 3) / 2), rtol=1e-8)
    assert line(atoms).ravel() == pytest.approx([-3, 1 / 2])
    assert quantile.get_ylim()[0] <= line(quantile)[1][0] == -3


def test_delays_do_not_feel_the_floor():
    distribution, quantile = fq.plot(MODEL, "delay_cdf", "delay_quantile").axes
    delays, shares = line(distribution)
    assert 0 < delays[0] < 0.01 and shares[-1] > 0.99
    shares, delays = line(quantile)
    np.testing.assert_allclose(delays, -2 * np.log(1 - shares), rtol=1e-6)


def test_the_levels_may_end_below_zero_but_not_below_the_floor():
    assert line(fq.plot(MODEL, "cdf", until=-1).axes[0])[0][-1] == pytest.approx(-1, abs=0.01)
    with pytest.raises(fq.InputError, match="a level above -3"):
        fq.plot(MODEL, "cdf", until=-4)
    with pytest.raises(fq.InputError, match="a positive number"):
        fq.plot(MODEL, "path", until=-1)


def test_a_path_breaks_at_its_jumps():
    (axes,) = fq.plot(MODEL, "path", until=30).axes
    times, levels = line(axes)
    jumps = np.array(axes.collections[0].get_segments())
    assert len(jumps) == np.isnan(times).sum() > 5
    assert np.all(jumps[:, 0, 0] == jumps[:, 1, 0]) and np.all(jumps[:, 0, 1] < jumps[:, 1, 1])
    assert np.nanmax(np.diff(levels)) == 0 and (levels[0], np.nanmin(levels)) == (-2, -3)


def test_the_time_axis_does_not_depend_on_how_small_the_jumps_are():
    model = fq.FluidQueue(**KEYS | {"jump": [{"rate": 2, "size": {"mean": 0.01}}]}, start={"level": 0})
    assert spans.settling_time(model) == 5


def test_the_spectrum_has_no_root_from_a_phase_that_only_a_switch_enters():
    jump = {"rate": 1, "size": {"mean": "1/7"}, "direction": "down", "state": 1}
    keys = {"generator": [["*", 1], [1, "*"]], "drift": [1, -2], "switch_at_empty": [[0, 1], [0, 1]]}
    roots = line(fq.plot(fq.FluidQueue(**keys, jump=[jump]), "spectrum").axes[0])[0]
    # A density exp(λ x) in both states, where a jump down multiplies it by 7/(7 - λ).
    assert len(roots) == 3
    np.testing.assert_allclose((7 / (7 - roots) - 2 - roots) * (2 * roots - 1), 1)
