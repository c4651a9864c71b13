"""Finding the slip: the smallest edit after which a refuted claim is upheld."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation, localcontext
from itertools import islice
from typing import Any

import sympy as sp

from derive.errors import FluidqError
from derive.formulas.grammar import FUNCTIONS
from derive.formulas.names import x
from derive.models.entries import is_list
from derive.render.printers import latex
from paper_checks.claims.deciding import decide
from paper_checks.claims.edits import Edit, edits
from paper_checks.claims.findings import Finding
from paper_checks.claims.records import Claim
from paper_checks.language import quantities
from paper_checks.language.functions import BUILT_IN
from paper_checks.language.nodes import INFINITY, NO_CASE, Limit, Quantity, Slope, free_symbols
from paper_checks.language.reader import Reader, Relation
from paper_checks.language.statements import Statement, Statements

# Edits that are tried at the counterexample; and how many of those that hold there are judged in full.
_MOST_EDITS, _MOST_COSTLY_EDITS, _MOST_JUDGED = 700, 24, 4
# Of all edited formulas together, with their definitions written out: a large formula gets fewer edits.
_MOST_NODES = 120_000
_KEYWORDS = ("state", "mode", "regime", "during", "before", "normal", "congested", "up", "down", "inf", "discount")


def variants(claim: Claim, reader: Reader) -> list[tuple[Edit, Claim]]:
    """The claim after each small edit of its formula or equation, smallest first."""
    key, names = claim.stating_key, reader.names
    words = {*names, *quantities.NAMES, *BUILT_IN, *FUNCTIONS, *_KEYWORDS}
    is_latex = "\\" in claim.printed
    others = [latex(symbol) if is_latex else name for name, symbol in claim.model.symbols.items()]

    def of(given: Any) -> Iterator[tuple[Edit, Any]]:
        if not is_list(given):
            yield from ((edit, edit.text) for edit in edits(str(given), words, names - {"inf"}, others))
            return
        for index, part in enumerate(given):
            yield from ((edit, [*given[:index], new, *given[index + 1 :]]) for edit, new in of(part))

    found = list(of(claim.keys[key]))
    if is_list(claim.keys[key]):
        found.sort(key=lambda pair: pair[0].size)
    return [(edit, replace(claim, keys={**claim.keys, key: new})) for edit, new in found]


def repair(
    claim: Claim, finding: Finding, only: str | None = None, decided: Callable[[Claim], Finding] = decide
) -> str:
    """With `only`, no other edit than that is tried."""
    if finding.failure is None:
        return _rounded(claim, finding)
    trials, failure = finding.failure
    if not trials.accuracy.can_rise:
        return ""
    statements = Statements(claim.keys, trials.domain.model)
    original = statements.read()
    stated = set(original.relations)
    most = _MOST_COSTLY_EDITS if trials.is_costly and not trials.on_arbitrary_law else _MOST_EDITS
    most = min(most, max(_MOST_COSTLY_EDITS, _MOST_NODES // sum(_size(one.sides) for one in stated)))
    known = {INFINITY, NO_CASE, *trials.domain.symbols}
    points = [trial.sample.point for trial in (failure, *trials.done[:2])]

    def holds_there(variant: Claim) -> bool:
        try:
            statement = statements.restated(variant.keys)
        except FluidqError:
            return False
        relations = statement.relations
        # An edit that narrows the claim, or empties a side, mends nothing.
        if _scope_of(statement) != _scope_of(original):
            return False
        if not free_symbols(sp.Tuple(*(relation.sides for relation in relations))) <= known:
            return False
        changed = [relation for relation in relations if relation not in stated]
        if failure.relation in relations or any(map(_is_empty, changed)):
            return False
        # A minus before one side makes nearly any inequality hold.
        if any(one.sign != "=" and _negates_a_side(one, failure.relation) for one in changed):
            return False
        return all(trials.may_hold(changed, point) for point in points)

    edited = (variant for _, variant in variants(claim, statements.reader)[:most] if only in (None, variant.printed))
    candidates = filter(holds_there, edited)
    for variant in islice(candidates, _MOST_JUDGED):
        try:
            if decided(variant).is_upheld:
                return variant.printed
        except FluidqError:
            continue
    return ""


def _size(node: sp.Expr) -> int:
    """What is differentiated is evaluated several times."""
    return (5 if isinstance(node, Slope) else 1) * (1 + sum(map(_size, node.args)))


def _scope_of(statement: Statement) -> object:
    zeros = sum(0 in relation.sides for relation in statement.relations)
    limits = {limit.args[1].name for relation in statement.relations for limit in relation.sides.atoms(Limit)}
    conditions = [condition.text for condition in (*statement.conditions, *statement.asides)]
    # With no quantity left it is not about the model, and with no free level it is about one point.
    sides = sp.Tuple(*(relation.sides for relation in statement.relations))
    subject = sides.has(Quantity), any(symbol.name == x.name for symbol in free_symbols(sides))
    return conditions, statement.limits, limits, len(set(statement.relations)), zeros, subject


def _negates_a_side(edited: Relation, printed: Relation) -> bool:
    pairs = zip(edited.sides, printed.sides, strict=True)
    return any(isinstance(old, sp.Expr) and new != old and new == -old for new, old in pairs)


def _is_empty(relation: Relation) -> bool:
    """An edit can make a relation true by making it say less: `a = a`, or `a b = 0` for a b that is zero."""
    left, _, right = relation
    if left == right:
        return bool(left != 0)
    return 0 in (left, right) and sum(factor.has(Quantity) for factor in sp.Mul.make_args(left + right)) > 1


def _rounded(claim: Claim, finding: Finding) -> str:
    """The true value, to as many significant digits as were printed."""
    try:
        with localcontext(prec=len(Decimal(finding.claimed).as_tuple().digits)):
            return replace(claim, keys={**claim.keys, "value": str(+Decimal(finding.actual))}).printed
    except InvalidOperation:
        return ""
