"""An expression as a quotient of polynomials, in which an identity reads 0 = 0.

What is not rational gets a name, and as few names as possible: a root is freed of its square factors, exponents that
are sums of earlier ones give products, and integrands that are sums of earlier ones give sums.
"""

import operator
from collections.abc import Hashable, Iterable, Sequence
from functools import cache, reduce

import sympy as sp
from flint import fmpq

from derive.formulas.calculus import substituted
from derive.formulas.enclose import rational
from paper_checks.algebra.field import ROOMS, Field, NoProofError, Polynomial, Quotient, combination
from paper_checks.algebra.signs import Signs, factors_of
from paper_checks.language.nodes import INFINITY, NO_CASE, Quantity

# An exponential is a power of exp(exponent / 12), so that halves and thirds of the exponent need no new name.
_PARTS = 12
_BY_EXPONENTIALS = (sp.sinh, sp.cosh, sp.tanh, sp.coth)


class UnknownSignError(NoProofError):
    """The expression has cases, and the sign of `gap` would choose one."""

    def __init__(self, gap: sp.Expr) -> None:
        self.gap = gap


class _Integrand(sp.Function):  # type: ignore[misc]
    """Stands for an integrand, by its number and the quantities in it. To write it out would take long."""


@cache
def _variable(height: int) -> sp.Dummy:
    """The variable of all integrals that hold so many levels of others."""
    return sp.Dummy(f"s{height}", real=True)


def _height(body: sp.Expr, own: sp.Symbol) -> int:
    """How deep the integrals are nested that depend on this variable."""
    inner = (_split(node) for node in body.atoms(sp.Integral) if own in node.free_symbols)
    return max((1 + _height(integrand, limits[0]) for integrand, limits in inner), default=0)


def _split(node: sp.Integral) -> tuple[sp.Expr, sp.Tuple]:
    """The integrand and the limits of the outermost integration."""
    return sp.Integral(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function, node.limits[-1]


class NormalForm:
    """`positive` are expressions that may be taken to be so."""

    def __init__(self, positive: Iterable[sp.Expr] = (), room: int = ROOMS[-1]) -> None:
        self.field = Field(room)
        self.signs = Signs(self.field)
        self._known: dict[sp.Expr, Quotient] = {}
        self._calls: dict[Hashable, list[tuple[Sequence[Quotient], Quotient]]] = {}
        self._exponents: list[Quotient] = []
        self._exponentials: list[Quotient] = []
        self._integrands: dict[sp.Dummy, list[Quotient]] = {}
        for expression in positive:
            try:
                self.signs.grant(self(expression))
            except NoProofError:
                continue

    def __call__(self, node: sp.Expr) -> Quotient:
        if node not in self._known:
            self._known[node] = self._of(node)
        return self._known[node]

    def _of(self, node: sp.Expr) -> Quotient:
        if node.is_Rational:
            return self.field.number(rational(node))
        if node in (INFINITY, NO_CASE, sp.oo, -sp.oo, sp.zoo, sp.nan):
            raise NoProofError
        if node.is_Add or node.is_Mul:
            return reduce(operator.add if node.is_Add else operator.mul, map(self, node.args))
        if node == sp.E or isinstance(node, sp.exp):
            return self._exponential(self(node.args[0] if node.args else sp.S.One))
        if not node.args:
            return self.field.name(node)
        if isinstance(node, _BY_EXPONENTIALS):
            return self(node.rewrite(sp.exp, deep=False))
        rules = {
            sp.Pow: self._power,
            sp.log: self._logarithm,
            sp.Abs: lambda value: self(value) * self.field.number(self._sign(value)),
            sp.Min: lambda *values: self(reduce(lambda a, b: a if self._sign(a - b) < 0 else b, values)),
            sp.Max: lambda *values: self(reduce(lambda a, b: b if self._sign(a - b) < 0 else a, values)),
            sp.Piecewise: lambda *cases: self(next((value for value, when in cases if self._holds(when)), sp.nan)),
            sp.erfc: lambda value: self(1 - sp.erf(value)),
            sp.erf: self._error_function,
        }
        if node.func in rules:
            return rules[node.func](*node.args)  # type: ignore[no-any-return,operator]
        if isinstance(node, sp.Integral):
            return self._integral(node)
        if isinstance(node, sp.Sum | sp.Product):
            raise NoProofError
        if isinstance(node, sp.Derivative | sp.Subs):
            return self._derivative(node)
        if isinstance(node, sp.Function) and not isinstance(node, Quantity):
            return self._call(node.func, list(map(self, node.args)), node)
        return self.field.name(node)

    def _call(self, function: Hashable, arguments: Sequence[Quotient], meaning: sp.Expr) -> Quotient:
        calls = self._calls.setdefault(function, [])
        for earlier, name in calls:
            if all((first - second).is_zero for first, second in zip(earlier, arguments, strict=True)):
                return name
        calls.append((arguments, self.field.name(meaning)))
        return calls[-1][1]

    def _sign(self, gap: sp.Expr) -> int:
        found = self.signs.of(self(gap))
        if found is None:
            raise UnknownSignError(gap)
        return found

    def _holds(self, condition: sp.Basic) -> bool:
        if condition in (sp.true, sp.false):
            return bool(condition)
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        if not condition.is_Relational:
            raise NoProofError
        if isinstance(condition, sp.Eq) and self.signs.of(self(condition.lhs - condition.rhs)) is None:
            raise NoProofError
        return bool(condition.func(self._sign(condition.lhs - condition.rhs), 0))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Quotient:
        value = self(exponent).constant
        if value is not None and value.q == 1:
            return self(base) ** int(value.p)
        if value is not None and value.q == 2:
            return self._root(self(base)) ** int(value.p)
        if self.signs.of(self(base)) == 1:
            return self._exponential(self(exponent) * self._logarithm(base))
        return self._call(sp.Pow, [self(base), self(exponent)], base**exponent)

    def _root(self, radicand: Quotient) -> Quotient:
        """√(p/q) = √(p q)/|q|, and a factor of known sign has a root of its own."""
        field = self.field
        if radicand.is_zero:
            return radicand
        (constant, above), (divisor, below) = factors_of(radicand.top), factors_of(radicand.bottom)
        constant /= divisor
        result, rest = self._root_of_number(abs(constant)), field.number(1 if constant > 0 else -1)
        for factor, power in (*above, *((factor, -power) for factor, power in below)):
            if sign := self.signs.of_factor(factor):
                result *= self._named_root(sign * factor, is_positive=True) ** power
                rest *= field.number(sign) ** power
            elif power % 2 == 0 and field.expression(factor).is_real:
                result *= self(sp.Abs(field.expression(factor), evaluate=False)) ** (power // 2)
            else:
                rest *= field.of(factor) ** power
        if rest.constant == 1:
            return result
        if rest.bottom.is_one():
            return result * self._named_root(rest.top, is_positive=False)
        return result * self._call(sp.sqrt, [rest], sp.sqrt(rest.expression))

    def _root_of_number(self, number: fmpq) -> Quotient:
        result = self.field.number(1)
        for prime, power in _primes(number):
            result *= self._named_root(self.field.number(prime).top, is_positive=True) ** power
        return result

    def _named_root(self, square: Polynomial, is_positive: bool) -> Quotient:
        roots = self._calls.setdefault("root", [])
        for (earlier,), name in roots:
            if earlier.top == square:
                return name
        root = self.field.name(sp.Pow(self.field.expression(square), sp.S.Half, evaluate=False), square)
        roots.append(([self.field.of(square)], root))
        if is_positive:
            self.signs.grant(root)
        return root

    def _logarithm(self, argument: sp.Expr) -> Quotient:
        """A factor of known sign has a logarithm of its own."""
        field, value = self.field, self(argument)
        if value.is_zero:
            raise NoProofError
        (constant, above), (divisor, below) = factors_of(value.top), factors_of(value.bottom)
        constant /= divisor
        parts = [(field.number(prime), power) for prime, power in _primes(abs(constant))]
        rest = field.number(1 if constant > 0 else -1)
        for factor, power in (*above, *((factor, -power) for factor, power in below)):
            if sign := self.signs.of_factor(factor):
                parts.append((field.of(sign * factor), power))
            rest *= (field.number(sign) if sign else field.of(factor)) ** power
        total = field.number(0)
        for part, power in [*parts, (rest, 1)]:
            total += self._named_logarithm(part) * field.number(power)
        return total

    def _named_logarithm(self, value: Quotient) -> Quotient:
        if value.constant == 1:
            return self.field.number(0)
        for exponent, exponential in zip(self._exponents, self._exponentials, strict=True):
            if (value - exponential).is_zero and exponent.expression.is_real:
                return exponent / self.field.number(_PARTS)
        return self._call(sp.log, [value], sp.log(value.expression, evaluate=False))

    def _error_function(self, argument: sp.Expr) -> Quotient:
        value = self(argument)
        if value.is_zero:
            return value
        for (earlier,), name in self._calls.get(sp.erf, []):
            if (earlier + value).is_zero:
                return -name
        return self._call(sp.erf, [value], sp.erf(argument))

    def _exponential(self, exponent: Quotient) -> Quotient:
        """What depends on a variable of integration is kept apart, so that the rest can leave the integral."""
        field = self.field
        bound = sorted(field.depending_on(self._integrands.keys()) & exponent.names)
        if not bound or not set(bound).isdisjoint(field.of(exponent.bottom).names):
            return self._whole_exponential(exponent)
        fixed = field.quotient(exponent.top.subs(dict.fromkeys(bound, 0)), exponent.bottom)
        return self._whole_exponential(fixed) * self._whole_exponential(exponent - fixed)

    def _whole_exponential(self, exponent: Quotient) -> Quotient:
        field, logarithms = self.field, self._calls.get(sp.log, [])
        basis = [*(name for _, name in logarithms), *(one / field.number(_PARTS) for one in self._exponents)]
        values = [*(argument for (argument,), _ in logarithms), *self._exponentials]
        weights = [weight.constant for weight in combination(exponent, basis, field.meanings) or ()]
        if exponent.is_zero or (weights and all(weight is not None and weight.q == 1 for weight in weights)):
            powers = (value ** int(weight or 0) for value, weight in zip(values, weights, strict=True))
            return reduce(operator.mul, powers, field.number(1))
        self._exponents.append(exponent)
        self._exponentials.append(field.name(sp.exp(exponent.expression / _PARTS, evaluate=False)))
        return self._exponentials[-1] ** _PARTS

    def _integral(self, node: sp.Integral) -> Quotient:
        """As the difference of two values of an antiderivative, which has a name at each end."""
        body, (own, lower, upper) = _split(node)
        variable = _variable(_height(body, own))
        basis = self._integrands.setdefault(variable, [])
        try:
            integrand = self(body.xreplace({own: variable}))
        except UnknownSignError as error:
            raise (NoProofError if error.gap.has(variable) else error) from None
        weights = combination(integrand, basis, self.field.depending_on([variable]))
        if weights is None:
            weights = [self.field.number(0)] * len(basis) + [self.field.number(1)]
            basis.append(integrand)
        total = self.field.number(0)
        for index, weight in enumerate(weights):
            if not weight.is_zero:
                total += weight * (self._primitive(variable, index, upper) - self._primitive(variable, index, lower))
        return total

    def _primitive(self, variable: sp.Dummy, index: int, end: sp.Expr) -> Quotient:
        integrand, end = self._integrands[variable][index], end.xreplace({INFINITY: sp.oo})
        if end == 0:
            return self.field.number(0)
        if not end.is_infinite and self._is_polynomial(integrand, variable):
            return self(substituted(sp.Poly(integrand.expression, variable).integrate().as_expr(), {variable: end}))
        # The meaning only records what the value depends on: the integral from zero need not converge.
        parts = (self.field.meanings[name] for name in sorted(integrand.names))
        meaning = sp.Integral(_Integrand(index, *parts), (variable, 0, end))
        if end.is_infinite:
            return self._call((variable, index, end), [], meaning)
        return self._call((variable, index), [self(end)], meaning)

    def _is_polynomial(self, value: Quotient, variable: sp.Dummy) -> bool:
        varying = self.field.depending_on([variable])
        is_plain = all(self.field.meanings[name] == variable for name in varying & value.names)
        return is_plain and varying.isdisjoint(self.field.of(value.bottom).names)

    def _derivative(self, node: sp.Expr) -> Quotient:
        """Of an unspecified function, at a level."""
        derivative = node.expr if isinstance(node, sp.Subs) else node
        if not isinstance(derivative, sp.Derivative) or derivative.expr.args != derivative.variables[:1]:
            raise NoProofError
        level = node.point[0] if isinstance(node, sp.Subs) else derivative.variables[0]
        return self._call((derivative.expr.func, derivative.derivative_count), [self(level)], node)


def _primes(number: fmpq) -> list[tuple[int, int]]:
    """Its factors with their powers. A large one need not be prime, which only costs a name."""
    above, below = (
        sp.factorint(int(part), limit=10_000, use_rho=False, use_pm1=False) for part in (number.p, number.q)
    )
    return [*((int(p), int(k)) for p, k in above.items()), *((int(p), -int(k)) for p, k in below.items())]
