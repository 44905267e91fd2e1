"""The numbers behind the counted analyses, in a population of which nearly all are caught."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.synthetic.rates import TRUTH
from ipmvole.synthetic.sites import over_sites
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from tests.fitting.studies import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
ESTIMATORS = ("joint", "balance")


@cache
def well_trapped(young_immigrants=0.0):
    with pytest.MonkeyPatch.context() as patch:
        for phase, truth in TRUTH.items():
            patch.setitem(
                TRUTH, phase, truth._replace(juvenile_recapture=0.97, adult_recapture=0.97)
            )
        return simulate(1, 2.0, 50, Troubles(immigrants=0.1, young_immigrants=young_immigrants))


@cache
def fitted(estimator, interval=1.0):
    study = well_trapped().study()
    study = replace(study, site_steps=study.site_steps.assign(interval=interval))
    draws = 40 if interval == 1 else 0
    return quiet_fit(study, draws, recruitment=estimator, mesh_cells=40)


@cache
def true_steps():
    """By step but the last, with the columns of `Accounts.steps` and the `phase`."""
    males = well_trapped()._males
    adult, lived = males["adult"], males["survived"]
    now = {
        "juveniles": ~adult,
        "adults": adult,
        "surviving_juveniles": ~adult & lived,
        "surviving_adults": adult & lived,
        "dead_juveniles": ~adult & ~lived,
        "dead_adults": adult & ~lived,
        "parents": males["reproductive"],
    }
    then = {"recruits": males["recruit"], "immigrants": males["immigrant"], "at_next_step": True}
    now, then = (pd.DataFrame(each).groupby(males["step"]).sum() for each in (now, then))
    return now.join(then.shift(-1)).assign(phase=well_trapped().sessions["phase"])[:-1]


def true_phases(model):
    return true_steps().groupby("phase").mean().loc[list(model.rates)].reset_index()


def test_the_animals_of_each_step_are_the_true_ones():
    accounts, truth = fitted("joint").accounts, true_steps().drop(columns="phase")
    for name, true in truth.items():
        drawn = accounts.by_step(name)[:, :-1]
        assert np.abs(drawn - true.to_numpy()).mean() < 0.04 * true.mean() + 1, name


def test_the_effect_of_a_step_s_masses_is_that_on_the_fitted_curve():
    model, males = fitted("joint"), well_trapped()._males.query("adult and step < 49")
    effects = [
        curve(rows["mass"].to_numpy()).mean() / curve(males["mass"].to_numpy()).mean()
        for step, rows in males.groupby("step")
        for curve in [model.rates[model.sessions["phase"][step]].adult_survival]
    ]
    assert np.std(effects) > 0.015
    assert np.abs(model.accounts.steps["mass_on_Sa"][:-1] - effects).mean() < 0.3 * np.std(effects)


@pytest.mark.parametrize("interval", [1.0, 2.0])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_phase_s_accounts_are_the_true_ones_per_step(estimator, interval):
    model = fitted(estimator, interval)
    found, true = model.accounts.estimate, true_phases(model)
    animals = true["juveniles"] + true["adults"]
    over_an_interval = {
        "Sj": true["surviving_juveniles"] / true["juveniles"],
        "Sa": true["surviving_adults"] / true["adults"],
        "growth": true["at_next_step"] / animals,
    }
    for name, values in over_an_interval.items():
        np.testing.assert_allclose(found[name], values ** (1 / interval), atol=0.035, err_msg=name)
    np.testing.assert_allclose(found["animals"], animals, rtol=0.03)
    np.testing.assert_allclose(found["adult_share"], true["adults"] / animals, atol=0.02)
    np.testing.assert_allclose(found["R"], true["parents"] / true["adults"], atol=0.02)
    if interval == 1:
        np.testing.assert_allclose(found["F"], true["recruits"] / true["parents"], rtol=0.06)
        np.testing.assert_allclose(found["I"], true["immigrants"] / animals, atol=0.02)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_over_two_steps_half_as_much_happens_in_each(estimator):
    quick, slow = fitted(estimator), fitted(estimator, 2.0)
    changes = [model.accounts.estimate["mass_change"] for model in (quick, slow)]
    np.testing.assert_allclose(2 * changes[1], changes[0], atol=0.05)
    ratios = [slow.rates[phase].fecundity / quick.rates[phase].fecundity for phase in quick.rates]
    assert min(ratios) > 0.35 and max(ratios) < 0.75


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_ipm_has_the_true_births_and_starts_from_the_true_animals(estimator):
    model, simulated = fitted(estimator), well_trapped()
    males, phases = simulated._males, simulated.sessions["phase"]
    young = males[males["recruit"]]
    born_in = phases.to_numpy()[young["step"] - 1]
    for true in true_phases(model).itertuples():
        rates, start = model.rates[true.phase], model.start[true.phase]
        assert rates.fecundity == pytest.approx(true.recruits / true.parents, rel=0.06)
        mean = young["mass"][born_in == true.phase].mean()
        assert rates.recruit_mass.mean(np.array(35.0)) == pytest.approx(mean, abs=0.5)
        assert rates.recruit_mass.sd == pytest.approx(2.5, abs=0.6)
        present = males[males["step"].map(phases) == true.phase]["adult"].value_counts()
        assert [start.juveniles.sum(), start.adults.sum()] == pytest.approx(
            (present.sort_index() / (phases == true.phase).sum()).tolist(), rel=0.03, abs=1
        )


def test_fecundity_has_the_variance_of_births_and_its_realised_value_has_not():
    model = fitted("joint")
    births = true_steps().groupby("phase")["recruits"].sum()[list(model.rates)].to_numpy()
    drawn = model.parameters.draws.filter(like="fecundity: ").to_numpy()
    realised = model.accounts.stacked("F", 40)[1:]
    in_poisson_sds = [x.std(axis=0) / x.mean(axis=0) * np.sqrt(births) for x in (drawn, realised)]
    assert 0.8 < in_poisson_sds[0].mean() < 1.5 and in_poisson_sds[1].mean() < 0.6


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_rates_of_each_session_are_near_the_true_ones(estimator):
    table = (
        fitted(estimator)
        .session_rates.pivot(index="session", columns="quantity", values="estimate")[:-1]
        .reset_index()
    )
    true = true_steps()
    np.testing.assert_allclose(table["recapture"].mean(), 0.97, atol=0.015)
    assert (table["abundance"] / (true["juveniles"] + true["adults"])).mean() == pytest.approx(
        1, abs=0.015
    )
    for rate, stage in (("Sj", "juveniles"), ("Sa", "adults")):
        expected = (table[rate] * true[stage]).sum()
        assert expected == pytest.approx(true[f"surviving_{stage}"].sum(), rel=0.04)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_site_given_up_unexamined_adults_and_young_immigrants_are_all_counted(estimator):
    simulated = well_trapped(young_immigrants=0.1)
    captures, _ = over_sites(simulated, 2, shut=0)
    dates, males = simulated.sessions["date"], simulated._males
    captures = captures[(captures["site"] == "site 1") | (captures["date"] < dates[35])]
    captures = captures.assign(reproductive=captures["reproductive"][::2])
    study = ipmvole.read_study(captures, sessions=simulated.sessions)
    model = quiet_fit(study, recruitment=estimator, mesh_cells=40)
    found, true = ipmvole.abundance(model).table["estimate"], males.groupby("step").size()
    assert found[35:].sum() == pytest.approx(true[35:].sum(), rel=0.2)
    accounts = model.accounts.estimate
    steps = simulated.sessions["phase"][:-1].value_counts()[list(model.rates)].to_numpy()
    adults = accounts["animals"] * steps * accounts["adult_share"]
    parents = adults * accounts["R"]
    before = males[males["adult"] & (males["step"] < 49)]
    assert parents.sum() / adults.sum() == pytest.approx(before["reproductive"].mean(), abs=0.03)
    fecundity = males["recruit"].sum() / before["reproductive"].sum()
    assert parents @ accounts["F"] / parents.sum() == pytest.approx(fecundity, rel=0.06)


def test_recruits_of_the_first_of_two_steps_must_last_through_the_second():
    quick, slow = fitted("balance"), fitted("balance", 2.0)
    young = well_trapped()._males.query("not adult and step < 49")
    phase = young["step"].map(well_trapped().sessions["phase"])
    stayed = (young["survived"] & ~young["matured"]).groupby(phase).mean()
    for name, rates in slow.rates.items():
        expected = quick.rates[name].fecundity / (1 + np.sqrt(stayed[name]))
        assert rates.fecundity == pytest.approx(expected, rel=0.04)


def test_the_conditional_counts_have_the_error_of_who_was_caught():
    model = fitted("balance")
    # Every adult's mass would be known if all were caught, whatever the rates of recapture.
    males, phases = well_trapped()._males.query("adult"), well_trapped().sessions["phase"]
    masses = males["mass"].groupby(males["step"].map(phases))
    expected = (masses.sem() * np.sqrt(1 - 0.97))[list(model.rates)]
    drawn = model.accounts.stacked("observed_mass", 40)[1:].std(axis=0)
    assert (drawn / expected).mean() == pytest.approx(1, abs=0.35)
