"""A model read as an insurer's surplus: it has a start, jumps down and no ceiling."""

from collections.abc import Iterator

import sympy as sp

from derive.errors import UnstableError
from derive.formulas.signs import assumed_sign
from derive.models.base import ModulatedModel
from derive.process.layout import Layout
from derive.process.stability import environment_classes, mean_drift
from derive.render.printers import text
from derive.symbolic.samples import Sample, samples


def measure(model: ModulatedModel) -> str | None:
    """The chance of ruin, if the model is an insurer's."""
    layout = model.symbolic.layout
    falls = any(layout.segments[0].dynamics.drift[phase] < 0 for phase in layout.phases)
    return f"hit({text(model.floor)})" if falls and model.start and layout.buffer == sp.oo else None


def growing_samples(model: ModulatedModel) -> Iterator[Sample]:
    return samples(model, _require_growth)


def _require_growth(layout: Layout) -> None:
    dynamics = layout.segments[-1].dynamics
    if assumed_sign(mean_drift(dynamics, environment_classes(dynamics)[0])) != 1:
        raise UnstableError("the surplus does not grow.")
