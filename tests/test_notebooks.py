from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize("data", ["SYNTHETIC data", "Real data"])
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, data, request, monkeypatch):
    if data == "Real data":
        monkeypatch.setenv("PALEOCAL_REFERENCE_DATA", str(request.getfixturevalue("reference")))
    else:
        monkeypatch.delenv("PALEOCAL_REFERENCE_DATA", raising=False)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(
        0, nbformat.v4.new_code_cell("import sys; sys.modules['cartopy'] = None  # it would download")
    )
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in each.get("data", {}) for each in outputs)
    assert "example_data" not in path.read_text() or any(data in each.get("text", "") for each in outputs)
