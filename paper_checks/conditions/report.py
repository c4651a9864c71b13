"""A derivation that also reports which of the papers' conditions the model meets."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby

from derive.models.fluid import FluidQueue
from derive.render.displays import Display
from derive.render.prose import Reference, say, series
from derive.render.steps import Block, Step
from derive.symbolic.derivation import ModulatedDerivation
from paper_checks.conditions import boxma2003, scheinhardt2005
from paper_checks.conditions.findings import Finding

_TITLES = {
    "scheinhardt2005": "assumptions of Scheinhardt et al. (2005)",
    "boxma2003": "conditions of Boxma et al. (2003)",
}
_VERBS = {"holds": ("holds", "hold"), "fails": ("fails", "fail"), "undecided": ("is undecided", "are undecided")}


def _told(findings: Sequence[Finding], with_evidence: bool) -> Iterator[Block]:
    """Neighbours with one verdict for one reason share a sentence. With constant rates the integrals say nothing."""
    for _, group in groupby(findings, lambda finding: (finding.verdict, finding.reason, finding.evidence)):
        first, *others = alike = list(group)
        noun = first.label.split()[0] + ("s" if others else "")
        numbers = series([finding.label.split()[1] for finding in alike])
        evidence = first.evidence if with_evidence else ()
        verb = _VERBS[first.verdict][1 if others else 0]
        yield say("# # #: ##", noun, numbers, verb, first.wording or first.reason, ", and" if evidence else ".")
        yield Display(evidence, is_list=True)


class ReportingDerivation(ModulatedDerivation):
    @property
    def _is_of_the_papers(self) -> bool:
        """Their models start at zero, and have no jumps, no switch and no generator on a threshold."""
        has_own_threshold = isinstance(self.model, FluidQueue) and any(self.model.threshold_generators)
        return not (self._layout.phases or self._layout.has_switch or self.model.floor != 0 or has_own_threshold)

    @cached_property
    def conditions(self) -> tuple[Finding, ...]:
        """The papers' conditions that apply to a model of this kind, at its values if it has them all."""
        layout = (self.model.concrete if self.model.has_values else self.model.symbolic).layout
        papers = (scheinhardt2005, boxma2003) if self._is_of_the_papers else ()
        return tuple(finding for paper in papers if paper.applies(layout) for finding in paper.findings(layout))

    def _reports(self) -> list[Step]:
        is_at_values = self.model.has_values and self.model.symbols
        opening = (
            [say("These are decided at #.", Reference("the parameters' values", "values"))] if is_at_values else []
        )
        steps = []
        for paper, title in _TITLES.items():
            if found := [finding for finding in self.conditions if finding.paper == paper]:
                statements = [line for finding in found for line in finding.statements]
                steps.append(
                    Step(
                        title,
                        statements,
                        body=[*opening, *_told(found, self._layout.varies)],
                        needs_words=True,
                        is_aside=True,
                    )
                )
        if self._is_of_the_papers and boxma2003.applies(self._layout):
            steps += boxma2003.lyapunov(self._layout, self._letters, self._samples)
        return steps
