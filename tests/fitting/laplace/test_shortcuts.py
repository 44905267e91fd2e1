"""What the search borrows or cuts short, against the same worked out in full."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ipmvole.fitting.laplace import problem as problem_module
from ipmvole.fitting.laplace.hessian import Hessian, Posterior
from ipmvole.fitting.laplace.variances import settle_roughly, with_varying
from ipmvole.fitting.sharing import in_shares
from ipmvole.fitting.terms.formula import parse_formula
from tests.fitting.studies import multistate, troubled

STEPS, SD = 30, np.array([0.5, 2.0, 1.0])


def curvature_of(columns, responses):
    """Of one quadratic in 4 fixed parameters and 3 responses, the rest of them held at zero."""
    rng, size = np.random.default_rng(0), 3 * STEPS
    apart = np.subtract.outer(np.arange(size) // 3, np.arange(size) // 3)
    rows = np.hstack([rng.normal(size=(size, 4)), rng.normal(size=(size, size)) * (abs(apart) < 2)])
    rows = rows[:, [*columns, *(4 + 3 * t + r for t in range(STEPS) for r in responses)]]

    def objective(fixed, effects):
        slope = rows.T @ rows @ np.append(fixed, effects)
        return 0.0, slope[: len(fixed)], slope[len(fixed) :].reshape(effects.shape)

    at = objective, np.zeros(len(columns)), np.zeros((STEPS, len(responses)))
    return Hessian.at(*at, SD[responses], np.tri(len(columns)), 2), at


def assert_same_posterior(one, other, sd):
    one, other = Posterior(one, sd), Posterior(other, sd)
    np.testing.assert_allclose(one.covariance, other.covariance, atol=1e-9)
    np.testing.assert_allclose(one.coupling, other.coupling, atol=1e-9)
    assert one.log_det == pytest.approx(other.log_det)


@pytest.mark.parametrize("kept", [[], [1], [0, 2]])
def test_a_curvature_holds_that_of_fewer_effects(kept):
    whole, part = (curvature_of(range(4), responses)[0] for responses in ([0, 1, 2], kept))
    assert_same_posterior(whole.keeping(kept, SD[kept]), part, SD[kept])


def test_an_extended_curvature_equals_one_measured_whole():
    whole, at = curvature_of(range(4), [0, 1, 2])
    smaller = curvature_of([0, 3], [0, 1, 2])[0]
    assert_same_posterior(smaller.extended(*at, np.eye(4)[:, [0, 3]], np.eye(4)[:, 1:3]), whole, SD)


@cache
def varying():
    given = {"maturation": "phase + mass"}
    problem, formulas, _ = multistate(troubled().study(), formulas=given)
    start = with_varying(problem, problem.fit(formulas), ["recapture", "survival"])
    return problem, settle_roughly(problem, start)


def test_a_clearly_worse_model_is_fitted_roughly_until_it_is_examined(monkeypatch):
    problem, near = varying()
    formulas = near.formulas | {"maturation": parse_formula("phase", ["phase"])}
    rough = problem.fit(formulas, near)
    monkeypatch.setattr(problem_module, "_CLEARLY_WORSE", np.inf)
    full, examined = problem.fit(formulas, near), problem.examine(rough)
    assert rough.rough and not full.rough and not examined.rough and examined.converged
    assert rough.aicc - near.aicc == pytest.approx(full.aicc - near.aicc, rel=0.02)
    assert (
        np.abs(examined.vector - full.vector) < 0.05 * np.diag(examined.covariance) ** 0.5
    ).all()


def test_a_term_that_adds_little_keeps_the_curvature_and_its_errors():
    problem, near = varying()
    formulas = near.formulas | {"maturation": near.formulas["maturation"].adding("mass^2")}
    fit = problem.fit(formulas, near)
    assert fit.hessian is not None
    kept, measured = (problem.examine(each) for each in (fit, replace(fit, hessian=None)))
    np.testing.assert_allclose(*(np.diag(f.covariance) ** 0.5 for f in (kept, measured)), rtol=0.03)


@pytest.mark.parametrize("size", [0, 1, 7])
def test_shares_come_back_in_order(size):
    assert in_shares(abs, range(0, -size, -1), jobs=2, least=2, label="") == list(range(size))
