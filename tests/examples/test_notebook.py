"""examples/notebook.ipynb, from top to bottom in a real kernel."""

import shutil
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from traitlets.config import Config

EXAMPLES = Path(__file__).parents[2] / "examples"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs():
    cells = code_cells(nbformat.read(EXAMPLES / "notebook.ipynb", 4))
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@pytest.mark.slow
def test_each_cell_shows_its_table_or_its_one_plot(tmp_path, monkeypatch):
    # The user's own kernels and profile must not take the place of this environment's.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples")
    notebook = nbformat.read(folder / "notebook.ipynb", 4)
    # Over TCP, another test can take a port between its choice and the kernel's start.
    # A Unix socket's path must be short, which `tmp_path` isn't.
    with tempfile.TemporaryDirectory() as sockets:
        config = Config(KernelManager={"transport": "ipc", "ip": f"{sockets}/kernel"})
        NotebookClient(notebook, startup_timeout=200, config=config).execute(cwd=folder)

    for cell in code_cells(notebook):
        assert [each.text for each in cell.outputs if each.get("name") == "stderr"] == []
        (shown,) = [each.data for each in cell.outputs if "data" in each]
        if ".plot()" in cell.source:
            assert "image/png" in shown
        elif "cachefleet.score" in cell.source:
            zipf = [1 / rank for rank in range(1, 201)]
            value, equilibrium = cell.outputs[0].text.split()
            assert (float(value), equilibrium) == (
                pytest.approx(sum(zipf[:3]) / sum(zipf)),
                "False",
            )
        else:
            assert "<table" in shown["text/html"]
