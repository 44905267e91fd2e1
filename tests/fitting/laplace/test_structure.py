"""Which parts a fit takes, and what they do to its results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ipmvole
from ipmvole.fitting.laplace.structure import _Parts
from ipmvole.fitting.laplace.variances import begin_varying
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.studies import (
    multistate,
    quiet_fit,
    simulated,
    small_study,
    troubled,
    troubled_model,
)
from verification.diagnostics import with_trap_shyness

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
SIMPLE = {"survival": "stage + phase", "maturation": "1", "recapture": "stage", "growth": "mass"}


def outcomes(model):
    return model.diagnostics["model_parts"].set_index("part")["outcome"]


def error_of(model, response, term, truth):
    row = model.coefficients.set_index(["response", "term"]).loc[response, term]
    return abs(row["estimate"] - truth) / row["se"]


def test_the_troubles_of_a_study_are_found_and_measured():
    model = troubled_model()
    assert (outcomes(model).drop("trap response") == "kept").all()
    for response in ("survival", "maturation", "recapture"):
        assert error_of(model, response, "session variance", 0.36) < 3
    assert error_of(model, "recapture", "log distance of each class", np.log(1.2)) < 3
    assert error_of(model, "survival", "logit share of visitors[adult]", np.log(3 / 7)) < 3
    said = " ".join(note.message for note in model.notes)
    assert "same optimum from 3 starts" in said and "times what it would be without" in said


def test_the_fit_tests_reject_the_plain_model_and_pass_the_chosen_one():
    plain, chosen = (
        m.diagnostics["goodness_of_fit"].set_index("test")
        for m in (quiet_fit(troubled().study()), troubled_model())
    )
    assert (plain["p"] < 0.05).all() and (chosen["p"] > 0.01).all()
    assert chosen.loc["overall", "overdispersion"] == pytest.approx(1, abs=0.3)


def test_session_rates_follow_the_true_population():
    table, males = troubled_model().session_rates, troubled()._males
    assert list(table) == ["session", "date", "quantity", "estimate", "low", "high"]
    by_quantity = {name: rows.reset_index() for name, rows in table.groupby("quantity")}
    assert set(by_quantity) == {"abundance", "Sj", "Sa", "M", "recapture"}
    abundance, true = by_quantity["abundance"], males.groupby("step").size()
    assert true.between(abundance["low"], abundance["high"]).mean() > 0.85
    assert (abundance["high"] / abundance["estimate"]).median() < 3
    np.testing.assert_allclose(abundance["estimate"], troubled_model().sessions["abundance"])

    # Within phases, so that only the session effects can make the two go together.
    adults = males[males["adult"]].groupby("step")["survived"].agg(["mean", "size"])
    both = adults.assign(fitted=by_quantity["Sa"]["estimate"], phase=troubled().sessions["phase"])
    both = both.query("size >= 30").dropna().drop(columns="size")
    assert (both[["mean", "fitted"]] - both.groupby("phase").transform("mean")).corr().iloc[
        0, 1
    ] > 0.5


def test_a_rate_is_the_mean_over_sessions_and_seasons_on_the_probability_scale():
    study = troubled().study()
    formulas = SIMPLE | {"maturation": "season"}
    model = quiet_fit(study, formulas=formulas, session_effects=True)
    values, steps = model.parameters.estimate, study.sessions[:-1].query("phase == 'decline'")
    seasons = np.array([values.get(f"maturation: season[{s}]", 0) for s in steps["season"]])
    effects = np.random.default_rng(0).normal(size=(40_000, 1))
    effects = np.vstack([effects, -effects]) * values["maturation: session variance"] ** 0.5
    expected = expit(values["maturation: intercept"] + seasons + effects).mean()
    assert model.rates["decline"].maturation(np.array(30.0)) == pytest.approx(expected, abs=3e-4)


def test_trap_shyness_is_fitted_and_then_no_longer_shows():
    study = with_trap_shyness(simulated(1, 2.0, 120).study(), 0.5, seed=0)
    model = quiet_fit(study, trap_response=True)
    assert model.parameters.estimate["recapture: trap response"] < -0.8
    assert model.diagnostics["goodness_of_fit"].set_index("test").loc["trap response", "p"] > 0.01


@pytest.fixture(scope="module")
def clean():
    return quiet_fit(small_study(), 0, "aicc")


def test_a_default_fit_keeps_weak_terms_and_advises_no_setting(clean):
    assert clean.formulas["survival"].count("+") >= quiet_fit(small_study()).formulas[
        "survival"
    ].count("+")
    assert "spline(mass):phase" in clean.formulas["growth"]
    lower = clean.selection.query("delta_aicc < 0 and change.str.startswith('without')")
    assert len(lower) and lower["remark"].str.startswith("weak terms stay in").all()
    assert clean.selection["change"].isin(["with season", "without season"]).sum() == 5
    for model in (clean, troubled_model()):
        assert not any("Set model." in note.message for note in model.notes)


def test_without_selection_auto_adds_nothing():
    model = quiet_fit(troubled().study())
    assert (outcomes(model) == "switched off").all()
    assert not model.coefficients["term"].str.contains("shift|season|per 10 g").any()


def test_parts_that_the_data_cannot_identify_are_left_out_with_the_reason():
    study = small_study()
    captures = study.captures[study.captures.groupby("id").cumcount() < 2]
    model = quiet_fit(replace(study, captures=captures), formulas=SIMPLE, catchability=True)
    assert outcomes(model)["catchability"] == "not identified"
    assert not model.coefficients["term"].str.contains("class").any()
    assert any(
        note.level == "warning" and "0 animals were caught three times" in note.message
        for note in model.notes
    )


def test_a_few_sessions_give_no_variance():
    synthetic = simulated(1, 20.0, 9)
    sessions = synthetic.sessions.assign(phase=["early"] * 4 + ["late"] * 5)
    model = quiet_fit(ipmvole.read_study(synthetic.captures, sessions=sessions), 0, "aicc")
    assert outcomes(model)["session effects on survival"] == "not identified"
    assert any("9 steps were trapped" in note.message for note in model.notes)


@pytest.mark.parametrize("recruitment", ["balance", "window"])
def test_workers_change_no_number_and_a_saved_model_is_whole(recruitment, tmp_path):
    options = {"session_effects": True, "transients": True, "recruitment": recruitment}
    study = simulated(2, 1.0, 60).study()
    one, two = (quiet_fit(study, 8, jobs=jobs, formulas=SIMPLE, **options) for jobs in (1, 2))
    two.save(tmp_path / "model.json")
    two = ipmvole.load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(one.parameters.draws, two.parameters.draws, check_exact=True)
    pd.testing.assert_frame_equal(one.session_rates, two.session_rates, check_dtype=False)
    assert one.ipm("decline").growth_rate == two.ipm("decline").growth_rate


def test_effects_on_immigration_are_not_judged_by_an_outdated_log_determinant():
    study = ipmvole.simulate_study(seed=1, months=60, immigrants=0.05).study()
    problem, formulas, _ = multistate(study, recruitment="joint")
    fit = begin_varying(problem, problem.fit(formulas), {"fecundity": 0.3, "immigration": 0.5})
    outdated = replace(
        fit,
        neg2_log_lik=fit.neg2_log_lik + 50,
        effects=replace(fit.effects, log_det=fit.effects.log_det + 50),
    )
    confirm = _Parts(problem, study.settings.model)._confirm_immigration
    assert confirm(outdated)[1] == pytest.approx(confirm(fit)[1], abs=0.1)


def test_immigration_that_varies_between_sessions_is_told_from_steady_immigration():
    def verdict(sd):
        study = simulate(1, 1.0, 120, Troubles(immigrants=0.05, immigration_sd=sd)).study()
        return outcomes(ipmvole.fit(study, draws=0))["session effects on immigration"]

    assert [verdict(0.0), verdict(1.0)] == ["not supported", "kept"]
