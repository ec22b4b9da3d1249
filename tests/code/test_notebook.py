"""The example notebook runs in a real kernel, with one import of ours."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.commands import ROOT

CHECKS = """
assert result.confirmed and live.confirmed and live.rounds == result.rounds
assert live.warnings == [] and live.code == result.code and live.code["user"]
assert market.provider_names == ("roof", "lobby")
assert swept.complete and len(swept.summary) == 6
assert [row['pairs'] for row in swept.pairs if row['measure'] == 'early_loss'] == [8, 8, 8]
assert stressed.runs == 12 and stressed.table[0]["algorithm"] == "__main__:Nudge"
LEAST = 1e-3  # a later cell changes what the rule uses
again = bm.run(market, algorithm=Nudge, loss=0.1, transport="sim", max_rounds=5)
assert again.code["user"] != result.code["user"]
"""


@pytest.mark.slow
def test_the_study_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(ROOT / "examples/study.ipynb", 4)
    source = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    ours = re.findall(r"(?m)^(?:import|from) (bandmarket|broker|nodes|orchestrator)", source)
    assert ours == ["bandmarket"]
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [one.get("data", {}) for cell in notebook.cells for one in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 3
    assert any(data.get("text/plain", "").startswith("Converged at round") for data in shown)
    assert any("48 runs of 6 variants" in data.get("text/html", "") for data in shown)
    assert {path.name for path in tmp_path.iterdir()} == {"early-loss.pdf", "pairs.tex"}
    assert (tmp_path / "early-loss.pdf").read_bytes().startswith(b"%PDF")
    assert r"\_\_main\_\_:Nudge & early\_loss" in (tmp_path / "pairs.tex").read_text()
