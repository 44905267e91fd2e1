from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from tests.fitting.studies import quiet_fit, simulated


def test_calibration_removes_the_bias_of_few_adults_a_session():
    study, rng = simulated(1, 0.3, 900).study(), np.random.default_rng(0)
    chance = expit(2.5 + rng.normal(0, 2, 900))
    captures = study.captures
    state = (rng.random(len(captures)) < chance[captures["step"]]) & (captures["stage"] == "adult")
    study = replace(study, captures=captures.assign(reproductive=state.astype(float)))
    averaged, calibrated = (
        quiet_fit(study, formulas={"reproduction": "1"}, reproduction_mean=mean)
        for mean in ("averaged", "calibrated")
    )
    phase = study.sessions["phase"]

    def error(model):
        fitted = phase.map({p: float(r.reproduction(35.0)) for p, r in model.rates.items()})
        return fitted.mean() - chance.mean()

    assert error(averaged) < -0.025
    assert error(calibrated) == pytest.approx(0, abs=0.015)
    warned = [
        any("reproduction_mean" in n.message for n in m.notes) for m in (averaged, calibrated)
    ]
    assert warned == [True, False]
