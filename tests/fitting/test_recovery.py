"""Estimates against the truth of synthetic studies.

Errors are judged in the standard errors of the study's own draws, so that any seed passes. Those
are held to the truth in turn by the coverage test.
"""

import numpy as np
import pytest

import ipmvole
from tests.fitting.studies import quiet_fit, simulated, untidy

SEED = 4
LARGEST_ERROR = 4.0
"""In standard errors. One honest estimate in 10,000 is further out."""


@pytest.fixture(scope="module")
def large():
    synthetic = simulated(SEED, 6.0)
    study = synthetic.study()
    return synthetic.truth, study, quiet_fit(study, 100, mass_centre=35)


def check(model, truth, measure, precision):
    """`measure` of the model is the truth's, and is precise enough for that to tell."""
    build, draws = model.parameters.build, model.parameters.draws
    error = np.std([measure(build(draw)) for draw in draws.to_dict("records")], axis=0)
    assert (error < precision).all()
    assert (np.abs(np.subtract(measure(model), measure(truth))) <= LARGEST_ERROR * error).all()


def growth_rates(model):
    return [model.ipm(phase).growth_rate for phase in model.rates]


def test_growth_rates_and_juvenile_survival(large):
    truth, _, model = large
    check(model, truth, growth_rates, 0.06)
    mass = np.array([21.0])
    check(model, truth, lambda m: [r.juvenile_survival(mass) for r in m.rates.values()], 0.025)


def test_contributions_to_growth(large):
    truth, _, model = large
    true, fitted = (ipmvole.ltre(m).table.query("response == 'lambda'") for m in (truth, model))
    error = (fitted["high"] - fitted["low"]) / 3.92
    assert error.median() < 0.01
    assert (
        (fitted["contribution"] - true["contribution"]).abs() <= LARGEST_ERROR * error + 1e-9
    ).all()


def test_balance_recovers_recruits_where_first_captures_do_not(large):
    truth, study, model = large
    firsts = study.captures.groupby("id").head(1).query("stage == 'juvenile'")
    by_phase = firsts["mass"].groupby(study.sessions["phase"].to_numpy()[firsts["step"]]).mean()
    naive = [(by_phase[phase], firsts["mass"].std()) for phase in truth.rates]

    def recruit_mass(model):
        masses = [rates.recruit_mass for rates in model.rates.values()]
        return [(d.mean(np.array(35.0)) if callable(d.mean) else d.mean, d.sd) for d in masses]

    check(model, truth, lambda m: np.log([r.fecundity for r in m.rates.values()]), 0.12)
    # Precise enough that the masses of first captures would fail the same check.
    check(model, truth, recruit_mass, np.subtract(naive, recruit_mass(truth)) / LARGEST_ERROR)


def test_a_closed_population_has_no_adult_entries_and_fits_its_masses(large):
    model = large[2]
    growth = model.diagnostics["population_growth"]
    np.testing.assert_allclose(growth["adult_entries"], 0, atol=0.03)
    np.testing.assert_allclose(
        growth["realised_growth"], growth["modelled_growth"] + growth["adult_entries"]
    )
    for _, shares in model.diagnostics["mass_distributions"].groupby(["phase", "stage"]):
        assert np.abs((shares["observed"] - shares["projected"]).cumsum()).max() < 0.1


def test_missing_masses_and_sessions_do_not_bias_growth(large):
    truth, study, _ = large
    thinned = untidy(study)
    thinned.captures["removed"] = False
    check(quiet_fit(thinned, 60), truth, growth_rates, 0.07)
