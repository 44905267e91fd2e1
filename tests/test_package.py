"""The public names, and the direction of imports."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ipmvole

ROOT = Path(__file__).parents[1]
PLOTS = "plot_contributions plot_diagnostics plot_kernels plot_mass_distributions plot_phases "
PLOTS += "plot_vital_rates"
# Names may be added here, but never taken away.
PUBLIC = {
    "": "IPM FitError InputError IpmvoleError IpmvoleWarning Mesh Model Normal PhaseModel "
    "Population Study VitalRates cluster fit fit_seasons life_history load_model ltre read_study "
    f"sensitivity simulate_study vital_rate_table {PLOTS}",
    ".data_schema": "Settings Study capture_histories derive_phases load_settings read_study "
    "settings_to_dict settings_to_toml write_histories",
    ".fitting": "Model fit fit_seasons load_model",
    ".ipm": "IPM Mesh Normal Parameters PhaseModel Population VitalRates",
    ".perturbation": "LTRE Analysis contributions_by_mass life_history ltre periodic_growth "
    "project sensitivity stable_structure stochastic_growth vital_rate_table",
    ".report": PLOTS,
    ".report.cycle_plots": "plot_kill_rates plot_patterns plot_predators plot_screening "
    "plot_series plot_sweep plot_trajectory",
    ".cycles": "Counts Experiment Gilg LemmingStoatSkua RootVole Screening SharedPredation "
    "Simulation Sweep TurchinHanski autocorrelation describe factorial_experiment "
    "morris_screening preference_grid read_counts simulate sweep synchrony",
}
COMMON = {"_lazy", "_types", "_version", "arguments", "errors", "files", "progress", "workers"}
COMMON |= {"display", "messages"}
MAY_IMPORT = {
    "tables": set(),
    "data_schema": {"tables"},
    "ipm": set(),
    "fitting": {"tables", "data_schema", "ipm"},
    "perturbation": {"ipm"},
    "cycles": {"tables"},
    "report": {"tables", "data_schema", "ipm", "fitting", "perturbation", "cycles", "matplotlib"},
}


@pytest.mark.parametrize("package", PUBLIC)
def test_public_names_are_these_and_are_documented(package):
    module = import_module(f"ipmvole{package}")
    assert set(module.__all__) >= set(PUBLIC[package].split())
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
        ("ipmvole.pipeline", {"numba", "ipmvole.cycles.simulation", "ipmvole.cycles.model"}),
    ],
)
def test_what_is_not_needed_is_not_imported(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not absent.intersection(done.stdout.split())


def test_the_citation_has_the_current_version():
    assert f"\nversion: {ipmvole.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
