"""Whole years, in a synthetic population that is trapped only in summer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from ipmvole import IPM, InputError, delayed_effects, hindcast, load_model, read_study
from ipmvole.counted.replay import rates_of
from ipmvole.counted.years.annual import annual_growth
from ipmvole.fitting.model import by_season
from ipmvole.fitting.years.breaks import lasting_phases
from ipmvole.fitting.years.kernels import Cycle, Kernels
from ipmvole.perturbation import periodic_growth, project
from ipmvole.report.figures.years.annual import plot_annual_growth
from ipmvole.report.text.years import annual_sentences
from tests.fitting.studies import joint_fit, quiet_fit
from verification.whole_years import WINTER_SURVIVAL, population, study_of, true_growth

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@cache
def followed():
    return population(1, years=4, usual=250)


@cache
def model():
    return joint_fit(study_of(followed()), draws=40, season_term=True, mesh_cells=40)


@cache
def result():
    return annual_growth(model())


def test_a_break_has_its_own_survival_and_growth():
    rates, mass = by_season(model()).rates, np.array([30.0])
    for phase, survival in WINTER_SURVIVAL.items():
        assert rates[f"{phase}, break"].adult_survival(mass) == pytest.approx(survival, abs=0.03)
        # The phase's own rates are those of the trapping season.
        assert model().rates[phase].adult_survival(mass) == pytest.approx(0.75, abs=0.06)
    assert rates["good, break"].growth.mean(np.array([27.0])) == pytest.approx(27, abs=0.5)
    assert model().rates["good"].growth.mean(np.array([34.0])) == pytest.approx(34, abs=0.5)


def test_births_follow_the_season():
    rates, mass = by_season(model()).rates, np.array([32.0])
    for season, births in {"spring": 0.8 * 1.1, "summer": 0.8 * 1.8, "break": 0}.items():
        own = IPM(rates[f"good, {season}"], model().mesh).rates
        breeding = own.reproduction(mass) if callable(own.reproduction) else own.reproduction
        assert breeding * own.fecundity == pytest.approx(births, abs=0.2)


def test_lambda_per_year_is_that_of_the_true_population():
    table = result().table.set_index("phase")
    assert list(table.columns) == ["lambda", "low", "high"]
    truth = {phase: true_growth([phase]) for phase in WINTER_SURVIVAL}
    truth["whole study"] = true_growth(list(followed().months["phase"][:-5:12]))
    for phase, value in truth.items():
        assert table["lambda"][phase] == pytest.approx(value, rel=0.2)
    change = result().differences.iloc[0]
    assert 0 < change["low"] < truth["good"] - truth["poor"] < change["high"]


def test_lambda_is_the_eigenvalue_of_a_year_of_kernels():
    seasonal, product = by_season(model()), np.eye(80)
    for season in ["spring", *["summer"] * 3, *["break"] * 8]:
        product = seasonal.ipm(f"poor, {season}").kernel().to_numpy() @ product
    found = result().table.set_index("phase")["lambda"]
    assert found["poor"] == pytest.approx(np.abs(np.linalg.eigvals(product)).max(), rel=1e-4)
    repeated = periodic_growth(model(), ["poor"] * 12, draws=0).table["estimate"]
    assert repeated[1] == pytest.approx(found["poor"], rel=1e-4)
    whole = periodic_growth(model(), draws=0).table["estimate"]
    assert whole[0] ** 12 == pytest.approx(found["whole study"], rel=1e-4)


def test_the_contributions_add_up_and_name_survival_in_the_break():
    parts = result().contributions.set_index(["season", "function"])["contribution"]
    assert parts.sum() == pytest.approx(result().differences["difference"][0], rel=1e-3)
    assert parts.idxmax() == ("break", "Sa") and ("break", "R") not in parts
    sentences = " ".join(annual_sentences(result()))
    assert "came from adult survival in the break." in sentences and "lower bound" in sentences
    assert len(plot_annual_growth(result(), axes=Figure())) == 2


@pytest.mark.parametrize("rate", ["Sj", "Sa", "G", "M", "R", "F", "D"])
def test_a_rate_that_differs_alone_gets_the_whole_change(rate):
    seasonal = by_season(model())
    kernels = Kernels(seasonal, 1)
    before = kernels.rates(rates_of(seasonal, 0))
    cycle = Cycle(np.array([0, 1, 1, 2, 2]), np.array([1, 0.5, 1.5, 2, 1]), 6, settling=30)
    changed = before[rate].copy()
    changed[1] = np.roll(changed[1], 1, axis=-1) if rate in "GD" else 0.7 * changed[1]
    after = {**before, rate: changed}
    expected = np.zeros((len(seasonal.rates), len(kernels.labels)))
    change = kernels.growth(after, cycle) - kernels.growth(before, cycle)
    expected[1, kernels.labels.index(rate)] = change[0]
    np.testing.assert_allclose(
        kernels.contributions(before, after, cycle)[0], expected, 1e-5, 1e-12
    )


def test_projections_and_the_hindcast_go_through_the_winters():
    truth = followed().months["abundance"].to_numpy()
    projected = project(model(), draws=0).table.query("quantity == 'abundance'")["estimate"]
    past = hindcast(model(), draws=0).table["estimate"]
    assert np.abs(np.log(projected / truth)).max() < 0.7
    assert np.abs(np.log(past / truth)).max() < 0.5
    assert np.isfinite(delayed_effects(model(), draws=0).table["estimate"]).all()


def test_endless_summers_are_a_warning():
    with pytest.warns(UserWarning, match="as if the rest of the year never came"):
        summer = periodic_growth(model(), ["good"], draws=0)
    assert summer.table["estimate"][0] == pytest.approx(model().ipm("good").growth_rate)


def test_lambda_far_above_the_realised_growth_is_a_warning():
    truth = followed().months["abundance"]
    assert result().realised == pytest.approx((truth[48] / truth[0]) ** (1 / 4), rel=0.05)
    assert not any(note.topic == "hindcast" for note in result().notes)
    sessions = model().sessions
    falling = sessions.assign(abundance=sessions["abundance"] * 0.93 ** np.arange(len(sessions)))
    with pytest.warns(UserWarning, match="Do not read λ per year as the growth to be expected"):
        doubted = annual_growth(replace(model(), sessions=falling), draws=0)
    assert "do not rely on λ per year" in annual_sentences(doubted)[0]


def test_a_saved_model_gives_the_same(tmp_path):
    model().save(tmp_path / "model.json")
    again = load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(annual_growth(again).contributions, result().contributions)
    np.testing.assert_allclose(*(hindcast(m, draws=0).table["estimate"] for m in (again, model())))


def test_a_model_without_a_year_says_why():
    conditional = quiet_fit(study_of(followed()), mesh_cells=40)
    with pytest.raises(InputError, match="those of May to September alone"):
        annual_growth(conditional)
    with pytest.raises(InputError, match="length of its steps is not known"):
        annual_growth(replace(model(), step_days=None))
    one_summer = followed().captures.query("date < '2002'").assign(phase="all")
    with pytest.raises(InputError, match="shorter than a year"):
        annual_growth(joint_fit(read_study(one_summer), mesh_cells=20))


def test_a_phase_must_last_a_year_at_a_stretch():
    phases = np.array([["a"] * 8 + ["b"] * 12 + ["a"] * 8])
    assert lasting_phases(phases, np.ones(phases.shape), 30.4375) == ["b"]
    assert lasting_phases(phases, np.full(phases.shape, 1.5), 30.4375) == ["a", "b"]
