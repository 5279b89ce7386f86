from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, study, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "commit notebooks without their outputs"
    monkeypatch.setenv("GLMCUBE_STUDY", str(study))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()

    drawing = [cell for cell in code if "plots." in cell.source or "explore(" in cell.source]
    assert drawing
    for cell in drawing:
        # A figure that fails to render leaves its repr, and raises nothing.
        kinds = {kind for output in cell.outputs for kind in output.get("data", {})}
        assert "application/vnd.holoviews_exec.v0+json" in kinds, cell.source
