"""What each phase's IPM is made from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from tests.fitting.studies import quiet_fit, small_model, small_study


def test_a_phase_starts_from_the_masses_caught_in_it():
    study, model = small_study(), small_model()
    captures = study.captures
    phase = study.sessions["phase"].to_numpy()[captures["step"]]
    means = captures.groupby([phase, "stage"])["mass"].mean()
    for name, start in model.start.items():
        for stage, counts in (("juvenile", start.juveniles), ("adult", start.adults)):
            mean = np.average(model.mesh.midpoints, weights=counts)
            assert mean == pytest.approx(means[name, stage])


def test_a_phase_takes_a_covariate_at_its_own_mean():
    study = small_study()
    noise = np.random.default_rng(0).normal(size=120)
    rain = noise + 3 * (study.sessions["phase"] == "decline")
    study = replace(study, sessions=study.sessions.assign(rain=rain), covariates=("rain",))
    model = quiet_fit(study, formulas={"survival": "rain"})
    values, at_risk = model.parameters.estimate, slice(study.captures["step"].min(), -1)
    means = rain[at_risk].groupby(study.sessions["phase"][at_risk]).mean() - rain.mean()
    expected = expit(values["survival: intercept"] + values["survival: rain"] * means)
    assert np.ptp(expected) > 0.05
    for name, rates in model.rates.items():
        assert rates.adult_survival(np.array(35.0)) == pytest.approx(expected[name])
