from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from ipmvole import cycles
from ipmvole.cli import app, cycles_output
from ipmvole.cycles.simulation import Plan
from ipmvole.report import cycle_plots


def run(*arguments, status=0):
    result = CliRunner().invoke(app, ["cycles", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


@pytest.fixture
def undrawn(monkeypatch):
    """Skip the slow part, where a test is about the tables."""
    monkeypatch.setattr(cycles_output, "_draw", lambda *arguments, **options: None)


def figures(folder):
    return sorted(path.stem for path in (folder / "figures").glob("*.png"))


@pytest.mark.parametrize(
    ("name", "change", "model"),
    [
        ("shared-predation", "census=summer-end", cycles.SharedPredation(census="summer-end")),
        ("gilg", "fox=off", cycles.Gilg(fox=False)),
        ("turchin-hanski", "G = 40", cycles.TurchinHanski(G=40)),
        ("lss", "G=2.5e1", cycles.LemmingStoatSkua(G=25)),
        ("root-vole", "lambda=4", cycles.RootVole(lambda_=4)),
    ],
)
def test_simulate_writes_the_librarys_census(name, change, model, tmp_path, undrawn):
    options = ["--runs", 2, "--seed", 5, "--years", 9, "--jobs", 1]
    run("simulate", name, "--out", tmp_path, "--set", change, *options)
    expected = cycles.simulate(model, runs=2, seed=5, years=9).census
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "census.csv"), expected)
    record = pd.read_csv(tmp_path / "parameters.csv").set_index("parameter").value
    assert (record.model, record.seed) == (name, "5")


def test_describe_reads_what_simulate_writes(tmp_path):
    assert "Spectral period 5.05 years" in run("simulate", "lss", "--out", tmp_path / "a")
    assert figures(tmp_path / "a") == [
        "descriptors",
        "kill_rates",
        "predators",
        "series",
        "trajectory",
    ]
    output = run("describe", tmp_path / "a" / "census.csv", "--out", tmp_path / "b")
    assert "Spectral period 5.05 years" in output and "lemming and stoat" in output
    assert figures(tmp_path / "b") == ["descriptors-1", "descriptors-2", "series-1", "series-2"]
    simulated, read = (pd.read_csv(tmp_path / x / "descriptors.csv") for x in "ab")
    pd.testing.assert_series_equal(read.value[: len(simulated)], simulated.value)


def test_describe_gives_reasons_and_keeps_text_as_text(tmp_path):
    (tmp_path / "counts.csv").write_text("year,species,count\n1,=[red]$_$,3\n2,=[red]$_$,0\n")
    output = run("describe", tmp_path / "counts.csv", "--out", tmp_path)
    assert "=[red]$_$" in output and "Too short" in output
    assert "'=[red]$_$" in (tmp_path / "descriptors.csv").read_text()


def test_divergence_is_a_result(tmp_path):
    output = run("simulate", "gilg", "--set", "skua=false", "--out", tmp_path)
    assert "Diverged: 1 of 1 runs" in output
    assert pd.read_csv(tmp_path / "runs.csv").outcome.tolist() == ["diverged"]
    assert pd.read_csv(tmp_path / "census.csv").empty and "trajectory" in figures(tmp_path)


def test_identical_runs_are_pointed_out(tmp_path, undrawn):
    options = ["--runs", 2, "--years", 3, "--jobs", 1, "--out", tmp_path]
    assert "are identical" in run("simulate", "lss", *options)
    assert "are identical" not in run("simulate", "lss", "--set", "start_spread=2", *options)


def test_a_later_command_replaces_earlier_results_but_not_the_users_files(tmp_path):
    (tmp_path / "census.csv").write_text("mine")
    (tmp_path / "parameters.csv").write_text("mine too")
    run("sweep", "lss", "--vary", "G=25,50", "--years", 30, "--jobs", 1, "--out", tmp_path)
    assert (tmp_path / "census.csv").read_text() == "mine"
    assert set(pd.read_csv(tmp_path / "summary.csv").G) == {25, 50}
    output = run("experiment", "--runs", 3, "--version", "pred", "--jobs", 1, "--out", tmp_path)
    assert "70 to 200" in output
    assert list(pd.read_csv(tmp_path / "experiment.csv")) == ["metric", "unit", "pred", "field"]
    assert figures(tmp_path) == ["patterns"] and not (tmp_path / "summary.csv").exists()


def test_morris(tmp_path, undrawn):
    run("morris", "--trajectories", 2, "--jobs", 1, "--out", tmp_path)
    assert len(pd.read_csv(tmp_path / "morris.csv")) == 88
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 46


def test_grid(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(cycles.SharedPredation, "_years", 3)
    run("grid", "--runs", 1, "--jobs", 1, "--out", tmp_path)
    cells = pd.read_csv(tmp_path / "runs.csv")
    assert len(cells) == 25 and set(cells.D1) == set(cells.D2) == {4, 6, 8, 10, 12}


def test_the_grids_table_and_figure_agree_on_collapsed_series(tmp_path, undrawn, monkeypatch):
    years = np.arange(30)
    cycle, collapse = 10 ** np.sin(years * np.pi / 2), 10.0**-years

    def voles_collapse_in_some_runs(plan, model, number):
        vole = collapse if number <= {4: 4, 6: 2, 8: 1}[model.D2] else cycle**number
        return replace(real, census={"lemming": cycle, "vole": vole})

    real = Plan(1, 1, 0).run(cycles.SharedPredation(), 1)
    monkeypatch.setattr(Plan, "run", voles_collapse_in_some_runs)
    values = {"D1": [12], "D2": [4, 6, 8]}
    result = cycles.sweep(cycles.SharedPredation(), values, runs=4, years=30, first_year=1)
    printed = []
    monkeypatch.setattr(cycles_output, "_show", lambda table, title: printed.append(table))
    cycles_output.sweep(result, tmp_path)
    axes = cycle_plots.plot_sweep(result, axes=Figure().subplots(2, 4))
    for row, (_, table) in zip(axes, printed[0].groupby("species"), strict=True):
        drawn = [ax.images[0].get_array().filled(np.nan)[0] for ax in row[:3]]
        np.testing.assert_array_equal(table.iloc[:, 3:6].T, drawn)
    assert table.collapsed.tolist() == [1, 0.5, 0.25]
    np.testing.assert_allclose(drawn[1], [np.nan, np.nan, np.log10(cycle**3 + 1).std(ddof=1)])


def test_parameters_are_listed_with_their_units():
    assert "rmax 6 /year" in run("parameters", "lss")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate lotka", "Choose from: shared-predation"),
        ("simulate lss --set wolves=1", 'no parameter "wolves"'),
        ("simulate lss --set G=-1", "G (maximum kill rate of generalists) is -1"),
        ("simulate lss --set G=1,5", "is '1,5'"),
        ("simulate lss --set G", "NAME=VALUE"),
        ("simulate lss --set G=1 --set G=2", "twice"),
        ("simulate lss --runs 0", "runs is 0"),
        ("simulate lss --version full", "Only root-vole"),
        ("simulate root-vole --set s_sum=2", "s_sum"),
        ("sweep lss --vary G=1,2 --set G=3", "both set and varied"),
        ("grid --set D1=3", "D1 and D2"),
        ("describe nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_earlier_results(arguments, message, tmp_path):
    (tmp_path / "census.csv").write_text("earlier")
    assert message in run(*arguments.split(), "--out", tmp_path, status=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
