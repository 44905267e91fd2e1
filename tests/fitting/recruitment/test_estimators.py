from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from ipmvole import FitError
from tests.fitting.studies import quiet_fit, small_study

CONSTANT = {"recapture": "stage", "survival": "stage", "maturation": "1"}


def by_hand(study, model):
    """Recapture, and the phase and parents of each step but the last."""
    values, captures = model.parameters.estimate, study.captures
    young = values["recapture: intercept"]
    recapture = expit([young, young + values["recapture: stage[adult]"]])
    parents = np.bincount(captures["step"], captures["reproductive"], 120)[:-1] / recapture[1]
    return recapture[0], study.sessions["phase"].to_numpy()[:-1], parents


def test_balance_by_hand_with_removals():
    study = small_study()
    removed = ~study.captures["id"].duplicated(keep="last") & (study.captures.index % 7 == 0)
    study = replace(study, captures=study.captures.assign(removed=removed))
    model = quiet_fit(study, formulas=CONSTANT)
    recapture, phase, parents = by_hand(study, model)
    values, young = model.parameters.estimate, study.captures.query("stage == 'juvenile'")
    stay = expit(values["survival: intercept"]) * expit(-values["maturation: intercept"])
    juveniles = np.bincount(young["step"], minlength=120) / recapture
    left = juveniles - np.bincount(young["step"], young["removed"], 120)
    recruits = juveniles[1:] - stay * left[:-1]
    for label, rates in model.rates.items():
        expected = recruits[phase == label].sum() / parents[phase == label].sum()
        assert rates.fecundity == pytest.approx(expected)


def test_window_by_hand():
    study = small_study()
    model = quiet_fit(study, formulas=CONSTANT, recruitment="window")
    recapture, phase, parents = by_hand(study, model)
    young = study.population.query("15 <= mass <= 25")
    recruits = np.bincount(young["step"], minlength=120)[1:] * 3 / 2 / recapture
    means = young.groupby("step")["mass"].mean().reindex(range(1, 120)).to_numpy()
    for label, rates in model.rates.items():
        rows = phase == label
        assert rates.fecundity == pytest.approx(recruits[rows].sum() / parents[rows].sum())
        assert rates.recruit_mass.mean(np.array(30.0)) == pytest.approx(np.nanmean(means[rows]))
        assert rates.recruit_mass.sd == pytest.approx(young["mass"].std())
    assert any(n.level == "warning" and "window holds 1/3" in n.message for n in model.notes)


def test_counts_of_the_sessions_file_are_not_scaled_again_and_recruits_follow_parents():
    study = small_study()
    parent_mass = np.random.default_rng(0).uniform(30, 44, 120)
    noise = np.random.default_rng(1).normal(0, 0.1, 120)
    sessions = study.sessions.assign(
        recruits=6.0,
        parents=4.0,
        parent_mass=parent_mass,
        recruit_mass=9 + 0.3 * parent_mass + noise,
    )
    formulas = CONSTANT | {"recapture": "1", "recruit_mass": ["1", "mass"]}
    model = quiet_fit(replace(study, sessions=sessions), formulas=formulas, recruitment="window")
    for rates in model.rates.values():
        assert rates.fecundity == pytest.approx(1.5)
        np.testing.assert_allclose(rates.recruit_mass.mean(np.array([30, 40])), [18, 21], atol=0.1)


def test_an_empty_window_is_refused():
    with pytest.raises(FitError, match=r"model\.window"):
        quiet_fit(small_study(), recruitment="window", window=[1, 2])


def test_a_negative_balance_gives_no_fecundity_and_says_so():
    study = small_study()
    captures = study.captures
    after_peak = study.sessions["phase"].shift().to_numpy()[captures["step"]] == "peak"
    gone = after_peak & (captures["stage"] == "juvenile") & ~captures["id"].duplicated()
    model = quiet_fit(replace(study, captures=captures[~gone]), formulas=CONSTANT)
    assert model.rates["peak"].fecundity == 0
    assert any('"peak" is not positive' in note.message for note in model.notes)


def test_without_reproductive_state_every_adult_is_a_parent():
    study = small_study()
    model = quiet_fit(replace(study, captures=study.captures.assign(reproductive=np.nan)))
    assert model.rates["peak"].reproduction == 1
    assert any("R is 1" in note.message for note in model.notes)
    usual = quiet_fit(study)
    for phase in model.rates:
        assert model.ipm(phase).growth_rate == pytest.approx(usual.ipm(phase).growth_rate, abs=0.03)
