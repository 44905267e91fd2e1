"""Drivers, in a synthetic population whose fecundity follows rain and its survival density."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from ipmvole import IPM, FitError, InputError, Population, load_model
from ipmvole.counted.drivers.effects import effects
from ipmvole.counted.drivers.slopes import Slope
from ipmvole.fitting.drivers.density import drift_statistic
from ipmvole.fitting.model import record_of
from ipmvole.fitting.prepared import prepare
from ipmvole.perturbation import project
from ipmvole.report.figures.years.drivers import plot_effects
from ipmvole.report.text.drivers import effect_sentences
from tests.fitting.studies import joint_fit, multistate, with_settings
from verification.drivers import SLOPES, study_of

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
RAIN, DENSITY = SLOPES["effects"]


@cache
def study():
    return study_of(1, "effects")


@cache
def model():
    return joint_fit(study(), draws=30, mesh_cells=30)


def with_formulas(study, **formulas):
    return with_settings(study, formulas=replace(study.settings.model.formulas, **formulas))


def abundance(result):
    return result.table.query("quantity == 'abundance'")["estimate"].to_numpy()


def test_the_slopes_are_found_with_the_steps_as_replicates():
    result = effects(model())
    assert list(result.table.columns) == ["response", "term", "estimate", "low", "high"]
    table = result.table.query("response != 'immigration'").set_index("term")
    for term, truth in {"lag(rain, 1)": RAIN, "log_abundance": DENSITY}.items():
        assert table["low"][term] < truth < table["high"][term]
    assert table["low"]["lag(rain, 1)"] > 0
    assert {"survival: session variance", "recruitment: session variance"} <= set(
        model().parameters.estimate
    )
    shares = result.shares.set_index(["driver", "scale"])["share"]
    assert 0.2 < shares["lag(rain, 1)", "step"] < 0.8
    assert 'Fecundity rose with "rain" 1 step before' in " ".join(effect_sentences(result))
    assert len(plot_effects(result, axes=Figure())) == 3


def test_a_saved_model_gives_the_same(tmp_path):
    model().save(tmp_path / "model.json")
    again = load_model(tmp_path / "model.json")
    for name in ("table", "shares", "curves"):
        pd.testing.assert_frame_equal(
            getattr(effects(again), name), getattr(effects(model()), name)
        )
    ahead = (project(m, covariates={"rain": [0, 1]}, start="last") for m in (again, model()))
    pd.testing.assert_frame_equal(*(result.table for result in ahead))


def test_a_lag_reaches_back_before_the_study_or_else_is_held_at_the_mean():
    data = prepare(with_formulas(study(), fecundity="lag(rain,2) + lag(`Caught`, 3)"))
    rain = [*study().earlier_covariates["rain"][-2:], *study().sessions["rain"][:-2]]
    np.testing.assert_allclose(data.sessions["lag(rain, 2)"], rain)
    caught = study().sessions["caught"][:-3]
    np.testing.assert_allclose(data.sessions["lag(caught, 3)"], [*[caught.mean()] * 3, *caught])
    assert "3 steps: 2001-05-15 to 2001-07-15" in data.notes_if_used["lag(caught, 3)"].message
    assert str(data.plans()["fecundity"].candidates[0]) == "lag(caught, 3) + lag(rain, 2)"


def test_density_is_that_of_all_sites_however_small_one_is():
    sessions = study().sessions["session"]
    large = pd.DataFrame({"session": sessions, "abundance": 99.0, "share": 0.99})
    small = large.assign(abundance=np.resize([0.01, 2.0, np.nan], len(large)), share=0.01)
    density = prepare(study(), pd.concat([large, small])).sessions["log_abundance"]
    np.testing.assert_allclose(np.exp(density[:3]), [99.01, 101, 100])


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"fecundity": "lag(rain)"}, r"form lag\(rain, 2\)"),
        ({"fecundity": "lag(snow, 1)"}, r"form lag\(rain, 2\)"),
        ({"fecundity": "lag(rain, 45)"}, "most of the steps"),
        ({"recapture": "log_abundance"}, "itself worked out from recapture"),
        ({"immigration": "mass"}, "cannot depend on"),
    ],
)
def test_a_driver_that_cannot_be_used_is_refused(formulas, message):
    with pytest.raises(InputError, match=message):
        prepare(with_formulas(study(), **formulas))


def test_immigration_takes_a_formula_with_the_right_gradient():
    with pytest.raises(FitError, match="cannot separate"):
        level = replace(study(), sessions=study().sessions.assign(rain=1.0))
        prepare(with_formulas(level, immigration="rain"))
    problem, formulas, _ = multistate(
        with_formulas(study(), immigration="rain"), recruitment="joint"
    )
    fit = problem.fit(formulas, steps=3)
    likelihood, none = problem.predictors(fit), fit.effects.values
    slope = 1e-5 * np.array(
        [key.response == "immigration" and key.term == "rain" for key in fit.estimate]
    )
    above, below = (likelihood.objective(fit.vector + x, none)[0] for x in (slope, -slope))
    assert slope.any() and likelihood.objective(fit.vector, none)[1] @ slope == pytest.approx(
        (above - below) / 2, rel=1e-4
    )


def test_a_projection_from_the_last_session_follows_whole_matrices():
    """Each step's IPM is built by hand, at that step's density and the rain of the one before."""
    fitted, rain = model(), [1.0, -1.0, 0.5]
    values, curves = fitted.parameters.estimate, record_of(fitted).curves
    totals = [values[f"start: {stage} at the last session"] for stage in ("juveniles", "adults")]
    animals = (curves.last * np.array(totals)[:, None]).ravel()
    parents, seen = fitted.drivers.weights["fecundity"], fitted.drivers.conditions["lag(rain, 1)"]
    slope, expected = values["recruitment: lag(rain, 1)"], [animals.sum()]
    usual = (
        curves.coding.covariate_means["log_abundance"]
        + curves.phases["all"].conditions["log_abundance"][0, 0]
    )
    others = np.average(
        fitted.drivers.young_immigrants,
        weights=(fitted.drivers.rates["fecundity"] * parents).fillna(0),
    )
    for before in [study().sessions["rain"].iloc[-2], *rain[:-1]]:
        ratio = np.exp(slope * before) / np.average(np.exp(slope * seen), weights=parents)
        crowding = values["survival: log_abundance"] * (np.log(animals.sum()) - usual)
        changed = {
            "survival: intercept": values["survival: intercept"] + crowding,
            "fecundity: all": values["fecundity: all"] * (others + (1 - others) * ratio),
        }
        rates = fitted.parameters.build({**values, **changed}).rates["all"]
        animals = IPM(rates, fitted.mesh).kernel().to_numpy() @ animals
        expected.append(animals.sum())
    result = project(fitted, covariates={"rain": rain}, start="last")
    np.testing.assert_allclose(abundance(result), expected, rtol=1e-6)
    assert expected[0] == pytest.approx(fitted.sessions["abundance"].iloc[-1])
    numbers = result.table.query("quantity == 'abundance'")
    assert ((numbers["low"] < numbers["estimate"]) & (numbers["estimate"] < numbers["high"])).all()


def test_draws_taken_together_are_those_taken_one_by_one():
    fitted = model()
    forecast = fitted._forecast(
        ["all"] * 3, pd.DataFrame({"rain": [1.0, 0, 1]}), fitted._last_census()
    )
    names = list(fitted.parameters.estimate)
    rows = fitted.parameters.draws[names].to_numpy()[:3]
    singly = [forecast.run(names, row[None], None)[1][0] for row in rows]
    np.testing.assert_allclose(forecast.run(names, rows, None)[1], singly)


def test_a_projection_says_what_it_was_not_given_or_must_extrapolate():
    few = Population(*record_of(model()).curves.last)
    with pytest.warns(UserWarning, match='takes "log_abundance" beyond the values seen'):
        result = project(model(), ["all"] * 2, covariates={"rain": 0}, start=few, draws=0)
    assert any('"lag(rain, 1)" in 1' in note.message for note in result.notes)
    for options, message in [
        ({"covariates": {"snow": [1, 2]}}, 'Give any of "rain"'),
        ({"covariates": {"rain": ["wet", "dry"]}}, "finite number"),
        (
            {"covariates": {"rain": [1, 2]}, "sequence": ["all"] * 3},
            "3 steps, but covariates has 2",
        ),
        ({"start": "last"}, "phase of each step"),
        ({"start": "first"}, "last"),
    ]:
        with pytest.raises(InputError, match=message):
            project(model(), **options)


def test_sessions_that_come_in_runs_widen_the_interval():
    drivers, rng = model().drivers, np.random.default_rng(1)
    steps = np.arange(len(drivers.rates))

    def widening(log_rate):
        changed = replace(drivers, rates=drivers.rates.assign(fecundity=np.exp(log_rate)))
        return Slope(model(), changed, "fecundity", "lag(rain, 1)").widening

    assert widening(rng.normal(0, 0.3, len(steps))) < 1.2 < 1.5 < widening(np.sin(steps / 4))


def test_a_random_walk_is_seldom_taken_for_a_regulated_series():
    noise = np.random.default_rng(1).normal(size=(400, 100))
    assert np.mean([drift_statistic(x) < -2.86 for x in noise.cumsum(axis=1)]) == pytest.approx(
        0.05, abs=0.03
    )
    assert np.mean([drift_statistic(x) < -2.86 for x in noise]) > 0.95


def test_a_model_without_drivers_says_how_to_get_them():
    with pytest.raises(InputError, match="has no drivers"):
        effects(replace(model(), drivers=None))
