"""The marginal mode, against a closed form, TMB's Laplace approximation and a true population."""

import numpy as np
import pytest

import ipmvole
from ipmvole.fitting.laplace import variances
from ipmvole.fitting.laplace.approximation import averaged, spread_of
from ipmvole.fitting.laplace.hessian import Effects, Hessian
from ipmvole.fitting.laplace.marginal import at_marginal_mode
from ipmvole.fitting.laplace.variances import begin_varying
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.terms.responses import MULTISTATE
from tests.fitting.laplace.test_laplace import TMB, without_mass
from tests.synthetic.released import simulate_released

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@pytest.mark.parametrize("probed", [(True, True), (True, False), (False, False)])
def test_a_spread_adds_half_a_unit_for_each_effect_that_it_moves(probed):
    # That is the mean of a Normal distribution's negative log density, less its least value.
    steps, sd = 30, np.array([0.5, 2.0])
    apart = np.subtract.outer(np.arange(2 * steps) // 2, np.arange(2 * steps) // 2)
    rows = np.random.default_rng(0).normal(size=apart.shape) * np.isin(apart, (0, 1))

    def likelihood(fixed, effects):
        slope = rows.T @ rows @ effects.ravel()
        return effects.ravel() @ slope / 2, fixed, slope.reshape(effects.shape)

    def with_prior(fixed, effects):
        value, *slopes = likelihood(fixed, effects)
        return value + ((effects / sd) ** 2).sum() / 2, *slopes

    at = np.zeros(1), np.zeros((steps, 2))
    spread = spread_of(Effects(Hessian.at(likelihood, *at, sd, np.eye(1), 2), sd), probed)
    value, _, slope = averaged(with_prior, spread)(*at)
    assert value == pytest.approx(steps * sum(probed) / 2, rel=1e-6)
    np.testing.assert_allclose(slope, 0, atol=1e-9)


def test_the_marginal_mode_is_that_of_tmb_and_the_joint_mode_is_not():
    theirs = TMB["synthetic_mixture"]
    study = simulate_released(**theirs["simulate_study"]).study()
    problem, plain = without_mass(study, [Part.TRANSIENTS, Part.CATCHABILITY])
    joint = begin_varying(problem, plain, {name: theirs["ml"]["sd"][name] for name in MULTISTATE})
    listed = theirs["ml"]["coefficients"]
    order = (*MULTISTATE, "visitors")
    expected = [v for name in order for term, v in listed.items() if term.startswith(name)]
    estimate, se = (np.array([v[part] for v in expected]) for part in ("estimate", "se"))
    ours, biased = (
        np.abs((fit.vector[: len(se)] - estimate) / se).max()
        for fit in (at_marginal_mode(problem, joint), joint)
    )
    assert ours < 0.25 < biased


def test_session_effects_do_not_turn_visitors_into_residents(monkeypatch):
    studies = [
        ipmvole.simulate_study(seed=seed, months=120, session_sd=0.6, visitors=0.2)
        for seed in range(1, 4)
    ]

    def excess():
        parts = {"session_effects": True, "transients": True, "immigrants": False}
        fits = (ipmvole.fit(each.study(), draws=0, selection="none", **parts) for each in studies)
        found = [ipmvole.abundance(model).table["estimate"].sum() for model in fits]
        return np.mean(np.divide(found, [len(each._males) for each in studies])) - 1

    marginal = excess()
    monkeypatch.setattr(variances, "at_marginal_mode", lambda problem, fit: fit)
    assert abs(marginal) < 0.1
    assert abs(marginal) < excess() - 0.04
