"""The jumps of a model in words: their direction, their rates and the law of their size."""

from collections.abc import Iterator

import sympy as sp

from derive.process.jumps import PhaseType
from derive.process.layout import Junction
from derive.render.displays import Display
from derive.render.printers import BOLD
from derive.render.prose import Sentence, capitalised, say, series
from derive.render.statements import Statement, listing, math
from derive.render.steps import Block
from derive.symbolic.equations.matrices import ONES, WRITTEN_OUT, stochastic
from derive.symbolic.jumps.sizes import explicit_tail
from derive.symbolic.jumps.terms import JumpNames, Kind

# The tail of an Erlang law has a term for each phase.
_MOST_TERMS = 4
_MOST_PHASES = 60


def described(names: JumpNames) -> Iterator[Block]:
    for index, kind in enumerate(names.kinds):
        yield from _rates(names, kind, say("it also" if index else "the content"))
        yield from _size(names, kind)
    boundaries = [one for one in names.shown.layout.junctions if names.shown.is_landed_on(one)]
    if boundaries:
        places = series([math("x = #", one.level) for one in boundaries])
        yield say("A jump takes no time, and is cut off at #.", places)
    elif names.kinds:
        yield say("A jump takes no time.")
    for boundary in boundaries:
        yield from _landing(names, boundary)


def _rates(names: JumpNames, kind: Kind, subject: Sentence) -> Iterator[Block]:
    size, rates = names.shown.layout.size, kind.jump.rates
    jumps = say("# jumps #", subject, "up" if kind.jump.direction > 0 else "down")
    if size == 1:
        yield capitalised(say("# at the rate #.", jumps, rates[0, 0]))
        return
    totals = Statement(kind.totals, listing([kind.total(state) for state in range(size)], "diag(#)"))
    if kind.totals == kind.rates:
        opening, shown = say("# at a rate that is on the diagonal of #", jumps, kind.rates), [totals]
    else:
        opening = say(
            "# at the rates #, by the state before (row) and after (column), whose row sums are on the diagonal of #",
            *(jumps, kind.rates, kind.totals),
        )
        whole = sp.ImmutableMatrix(size, size, lambda i, j: rates.get((i, j), 0)) if size <= WRITTEN_OUT else ""
        shown = [Statement(kind.rates, whole), totals]
    yield capitalised(say("#:" if size <= WRITTEN_OUT else "#.", opening))
    yield from [Display(shown, is_list=True)] if size <= WRITTEN_OUT else []


def _size(names: JumpNames, kind: Kind) -> Iterator[Block]:
    size, amount = kind.jump.size, names.variable
    density, tail = kind.density(amount), kind.tail(amount)
    explicit = explicit_tail(size, amount) if size.count <= _MOST_PHASES else None
    if explicit is None:
        yield from _by_matrices(names, kind, size)
        return
    slope = sp.Add(*map(sp.factor, sp.Add.make_args(sp.collect(sp.expand(-explicit.diff(amount)), _waves(explicit)))))
    is_brief = len(sp.Add.make_args(explicit)) <= _MOST_TERMS
    beyond = sp.collect(explicit, _waves(explicit)) if is_brief else math("∫_#^∞ #", amount, sp.Symbol(density.name))
    yield say("The size of a jump has the mean #, and the density and the tail", size.moment(1))
    yield Display([Statement(density, slope), Statement(tail, beyond)], is_list=True)


def _waves(total: sp.Expr) -> list[sp.Expr]:
    return sorted(total.atoms(sp.exp), key=sp.default_sort_key)


def _by_matrices(names: JumpNames, kind: Kind, size: PhaseType) -> Iterator[Block]:
    letters, amount = names.matrices.letters, names.variable
    row, matrix = (sp.Symbol(own + kind.subscript) for own in (BOLD + letters("alpha beta pi"), letters("T C A")))
    start = math("#·e^{##}", row, matrix, amount)
    laws = [
        Statement(kind.density(amount), math("-#·#·#", start, matrix, ONES)),
        Statement(kind.tail(amount), math("#·#", start, ONES)),
    ]
    yield say("The size of a jump is of phase type. With # a column of ones, its density and its tail are", ONES)
    yield Display(laws, is_list=True)
    if size.count > WRITTEN_OUT:
        yield say("where # and # are the initial law and the generator of its # phases.", row, matrix, size.count)
    else:
        values = [Statement(row, sp.ImmutableMatrix(size.row)), Statement(matrix, sp.ImmutableMatrix(size.matrix))]
        yield from (say("where"), Display(values, is_list=True))


def _landing(names: JumpNames, boundary: Junction) -> Iterator[Block]:
    size, rows = names.shown.layout.size, names.shown.landing(boundary)
    if not rows or size == 1:
        return
    opening = say(
        "A jump that brings the content to # is an arrival in the state that it ends in, which then changes by",
        math("x = #", boundary.level),
    )
    if size <= WRITTEN_OUT:
        yield from (opening, Display([Statement(names.landing(boundary), stochastic(rows, size))]))
    else:
        yield say("# #.", opening, names.landing(boundary))
