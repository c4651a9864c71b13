"""A claim's relations tried at the points of its domain."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from derive.errors import FluidqError, InputError, UnsupportedError
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from numeric.precision.arithmetic import ImpreciseError
from numeric.solution import Solution
from paper_checks.algebra.closed_forms import explicit
from paper_checks.claims.faint_terms import has_a_faint_term
from paper_checks.domain import requirements
from paper_checks.domain.domain import Domain
from paper_checks.domain.frontiers import Kind
from paper_checks.domain.sampling import COSTLY, FULL, ROUGH, Sample, Sampler
from paper_checks.evaluation.comparison import Accuracy, Comparison, Point, Result, compare, is_a_double_integral
from paper_checks.evaluation.constants import hides_a_term
from paper_checks.evaluation.models import is_rough_in_time
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import INFINITY
from paper_checks.language.probability import LEVEL_VALUE
from paper_checks.language.quantities import measures_in
from paper_checks.language.reader import Relation
from paper_checks.proof.arbitrary_law import ArbitraryLaw
from paper_checks.proof.prover import has_moving_atoms
from paper_checks.proof.unknown_law import Unknown, UnknownLaw, is_in_time

_MOST_QUICK_STATES = 8
_LEAST_PASSES = 3
_TOO_FEW_DIGITS = "`solve` has too few digits in time for a verdict on this model"
_NOTHING = Comparison(Result.UNKNOWN, acb("nan"), acb("nan"))


class Trial(NamedTuple):
    """All relations at one point, with the comparison for the one that fared worst."""

    sample: Sample
    relation: Relation
    comparison: Comparison
    # Of each relation, as far as they were tried.
    margins: Sequence[arb] = ()

    @property
    def result(self) -> Result:
        return self.comparison.result


class Trials:
    def __init__(self, domain: Domain, relations: Sequence[Relation]) -> None:
        self.domain, self.relations, model = domain, relations, domain.model
        self.strict = [relation for relation in relations if relation.sign in ("<", ">", "≠")]
        self.on_arbitrary_law = is_in_time(domain.sides) and not _has_real_law(model)
        self.accuracy = Accuracy.for_sides(domain.sides, model)
        self.is_slow = _is_slow(domain.sides, model)
        self.is_costly = self.is_slow or domain.sides.has(sp.Integral)
        reach = COSTLY if self.is_costly else FULL
        self.sampler = Sampler(domain, ROUGH if model.kind == "diffusion" and not self.accuracy.can_rise else reach)
        self.done: list[Trial] = []
        self.sides_may_touch = False
        self._obstacle = ""
        self._has_expectation = any(own.name == LEVEL_VALUE for own in domain.sides.atoms(sp.Dummy))
        self._laws: dict[object, ArbitraryLaw] = {}

    @property
    def passes(self) -> list[Trial]:
        return [trial for trial in self.done if trial.result is Result.HOLDS]

    @property
    def obstacle(self) -> str:
        return self._obstacle or self.sampler.obstacle

    def start_with_a_look(self) -> None:
        """With fewer digits, where they are dear."""
        if self.is_costly:
            self.accuracy = self.accuracy.for_a_look(self.domain.sides)

    def start_over(self) -> None:
        """With all the digits that it takes to confirm a claim."""
        self.accuracy = Accuracy.for_sides(self.domain.sides, self.domain.model)
        self.done.clear()

    def failure_among(self, samples: Iterable[Sample]) -> Trial | None:
        for sample in samples:
            if (trial := self.at(sample)) is not None:
                self.done.append(trial)
                if trial.result is Result.FAILS:
                    return trial
        return None

    def at(self, sample: Sample, relations: Sequence[Relation] = ()) -> Trial | None:
        """None where a quantity that the claim names does not exist."""
        trials = []
        for relation in relations or self.relations:
            try:
                trials.append(Trial(sample, relation, self._compared(relation, sample.point)))
                self._obstacle = trials[-1].result.value if trials[-1].result is not Result.HOLDS else self._obstacle
            except InputError as error:
                self._obstacle = self._obstacle or str(error)
                return None
            except (UnsupportedError, ImpreciseError) as error:
                self._obstacle = str(error) or "the precision did not suffice"
                trials.append(Trial(sample, relation, _NOTHING))
            if trials[-1].result is Result.FAILS:
                return trials[-1]
        order = [Result.UNKNOWN, Result.TOO_CLOSE, Result.HOLDS]
        worst = min(trials, key=lambda trial: order.index(trial.result))
        return worst._replace(margins=[trial.comparison.margin for trial in trials])

    def may_hold(self, relations: Sequence[Relation], point: Point) -> bool:
        """A quick look at other relations, in which a failure is not confirmed."""
        try:
            return all(self._compared(one, point, is_careful=False).result is Result.HOLDS for one in relations)
        except (FluidqError, ImpreciseError):
            return False

    def require_known_atoms(self, point: Point) -> None:
        """An expectation is read as an integral, and the atoms at the boundaries and thresholds."""
        if not (self._has_expectation and isinstance(model := point.fixed_model, ModulatedModel)):
            return
        known = [level.xreplace(model.names.values) for level in landmarks(model)]
        for level in (junction.level + model.floor for junction in model.concrete.layout.junctions):
            if level not in known and Solution(model).atom(level) > 0:
                raise UnsupportedError(
                    "the level has an atom where a drift vanishes. Write the expectation with `pdf` and `atom`."
                )

    def _compared(self, relation: Relation, point: Point, is_careful: bool = True) -> Comparison:
        self.require_known_atoms(point)
        if not (self.on_arbitrary_law and is_in_time(relation.sides)):
            found = compare(relation, point, self.accuracy, is_careful)
            is_equal = found.result is Result.TOO_CLOSE and self._are_equal(relation, point)
            return found._replace(result=Result.FAILS) if is_equal else found
        model = self.domain.classed_at(point)
        has_start = getattr(model, "start", None) is not None
        needs = _TOO_FEW_DIGITS if has_start else "the model needs a [start]"
        try:
            if relation.sign not in ("=", "≠") or (relation.sides.has(sp.Integral) and has_moving_atoms(model)):
                raise UnsupportedError("the forward equations alone do not settle it.")
            law, sides, constraints = _in_unknowns(relation.sides, model, self.domain)
        except UnsupportedError as error:
            raise UnsupportedError(f"{needs}, and {error}") from None
        left, right = self._arbitrary(law, constraints, point).put_in(sides)
        found = compare(Relation(left, relation.sign, right), point, self.accuracy, is_careful)
        is_general = (found.result is Result.HOLDS) == (relation.sign == "=") or not sides.has(Unknown)
        if has_start and not is_general:
            raise UnsupportedError(f"it depends on the start, and {needs}.")
        return found

    def _arbitrary(self, law: UnknownLaw, constraints: Sequence[sp.Expr], point: Point) -> ArbitraryLaw:
        key = (point.model, law.most_derivatives_in_time, *constraints, *point.values.items())
        if key not in self._laws:
            self._laws[key] = ArbitraryLaw(law, constraints, point)
        return self._laws[key]

    def _are_equal(self, relation: Relation, point: Point) -> bool:
        """Exactly, which balls cannot show."""
        gap = explicit(point.put_in(relation.left - relation.right), self.domain.classed_at(point))
        return gap is not None and gap.xreplace(point.values) == 0

    def look_again_at_close_sides(self) -> None:
        """Far out, the sides of a strict inequality may differ past any digit. At the first points, they should not."""
        for trial in (trial for trial in self.done if trial.result is Result.TOO_CLOSE):
            may_part = self.accuracy.can_rise and not (self.on_arbitrary_law or self.sides_may_touch)
            found = self.at_more_digits(trial.sample, self.accuracy.raised()) if may_part else None
            self.sides_may_touch |= found is None or found.result is not Result.HOLDS

    def at_more_digits(self, sample: Sample, accuracy: Accuracy) -> Trial | None:
        usual, self.accuracy = self.accuracy, accuracy
        try:
            return self.at(sample)
        finally:
            self.accuracy = usual

    def shortfall(self) -> str | None:
        """Why the passes are not enough to confirm the claim, if they are not."""
        trials = [trial for trial in self.done if not trial.sample.is_tie or trial.result is Result.HOLDS]
        passes, unknown = len(self.passes), sum(trial.result is Result.UNKNOWN for trial in trials)
        if passes < min(_LEAST_PASSES, max(len(trials), 1)) or 3 * unknown > len(trials):
            return f"it holds at only {passes} of {len(trials)} points: {self.obstacle}" if passes else self.obstacle
        if unknown and any(side in (INFINITY, -INFINITY) for side in self.domain.sides):
            return f"a side may be infinite at {unknown} of {len(trials)} points, which gave no answer"
        if hides_a_term(self.domain.sides) and not self.holds_with_room():
            return "a constant in it is too small to be seen in the digits that are used"
        if not self.holds_with_room() and self._has_a_faint_term():
            return "a term in it is too small, at every point, to be seen in the digits that are used"
        if any(trial.sample.is_tie and trial.result is Result.TOO_CLOSE for trial in self.done):
            return "on an edge of the domain the sides may be equal"
        if self.sides_may_touch:
            return "the sides come so close inside the domain that they may be equal there"
        regions = {self._region(trial) for trial in self.passes}
        for trial in trials:
            if trial.result is Result.UNKNOWN and self._region(trial) not in regions:
                return f"a whole part of the domain gave no answer: {self.obstacle}"
        for index, relation in enumerate(self.relations):
            signs = {bool(trial.margins[index] > 0) for trial in self.passes}
            if relation.sign == "≠" and len(signs) > 1 and not self.on_arbitrary_law:
                return "either side can be the larger, so they may be equal in between"
        return None

    def _has_a_faint_term(self) -> bool:
        if self.on_arbitrary_law or not self.accuracy.can_rise:
            return False
        points = [trial.sample.point for trial in self.passes]
        return any(has_a_faint_term(relation.sides, points, self.accuracy) for relation in self.relations)

    def holds_with_room(self) -> bool:
        """Whether it is all inequalities, whose sides differ at every point by more than the last digits."""
        least = arb(10) ** -self.accuracy.agreement
        is_wide = all(abs(margin) > least for trial in self.passes for margin in trial.margins)
        return is_wide and all(relation.sign in "<≤>≥" for relation in self.relations)

    def _region(self, trial: Trial) -> tuple[int, ...]:
        gaps = (
            frontier.gap for frontier in self.domain.frontiers if frontier.kind in (Kind.DRIFT, Kind.LOAD, Kind.POLE)
        )
        return tuple(trial.sample.walker.side(gap, trial.sample.values) for gap in gaps)


def _has_real_law(model: Model) -> bool:
    if not isinstance(model, ModulatedModel) or is_rough_in_time(model):
        return True
    regimes = requirements.regimes(model)
    return model.start is not None and len(regimes) == 1 and not regimes[0].varies


def _is_slow(sides: sp.Expr, model: Model) -> bool:
    """Whether a point takes more than a plain integral over a closed form."""
    measures = measures_in(sides)
    has_double_integral = any(map(is_a_double_integral, sides.atoms(sp.Integral)))
    if has_double_integral or is_in_time(sides) or not Accuracy.for_sides(sides, model).can_rise:
        return True
    is_large = len(getattr(model, "states", ())) > _MOST_QUICK_STATES
    varies = any(dynamics.varies for dynamics in requirements.regimes(model))
    return bool(measures) and (is_large or varies or any(node.key in vocabulary.DELAY_LAW for node in measures))


@lru_cache(maxsize=256)
def _in_unknowns(sides: sp.Expr, model: Model, domain: Domain) -> tuple[UnknownLaw, sp.Expr, list[sp.Expr]]:
    law = UnknownLaw(model, domain.makes_positive, in_time=True)
    return law, law.rewritten(sides), list(law.constraints())
