"""The two sides of a claim at one point, as balls. Measures come from the numeric solver, not from our closed forms."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache, reduce

import sympy as sp
from flint import acb, ctx

from derive.errors import InputError, PrecisionError, UnsupportedError, quoted
from derive.formulas.enclose import ball, exact_midpoint, working_precision
from derive.formulas.names import x
from derive.formulas.profile import inside
from derive.formulas.signs import sign
from derive.measures import vocabulary
from derive.measures.pieces import Exact
from derive.models.base import Model, ModulatedModel
from paper_checks.algebra.closed_forms import explicit
from paper_checks.evaluation import limits, quadrature, solved
from paper_checks.evaluation.ball_functions import BALL_FUNCTIONS, series
from paper_checks.evaluation.compiled import Compiled, added, constant, multiplied, once_at_each_point
from paper_checks.evaluation.cuts import cuts_of, has_other_kinks
from paper_checks.evaluation.models import classed_at, model_at
from paper_checks.language.nodes import INFINITY, NO_CASE, At, Binder, Limit, Quantity, Slope, kink_gaps
from paper_checks.language.quantities import facts_of, measures_in

DIGITS = 36
_PROBE_DIGITS, _MOST_EXTRA_DIGITS = 20, 100
# Python writes no integer of more than 4,300 digits.
_MOST_BITS = 14_000
_SPECIAL = {INFINITY: acb("inf"), sp.oo: acb("inf"), sp.I: acb(0, 1)}

Values = Mapping[sp.Symbol, sp.Expr]


@lru_cache(maxsize=16384)
def bits_for(expression: sp.Expr, digits: int = DIGITS) -> int:
    """The working precision: a difference quotient doubles the digits needed, and a limit may cancel hundreds."""
    if isinstance(expression, Slope):
        digits *= 2
    elif isinstance(expression, Limit):
        digits += 200
    return max((bits_for(argument, digits) for argument in expression.args), default=4 * digits + 100)


_explicit = lru_cache(maxsize=4096)(explicit)


@lru_cache(maxsize=4096)
def _stands_in(node: Quantity, model: Model, values: frozenset[tuple[sp.Symbol, sp.Expr]]) -> bool:
    """Whether a measure's closed form agrees with the solver at these parameters, which may be far from the model's."""
    formula, fixed = _explicit(node, model), model_at(model, values)
    if formula is None or not isinstance(fixed, ModulatedModel):
        return formula is not None
    segment = fixed.concrete.layout.segments[0]
    with working_precision(bits_for(formula)):
        evaluate = Evaluator(model, {**dict(values), x: inside(segment.lower, segment.upper)}, _PROBE_DIGITS)
        return bool(evaluate(formula).is_finite() and evaluate(formula).overlaps(evaluate(node)))


@lru_cache(maxsize=4096)
def _definite(
    integral: sp.Integral, model: Model, values: frozenset[tuple[sp.Symbol, sp.Expr]], digits: int, _bits: int
) -> acb:
    """Kept, because a paper's claims use the same few integrals again and again."""
    return Evaluator(model, dict(values), digits)._compiled(integral, frozenset())({})


@lru_cache(maxsize=16384)
def _symbols_of(expression: sp.Expr) -> frozenset[sp.Symbol]:
    """SymPy walks the whole tree for each of its parts."""
    is_plain = expression.is_Add or expression.is_Mul or expression.is_Pow
    return frozenset().union(*map(_symbols_of, expression.args)) if is_plain else frozenset(expression.free_symbols)


@lru_cache(maxsize=4096)
def _keys_in(expression: sp.Expr) -> frozenset[str]:
    return frozenset(node.key for node in expression.atoms(Quantity))


@lru_cache(maxsize=1024)
def _as_dummy(integral: sp.Integral) -> sp.Integral:
    return integral.as_dummy()


@cache
def _holds_at(relation: type[sp.Rel], sign: int) -> bool:
    return bool(relation(sign, 0))


class Evaluator:
    """`values` are exact, for the parameters and the free variables. A variable of integration is a ball."""

    def __init__(self, model: Model, values: Values, digits: int = DIGITS) -> None:
        self._model, self._values, self._digits = model, values, digits
        self._constants: dict[sp.Expr, acb] = {}
        self._parts: dict[tuple[sp.Expr, frozenset[sp.Symbol]], Compiled] = {}

    def __call__(self, expression: sp.Expr) -> acb:
        if (value := self._constants.get(expression)) is None:
            value = self._constants[expression] = self._evaluated(expression)
        return value

    def _evaluated(self, node: sp.Expr) -> acb:
        if node.is_Rational:
            return acb(ball(node))
        if node.is_Symbol and node in self._values:
            return acb(ball(self._values[node]))
        if function := BALL_FUNCTIONS.get(type(node)):
            return function(*map(self, node.args))
        if isinstance(node, sp.Integral):
            relevant = _symbols_of(node) | set(self._model.symbols.values())
            values = frozenset(item for item in self._values.items() if item[0] in relevant)
            return _definite(_as_dummy(node), self._model, values, self._digits, ctx.prec)
        return self._compiled(node, frozenset())({})

    @cached_property
    def _parameters(self) -> frozenset[tuple[sp.Symbol, sp.Expr]]:
        return frozenset((symbol, self._values[symbol]) for symbol in self._model.symbols.values())

    @cached_property
    def _fixed_model(self) -> Model:
        return model_at(self._model, self._parameters)

    def _with(self, variable: sp.Symbol, value: sp.Expr, more_digits: int = 0) -> "Evaluator":
        values, model = {**self._values, variable: value}, self._model
        if variable.name in model.names.declarations and not isinstance(variable, sp.Dummy):
            model = model if variable in model.symbols.values() else model_at(model, frozenset([(variable, value)]))
            model = classed_at(model, frozenset((symbol, values[symbol]) for symbol in model.symbols.values()))
        return Evaluator(model, values, self._digits + more_digits)

    def _exact(self, expression: sp.Expr, side: int = 0) -> sp.Expr:
        """For what is known only as a ball, its middle, or with `side` one of its ends."""
        if (value := expression.xreplace(self._values)).is_Rational:
            return value
        value = value.xreplace({INFINITY: sp.oo})
        if not value.is_number and not expression.has(Binder, sp.Integral):
            value = self._with_exact_quantiles(expression).xreplace(self._values)
        if value.is_number and not value.has(sp.Integral):
            return value
        if not (found := self(expression)).is_finite() or not found.imag.contains(0):
            raise UnsupportedError("an argument in it is not a finite real number.")
        if not found.is_exact() and any(found.overlaps(acb(ball(level))) for level in self._junction_levels):
            raise UnsupportedError("an argument in it cannot be told from a level at which the law may jump.")
        end = found.real if not side else found.real.upper() if side > 0 else found.real.lower()
        if abs(end.mid().man_exp()[1]) > _MOST_BITS:
            raise UnsupportedError("an argument in it is too large or too small for the solver.")
        return exact_midpoint(end)

    @property
    def _junction_levels(self) -> list[sp.Expr]:
        fixed = self._fixed_model
        junctions = fixed.concrete.layout.junctions if isinstance(fixed, ModulatedModel) else ()
        return [junction.level + fixed.floor for junction in junctions]

    def _with_exact_quantiles(self, expression: sp.Expr) -> sp.Expr:
        """A quantile that lies on an atom, where a rounded level would miss the jump."""
        quantiles = (node for node in expression.atoms(Quantity) if node.key.endswith("quantile"))
        found = {node: solved.enclosure(self._fixed_model, self._asked(node), self._digits) for node in quantiles}
        return expression.xreplace({node: one.value for node, one in found.items() if isinstance(one, Exact)})

    def _asked(self, node: Quantity, side: int = 0) -> Quantity:
        arguments = [self._exact(argument, side) for argument in node.args]
        numbers = (one for given in arguments for one in ([given] if given.is_Rational else given.atoms(sp.Rational)))
        if any(max(abs(one.p), one.q).bit_length() > _MOST_BITS for one in numbers):
            raise UnsupportedError(f"an argument of {quoted(node.key)} has too many digits for the solver.")
        asked: Quantity = node.func(*arguments, evaluate=False)
        return asked

    def _part(self, expression: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        if not bound or _symbols_of(expression).isdisjoint(bound):
            return constant(self(expression))
        if (expression, bound) not in self._parts:
            self._parts[expression, bound] = once_at_each_point(self._compiled(expression, bound))
        return self._parts[expression, bound]

    def _chained(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        """A sum or a product, in which all that does not move is worked out first."""
        fixed = [part for part in node.args if not bound or _symbols_of(part).isdisjoint(bound)]
        parts = [constant(BALL_FUNCTIONS[node.func](*map(self, fixed)))] if fixed else []
        parts += [self._part(part, bound) for part in node.args if bound and not _symbols_of(part).isdisjoint(bound)]
        return reduce(added if node.is_Add else multiplied, parts)

    def _compiled(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        if node.is_Add or node.is_Mul:
            return self._chained(node, bound)
        if node in bound:
            return lambda balls: balls[node]
        if node == NO_CASE:
            raise InputError("none of its cases applies.")
        if node == INFINITY or not (node.args or isinstance(node, Quantity)):
            value = _SPECIAL[node] if node in _SPECIAL else acb(ball(self._values.get(node, node)))
            return lambda _: value
        if isinstance(node, sp.Integral):
            return self._integral(node, bound)
        if isinstance(node, sp.Piecewise):
            return self._cases(node, bound)
        if isinstance(node, sp.Sum | sp.Product):
            return self._at_each_point(node, bound) if node.free_symbols & bound else constant(self._series(node))
        if isinstance(node, Quantity | At | Slope | Limit):
            return self._of_the_model(node, bound)
        if node.func not in BALL_FUNCTIONS:
            raise UnsupportedError(f"{quoted(node)} cannot be evaluated.")
        function, parts = BALL_FUNCTIONS[node.func], [self._part(argument, bound) for argument in node.args]
        if len(parts) == 1:
            return lambda balls: function(parts[0](balls))
        if node.is_Pow:
            return lambda balls: parts[0](balls) ** parts[1](balls)
        return lambda balls: function(*[part(balls) for part in parts])

    def _cases(self, node: sp.Piecewise, bound: frozenset[sp.Symbol]) -> Compiled:
        cases = [(self._lazy(value, bound), self._condition(when, bound)) for value, when in node.args]
        return lambda balls: next((value(balls) for value, holds in cases if holds(balls)), acb("nan"))

    def _lazy(self, expression: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        """A case that does not apply may have no value at all."""
        compiled = cache(lambda: self._part(expression, bound))
        return lambda balls: compiled()(balls)

    def _condition(self, when: sp.Basic, bound: frozenset[sp.Symbol]) -> Callable[[Mapping[sp.Symbol, acb]], bool]:
        if when in (sp.true, sp.false):
            return lambda _: bool(when)
        if isinstance(when, sp.And | sp.Or):
            parts, combine = [self._condition(part, bound) for part in when.args], all if when.func is sp.And else any
            return lambda balls: combine(part(balls) for part in parts)
        gap = self._part(when.lhs - when.rhs, bound)
        by_sign = {sign: _holds_at(when.func, sign) for sign in (-1, 0, 1)}

        def holds(balls: Mapping[sp.Symbol, acb]) -> bool:
            value = gap(balls)
            if value.contains(0) and not value.is_zero() and _symbols_of(when.lhs - when.rhs).isdisjoint(bound):
                return by_sign[self._exact_sign(when.lhs - when.rhs)]
            return by_sign[int(value.real > 0) - int(value.real < 0)]

        return holds

    def _exact_sign(self, gap: sp.Expr) -> int:
        formula = _explicit(gap, self._model)
        if formula is None or not (value := formula.xreplace(self._values)).is_number or value.has(sp.Integral):
            raise UnsupportedError("a condition of its cases is too close to call.")
        return sign(value)

    def _integral(self, node: sp.Integral, bound: frozenset[sp.Symbol]) -> Compiled:
        variable, lower, upper = node.limits[-1]
        body = sp.Integral(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        if self._coincide(lower, upper, bound):
            return constant(acb(0))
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
        is_plain = bound and end and body.free_symbols & bound <= {variable} and not body.has(Quantity)
        # The x that takes the variable's place is positive, and would smooth a kink away.
        if is_plain and end and not any(gap.has(variable) for gap in kink_gaps(body)):
            values = {symbol: value for symbol, value in self._values.items() if symbol != variable}
            if found := quadrature.rational_primitive(body.xreplace(values).xreplace({variable: x})):
                primitive, poles = Evaluator(self._model, {})._part(found[0], frozenset([x])), found[1]
                return lambda balls: quadrature.difference(
                    lambda at: primitive({x: at}), poles, start(balls), end(balls)
                )
        places = cuts_of(body, variable, self._junction_levels, {*self._values, *bound})
        cuts = [self._part(place, bound - {variable}) for place in places]
        # Without the solver or an inner integral, values far out cost next to nothing.
        looks_far = not (bound or body.has(sp.Integral, sp.Sum, Binder)) and all(
            not node.has(variable) or self._stand_in(node) is not None for node in body.atoms(Quantity)
        )

        def integrate(balls: Mapping[sp.Symbol, acb]) -> acb:
            first, last = start(balls), end(balls) if end else None
            if last is not None and last.real < first.real:
                return -between(balls, last, first)
            return between(balls, first, last)

        def between(balls: Mapping[sp.Symbol, acb], first: acb, last: acb | None) -> acb:
            levels = sorted((cut(balls) for cut in cuts), key=lambda cut: cut.real.mid())
            kinks = [cut for cut in levels if cut.real > first.real and (last is None or cut.real < last.real)]
            pieces = zip([first, *kinks], [*kinks, last], strict=True)

            def height(at: acb) -> acb:
                return integrand({**balls, variable: at})

            total = sum((quadrature.integrate(height, *piece, digits, looks_far) for piece in pieces), acb(0))
            # All nodes may have missed the stretch in which it is not zero.
            return acb("nan") if total.is_zero() and first != last and has_other_kinks(body, variable) else total

        return integrate

    def _coincide(self, lower: sp.Expr, upper: sp.Expr, bound: frozenset[sp.Symbol]) -> bool:
        """Exactly, at this point: two balls around one number do not differ by zero."""
        if lower == upper:
            return True
        length = upper - lower
        is_plain = length.free_symbols.isdisjoint(bound) and not length.has(Quantity, Binder, sp.Integral)
        return is_plain and length.xreplace(self._values) == 0

    def _of_the_model(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        moving, keys = _symbols_of(node) & bound, _keys_in(node)
        is_measure = isinstance(node, Quantity) and node.key in vocabulary.NAMES
        # Inside an integral the solver would be asked hundreds of times, so there a closed form stands in for it.
        needs_solver = keys & {"eigenvalue", "eigenvector"} or (not keys.isdisjoint(vocabulary.NAMES) and not moving)
        is_plain = isinstance(node, Quantity) and not is_measure and node.key not in ("eigenvalue", "eigenvector")
        if is_plain and (formula := facts_of(self._model).formula(node)) is not None:
            return self._part(formula, bound)
        # In a variable, at one point, a difference quotient is far quicker than SymPy's derivative of a large formula.
        is_local = isinstance(node, Slope) and not (moving or node.has(sp.Integral))
        is_local = is_local and node.args[1].name not in self._model.names.declarations
        if not (needs_solver or is_local or node.has(Limit)) and (formula := self._stand_in(node)) is not None:
            return self._part(formula, bound)
        return self._at_each_point(node, bound) if moving else constant(self._settled(node, is_measure))

    def _at_each_point(self, node: sp.Expr, bound: frozenset[sp.Symbol]) -> Compiled:
        def value(balls: Mapping[sp.Symbol, acb]) -> acb:
            moving = {symbol: exact_midpoint(balls[symbol].real) for symbol in node.free_symbols & bound}
            return Evaluator(self._model, {**self._values, **moving}, self._digits)(node)

        return value

    def _series(self, node: sp.Expr) -> acb:
        own, *ends = node.limits[-1]
        body = node.func(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        first, last = map(self._exact, ends)
        if not (first.is_Integer and (last.is_Integer or last == sp.oo)):
            raise InputError("the limits of a sum or a product must be whole numbers.")
        term = self._part(body, frozenset([own]))
        return series(lambda k: term({own: acb(k)}), int(first), last, node.func, self._digits)

    def _stand_in(self, node: sp.Expr) -> sp.Expr | None:
        measures = measures_in(node)
        # Where the rates vary, a closed form takes longer to find than it saves, and is not always found.
        varies = isinstance(fixed := self._fixed_model, ModulatedModel) and fixed.concrete.layout.varies
        if any(varies or "t" in part.slots for part in measures):
            return None
        probes = (part.func(x) if part.slots and part.free_symbols else part for part in measures if len(part.args) < 2)
        if (formula := _explicit(node, self._model)) is None or formula.has(sp.Derivative):
            return None
        return formula if all(_stands_in(probe, self._model, self._parameters) for probe in probes) else None

    def _settled(self, node: sp.Expr, is_measure: bool) -> acb:
        """An argument that is itself computed has an error, which a quantile or a steep density can multiply."""
        if isinstance(node, Quantity) and not is_measure:
            return solved.fact(self._fixed_model, node, ctx.prec)
        arguments = node.args if isinstance(node, Quantity) else node.args[2:]
        if not any(one.has(Quantity, Binder, sp.Integral) for one in arguments):
            return self._with_exact_arguments(node, 0)
        below, above = (self._with_exact_arguments(node, side) for side in (-1, 1))
        return below if below.is_exact() and below == above else below.union(above)

    def _with_exact_arguments(self, node: sp.Expr, side: int) -> acb:
        if isinstance(node, Quantity):
            return solved.measure(self._fixed_model, self._asked(node, side), self._digits)
        body, variable, value = node.args[0], node.args[1], self._exact(node.args[2], side)
        if isinstance(node, At):
            return self._with(variable, value)(body)
        if isinstance(node, Limit):
            sides = limits.sides_of(node, value, dict(self._parameters))
            return reduce(limits.common, (self._limit(body, variable, value, side) for side in sides))
        model = self._fixed_model
        is_full = isinstance(model, ModulatedModel) and value == model.concrete.layout.buffer + model.floor
        step = sp.Rational(-1 if is_full else 1, 10**self._digits)
        if value.is_Rational and 0 < abs(value) < 1:
            step /= 10 ** (len(str(value.q)) - len(str(abs(value.p))))
        here, near, far = (self._with(variable, value + k * step, self._digits)(body) for k in range(3))
        return limits.slope(here, near, far, ball(step))

    def _limit(self, body: sp.Expr, variable: sp.Symbol, target: sp.Expr, side: int) -> acb:
        if any(inner.args[0].has(variable) and inner.args[1] != variable for inner in body.atoms(Limit)):
            raise UnsupportedError("a limit of a limit cannot be told from the two in the other order.")

        def probe(closeness: sp.Expr, digits: int) -> acb:
            value = sp.sign(target) * closeness if target.is_infinite else target + side / closeness
            with suppress(PrecisionError):
                found = self._with(variable, value)(body)
                if found.rel_accuracy_bits() > 3 * self._digits or found.is_zero() or not body.has(Quantity):
                    return found
            # The small gap has multiplied the errors of the quantities.
            return self._with(variable, value, digits)(body) if digits < _MOST_EXTRA_DIGITS else acb("nan")

        moving = any(node.has(variable) for node in body.atoms(Quantity, Binder, sp.Integral, sp.Sum, sp.Product))
        moves_the_model = variable.name in self._model.names.declarations and not variable.is_Dummy
        return limits.limit(probe, bool(variable.is_integer), goes_far=not (moves_the_model or moving))
