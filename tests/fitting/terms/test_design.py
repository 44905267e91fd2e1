from dataclasses import replace

import numpy as np
import pytest

from ipmvole.fitting.terms.design import SPLINE_SIZE, spline_basis
from tests.fitting.studies import quiet_fit, small_study


def test_the_basis_equals_pygams_inside_and_beyond_the_range():
    terms = pytest.importorskip("pygam.terms")
    theirs = terms.SplineTerm(0, n_splines=SPLINE_SIZE).compile(np.array([[12.0], [61.5]]))
    mass = np.linspace(2, 75, 147)
    expected = theirs.build_columns(mass[:, None]).toarray()
    np.testing.assert_allclose(spline_basis(mass, (12.0, 61.5)), expected, atol=1e-7)


def fit_with_covariate(name):
    study = small_study()
    sessions = study.sessions.assign(**{name: np.random.default_rng(0).normal(size=120)})
    responses = ("survival", "growth", "reproduction", "recruit_mass")
    return quiet_fit(
        replace(study, sessions=sessions, covariates=(name,)),
        recruitment="window",
        reproduction_mean="calibrated",
        formulas=dict.fromkeys(responses, f"phase + `{name}`") | {"maturation": "1"},
    )


@pytest.fixture(scope="module")
def plainly_named():
    return fit_with_covariate("rain")


@pytest.mark.parametrize(
    "name",
    [
        "sd",
        "intercept",
        "session variance",
        "phase[peak]",
        "shift[peak]",
        "adult_mass",
        "minimum alive in the increase phase",
    ],
)
def test_a_covariate_may_be_named_like_any_of_our_terms(plainly_named, name):
    model = fit_with_covariate(name)
    assert len(model.parameters.estimate) == len(plainly_named.parameters.estimate)
    for table in ("population_growth", "density"):
        ours, expected = (m.diagnostics[table].select_dtypes(float) for m in (model, plainly_named))
        np.testing.assert_allclose(ours, expected, atol=1e-6)
