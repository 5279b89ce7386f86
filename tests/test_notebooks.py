"""The notebooks run beside a small study, and `glmcube notebooks` shows them without a network."""

import json
import os
import re
import subprocess
import sys

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from report.conftest import colours, page  # noqa: F401

import glmcube
from glmcube.cli import main
from glmcube.study import lab

pytestmark = pytest.mark.slow

NOTEBOOKS = lab.shipped_notebooks()


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    """What the command prepares, with the small study as its demo."""
    folder = tmp_path_factory.mktemp("with a space")
    (folder / "demo").symlink_to(study)
    assert main(["notebooks", "-o", str(folder), "--no-lab"]) == 0
    return folder


@pytest.fixture(scope="module")
def kernel(folder):
    """One kernel for all, as its imports take longer than most notebooks."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=folder / "notebooks")
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "commit notebooks without their outputs"
    # Starting a process needs the `__spec__` that a reset takes away.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f\n__spec__ = None"))
    client = NotebookClient(notebook, km=kernel, timeout=900)
    client.execute()
    client.kc.stop_channels()

    drawing = [c for c in code if re.search(r"plots\.|\.hvplot\.|bands\(|explore\(", c.source)]
    assert drawing
    for cell in drawing:
        # A figure that fails to render leaves its repr, and raises nothing.
        kinds = {kind for output in cell.outputs for kind in output.get("data", {})}
        assert "application/vnd.holoviews_exec.v0+json" in kinds, cell.source


def test_the_command_makes_the_demo_and_keeps_an_edited_notebook(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(glmcube, "run_demo", lambda output, report: made.append(output))
    edited = tmp_path / "notebooks" / NOTEBOOKS[0].name
    edited.parent.mkdir()
    edited.write_text("my work")
    assert main(["notebooks", "-o", str(tmp_path), "--no-lab"]) == 0
    assert made == [tmp_path / "demo"]
    assert edited.read_text() == "my work"
    assert len(list(edited.parent.iterdir())) == len(NOTEBOOKS) == 6


def test_without_jupyterlab_it_says_how_to_get_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(lab, "find_spec", lambda name: None)
    assert main(["notebooks", "-o", str(tmp_path)]) == 2
    assert "pip install jupyterlab" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.fixture
def address(folder, tmp_path):
    """Where the command serves JupyterLab."""
    pytest.importorskip("jupyterlab")
    settings = tmp_path / "settings" / "@jupyterlab" / "notebook-extension"
    settings.mkdir(parents=True)
    # Otherwise only the cells in view are in the page.
    (settings / "tracker.jupyterlab-settings").write_text(json.dumps({"windowingMode": "none"}))
    private = {
        f"JUPYTER{name}_DIR": str(tmp_path / name.split("_")[-1].lower())
        for name in ("_CONFIG", "_RUNTIME", "LAB_SETTINGS", "LAB_WORKSPACES")
    }
    words = [sys.executable, "-m", "glmcube", "notebooks", "--", "--no-browser", "--allow-root"]
    with subprocess.Popen(
        words, cwd=folder, env=os.environ | private, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\S+token=\w+", line) for line in server.stderr)
            yield next(filter(None, found))[0]
        finally:
            server.terminate()
            server.communicate()


def test_jupyterlab_draws_offline_and_a_widget_redraws(address, page, colours):  # noqa: F811
    page.goto(address)
    page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    page.locator(".jp-CodeCell").last.locator("canvas").first.wait_for(timeout=600_000)

    cell = page.locator(".jp-CodeCell", has_text="groupby=")
    cell.scroll_into_view_if_needed()
    picture = "canvas => canvas.toDataURL()"
    canvas = cell.locator("canvas").first
    before = canvas.evaluate(picture)
    cell.get_by_label("satellite").select_option("G17")
    page.wait_for_function(
        "([canvas, before]) => canvas.toDataURL() != before", arg=[canvas.element_handle(), before]
    )
    assert min(colours(cell)) > 50
    assert min(colours(page.locator(".jp-CodeCell", has_text="plots.tessellation"))) > 50
