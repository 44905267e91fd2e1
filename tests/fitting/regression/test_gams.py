import numpy as np

import ipmvole
from tests.fitting.studies import quiet_fit, simulated


def test_the_growth_splines_of_many_phases_share_one_smoothness():
    synthetic = simulated(2, 3.0, 90)
    sessions = synthetic.sessions.assign(phase=[f"part {step % 9}" for step in range(90)])
    study = ipmvole.read_study(synthetic.captures, sessions=sessions)
    formulas = {"survival": "stage", "maturation": "1", "recapture": "stage", "reproduction": "1"}
    model = quiet_fit(study, formulas=formulas, borrow_strength=True)
    # An intercept and a slope for each phase, three variances, and the one smoothness.
    assert model.selection.query("response == 'growth'")["parameters"].item() == 18 + 3 + 1
    for rates in model.rates.values():
        assert 34 < rates.growth.mean(np.array(35.0)) < 41
