"""The joint fit of studies with uneven intervals, breaks and other traits."""

from dataclasses import replace

import numpy as np
import pytest

import ipmvole
from ipmvole.synthetic.sites import over_sites
from tests.fitting.studies import joint_fit, simulated

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def test_rates_are_per_step_whatever_the_interval():
    study = simulated(2, 1.0, 60).study()
    usual = joint_fit(study).accounts.estimate
    slow = joint_fit(replace(study, site_steps=study.site_steps.assign(interval=2.0)))
    rates = slow.accounts.estimate
    np.testing.assert_allclose(rates["growth"] ** 2, usual["growth"], rtol=0.05)
    adults = rates["adult_share"]
    parts = (1 - adults) * rates["Sj"] + adults * (rates["Sa"] + rates["R"] * rates["F"])
    np.testing.assert_allclose(parts + rates["I"], rates["growth"], atol=0.01)


def test_the_breaks_have_numbers_and_leave_nothing_unexplained(shared):
    model = joint_fit(ipmvole.read_study(shared / "cases/designs/summer_only.csv"), draws=5)
    table = ipmvole.abundance(model).table
    assert table["estimate"].notna().all() and table["trapped"].mean() < 0.7
    assert "recruitment: in a break" in model.parameters.estimate
    assert table["estimate"].max() < 5 * table["minimum_alive"].max()
    hindcast = ipmvole.hindcast(model).table
    assert not hindcast["restart"][~table["trapped"]].any()


def test_workers_change_no_number():
    study = simulated(2, 1.0, 60).study()
    one, two = (joint_fit(study, 8, jobs=jobs).parameters.draws for jobs in (1, 2))
    assert one.equals(two) and one["fecundity: increase"].std() > 0


def test_young_that_disperse_among_sites_are_not_taken_for_immigrants():
    """In this synthetic study each animal lives at a random site, wherever it was born."""
    voles = simulated(1, 1.0, 90)
    captures, sessions = over_sites(voles, 3, 0.2)
    model = joint_fit(ipmvole.read_study(captures, sessions=sessions))
    assert model.parameters.estimate["recruitment: logit share that disperse among sites"] > 1
    assert model.diagnostics["population_growth"]["young_immigrant_share"].max() < 0.15
    assert "follow the breeding adults of all the sites" in " ".join(n.message for n in model.notes)
