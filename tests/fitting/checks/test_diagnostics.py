from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.fitting.checks.diagnostics import phases_against_abundance
from ipmvole.fitting.counts import minimum_alive
from ipmvole.fitting.histories import Histories
from tests.fitting.studies import quiet_fit, simulated, small_model, small_study
from verification.diagnostics import with_transients, with_trap_shyness

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def fit_tests(model):
    return model.diagnostics["goodness_of_fit"].set_index("test")


def topics(model):
    return {note.topic for note in model.notes if note.level == "warning"}


def test_clean_data_pass():
    model = quiet_fit(simulated().study())
    assert (fit_tests(model)["p"] > 0.01).all()
    assert fit_tests(model).loc["overall", "overdispersion"] == pytest.approx(1, abs=0.25)
    assert not topics(model) & {"transients", "trap response", "overdispersion", "growth"}


def test_transients_are_detected():
    model = quiet_fit(with_transients(simulated().study(), 0.2, seed=0))
    assert fit_tests(model).loc["transients", "z"] > 3
    assert "transients" in topics(model)


def test_trap_shyness_is_detected():
    model = quiet_fit(with_trap_shyness(simulated(1, 2.0).study(), 0.5, seed=0))
    assert fit_tests(model).loc["trap response", "z"] < -3
    assert any("trap-shyness" in note.message for note in model.notes)


def test_uneven_effort_is_overdispersion_that_can_widen_the_intervals():
    study = simulated(1, 2.0).study()
    rng = np.random.default_rng(0)
    effort = rng.choice([0.2, 1.0], 300)[study.captures["step"]]
    study = replace(study, captures=study.captures[rng.random(len(effort)) < effort])
    plain, widened = quiet_fit(study), quiet_fit(study, overdispersion="estimate")
    estimate = fit_tests(plain).loc["overall", "overdispersion"]
    assert estimate > 1.3 and "overdispersion" in topics(plain) - topics(widened)
    assert widened.covariance.iloc[0, 0] == pytest.approx(estimate * plain.covariance.iloc[0, 0])


def test_variance_that_rises_with_mass_is_noticed_and_can_be_fitted():
    study = simulated().study()
    captures, rng = study.captures.copy(), np.random.default_rng(0)
    mass = captures["mass"].to_numpy(copy=True)
    for row in np.flatnonzero(captures.groupby("id")["step"].diff() == 1):
        x = (mass[row - 1] - 35) / 10
        mass[row] = 37 + 6 * x + rng.normal(0, 2.5 * np.exp(0.5 * x / 2))
    study = replace(study, captures=captures.assign(mass=mass))
    formulas = {"growth": "mass"}
    assert any("growth_variance" in n.message for n in quiet_fit(study, formulas=formulas).notes)
    model = quiet_fit(study, growth_variance="mass", mass_centre=35, formulas=formulas)
    sd = model.rates["peak"].growth.sd(np.array([25.0, 35.0, 45.0]))
    np.testing.assert_allclose(sd, 2.5 * np.exp([-0.25, 0, 0.25]), rtol=0.08)


def test_minimum_alive_counts_animals_between_their_captures():
    captures = pd.DataFrame({"id": list("aabcc"), "step": [0, 3, 1, 2, 4]}).assign(
        stage="adult", mass=30.0, reproductive=1.0, removed=False
    )
    histories = Histories.of(captures, pd.DataFrame({"trapped": [True] * 6}))
    assert minimum_alive(histories).tolist() == [[1, 2, 2, 2, 1, 0]]


def test_density_slope_is_near_zero_where_there_is_none_and_equals_the_formula():
    slope = small_model().diagnostics["density"].iloc[0]
    assert abs(slope["slope"]) < 3 * slope["se"]
    study, sessions = small_study(), small_model().sessions
    crowding = sessions["minimum_alive"].where(sessions["phase"] == "increase", 0)
    study = replace(study, sessions=study.sessions.assign(n=crowding), covariates=("n",))
    model = quiet_fit(study, formulas={"maturation": "phase + mass + mass^2 + n"})
    assert model.parameters.estimate["maturation: n"] == pytest.approx(slope["slope"], abs=2e-4)


def test_a_seasonal_effect_shows_in_its_season(tmp_path):
    study = simulated().study()
    captures = study.captures.copy()
    winter = study.sessions["season"].to_numpy()[captures["step"]] == "winter"
    captures.loc[winter & (np.arange(len(captures)) % 2 == 0), "reproductive"] = 0.0
    study = replace(study, captures=captures)
    seasons = ipmvole.fit_seasons(study, quiet_fit(study, 10))
    assert list(seasons) == ["spring", "summer", "autumn", "winter"]
    assert all("season" in formula for formula in seasons["winter"].formulas.values())
    decline = {season: model.rates["decline"] for season, model in seasons.items()}
    share = {season: rates.reproduction(np.array(35.0)) for season, rates in decline.items()}
    assert share["winter"] == pytest.approx(share["summer"] / 2, abs=0.07)
    assert len({rates.fecundity for rates in decline.values()}) == 1
    table = ipmvole.ltre(seasons["winter"]).table
    assert np.isfinite(table[["contribution", "low", "high"]].to_numpy()).all()
    seasons["winter"].save(tmp_path / "winter.json")
    again = ipmvole.ltre(ipmvole.load_model(tmp_path / "winter.json")).table
    pd.testing.assert_frame_equal(again, table)


def test_a_rate_whose_seasons_cannot_be_separated_keeps_its_formula():
    study = small_study()
    captures = study.captures
    winter = study.sessions["season"].to_numpy()[captures["step"]] == "winter"
    kept = captures[~(winter & (captures["stage"] == "juvenile"))]
    study = replace(study, captures=kept.reset_index(drop=True))
    model = quiet_fit(study)
    with pytest.warns(ipmvole.IpmvoleWarning, match="maturation model .* took its place"):
        formulas = ipmvole.fit_seasons(study, model)["winter"].formulas
    assert formulas["maturation"] == model.formulas["maturation"] and "season" in formulas["growth"]
    own = quiet_fit(study, formulas={"maturation": "phase + mass"})
    with pytest.raises(ipmvole.FitError, match="cannot separate the terms of maturation"):
        ipmvole.fit_seasons(study, own)


def test_seasons_need_dates_and_the_models_own_study():
    study = small_study()
    with pytest.raises(ipmvole.InputError, match="two seasons"):
        ipmvole.fit_seasons(
            replace(study, sessions=study.sessions.assign(season=None)), small_model()
        )
    with pytest.raises(ipmvole.InputError, match="other data"):
        ipmvole.fit_seasons(simulated().study(), small_model())


def test_the_data_decide_whether_the_variance_of_growth_follows_mass():
    study, slope = small_study(), "growth: log residual variance per 10 g"
    captures = study.captures.copy()
    heavy = (captures["mass"].shift() > 36) & (captures.groupby("id")["step"].diff() == 1)
    captures.loc[heavy, "mass"] += np.random.default_rng(0).normal(0, 4, heavy.sum())
    parts = dict.fromkeys(["session_effects", "transients", "catchability", "trap_response"], False)
    formulas = {"survival": "stage", "maturation": "1", "recapture": "stage"}
    # The true model of growth, since any that it left out would show in the residuals' spread.
    formulas["growth"] = "phase * mass"
    even, uneven = (
        quiet_fit(s, 0, "aicc", formulas=formulas, **parts).parameters.estimate
        for s in (study, replace(study, captures=captures))
    )
    assert slope not in even and uneven[slope] > 0.2


def test_a_stage_that_is_defined_by_reproduction_is_pointed_out():
    synthetic = simulated(2, 1.0, 120)
    study = ipmvole.read_study(
        synthetic.captures.drop(columns="stage"), sessions=synthetic.sessions
    )
    said = [
        any("high by construction" in n.message for n in m.notes)
        for m in (quiet_fit(study), small_model())
    ]
    assert said == [True, False]


def test_an_increase_that_did_not_outgrow_the_trough_and_the_decline_is_warned_of():
    def warned(**growth):
        table = pd.DataFrame(growth.items(), columns=["phase", "realised_growth"])
        return [note.message for note in phases_against_abundance(table)]

    assert not warned(increase=1.2, peak=1.3, decline=0.7, trough=1.0)
    assert not warned(fed=0.8, decline=0.9)
    (message,) = warned(increase=1.05, decline=0.7, trough=1.1)
    assert "1.05 a step in the increase, against 1.10 in the trough." in message
    assert "1.00 in the decline" in warned(Increase=1.0, Decline=1.0)[0]
