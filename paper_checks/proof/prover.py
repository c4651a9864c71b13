"""Proofs over a whole domain: from the equations alone, or else from the closed forms."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial

import sympy as sp

from derive.errors import FluidqError
from derive.formulas.names import t
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from derive.process.layout import Motion
from derive.symbolic.closed_measures import ClosedMeasures
from derive.symbolic.naming import Glossary, Letters
from derive.symbolic.varying import flux_form
from derive.symbolic.varying.flux_law import FluxLaw
from paper_checks.algebra.closed_forms import depends_on_pattern, explicit
from paper_checks.algebra.field import ROOMS, NoProofError, NoRoomError, Quotient, by_powers
from paper_checks.algebra.limits import with_limits_taken
from paper_checks.algebra.normal_form import NormalForm, UnknownSignError
from paper_checks.domain.domain import Domain
from paper_checks.language.nodes import INFINITY, Limit, Quantity
from paper_checks.language.quantities import facts_of, request_of
from paper_checks.language.reader import SAME_SET, Relation
from paper_checks.proof.unknown_law import Unknown, UnknownLaw, is_in_time

_MOST_CASES_DEEP = 4

Solution = Mapping[sp.Symbol, sp.Expr]


def is_zero(expression: sp.Expr, positive: Sequence[sp.Expr] = (), given_zero: Sequence[sp.Expr] = ()) -> bool:
    """Whether it vanishes wherever all of `positive` are, and `given_zero`, linear in an unknown law, vanish."""

    def in_every_case(granted: list[sp.Expr], room: int) -> bool:
        normal = NormalForm([*positive, *granted], room)
        try:
            return _reduced(normal(with_limits_taken(expression, normal)), given_zero, normal).is_zero
        except UnknownSignError as error:
            gap = error.gap
        except NoProofError:
            return False
        return len(granted) < _MOST_CASES_DEEP and all(in_every_case([*granted, side], room) for side in (gap, -gap))

    for room in ROOMS[:-1]:
        with suppress(NoRoomError):
            return in_every_case([], room)
    return in_every_case([], ROOMS[-1])


def _reduced(target: Quotient, given_zero: Sequence[sp.Expr], normal: NormalForm) -> Quotient:
    """Each relation is solved for one unknown, which is then eliminated from the target and from the later ones."""
    field = normal.field
    solved: list[tuple[int, Quotient]] = []
    for relation in given_zero:
        if target.is_zero:
            break
        row = normal(relation)
        for name, value in solved:
            row = row.with_value(name, value)
        unknowns = [name for name in sorted(field.of(row.top).names) if field.meanings[name].has(Unknown)]
        if unknowns and (parts := by_powers(row.top, unknowns[:1])).keys() <= {(0,), (1,)}:
            value = -field.quotient(parts[0,], parts[1,]) if (0,) in parts else field.number(0)
            solved.append((unknowns[0], value))
            target = target.with_value(*solved[-1])
    return target


class Prover:
    """`model` is the domain's own, with its states classed as they are at some point of the domain."""

    def __init__(self, domain: Domain, model: Model) -> None:
        self._domain, self._model = domain, model

    def proves(self, relation: Relation) -> bool:
        if relation.sign == SAME_SET:
            unmatched = list(relation.right)
            for one in relation.left:
                match = next((other for other in unmatched if self.proves(Relation(one, "=", other))), None)
                if match is None:
                    return False
                unmatched.remove(match)
            return True
        difference = relation.left - relation.right
        if relation.sign != "=" or not self._domain.is_solved_exactly:
            return False
        if depends_on_pattern(difference) and not self._has_one_pattern():
            return False
        routes: list[Callable[[sp.Expr], bool]] = [self._by_equations, self._by_closed_forms]
        return any(route(difference) for route in routes)

    def _has_one_pattern(self) -> bool:
        """Whether the domain implies all that was assumed in order to class the states."""
        if not isinstance(self._model, ModulatedModel):
            return True
        for assumption in self._model.symbolic.layout.assumptions:
            if not isinstance(assumption, sp.StrictGreaterThan | sp.StrictLessThan) or assumption.has(sp.Integral):
                return False
            if not self._domain.makes_positive(assumption.gts - assumption.lts):
                return False
        return True

    def _vanishes(self, expression: sp.Expr, given_zero: Sequence[sp.Expr] = ()) -> bool:
        def on(solution: Solution, parts: Sequence[sp.Expr]) -> list[sp.Expr]:
            return [part.subs(solution, simultaneous=True) if solution else part for part in parts]

        edges = self._domain.edges
        if edges is None or (expression.has(Limit) and any((*self._domain.solutions, *edges))):
            return False
        positive = [found for one in self._domain.positive if (found := explicit(one, self._model)) is not None]
        return all(
            is_zero(on(solution, [expression])[0], on(solution, positive), on(solution, given_zero))
            for solution in (*self._domain.solutions, *edges)
        )

    def _by_equations(self, difference: sp.Expr) -> bool:
        in_time = is_in_time(difference)
        if not any(node.key in vocabulary.NAMES for node in difference.atoms(Quantity)):
            return False
        if difference.has(t) and not in_time:
            return False
        try:
            law = UnknownLaw(self._model, self._domain.makes_positive, in_time)
            if in_time and difference.has(sp.Integral) and has_moving_atoms(self._model):
                return False
            target = law.rewritten(difference)
            law.require_smooth(integrated := law.by_parts(target))
        except FluidqError:
            return False
        if any(part.has(sp.Min, sp.Max, sp.Abs) for part in law.layout.segments[0].dynamics.formulas):
            return False
        given = [*law.constraints(), *([] if in_time else law.at_rest(target))]
        given += [law.moment(0) - 1] if target.has(sp.Integral) else []
        finite = [law.by_parts(one) for one in given]
        kept = [one for one in finite if not any(node.args[0] == INFINITY for node in one.atoms(Unknown))]
        return self._vanishes(law.with_no_net_flux(integrated), list(map(law.with_no_net_flux, kept)))

    def _by_closed_forms(self, difference: sp.Expr) -> bool:
        if is_in_time(difference):
            return False
        moved = {limit.args[1] for limit in difference.atoms(Limit) if depends_on_pattern(limit)}
        # On the way to a limit in a parameter, the pattern must not change.
        is_granted = isinstance(self._model, ModulatedModel) and self._model.symbolic.layout.assumptions
        if is_granted and not moved.isdisjoint(self._domain.parameters):
            return False
        closed = explicit(difference, self._model, partial(_formula, self._model))
        return closed is not None and self._vanishes(closed)


def has_moving_atoms(model: Model) -> bool:
    """From a given start, a state with no variance carries a point mass along, which no integral of a density has."""
    if not isinstance(model, ModulatedModel) or model.start is None:
        return False
    return any(motion is not Motion.BROWNIAN for motion in model.symbolic.layout.segments[0].motions)


def _formula(model: Model, node: Quantity) -> sp.Expr | None:
    if not (isinstance(model, ModulatedModel) and model.symbolic.layout.varies and node.key in vocabulary.NAMES):
        return facts_of(model).formula(node)
    if flux_form.obstacle(model.symbolic.layout) or model.floor != 0 or node.key in ("hit", "mean_hit_time"):
        return None
    measures = ClosedMeasures(model, model.symbolic, partial(_law_with_integrals, model))
    return measures.closed_form(request_of(node, node.args), tidies=False).expression


@lru_cache(maxsize=16)
def _law_with_integrals(model: ModulatedModel) -> FluxLaw:
    """Its integrals are left undone, as a paper on general rates has them."""
    return FluxLaw(model.symbolic, Glossary(Letters([*model.names.declarations, *model.names.functions])), [])
