import gc
import json
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    # Jupyter's packages take seconds to import, which only the worker that gets these tests should spend.
    # Most of that is an optional grammar of web addresses, which jsonschema does without.
    sys.modules.setdefault("rfc3987_syntax", None)
    import nbformat

    return nbformat.read(path, as_version=4)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all, since starting it and importing take longer than most notebooks."""
    from jupyter_client import KernelManager

    manager = KernelManager()
    manager.start_kernel(cwd=str(tmp_path_factory.mktemp("notebooks")))
    yield manager
    manager.shutdown_kernel(now=True)


@each_notebook
def test_a_notebook_is_stored_with_its_outputs_and_explains_each(path):
    cells, text = read(path).cells, path.read_text("utf-8")
    for before, cell, after in zip(cells, cells[1:], [*cells[2:], None], strict=False):
        if cell.cell_type == "code":
            assert cell.outputs and all(output.get("name") != "stderr" for output in cell.outputs)
            assert before.cell_type == after.cell_type == "markdown"
    assert len(text) < 200_000 and not re.search(r"/(?:tmp|home|Users|var)/|site-packages", text)


@pytest.mark.filterwarnings("ignore")
@each_notebook
def test_a_notebook_runs(path, kernel):
    """But for its errata, since tests/checks runs every bundled claim."""
    notebook = read(path)
    from nbclient import NotebookClient
    from nbformat.v4 import new_code_cell

    notebook.cells.insert(0, new_code_cell(f"import gc; gc.set_threshold{gc.get_threshold()}\n%reset -f"))
    client = NotebookClient(notebook, km=kernel, timeout=600, skip_cells_with_tag="errata")
    client.execute()
    client.kc.stop_channels()


@pytest.mark.parametrize("paper", ["boxma2003", "chen1995", "karandikar1995", "malhotra2009"])
def test_the_errata_of_a_notebook_are_the_refuted_claims_of_its_paper(paper):
    files = (ROOT / "paper_checks" / "papers" / paper).glob("*.toml")
    claims = [claim for file in files for claim in tomllib.loads(file.read_text("utf-8")).get("claim", ())]
    refuted = [claim["label"] for claim in claims if claim.get("expect") == "refuted"]
    cells = read(ROOT / "notebooks" / f"{paper}.ipynb").cells
    (cell,) = (cell for cell in cells if "errata" in cell.metadata.get("tags", ()))
    assert set(json.loads(re.search(r"\[.*\]", cell.source)[0])) == set(refuted)
    assert cell.outputs[0].data["text/html"].count(">refuted<") == len(refuted)
