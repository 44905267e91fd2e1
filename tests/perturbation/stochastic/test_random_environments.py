"""Growth, elasticities and extinction in random years, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ipmvole import InputError, PhaseModel
from ipmvole.ipm import LifeCycle, Normal, Reproduce, Survive
from ipmvole.perturbation import (
    extinction_risk,
    sensitivity,
    stochastic_growth,
    stochastic_sensitivity,
)
from tests.ipm.plants import CELLS, DRY, PLANT, START, WET, plain_matrix, plants

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
UNSTRUCTURED = LifeCycle(
    {"n": None}, [Survive("n", "n", lambda r: r.s), Reproduce("n", "n", lambda r: r.f)]
)
POOR = DRY | {"viable": 0.2, "seeds": 0.3}
MATRICES = np.array([plain_matrix(WET), plain_matrix(POOR)])
CHAIN = pd.DataFrame([[0.7, 0.3], [0.4, 0.6]], ["wet", "dry"], ["wet", "dry"])


def years(survival, fertility):
    return UNSTRUCTURED.model(
        {str(n): {"s": s, "f": f} for n, (s, f) in enumerate(zip(survival, fertility, strict=True))}
    )


def growth(model, *sequence, **options):
    return stochastic_growth(model, *sequence, **options).table["estimate"].item()


@given(st.lists(st.tuples(st.floats(0.05, 1), st.floats(0, 3)), min_size=1, max_size=8))
def test_the_closed_forms_of_an_unstructured_population(rates):
    s, f = np.transpose(rates)
    model = years(s, f)
    found = growth(model, switching="independent", steps=200)
    assert found == pytest.approx(stats.gmean(s + f), rel=1e-12)
    expected = [np.mean(change / (s + f)) for x in (s, f) for change in (x.mean(), x - x.mean())]
    table = stochastic_sensitivity(model, steps=200).table
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-8)


def test_phases_with_unequal_chances():
    model, expected = years([0.5, 0.2], [1, 0.3]), 1.5**0.75 * 0.5**0.25
    table = pd.DataFrame([[0.75, 0.25]] * 2, ["0", "1"], ["0", "1"])
    for found in (
        growth(model, switching={"0": 0.75, "1": 0.25}),
        growth(model, ["0", "0", "0", "1"], switching="independent"),
        growth(model, switching=table),
    ):
        assert found == pytest.approx(expected, rel=1e-12)


def test_many_rows_of_covariates():
    rain = np.random.default_rng(0).lognormal(0, 0.5, 150)
    model = UNSTRUCTURED.model(lambda now: {"s": 0.3, "f": now["rain"]}, covariates={"rain": rain})
    result = stochastic_growth(model, switching="independent", steps=200)
    assert result.table["estimate"].item() == pytest.approx(stats.gmean(0.3 + rain), rel=1e-12)
    assert result.mean_kernel_growth == pytest.approx(0.3 + rain.mean())
    np.testing.assert_allclose(result.environments["lambda"], 0.3 + rain)
    to_sd = stochastic_sensitivity(model, steps=200).table["estimate"].iloc[-1]
    assert to_sd == pytest.approx(np.mean((rain - rain.mean()) / (0.3 + rain)))


def test_rows_of_covariates_are_the_same_as_phases():
    rule = {"site": lambda now: WET if now["wet"] else POOR, "other": WET}
    model = PLANT.model(rule, covariates={"wet": [True, False]})
    assert growth(model, ["site"], steps=200) == growth(plants(dry=POOR), steps=200)


def test_a_structured_population_against_a_long_plain_simulation():
    generator, numbers, logs = np.random.default_rng(1), np.ones((400, 29, 1)), []
    for _ in range(400):
        numbers = MATRICES[generator.integers(0, 2, 400)] @ numbers
        logs.append(np.log(total := numbers.sum(axis=1, keepdims=True)))
        numbers /= total
    by_run = np.exp(np.mean(logs[50:], axis=0))
    row = stochastic_growth(plants(dry=POOR)).table.iloc[0]
    error = np.hypot(stats.sem(by_run.ravel()), row["simulation_error"])
    assert abs(row["estimate"] - stats.gmean(by_run.ravel())) < 3 * error < 0.004


@pytest.mark.parametrize("analyse", [stochastic_growth, stochastic_sensitivity])
def test_simulation_error_is_the_spread_between_seeds(analyse):
    model = plants(dry=POOR)
    tables = [analyse(model, steps=600, seed=seed).table for seed in range(24)]
    estimates, errors = (
        np.array([t[name] for t in tables]) for name in ("estimate", "simulation_error")
    )
    ratios = (estimates.std(axis=0, ddof=1) + 1e-12) / (errors.mean(axis=0) + 1e-12)
    assert (ratios > 0.55).all() and (ratios < 1.6).all()


def value(rate, z):
    return rate(z) if callable(rate) else rate + 0 * z


@pytest.mark.parametrize(("switching", "wet_share"), [("independent", 0.5), (CHAIN, 4 / 7)])
@pytest.mark.parametrize("function", ["survival", "viable", "shoot"])
def test_elasticities_equal_differences(switching, wet_share, function):
    def part(rates):
        return rates[function].mean if function == "shoot" else rates[function]

    def changed(rates, moment, step):
        def rate(z):
            mean = wet_share * value(part(WET), z) + (1 - wet_share) * value(part(POOR), z)
            own = value(part(rates), z)
            return own + step * (mean if moment == "mean" else own - mean)

        if function == "shoot":
            return rates | {function: Normal(rate, rates[function].sd)}
        return rates | {function: rate if function == "survival" else float(rate(0.0))}

    options = {"switching": switching, "steps": 10_000}
    table = stochastic_sensitivity(plants(dry=POOR), **options).table.set_index(
        ["function", "moment"]
    )
    for moment in ("mean", "sd"):
        more, less = (
            growth(plants(changed(WET, moment, step), changed(POOR, moment, step)), **options)
            for step in (1e-4, -1e-4)
        )
        row = table.loc[function, moment]
        assert row["simulation_error"] < 0.004
        assert row["estimate"] == pytest.approx(
            np.log(more / less) / 2e-4, abs=4 * row["simulation_error"]
        )


def test_without_variation_the_elasticities_are_the_ordinary_ones():
    table = stochastic_sensitivity(plants(dry=WET), steps=200).table.set_index(
        ["moment", "function"]
    )
    rows = sensitivity(plants(), phases="wet").table.query("measure == 'elasticity'")
    expected = rows.groupby("function", sort=False)["estimate"].sum()
    np.testing.assert_allclose(table.loc["mean", "estimate"][expected.index], expected, atol=1e-5)
    assert not table.loc["sd", "estimate"].any()


def test_extinction_of_a_population_that_doubles_or_halves():
    """By reflection, a fair walk has been 3 down with the chance P(S ≤ -3) + P(S < -3)."""
    table = extinction_risk(
        years([0, 0], [2, 0.5]), start=80, threshold=20, steps=40, runs=20_000
    ).table
    n = table["step"].to_numpy()
    expected = stats.binom.cdf((n - 3) / 2, n, 0.5) + stats.binom.cdf((n - 4) / 2, n, 0.5)
    assert (np.abs(table["estimate"] - expected) <= 3.5 * table["simulation_error"]).all()


def test_extinction_of_some_states_in_a_markov_chain_against_a_plain_simulation():
    generator = np.random.default_rng(2)
    numbers = np.tile(np.hstack(list(START.values()))[:, None], (4000, 1, 1))
    dry, gone = generator.random(4000) < 3 / 7, np.zeros(4000, dtype=bool)
    for _ in range(10):
        numbers = MATRICES[1 * dry] @ numbers
        gone |= numbers[:, CELLS["rosette"].start :].sum(axis=(1, 2)) < 3
        dry = generator.random(4000) < np.where(dry, 0.6, 0.3)
    options = {"states": ["rosette", "adult"], "switching": CHAIN, "runs": 4000}
    row = extinction_risk(
        plants(dry=POOR), start=START, threshold=3, steps=10, **options
    ).table.iloc[-1]
    assert 0.2 < gone.mean() < 0.9
    assert row["estimate"] == pytest.approx(gone.mean(), abs=3 * 2**0.5 * row["simulation_error"])


def test_intervals_are_the_percentiles_of_the_closed_form():
    model = PhaseModel.from_parameters(
        lambda p: years([0.3, 0.3], [p["f"], 0.2]), {"f": 1.5}, uncertainty={"f": 0.2}, draws=20
    )
    good = 0.3 + model.parameters.draws["f"]
    limits = stochastic_growth(model, steps=200).table.loc[0, ["low", "high"]]
    assert list(limits) == pytest.approx(list(np.sqrt(good * 0.5).quantile([0.025, 0.975])))
    limits = stochastic_sensitivity(model, steps=200).table.loc[0, ["low", "high"]]
    assert list(limits) == pytest.approx(list((0.15 / good + 0.3).quantile([0.025, 0.975])))
    last = extinction_risk(model, start=100, threshold=10, steps=30, runs=200).table.iloc[-1]
    assert last["low"] < last["estimate"] < last["high"]


def test_a_year_that_leaves_nobody():
    model = years([0.5, 0], [1, 0])
    assert growth(model, steps=200) == 0
    assert stochastic_sensitivity(model, steps=200).table["estimate"].isna().all()
    risk = extinction_risk(model, start=9, threshold=1, steps=30).table["estimate"]
    assert risk[1] == pytest.approx(0.5, abs=0.05) and risk[30] == 1


def rainy(phases=("a",)):
    rules = dict.fromkeys(phases, lambda now: {"s": now["rain"], "f": 1})
    return UNSTRUCTURED.model(rules, covariates={"rain": [0.5, 0.2, 1.5]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: growth(plants(), switching="random"), 'Give "independent"'),
        (lambda: growth(plants(), switching={"wet": 0.5, "dry": 0.6}), "sum to 1"),
        (lambda: growth(plants(), switching={"damp": 1}), "no phase 'damp'"),
        (lambda: growth(rainy()), "environment of row 2"),
        (lambda: growth(rainy(("a", "b"))), "each needs a phase"),
        (lambda: growth(rainy(), switching={"a": 1}), "equal chances"),
        (lambda: extinction_risk(plants(), start=5, threshold=6), "already below"),
        (lambda: extinction_risk(plants(), start=5, threshold=0), "threshold is 0"),
        (lambda: extinction_risk(plants(), start=None, threshold=1), "start is None"),
        (lambda: extinction_risk(plants(), start=5, threshold=1, states="tree"), "Choose among"),
    ],
)
def test_mistakes_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
