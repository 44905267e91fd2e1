"""The public names, the direction of imports, and the size of folders."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ipmvole
from tests.released.surface import PACKAGES

ROOT = Path(__file__).parents[1]
COMMON = {"_types", "_version", "arguments", "display", "errors", "files", "messages", "progress"}
COMMON |= {"workers"}
MAY_IMPORT = {
    "tables": set(),
    "data_schema": {"tables"},
    "ipm": set(),
    "fitting": {"tables", "data_schema", "ipm"},
    "perturbation": {"ipm"},
    "cycles": {"tables"},
    "report": {"tables", "data_schema", "ipm", "fitting", "perturbation", "cycles", "matplotlib"},
}


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_documented(package):
    module = import_module(f"ipmvole{package}")
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
        assert f"`{name}`" in manual


def test_lazy_names_are_offered_for_completion():
    assert set(ipmvole.__all__) <= set(dir(ipmvole))


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = set()
    for path in (ROOT / "ipmvole" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    ours = (name for name in imported if name.startswith(("ipmvole.", "matplotlib")))
    used = {name.removeprefix("ipmvole.").split(".")[0] for name in ours}
    assert used <= {package, *COMMON, *MAY_IMPORT[package]}


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("ipmvole.cli", {"numpy", "pandas", "matplotlib"}),
        (
            "ipmvole.pipeline",
            {"matplotlib.pyplot", "numba", "ipmvole.cycles.simulation", "ipmvole.cycles.model"},
        ),
    ],
)
def test_what_is_not_needed_is_not_imported(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not absent.intersection(done.stdout.split())


def test_the_citation_has_the_current_version():
    assert f"\nversion: {ipmvole.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
