import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import ipmvole
from ipmvole.files import staged_folder
from ipmvole.synthetic import TRUTH
from tests.report.studies import small

SCRIPT = Path(__file__).parents[2] / "examples" / "article_figures.py"
FIGURES = ("contributions", "vital_rates", "model_table")


@pytest.fixture
def main(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(SCRIPT))["main"]


def write_deposit():
    """Synthetic records in the layout of the article's two files."""
    records, sessions = small().captures, small().sessions.set_index("date")
    adult, male = records["stage"] == "adult", records["sex"] == "male"
    breeding, young = male & (records["reproductive"] == 1), records["mass"].between(15, 25)
    steps = pd.DataFrame(
        {
            "Date": sessions.index,
            "Session": range(1, len(sessions) + 1),
            "Phase": sessions["phase"].str.title(),
        }
    )
    males = records.join(steps, on="date").assign(repro=np.select([breeding, adult], [2, 4], 1))
    males.loc[male, [*steps, "id", "mass", "stage", "repro"]].to_csv("Males.csv", index=False)
    everyone, young, breeding = (
        records[rows].groupby("date")["mass"].agg(["size", "mean"]).reindex(steps.index)
        for rows in (records["mass"] > 0, young, breeding)
    )
    counts = {
        "Captured_individuals": everyone["size"].fillna(0),
        "Average_body_mass": everyone["mean"],
        "Captured_male_juveniles": young["size"].fillna(0) * 1.5,
        "Captured_breeding_males": breeding["size"].fillna(0),
        "Average_juveniles_mass_(t+1)": young["mean"].shift(-1),
        "Average_breeding_male_mass_(t)": breeding["mean"],
    }
    steps.assign(**counts).to_csv("Population.csv", index=False, na_rep="NA")


def test_the_articles_files_are_analysed_its_way_and_set_beside_its_values(
    main, capsys, monkeypatch
):
    write_deposit()
    fits, fit = [], ipmvole.fit
    monkeypatch.setattr(ipmvole, "fit", lambda *a, **k: fits.append(fit(*a, **k)) or fits[-1])
    assert main(["Males.csv", "Population.csv", "--out", "out", "--draws", "10"]) == 0
    used = fits[0].settings.model
    assert (used.recruitment, used.selection) == ("window", "none")
    assert used.fecundity_bootstrap == "sessions" and fits[1].settings.model.selection == "aicc"
    assert all(Path(f"out/{name}.{kind}").exists() for name in FIGURES for kind in ("png", "pdf"))

    printed, increase = capsys.readouterr().out, fits[0].ipm("increase").growth_rate
    assert f"lambda per month increase {increase:.2f} 1.54" in " ".join(printed.split())
    assert "reproduced" not in printed
    values = pd.read_csv("out/compared_values.csv").set_index(["quantity", "phase"])["obtained"]
    assert values.notna().all()
    for stage in ("juvenile", "adult"):
        truth = getattr(TRUTH["decline"], f"{stage}_recapture")
        assert values[f"{stage} recapture", "decline"] == pytest.approx(truth, abs=0.1)

    adults = pd.read_csv("Males.csv").query("stage == 'adult' and Phase == 'Increase'")
    at_own_mass = fits[0].rates["increase"].adult_survival(np.array([adults["mass"].mean()]))
    assert values["adult survival", "increase"] == pytest.approx(at_own_mass[0])
    survival = pd.read_csv("out/survival.csv").set_index(["stage", "phase"])
    assert survival["estimate"]["adult", "increase"] == pytest.approx(at_own_mass[0])
    assert len(survival) == 8 and "truth" not in survival

    models = pd.read_csv("out/compared_models.csv")
    assert models["obtained"].notna().all() and len(models) == 29
    best = models[models["published"] == 0]
    assert dict(zip(best["response"], best["model"], strict=True)) == fits[0].formulas
    assert (best["obtained"] == 0).all()


def test_without_files_every_figure_says_synthetic_and_nothing_is_compared(
    main, capsys, monkeypatch
):
    saved, fit = {}, ipmvole.fit
    monkeypatch.setattr(ipmvole, "fit", lambda *a, **k: fit(*a, **k | {"selection": "none"}))
    monkeypatch.setattr(ipmvole, "simulate_study", small)
    monkeypatch.setattr(Figure, "savefig", lambda self, path, **_: saved.update({path.stem: self}))
    with staged_folder("out") as earlier:
        for name in ("compared_values.csv", "compared_models.csv"):
            (earlier / name).write_text("from an earlier run")
    assert main(["--out", "out", "--draws", "0"]) == 0
    for name in FIGURES:
        assert "Synthetic data" in [text.get_text() for text in saved[name].findobj(Text)]
    printed = capsys.readouterr().out
    assert "synthetic" in printed and "published" not in printed
    assert not Path("out/compared_values.csv").exists()
    table = pd.read_csv("out/model_table.csv").set_index("response")
    assert set(table["data"]) == {"synthetic"}
    effects = table["random_effects"][["survival", "reproduction", "growth", "recruit_mass"]]
    assert list(effects) == ["none", "session", "session, animal", "none"]
    written = {text.get_text() for text in saved["model_table"].findobj(Text)}
    assert {"recruit mass", *effects, *map("{:,}".format, table["sample_size"])} <= written

    true = ipmvole.ltre(small().truth, "increase", "decline").table.query("response == 'lambda'")
    fall = saved["contributions"].axes[1]
    marks = [line for line in fall.lines if line.get_marker() == "D"]
    for horizon, line, bars in zip(["asymptotic", "4"], marks, fall.containers, strict=True):
        expected = true[true["horizon"] == horizon]["contribution"]
        np.testing.assert_allclose(line.get_ydata(), expected)
        np.testing.assert_allclose(line.get_xdata(), [bar.get_center()[0] for bar in bars])
    survival = pd.read_csv("out/survival.csv").set_index(["stage", "phase"]).loc["adult", "trough"]
    assert survival["truth"] == pytest.approx(TRUTH["trough"].survives(survival["mass"], True))


def test_bad_input_exits_2(main, capsys):
    assert main(["Males.csv", "Population.csv"]) == 2
    assert "Males.csv" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        main(["Males.csv"])
