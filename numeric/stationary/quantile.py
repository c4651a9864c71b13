"""Quantiles, enclosed between two levels at which the distribution function is known to lie on either side."""

from collections.abc import Callable

import sympy as sp
from flint import arb, ctx

from derive.errors import UnsupportedError
from derive.formulas.enclose import ball, exact_midpoint
from derive.formulas.signs import sign
from derive.measures.definitions import Meaning, require_probability
from derive.measures.pieces import DivergesError, Exact
from derive.measures.views import Position
from numeric.precision.arithmetic import ImpreciseError

AT_AN_ATOM = "If the probability is exactly the cdf at an atom, no precision can tell on which side it lies."

# A measure at a level, as a ball at the current resolution.
Enclose = Callable[[Meaning, sp.Expr], arb]


def _atom_levels(cdf: Meaning) -> list[sp.Expr]:
    return [junction.level for junction, at in zip(cdf.layout.junctions, cdf.view.points, strict=True) if at]


def structural_quantile(meaning: Meaning, probability: sp.Expr) -> Exact | None:
    """The highest level that has mass, where that is the answer whatever the law."""
    require_probability(probability)
    cdf = meaning.renamed("cdf")
    # This refuses a condition that never holds.
    cdf.at(Position(0, True))
    if sign(probability - 1) < 0 and cdf.only_level is None:
        return None
    return Exact(sp.Max(*_atom_levels(cdf), *(segment.upper for segment in cdf.view.spread)))


def quantile(meaning: Meaning, probability: sp.Expr, enclose: Enclose) -> arb | Exact:
    """For a probability strictly between 0 and 1."""
    cdf, tail, pdf, atom = (meaning.renamed(name) for name in ("cdf", "tail", "pdf", "atom"))

    def excess(level: sp.Expr) -> arb:
        if 2 * probability > 1:
            return ball(1 - probability) - enclose(tail, level)
        return enclose(cdf, level) - ball(probability)

    for level in _atom_levels(cdf):
        if 0 < excess(level) < enclose(atom, level):
            return Exact(level)
        # On the edge of the atom at zero no digit can be had, and the search for one is long.
        if level == 0 and excess(level).contains(0):
            raise ImpreciseError

    def slope(level: arb) -> arb:
        try:
            return enclose(pdf, exact_midpoint(level))
        except (DivergesError, ImpreciseError, UnsupportedError):
            return arb("inf")

    return increasing_root(lambda level: excess(exact_midpoint(level)), slope)


def increasing_root(excess: Callable[[arb], arb], slope: Callable[[arb], arb]) -> arb:
    """A ball around the place where an increasing function of a positive level passes zero."""
    low, high = _bracket(excess)
    level, last_step = (low + high).mid() / 2, high - low
    for _ in range(ctx.prec + 200):
        value = excess(level)
        if not (value > 0 or value < 0):
            break
        low, high = (low, level) if value > 0 else (level, high)
        newton = (level - value / slope(level)).mid()
        if low < newton < high and abs(newton - level) * 2 < last_step:
            level, last_step = newton, abs(newton - level)
        else:
            level = ((low * high).sqrt() if high > 4 * low > 0 else (low + high) / 2).mid()
            last_step = high - low
        if last_step < level * arb(2) ** (8 - ctx.prec):
            break
    # Newton's iterates come from one side, so the bracket is closed around the last of them.
    width = (level * arb(2) ** (10 - ctx.prec)).max(2 * excess(level).abs_upper() / slope(level).abs_upper()).mid()
    while width < high - low:
        below, above = (level - width).mid(), (level + width).mid()
        if excess(below) < 0 < excess(above):
            return below.union(above)
        width *= 16
    return low.union(high)


def _bracket(excess: Callable[[arb], arb]) -> tuple[arb, arb]:
    """Levels on both sides of the root, found by squaring so that any scale is reached in a few steps."""
    scales = [arb(2) ** (2**step) for step in range(20)]
    high = next((scale for scale in scales if excess(scale) > 0), None)
    if high is None:
        raise ImpreciseError
    for scale in scales:
        value = excess(1 / scale)
        if value < 0:
            return 1 / scale, high
        if not value > 0:
            break
        high = 1 / scale
    return arb(0), high
