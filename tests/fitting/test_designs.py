"""Studies as they are really run: sites, effort, intervals, breaks and other traits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from ipmvole import (
    IPM,
    InputError,
    Mesh,
    counted_growth,
    delayed_effects,
    hindcast,
    load_model,
    ltre,
    read_study,
)
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.recruitment.links import Links
from ipmvole.synthetic.rates import TRUTH
from ipmvole.synthetic.sites import over_sites
from tests.fitting.studies import on_sites, quiet_fit, simulated, small_study
from tests.ipm.test_stage_from_size import rates as rates_by_size

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
MONTHS = 120
SIZE_RATES = replace(rates_by_size(), reproduction=1.0, fecundity=0.85)


@pytest.fixture
def design(shared):
    return lambda name: quiet_fit(read_study(shared / f"cases/designs/{name}.csv"))


def growth(model):
    return model.diagnostics["population_growth"].set_index("phase")


def said(model):
    return " ".join(note.message for note in model.notes)


@cache
def one_site():
    return quiet_fit(small_study())


def test_rates_are_per_step_whatever_the_interval(design):
    model = design("uneven_intervals")
    summer, winter = (row for _, row in model.accounts.estimate.iterrows())
    assert [summer["Sa"], winter["Sa"]] == pytest.approx([0.686, 0.686], abs=0.015)
    for rate in ("Sj", "F", "I", "growth"):
        assert winter[rate] == pytest.approx(summer[rate], rel=0.06, abs=0.01), rate
    assert np.ptp(growth(model)["lambda"]) < 0.03


def test_longer_intervals_mean_less_growth_and_death_per_step():
    study, masses = small_study(), np.array([25.0, 35.0])
    slow = quiet_fit(replace(study, site_steps=study.site_steps.assign(interval=1.25)))
    usual, scaled = one_site().rates["decline"], slow.rates["decline"]
    gains = [rates.growth.mean(masses) - masses for rates in (usual, scaled)]
    np.testing.assert_allclose(gains[0], 1.25 * gains[1], atol=0.01)
    survival = scaled.adult_survival(masses) ** 1.25
    np.testing.assert_allclose(usual.adult_survival(masses), survival, atol=0.01)


def test_realised_growth_takes_in_the_breaks(design):
    model = design("summer_only")
    assert growth(model)["realised_growth"].tolist() == pytest.approx([1, 1], abs=0.03)
    np.testing.assert_allclose(model.accounts.estimate["growth"], growth(model)["realised_growth"])
    assert growth(model)["modelled_growth"].min() > 1.25
    assert model.part_of_year == "May to September" and "May to September, so λ" in said(model)
    past = hindcast(model)
    assert past.table["estimate"].isna().equals(past.table["observed"].isna())
    assert past.mean == pytest.approx(past.counted_mean, rel=0.15)
    assert np.isfinite(delayed_effects(model).table["estimate"]).all()
    counted = counted_growth(model)
    assert counted.table["contribution"].sum() == pytest.approx(
        counted.differences["difference"][0]
    )


@pytest.mark.parametrize("name", ["uneven_effort", "staggered_sites"])
def test_the_calendar_is_no_fluctuation(design, name):
    model = design(name)
    assert growth(model).loc["all", ["realised_growth", "lambda"]].tolist() == pytest.approx(
        [1, 1], abs=0.02
    )
    rates = model.session_rates.query("quantity == 'abundance'")["estimate"]
    np.testing.assert_allclose(rates, model.sessions["abundance"])
    for series in (rates, hindcast(model).table["estimate"]):
        assert series.std() < 0.15 * series.mean()


def test_growth_over_links_has_a_closed_form():
    """Numbers halve at each step; one site misses two sessions, and the other ends early."""
    trapped = np.array([[1, 1, 0, 0, 1, 1], [1, 1, 1, 0, 0, 0]], bool)
    site, step = np.nonzero(trapped)
    captures = pd.DataFrame({"id": site, "step": step, "stage": "adult", "removed": False})
    pooled = Histories.of(
        captures.assign(mass=1, reproductive=1), pd.DataFrame({"trapped": [1] * 6})
    )
    interval = np.tile([1, 1.25, 1, 0.75, 1, 1], (2, 1))
    h = replace(pooled, site=site, home=site, open=trapped, interval=interval)
    counts = (100 + 50 * site) * 0.5 ** (interval.cumsum(axis=1) - interval)[site, step]
    assert Links(h, 0 * trapped, 1, True).growth(counts) == pytest.approx([0.5])


def test_sites_that_are_always_open_are_one_site():
    model = quiet_fit(on_sites(simulated(2, 1.0, MONTHS), 4, 0.0))
    assert model.parameters.estimate == pytest.approx(one_site().parameters.estimate, abs=1e-6)
    pd.testing.assert_frame_equal(model.session_rates, one_site().session_rates, atol=1e-6)
    pd.testing.assert_frame_equal(hindcast(model).table, hindcast(one_site()).table, atol=1e-6)


def test_renaming_sites_changes_nothing():
    tables = over_sites(simulated(2, 1.0, MONTHS), 3, 0.2)
    names = {"site 1": "zebra", "site 2": "phase", "site 3": "=1"}
    renamed = [table.assign(site=table["site"].map(names)) for table in tables]
    one, other = (quiet_fit(read_study(c, sessions=s)) for c, s in (tables, renamed))
    assert other.parameters.estimate == pytest.approx(one.parameters.estimate, abs=1e-4)
    pd.testing.assert_frame_equal(other.session_rates, one.session_rates, atol=1e-4)


def test_shutting_sites_at_random_leaves_the_estimates_unbiased():
    """Each is a subsample of one study, so their mean should be that study's estimate."""

    def summary(model):
        rates = model.accounts.estimate
        weights = rates["animals"] / rates["animals"].sum()
        table = rates[["Sj", "Sa", "F", "growth"]].assign(stable=growth(model)["lambda"].to_numpy())
        return [*(weights @ table), model.sessions["abundance"].mean(), rates["animals"].mean()]

    simulation = simulated(2, 5.0, MONTHS)
    whole = summary(quiet_fit(simulation.study()))
    found = np.array([summary(quiet_fit(on_sites(simulation, 8, 0.25, seed))) for seed in range(6)])
    bias, error = found.mean(axis=0) - whole, found.std(axis=0, ddof=1) / np.sqrt(6)
    assert (np.abs(bias) < 4 * error).all() and (error < 0.03 * found.mean(axis=0)).all()


def test_effort_is_a_term_of_recapture():
    """With half the traps, captures are lost so that the odds of recapture halve."""
    simulation, rng = simulated(2, 5.0, MONTHS), np.random.default_rng(0)
    sessions = simulation.sessions.assign(trap_nights=rng.choice([100, 200], MONTHS))
    rows = simulation.captures.merge(sessions)
    usual = np.array(
        [getattr(TRUTH[row.phase], f"{row.stage}_recapture") for row in rows.itertuples()]
    )
    kept = (rows["trap_nights"] == 200) | (rng.random(len(rows)) < 1 / (2 - usual))
    model = quiet_fit(read_study(simulation.captures[kept], sessions=sessions))
    slope = model.coefficients.set_index("term").loc["log_effort"]
    assert abs(slope["estimate"] - 1) < 3 * slope["se"] < 0.5 and "Twice the effort" in said(model)


def test_sites_and_categories_stand_in_formulas(tmp_path):
    """Under a full moon half the captures are lost. Sites are alike."""
    captures, sessions = over_sites(simulated(2, 1.0, MONTHS), 2, 0.0)
    rng, dates = np.random.default_rng(0), sessions["date"].unique()
    moon = pd.Series(rng.choice(["dark", "full"], MONTHS), dates)
    kept = (captures["date"].map(moon) == "dark") | (rng.random(len(captures)) < 0.5)
    study = read_study(captures[kept], sessions=sessions.assign(moon=sessions["date"].map(moon)))
    formulas = {"recapture": "stage + phase + moon", "survival": "stage + phase + mass:site"}
    model = quiet_fit(study, formulas=formulas)
    table = model.coefficients.set_index(["response", "term"])
    z = table["estimate"] / table["se"]
    assert abs(z["recapture"].filter(like="moon").item()) > 8
    assert abs(z["survival"].filter(like="site").item()) < 3 and "mass" in z["survival"]
    model.save(tmp_path / "model.json")
    again = load_model(tmp_path / "model.json")
    assert again.ipm("peak").growth_rate == model.ipm("peak").growth_rate
    pd.testing.assert_frame_equal(again.site_sessions, model.site_sessions)


@pytest.mark.parametrize("recruitment", ["balance", "window"])
def test_sites_may_be_in_different_phases(recruitment):
    """Two separate populations, each with a cycle of its own."""
    grids = {name: simulated(seed, 5.0, MONTHS) for name, seed in (("a", 2), ("b", 3))}
    captures = pd.concat(
        g.captures.assign(site=n, id=n + g.captures["id"]) for n, g in grids.items()
    )
    sessions = pd.concat(grid.sessions.assign(site=name) for name, grid in grids.items())
    study = read_study(captures, sessions=sessions)
    model = quiet_fit(study, draws=5, recruitment=recruitment)
    assert study.phases_by_site
    apart = [growth(quiet_fit(grid.study(), recruitment=recruitment)) for grid in grids.values()]
    for column in ("lambda", "realised_growth"):
        mean = (apart[0][column] + apart[1][column]) / 2
        np.testing.assert_allclose(growth(model)[column][mean.index], mean, rtol=0.03)
    assert hindcast(model).correlation > 0.5


def retraited(change, **trait):
    simulation = simulated(2, 1.0, MONTHS)
    captures = simulation.captures.assign(mass=change(simulation.captures["mass"]))
    return read_study(captures, sessions=simulation.sessions, config={"trait": trait})


@pytest.mark.parametrize(
    ("change", "trait"),
    [
        (lambda grams: grams / 1000, {"unit": "kg"}),
        (lambda grams: grams - 100, {"name": "size", "signed": True}),
    ],
)
def test_the_unit_and_origin_of_the_trait_do_not_matter(change, trait):
    grams = quiet_fit(small_study(), growth_variance="mass")
    model = quiet_fit(retraited(change, **trait), growth_variance="mass")
    np.testing.assert_allclose(growth(model)["lambda"], growth(grams)["lambda"], atol=1e-4)
    assert model.ipm("peak").adult_mass == pytest.approx(change(grams.ipm("peak").adult_mass), 1e-4)
    assert " g" not in [*(term[-2:] for term in model.coefficients["term"])]
    assert ("mass" in said(model)) == (model.trait.name == "mass")
    with pytest.raises(InputError, match="young voles in grams"):
        quiet_fit(retraited(change, **trait), recruitment="window")


def staged_by_size(seed, steps=40):
    """Animals that live by `SIZE_RATES`, from 1,500 recruits. Half are caught in each step."""
    rng, caught = np.random.default_rng(seed), []
    mass, adult, ids = rng.normal(15, 2, 1500), np.zeros(1500, bool), np.arange(1500)
    for step in range(steps):
        rows = pd.DataFrame({"id": ids, "session": step, "mass": mass.round(1)})
        caught.append(rows[rng.random(len(ids)) < 0.5])
        born = rng.poisson(SIZE_RATES.fecundity * adult.sum())
        lives = rng.random(len(ids)) < np.where(adult, 0.6, SIZE_RATES.juvenile_survival(mass))
        mass = np.append(
            rng.normal(SIZE_RATES.growth.mean(mass[lives]), 3), rng.normal(15, 2, born)
        )
        adult = np.append(adult[lives], np.zeros(born, bool)) | (mass >= 30)
        ids = np.append(ids[lives], 10_000 * (step + 1) + np.arange(born))
    sessions = pd.DataFrame({"session": range(steps), "phase": ["a", "b"] * (steps // 2)})
    return read_study(pd.concat(caught), sessions=sessions, config={"trait": {"adult_from": 30}})


def test_stage_from_size_has_no_maturation(tmp_path):
    study = staged_by_size(1)
    quiet_fit(study, draws=5).save(tmp_path / "model.json")
    model, truth = load_model(tmp_path / "model.json"), IPM(SIZE_RATES, Mesh(0, 70))
    assert model.trait.defines_stage and "maturation" not in model.formulas
    assert "M" not in {*model.rates["a"], *model.session_rates["quantity"]}
    assert "M" not in {*ltre(model).table["function"], *delayed_effects(model).table["rate"]}
    assert growth(model)["lambda"].mean() == pytest.approx(truth.growth_rate, abs=0.02)
    assert model.ipm("a").adult_mass == pytest.approx(truth.adult_mass, abs=0.3)
    # The first year starts from recruits alone, which the hindcast does not know.
    past = hindcast(model).table[13:]
    assert past["estimate"].mean() == pytest.approx(past["observed"].mean(), rel=0.15)
    with pytest.raises(InputError, match="is not fitted"):
        quiet_fit(study, formulas={"maturation": "mass"})
