"""Agreement with marked 1.3.0 and mgcv 1.8-41 on Ord's kangaroo rats from the Portal Project."""

import json

import numpy as np
import pytest

from ipmvole.fitting.parameters import labelled
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.regression.gams import reproduction_gam
from ipmvole.fitting.selection import choose
from ipmvole.fitting.terms.design import stage_columns
from ipmvole.fitting.terms.formula import parse_formula
from ipmvole.fitting.terms.responses import plan_models
from tests.fitting.studies import kangaroo_rats, multistate, with_settings

WITHOUT_MASS = {"survival": "stage*phase", "maturation": "phase"}


@pytest.fixture(scope="module")
def study(shared):
    return kangaroo_rats(shared)


def reference(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


def row(fit, response, phase="increase", stage="juvenile", x=0.0):
    """The weights on the fit's parameters that give a linear predictor."""
    design = fit.designs[response]
    levels = np.array(design.coding.levels["phase"])
    conditions = {"phase": (levels == phase)[None] * 1.0, "stage": stage_columns(stage == "adult")}
    weights = np.zeros(len(fit.estimate))
    columns = [list(fit.estimate).index(key) for key in design.keys(response)]
    weights[columns] = design.matrix(np.array([45.0 + 10 * x]), conditions)[0]
    return weights


def contrast(fit, response, label):
    """A coefficient as the peers name it, such as "adult:peak", "decline:x" or "adult:x2"."""
    parts = label.split(":")
    where = {
        "stage" if part in ("juvenile", "adult") else "phase": part
        for part in parts
        if part not in ("x", "x2")
    }
    below, at, above = (row(fit, response, x=x, **where) for x in (-1, 0, 1))
    return {"x": (above - below) / 2, "x2": (above + below) / 2 - at}.get(parts[-1], at)


def estimate_and_se(fit, weights):
    return weights @ fit.vector, np.sqrt(weights @ fit.covariance @ weights)


@pytest.mark.parametrize("name", ["without_mass", "with_mass"])
def test_multistate_model_agrees_with_marked(shared, study, name):
    expected = reference(shared, "marked")[name]
    problem, formulas, _ = multistate(study, unseen_mass="carry")
    if name == "without_mass":
        formulas |= {k: parse_formula(v, ["stage", "phase"]) for k, v in WITHOUT_MASS.items()}
    fit = problem.finish(problem.examine(problem.fit(formulas)))
    assert fit.converged
    assert fit.parameters == len(expected["coefficients"])
    assert fit.neg2_log_lik == pytest.approx(expected["neg2_log_lik"], abs=0.001)
    for label, theirs in expected["coefficients"].items():
        estimate, se = estimate_and_se(fit, contrast(fit, *label.split()))
        assert estimate == pytest.approx(theirs["estimate"], abs=0.005), label
        assert se == pytest.approx(theirs["se"], rel=0.02), label


def test_growth_agrees_with_mgcv(shared, study):
    expected = reference(shared, "mgcv")["growth"]
    fit = multistate(study, unseen_mass="carry")[2]
    sd = {
        n: labelled(fit.estimate)[f"growth: {n} variance"] ** 0.5
        for n in ("residual", "session", "animal")
    }
    assert fit.rows == expected["rows"]
    assert sd["residual"] == pytest.approx(expected["sd_residual"], rel=0.03)
    assert sd["session"] == pytest.approx(expected["sd_session"], rel=0.03)
    assert sd["animal"] == pytest.approx(expected["sd_id"], abs=0.15)
    for theirs in expected["predicted"]:
        weights = row(fit, "growth", theirs["phase"], x=(theirs["mass"] - 45) / 10)
        estimate, se = estimate_and_se(fit, weights)
        assert estimate == pytest.approx(theirs["next_mass"], abs=0.25 * theirs["se"])
        assert se == pytest.approx(theirs["se"], rel=0.05)


def test_reproduction_agrees_with_mgcv(shared, study):
    expected = reference(shared, "mgcv")["reproduction"]
    data = prepare(with_settings(study, selection="none"))
    rows = reproduction_gam(data.histories, data.sessions, data.coding, ["phase"])
    fit = choose(rows, plan_models(data.settings, data.session_variables)).fit
    assert fit.rows == expected["rows"]
    sd = labelled(fit.estimate)["reproduction: session variance"] ** 0.5
    assert sd == pytest.approx(expected["sd_session"], rel=0.05)
    for theirs in expected["coefficients"]:
        estimate, se = estimate_and_se(fit, contrast(fit, "reproduction", theirs["name"]))
        assert estimate == pytest.approx(theirs["estimate"], abs=0.05)
        assert se == pytest.approx(theirs["se"], rel=0.05)
