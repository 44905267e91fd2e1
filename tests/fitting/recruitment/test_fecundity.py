from dataclasses import replace

import numpy as np
import pytest

from tests.fitting.studies import quiet_fit, simulated, small_study

CONSTANT = {"recapture": "stage", "survival": "stage", "maturation": "1", "growth": "mass"}


def without_new_juveniles(study, steps):
    """Those first caught at these steps never were."""
    firsts = study.captures.groupby("id").head(1)
    gone = firsts["id"][firsts["step"].isin(steps) & (firsts["stage"] == "juvenile")]
    return replace(study, captures=study.captures[~study.captures["id"].isin(gone)])


def test_a_thin_phase_borrows_from_the_others_and_they_stay_as_they_are():
    study = small_study()
    study = without_new_juveniles(study, np.flatnonzero(study.sessions["phase"].shift() == "peak"))
    alone, borrowing = (
        quiet_fit(study, 100, formulas=CONSTANT, borrow_strength=borrow) for borrow in (False, True)
    )
    assert alone.rates["peak"].fecundity == 0
    low, high = borrowing.parameters.draws["fecundity: peak"].quantile([0.025, 0.975])
    assert 0 < low < borrowing.rates["peak"].fecundity < high < borrowing.rates["trough"].fecundity
    assert high > 3 * low
    assert any('In "peak"' in n.message and "borrows" in n.message for n in borrowing.notes)
    assert borrowing.rates["increase"].fecundity == alone.rates["increase"].fecundity


def test_the_interval_of_fecundity_takes_in_its_variation_between_sessions():
    # Counts in the sessions file that are large enough to be all but exact, and F as they give it.
    study = simulated().study()
    recruits = np.random.default_rng(0).lognormal(0, 0.5, 300) * 1e6
    study = replace(study, sessions=study.sessions.assign(recruits=recruits, parents=1e6))
    options = {"recruitment": "window", "formulas": CONSTANT | {"recapture": "1"}}
    fixed, varying = (
        quiet_fit(study, 300, session_effects=sessions, **options) for sessions in (False, True)
    )
    seen = recruits[1:][study.sessions["phase"][:-1] == "decline"] / 1e6
    error = seen.std(ddof=1) / np.sqrt(len(seen))
    assert fixed.parameters.draws["fecundity: decline"].std() < 0.1 * error
    assert varying.parameters.draws["fecundity: decline"].std() == pytest.approx(error, rel=0.2)
