"""Signs that follow from the declared ones and from the inequalities of a domain."""

from flint import fmpq

from paper_checks.algebra.field import Field, NoProofError, Polynomial, Quotient, names_in

_MOST_TERMS_TO_FACTOR, _MOST_TERMS_TO_COMPARE = 600, 40
_MOST_INEQUALITIES_ADDED = 2


def factors_of(polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    if len(polynomial) > _MOST_TERMS_TO_FACTOR:
        raise NoProofError
    constant, factors = polynomial.factor()
    return constant, [(factor, int(power)) for factor, power in factors]


def _factors_of_both(value: Quotient) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """Of the numerator times the denominator, which have none in common."""
    (constant, above), (divisor, below) = factors_of(value.top), factors_of(value.bottom)
    return constant * divisor, above + below


class Signs:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._positive: list[Polynomial] = []

    def grant(self, positive: Quotient) -> None:
        if positive.is_zero:
            return
        constant, factors = _factors_of_both(positive)
        rest = self._field.number(1 if constant > 0 else -1).top
        for factor, power in factors:
            if power % 2:
                rest *= self.of_factor(factor) or factor
        if not rest.is_constant():
            self._positive.append(rest)

    def of(self, value: Quotient) -> int | None:
        """The sign, wherever the value is defined; None if it is not known to be the same throughout."""
        if value.is_zero:
            return 0
        if (above := self._of_terms(value.top)) and (below := self._of_terms(value.bottom)):
            return above * below
        constant, factors = _factors_of_both(value)
        rest = self._field.number(1 if constant > 0 else -1).top
        for factor, power in factors:
            rest *= (self.of_factor(factor) or factor) ** (2 - power % 2)
        return self.of_factor(rest)

    def of_factor(self, polynomial: Polynomial) -> int | None:
        if found := self._of_terms(polynomial):
            return found
        for sign in (1, -1):
            if self._exceeds(sign * polynomial, _MOST_INEQUALITIES_ADDED):
                return sign
        return None

    def _exceeds(self, polynomial: Polynomial, count: int) -> bool:
        """Whether it is at least a sum of positive multiples of so many that are known to be positive."""
        if len(polynomial) > _MOST_TERMS_TO_COMPARE:
            return any(polynomial == known for known in self._positive)
        weights = polynomial.to_dict()
        for known in self._positive:
            ratios = [weights[powers] / weight for powers, weight in known.terms() if powers in weights]
            for rest in (polynomial - ratio * known for ratio in dict.fromkeys(ratios[:3]) if ratio > 0):
                if rest.is_zero() or self._of_terms(rest) == 1 or (count > 1 and self._exceeds(rest, count - 1)):
                    return True
        return False

    def _of_terms(self, polynomial: Polynomial) -> int | None:
        """The sign that all terms share. A square may vanish, so one term must be free of names that can."""
        meanings = {name: self._field.meanings[name] for name in names_in(polynomial)}
        signs, is_strict = set(), False
        for powers, weight in polynomial.terms():
            sign, can_vanish = 1 if weight > 0 else -1, False
            for name, meaning in meanings.items():
                if powers[name] == 0 or meaning.is_positive:
                    continue
                if meaning.is_negative:
                    sign *= (-1) ** int(powers[name])
                elif meaning.is_nonnegative or (meaning.is_real and powers[name] % 2 == 0):
                    can_vanish = True
                else:
                    return None
            signs.add(sign)
            is_strict |= not can_vanish
        return signs.pop() if len(signs) == 1 and is_strict else None
