"""From a claim's keys to the relations that it asserts."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import sympy as sp

from derive.errors import InputError, located, quoted
from derive.formulas.names import canonical, plain
from derive.models.entries import is_list
from paper_checks.claims.records import Claim
from paper_checks.language.nodes import Limit, LimitFromBelow
from paper_checks.language.reader import Reader, Relation
from paper_checks.language.rewriting import with_indices

_SIGNS = ("positive", "negative", "real")
# The sign of a relation between two lists that must be equal in some order.
SAME_SET = "≃"


class Statements:
    def __init__(self, claim: Claim) -> None:
        self._keys = keys = claim.keys
        variables = {}
        for given, sign in keys.get("variables", {}).items():
            if sign not in _SIGNS:
                raise InputError(f'variables.{given}: give its sign, "positive", "negative" or "real".')
            variables[canonical(given)] = sp.Symbol(canonical(given), **{sign: True})
        self.reader = Reader(claim.model, keys.get("definitions", {}), variables)
        with located("assume"):
            self.assumptions = [relation for text in keys["assume"] for relation in self.reader.relations(text)]

    def _index_values(self) -> Iterator[dict[str, int]]:
        ranges = self._keys.get("for", {})
        for letter, values in ranges.items():
            if not (
                re.fullmatch("[a-z]", letter)
                and is_list(values)
                and 0 < len(values) <= 100
                and all(type(v) is int for v in values)
            ):
                raise InputError("for: give each index letter a list of whole numbers, as in { j = [1, 2] }.")
        return (dict(zip(ranges, values, strict=True)) for values in product(*ranges.values()))

    def relations(self) -> list[Relation]:
        return [relation for indices in self._index_values() for relation in self._relations(indices)]

    def _relations(self, indices: Mapping[str, int]) -> Iterator[Relation]:
        def indexed(given: Any) -> Any:
            return with_indices(given, indices) if isinstance(given, str) else given

        def read(given: Any) -> sp.Expr:
            return self.reader.expression(indexed(given))

        keys = self._keys
        if "equation" in keys:
            for text in keys["equation"] if is_list(keys["equation"]) else [keys["equation"]]:
                with located("equation"):
                    yield from self.reader.relations(indexed(text))
            return
        measure, formula = str(keys["measure"]).strip(), keys["formula"]
        if not is_list(formula):
            with located("measure"):
                left = self.measured(indexed(measure))
            with located("formula"):
                yield Relation(left, "=", read(formula))
            return
        name, _, options = measure.rstrip(")").partition("(")

        def entry(*at: object) -> sp.Expr:
            return read(f"{name.rstrip('s')}({', '.join(map(str, at))})")

        extra = [options] * bool(options)
        if name == "eigenvalues":
            yield Relation(read(f"count({', '.join(['all', *extra])})"), "=", sp.Integer(len(formula)))
            yield Relation(
                sp.Tuple(*(entry(k + 1, *extra) for k in range(len(formula)))), SAME_SET, sp.Tuple(*map(read, formula))
            )
        elif name == "eigenvector":
            first, *others = options.split(",")
            ours, theirs = [entry(first, i + 1, *others) for i in range(len(formula))], list(map(read, formula))
            pivot = next((k for k, component in enumerate(theirs) if component != 0), None)
            if pivot is None:
                raise InputError("formula: an eigenvector cannot be zero.")
            yield Relation(sp.Integer(self.reader.states), "=", sp.Integer(len(formula)))
            yield from (
                Relation(ours[k] / ours[pivot], "=", theirs[k] / theirs[pivot])
                for k in range(len(formula))
                if k != pivot
            )
        elif name in ("matrix", "generator", "pencil") and all(
            is_list(row) and len(row) == len(formula) for row in formula
        ):
            size = read(f"count({', '.join(['all', *extra])})") if name == "matrix" else sp.Integer(self.reader.states)
            yield Relation(size, "=", sp.Integer(len(formula)))
            for i, j in product(range(len(formula)), repeat=2):
                yield Relation(entry(i + 1, j + 1, *extra), "=", read(formula[i][j]))
        else:
            raise InputError(
                "formula: a list goes with `eigenvalues` or `eigenvector(k)`, and a square one with `matrix`, "
                "`generator` or `pencil(z)`."
            )

    def measured(self, measure: str) -> sp.Expr:
        value = self.reader.expression(measure)
        if "limit" not in self._keys:
            return value
        parts = re.split(r"->|→|\\to\b", plain(str(self._keys["limit"])))
        variable, target = (self.reader.expression(part) for part in parts) if len(parts) == 2 else (None, None)
        if not isinstance(variable, sp.Symbol):
            raise InputError(f'limit: expected the form "sigma -> 0", not {quoted(self._keys["limit"])}.')
        return (LimitFromBelow if variable.is_negative and target == 0 else Limit)(value, variable, target)
