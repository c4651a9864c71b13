"""Prints the tables of docs/performance.md: `python benchmarks/run.py [speed] [accuracy] [growth] [levels] [wider]`."""

import platform
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cases
import families
import numpy as np
from sympy.core.cache import clear_cache
from threadpoolctl import threadpool_limits

import fluidq as fq

Table = Iterator[Sequence[str]]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """In processor time, which other work on the machine disturbs least."""
    start = time.process_time()
    answer = work()
    return time.process_time() - start, answer


def _forget_formulas() -> None:
    clear_cache()
    for name, module in list(sys.modules.items()):
        if (
            name.startswith(("derive.formulas", "derive.process", "numeric.stationary.varying"))
            and "grammar" not in name
        ):
            for cached in vars(module).values():
                if hasattr(cached, "cache_info") and cached.__module__.startswith(("derive", "numeric")):
                    cached.cache_clear()


def speed() -> Table:
    """Medians over turns that alternate between the two sides, after one untimed run of ours."""
    yield "Work", "Against", "fluidq", "Peer", "Ratio", "Target", "Answers differ by"
    for case in cases.all_cases():
        case.ours()
        turns, started = [], time.perf_counter()
        while len(turns) < 1 or (len(turns) < 25 and time.perf_counter() - started < 5):
            if "feedback" in case.work:
                # Its formulas would otherwise be found in the caches.
                _forget_formulas()
            turns.append((*timed(case.ours), *timed(case.theirs)))
        ours, theirs = (statistics.median(turn[index] for turn in turns) for index in (0, 2))
        difference = case.compare(turns[0][1], turns[0][3])
        yield (
            case.work,
            case.peer,
            f"{ours:.2g} s",
            f"{theirs:.2g} s",
            f"{theirs / ours:.1f}×",
            f"{case.target:g}×",
            f"{difference:.0e}",
        )


def _peer_solution(model: fq.FluidQueue) -> tuple[Any, ...]:
    dynamics = model.concrete.layout.segments[0].dynamics
    generator, drift = dynamics.generator.filled(float, float), np.array(dynamics.drift, dtype=float)
    if model.buffer.is_finite:
        return cases.mfq_ld_solve([generator], [np.diag(drift)], [np.diag(0 * drift)], np.array([float(model.buffer)]))
    return cases.GeneralFluidSolve(np.matrix(generator), np.matrix(np.diag(drift)))


def _peer_value(model: fq.FluidQueue, level: float | None) -> float:
    """The tail at a level, or the mean, straight from the peer's matrix-exponential factors."""
    import scipy.linalg

    solved = _peer_solution(model)
    if model.buffer.is_finite:
        return float(1 - np.sum(cases.mfq_ld_distr(*solved, np.array([float(model.buffer)]), "cdf", np.array([level]))))
    _, start, rates, closing = map(np.asarray, solved)
    beyond = np.linalg.solve(-rates, closing.sum(axis=1))
    return float(
        start.ravel()
        @ (np.linalg.solve(-rates, beyond) if level is None else scipy.linalg.expm(rates * level) @ beyond)
    )


def accuracy() -> Table:
    yield "Model", "Measure", "Certified value", "Relative error of fluidq without `digits`", "Of the peer"
    on_off = {"generator": [[-0.4, 0.4], [1, -1]], "input": [0, 1]}
    three = [[-3, 2, 1], [2, -3, 1], [1, 1, -2]]
    for name, model, level in (
        ("200 on/off sources, capacity 110.5", fq.FluidQueue(**on_off, sources=200, capacity=110.5), 10),
        ("Mean drift -3e-9", fq.FluidQueue(generator=three, drift=[1, "-1.000000009", 0]), None),
        ("Zero mean drift, finite buffer", fq.load("zero-mean-drift"), 0.5),
    ):
        measure = "mean" if level is None else f"tail({level})"
        truth, ours = fq.solve(model, 30).evaluate(measure), fq.solve(model)
        mine = ours.mean() if level is None else ours.tail(level)
        try:
            theirs = f"{abs(_peer_value(model, level) / float(truth) - 1):.0e}"
        except Exception as error:
            theirs = f"raises {type(error).__name__}"
        yield name, f"`{measure}`", f"{truth:.6e}", f"{abs(mine / float(truth) - 1):.0e}", theirs


def _dense(states: int, digits: int | None, points: int) -> Any:
    generator, drift = families.dense(states)
    return fq.solve(fq.FluidQueue(generator=generator, drift=drift), digits).tail(np.linspace(0.1, 20, points))


def _regimes(count: int) -> Any:
    regimes = [{"until": k + 1, "drift": [2, -3, (-1) ** k]} for k in range(count - 1)] + [{"drift": [2, -3, -1]}]
    return fq.solve(fq.FluidQueue(generator=[[-3, 2, 1], [1, -2, 1], [2, 2, -4]], regime=regimes), 30).mean()


def _sources(count: int, variance: float) -> Any:
    model = fq.FluidQueue(
        generator=[[-0.4, 0.4], [1, -1]], input=[0, 1], variance=variance, sources=count, capacity=count / 3 + 0.1
    )
    return fq.solve(model, 30).tail(2)


def growth() -> Table:
    """Memory is the peak that tracemalloc sees in a second run: NumPy's arrays and Python's objects, not FLINT's
    digits.
    """
    yield "What grows", "From", "To", "Time", "Peak memory"
    for name, usual, work in (
        ("States, float64", 200, partial(_dense, digits=None, points=200)),
        ("Certified digits, 10 states", 100, lambda digits: _dense(10, digits, 1)),
        ("Regimes, 30 certified digits", 20, _regimes),
        ("Points, float64, 50 states", 2000, partial(_dense, 50, None)),
        ("First-order sources, 30 certified digits", 100, partial(_sources, variance=0)),
        ("Brownian sources, 30 certified digits", 20, partial(_sources, variance=0.1)),
    ):
        times, peaks = [], []
        for size in (usual, 10 * usual):
            times.append(timed(partial(work, size))[0])
            tracemalloc.start()
            work(size)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        yield (
            name,
            str(usual),
            str(10 * usual),
            f"{times[0]:.2g} s → {times[1]:.2g} s",
            f"{peaks[0]:.3g} MB → {peaks[1]:.3g} MB",
        )


def levels() -> Table:
    """Processor time from the keys to the mean: the least of three runs, each with nothing in the caches."""
    yield "Model", "States", "Digits", "Time"
    on_off = {"generator": [[-2, 2], [3, -3]], "input": [1, 0]}
    for states, digits in ((5, 30), (50, None)):
        generator = np.random.default_rng(1).uniform(0.1, 1, (states, states)).round(2) * (1 - np.eye(states))
        dense = {"generator": generator - np.diag(generator.sum(axis=1))}
        inputs = [state % 5 for state in range(states)]
        for name, keys in (
            ("Dense, inputs 0 to 4, release `x`", {**dense, "input": inputs, "capacity": "x"}),
            ("The same, release `sqrt(x)`", {**dense, "input": inputs, "capacity": "sqrt(x)"}),
            ("The same, release `1.5 + x`, buffer 2", {**dense, "input": inputs, "capacity": "1.5 + x", "buffer": 2}),
            ("On/off sources, release `x`", {**on_off, "sources": states - 1, "capacity": "x"}),
            (
                "On/off sources that stop at the rate `2 + x`",
                {**on_off, "generator": [["*", "2 + x"], [3, "*"]], "sources": states - 1, "capacity": 0.57 * states},
            ),
        ):
            times = []
            for _ in range(3):
                _forget_formulas()
                start = time.process_time()
                fq.solve(fq.FluidQueue(**keys), digits).mean()
                times.append(time.process_time() - start)
            yield name, str(states), str(digits or "float64"), f"{min(times):.2g} s"


def wider() -> Table:
    """A solve in float64 and 200 cdf points, against a plain dense queue with as many states, phases included."""
    yield "Model", "States", "Time", "Plain queue", "Ratio"
    points = np.linspace(0.01, 5, cases.POINTS)

    def plain(states: int) -> dict[str, Any]:
        return dict(zip(("generator", "drift"), families.whole_numbers(states), strict=True))

    def curve(keys: dict[str, Any]) -> Any:
        return fq.solve(fq.FluidQueue(**keys)).cdf(points)

    voice = {"generator": [["*", 3], [1, "*"]], "input": [2, 0], "count": 9}
    video = {"generator": [["*", 2], [0.5, "*"]], "input": [3.1, 0], "count": 9}
    server = {"generator": [["*", 0.25], [2, "*"]], "capacity": [15.5, 7.25]}
    erlang = {"rate": 0.5, "size": {"mean": 1, "phases": 199}}
    for name, keys in (
        ("Dense, with exponential jumps", plain(100) | {"jump": [{"rate": 0.1, "size": {"mean": 1}}]}),
        ("A workload with Erlang jumps", {"generator": [[0]], "drift": [-1], "jump": [erlang]}),
        ("Dense, with a dense switch", plain(200) | {"switch_at_empty": np.full((200, 200), 1 / 200)}),
        ("Dense, with a floor", plain(200) | {"floor": -1}),
        ("Two kinds of source and a server", {"source": [voice, video], "server": server}),
    ):
        both = partial(curve, keys), partial(curve, plain(200))
        turns = [[timed(work)[0] for work in both] for _ in range(7)]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        yield name, "200", f"{ours:.2g} s", f"{theirs:.2g} s", f"{ours / theirs:.1f}"


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}, one BLAS thread")
    with threadpool_limits(1):
        for table in (speed, accuracy, growth, levels, wider):
            if table.__name__ in (sys.argv[1:] or [table.__name__]):
                print()
                for index, row in enumerate(table()):
                    print("| " + " | ".join(row) + " |" + ("\n" + "|---" * len(row) + "|") * (index == 0), flush=True)


if __name__ == "__main__":
    main()
