"""The short ways for small matrices, against formulas and mpmath."""

import math

import mpmath
import numpy as np
import pytest

from numeric.precision.geometric import geometric_sum
from numeric.precision.real_floats import RealFloats
from numeric.stationary.riccati import uniformised


def test_a_geometric_sum_keeps_the_digits_of_its_tiny_entries():
    steps = np.diag(np.full(39, 1e-6), 1) + np.eye(40) / 2
    # The inverse of a bidiagonal matrix.
    expected = [2 * 2e-6**distance for distance in range(40)]
    np.testing.assert_allclose(geometric_sum(steps)[0], expected, rtol=1e-13)


@pytest.mark.parametrize("loop", [0.999, 1, 1.5, 1e80, np.nan])
def test_a_geometric_sum_that_does_not_settle_is_refused_though_its_corners_do(loop):
    with np.errstate(all="ignore"):
        assert geometric_sum(np.diag([0.1, loop, 0.1])) is None


@pytest.mark.parametrize("size", [2, 30, 63])
def test_a_curve_through_a_row_of_phases_is_within_its_error(size):
    k, row, column = 3 * (np.eye(size, k=1) - np.eye(size)), np.eye(size)[0], np.eye(size)[-1]
    levels = np.array([1e-4, 0.5, 2.6, 2.7, 8, 21, 22, 60, 200])
    found = uniformised.curve(row, k, column, levels)
    poisson = np.array([float((3 * mpmath.mpf(x)) ** (size - 1) * mpmath.exp(-3 * mpmath.mpf(x))) for x in levels])
    expected = poisson / math.factorial(size - 1)
    assert (np.abs(found.value - expected) <= found.error).all()
    # The first eight cells, of the length 8/3, have an absolute error too.
    assert (found.error < 1e-11 * expected)[levels > 64 / 3].all()


def test_a_stiff_curve_is_within_its_error_and_has_none_past_its_last_cell():
    k, levels = np.array([[-1e4, 9e3], [0.5, -1]]), np.array([0.01, 7, 300, 1e4])
    found = uniformised.curve(np.ones(2), k, np.array([1.0, 2]), levels)
    with mpmath.workdps(40):
        expected = [float(sum(mpmath.expm(mpmath.matrix(k) * x) * mpmath.matrix([1, 2]))) for x in levels]
    assert (np.abs(found.value - expected) <= found.error).all()
    assert (found.error < 1e-8 * found.value).tolist() == [True, True, True, False]


def test_visits_keep_an_entry_between_rates_of_very_different_sizes():
    jumps = np.array([[0, 1e-120, 0], [0, 0, 1.0], [0, 0, 0]])
    # Each is the chance of getting there, over the rate of leaving.
    found = RealFloats().visits(jumps, np.array([1e-120, 1e110, 1e100]))[0]
    np.testing.assert_allclose(found, [5e119, 5e-111, 5e-211], rtol=1e-14)
