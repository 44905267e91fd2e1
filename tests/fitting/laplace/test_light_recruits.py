"""The poorer mode of the likelihood, at which one phase's recruits are too heavy."""

from dataclasses import replace

import pytest

from ipmvole.fitting.laplace.structure import with_light_recruits
from ipmvole.fitting.parameters import ByPhase
from ipmvole.synthetic.rates import TRUTH
from tests.fitting.studies import multistate, simulated

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def test_a_fit_with_heavy_recruits_in_one_phase_is_made_again_and_no_other_is():
    problem, formulas, _ = multistate(simulated(2, 1.0, 60).study(), recruitment="joint")
    key, sound = ByPhase.RECRUIT_MODE.of("peak"), problem.fit(formulas, steps=60)
    assert with_light_recruits(problem, sound, 60) is sound
    heavy = replace(sound, estimate={**sound.estimate, key: 31.0}, rough=True)
    freed = with_light_recruits(problem, problem.fit(formulas, heavy, steps=0), 60)
    assert freed.estimate[key] == pytest.approx(TRUTH["peak"].recruit_mass, abs=1.5)
