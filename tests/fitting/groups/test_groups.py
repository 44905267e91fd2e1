"""Fits of synthetic populations in groups, against their truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import ipmvole
from ipmvole.errors import InputError, notes_on
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.refitting.refit import refit
from ipmvole.perturbation import project
from tests.fitting.groups.morphs import ADULT_SURVIVAL, SURVIVAL_GAP, by_morph, trap_morphs

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
CAPTURES, NUMBERS = trap_morphs(1)
SEXED = CAPTURES.assign(sex=CAPTURES["morph"].map({"dark": "F", "pale": "M"}), phase="all")
PLAIN = {"selection": "none", "immigrants": False}


@pytest.fixture(scope="module")
def morphs():
    return ipmvole.fit(by_morph(CAPTURES), draws=200, session_effects=True, **PLAIN)


def contributions(model):
    table = ipmvole.ltre(model).table.query("response == 'lambda' and horizon == 'asymptotic'")
    return table.set_index("function")


def said(model):
    return " ".join(note.message for note in notes_on(model.notes, "groups"))


def test_groups_that_differ_only_in_survival_give_the_other_rates_about_zero(morphs):
    found = contributions(morphs)
    survival, others = found.loc[["Sj", "Sa"]], found.drop(["Sj", "Sa"])
    assert (survival["high"] < 0).all()
    assert others["contribution"].abs().max() < 0.15 * -survival["contribution"].sum()
    assert ((others["low"] <= 1e-12) & (others["high"] >= -1e-12)).all()
    assert found.loc["F", ["contribution", "low", "high"]].abs().max() < 1e-12
    assert "The groups share F" in said(morphs)


def test_unknown_animals_are_summed_over_where_dropping_them_inflates_survival(morphs):
    def adult_survival(model):
        return model.accounts.estimate["Sa"].to_numpy()

    known = CAPTURES["id"].isin(CAPTURES.loc[CAPTURES["morph"] != "", "id"])
    dropped = ipmvole.fit(by_morph(CAPTURES[known]), draws=0, **PLAIN)
    truth = expit(logit(ADULT_SURVIVAL) + np.array([0, SURVIVAL_GAP]))
    assert adult_survival(morphs) == pytest.approx(truth, abs=0.03)
    assert (adult_survival(dropped) - adult_survival(morphs)).mean() > 0.02
    assert f"{CAPTURES.loc[~known, 'id'].nunique()} animals" in said(morphs)


def test_each_group_has_its_true_abundance_and_the_catch_is_counted_once(morphs):
    by_group = morphs.site_sessions.groupby("group")["abundance"].mean()
    assert by_group.to_dict() == pytest.approx(NUMBERS.mean().to_dict(), rel=0.06)
    listed = morphs.diagnostics["groups"]
    assert listed["mean_abundance"].dropna().tolist() == pytest.approx(by_group.tolist())
    assert listed["marked"].sum() == CAPTURES["id"].nunique()
    assert ipmvole.abundance(morphs).table["caught"].sum() == len(CAPTURES)


def test_counted_growth_credits_the_young_to_their_parents(morphs):
    bars = ipmvole.counted_growth(morphs).table.set_index("factor")["contribution"]
    assert abs(bars["unexplained"]) < 1e-6
    assert abs(bars["F"]) < 0.1 * -(bars["Sj"] + bars["Sa"])


def test_a_model_of_groups_is_saved_whole(morphs, tmp_path):
    morphs.save(tmp_path / "model.json")
    again = ipmvole.load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(contributions(again), contributions(morphs))
    assert again.site_sessions["group"].tolist() == morphs.site_sessions["group"].tolist()
    assert again.settings == morphs.settings


def test_young_that_inherit_the_group_give_each_its_own_fecundity():
    captures, _ = trap_morphs(3, inherited=True, pale_fecundity=1.5)
    model = ipmvole.fit(by_morph(captures, young_inherit_group=True), draws=200, **PLAIN)
    # Each morph is held level by its own density, so the pale make up for their deaths in births.
    assert contributions(model).loc["F", "low"] > 0
    assert model.accounts.estimate["growth"].tolist() == pytest.approx([1, 1], abs=0.02)
    assert "each has its own F" in said(model)


@pytest.fixture(scope="module")
def sexes():
    study = ipmvole.read_study(SEXED, config={"select": {"sex": "both"}})
    parts = "session_effects transients catchability trap_response immigrants season_term"
    return study, ipmvole.fit(study, draws=0, **dict.fromkeys(parts.split(), False))


def test_with_both_sexes_the_search_finds_the_rate_in_which_they_differ(sexes):
    _, model = sexes
    assert "sex" in model.formulas["survival"]
    tried = model.selection[model.selection["model"].str.contains("sex")]["response"]
    assert set(tried) >= {"survival", "recapture", "maturation", "reproduction", "growth"}
    slope = model.coefficients.set_index(["response", "term"]).loc["survival", "sex[male]"]
    assert abs(slope["estimate"] - SURVIVAL_GAP) < 2.5 * slope["se"]
    assert "average animal" in said(model) and "adult of either sex" in said(model)


def test_sexes_leave_one_row_for_each_site_and_step(sexes):
    study, model = sexes
    slots = model.site_sessions
    assert len(slots) == len(study.sessions) and slots["share"].tolist() == pytest.approx([1] * 40)
    assert slots["abundance"].mean() == pytest.approx(NUMBERS.sum(axis=1).mean(), rel=0.05)
    assert slots["caught"].sum() == len(CAPTURES)


def test_a_conditional_fit_of_both_sexes_does_without_sex(sexes):
    model = refit(*sexes, recruitment="balance")
    assert not any("sex" in formula for formula in model.formulas.values())


def test_a_group_can_stand_beside_a_driver():
    dates = CAPTURES["date"].drop_duplicates()
    sessions = pd.DataFrame({"date": dates, "rain": np.random.default_rng(0).normal(size=40)})
    formulas = {"survival": "stage + group + rain", "fecundity": "rain"}
    config = {"columns": {"group": "morph"}, "model": {"formulas": formulas, **PLAIN}}
    study = ipmvole.read_study(CAPTURES.assign(phase="all"), sessions=sessions, config=config)
    model = ipmvole.fit(study, draws=50)
    assert "group" in model.formulas["fecundity"]
    slopes = ipmvole.effects(model).table
    assert ((slopes["low"] < 0) & (slopes["high"] > 0)).all() and len(slopes) == 2
    future = project(model, ["all"] * 3, covariates=pd.DataFrame({"rain": [0.0] * 3}))
    assert np.isfinite(future.table["estimate"]).all()


def test_groups_that_have_sites_of_their_own_keep_their_young():
    captures = CAPTURES.assign(site=CAPTURES["id"] % 4)
    treated = np.where(captures["site"] < 2, "fed", "control")
    data = prepare(by_morph(captures.assign(morph=np.where(captures["morph"] == "", "", treated))))
    found = dict(zip(data.study.sites["site"], data.strata.table["group"], strict=True))
    assert found == {"0": "fed", "1": "fed", "2": "control", "3": "control"}
    assert data.histories.placed.all() and not data.scheme.shares_fecundity


def test_sex_and_another_group_divide_the_population_together():
    captures = SEXED.assign(treatment=np.where(SEXED["id"] % 2, "dosed", "none"))
    config = {"columns": {"group": "treatment"}, "select": {"sex": "both"}}
    data = prepare(ipmvole.read_study(captures, config=config))
    assert len(data.strata.table) == 4
    assert set(data.histories.possible.sum(axis=1)) == {1, 2}
    assert {"group", "sex"} <= data.plans()["survival"].variables


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"recruitment": "balance"}, "has no groups"),
        ({"young_inherit_group": True}, "the groups are the sexes"),
    ],
)
def test_settings_that_groups_cannot_have_are_refused(model, message):
    config = {"columns": {"group": "sex"}, "select": {"sex": "both"}, "model": model}
    with pytest.raises(InputError, match=message):
        ipmvole.fit(ipmvole.read_study(SEXED, config=config))
