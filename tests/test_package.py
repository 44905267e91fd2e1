"""The public names, the direction of imports, and the size of folders."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ipmvole
from tests.released.surface import PACKAGES

ROOT = Path(__file__).parents[1]
COMMON = {"_types", "_version", "arguments", "display", "errors", "files", "messages", "progress"}
COMMON |= {"compiling", "workers"}
MAY_IMPORT = {
    "tables": set(),
    "data_schema": {"tables"},
    "ipm": set(),
    "fitting": {"tables", "data_schema", "ipm"},
    "perturbation": {"ipm"},
    "counted": {"tables", "data_schema", "ipm", "fitting", "perturbation"},
    "cycles": {"tables"},
    "report": {"tables", "data_schema", "ipm", "fitting", "perturbation", "counted", "cycles"}
    | {"matplotlib"},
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


def test_cycles_is_an_attribute_that_loads_on_first_use():
    code = (
        "import sys, ipmvole; assert 'ipmvole.cycles' not in sys.modules; "
        "assert callable(ipmvole.cycles.describe)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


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


def import_graph(package):
    """Each file's module, and those it imports from: in functions and for type checking too."""
    files = {}
    # A package's stub comes after its __init__.py, and lists what that loads on first use.
    for path in sorted(package.rglob("*.py")) + sorted(package.rglob("*.pyi")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        files[".".join(parts).removesuffix(".__init__")] = path, ".".join(parts[:-1])
    graph = {name: set() for name in files}
    for name, (path, parent) in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), parent)
                inner = (f"{source}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else source for module in inner}
    return graph


def circle(package):
    try:
        TopologicalSorter(import_graph(package)).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def test_no_files_import_each_other_in_a_circle():
    assert circle(ROOT / "ipmvole") == set()


def test_a_circle_is_found_even_inside_a_function(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "a.py").write_text("from toy import b")
    (tmp_path / "toy" / "b.py").write_text("def f():\n    from .a import g")
    assert circle(tmp_path / "toy") == {"toy.a", "toy.b"}


@pytest.mark.parametrize("top", ["ipmvole", "tests"])
def test_no_folder_has_more_than_a_dozen_modules(top):
    modules = (path for path in (ROOT / top).rglob("*.py") if path.stem != "__init__")
    sizes = Counter(path.parent.relative_to(ROOT).as_posix() for path in modules)
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("ipmvole.cli", {"numpy", "pandas", "matplotlib"}),
        (
            "ipmvole.pipeline",
            {"matplotlib.pyplot", "ipmvole.cycles.simulation", "ipmvole.cycles.model"},
        ),
    ],
)
def test_what_is_not_needed_is_not_imported(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not absent.intersection(done.stdout.split())


def test_the_citation_has_the_current_version():
    assert f"\nversion: {ipmvole.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
