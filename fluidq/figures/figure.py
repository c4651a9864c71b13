"""A figure made of panels, on the screen or in a file."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from derive.errors import InputError, located
from derive.models.base import Model
from fluidq.figures import panels, spans
from fluidq.figures.margins import fit_margins
from fluidq.output.files import write_atomically
from fluidq.studies.sweeping import sweep
from numeric.solution import Solution

# No TeX is run on labels. Without dates, the same figure is the same file.
_STYLE: Any = {
    "text.usetex": False,
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "cm",
    "font.size": 12,
    "axes.formatter.use_mathtext": True,
    "figure.constrained_layout.wspace": 0.06,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "svg.hashsalt": "fluidq",
}
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class _Shown(Figure):
    """Jupyter shows it without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        if self.get_layout_engine() is None:
            fit_margins(self, renderer)
        super().draw(renderer)

    def encoded(self, form: str, dots: int = 150) -> bytes:
        buffer = io.BytesIO()
        with mpl.rc_context(_STYLE):
            self.savefig(buffer, format=form, dpi=dots, metadata=_METADATA[form])
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.encoded("png", 75)


class _TicksAsText(ScalarFormatter):
    """A plain number looks the same as text, and parsing it as mathematics would be half of the work on a figure."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def drawn(
    model: Model,
    measures: Sequence[str],
    vary: Mapping[str, Iterable[Any]] | None,
    until: float | None,
    output: Path | None,
) -> Figure:
    form = output.suffix.lower()[1:] if output else "png"
    if form not in _METADATA:
        raise InputError(f"{output}: a figure's name ends in .png, .svg or .pdf.")
    if model.floor == 0:
        spans.checked(until)
    if vary and len(vary) > 2:
        raise InputError("a figure can vary one parameter, or two.")
    measures = measures or (["mean"] if vary else ["pdf", "tail"])
    table, solution = (
        sweep(model, measures, vary, None, 1, None, None) if vary else None,
        cache(lambda: Solution(model)),
    )
    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    rows = math.ceil(len(measures) / columns)
    with mpl.rc_context(_STYLE):
        figure = _Shown(figsize=(4.2 * columns, 3 * rows), layout="none")  # type: ignore[arg-type]
        for index, measure in enumerate(measures, start=1):
            axes = figure.add_subplot(rows, columns, index)
            if table is not None:
                panels.against_parameters(axes, table, measure)
            elif measure in ("path", "spectrum"):
                with located(measure):
                    getattr(panels, measure)(axes, model, until)
            else:
                panels.curve(axes, solution(), measure, until)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_TicksAsText())
        if output:
            write_atomically(output, figure.encoded(form))
        # It allows for whatever the caller adds.
        figure.set_layout_engine("constrained")
    return figure
