"""Axis labels and legends, in the notation of the documents. Matplotlib sets them itself, without TeX."""

import re
from functools import lru_cache

from matplotlib.mathtext import MathTextParser

from derive.formulas.names import canonical
from derive.measures.vocabulary import Request
from derive.models.base import Model
from derive.process.layout import Segment
from derive.render.printers import latex, name_as_latex
from derive.symbolic.measure_names import measure_symbol, measure_words, process_of


@lru_cache(maxsize=256)
def _set(source: str, fallback: str) -> str:
    """A state's label may need more of TeX than Matplotlib knows, and is then shown as it was typed."""
    # Matplotlib would slant 𝔼 and ℙ.
    label = "$" + re.sub(r"\\mathbb\{.\}", r"\\mathrm{\g<0>}", source) + "$"
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return fallback.replace("$", r"\$")
    return label if label.isascii() and label.count("$") == 2 else fallback.replace("$", r"\$")


def measure(model: Model, request: Request) -> str:
    """A letter that is not standard, as for the throughput, comes with its words."""
    symbol = measure_symbol(model, request)
    label = _set(symbol.latex, symbol.text)
    is_standard = any(sign in symbol.latex for sign in "([") or not label.startswith("$")
    return label if is_standard else f"{measure_words(model, request)} {label}"


def parameter(name: str) -> str:
    return _set(name_as_latex(canonical(name)), name)


def setting(name: str, value: float) -> str:
    return f"{parameter(name)} = {value:.4g}"


def level_in_time(model: Model) -> str:
    return f"${latex(process_of(model).level)}(t)$"


def levels(segment: Segment, floor: float) -> str:
    lower = f"{float(segment.lower) + floor:g}"
    span = f"$x > {lower}$" if segment.is_infinite else f"${lower} < x < {float(segment.upper) + floor:g}$"
    return f"{span}, {segment.mode}" if segment.mode else span
