"""The likelihood that is conditioned on first capture, against the plain one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import expit

from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.likelihood.predictors import Predictors
from ipmvole.fitting.parameters import labelled
from ipmvole.fitting.recruitment.detection import resident_classes
from ipmvole.fitting.terms.estimates import central_differences
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.fitting.terms.responses import MULTISTATE
from tests.fitting.likelihood.plain_likelihood import plain_posteriors
from tests.fitting.studies import multistate, on_sites, small_study, untidy
from tests.synthetic.released import simulate_released

VARIABLES = ["stage", "phase", "mass", "mass^2", "caught"]
STEPS = 60
PARTS = (Part.TRANSIENTS, Part.CATCHABILITY, Part.TRAP_RESPONSE)


def unlike_sites():
    """Three sites that differ in sessions, intervals and phase, with a few animals that move."""
    study = on_sites(simulate_released(seed=2, scale=0.5, months=STEPS), 3, 0.2)
    rng = np.random.default_rng(0)
    phase, captures = study.by_site("phase").copy(), study.captures.copy()
    phase[2] = np.roll(phase[2], 3)
    slots = study.site_steps.assign(
        interval=rng.choice([0.6, 1, 1.2, 1.4], phase.size), phase=phase.ravel()
    )
    captures.loc[captures["id"].str.endswith("7"), "home"] = study.sites["site"][0]
    assert not study.by_site("trapped")[captures["home"].cat.codes, captures["step"]].all()
    return replace(study, site_steps=slots, captures=captures)


def nearly_alike_sites():
    """They differ in a session or two, so most of the work is shared."""
    study = on_sites(simulate_released(seed=2, scale=0.5, months=STEPS), 3, 0.015)
    assert study.sites["calendar"].nunique() > 1
    return study


@cache
def designed(design):
    return untidy(
        design() if design else simulate_released(seed=2, scale=0.5, months=STEPS).study()
    )


@pytest.mark.parametrize(
    ("design", "unseen", "troubled"),
    [
        (None, "carry", False),
        (None, "integrate", True),
        (unlike_sites, "carry", True),
        (unlike_sites, "integrate", True),
        (nearly_alike_sites, "integrate", False),
    ],
)
@pytest.mark.usefixtures("all_nodes")
def test_fast_likelihood_equals_the_plain_one(design, unseen, troubled):
    study = designed(design)
    formulas = {"growth": "phase + mass"}
    problem, _, growth = multistate(
        study, unseen_mass=unseen, mass_centre=35, formulas=formulas, growth_variance="mass"
    )
    layout = problem.layout
    texts = {"recapture": "stage + phase", "maturation": "mass", "survival": "stage + phase + mass"}
    formulas = {name: parse_formula(text, VARIABLES) for name, text in texts.items()}
    p, m, s = [-1, 1.2, 0.3, -0.2, 0.1], [-0.3, 0.4], [0.4, 0.3, -0.2, -0.9, 0.1, 0.5]
    visitors, log_distance, catchable, evaded, response = [-1.0, -2.0], 0.2, [0.5, -0.3], 0.8, 0.7
    effects = np.random.default_rng(0).normal(0, 0.6, (STEPS, 3)) * troubled
    phase = [study.phases.index(label) for label in study.site_steps["phase"]]
    trapped = study.by_site("trapped") & study.sessions["trapped"].to_numpy()
    g, values = growth.coefficients("growth"), labelled(growth.estimate)

    def x(step, row, mass):
        seen = layout.kinds["survival"].limits[layout.kinds["survival"].of_slot[step], row]
        limits = seen.min(), seen.max()
        return ((mass if unseen == "carry" else np.clip(mass, *limits)) - 35) / 10

    def grows(step, mass):
        slope = values["growth: log residual variance per 10 g"]
        variance = values["growth: residual variance"] * np.exp(slope * x(step, 2, mass))
        variance += values["growth: session variance"] + values["growth: animal variance"]
        mean = g[0] + [0, *g[1:4]][phase[step]] + g[4] * x(step, 2, mass)
        return mean + np.minimum(mass - 35 - 10 * x(step, 2, mass), 0), np.sqrt(variance)

    def survives(t, adult, z):
        fixed = s[0] + s[1] * adult + [0, *s[2:5]][phase[t]] + s[5] * x(t, int(adult), z)
        return expit(fixed + effects[t % STEPS, 2])

    def recapture(offset):
        return lambda t, adult, just_caught: expit(
            p[0] + p[1] * adult + [0, *p[2:]][phase[t]] + effects[t % STEPS, 0]
            + offset + response * just_caught * troubled
        )  # fmt: skip

    classes = [(1, recapture(0))]
    if troubled:
        low, high = recapture(-np.exp(log_distance)), recapture(np.exp(log_distance))
        firsts = study.captures.groupby("id").head(1)
        young, odds = firsts["mass"][firsts["stage"] == "juvenile"], []
        for t, stage, mass in zip(
            firsts["step"] + STEPS * study.site_numbers(firsts),
            firsts["stage"],
            firsts["mass"].fillna(young.mean()),
            strict=True,
        ):
            adult = stage == "adult"
            odds.append(np.exp(catchable[adult]) * high(t, adult, False) / low(t, adult, False))
            if not adult and t % STEPS and trapped.flat[t - 1]:
                sessions = evaded * max(mass - young.median(), 0) / young.std(ddof=0)
                odds[-1] *= ((1 - high(t - 1, 0, False)) / (1 - low(t - 1, 0, False))) ** sessions
        share = expit(np.log(odds))
        classes = [(1 - share, low), (share, high)]
    log_lik, posterior = plain_posteriors(
        study,
        survives,
        lambda t, z: expit(m[0] + m[1] * x(slice(None), 0, z) + effects[t % STEPS, 1]),
        classes,
        expit(visitors) * troubled,
        None if unseen == "carry" else grows,
        layout.unseen.nodes,
    )
    model = Predictors(problem.likelihood, formulas, PARTS if troubled else (), MULTISTATE)
    fixed = np.array(p + m + s + [*visitors, log_distance, *catchable, response, evaded] * troubled)
    assert -model.objective(fixed, effects)[0] == pytest.approx(log_lik, abs=1e-7)
    ours = resident_classes(model, model.predict(fixed, effects))[:, layout.histories.first]
    np.testing.assert_allclose(ours, posterior[:-1], atol=1e-9)


@pytest.mark.parametrize("unseen", ["carry", "integrate"])
@pytest.mark.parametrize(
    ("design", "survival", "parts", "varying"),
    [
        (None, "stage + mass*caught", (), ()),
        (None, None, PARTS, MULTISTATE),
        (unlike_sites, "stage*site + mass", PARTS, MULTISTATE),
        (nearly_alike_sites, "stage", (Part.TRANSIENTS,), ("survival",)),
    ],
)
def test_gradient_equals_differences(design, unseen, survival, parts, varying):
    study = designed(design)
    problem, formulas, _ = multistate(study, unseen_mass=unseen, formulas={"survival": survival})
    model, rng = Predictors(problem.likelihood, formulas, parts, varying), np.random.default_rng(1)
    fixed = rng.normal(0, 0.3 if parts else 0.02, len(model.keys))
    effects = rng.normal(0, 0.5, (STEPS, len(varying)))
    _, fixed_slope, effects_slope = model.objective(fixed, effects)
    differences = central_differences(lambda at: model.objective(at, effects)[0], fixed, 1e-6)
    np.testing.assert_allclose(fixed_slope, differences, rtol=1e-5, atol=1e-4)
    directions = rng.normal(size=(*effects.shape, 8))
    differences = central_differences(
        lambda at: model.objective(fixed, effects + directions @ at)[0], np.zeros(8), 1e-6
    )
    np.testing.assert_allclose(np.tensordot(effects_slope, directions), differences, atol=1e-4)


def test_one_wild_mass_hardly_moves_the_estimates():
    study = small_study()
    problem, formulas, growth = multistate(study)
    captures = study.captures.copy()
    after_gap = captures.groupby("id")["step"].diff() == 2
    row = captures.index[after_gap & ~captures["id"].duplicated(keep="last")][0]
    captures.loc[row, "mass"] = 5.0
    wild, _, _ = multistate(
        replace(study, captures=captures), mass_centre=problem.layout.coding.mass_centre
    )
    clean, moved = problem.examine(problem.fit(formulas)), wild.fit(formulas)
    assert moved.converged and growth.converged
    shift = (moved.vector - clean.vector) / np.sqrt(np.diag(clean.covariance))
    assert np.abs(shift).max() < 1
