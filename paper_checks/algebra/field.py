"""Exact quotients of polynomials in named quantities, some of which are square roots.

Work is bounded by the sizes of the polynomials, which are the same on every run, and so is whether a proof is found.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

# Each operation takes time in proportion to the names that there is room for, so a proof starts with room for few.
ROOMS = (20, 50, 160)
_MOST_TERMS, _MOST_DEGREE = 6_000, 3_000
# Products of two terms in one proof: about a second.
_MOST_WORK = 8_000_000

Polynomial: TypeAlias = fmpq_mpoly


class NoProofError(Exception):
    """The expression is too large, or holds something that no rule here covers."""


class NoRoomError(Exception):
    """A field with room for more names may do."""


def names_in(polynomial: Polynomial) -> list[int]:
    return [name for name, degree in enumerate(polynomial.degrees()) if degree > 0]


class Field:
    """Each name has a meaning. A later name ranks higher, so that a root is reduced before those under it."""

    def __init__(self, room: int) -> None:
        self._room, self._ring = room, fmpq_mpoly_ctx.get(("v", room), "lex")
        self._one = self._ring.constant(1)
        self.meanings: dict[int, sp.Expr] = {}
        self._symbols: dict[int, set[sp.Symbol]] = {}
        self._squares: dict[int, Polynomial] = {}
        self._work = 0
        # How often the square of a root has been replaced.
        self.reductions = 0

    def number(self, value: fmpq | int) -> "Quotient":
        return self.of(self._ring.constant(value))

    def of(self, polynomial: Polynomial) -> "Quotient":
        return Quotient(self, polynomial, self._one)

    def name(self, meaning: sp.Expr, square: Polynomial | None = None) -> "Quotient":
        name = self._room - 1 - len(self.meanings)
        if name < 0:
            raise NoProofError if self._room == ROOMS[-1] else NoRoomError
        self.meanings[name], self._symbols[name] = meaning, meaning.free_symbols
        if square is not None:
            self._squares[name] = self._ring.gen(name) ** 2 - square
        return self.named(name)

    def named(self, name: int) -> "Quotient":
        return self.of(self._ring.gen(name))

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._work += len(first) * len(second)
        if self._work > _MOST_WORK or first.total_degree() + second.total_degree() > _MOST_DEGREE:
            raise NoProofError
        result = first * second
        degrees = result.degrees() if self._squares else ()
        for name, relation in reversed(self._squares.items()):
            if len(result) > _MOST_TERMS:
                raise NoProofError
            if degrees[name] > 1:
                result %= relation
                self.reductions += 1
                degrees = result.degrees()
        if len(result) > _MOST_TERMS:
            raise NoProofError
        return result

    def quotient(self, top: Polynomial, bottom: Polynomial) -> "Quotient":
        if bottom.is_zero():
            raise NoProofError
        if not (bottom.is_constant() or (common := top.gcd(bottom)).is_one()):
            top, bottom = top / common, bottom / common
        if (leading := bottom.leading_coefficient()) != 1:
            top, bottom = top / leading, bottom / leading
        return Quotient(self, top, bottom)

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        names = names_in(polynomial)
        power = cache(lambda name, exponent: self.meanings[name] ** exponent)
        return sp.Add(
            *(
                sp.Mul(sp.Rational(int(weight.p), int(weight.q)), *(power(n, int(own[n])) for n in names if own[n]))
                for own, weight in polynomial.terms()
            )
        )

    def depending_on(self, symbols: Collection[sp.Symbol]) -> set[int]:
        return {name for name, own in self._symbols.items() if not own.isdisjoint(symbols)}


@dataclass(eq=False, slots=True)
class Quotient:
    field: Field
    top: Polynomial
    bottom: Polynomial

    @property
    def is_zero(self) -> bool:
        return bool(self.top.is_zero())

    @property
    def names(self) -> set[int]:
        return {*names_in(self.top), *names_in(self.bottom)}

    @property
    def constant(self) -> fmpq | None:
        if not (self.top.is_constant() and self.bottom.is_constant()):
            return None
        return fmpq(0) if self.is_zero else self.top.leading_coefficient()

    @property
    def expression(self) -> sp.Expr:
        return self.field.expression(self.top) / self.field.expression(self.bottom)

    def __add__(self, other: "Quotient") -> "Quotient":
        if self.bottom == other.bottom:
            return self.field.quotient(self.top + other.top, self.bottom)
        product, common = self.field.product, self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return self.field.quotient(product(self.top, theirs) + product(other.top, mine), product(self.bottom, theirs))

    def __neg__(self) -> "Quotient":
        return Quotient(self.field, -self.top, self.bottom)

    def __sub__(self, other: "Quotient") -> "Quotient":
        return self + -other

    def __mul__(self, other: "Quotient") -> "Quotient":
        field, reductions = self.field, self.field.reductions
        first, second = field.quotient(self.top, other.bottom), field.quotient(other.top, self.bottom)
        top, bottom = field.product(first.top, second.top), field.product(first.bottom, second.bottom)
        # Only the square of a root can bring a new common factor.
        return field.quotient(top, bottom) if field.reductions > reductions else Quotient(field, top, bottom)

    def __truediv__(self, other: "Quotient") -> "Quotient":
        return self * self.field.quotient(other.bottom, other.top)

    def __pow__(self, exponent: int) -> "Quotient":
        if exponent < 0:
            return self.field.number(1) / self**-exponent
        if exponent < 2:
            return self if exponent else self.field.number(1)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def with_value(self, name: int, value: "Quotient") -> "Quotient":
        def at_value(polynomial: Polynomial) -> Quotient:
            total = self.field.number(0)
            for (power,), coefficient in by_powers(polynomial, [name]).items():
                total += self.field.of(coefficient) * value**power
            return total

        return at_value(self.top) / at_value(self.bottom) if name in self.names else self


def by_powers(polynomial: Polynomial, names: Sequence[int]) -> dict[tuple[int, ...], Polynomial]:
    """The coefficient of each product of powers of these names."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
    for powers, weight in polynomial.terms():
        rest = list(powers)
        for name in names:
            rest[name] = 0
        groups.setdefault(tuple(int(powers[name]) for name in names), {})[tuple(rest)] = weight
    return {powers: polynomial.context().from_dict(terms) for powers, terms in groups.items()}


def combination(target: Quotient, basis: Sequence[Quotient], varying: Collection[int]) -> list[Quotient] | None:
    """Weights, free of the `varying` names, with which the basis adds up to the target; None if there are none."""
    field, zero = target.field, target.field.number(0)
    common = field.number(1).top
    for one in (*basis, target):
        common *= one.bottom / one.bottom.gcd(common)
        if len(common) > _MOST_TERMS:
            raise NoProofError
    columns = [by_powers(field.product(one.top, common / one.bottom), sorted(varying)) for one in (*basis, target)]
    rows = [
        [field.of(column[powers]) if powers in column else zero for column in columns]
        for powers in sorted({powers for column in columns for powers in column})
    ]
    pivots = dict(_eliminated(rows, len(basis)))
    if len(basis) in pivots:
        return None
    return [pivots[column][-1] if column in pivots else zero for column in range(len(basis))]


def _eliminated(rows: list[list[Quotient]], last: int) -> Iterator[tuple[int, list[Quotient]]]:
    """Gauss-Jordan elimination, up to the first row that has a pivot in the `last` column."""
    pivots: dict[int, list[Quotient]] = {}

    def cleared(row: list[Quotient], column: int, pivot: list[Quotient]) -> list[Quotient]:
        return (
            row if row[column].is_zero else [one - row[column] * other for one, other in zip(row, pivot, strict=True)]
        )

    for row in rows:
        for column, pivot in pivots.items():
            row = cleared(row, column, pivot)
        found = next((column for column, entry in enumerate(row) if not entry.is_zero), None)
        if found is not None:
            row = [entry / row[found] for entry in row]
            pivots = {column: cleared(pivot, found, row) for column, pivot in pivots.items()} | {found: row}
        if found == last:
            break
    yield from pivots.items()
