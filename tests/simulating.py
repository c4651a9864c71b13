"""For tests of the simulator."""

import fluidq as fq


def jump(rate, mean, direction="up", **keys):
    return {"rate": rate, "size": {"mean": mean}, "direction": direction, **keys}


def check(model, truths, paths=400, **options):
    """An interval is widened by half, as some of so many fall outside 99%. It must still say something."""
    simulation = fq.simulate(model, seed=1, paths=paths, **options)
    for measure, truth in truths.items():
        estimate = simulation.evaluate(measure)
        assert abs(estimate.value - truth) <= 1.5 * estimate.error < 0.3 * abs(truth), f"{measure}: {estimate}, {truth}"
