import numpy as np
import pandas as pd
import pytest

from tests.fitting.studies import quiet_fit, small_model, small_study


def test_the_seed_decides_the_numbers_whatever_the_workers():
    candidates = {"recapture": ["stage*phase", "stage + phase", "stage"]}
    one, two = (quiet_fit(small_study(), 30, jobs=jobs, formulas=candidates) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.parameters.draws, two.parameters.draws, check_exact=True)
    pd.testing.assert_frame_equal(one.selection, two.selection, check_exact=True)
    other = quiet_fit(small_study(), 30, seed=2, formulas=candidates)
    assert other.parameters.estimate == one.parameters.estimate
    assert not other.parameters.draws.equals(one.parameters.draws)


@pytest.fixture(scope="module")
def model():
    return quiet_fit(small_study(), 600)


def test_draws_have_the_fitted_covariance(model):
    errors = pd.Series(np.sqrt(np.diag(model.covariance)), model.covariance.index)
    spread = model.parameters.draws[errors.index].std()
    np.testing.assert_allclose(spread, errors, rtol=0.15, atol=1e-12)


def test_fecundity_moves_with_juvenile_recapture(model):
    draws = model.parameters.draws
    assert draws["recapture: intercept"].corr(draws["fecundity: increase"], "spearman") < -0.6
    assert (draws.filter(like="recruit_mass").std() > 0).all()


@pytest.mark.parametrize("recruitment", ["balance", "window"])
@pytest.mark.parametrize("bootstrap", ["animals", "sessions"])
def test_fecundity_has_sampling_error_of_its_own(recruitment, bootstrap):
    # With one recapture rate for all, it cancels from the window's ratio.
    model = quiet_fit(
        small_study(),
        200,
        recruitment=recruitment,
        fecundity_bootstrap=bootstrap,
        formulas={"recapture": "1"},
    )
    fecundity, estimate = (
        model.parameters.draws["fecundity: trough"],
        model.rates["trough"].fecundity,
    )
    assert 0.04 < fecundity.std() / estimate < 0.4
    assert fecundity.median() == pytest.approx(estimate, rel=0.05)


def test_overdispersion_widens_the_multistate_errors_only():
    usual, wide = small_model(), quiet_fit(small_study(), overdispersion=4)
    ratio = (wide.coefficients["se"] / usual.coefficients["se"]).groupby(
        usual.coefficients["response"]
    )
    assert ratio.mean()[
        ["survival", "recapture", "maturation", "growth"]
    ].tolist() == pytest.approx([2, 2, 2, 1])


def test_curves_are_level_beyond_the_masses_seen(model):
    for rates in model.rates.values():
        for curve in (rates.juvenile_survival, rates.maturation, rates.reproduction):
            assert (
                np.ptp(curve(np.array([70.0, 700.0]))) == np.ptp(curve(np.array([0.0, 8.0]))) == 0
            )


def test_growth_does_not_run_away_at_either_end(model):
    for rates in model.rates.values():
        lightest, light, heavy, heaviest = rates.growth.mean(np.array([2.0, 8.0, 70.0, 700.0]))
        assert lightest - 2 == pytest.approx(light - 8) and light > 8
        assert heavy == heaviest < 70


def test_reproduction_is_averaged_over_the_session_effect(model):
    values = model.parameters.estimate
    effects = np.random.default_rng(0).normal(
        0, values["reproduction: session variance"] ** 0.5, 10**6
    )
    expected = (1 / (1 + np.exp(-values["reproduction: intercept"] - effects))).mean()
    at_centre = model.rates["increase"].reproduction(np.array(model.settings.model.mass_centre))
    assert at_centre == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("recruitment", ["balance", "window"])
def test_overdispersion_reaches_the_counts_behind_fecundity(recruitment):
    # Raw starting numbers depend on no coefficient, nor does the window's F with one recapture.
    usual, wide = (
        quiet_fit(
            small_study(),
            300,
            overdispersion=factor,
            recruitment=recruitment,
            start="raw",
            formulas={"recapture": "1"},
        ).parameters.draws
        for factor in (1, 4)
    )
    for name in ("fecundity: increase", "fecundity: peak", "start: adults[peak]"):
        assert wide[name].std() / usual[name].std() == pytest.approx(2, rel=0.2)
