"""Writing one expression in few operations, with given names at hand."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from flint import acb
from sympy.core.function import AppliedUndef

from derive.formulas.names import LEVELS
from derive.formulas.signs import assumed_sign
from derive.symbolic.short.products import Field, TooLargeError, kernels_of
from derive.symbolic.short.search import Alias, Search, Way, multiplied

# A form of this many operations is not worth a second search.
_SHORT = 15


@lru_cache(maxsize=16384)
def operations(expression: sp.Basic) -> int:
    return int(sp.count_ops(expression))


def _way(expression: sp.Expr, surcharge: float = 0) -> Way:
    return Way(operations(expression) + surcharge, lambda: expression)


class Writer:
    """`names` maps what may be written to what it stands for. `value` gives signs at a typical point.

    The `minor` names must save more than one operation. What has over `longest` operations is written part by part.
    """

    def __init__(
        self,
        names: Mapping[sp.Expr, sp.Expr],
        value: Callable[[sp.Expr], acb],
        minor: Collection[sp.Expr] = (),
        longest: int = 400,
    ) -> None:
        self._value, self._minor, self._longest = value, minor, longest
        # Under overload 1 - ρ is written as ρ - 1.
        self._names = dict(
            (-name, -own) if name.is_Add and value(own).real < 0 else (name, own) for name, own in names.items()
        )
        self._known: dict[sp.Expr, sp.Expr] = {}
        self._of_kernels = {kernel: name for name, kernel in names.items()}

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Atom or not isinstance(expression, sp.Expr) or expression.is_Matrix:
            return expression
        if expression not in self._known:
            try:
                written = self._rational(expression)
            except (TooLargeError, ZeroDivisionError):
                written = self._by_parts(expression)
            self._known[expression] = self._with_positive_logarithm(self._with_powers_joined(written))
        return self._known[expression]

    def _with_powers_joined(self, product: sp.Expr) -> sp.Expr:
        """(kx/r)^a/x as (k/r)(kx/r)^(a - 1)."""
        for power in product.args if product.is_Mul else ():
            if power.is_Pow and power.base.has(*LEVELS) and not power.exp.is_Integer:
                rest = sp.Mul(*(factor for factor in product.args if factor != power))
                for step in (-1, 1):
                    factors = (factor for factor in sp.Mul.make_args(rest) if factor.has(*LEVELS))
                    lines = (factor.as_base_exp() for factor in factors if factor.is_rational_function(*LEVELS))
                    if any(n * step > 0 and not sp.cancel(line / power.base).has(*LEVELS) for line, n in lines):
                        return self(rest / power.base**step) * power.base ** (power.exp + step)
        return product

    def _with_positive_logarithm(self, product: sp.Expr) -> sp.Expr:
        """-log(a/b) as log(b/a)."""
        number, rest = product.as_coeff_Mul()
        for factor in sp.Mul.make_args(rest) if number < 0 else ():
            if isinstance(factor, sp.log) and sp.denom(factor.args[0]) != 1 and self._value(factor.args[0]).real > 0:
                return multiplied(-number, rest / factor * sp.log(1 / factor.args[0]))
        return product

    def _argument(self, argument: sp.Expr) -> sp.Expr:
        """1 - kx/r rather than (r - kx)/r."""
        written = self(argument)
        if written.is_Mul and operations(written) <= _SHORT and (opened := sp.expand_mul(written, deep=False)).is_Add:
            has_a_number = opened.as_coeff_Add()[0] != 0
            return opened if has_a_number and operations(opened) <= operations(written) else written
        return written

    def _by_parts(self, expression: sp.Expr) -> sp.Expr:
        written = replaced(expression, {part: self(part) for part in expression.args})
        if written.is_Add and operations(written) > self._longest:
            return self._with_like_terms_joined(written)
        return _turned(written, lambda total: self._value(total).real < 0) if written.is_Mul else written

    def _with_like_terms_joined(self, total: sp.Expr) -> sp.Expr:
        """In a sum too long to search whole, terms over the same letters are joined where that is shorter."""
        groups: dict[frozenset[sp.Basic], list[sp.Expr]] = {}
        for term in total.args:
            groups.setdefault(frozenset(sp.denom(term).free_symbols), []).append(term)
        joined = []
        for below, terms in groups.items():
            group = sp.Add(*terms)
            if below and len(terms) > 1 and not group.has(sp.Integral):
                with suppress(TooLargeError, ZeroDivisionError):
                    group = min(group, self._searched(group), key=operations)
            joined.append(group)
        return sp.Add(*joined)

    def _rational(self, expression: sp.Expr) -> sp.Expr:
        if list(kernels_of(expression)) == [expression]:
            return self._kernel(expression)
        if expression.has(sp.nan, sp.zoo) or not {sp.oo, -sp.oo}.isdisjoint(kernels_of(expression)):
            return expression
        has_integrals = expression.is_Add and expression.has(sp.Integral) and not expression.is_number
        is_polynomial = expression.is_Add and not any(power.exp.is_negative for power in expression.atoms(sp.Pow))
        if has_integrals or (operations(expression) > self._longest and not is_polynomial):
            return self._by_parts(expression)
        written = self._searched(expression)
        # Multiplying out can lose a grouping that the search does not find again.
        if operations(written) > max(0.8 * operations(expression), _SHORT):
            return min(written, self._by_parts(expression), key=operations)
        return written

    def _searched(self, expression: sp.Expr) -> sp.Expr:
        field = Field([expression, *self._names.values()], self._value)
        own = set(kernels_of(expression))
        kernels = [_way(self._kernel(kernel) if kernel in own else kernel) for kernel in field.kernels]
        leading = {number for number, kernel in enumerate(field.kernels) if _leads(kernel)}
        aliases = [
            Alias(_way(name, 1.25 if name in self._minor else 0.25), field.read(value))
            for name, value in self._names.items()
        ]
        aliases = [alias for alias in aliases if alias.value.coefficient != Fraction(0)]
        return Search(field, kernels, leading, aliases).written(field.read(expression))

    def _kernel(self, kernel: sp.Expr) -> sp.Expr:
        if kernel in self._of_kernels:
            return self._of_kernels[kernel]
        if isinstance(kernel, sp.Integral):
            return sp.Integral(self(kernel.function), *kernel.limits)
        if isinstance(kernel, sp.Min | sp.Max):
            return kernel.func(*map(self, _contenders(kernel)), evaluate=False)
        if isinstance(kernel, sp.Piecewise):
            return sp.Piecewise(*((self(value), when) for value, when in kernel.args), evaluate=False)
        if isinstance(kernel, sp.Pow | sp.Function) and not isinstance(kernel, AppliedUndef) and kernel.args:
            write = self if isinstance(kernel, sp.exp | sp.log) else self._argument
            return replaced(kernel, {part: write(part) for part in kernel.args})
        return kernel


def _turned(product: sp.Expr, is_negative: Callable[[sp.Expr], bool]) -> sp.Expr:
    number, rest = product.as_coeff_Mul()
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(rest)):
        if base.is_Add and power.is_Integer and is_negative(base):
            number, base = number * (-1) ** power, -base
        factors.append(base**power)
    return multiplied(number, sp.Mul(*factors))


def with_positive_factors(expression: sp.Expr, is_negative: Callable[[sp.Expr], bool]) -> sp.Expr:
    """Each sum that is a factor, in exponents too, is turned if it `is_negative`."""
    if not isinstance(expression, sp.Add | sp.Mul | sp.exp):
        return expression
    written = replaced(expression, {part: with_positive_factors(part, is_negative) for part in expression.args})
    return _turned(written, is_negative) if written.is_Mul else written


def _leads(kernel: sp.Expr) -> bool:
    return bool(kernel in LEVELS or not isinstance(kernel, sp.Symbol | AppliedUndef))


def _contenders(extreme: sp.Min | sp.Max) -> list[sp.Expr]:
    """Its arguments, without those that the declared signs show to lose."""
    losing, kept = 1 if isinstance(extreme, sp.Min) else -1, list(extreme.args)
    for own in extreme.args:
        gaps = (own - other for other in kept if other != own)
        if any(gap.is_rational_function() and assumed_sign(gap) in (0, losing) for gap in gaps):
            kept.remove(own)
    return kept


def _negatives(line: sp.Expr) -> set[sp.Expr]:
    return {part for part in line.atoms(sp.Symbol, AppliedUndef) if part.is_negative}


def _has_needless_minus(line: sp.Basic) -> bool:
    """Whether a product, or every term of a sum, has a minus sign that only undoes that of a negative parameter."""
    terms = sp.Add.make_args(line)
    if all(term.is_Mul and term.args[0].is_Rational and term.args[0] < 0 for term in terms):
        powers = (factor.as_base_exp() for term in terms for factor in term.args)
        if any(power.is_odd and base in _negatives(line) for base, power in powers):
            return True
    inner = [part for term in terms for part in term.args] if line.is_Add else line.args
    return any(map(_has_needless_minus, inner))


def sizes_of_negatives(lines: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """Each negative parameter m as -|m|, if otherwise some factor in the lines would be negative."""
    if not any(_negatives(line) and _has_needless_minus(line) for line in lines):
        return {}
    return {part: -sp.Abs(part, evaluate=False) for line in lines for part in _negatives(line)}


def replaced(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`xreplace`, but no number is multiplied into a sum, and no case or bound is decided again."""
    done = dict(values)

    def new(node: sp.Expr) -> sp.Expr:
        if node not in done:
            done[node] = _with_parts(node, [new(part) for part in node.args])
        return done[node]

    return new(expression)


def _with_parts(expression: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
    if parts == list(expression.args):
        return expression
    if expression.is_Mul:
        numbers, others = zip(*(part.as_coeff_Mul() for part in parts), strict=True)
        number, rest = sp.Mul(*others).as_coeff_Mul()
        return multiplied(sp.Mul(number, *numbers), rest)
    if expression.is_Pow and parts[1].is_Integer:
        number, rest = parts[0].as_coeff_Mul()
        return multiplied(number ** parts[1], rest ** parts[1])
    if isinstance(expression, sp.Rel) and parts[1] == 0 and parts[0].as_coeff_Mul()[0] < 0:
        return expression.reversed.func(-parts[0], parts[1], evaluate=False)
    if isinstance(expression, sp.Piecewise | sp.Min | sp.Max | sp.Rel):
        return expression.func(*parts, evaluate=False)
    return expression.func(*parts)
