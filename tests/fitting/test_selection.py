from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole import FitError, InputError, IpmvoleWarning
from ipmvole.data_schema.settings.model import PLAIN_MODEL
from ipmvole.fitting.laplace.descent import Descent
from ipmvole.fitting.selection import Search
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.fitting.terms.responses import Plan
from tests.fitting.studies import plain_search, quiet_fit, simulated, small_study


@pytest.fixture(scope="module")
def searched():
    return plain_search(simulated().study(), recruitment="window")


def messages(model, topic):
    return " ".join(note.message for note in model.notes if note.topic == topic)


def test_every_response_has_one_best_model_and_the_articles_changes(searched):
    table = searched.selection
    assert table["response"].nunique() == table["selected"].sum() == 6
    assert (table["delta_aicc"][table["remark"] == ""] >= 0).all()
    k, n = table["parameters"], table["sample_size"]
    np.testing.assert_allclose(table["aicc"], table["neg2_log_lik"] + 2 * k * n / (n - k - 1))
    assert (table.groupby("response")["sample_size"].nunique() == 1).all()
    changes = table.groupby("response")["change"].agg(set)
    assert {f"without any {v} term" for v in ("stage", "phase", "mass")} <= changes["survival"]
    assert "with stage" in changes["growth"]


def test_intervals_after_a_search_name_the_terms_they_take_to_be_zero():
    fixed = {"survival": "stage*phase", "maturation": "phase", "recapture": "stage*phase"}
    model = plain_search(small_study(), 2, formulas=fixed)
    assert "spline(mass):phase from growth" in messages(model, "model choice")
    assert "survival" not in messages(model, "model choice")
    assert not messages(quiet_fit(small_study(), 2), "model choice")


def test_strong_terms_are_found_and_absent_ones_left_out(searched):
    terms = {response: set(text.split(" + ")) for response, text in searched.formulas.items()}
    assert {"stage:phase", "mass"} <= terms["survival"]
    assert "stage:phase" in terms["recapture"]
    assert {"phase", "mass"} <= terms["growth"] & terms["reproduction"]
    assert "spline(mass):phase" not in terms["growth"]
    assert "mass:phase" not in terms["maturation"]


def test_a_candidate_set_with_covariates_picks_the_real_one():
    study = small_study()
    rng = np.random.default_rng(0)
    sessions = study.sessions.assign(rain=rng.normal(size=120), noise=rng.normal(size=120))
    captures = study.captures.copy()
    captures["mass"] += 3 * sessions["rain"].shift(fill_value=0).to_numpy()[captures["step"]]
    study = replace(study, sessions=sessions, captures=captures, covariates=("rain", "noise"))
    candidates = ["phase + mass", "phase + mass + noise", "phase + mass + rain"]
    model = quiet_fit(study, formulas={"growth": candidates, "maturation": "phase + minimum_alive"})
    assert model.formulas["growth"] == candidates[2]
    assert model.formulas["maturation"] == "phase + minimum_alive"
    assert model.parameters.estimate["growth: rain"] == pytest.approx(3, abs=1)
    assert "at its mean over that phase" in messages(model, "mean conditions")

    sessions.loc[50, "rain"] = np.nan
    with pytest.raises(InputError, match=rf'"rain".*session {sessions["session"][50]}\b'):
        quiet_fit(study, formulas={"survival": "stage + rain"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"formulas": {"growth": "stage + mass"}}, "model.formulas.growth.*stage"),
        ({"formulas": {"recapture": "mass"}}, "model.formulas.recapture.*mass"),
        ({"formulas": {"recruit_mass": "1"}}, "balance estimator"),
        ({"formulas": {"survival": []}}, "empty list"),
        ({"transitions": [["trough", "boom"]]}, '"boom"'),
        ({"unseen_mas": "carry"}, "unseen_mass"),
        ({"draws": -1}, "draws"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_requests_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        quiet_fit(small_study(), **settings)


def without_juveniles_in(study, phase):
    step_phase = study.sessions["phase"].to_numpy()[study.captures["step"]]
    gone = (step_phase == phase) & (study.captures["stage"] == "juvenile")
    return replace(study, captures=study.captures[~gone].reset_index(drop=True))


def test_a_term_without_data_is_dropped_aloud_unless_the_user_asked_for_it():
    study = without_juveniles_in(small_study(), "peak")
    with pytest.warns(IpmvoleWarning) as caught:
        model = ipmvole.fit(study, draws=0, selection="none")
    assert any("cannot separate the terms of survival" in str(w.message) for w in caught)
    assert "stage:phase" not in model.formulas["survival"]
    with pytest.raises(FitError, match=r"model\.formulas\.survival"):
        quiet_fit(study, formulas={"survival": "stage*phase"})


@pytest.mark.parametrize("selection", ["none", "aicc"])
def test_a_rate_at_its_boundary_is_flagged_and_keeps_a_finite_interval(selection):
    study = small_study()
    captures = study.captures.copy()
    in_decline = study.sessions["phase"].to_numpy()[captures["step"]] == "decline"
    captures.loc[in_decline & (captures["stage"] == "adult"), "reproductive"] = 1.0
    model = quiet_fit(replace(study, captures=captures), 100, selection, **PLAIN_MODEL)
    assert "Reproduction (decline" in messages(model, "boundary")
    rates = ipmvole.vital_rate_table(model, masses=[35]).query("function == 'R'").set_index("phase")
    assert 0.95 < rates.loc["decline", "low"] < rates.loc["decline", "high"] < 1


def test_juveniles_that_are_never_recaptured_as_juveniles_are_flagged():
    study = small_study()
    captures = study.captures
    captures = captures[~(captures["id"].duplicated() & (captures["stage"] == "juvenile"))]
    model = quiet_fit(replace(study, captures=captures.reset_index(drop=True)), draws=20)
    assert messages(model, "boundary")
    assert np.isfinite(model.parameters.draws.to_numpy()).all()


def test_a_fit_that_stops_short_gives_no_estimates(monkeypatch):
    def stop_early(objective, start, sd, enough, most_steps):
        return Descent(objective, start, sd, enough, most_steps=1)

    monkeypatch.setattr("ipmvole.fitting.laplace.problem.Descent", stop_early)
    with pytest.raises(FitError, match="did not converge"):
        quiet_fit(small_study())


def test_too_little_data_names_the_cause():
    study = small_study()
    with pytest.raises(FitError, match="second session"):
        quiet_fit(replace(study, captures=study.captures.drop_duplicates("id")))
    with pytest.raises(FitError, match="gained exactly 0 g"):
        quiet_fit(replace(study, captures=study.captures.assign(mass=30.0)))
    sessions = study.sessions.copy()
    sessions.loc[0, "phase"] = "start"
    with pytest.raises(FitError, match=r'"start".*too little data.*Merge'):
        quiet_fit(replace(study, sessions=sessions, phases=(*study.phases, "start")))


def test_the_order_of_rows_and_the_names_of_animals_do_not_matter():
    synthetic = simulated(2, 1.0, 120)
    renamed = synthetic.captures.assign(id=synthetic.captures["id"].str[::-1])
    shuffled = replace(synthetic, captures=renamed.sample(frac=1, random_state=0))
    one, other = (quiet_fit(s.study()).coefficients for s in (synthetic, shuffled))
    pd.testing.assert_frame_equal(one, other, atol=2e-3, rtol=1e-3)


def test_a_rate_shared_by_all_phases_contributes_exactly_nothing_and_says_why():
    formulas = {"survival": "stage + mass", "reproduction": "mass", "growth": "mass"}
    model = quiet_fit(small_study(), 10, formulas=formulas, reproduction_mean="calibrated")
    assert "survival and of growth and of reproduction" in messages(model, "no phase term")
    with pytest.warns(IpmvoleWarning, match="too few"):
        bars = ipmvole.ltre(model).table.query("function in ['Sj', 'Sa', 'R', 'G']")
    assert bars[["contribution", "low", "high"]].abs().max().max() == 0


@pytest.mark.parametrize("sound", [True, False])
def test_a_hasty_search_ends_where_a_careful_one_does(sound):
    """One candidate has the lowest AICc, but examining it may show that it did not converge."""
    formulas = [parse_formula(text, ["mass", "phase"]) for text in ("1", "mass", "phase")]
    values = dict(zip(formulas, (30.0, 10.0, 20.0), strict=True))

    def fit(given, near=None):
        design = SimpleNamespace(formula=given["growth"])
        return Fit({"growth": design}, {}, values[given["growth"]], 100, 1, True)

    def examine(fit):
        return replace(fit, converged=sound or fit.neg2_log_lik != 10)

    evidence = {"growth": SimpleNamespace(supports=lambda formula: True)}
    problem = SimpleNamespace(evidence=evidence, fit=fit, examine=examine)
    search = Search(problem, {"growth": Plan(tuple(formulas), given=True)}, 1)
    assert search.climb(search.start(), examine_last=True).formulas["growth"] == formulas[2 - sound]
