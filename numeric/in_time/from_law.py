"""Measures that depend on the start, where that is drawn by a law or where they are conditional on states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.errors import InputError, UnsupportedError
from derive.formulas.signs import sign
from derive.measures.definitions import Meaning
from derive.measures.pieces import Exact
from derive.measures.vocabulary import Request
from derive.process.started import AnyStart, Start
from derive.process.support import Support
from numeric.in_time.from_start import FromStart
from numeric.precision.formulas import of_results
from numeric.precision.refinement import Result

# So many are solved one by one, which is open to every method.
_FEW_STATES = 4


class FromLaw:
    """The arguments are those of `FromStart`."""

    def __init__(
        self, support: Support, start: AnyStart, read: Callable[[object], sp.Expr], method: str | None
    ) -> None:
        self._support, self._chances = support, [chance for _, chance in start.chances]
        self._solvers = [
            FromStart(support, Start(state, start.level, start.mode), read, method) for state, _ in start.chances
        ]
        self._at_once = self._solvers[0] if len(self._solvers) == 1 else FromStart(support, start, read, method)

    def result(self, request: Request, time: sp.Expr | None, digits: int | None, is_usual: bool) -> Result:
        if "during" in request.options:
            raise InputError("`during=` is for stationary measures, and cannot go with `t=`.")
        is_linear = request.name != "variance" or len(self._solvers) == 1
        if is_linear and "given" not in request.options:
            return self._mixed(request, time, digits, is_usual)
        meaning, labels = Meaning(request, self._support), self._support.layout.labels
        options = {key: value for key, value in request.options.items() if key not in ("state", "given")}

        def within(states: frozenset[int] | None) -> dict[str, object]:
            return {} if states is None else {"state": [labels[state] for state in sorted(states)]}

        mass = Request("moment", 0, within(meaning.given))
        if request.name == "variance":
            joint = [replace(mass, argument=power) for power in (1, 2)]
        else:
            joint = [replace(request, options=options | within(meaning.counted))] if meaning.counted else []

        def parts(own: int | None) -> list[Result]:
            whole, *others = (self._mixed(part, time, own, is_usual) for part in (mass, *joint))
            if isinstance(whole.enclosure, Exact) and sign(whole.enclosure.value) == 0:
                raise InputError("it is not defined at this time: the states that are given have probability zero.")
            return [whole, *others]

        return of_results(parts, _variance if request.name == "variance" else _share, digits)

    def _mixed(self, request: Request, time: sp.Expr | None, digits: int | None, is_usual: bool) -> Result:
        if len(self._solvers) == 1:
            return self._at_once.result(request, time, digits, is_usual)
        if len(self._solvers) > _FEW_STATES:
            # Not every method takes a law, nor every question.
            with suppress(UnsupportedError):
                return self._at_once.result(request, time, digits, is_usual)
        return of_results(
            lambda own: [solver.result(request, time, own, is_usual) for solver in self._solvers],
            lambda *values: sp.Add(*map(sp.Mul, self._chances, values)),
            digits,
        )


def _share(whole: sp.Expr, part: sp.Expr = sp.S.Zero) -> sp.Expr:
    return part / whole


def _variance(whole: sp.Expr, first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return second / whole - (first / whole) ** 2
