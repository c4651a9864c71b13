"""Deciding one claim."""

import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from itertools import islice
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from derive.errors import FluidqError, InputError, UnstableError, UnsupportedError, located, quoted
from derive.formulas.building import exact
from derive.formulas.enclose import ball, working_precision
from derive.formulas.names import plain, x
from derive.measures import vocabulary
from derive.models.base import ModulatedModel
from derive.render.printers import latex, text
from numeric.arithmetic.base import ImpreciseError
from paper_checks.claims import equations, proof
from paper_checks.claims.evaluation import DIGITS, Evaluator, bits_for
from paper_checks.claims.points import Point, points
from paper_checks.claims.records import Claim, Outcome
from paper_checks.claims.statements import SAME_SET, Statements
from paper_checks.language.nodes import INFINITY, Quantity, Slope
from paper_checks.language.quantities import facts_of, request_of
from paper_checks.language.reader import Relation
from paper_checks.papers.chen1995 import procedures

# Points for a cheap claim, for one that needs quadrature or a slow solver, and for an inequality.
_POINTS, _SLOW_POINTS, _INEQUALITY_POINTS = 12, 4, 30
_LATEX_SIGNS = {"≠": r"\ne", "≤": r"\le", "≥": r"\ge", SAME_SET: r"\simeq"}


class Trial(NamedTuple):
    """A relation at a point: True if it holds there, False if it cannot, None if the numbers do not say."""

    holds: bool | None
    relation: Relation
    point: Point
    left: Sequence[acb]
    right: Sequence[acb]


def _compared(left: acb, sign: str, right: acb, scale: arb, tolerance: float) -> bool | None:
    if not (left.is_finite() and right.is_finite()):
        if any(side.real.is_nan() or not side.real.is_exact() for side in (left, right) if not side.is_finite()):
            return None
        order = int(left.real.mid() > right.real.mid()) - int(left.real.mid() < right.real.mid())
        return {"=": order == 0, "≠": order != 0, "<": order < 0, ">": order > 0, "≤": order <= 0, "≥": order >= 0}[
            sign
        ]
    gap = left - right
    is_tied = gap.contains(0) and bool(gap.rad() <= tolerance * scale)
    if sign in ("=", "≠"):
        return (
            (sign == "≠")
            if not gap.contains(0)
            else (True if is_tied and sign == "=" else False if gap.is_zero() else None)
        )
    gap = gap.real if sign in (">", "≥") else -gap.real
    if gap > 0 or gap < 0:
        return bool(gap > 0)
    return True if is_tied and sign in ("≤", "≥") else False if gap.is_zero() else None


class Judge:
    def __init__(self, claim: Claim) -> None:
        self._claim, self._model, self._statements = claim, claim.model, Statements(claim)
        self._obstacle, self._in_time = "no point met the assumptions", False

    @property
    def _is_quick(self) -> bool:
        return isinstance(self._model, ModulatedModel) and not self._model.symbolic.layout.varies

    def _outcome(self, verdict: str, reason: str, relation: Relation | None = None, **evidence: object) -> Outcome:
        claim = self._claim
        if relation is not None:
            sign = _LATEX_SIGNS.get(relation.sign, relation.sign)
            left, right = (side.xreplace({INFINITY: sp.oo}) for side in (relation.left, relation.right))
            evidence |= {
                "understood": f"{latex(left)} {sign} {latex(right)}",
                "understood_text": f"{text(left)} {relation.sign} {text(right)}",
            }
        return Outcome(claim.paper, claim.id, claim.label, verdict, claim.printed, reason, **evidence)  # type: ignore[arg-type]

    def decide(self) -> Outcome:
        if "procedure" in self._claim.keys:
            return self._by_procedure()
        if "value" in self._claim.keys:
            return self._printed_number()
        relations = self._statements.relations()
        self._in_time = any(
            equations.is_about_change(relation.left - relation.right)
            for relation in relations
            if relation.sign != SAME_SET
        )
        try:
            tested = [self._prepared(relation) for relation in relations]
        except UnsupportedError as error:
            return self._outcome("undecided", str(error), relations[-1])
        wanted, passed = self._points_wanted(tested), 0
        # A file that records "confirmed" has had its try at a proof.
        seeks_proof = self._claim.keys.get("expect") != "confirmed"
        for trials in islice(self._trials(tested, is_simple=False), 3 * wanted):
            if failed := next((trial for trial in trials if trial.holds is False), None):
                return self._refutation(failed, relations[tested.index(failed.relation)])
            passed += all(trial.holds for trial in trials)
            # A proof is only as good as our closed forms, so it too must survive a few points.
            if seeks_proof and passed == min(2, wanted) and trials[0].holds and all(map(self._is_proved, tested)):
                return self._outcome("proved", "the difference reduces to zero", relations[-1])
            if passed == wanted:
                how = (
                    "it holds"
                    if any(relation.sign not in ("=", SAME_SET) for relation in tested)
                    else "the sides agree"
                )
                return self._outcome("confirmed", f"{how} at {passed} generic point{'s' * (passed > 1)}", relations[-1])
        return self._outcome("undecided", f"{passed} of the {wanted} points needed: {self._obstacle}", relations[-1])

    def _prepared(self, relation: Relation) -> Relation:
        if not self._in_time:
            return relation
        left, right = (
            equations.in_unknowns(side, self._model, in_time=True) for side in (relation.left, relation.right)
        )
        return Relation(left, relation.sign, right)

    def _variables(self, relations: Sequence[Relation]) -> list[sp.Symbol]:
        sides = [
            side for relation in (*relations, *self._statements.assumptions) for side in (relation.left, relation.right)
        ]
        free = sp.Tuple(*sides).free_symbols - {INFINITY, *self._model.symbols.values()}
        free |= {
            x
            for side in sides
            for node in side.atoms(Quantity)
            if node.key in ("generator", "drift", "input", "state_variance")
        }
        return sorted(
            (symbol for symbol in free if not isinstance(symbol, sp.Dummy) and not symbol.name.startswith("atom")),
            key=str,
        )

    def _points_wanted(self, relations: Sequence[Relation]) -> int:
        if not (self._model.symbols or self._model.names.functions or self._variables(relations) or self._in_time):
            return 1
        sides = sp.Tuple(*(side for relation in relations for side in (relation.left, relation.right)))
        measures = [node for node in sides.atoms(Quantity) if node.key in vocabulary.NAMES]
        if sides.has(sp.Integral) or any("t" in node.slots or not self._is_quick for node in measures):
            return _SLOW_POINTS
        return _POINTS if all(relation.sign in ("=", "≠", SAME_SET) for relation in relations) else _INEQUALITY_POINTS

    def _trials(self, relations: Sequence[Relation], is_simple: bool) -> Iterator[list[Trial]]:
        previous = None
        for index, point in enumerate(points(self._model, self._variables(relations), is_simple, not self._in_time)):
            # One level for each choice of parameters, so that the points differ in all their coordinates.
            parameters = [point.values[symbol] for symbol in self._model.symbols.values()], point.functions
            if parameters == previous and any(parameters):
                continue
            try:
                if all(self._trial(assumption, point, index).holds for assumption in self._statements.assumptions):
                    previous = parameters
                    yield [self._trial(relation, point, index) for relation in relations]
            except (UnsupportedError, UnstableError, ImpreciseError) as error:
                self._obstacle, previous = str(error) or "the precision did not suffice", parameters
                yield [Trial(None, relations[0], point, [], [])]

    def _trial(self, relation: Relation, point: Point, index: int) -> Trial:
        sides = [relation.left, relation.right]
        if self._in_time:
            sides = list(map(equations.with_random_law(self._model, random.Random(index)), sides))
        sides = [point.put_in(side) for side in sides]
        with working_precision(max(map(bits_for, sides))):
            value = Evaluator(point.model, point.values)
            left, right = (list(map(value, side)) if relation.sign == SAME_SET else [value(side)] for side in sides)
            terms = (
                [*left, *right]
                if relation.sign == SAME_SET
                else [value(term) for side in sides for term in sp.Add.make_args(side)]
            )
            scale = sum((abs(term) for term in terms), arb(0)).mid()
            # Both sides may be zero, with nothing to be relative to.
            scale = scale if scale > 1e-36 or not all(term.contains(0) for term in terms) else arb(1)
            if relation.sign == SAME_SET:
                unmatched = list(right)
                right = [
                    unmatched.pop(min(range(len(unmatched)), key=lambda k: abs(unmatched[k] - one).mid()))
                    for one in left
                ]
            is_rough = self._model.kind == "diffusion" and any(
                q.key in vocabulary.NAMES for s in sides for q in s.atoms(Quantity)
            )
            sign = "=" if relation.sign == SAME_SET else relation.sign
            verdicts = {
                _compared(a, sign, b, scale, 1e-6 if is_rough else 1e-30) for a, b in zip(left, right, strict=True)
            }
        if None in verdicts:
            self._obstacle = "a side is undefined or could not be evaluated to enough digits"
        return Trial(False if False in verdicts else None if None in verdicts else True, relation, point, left, right)

    def _is_proved(self, relation: Relation) -> bool:
        if relation.sign == SAME_SET:
            return all(any(self._is_proved(Relation(a, "=", b)) for b in relation.right) for a in relation.left)
        if relation.sign != "=":
            return False
        difference = relation.left - relation.right
        if self._in_time:
            return proof.is_zero(difference.doit(integrals=False))
        if difference.has(Quantity) and equations.follows(difference, self._model):
            return True
        needs_integration = any(
            node.key in vocabulary.NAMES and node.key != "pdf" for node in difference.atoms(Quantity)
        )
        if difference.has(sp.Integral) or (needs_integration and not self._is_quick):
            return False
        closed = proof.explicit(difference, self._model)
        return closed is not None and proof.is_zero(proof.inside_the_buffer(closed, self._model))

    def _refutation(self, failed: Trial, relation: Relation) -> Outcome:
        simple = (trials[0] for trials in islice(self._trials([failed.relation], is_simple=True), 12))
        failed = next((trial for trial in simple if trial.holds is False), failed)
        where = {str(symbol): str(value) for symbol, value in failed.point.values.items()}
        where |= {f"{function}(x)": text(formula) for function, formula in failed.point.functions.items()}
        differing = [not (a - b).contains(0) for a, b in zip(failed.left, failed.right, strict=True)]
        ours, theirs = (side[differing.index(True) if any(differing) else 0] for side in (failed.left, failed.right))
        actual, claimed = _written(ours, theirs)
        reason = "the sides differ" + " for a law that obeys the forward equations" * self._in_time
        return self._outcome(
            "refuted",
            reason,
            relation,
            counterexample=where,
            actual=actual,
            claimed=claimed,
            derived=self._derived(relation),
        )

    def _derived(self, relation: Relation) -> str:
        """Our formula for the left side, if that is a quantity of ours."""
        left = relation.left
        if self._in_time or not left.has(Quantity):
            return ""
        if isinstance(left, Quantity) and left.key in vocabulary.NAMES:
            try:
                return facts_of(self._model).derivation._named_answer(request_of(left, left.args)).step.latex
            except FluidqError:
                return ""
        closed = None if left.has(Slope, sp.Integral) else proof.explicit(left, self._model)
        return "" if closed is None or sp.count_ops(closed) > 150 else f"{latex(left)} = {latex(closed)}"

    def _printed_number(self) -> Outcome:
        printed = plain(str(self._claim.keys["value"])).strip()
        try:
            decimal = Decimal(re.sub(r"\s*(?:\*|\\times|\\cdot)\s*10\^[({]?(-?\d+)[)}]?", r"e\1", printed))
        except InvalidOperation:
            raise InputError(f'value: {quoted(printed)} is not a number as printed, such as "12.2040".') from None
        number, exponent = exact(decimal), int(decimal.as_tuple().exponent)
        with located("measure"):
            measured = self._statements.measured(str(self._claim.keys["measure"]))
        if free := self._variables([Relation(measured, "=", number)]):
            raise InputError(f"measure: a `value` leaves no room for the free `{free[0]}`.")
        relation = Relation(measured, "=", sp.Symbol(str(decimal)))
        values = {symbol: self._model.names.evaluate(symbol) for symbol in self._model.symbols.values()}
        digits = DIGITS + max(0, len(decimal.as_tuple().digits) + 6 - DIGITS)
        with working_precision(bits_for(measured, digits)):
            try:
                truth = Evaluator(self._model, values, digits)(measured)
            except UnsupportedError as error:
                return self._outcome("undecided", str(error), relation)
            miss, half = abs(truth - ball(number)), arb(10) ** exponent / 2
            shown = truth.real.str(len(decimal.as_tuple().digits) + 4, radius=False)
            if miss < half:
                return self._outcome("confirmed", f"the value is {shown}", relation)
            if not miss > half:
                return self._outcome("undecided", f"the value {shown} is not known well enough to round it", relation)
        where = {str(symbol): str(value) for symbol, value in values.items()}
        return self._outcome(
            "refuted",
            "the value does not round to it",
            relation,
            counterexample=where,
            actual=shown,
            claimed=str(decimal),
            derived=self._derived(relation),
        )

    def _by_procedure(self) -> Outcome:
        finding = procedures.run(str(self._claim.keys["procedure"]), self._model, self._claim.keys.get("at", {}))
        if finding.holds:
            return self._outcome("confirmed", finding.reason)
        if finding.holds is None:
            return self._outcome("undecided", finding.reason)
        where = {key: str(value) for key, value in self._claim.keys.get("at", {}).items()}
        return self._outcome(
            "refuted", finding.reason, counterexample=where, actual=finding.actual, claimed=finding.claimed
        )


def _written(first: acb, second: acb) -> tuple[str, str]:
    """Both to as many digits as show that they differ."""

    def one(value: acb, digits: int) -> str:
        part = value.real if value.imag.contains(0) else value
        if part.is_exact() and part.is_finite() and isinstance(part, arb) and part.is_integer() and abs(part) < 1e15:
            return str(part.unique_fmpz())
        return "0" if part.contains(0) else str(part.str(digits, radius=False))

    digits = next((digits for digits in range(6, DIGITS) if one(first, digits) != one(second, digits)), 4)
    return one(first, digits + 2), one(second, digits + 2)


def judge(claim: Claim) -> Outcome:
    """The claim's verdict, with that of its correction if it has one."""
    with located(f"{claim.origin}: claim {quoted(claim.label)}"):
        outcome = Judge(claim).decide()
        record = {key: str(claim.keys.get(key, "")) for key in ("note", "second_method")}
        outcome = replace(outcome, expected=str(claim.keys.get("expect", "")), correction=outcome.derived, **record)  # type: ignore[arg-type]
        with located("correction"):
            corrected = claim.corrected()
            if corrected is not None and outcome.verdict == "refuted":
                return replace(
                    outcome, correction=corrected.printed, correction_verdict=Judge(corrected).decide().verdict
                )
    return outcome
