import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in several processes, whose threads would only compete for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real exports and peers' results, which are not part of the project."""
    folder = Path(os.environ.get("IPMVOLE_SHARED") or Path(__file__).parents[2] / "shared")
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data: set IPMVOLE_SHARED to the folder that holds data/")
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    """A run's figures become stand-ins that hold their own names, which saves seconds."""

    def stand_in(stem, plot):
        stem.parent.mkdir(exist_ok=True)
        for suffix in (".png", ".pdf"):
            stem.with_suffix(suffix).write_text(stem.name)

    monkeypatch.setattr("ipmvole.report.figures.files.save_plot", stand_in)


@pytest.fixture
def quick_examples():
    """Code to run before an example, so that its study is short and its fit chooses no model."""
    return (
        "import functools, ipmvole\n"
        "ipmvole.simulate_study = functools.partial(ipmvole.simulate_study, months=110)\n"
        "ipmvole.fit = functools.partial(ipmvole.fit, selection='none', mesh_cells=40)\n"
    )
