"""Growth where heavy animals are the more catchable, against the true population."""

import numpy as np
import pytest

from ipmvole import read_study
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.studies import joint_fit, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_growth_is_that_of_all_survivors_and_not_of_those_caught(slope):
    simulated = simulate(1, 3.0, 70, Troubles(catchability_slope=slope))
    study = read_study(simulated.captures, sessions=simulated.sessions)
    survivors = simulated._males.query("survived and 25 < mass < 40")
    phase = simulated.sessions["phase"].to_numpy()[survivors["step"]]

    def error(model):
        """Of the mean next mass of the survivors, averaged over the phases."""
        return np.mean(
            [
                (rates.growth.mean(own["mass"].to_numpy()) - own["next_mass"]).mean()
                for name, rates in model.rates.items()
                for own in [survivors[phase == name]]
            ]
        )

    corrected, as_caught = error(joint_fit(study)), error(quiet_fit(study))
    assert corrected == pytest.approx(0, abs=0.3)
    assert (as_caught > 0.3) == (slope > 0)
