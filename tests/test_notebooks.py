from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(notebook, folder):
    # With no installed kernel in sight, Jupyter falls back on the Python that runs these tests.
    own_python = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    resources = {"metadata": {"path": str(folder)}}
    client = NotebookClient(notebook, km=own_python, timeout=900, resources=resources)
    client.execute(cleanup_kc=True)


def test_there_are_notebooks():
    assert len(NOTEBOOKS) >= 3


@each_notebook
def test_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert all(not cell.outputs and not cell.execution_count for cell in code_cells(notebook))


@each_notebook
def test_runs_and_shows_its_figures(path, tmp_path, monkeypatch, quick_examples):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(quick_examples))
    execute(notebook, tmp_path)
    for cell in code_cells(notebook):
        shown = {kind for output in cell.outputs for kind in output.get("data", ())}
        if "ipmvole.plot_" in cell.source:
            assert "image/png" in shown, cell.source
    assert any(cell.outputs for cell in code_cells(notebook))
