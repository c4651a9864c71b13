"""The bundled claims: their verdicts, their coverage of the papers, and the pages that are written from them."""

import json
import re
import tomllib
from functools import cache
from pathlib import Path

import pytest

import fluidq as fq
from fluidq.catalogue import model_path
from fluidq.output import errata
from paper_checks.claims.deciding import decide
from paper_checks.claims.judge import with_counterexample
from paper_checks.claims.records import read_claims
from paper_checks.claims.repair import repair
from paper_checks.running import INDEX, PAPERS, folder_of, sources

ROOT = Path(__file__).parents[2]
# Slips whose recorded correction the search for a repair has to find.
FOUND_UNAIDED = {"karandikar1995": "83", "chen1995": "56"}


@cache
def claims_of(paper):
    return [claim for path, _ in sources([paper]) for claim in tomllib.loads(path.read_text("utf-8"))["claim"]]


def index_of(paper):
    return tomllib.loads((folder_of(paper) / INDEX).read_text("utf-8"))


@pytest.mark.parametrize("paper", PAPERS)
def test_the_verdicts_are_as_recorded(paper):
    verdicts = fq.check(paper)
    assert [(o.label, o.verdict, o.reason) for o in verdicts if o.verdict != o.expected] == []
    assert [o.label for o in verdicts.refuted if o.correction_verdict not in ("proved", "confirmed")] == []
    assert {one.repair for one in verdicts.refuted if one.label == FOUND_UNAIDED.get(paper)} != {""}


@pytest.mark.parametrize(("paper", "label"), FOUND_UNAIDED.items())
def test_the_search_for_a_repair_finds_the_recorded_correction(paper, label):
    (path,) = (path for path, _ in sources([paper]) if f'label = "{label}"\n' in path.read_text("utf-8"))
    (claim,) = (one for one in read_claims(path, model_path, paper) if one.label == label)
    assert repair(claim, with_counterexample(decide(claim))) == claim.corrected().printed


def test_theorem_4_2_is_recorded_as_proved():
    assert {one["expect"] for one in claims_of("scheinhardt2005") if one["label"] in ("15", "17")} == {"proved"}


def test_the_errata_page_and_the_readme_are_current():
    assert (ROOT / "docs" / "errata.md").read_text("utf-8") == errata.page(), "run `make pages`"
    assert f"\n{errata.summary()}\n" in (ROOT / "README.md").read_text("utf-8"), "run `make pages`"


@pytest.mark.parametrize("paper", PAPERS)
def test_a_notebook_shows_the_refuted_claims_of_its_paper(paper):
    notebook = json.loads((ROOT / "notebooks" / f"{paper}.ipynb").read_text("utf-8"))
    last = "".join([cell for cell in notebook["cells"] if cell["cell_type"] == "code"][-1]["source"])
    assert [one.label for one in errata.errata_of(paper) if one.is_refuted and f'"{one.label}"' not in last] == []


@pytest.mark.parametrize("paper", PAPERS)
def test_every_numbered_equation_is_claimed_or_excused(paper):
    index, labels = index_of(paper), [claim["label"] for claim in claims_of(paper)]
    claimed = {found[1] for label in labels if (found := re.fullmatch(r"((?:A\.)?\d+)[a-z]?", label))}
    excused = [label for group in index["untested"] if group["reason"] for label in group["labels"]]
    numbered = {str(n + 1) for n in range(index["equations"])} | {f"A.{n + 1}" for n in range(index.get("appendix", 0))}
    assert sorted([*claimed, *excused]) == sorted(numbered)


def test_an_equation_that_is_tested_within_a_claim_is_named_there():
    groups = [(paper, group) for paper in PAPERS for group in index_of(paper)["untested"] if "within" in group]
    assert groups
    for paper, group in groups:
        notes = " ".join(claim.get("note", "") for claim in claims_of(paper) if claim["label"] == group["within"])
        assert [label for label in group["labels"] if f"({label})" not in notes] == [], (paper, group["within"])
