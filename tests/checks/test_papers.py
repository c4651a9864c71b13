"""The bundled claims: their verdicts, their coverage of the papers, and that the checker can fail them."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import fluidq as fq
from fluidq.catalogue import model_path
from fluidq.output.checks import errata_of
from paper_checks.claims.judge import judge
from paper_checks.claims.records import read_claims
from paper_checks.claims.running import INDEX, PAPERS, folder_of, sources

ERRATA = Path(__file__).parents[2] / "docs" / "errata.md"


@pytest.mark.parametrize("paper", PAPERS)
def test_the_verdicts_are_as_recorded_and_the_errata_page_has_them(paper):
    verdicts = fq.check(paper)
    assert [(o.label, o.verdict, o.reason) for o in verdicts if not (o.expected and o.is_as_recorded)] == []
    assert all(o.correction and o.second_method for o in verdicts.refuted)
    assert errata_of(paper, verdicts) in ERRATA.read_text("utf-8"), "run `make pages`"


@pytest.mark.parametrize("paper", PAPERS)
def test_every_numbered_equation_is_claimed_or_excused(paper):
    index = tomllib.loads((folder_of(paper) / INDEX).read_text("utf-8"))
    labels = [
        claim["label"] for path, _ in sources([paper]) for claim in tomllib.loads(path.read_text("utf-8"))["claim"]
    ]
    claimed = {found[1] for label in labels if (found := re.fullmatch(r"((?:A\.)?\d+)[a-z]?", label))}
    excused = {label for group in index["untested"] if group["reason"] for label in group["labels"]}
    numbered = {str(n + 1) for n in range(index["equations"])} | {f"A.{n + 1}" for n in range(index.get("appendix", 0))}
    assert claimed | excused == numbered
    assert not claimed & excused


def _swapped_index(formula):
    return re.sub(r"(mu|sigma)_([12])", lambda found: f"{found[1]}_{3 - int(found[2])}", formula, count=1)


MUTATIONS = {
    "sign": lambda formula: f"-({formula})",
    "inner sign": lambda formula: formula.replace(" + ", " - ", 1),
    "index": _swapped_index,
    "factor": lambda formula: f"({formula}) * (1 + 10^(-20))",
}


@pytest.mark.parametrize(
    "name", ["karandikar1995/example-1-case-1", "karandikar1995/example-1-case-3", "scheinhardt2005/two-states"]
)
def test_a_changed_formula_is_refuted(name):
    paper, stem = name.split("/")
    claims = read_claims(folder_of(paper) / f"{stem}.toml", model_path, paper)
    mutants = [
        (kind, replace(claim, keys={**claim.keys, "formula": changed}))
        for claim in claims
        if isinstance(formula := claim.keys.get("formula"), str) and formula != "0"
        for kind, mutate in MUTATIONS.items()
        if (changed := mutate(formula)) != formula
    ]
    assert len(mutants) >= 4
    assert [(kind, m.label, m.keys["formula"]) for kind, m in mutants if judge(m).verdict != "refuted"] == []
