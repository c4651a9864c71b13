import pytest

import fluidq as fq
import oracle


def test_an_optimum_on_a_bound():
    """The decay rate is alpha/1.5 - 0.7, and the mean falls as alpha rises."""
    best = fq.optimize("on-off", maximize="mean", over={"alpha": (0.5, 9)}, subject_to="decay_rate >= 2")
    assert best.parameters["alpha"] == pytest.approx(4.05, rel=1e-5)
    assert float(best.constraints["decay_rate"]) >= 2


def test_the_thresholds_with_most_throughput():
    bounds = ["mean_delay <= 0.8", "signal_rate <= 0.25"]
    best = fq.optimize(
        "two-thresholds-symbolic", maximize="throughput", over={"B_1": (5, 30), "B_2": (1, 25)}, subject_to=bounds
    )
    modes = {"generator": [[-1, 1], [2, -2]], "input": [25, 0]}, {"generator": [[-0.8, 0.8], [5, -5]], "input": [16, 0]}
    balance = oracle.hysteresis(15, best.parameters["B_2"], best.parameters["B_1"], *modes)
    throughput = float(15 * (1 - balance.cdf(0)))
    assert float(best.value) == pytest.approx(throughput, rel=1e-12)
    assert 0.7999 < float(balance.mean()) / throughput <= 0.8
    grid = fq.sweep(
        "two-thresholds-symbolic",
        ["throughput", "mean_delay", "signal_rate"],
        {"B_1": range(12, 17), "B_2": range(7, 12)},
    )
    allowed = (grid.values("mean_delay") <= 0.8) & (grid.values("signal_rate") <= 0.25)
    assert grid.values("throughput")[allowed].max() <= throughput


def test_bounds_that_cannot_be_met():
    with pytest.raises(fq.UnsupportedError, match="no point was found"):
        fq.optimize("on-off", minimize="mean", over={"alpha": (2, 3)}, subject_to="decay_rate > 5")
