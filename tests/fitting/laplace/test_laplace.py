"""Session effects against dense linear algebra, and against TMB's Laplace approximation."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ipmvole.fitting.laplace.hessian import Hessian, Posterior
from ipmvole.fitting.laplace.variances import settle, settle_roughly, with_varying
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.parameters import SESSION_VARIANCE
from ipmvole.fitting.terms.responses import MULTISTATE
from tests.fitting.studies import kangaroo_rats, multistate
from tests.synthetic.released import simulate_released

TMB = json.loads((Path(__file__).parent / "tmb_laplace.json").read_text())


@pytest.mark.parametrize("steps", [3, 40])
def test_the_banded_posterior_equals_the_dense_one(steps):
    rng, size, sd = np.random.default_rng(0), 2 * steps, np.array([0.5, 2.0])
    apart = np.subtract.outer(np.arange(size) // 2, np.arange(size) // 2)
    effects = rng.normal(size=(size, size)) * np.isin(apart, (0, 1, 2))
    rows = np.hstack([rng.normal(size=(size, 3)), effects])
    hessian = rows.T @ rows

    def objective(fixed, effects):
        slope = hessian @ np.append(fixed, effects)
        return 0.0, slope[:3], slope[3:].reshape(effects.shape)

    axes = rng.normal(size=(3, 3))
    ours = Posterior(Hessian.at(objective, np.ones(3), np.ones((steps, 2)), sd, axes, 3), sd)
    prior = np.tile(sd**-2, steps)
    precision = hessian + np.diag(np.append(np.zeros(3), prior))
    given = np.linalg.inv(precision[3:, 3:])
    np.testing.assert_allclose(ours.covariance, np.linalg.inv(precision)[:3, :3], rtol=1e-5)
    np.testing.assert_allclose(ours.coupling, given @ hessian[3:, :3], atol=1e-6)
    np.testing.assert_allclose(ours.variances(3).ravel(), np.diag(given), rtol=1e-3)
    assert ours.log_det == pytest.approx(-np.linalg.slogdet(given * prior)[1])


def without_mass(study, parts=()):
    # With one mass for all, no juvenile counts as having evaded the traps, as in the template.
    formulas = {"survival": "stage*phase", "maturation": "phase"}
    problem, formulas, _ = multistate(study, unseen_mass="carry", formulas=formulas)
    problem.likelihood.new.size[:] = 0
    fit = problem.examine(problem.fit(formulas))
    return problem, problem.examine(problem.fit(formulas, replace(fit, parts=frozenset(parts))))


@pytest.mark.parametrize("name", ["ord", "synthetic_sessions", "synthetic_mixture"])
def test_variances_and_coefficients_agree_with_tmb(name, request):
    theirs, mixture = TMB[name], name == "synthetic_mixture"
    if name == "ord":
        study = kangaroo_rats(request.getfixturevalue("shared"))
    else:
        study = simulate_released(**theirs["simulate_study"]).study()
    problem, fit = without_mass(study, [Part.TRANSIENTS, Part.CATCHABILITY] * mixture)
    fit, _, settled = settle(
        problem, settle_roughly(problem, with_varying(problem, fit, MULTISTATE))
    )
    assert settled
    for response in MULTISTATE:
        sd = fit.estimate[SESSION_VARIANCE[response]] ** 0.5
        assert sd == pytest.approx(theirs["reml"]["sd"][response], rel=0.05)
    # TMB's REML gives joint modes, so the coefficients are held to those of its ML fit.
    listed = theirs["ml"]["coefficients"]
    expected = [v for r in MULTISTATE for term, v in listed.items() if term.startswith(r)]
    estimate, se = (np.array([v[part] for v in expected]) for part in ("estimate", "se"))
    assert (np.abs(fit.vector[: len(se)] - estimate) < 0.25 * se).all()
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance))[: len(se)], se, rtol=0.2)


def test_a_variance_leaves_the_plateau_at_zero_and_comes_down_from_far_above():
    study = simulate_released(**TMB["synthetic_sessions"]["simulate_study"]).study()
    problem, plain = without_mass(study)
    low = with_varying(problem, plain, MULTISTATE)
    high = replace(low, effects=replace(low.effects, sd=np.full(3, 3.0)))
    one, other = (settle(problem, settle_roughly(problem, fit))[0] for fit in (low, high))
    np.testing.assert_allclose(one.effects.sd, other.effects.sd, rtol=0.03)
