import shutil
from pathlib import Path

import pandas as pd
import pytest
import tomlkit
from typer.testing import CliRunner

import ipmvole
from ipmvole import pipeline
from ipmvole.cli import app
from tests.report.pages import Page
from tests.report.studies import HOSTILE, small

EXAMPLES = Path(__file__).parents[2] / "examples"
FIGURES = ("contributions", "phases", "vital_rates", "kernels", "diagnostics", "mass_distributions")
FIGURES += ("counted_growth", "mass_change", "hindcast", "delayed_effects", "session_rates")
FIGURES += ("abundance", "growth_shares", "annual_growth")
QUICK = '[model]\nselection = "none"\nmesh_cells = 40\n'


def command(*words, status=0, charset="utf-8"):
    result = CliRunner(charset=charset).invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output
    return " ".join(result.output.split())


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A finished run with seasons and intervals: its inputs' folder, and what it printed."""
    home = tmp_path_factory.mktemp("earlier")
    small().captures.to_csv(home / "captures.csv", index=False)
    (home / "given.toml").write_text(f"{QUICK}by_season = true\nsynthetic = true\n")
    options = ["--config", home / "given.toml", "--out", home / "out", "--draws", 20, "--seed", 5]
    return home, command("run", home / "captures.csv", *options, "--jobs", 2)


def test_the_demo_writes_every_file_and_calls_itself_synthetic(monkeypatch):
    """The one run on default settings, with fewer years than the demo's own."""
    monkeypatch.setattr("ipmvole.synthetic.simulate_study", small)
    printed, out = command("demo", "--draws", 0), Path("ipmvole-demo")
    files = contents(out)
    for name in FIGURES:
        assert files[f"figures/{name}.png"].startswith(b"\x89PNG")
        assert files[f"figures/{name}.pdf"].startswith(b"%PDF")
    table = pd.read_csv(out / "contributions.csv")
    assert len(table) == 3 * 2 * 3 * 7 and table["low"].isna().all()
    assert set(table["horizon"]) == {"asymptotic", "4", "1"}
    assert set(table["function"]) == {"Sj", "Sa", "G", "M", "R", "F", "D"}

    model = ipmvole.load_model(out / "model.json")
    for row in pd.read_csv(out / "phases.csv").to_dict("records"):
        assert row["lambda"] == pytest.approx(model.ipm(row["phase"]).growth_rate)
        assert "{phase} {lambda:.2f} {realised_growth:.2f}".format(**row) in printed
    for text in (printed, Page(out / "report.html").text, files["notes.csv"].decode()):
        assert "These are synthetic data" in text
    assert (
        printed.index("no intervals") < printed.index("Counted growth") < printed.index("λ rises")
    )
    assert str(out / "report.html") in printed

    manual = (EXAMPLES.parent / "docs" / "results.md").read_text(encoding="utf-8")
    for name in files:
        assert Path(name).stem in manual
        for column in pd.read_csv(out / name, nrows=0) if name.endswith(".csv") else ():
            assert f"`{column}`" in manual, (name, column)


def test_intervals_and_seasons_reach_the_tables_the_report_and_the_summary(earlier):
    home, printed = earlier
    for name in ("contributions", "contributions_by_season", "vital_rates"):
        table = pd.read_csv(home / "out" / f"{name}.csv")
        assert (table["low"] <= table["high"]).all()
    assert printed.index("Warning: 20 draws are too few") < printed.index("95% interval +")
    assert "By season" in printed and "cannot be told from zero" in printed
    page = Page(home / "out" / "report.html")
    assert "seasons" in page.attributes("id") and page.tags.count("img") == len(FIGURES) + 1
    assert (home / "out" / "figures" / "contributions_by_season.pdf").exists()


def test_the_written_settings_give_the_same_numbers_with_one_job(earlier, undrawn, monkeypatch):
    monkeypatch.setattr(pipeline, "write_report", lambda *_: None)
    home, _ = earlier
    options = ["--config", home / "out" / "study.toml", "--draws", 20, "--seed", 5, "--jobs", 1]
    command("run", home / "captures.csv", "--out", "again", *options)
    first, second = contents(home / "out"), contents("again")
    assert second.keys() >= {"contributions.csv", "contributions_by_season.csv", "model.json"}
    del second[".ipmvole-files.json"]  # It lists the figures, which were not drawn again.
    tables = [name for name in second if not name.startswith("figures/")]
    assert [name for name in tables if first[name] != second[name]] == []


def test_a_later_run_leaves_nothing_stale_and_other_files_alone(earlier, undrawn):
    home, _ = earlier
    shutil.copytree(home / "out", "out")
    Path("out/figures/mine.txt").write_text("mine")
    Path("plain.toml").write_text(QUICK)
    # Without dates, and printed where there is no letter λ.
    captures = small().captures
    captures = captures.assign(session=captures["date"].factorize()[0]).drop(columns="date")
    captures.to_csv("undated.csv", index=False)
    options = ["--config", "plain.toml", "--out", "out", "--draws", 0]
    assert "lambda rises" in command("run", "undated.csv", *options, charset="ascii")
    gone = contents(home / "out").keys() - contents("out").keys()
    assert gone >= {"model_spring.json", "figures/contributions_by_season.png"}
    assert not [name for name in contents("out") if "season" in name or "winter" in name]
    assert Path("out/figures/mine.txt").read_text() == "mine"
    assert "seasons" not in Page(Path("out/report.html")).attributes("id")


def steady(captures):
    """Thirty animals in every month."""
    rows = captures[captures.groupby("date")["id"].transform("size") >= 30].groupby("date").head(30)
    return rows.assign(session=rows["date"].factorize()[0]).drop(columns="date")


def one_rare_phase(captures):
    quietest = captures["date"].value_counts().index[-1]
    return captures.assign(phase=captures["date"].map({quietest: "rare"}).fillna("usual"))


FAULTS = {
    "missing column": (lambda rows: rows.drop(columns="mass"), "mass", "columns"),
    "header only": (lambda rows: rows[:0], "captures.csv", "no rows"),
    "no recaptures": (lambda rows: rows.drop_duplicates("id"), "second session", "columns.id"),
    "thin phase": (one_rare_phase, 'Phase "rare"', "Merge it"),
}


@pytest.mark.parametrize(("spoil", "cause", "remedy"), FAULTS.values(), ids=FAULTS)
def test_bad_input_gets_cause_and_remedy_and_costs_no_results(spoil, cause, remedy, earlier):
    shutil.copytree(earlier[0] / "out", "out")
    spoil(small().captures).to_csv("captures.csv", index=False)
    message = command("run", "captures.csv", "--out", "out", status=2).partition("Error: ")[2]
    assert cause in message and remedy in message
    assert contents("out") == contents(earlier[0] / "out")


@pytest.mark.parametrize("flatten", [steady, lambda rows: rows.assign(phase="all")])
def test_one_phase_gets_rates_and_sensitivities_and_leaves_no_comparison(flatten, earlier, undrawn):
    shutil.copytree(earlier[0] / "out", "out")
    flatten(small().captures).to_csv("captures.csv", index=False)
    Path("plain.toml").write_text(QUICK)
    assert "cannot be fitted" not in command("check", "captures.csv")
    options = ["--config", "plain.toml", "--out", "out", "--draws", 20, "--robustness"]
    printed = command("run", "captures.csv", *options)
    (phase,) = pd.read_csv("out/phases.csv").to_dict("records")
    assert phase["lambda_low"] < phase["lambda"] < phase["lambda_high"]
    for text in (printed, Page(Path("out/report.html")).text):
        assert f"leaves out adult immigrants, is {phase['lambda']:.2f}" in text
        assert ("no fluctuation" in text) == (flatten is steady)
        assert text.index("Between steps,") < text.index("The study has one phase")
        assert "one phase leaves it unused" in text
    assert pd.read_csv("out/growth_shares.csv").groupby("scale")["share"].sum().round(4).eq(1).all()
    rates = pd.read_csv("out/sensitivities.csv").query("measure == 'elasticity'")
    flows = rates.groupby("function")["estimate"].sum()[["Sj", "Sa", "F"]]
    assert flows.sum() == pytest.approx(1, abs=1e-4)
    assert contents("out").keys() >= {"vital_rates.csv", "session_rates.csv", "hindcast.csv"}
    assert not [name for name in contents("out") if "contrib" in name or "counted_gr" in name]


def test_the_summary_says_how_to_upgrade_settings_of_format_1(undrawn):
    small().captures.to_csv("captures.csv", index=False)
    Path("old.toml").write_text(f"format_version = 1\n{QUICK}")
    options = ["--config", "old.toml", "--out", "out", "--draws", 0]
    assert "set format_version = 3" in command("run", "captures.csv", *options)
    assert not Path("out/growth_shares.csv").exists()
    assert "need a fit of the whole population" in Page(Path("out/report.html")).text


def test_robustness_reaches_the_table_the_report_and_the_summary(undrawn):
    small().captures.to_csv("captures.csv", index=False)
    Path("plain.toml").write_text(QUICK)
    options = ["--config", "plain.toml", "--out", "out", "--draws", 0, "--robustness"]
    printed = command("run", "captures.csv", *options)
    table = pd.read_csv("out/robustness.csv")
    assert list(table) == ["variant", "before", "after", "factor", "contribution"]
    own = table.query("variant == 'as fitted'")["contribution"]
    assert list(own) == list(pd.read_csv("out/counted_growth.csv")["contribution"])
    for text in (printed, Page(Path("out/report.html")).text):
        assert "held in the 5 variants fitted" in text
        assert '"without classes" and "without nights" did not apply.' in text
    assert Path("out/figures/robustness.png").exists()


def test_females_and_a_dated_covariate_reach_the_tables_and_the_report(undrawn):
    simulated = ipmvole.simulate_study(months=48)
    simulated.captures.assign(phase="all").to_csv("captures.csv", index=False)
    rain = simulated.sessions[["date"]].assign(rain=[month**2 % 11 for month in range(48)])
    rain.to_csv("rain.csv", index=False)
    Path("given.toml").write_text(
        f'{QUICK}[model.formulas]\nsurvival = "stage + rain"\n[select]\nsex = "female"\n'
    )
    options = ["--config", "given.toml", "--covariates", "rain.csv", "--out", "out", "--draws", 20]
    printed = command("run", "captures.csv", *options)
    assert pd.read_csv("out/effects.csv")["term"].tolist() == ["rain"]
    assert pd.read_csv("out/recruitment_delay.csv")["phase"].tolist() == ["all", "whole study"]
    assert "recruitment_delay.csv has" in Page(Path("out/report.html")).text
    assert set(pd.read_csv("out/driver_shares.csv")["driver"]) == {"rain"}
    assert (
        "Drivers" in printed
        and "Each rate against its driver" in Page(Path("out/report.html")).text
    )


def test_an_empty_file_leaves_no_folder():
    Path("empty.csv").touch()
    message = command("run", "empty.csv", "--out", "out", status=2).partition("Error: ")[2]
    assert "empty.csv" in message and "is empty" in message
    assert not Path("out").exists()


def test_a_failure_while_writing_costs_no_results(earlier, undrawn, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    shutil.copytree(earlier[0] / "out", "out")
    monkeypatch.setattr(pipeline, "write_report", interrupted)
    Path("plain.toml").write_text(QUICK)
    options = ["--config", "plain.toml", "--out", "out", "--draws", 0]
    command("run", earlier[0] / "captures.csv", *options, status=130)
    assert contents("out") == contents(earlier[0] / "out")


def test_no_input_is_overwritten_and_that_is_known_before_fitting(earlier, monkeypatch):
    monkeypatch.setattr(pipeline, "analyse", None)
    shutil.copytree(earlier[0] / "out", "out")
    captures = earlier[0] / "captures.csv"
    for name in contents("out"):
        if not name.startswith("figures/"):
            message = command(
                "run", captures, "--sessions", f"out/{name}", "--out", "out", status=2
            )
            assert "would be overwritten" in message, name
    message = command("run", captures, "--config", "out/study.toml", "--out", "out", status=2)
    assert "another folder" in message and contents("out") == contents(earlier[0] / "out")


def test_labels_ids_and_file_names_stay_text():
    captures, sessions = small().captures.copy(), small().sessions.replace({"phase": HOSTILE})
    captures["id"] = "=1+1<img src=x>$" + captures["id"]
    twins = captures.query("sex == 'male'").head(3)
    pd.concat([captures, twins.assign(id=twins["id"].str.upper())]).to_csv(
        "a&b $x$.csv", index=False
    )
    sessions.to_csv("steps.csv", index=False)
    Path("plain.toml").write_text(QUICK)
    options = ["--sessions", "steps.csv", "--config", "plain.toml", "--out", "out", "--draws", 0]
    printed, page = command("run", "a&b $x$.csv", *options), Page(Path("out/report.html"))

    assert "script" not in page.tags and "x" not in page.attributes("src")
    assert all(label in page.text and label in printed for label in HOSTILE.values())
    assert "a&b $x$.csv" in page.text and "=1+1<img src=x>$" in page.text
    for path in Path("out").rglob("*.csv"):
        cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not any(cell.startswith("=") for cell in cells), path
    assert set(pd.read_csv("out/phases.csv")["phase"].str.lstrip("'")) == set(HOSTILE.values())


@pytest.mark.parametrize(
    ("export", "settings"),
    [("mosa/mosa_Feb2023_flags.csv", "mosa.toml"), ("portal/Portal_rodent.csv", "portal.toml")],
)
def test_the_real_exports_reach_the_figures(export, settings, shared):
    given = tomlkit.parse((EXAMPLES / settings).read_text("utf-8"))
    given.setdefault("model", {}).update(tomlkit.parse(QUICK)["model"])
    Path("quick.toml").write_text(tomlkit.dumps(given), encoding="utf-8")
    options = ["--config", "quick.toml", "--out", "out", "--draws", 0]
    printed = command("run", shared / "data" / export, *options)
    phases = pd.read_csv("out/phases.csv", index_col="phase")
    assert phases["lambda"]["decline"] < min(1, phases["lambda"]["increase"])
    assert f"increase {phases['lambda']['increase']:.2f} " in printed
    assert f" {phases['realised_growth']['increase']:.2f} " in printed
    assert all(Path(f"out/figures/{name}.png").exists() for name in FIGURES)
    page = Page(Path("out/report.html"))
    for message in pd.read_csv("out/notes.csv").query("level == 'warning'")["message"]:
        assert message in page.text and message in printed
    bars = pd.read_csv("out/counted_growth.csv").query("factor == 'unexplained'")
    assert len(bars) == 3 and (bars["contribution"].abs() < 0.03).all()
    means = (
        pd.read_csv("out/hindcast.csv").dropna(subset="observed")[["observed", "estimate"]].mean()
    )
    assert means["estimate"] == pytest.approx(means["observed"], rel=0.3)
    assert "synthetic data" not in (printed + page.text).lower()
