from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from scipy.special import expit
from scipy.stats import multivariate_normal

from ipmvole.fitting.regression import reml
from ipmvole.fitting.regression.reml import fit_binomial, fit_gaussian
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.estimates import central_differences
from ipmvole.fitting.terms.formula import parse_formula


@pytest.mark.parametrize("penalty", [0.1, 5.0, 300.0])
def test_spline_equals_pygam_at_a_fixed_penalty(penalty):
    pygam = pytest.importorskip("pygam")
    rng = np.random.default_rng(0)
    mass = rng.uniform(15, 60, 300)
    values = 30 + 8 * np.sin(mass / 7) + rng.normal(0, 2, 300)
    coding = Coding({}, {}, 35.0, (mass.min(), mass.max()))
    design = Design(parse_formula("spline(mass)", ["spline(mass)"]), coding)
    ours = fit_gaussian(
        design.matrix(mass, {}),
        values,
        design.smooth,
        {},
        restricted=True,
        log_smoothing=np.log([penalty]),
    )
    theirs = pygam.LinearGAM(pygam.s(0, n_splines=10, lam=penalty)).fit(mass[:, None], values)
    grid = np.linspace(mass.min(), mass.max(), 50)
    np.testing.assert_allclose(
        design.matrix(grid, {}) @ ours.coefficients, theirs.predict(grid[:, None]), atol=1e-4
    )


def test_balanced_groups_give_the_variances_of_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    values = rng.normal(0, 2, (30, 1)) + rng.normal(0, 1, (30, 6))
    groups = {"session": np.repeat(np.arange(30), 6)}
    fit = fit_gaussian(np.ones((180, 1)), values.ravel(), np.array([-1]), groups, restricted=True)
    within, between = values.var(axis=1, ddof=1).mean(), 6 * values.mean(axis=1).var(ddof=1)
    assert fit.variances["residual"] == pytest.approx(within, rel=1e-3)
    assert fit.variances["session"] == pytest.approx((between - within) / 6, rel=1e-3)
    assert fit.covariance[0, 0] == pytest.approx(between / 180, rel=1e-3)
    assert fit.variance_covariance[0, 0] == pytest.approx(2 * within**2 / 150, rel=0.01)
    expected = (2 * between**2 / 29 + 2 * within**2 / 150) / 36
    assert fit.variance_covariance[1, 1] == pytest.approx(expected, rel=0.01)


def test_crossed_effects_maximise_the_dense_likelihood():
    rng = np.random.default_rng(2)
    animal = np.repeat(np.arange(40), 3)
    session = np.repeat(rng.integers(0, 12, 40), 3) + np.tile([0, 1, 3], 40)
    matrix, weights = np.column_stack([np.ones(120), rng.normal(size=120)]), rng.uniform(1, 2, 120)
    values = matrix @ [3, 1] + rng.normal(size=40)[animal] + rng.normal(size=15)[session]
    values += rng.normal(size=120) / np.sqrt(weights)
    groups = {"session": session, "animal": animal}
    fit = fit_gaussian(matrix, values, np.full(2, -1), groups, restricted=False, weights=weights)

    def dense(point):
        parts = [np.diag(1 / weights), *(g[:, None] == g for g in groups.values())]
        covariance = sum(np.exp(v) * part for v, part in zip(point[2:], parts, strict=True))
        return -2 * multivariate_normal.logpdf(values, matrix @ point[:2], covariance)

    best = optimize.minimize(dense, np.array([3.0, 1, 0, 0, 0]))
    assert fit.neg2_log_lik == pytest.approx(best.fun, abs=1e-4)
    np.testing.assert_allclose(fit.coefficients, best.x[:2], atol=1e-3)
    np.testing.assert_allclose(list(fit.variances.values()), np.exp(best.x[2:]), rtol=5e-3)


def test_without_session_variance_the_binomial_fit_is_a_glm():
    rng = np.random.default_rng(3)
    x = rng.normal(size=60)
    # Every session has the same outcomes, so their variance is zero.
    values = np.tile(rng.random(60) < expit(0.5 + x), 8).astype(float)
    matrix, session = sm.add_constant(np.tile(x, 8)), np.repeat(np.arange(8), 60)
    fit = fit_binomial(matrix, values, np.full(2, -1), session, np.zeros((2, 2)), restricted=False)
    glm = sm.GLM(values, matrix, sm.families.Binomial()).fit()
    assert fit.converged and fit.variances["session"] < 1e-4
    np.testing.assert_allclose(fit.coefficients, glm.params, atol=1e-4)
    np.testing.assert_allclose(fit.covariance, glm.cov_params(), atol=1e-5)
    assert fit.neg2_log_lik == pytest.approx(-2 * glm.llf, abs=0.01)


def merriams_growth(shared, formula, restricted):
    pairs = pd.read_csv(shared / "reference" / "merriam_pairs.csv")
    mass, phases = pairs["mass"].to_numpy(), pd.get_dummies(pairs["phase"], dtype=float)
    coding = Coding({"phase": tuple(phases)}, {}, 45.0, (mass.min(), mass.max()))
    design = Design(parse_formula(formula, ["phase", "mass", "spline(mass)"]), coding)
    fit = fit_gaussian(
        design.matrix(mass, {"phase": phases.to_numpy()}),
        pairs["next_mass"].to_numpy(),
        design.smooth,
        {"session": pairs["session"].to_numpy(), "animal": pd.factorize(pairs["id"])[0]},
        restricted=restricted,
    )
    assert fit.converged
    return fit.neg2_log_lik, np.sqrt([fit.variances[n] for n in ("animal", "session", "residual")])


@pytest.mark.parametrize(
    ("restricted", "criterion", "sds"),
    [(True, 5509.4329, [0.8078, 1.3871, 2.3565]), (False, 5504.4728, [0.7986, 1.3571, 2.3537])],
)
def test_a_variance_leaves_the_plateau_at_zero_as_in_lme4(shared, restricted, criterion, sds):
    # lme4 1.1-31: lmer(next_mass ~ phase * I((mass - 45) / 10) + (1 | session) + (1 | id))
    ours = merriams_growth(shared, "phase*mass", restricted)
    assert ours[0] == pytest.approx(criterion, abs=0.001)
    np.testing.assert_allclose(ours[1], sds, atol=0.002)


def test_variances_beside_splines_agree_with_mgcv(shared):
    # mgcv 1.8-41: next_mass ~ phase + s(mass, by = phase, bs = "ps", k = 10), with intercepts
    # for session and id, by REML.
    _, sds = merriams_growth(shared, "phase*spline(mass)", True)
    np.testing.assert_allclose(sds, [0.693, 1.390, 2.375], atol=0.02)


def brute_force(criterion, start, gradient):
    count = len(start)
    grid = np.array(list(product(np.linspace(-5, 13, 7), repeat=count)))
    starts = grid[np.argsort([criterion(point) for point in grid])[:2]]
    options = {"method": "Nelder-Mead", "bounds": [(-12, 14)] * count, "tol": 0.01}
    searches = [optimize.minimize(criterion, start, **options) for start in starts]
    return min(searches, key=lambda search: search.fun).x, True


def random_fit(seed, binary, restricted):
    """A curve with a spline, whose bend and variances are each absent, slight or large."""
    rng = np.random.default_rng(seed)
    animal = np.repeat(np.arange(150), 4)
    session = rng.integers(0, 25, 150)[animal] + np.tile(np.arange(4), 150)
    mass = rng.uniform(15, 60, 600)
    bend, by_session, by_animal = rng.choice([0, 0.15, 0.3, 1.5], 3)
    mean = bend * np.sin(mass / rng.uniform(3, 10)) + rng.normal(0, by_session, 28)[session]
    coding = Coding({}, {}, 35.0, (mass.min(), mass.max()))
    design = Design(parse_formula("spline(mass)", ["spline(mass)"]), coding)
    matrix = design.matrix(mass, {})
    if binary:
        values, prior = 1.0 * (rng.random(600) < expit(2 * mean)), np.zeros((10, 10))
        return fit_binomial(matrix, values, design.smooth, session, prior, restricted=restricted)
    values = mean + rng.normal(0, by_animal, 150)[animal] + rng.normal(size=600)
    groups = {"session": session, "animal": animal}
    return fit_gaussian(matrix, values, design.smooth, groups, restricted=restricted)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_gaussian_gradient_equals_differences(monkeypatch, restricted):
    def compare(criterion, start, gradient):
        point = np.array([0.5, 2.0, -1.0])
        expected = central_differences(criterion, point, 1e-4)
        np.testing.assert_allclose(gradient(point), expected, atol=1e-5)
        return point, False

    monkeypatch.setattr(reml, "_minimise", compare)
    assert not random_fit(1, False, restricted).converged


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_search_does_as_well_as_brute_force(monkeypatch, seed, binary):
    ours = random_fit(seed, binary, restricted=seed % 2 == 0)
    monkeypatch.setattr(reml, "_minimise", brute_force)
    best = random_fit(seed, binary, restricted=seed % 2 == 0)
    assert ours.converged and ours.neg2_log_lik < best.neg2_log_lik + 0.02
