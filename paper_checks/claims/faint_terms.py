"""Terms of a claim that are below its last digit at every point that was tried, so that nothing has tested them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp
from flint import arb

from derive.errors import FluidqError
from derive.formulas.enclose import working_precision
from numeric.precision.arithmetic import ImpreciseError
from paper_checks.evaluation.comparison import Accuracy, Point
from paper_checks.evaluation.evaluator import Evaluator, bits_for
from paper_checks.language.nodes import Binder

# The positions of the arguments that lead to a term.
Place = tuple[int, ...]


def has_a_faint_term(sides: sp.Expr, points: Sequence[Point], accuracy: Accuracy) -> bool:
    faint: set[Place] | None = None
    # The values at the last points are still at hand.
    for point in reversed(points):
        here = point.put_in(sides)
        with working_precision(bits_for(here, accuracy.digits)), suppress(FluidqError, ImpreciseError):
            shares = _shares(here, (), arb(1), point.evaluator(accuracy.digits), set(point.values))
            found = {place for place, share in shares if 0 < share < arb(10) ** -accuracy.agreement}
            if not (faint := found if faint is None else faint & found):
                return False
    return bool(faint)


def _shares(
    node: sp.Expr, place: Place, share: arb, value: Evaluator, known: set[sp.Symbol]
) -> Iterator[tuple[Place, arb]]:
    """Each term's share of its sum, times that of the term in which the sum stands."""
    if isinstance(node, Binder):
        return
    shares = [share] * len(node.args)
    if isinstance(node, sp.exp) and node.free_symbols <= known:
        # It is 1 plus its argument, where that is small.
        yield place, share * abs(value(node.args[0])).min(1)
    if node.is_Add and node.free_symbols <= known:
        sizes = [abs(value(term)) for term in node.args]
        total = sum(sizes)
        shares = [share * size / total for size in sizes]
        yield from (((*place, index), own) for index, own in enumerate(shares))
    for index, (part, own) in enumerate(zip(node.args, shares, strict=True)):
        # A case that does not apply may have no value.
        with suppress(FluidqError, ImpreciseError):
            yield from _shares(part, (*place, index), own, value, known)
