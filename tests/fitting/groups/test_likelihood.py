"""The likelihood of a population in groups, where the group of some animals is unknown."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

from ipmvole.fitting.laplace.set_up import given_first_capture, multistate_problem
from ipmvole.fitting.likelihood.numbers import Numbers, first_exposure
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.likelihood.predictors import Predictors
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.sequence import mesh_for
from tests.fitting.groups.morphs import by_morph, trap_morphs
from tests.fitting.studies import multistate

FORMULAS = dict.fromkeys(["survival", "recapture", "maturation", "growth"], "group + mass")
SETTINGS = {"recruitment": "joint", "formulas": FORMULAS}
PARTS = {Part.TRANSIENTS, Part.CATCHABILITY, Part.IMMIGRANTS}


@cache
def small_study():
    """Two sites, with some animals unweighed, and with a morph that grows differently."""
    captures, _ = trap_morphs(2, months=12, size=80, recorded=0.4)
    pale = captures["id"].isin(captures.loc[captures["morph"] == "pale", "id"])
    captures["mass"] += 2 * pale
    captures.loc[::7, "mass"] = np.nan
    return by_morph(captures.assign(site=captures["id"] % 2), "given", selection="none", **SETTINGS)


@cache
def fitted_parts():
    problem, formulas, growth = multistate(small_study(), **SETTINGS)
    return problem, formulas, growth, first_exposure(problem.layout)


def model_of(study):
    """The same growth, exposure and parameters, whatever is known of the animals' groups."""
    problem, formulas, growth, exposure = fitted_parts()
    data = prepare(study)
    own = multistate_problem(data, growth, mesh_for(data, growth), problem.variables)
    model = Predictors(own.likelihood, formulas, PARTS, (), exposure)
    noise = np.random.default_rng(0).normal(0, 0.3, len(model.keys))
    return model, own.with_priors(model, None)[1] + noise, np.zeros((12, 0))


def log_likelihood(study):
    model, fixed, effects = model_of(study)
    return -model.objective(fixed, effects)[0]


@pytest.mark.parametrize("captures", [1, 3])
def test_an_animal_of_unknown_group_has_the_sum_of_its_likelihoods_in_each(captures):
    study = small_study()
    table = study.captures
    times = table[table["group"].isna()].groupby("id").size()
    own = table["id"] == times[times == captures].index[1]
    in_each = [
        log_likelihood(replace(study, captures=table.assign(group=table["group"].mask(own, name))))
        for name in ("dark", "pale")
    ]
    assert abs(in_each[0] - in_each[1]) > 0.01
    assert log_likelihood(study) == pytest.approx(logsumexp(in_each), abs=1e-6)


def assert_gradient(model, fixed, effects):
    slope = model.objective(fixed, effects)[1]
    step = 1e-5 * np.eye(len(fixed))
    by_differences = [
        (model.objective(fixed + h, effects)[0] - model.objective(fixed - h, effects)[0]) / 2e-5
        for h in step
    ]
    np.testing.assert_allclose(slope, by_differences, rtol=1e-4, atol=1e-3)


def test_the_gradient_agrees_with_differences():
    assert_gradient(*model_of(small_study()))


def test_so_does_that_of_the_likelihood_given_first_capture():
    problem, formulas, growth, _ = fitted_parts()
    data, fit = prepare(small_study()), problem.fit(formulas, steps=5)
    marked = given_first_capture(data, growth, mesh_for(data, growth), problem, fit)
    start, copies = marked.likelihood.first_state, marked.layout.passes.copies
    assert copies.totals(start.sum(axis=1)) == pytest.approx(1)
    model = Predictors(marked.likelihood, formulas, {Part.TRANSIENTS})
    fixed = np.random.default_rng(0).normal(0, 0.5, len(model.keys))
    assert_gradient(model, fixed, np.zeros((12, 0)))


def test_each_animal_is_counted_once_and_draws_average_to_the_expected_numbers():
    study = small_study()
    problem, formulas, _, exposure = fitted_parts()
    model, rng = (
        Predictors(problem.likelihood, formulas, (), (), exposure),
        np.random.default_rng(1),
    )
    fixed = problem.with_priors(model, None)[1] + rng.normal(0, 0.5, len(model.keys))
    now = model.predict(fixed, np.zeros((12, 0)))
    expected, drawn = (
        Numbers.of(model, now),
        [Numbers.drawn(model, now, {}, rng) for _ in range(200)],
    )
    assert [one.caught.sum() for one in (expected, *drawn)] == pytest.approx(
        [len(study.captures)] * 201
    )
    by_stratum = np.array([one.by_slot.sum(axis=(1, 2)) for one in drawn])
    error = by_stratum.mean(axis=0) - expected.by_slot.sum(axis=(1, 2))
    assert (np.abs(error) < 4 * by_stratum.std(axis=0) / np.sqrt(len(drawn))).all()
