"""Room for the labels of a grid of panels, measured once, by the renderer that then draws them.

Matplotlib's own layouts take three passes with renderers of their own, which is most of the time for a file.
"""

from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

# In inches. It also holds a tick label that gains a digit as its panel changes size.
_PAD = 0.1


def fit_margins(figure: Figure, renderer: RendererBase) -> None:
    panels = [(axes, axes.get_subplotspec()) for axes in figure.axes]
    # By row or column, how far the labels reach before it and after it.
    across: dict[int, list[float]] = {}
    up: dict[int, list[float]] = {}
    for axes, place in panels:
        box, reach = axes.bbox, axes.get_tightbbox(renderer, for_layout_only=True)
        assert place is not None and reach is not None
        for margins, index, own in (
            (across, place.colspan.start, (box.x0 - reach.x0, reach.x1 - box.x1)),
            (up, -place.rowspan.start, (box.y0 - reach.y0, reach.y1 - box.y1)),
        ):
            margins[index] = [max(pair) for pair in zip(margins.get(index, own), own, strict=True)]
    pad = _PAD * figure.dpi
    columns, rows = _spans(across, figure.bbox.width, pad), _spans(up, figure.bbox.height, pad)
    for axes, place in panels:
        assert place is not None
        (left, width), (bottom, height) = columns[place.colspan.start], rows[-place.rowspan.start]
        axes.set_position((left, bottom, width, height))
        # Or a later layout would leave it out.
        axes.set_in_layout(True)


def _spans(margins: dict[int, list[float]], length: float, pad: float) -> dict[int, tuple[float, float]]:
    """The start and the size of each, as shares of the length. All have one size."""
    size = max((length - sum(map(sum, margins.values()))) / len(margins) - 2 * pad, pad)
    spans, end = {}, 0.0
    for index, (before, after) in sorted(margins.items()):
        spans[index] = (end + pad + before) / length, size / length
        end += before + size + after + 2 * pad
    return spans
