"""What one panel of a figure can show."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes

from derive.errors import InputError, UnstableError, UnsupportedError, located, quoted
from derive.measures.vocabulary import Request, read_request
from derive.models.base import Model, ModulatedModel
from derive.process.generator import Array
from derive.process.layout import Dynamics
from fluidq.figures import labels, spans
from fluidq.studies.sweeping import Sweep
from numeric.simulation.witness import Simulation
from numeric.solution import Solution

_OF_A_LEVEL = ("pdf", "cdf", "tail", "delay_cdf", "peak_cdf", "valley_cdf", "peak_pdf", "valley_pdf", "excursion")
# The measures of something else than a level, with what that is and its usual letter.
_OF_ANOTHER = {
    "delay_cdf": ("delay", "x"),
    "transform": ("argument", "s"),
    "busy_period_transform": ("argument", "s"),
    "quantile": ("probability", "p"),
    "delay_quantile": ("probability", "p"),
}
_POINTS = 160
# Where each point is a computation of its own.
_COSTLY_POINTS = 32


def _label(axes: Axes, across: str, up: str) -> None:
    axes.set_xlabel(across)
    axes.set_ylabel(up)


def _values(solution: Solution, request: Request) -> Array:
    arguments = [] if request.argument is None else [request.argument]
    return np.asarray(getattr(solution, request.name)(*arguments, **request.options))


def _variable(name: str) -> tuple[str, str]:
    return _OF_ANOTHER.get(name, ("level", "x"))


def curve(axes: Axes, solution: Solution, measure: str, until: float | None) -> None:
    """A measure against its argument, such as the level `x`, or with `t=t` against the time."""
    is_bare = measure in (*_OF_A_LEVEL, *_OF_ANOTHER)
    with located(quoted(measure)):
        request = read_request(f"{measure}({_variable(measure)[1]})" if is_bare else measure)
    (meaning, letter), typed = _variable(request.name), str(request.argument).strip()
    if str(request.options.get("t")).strip() == "t":
        times = np.linspace(0, spans.checked(until) or spans.settling_time(solution.model), _COSTLY_POINTS + 1)[1:]
        axes.plot(times, _values(solution, replace(request, options={**request.options, "t": times})))
        axes.set_xlim(left=0)
        _label(axes, "time $t$", labels.measure(solution.model, request))
    elif typed == "x" or (typed == letter and letter not in solution.model.symbols):
        if meaning in ("level", "delay"):
            _against_level(axes, solution, request, *spans.of_levels(solution, request, until))
        else:
            _against_argument(axes, solution, request, spans.checked(until))
        _label(axes, f"{meaning} ${typed}$", labels.measure(solution.model, request))
    else:
        raise InputError(f"{quoted(measure)} is one number. Give it the level x or t=t, or vary a parameter.")


def _spread(low: float, high: float, count: int) -> Array:
    """Points that crowd towards the ends, where a curve bends most, and miss the ends themselves."""
    return low + (high - low) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def _against_level(axes: Axes, solution: Solution, request: Request, start: float, end: float) -> None:
    junctions = [] if request.name == "delay_cdf" else [j for j in spans.junctions(solution.model) if float(j) <= end]
    cuts = sorted({start, *map(float, junctions), end})
    is_costly = "t" in request.options or solution.method not in ("spectral", "sources")
    # Each stretch between junctions is a line of its own, so that a jump is not drawn as a slope.
    for low, high in pairwise(cuts):
        count = max(8, round((_COSTLY_POINTS if is_costly else _POINTS) * (high - low) / (end - start)))
        levels = _spread(low, high, count)
        axes.plot(levels, _values(solution, replace(request, argument=levels)), color="C0")
    if request.name == "tail":
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    if request.name == "pdf":
        masses = {float(j): float(_values(solution, Request("atom", j, request.options))) for j in junctions}
        if atoms := {level: mass for level, mass in masses.items() if mass > 0}:
            beside = axes.twinx()
            beside.stem(list(atoms), list(atoms.values()), linefmt="C1-", markerfmt="C1o", basefmt=" ")
            beside.set_ylim(0, 1.15 * max(atoms.values()))
            beside.set_ylabel(labels.measure(solution.model, Request("atom", "x", request.options)), color="C1")
            beside.grid(False)


def _against_argument(axes: Axes, solution: Solution, request: Request, until: float | None) -> None:
    """A quantile against its probability, or a transform over the range in which it does most of its falling."""
    floor = 0 if request.name == "delay_quantile" else float(spans.floor(solution.model))
    if request.name.endswith("quantile"):
        end = min(until or 1, 0.99)
    else:
        mean = solution.mean() - min(floor, 0) if request.name == "transform" else solution.mean_busy_period()
        end = until or 5 / (float(mean) or 1)
    points = _spread(0, end, _COSTLY_POINTS)
    axes.plot(points, _values(solution, replace(request, argument=points)))
    axes.set_xlim(left=0)
    if not (request.name == "quantile" and floor):
        axes.set_ylim(bottom=0)


def against_parameters(axes: Axes, table: Sweep, measure: str) -> None:
    """The first parameter runs across, and a second gives one line for each of its values."""
    (name, across), *others = table.axes.items()
    values = table.values(measure).reshape(len(across), -1)
    if np.isnan(values).all():
        raise UnstableError(f"no point has a value: {table.rows[0].reason}")
    legend = [labels.setting(other, float(value)) for other, given in others for value in given] or [""]
    for line, label in zip(values.T, legend, strict=True):
        axes.plot([float(value) for value in across], line, label=label, marker="." if len(across) < 30 else "")
    if others:
        axes.legend()
    if measure.startswith("tail"):
        axes.set_yscale("log")
    _label(axes, labels.parameter(name), labels.measure(table.model, read_request(measure)))


def path(axes: Axes, model: Model, until: float | None) -> None:
    times, levels = Simulation(model, 0, 200, None).sample_path(spans.checked(until))
    # The level takes no value on the way through a jump, so the line breaks there.
    landings = 1 + np.flatnonzero((np.diff(times) == 0) & (np.diff(levels) != 0))
    axes.plot(np.insert(times, landings, np.nan), np.insert(levels, landings, np.nan), linewidth=0.8)
    if len(landings):
        axes.vlines(times[landings], levels[landings - 1], levels[landings], "C1", "dotted", linewidth=0.8)
    for level in spans.junctions(model):
        axes.axhline(float(level), color="grey", linewidth=0.6, linestyle="--")
    _label(axes, "time $t$", f"{labels.level_in_time(model)}, one simulated path")


def _entered(dynamics: Dynamics) -> Array:
    """The states, and those phases of jumps that they lead to. A phase that only a switch leads to has no density."""
    kept = dynamics.clock == 1
    while (more := dynamics.generator.pattern[kept].any(axis=0) & ~kept).any():
        kept |= more
    return np.asarray(kept)


def spectrum(axes: Axes, model: Model, _until: float | None) -> None:
    """The λ for which a density can go as exp(λ x), in float64, for each stretch of levels."""
    if not isinstance(model, ModulatedModel) or model.concrete.layout.varies:
        raise UnsupportedError("only a model with finitely many states and piecewise constant rates has a spectrum.")
    segments = model.concrete.layout.segments
    for index, segment in enumerate(segments):
        dynamics, kept = segment.dynamics, _entered(segment.dynamics)
        rates = dynamics.generator.filled(float, float)[np.ix_(kept, kept)]
        drift, variance = (np.diag(np.array(own, dtype=float)[kept]) for own in (dynamics.drift, dynamics.variance))
        one, zero = np.eye(len(rates)), np.zeros_like(rates)
        roots = scipy.linalg.eigvals(
            np.block([[zero, one], [-rates, drift]]), np.block([[one, zero], [zero, variance / 2]])
        )
        count = int(np.where(np.diag(variance) != 0, 2, np.diag(drift) != 0).sum())
        roots = roots[np.argsort(np.abs(roots))[:count]]
        label = labels.levels(segment, float(spans.floor(model)))
        axes.plot(roots.real, roots.imag, "ox+s^"[index % 5], fillstyle="none", label=label)
    if 1 < len(segments) <= 8:
        axes.legend()
    _label(axes, r"$\mathrm{Re}\,\lambda$", r"$\mathrm{Im}\,\lambda$")
