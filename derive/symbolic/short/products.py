"""Rational functions as products of irreducible polynomials, each oriented to be positive.

Whatever is not a sum, product or whole power is a *kernel*, and counts as a variable. The algebra is FLINT's: exact,
quick, and the same on every run.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from math import comb, prod
from typing import NamedTuple

import sympy as sp
from flint import acb, fmpq_mpoly, fmpq_mpoly_ctx

from derive.formulas.names import LEVELS

# No form that a reader would want has a polynomial of more terms.
_MOST_TERMS = 250
_MOST_TERMS_ON_THE_WAY = 20_000


class TooLargeError(Exception):
    """Multiplying out would give more terms than are worth searching."""


class Product(NamedTuple):
    """coefficient · Π factor^power, with each factor given by its number in a `Field`."""

    coefficient: Fraction = Fraction(1)
    powers: tuple[tuple[int, int], ...] = ()

    def times(self, other: "Product", power: int = 1) -> "Product":
        powers = dict(self.powers)
        for factor, own in other.powers:
            powers[factor] = powers.get(factor, 0) + own * power
        kept = tuple(sorted(pair for pair in powers.items() if pair[1]))
        if other.coefficient == 1:
            return Product(self.coefficient, kept)
        return Product(self.coefficient * other.coefficient**power, kept)

    def without(self, factors: Iterable[int]) -> "Product":
        dropped = set(factors)
        return Product(self.coefficient, tuple(pair for pair in self.powers if pair[0] not in dropped))


def _as_power(node: sp.Expr) -> tuple[sp.Expr, int]:
    if node.is_Pow and node.exp.is_Rational:
        return (node.base if node.exp.is_Integer else sp.Pow(node.base, sp.Rational(1, node.exp.q))), int(node.exp.p)
    return node, 1


def _declared_sign(kernel: sp.Expr) -> int:
    """Zero where none is known."""
    if isinstance(kernel, sp.exp) or kernel.is_positive:
        return 1
    return -1 if kernel.is_negative else 0


def kernels_of(node: sp.Expr) -> Iterator[sp.Expr]:
    base, power = _as_power(node)
    if power != 1:
        yield from kernels_of(base)
    elif node.is_Add or node.is_Mul:
        for part in node.args:
            yield from kernels_of(part)
    elif not node.is_Rational:
        yield node


class Field:
    """The rational functions in the kernels of `expressions`. `value` gives a kernel at a typical point."""

    def __init__(self, expressions: Iterable[sp.Expr], value: Callable[[sp.Expr], acb]) -> None:
        found = {kernel for expression in expressions for kernel in kernels_of(expression)}
        self.kernels = sorted(found, key=sp.default_sort_key)
        self._values = [value(kernel) for kernel in self.kernels]
        self._signs = [_declared_sign(kernel) for kernel in self.kernels]
        # Coefficients are whole, but python-flint 0.9 overflows when it sorts the factors of an `fmpz_mpoly`.
        self._ring = fmpq_mpoly_ctx.get(("v", max(len(self.kernels), 1)), "lex")
        # The first factors are the kernels themselves, whatever their signs.
        self.factors: list[fmpq_mpoly] = list(self._ring.gens())[: len(self.kernels)]
        self._numbers = {str(factor): (number, 1) for number, factor in enumerate(self.factors)}
        self._read = {kernel: Product(powers=((number, 1),)) for number, kernel in enumerate(self.kernels)}
        self._splits: dict[tuple[int, int], list[Product]] = {}

    def is_kernel(self, factor: int) -> bool:
        return factor < len(self.kernels)

    def is_negative(self, factor: int) -> bool:
        return self.is_kernel(factor) and bool(self._values[factor].real < 0)

    def is_never_zero(self, factor: int) -> bool:
        """Whether the declared signs show it: all its terms have the same sign."""
        terms = {
            (1 if coefficient > 0 else -1) * prod(map(pow, self._signs, map(int, powers)))
            for powers, coefficient in self.factors[factor].terms()
        }
        is_the_level = self.is_kernel(factor) and self.kernels[factor] in LEVELS
        return terms in ({1}, {-1}) and not is_the_level

    def read(self, node: sp.Expr) -> Product:
        if node not in self._read:
            self._read[node] = self._converted(node)
        return self._read[node]

    def _converted(self, node: sp.Expr) -> Product:
        if node.is_Rational:
            return Product(Fraction(int(node.p), int(node.q)))
        if node.is_Add:
            return self._sum([self.read(term) for term in node.args])
        product = Product()
        for base, power in map(_as_power, sp.Mul.make_args(node)):
            product = product.times(self.read(base), power)
        return product

    def _sum(self, terms: list[Product]) -> Product:
        terms = [term for term in terms if term.coefficient]
        powers = [dict(term.powers) for term in terms]
        least = {factor: min(own.get(factor, 0) for own in powers) for factor in sorted(set().union(*powers))}
        scale = Fraction(1, prod({term.coefficient.denominator for term in terms}))
        common = Product(scale, tuple(pair for pair in least.items() if pair[1]))
        total = sum((self._expanded(term.times(common, -1)) for term in terms), self._ring.constant(0))
        return Product(Fraction(0)) if total.is_zero() else common.times(self._factored(total))

    def _expanded(self, product: Product) -> fmpq_mpoly:
        polynomial = self._ring.constant(int(product.coefficient))
        for factor, power in product.powers:
            if len(polynomial) * comb(len(self.factors[factor]) + power - 1, power) > _MOST_TERMS_ON_THE_WAY:
                raise TooLargeError
            polynomial *= self.factors[factor] ** power
        return polynomial

    def _factored(self, polynomial: fmpq_mpoly) -> Product:
        if len(polynomial) > 8 * _MOST_TERMS:
            raise TooLargeError
        if len(polynomial) == 1:
            ((powers, coefficient),) = polynomial.terms()
            kernels = tuple((kernel, int(power)) for kernel, power in enumerate(powers) if power)
            return Product(Fraction(int(coefficient)), kernels)
        content, factors = polynomial.factor()
        product = Product(Fraction(int(content.p), int(content.q)))
        for factor, power in sorted(factors, key=lambda pair: str(pair[0])):
            number, sign = self._numbered(factor)
            product = product.times(Product(Fraction(sign), ((number, 1),)), int(power))
        return product

    def _numbered(self, factor: fmpq_mpoly) -> tuple[int, int]:
        if len(factor) > _MOST_TERMS:
            raise TooLargeError
        if (key := str(factor)) not in self._numbers:
            sign = -1 if self._at_the_point(factor).real < 0 else 1
            self._numbers[key] = len(self.factors), sign
            self.factors.append(sign * factor)
        return self._numbers[key]

    def _at_the_point(self, polynomial: fmpq_mpoly) -> acb:
        total = acb(0)
        for powers, coefficient in polynomial.terms():
            total += prod((v**power for v, power in zip(self._values, powers, strict=True) if power), start=coefficient)
        return total

    def variables(self, factor: int) -> list[int]:
        """The kernels in a factor, those in the most terms first."""
        counts = Counter(k for powers in self.factors[factor].monoms() for k, power in enumerate(powers) if power)
        return sorted(counts, key=lambda kernel: (-counts[kernel], kernel))

    def split(self, factor: int, kernel: int) -> list[Product]:
        """A factor as a sum, with one term for each power of a kernel."""
        if (factor, kernel) not in self._splits:
            groups: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
            for powers, coefficient in self.factors[factor].terms():
                groups[powers[kernel]][powers] = coefficient
            parts = (self._ring.from_dict(groups[power]) for power in sorted(groups))
            self._splits[factor, kernel] = [self._factored(part) for part in parts]
        return self._splits[factor, kernel]
