"""What a joint fit reports, against the true population behind a synthetic study."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.synthetic.sites import over_sites
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.studies import joint_fit, small_study
from verification.open_population import one_study, summarise
from verification.real_studies import growth_gaps, residents_known_alive

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@cache
def on_three_sites():
    """Each site misses a third of the sessions, and one of them is given up early."""
    simulated = simulate(4, 2.0, 90, Troubles(immigrants=0.03, young_immigrants=0.02))
    captures, sessions = over_sites(simulated, 3, 0.3, seed=4)
    last = sessions["date"].iloc[60]
    sessions.loc[(sessions["site"] == "site 3") & (sessions["date"] > last), "trapped"] = 0
    captures = captures[(captures["site"] != "site 3") | (captures["date"] <= last)]
    study = ipmvole.read_study(captures, sessions=sessions)
    return simulated, study, joint_fit(study, 100)


def test_abundance_has_a_value_at_every_step_and_follows_the_truth():
    simulated, study, model = on_three_sites()
    table, true = ipmvole.abundance(model).table, simulated._males.groupby("step").size()
    columns = ["session", "date", "trapped", "caught", "minimum_alive", "estimate", "low", "high"]
    assert list(table) == columns and not table["trapped"].all() and table["estimate"].notna().all()
    assert table["caught"].sum() == len(study.captures)
    assert (table["minimum_alive"] >= table["caught"]).all()
    assert table["estimate"].sum() == pytest.approx(true.sum(), rel=0.1)
    assert true.between(table["low"], table["high"]).mean() > 0.85
    assert (table["high"] / table["low"]).median() < 2


def test_abundance_is_never_below_those_known_alive_and_gives_the_counted_growth():
    _, study, model = on_three_sites()
    abundance = model.site_sessions["abundance"]
    assert abundance[model.site_sessions["site"] == "site 3"].isna().sum() > 25
    assert (abundance.fillna(0) >= residents_known_alive(study).ravel() - 1e-9).all()
    np.testing.assert_allclose(growth_gaps(model), 0, atol=1e-9)


def test_only_removals_and_additions_are_unexplained():
    _, study, model = on_three_sites()

    def unexplained(model):
        return ipmvole.counted_growth(model).table.query("factor == 'unexplained'")["contribution"]

    np.testing.assert_allclose(unexplained(model), 0, atol=1e-9)
    captures, falling = study.captures, study.capture_phases == "decline"
    removed = captures.assign(removed=falling & ~captures["id"].duplicated(keep="last"))
    assert unexplained(joint_fit(replace(study, captures=removed))).iloc[1] < -0.05


def test_animals_that_were_brought_in_are_no_entries():
    study = small_study()
    captures = study.captures
    new_adults = ~captures["id"].duplicated() & (captures["stage"] == "adult")
    copies = captures[
        captures["id"].isin(captures["id"][new_adults & (study.capture_phases == "trough")])
    ]
    copies = copies.assign(id="released-" + copies["id"])
    both = pd.concat(
        [captures.assign(added=False), copies.assign(added=~copies["id"].duplicated())]
    )

    def entries(captures):
        model = joint_fit(replace(study, captures=captures.reset_index(drop=True)))
        growth = model.diagnostics["population_growth"].set_index("phase").loc["trough"]
        return growth["adult_entries"], growth["realised_growth"] - growth["modelled_growth"]

    (marked, unexplained), (unmarked, _) = entries(both), entries(both.drop(columns="added"))
    assert marked < 0.01 < 0.03 < unexplained and unmarked > 2 * marked


def test_fecundity_takes_in_the_young_immigrants_and_says_so():
    simulated, _, model = on_three_sites()
    males, phase = simulated._males, simulated.sessions["phase"].to_numpy()
    young = males[males["recruit"]].groupby(lambda row: phase[males["step"][row] - 1]).size()
    before = males[males["step"] < 89]
    parents = before.groupby(phase[before["step"]])["reproductive"].sum()
    drawn = model.parameters.draws.filter(like="fecundity: ").rename(columns=lambda c: c[11:])
    assert (((young / parents)[drawn.columns] - drawn.median()).abs() < 3 * drawn.std()).all()
    assert any("too large to be the recruits" in note.message for note in model.notes)


def test_nights_and_a_hidden_stage_recover_recapture_and_reproduction():
    simulated = simulate(5, 3.0, 70, Troubles(nights=3))
    study = ipmvole.read_study(
        simulated.captures.drop(columns="stage"), sessions=simulated.sessions
    )
    hidden, as_read = (joint_fit(study, nights=True, hidden_stage=h) for h in (True, False))
    adults = simulated._males.query("adult")
    true = (
        adults["reproductive"]
        .groupby(simulated.sessions["phase"].to_numpy()[adults["step"]])
        .mean()
    )
    ours, theirs = (m.accounts.estimate["R"].iloc[2] for m in (hidden, as_read))
    assert abs(ours - true["decline"]) < 0.05 < theirs - true["decline"]
    assert hidden.sessions["abundance"].sum() == pytest.approx(len(simulated._males), rel=0.15)


def test_only_first_captures_of_a_session_are_not_taken_for_nights():
    simulated = simulate(5, 1.0, 70, Troubles(nights=3))
    captures = simulated.captures
    month = captures["date"].str[:7]
    repeats = captures.assign(month=month).duplicated(["id", "month"])
    study = ipmvole.read_study(captures[~repeats], sessions=simulated.sessions)
    with pytest.raises(ipmvole.InputError, match="second night of a session 0 times"):
        joint_fit(study, nights=True)
    # Here the practice changed, and the later sessions still have their nights.
    changed = ipmvole.read_study(
        captures[~repeats | (month >= "1975")], sessions=simulated.sessions
    )
    model = joint_fit(changed, nights=True)
    assert any("recorded only first captures" in note.message for note in model.notes)
    assert model.sessions["abundance"].sum() == pytest.approx(len(simulated._males), rel=0.25)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"recruitment": "balance", "nights": True}, "has no such part"),
        ({"recruitment": "joint", "unseen_mass": "carry"}, "no mass to carry"),
        ({"hidden_stage": True}, "stage comes from a column"),
        ({"recruitment": "balance", "formulas": {"fecundity": "phase"}}, "takes no formula"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(settings, message):
    with pytest.raises(ipmvole.InputError, match=message):
        joint_fit(small_study(), **settings)


@pytest.mark.parametrize("name", ["none", "all"])
def test_default_intervals_cover_the_truth_in_a_study_that_breaks_the_model(name):
    """A small version of verification/open_population.py."""
    found = summarise(one_study(name, 1, 90, 100))
    # The quantities of one study rise and fall together, so it says only this much.
    assert found["contributions"] > 0.75 and abs(found["bias of F"]) < 0.25
    assert found["the same, relative to 0.2"] < 1
    assert found["abundance"] > 0.5 and abs(found["bias of abundance"]) < 0.25


def test_the_unweighed_animals_of_a_draw_grow_by_its_own_growth():
    study = ipmvole.simulate_study(seed=2, months=60, catchability=1.5).study()
    model = joint_fit(study, 300, formulas={"growth": "mass"})
    gain = model.parameters.draws["growth: intercept"]
    mass = model.accounts.stacked("adult_mass", 300)[1:].mean(axis=1)
    assert np.corrcoef(gain, mass)[0, 1] > 0.25
