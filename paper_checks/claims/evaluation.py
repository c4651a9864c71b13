"""The two sides of a claim at one point, as balls. Measures come from the numeric solver, not from our closed forms."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy as sp
from flint import acb, arb, ctx

from derive.errors import UnsupportedError, quoted
from derive.formulas.enclose import ball, exact_midpoint
from derive.formulas.names import x
from derive.formulas.points import BALL_FUNCTIONS
from derive.measures import vocabulary
from derive.measures.pieces import Exact
from derive.models.base import Model, ModulatedModel
from numeric.solution import Solution
from paper_checks.claims import proof, quadrature
from paper_checks.language.nodes import INFINITY, At, Limit, LimitFromBelow, Quantity, Slope
from paper_checks.language.quantities import facts_of, request_of

DIGITS = 36

Values = Mapping[sp.Symbol, sp.Expr]
Compiled = Callable[[Mapping[sp.Symbol, acb]], acb]


def bits_for(expression: sp.Expr, digits: int = DIGITS) -> int:
    """The working precision: a difference quotient doubles the digits needed, and a limit may cancel hundreds."""
    digits = 2 * digits if isinstance(expression, Slope) else digits + 200 * isinstance(expression, Limit)
    return max((bits_for(argument, digits) for argument in expression.args), default=4 * digits + 100)


@lru_cache(maxsize=512)
def model_at(model: Model, values: frozenset[tuple[sp.Symbol, sp.Expr]]) -> Model:
    return model.set(**{symbol.name: value for symbol, value in values}) if values else model


@lru_cache(maxsize=512)
def _solution(model: Model, digits: int) -> Solution:
    return Solution(model, 7 if model.kind == "diffusion" else digits)


@lru_cache(maxsize=8192)
def _measure(model: Model, node: Quantity, digits: int) -> acb:
    found = _solution(model, digits)._result(request_of(node, node.args)).enclosure
    if isinstance(found, Exact):
        return acb("inf") if found.value == sp.oo else acb(ball(found.value))
    return acb(found)


_explicit = lru_cache(maxsize=4096)(proof.explicit)


@lru_cache(maxsize=4096)
def _definite(
    integral: sp.Integral, model: Model, values: frozenset[tuple[sp.Symbol, sp.Expr]], digits: int, _bits: int
) -> acb:
    """Kept, because a paper's claims use the same few integrals again and again."""
    return Evaluator(model, dict(values), digits)._compiled(integral, frozenset())({})


class Evaluator:
    """`values` are exact, for the parameters and the free variables. A variable of integration is a ball."""

    def __init__(self, model: Model, values: Values, digits: int = DIGITS) -> None:
        self._model, self._values, self._digits = model, values, digits
        self._constants: dict[sp.Expr, acb] = {}

    def __call__(self, expression: sp.Expr) -> acb:
        if expression not in self._constants:
            if isinstance(expression, sp.Integral):
                relevant = expression.free_symbols | set(self._model.symbols.values())
                values = frozenset(item for item in self._values.items() if item[0] in relevant)
                self._constants[expression] = _definite(
                    expression.as_dummy(), self._model, values, self._digits, ctx.prec
                )
            else:
                self._constants[expression] = self._compiled(expression, frozenset())({})
        return self._constants[expression]

    @property
    def _fixed_model(self) -> Model:
        return model_at(self._model, frozenset((s, self._values[s]) for s in self._model.symbols.values()))

    def _with(self, variable: sp.Symbol, value: sp.Expr, more_digits: int = 0) -> "Evaluator":
        return Evaluator(self._model, {**self._values, variable: value}, self._digits + more_digits)

    def _exact(self, expression: sp.Expr) -> sp.Expr:
        value = expression.xreplace(self._values).xreplace({INFINITY: sp.oo})
        return value if value.is_number and not value.has(sp.Integral) else exact_midpoint(self(expression).real)

    def _part(self, expression: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        if expression.free_symbols & bound:
            return self._compiled(expression, bound)
        value = self(expression)
        return lambda _: value

    def _compiled(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        if node in bound:
            return lambda balls: balls[node]
        if node == INFINITY or not (node.args or isinstance(node, Quantity)):
            value = (
                acb("inf")
                if node == INFINITY
                else acb(0, 1)
                if node == sp.I
                else acb(ball(self._values.get(node, node)))
            )
            return lambda _: value
        if isinstance(node, sp.Integral):
            return self._integral(node, bound)
        if isinstance(node, sp.Piecewise):
            return self._cases(node, bound)
        if isinstance(node, Quantity | At | Slope | Limit):
            return self._of_the_model(node, bound)
        if node.func not in BALL_FUNCTIONS:
            raise UnsupportedError(f"{quoted(node)} cannot be evaluated.")
        function, parts = BALL_FUNCTIONS[node.func], [self._part(argument, bound) for argument in node.args]
        return lambda balls: function(*[part(balls) for part in parts])

    def _cases(self, node: sp.Piecewise, bound: frozenset[sp.Symbol]) -> Compiled:
        cases = [
            (self._part(value, bound), None if when is sp.true else self._part(when.gts - when.lts, bound))
            for value, when in node.args
        ]
        return lambda balls: next(value(balls) for value, gap in cases if gap is None or gap(balls).real.mid() > 0)

    def _integral(self, node: sp.Integral, bound: frozenset[sp.Symbol]) -> Compiled:
        variable, lower, upper = node.limits[-1]
        body = sp.Integral(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        if lower in (-INFINITY, -sp.oo):
            mirrored = body.xreplace({variable: -variable})
            halves = [(mirrored, 0), (body, 0)] if upper in (INFINITY, sp.oo) else [(mirrored, -upper)]
            return self._compiled(
                sp.Add(*(sp.Integral(part, (variable, start, INFINITY)) for part, start in halves)), bound
            )
        integrand, start = self._part(body, bound | {variable}), self._part(lower, bound)
        end = None if upper in (INFINITY, sp.oo) else self._part(upper, bound)
        digits = self._digits - 3
        # An integral inside another would be done hundreds of times, so an exact antiderivative is worth finding.
        if bound and end and body.free_symbols & bound <= {variable} and not body.has(Quantity):
            values = {symbol: value for symbol, value in self._values.items() if symbol != variable}
            if found := quadrature.rational_primitive(body.xreplace(values).xreplace({variable: x})):
                primitive, poles = Evaluator(self._model, {})._part(found[0], frozenset([x])), found[1]
                return lambda balls: quadrature.difference(
                    lambda at: primitive({x: at}), poles, start(balls), end(balls)
                )
        cuts = self._cuts(body)

        def integrate(balls: Mapping[sp.Symbol, acb]) -> acb:
            first, last = start(balls), end(balls) if end else None
            kinks = [cut for cut in cuts if cut.real > first.real and (last is None or cut.real < last.real)]
            pieces = zip([first, *kinks], [*kinks, last], strict=True)
            return sum(
                (
                    quadrature.integrate(lambda at: integrand({**balls, variable: at}), *piece, digits)
                    for piece in pieces
                ),
                acb(0),
            )

        return integrate

    def _cuts(self, body: sp.Expr) -> list[acb]:
        """The levels at which a measure may jump."""
        if not body.has(Quantity, sp.Piecewise) or not isinstance(model := self._fixed_model, ModulatedModel):
            return []
        return [acb(ball(junction.level)) for junction in model.concrete.layout.junctions]

    def _of_the_model(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        moving = node.free_symbols & bound
        keys = {part.key for part in sp.preorder_traversal(node) if isinstance(part, Quantity)}
        is_measure = isinstance(node, Quantity) and node.key in vocabulary.NAMES
        # Inside an integral the solver would be asked hundreds of times, so there a closed form stands in for it.
        needs_solver = keys & {"eigenvalue", "eigenvector"} or (keys & set(vocabulary.NAMES) and not moving)
        is_plain = isinstance(node, Quantity) and not is_measure and node.key not in ("eigenvalue", "eigenvector")
        if is_plain and (formula := facts_of(self._model).formula(node)) is not None:
            return self._part(formula, bound)
        if not needs_solver and not node.has(Limit) and (formula := _explicit(node, self._model)) is not None:
            return self._part(formula, bound)
        if moving:
            return lambda balls: Evaluator(
                self._model, {**self._values, **{s: exact_midpoint(balls[s].real) for s in moving}}, self._digits
            )(node)
        value = self._settled(node, is_measure)
        return lambda _: value

    def _settled(self, node: sp.Expr, is_measure: bool) -> acb:
        if isinstance(node, Quantity):
            if is_measure:
                return _measure(self._fixed_model, node.func(*map(self._exact, node.args)), self._digits)
            return facts_of(self._fixed_model).ball(node)
        body, variable, value = node.args[0], node.args[1], self._exact(node.args[2])
        if isinstance(node, At):
            return self._with(variable, value)(body)
        if isinstance(node, Limit):
            return self._limit(body, variable, value, -1 if isinstance(node, LimitFromBelow) else 1)
        is_full = value == getattr(
            getattr(getattr(self._fixed_model, "concrete", None), "layout", None), "buffer", None
        )
        step = sp.Rational(-1 if is_full else 1, 10**self._digits)
        here, near, far = (self._with(variable, value + k * step, self._digits)(body) for k in range(3))
        slopes = (near - here) / ball(step), (far - here) / ball(2 * step)
        return slopes[0] + arb(0, 2 * abs(slopes[0] - slopes[1]).upper())

    def _limit(self, body: sp.Expr, variable: sp.Symbol, target: sp.Expr, side: int) -> acb:
        """From three points that close in fast. If the values neither settle nor explode, there is no answer."""
        gaps = [sp.Rational(1, 10**power) for power in (20, 40, 80)]
        first, second, third = (
            self._with(variable, 1 / gap if target == sp.oo else target + side * gap)(body) for gap in gaps
        )
        if abs(third) > 1e8 * abs(second) > 1e12 * abs(first) and (third.real * second.real) > 0:
            return acb("inf") if third.real > 0 else acb("-inf")
        if abs(third) * 1e8 < abs(second) < abs(first) / 1e4:
            return acb(arb(0, min(abs(second).upper(), arb(1e-40))))
        if not abs((third - second).mid()) <= abs((second - first).mid()) / 1e4 + 4 * (third.rad() + second.rad()):
            return acb("nan")
        return third + arb(0, 2 * abs(third - second).upper())
