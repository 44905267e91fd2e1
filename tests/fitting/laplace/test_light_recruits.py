"""The poorer mode of the likelihood, at which one phase's recruits are too heavy."""

from dataclasses import replace

import pytest

from ipmvole import read_study
from ipmvole.fitting.laplace.structure import with_light_recruits
from ipmvole.fitting.likelihood.parts import OF_CLASSES
from ipmvole.fitting.parameters import ByPhase
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.studies import multistate
from verification.open_population import SETS

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def test_a_search_that_is_stuck_with_heavy_recruits_is_freed():
    """In this study the search does not find its own way back from 31 g."""
    troubles = {k: v for k, v in SETS["all"].items() if k not in ("sites", "stage_column")}
    simulated = simulate(2004, 2.0, 90, Troubles(**troubles))
    study = read_study(simulated.captures, sessions=simulated.sessions)
    problem, formulas, _ = multistate(study, recruitment="joint", nights=True, catchability=True)
    problem.first_parts |= set(OF_CLASSES)
    key, start = ByPhase.RECRUIT_MODE.of("peak"), problem.fit(formulas, steps=0)
    heavy = replace(start, estimate={**start.estimate, key: 31.0})
    stuck = problem.fit(formulas, heavy, steps=40)
    freed = with_light_recruits(problem, stuck, 40)
    assert stuck.estimate[key] > 26
    # These recruits have a mean of 20.1 g, and a mode of 18.6 g.
    assert freed.estimate[key] == pytest.approx(18.6, abs=1.5)
