import numpy as np
import pytest
from matplotlib.image import imread

import fluidq as fq

# Busy a third of the time, with a decay rate of 2.
MODEL = fq.FluidQueue(
    generator=[["*", "a"], [0.5, "*"]], drift=[1, -1], parameters={"a": 2.5}, start={"state": 1, "level": 1}
)


def line(axes):
    return axes.lines[0].get_xydata().T


def test_the_density_with_its_atom_and_the_tail():
    density, atoms, tail = fq.plot(MODEL).axes
    for axes, factor in ((density, 2 / 3), (tail, 1 / 3)):
        levels, values = line(axes)
        np.testing.assert_allclose(values, factor * np.exp(-2 * levels), rtol=1e-9)
    assert line(atoms).ravel() == pytest.approx([0, 2 / 3])
    assert tail.get_yscale() == "log"


def test_a_spectrum_a_path_and_a_curve_in_time():
    spectrum, path, in_time = fq.plot(MODEL, "spectrum", "path", "mean(t=t)", until=0.9).axes
    assert sorted(line(spectrum)[0]) == pytest.approx([-2, 0])
    times, levels = line(path)
    assert np.abs(np.diff(levels)).sum() == pytest.approx(times[-1]) == pytest.approx(0.9)
    # Until the buffer can empty, the mean is the integral of the mean drift.
    times, means = line(in_time)
    np.testing.assert_allclose(means, 1 - 2 / 3 * times + 5 / 9 * (1 - np.exp(-3 * times)), rtol=1e-9)


def test_a_transform_and_a_quantile():
    transform, quantile = fq.plot(MODEL, "transform", "quantile").axes
    points, values = line(transform)
    np.testing.assert_allclose(values, 2 / 3 + 2 / 3 / (2 + points))
    points, values = line(quantile)
    np.testing.assert_allclose(values, np.maximum(0, -np.log(3 * (1 - points)) / 2))


def test_a_plot_ends_at_the_highest_level_that_is_reached():
    (axes,) = fq.plot("pause-frames", "tail").axes
    assert max(line.get_xdata().max() for line in axes.lines) == pytest.approx(6, rel=1e-3)


def test_a_sweep():
    rates, values = line(fq.plot(MODEL, "decay_rate", vary={"a": [0.25, 1, 2]}).axes[0])
    np.testing.assert_allclose(values, [np.nan, *rates[1:] - 0.5])


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_each_kind_of_file(run, tmp_path, suffix, mark):
    assert run("plot", "on-off", "cdf(x, state=on)", "--output", path := tmp_path / f"figure.{suffix}")[0] == 0
    assert path.read_bytes().startswith(mark)


@pytest.mark.parametrize(
    ("measure", "name", "message"), [("mean", "f.png", "is one number"), ("cdf", "f.gif", ".png, .svg or .pdf")]
)
def test_what_cannot_be_drawn(run, tmp_path, measure, name, message):
    status, _, errors = run("plot", "on-off", measure, "--output", tmp_path / name)
    assert status == 2 and message in errors and not list(tmp_path.iterdir())


def test_the_labels_in_a_file_fill_it_and_stay_inside(tmp_path):
    fq.plot(MODEL, "pdf", "tail", "transform", "spectrum", output=(path := tmp_path / "figure.png"))
    is_inked = imread(path)[:, :, :3].min(axis=2) < 1
    for lines in (is_inked.any(axis=0), is_inked.any(axis=1)):
        assert 0 < lines.argmax() < 40 and 0 < lines[::-1].argmax() < 40
