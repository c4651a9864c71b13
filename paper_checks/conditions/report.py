"""A derivation that also reports which of the papers' conditions the model meets."""

from functools import cached_property

from derive.render.steps import Step
from derive.symbolic.derivation import ModulatedDerivation
from paper_checks.conditions import boxma2003, scheinhardt2005
from paper_checks.conditions.findings import Finding

_TITLES = {
    "scheinhardt2005": "assumptions of Scheinhardt et al. (2005)",
    "boxma2003": "conditions of Boxma et al. (2003)",
}


class ReportingDerivation(ModulatedDerivation):
    @cached_property
    def conditions(self) -> tuple[Finding, ...]:
        """The papers' conditions that apply to a model of this kind, at its values if it has them all."""
        layout = (self.model.concrete if self.model.has_values else self.model.symbolic).layout
        papers = (scheinhardt2005, boxma2003)
        return tuple(finding for paper in papers if paper.applies(layout) for finding in paper.findings(layout))

    def _reports(self) -> list[Step]:
        notes = ["Decided at the parameters' values."] * bool(self.model.has_values and self.model.symbols)
        steps = [
            Step(title, statements, notes=notes)
            for paper, title in _TITLES.items()
            if (statements := [line for found in self.conditions if found.paper == paper for line in found.statements])
        ]
        if boxma2003.applies(self._layout):
            steps += boxma2003.lyapunov(self._layout, self._letters, self._samples)
        return steps
