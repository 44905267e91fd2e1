from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from ipmvole.fitting.parameters import labelled
from ipmvole.fitting.terms.estimates import central_differences
from ipmvole.fitting.terms.formula import parse_formula
from tests.fitting.multistate.plain_likelihood import plain_log_lik
from tests.fitting.studies import multistate, simulated, small_study, untidy

VARIABLES = ["stage", "phase", "mass", "mass^2", "caught"]


@pytest.fixture(scope="module")
def study():
    return untidy(simulated(2, 0.7, 60).study())


@pytest.mark.parametrize("unseen", ["carry", "integrate"])
def test_fast_likelihood_equals_the_plain_one(study, unseen):
    formulas = {"growth": "phase + mass"}
    problem, _, growth = multistate(
        study, unseen_mass=unseen, mass_centre=35, formulas=formulas, growth_variance="mass"
    )
    texts = {"recapture": "stage + phase", "maturation": "mass", "survival": "stage + phase + mass"}
    formulas = {name: parse_formula(text, VARIABLES) for name, text in texts.items()}
    p, m, s = [-1, 1.2, 0.3, -0.2, 0.1], [-0.3, 0.4], [0.4, 0.3, -0.2, -0.9, 0.1, 0.5]
    phase = [study.phases.index(label) for label in study.sessions["phase"]]
    g, values = growth.coefficients("growth"), labelled(growth.estimate)

    def x(step, row, mass):
        seen = problem.kinds.limits[problem.kinds.of_step[step], row]
        limits = seen.min(), seen.max()
        return ((mass if unseen == "carry" else np.clip(mass, *limits)) - 35) / 10

    def grows(step, mass):
        slope = values["growth: log residual variance per 10 g"]
        variance = values["growth: residual variance"] * np.exp(slope * x(step, 2, mass))
        variance += values["growth: session variance"] + values["growth: animal variance"]
        mean = g[0] + [0, *g[1:4]][phase[step]] + g[4] * x(step, 2, mass)
        return mean + np.minimum(mass - 35 - 10 * x(step, 2, mass), 0), np.sqrt(variance)

    plain = plain_log_lik(
        study,
        lambda t, a, z: expit(s[0] + s[1] * a + [0, *s[2:5]][phase[t]] + s[5] * x(t, int(a), z)),
        lambda t, z: expit(m[0] + m[1] * x(slice(None), 0, z)),
        lambda t, a: expit(p[0] + p[1] * a + [0, *p[2:]][phase[t]]),
        None if unseen == "carry" else grows,
        problem.unseen.nodes,
    )
    assert -problem.objective(formulas)(np.array(p + m + s))[0] == pytest.approx(plain, abs=1e-7)


@pytest.mark.parametrize("unseen", ["carry", "integrate"])
@pytest.mark.parametrize("survival", [None, "stage + mass*caught"])
def test_gradient_equals_differences(study, unseen, survival):
    problem, formulas, _ = multistate(study, unseen_mass=unseen, formulas={"survival": survival})
    objective = problem.objective(formulas)
    size = sum(problem.evidence[name].matrix(f).shape[1] for name, f in formulas.items())
    point = np.random.default_rng(1).normal(0, 0.3 if survival is None else 0.02, size)
    differences = central_differences(lambda at: objective(at)[0], point, 1e-6)
    np.testing.assert_allclose(objective(point)[1], differences, rtol=1e-5, atol=1e-4)


def test_one_wild_mass_hardly_moves_the_estimates():
    study = small_study()
    problem, formulas, growth = multistate(study)
    captures = study.captures.copy()
    after_gap = captures.groupby("id")["step"].diff() == 2
    row = captures.index[after_gap & ~captures["id"].duplicated(keep="last")][0]
    captures.loc[row, "mass"] = 5.0
    wild, _, _ = multistate(
        replace(study, captures=captures), mass_centre=problem.coding.mass_centre
    )
    clean, moved = problem.examine(problem.fit(formulas)), wild.fit(formulas)
    assert moved.converged and growth.converged
    shift = (moved.vector - clean.vector) / np.sqrt(np.diag(clean.covariance))
    assert np.abs(shift).max() < 1
