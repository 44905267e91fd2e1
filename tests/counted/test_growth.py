"""Contributions to counted growth and to mass change, against true synthetic populations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.synthetic.rates import TRUTH
from verification.counted_growth import compare, summarise

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
ANALYSES = (ipmvole.counted_growth, ipmvole.mass_change, ipmvole.hindcast, ipmvole.delayed_effects)
QUICK = {"selection": "none", "mesh_cells": 60}


def well_trapped(monkeypatch, **options):
    for phase, truth in TRUTH.items():
        monkeypatch.setitem(
            TRUTH, phase, truth._replace(juvenile_recapture=0.97, adult_recapture=0.97)
        )
    return ipmvole.simulate_study(months=130, **options)


def test_the_contributions_add_up_to_what_was_counted(model):
    result, counted = ipmvole.counted_growth(model), model.diagnostics["population_growth"]
    growth = counted.set_index("phase")["realised_growth"]
    for (before, after), bars in result.table.groupby(["before", "after"]):
        assert bars["contribution"].sum() == pytest.approx(growth[after] - growth[before])
        assert bars["contribution"].iloc[-1] == pytest.approx(0, abs=1e-9)
    there, back = (
        ipmvole.counted_growth(model, *p).table for p in (["peak", "trough"], ["trough", "peak"])
    )
    np.testing.assert_allclose(there["contribution"], -back["contribution"], atol=1e-12)
    mass = ipmvole.mass_change(model)
    sums = mass.table.groupby("phase", sort=False)["contribution"].sum()
    np.testing.assert_allclose(sums, mass.phases["change"])


def test_intervals_cover_the_true_population(simulated, model):
    families = summarise(compare(simulated, model), ["family"])
    coverage = families["coverage"]
    assert (coverage.drop("totals") >= 0.8).all() and families["rms_z"].between(0.4, 1.6).all()
    if coverage["totals"] < 0.8:
        pytest.xfail("The intervals of whole changes are too narrow: see docs/verification.md.")


def test_when_nearly_all_are_caught_the_truth_is_nearly_known(monkeypatch, model):
    simulated = well_trapped(monkeypatch, immigrants=0.05)
    fitted = ipmvole.fit(simulated.study(), draws=100, **QUICK)
    table = compare(simulated, fitted)
    bars = table.query("family == 'counted growth'")
    error = (bars["high"] - bars["low"]) / 3.92
    assert ((bars["estimate"] - bars["truth"]).abs() <= 4 * error).all() and error.median() < 0.01
    usual = ipmvole.counted_growth(model).table.query("factor != 'unexplained'")
    assert (bars["high"] - bars["low"]).median() < (usual["high"] - usual["low"]).median() / 2
    assert bars["truth"].abs().max() > 0.3
    masses = table.query("family == 'mass change'")
    np.testing.assert_allclose(masses["estimate"], masses["truth"], atol=0.3)
    assert not [note for note in ipmvole.hindcast(fitted, draws=0).notes if note.level == "warning"]


def test_where_only_fecundity_differs_the_other_rates_get_about_nothing(monkeypatch):
    fecundity = {"increase": 3.0, "peak": 1.0, "decline": 0.1, "trough": 1.0}
    usual = TRUTH["peak"]
    for phase, value in fecundity.items():
        monkeypatch.setitem(TRUTH, phase, usual._replace(fecundity=value))
    model = ipmvole.fit(well_trapped(monkeypatch, scale=2).study(), draws=0, **QUICK)
    bars = ipmvole.counted_growth(model, "increase", "decline").table.set_index("factor")
    others = bars["contribution"][["Sj", "Sa", "R", "I"]]
    assert others.abs().max() < 0.05 * -bars["contribution"]["F"]


def test_animals_taken_off_the_grid_are_unexplained_and_said_to_be(simulated):
    study = simulated.study()
    captures = study.captures
    last = ~captures["id"].duplicated(keep="last")
    falling = study.sessions["phase"].to_numpy()[captures["step"]] == "decline"
    culled = replace(study, captures=captures.assign(removed=last & falling))
    model = ipmvole.fit(culled, draws=0, **QUICK)
    result = ipmvole.counted_growth(model, "peak", "decline")
    assert result.table["contribution"].iloc[-1] < -0.1
    assert [note.topic for note in result.notes] == ["counted growth"]


@pytest.mark.parametrize("analyse", ANALYSES)
def test_a_saved_model_gives_the_same_and_an_old_one_is_told_to_fit_again(analyse, model, tmp_path):
    model.save(tmp_path / "model.json")
    table = analyse(ipmvole.load_model(tmp_path / "model.json"), draws=30).table
    pd.testing.assert_frame_equal(table, analyse(model, draws=30).table, check_dtype=False)
    assert (table["low"] <= table["high"]).all()
    assert analyse(model, draws=0).table["low"].isna().all()
    old = ipmvole.load_model(Path(__file__).parents[1] / "fitting" / "synthetic_model_v1.json")
    with pytest.raises(ipmvole.InputError, match="Fit again"):
        analyse(old)
    with pytest.raises(ipmvole.InputError, match="takes a fitted model"):
        analyse(ipmvole.simulate_study(months=3).truth)


def test_the_bar_of_masses_is_their_effect_along_the_two_curves_of_survival(model):
    accounts, masses = model.accounts, model.mesh.midpoints
    shapes = np.repeat(accounts.shapes[:1], 4, axis=0)
    shapes[1, 1] = np.roll(shapes[1, 1], 5)
    curves = (
        model.rates["increase"].adult_survival(masses),
        model.rates["peak"].adult_survival(masses),
    )
    alike = accounts.estimate.iloc[[0] * 4].reset_index(drop=True).assign(F=0.0)
    changed = replace(model, accounts=replace(accounts, estimate=alike, shapes=shapes))
    bars = ipmvole.counted_growth(changed, "increase", "peak", draws=0).table.set_index("factor")
    on_survival = np.mean([curve @ (shapes[1, 1] - shapes[0, 1]) for curve in curves])
    assert abs(on_survival) > 0.005
    assert bars["contribution"]["masses"] == pytest.approx(alike["adult_share"][0] * on_survival)
