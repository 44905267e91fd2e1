import math
import warnings
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ipmvole.perturbation
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm import PhaseModel, Population
from ipmvole.perturbation import contributions_by_mass, ltre
from tests.ipm import ipmr
from tests.ipm.models import MESH, SMALL_MESH, changed, flat_rates, plain_matrix, voles

LABELS = ["Sj", "Sa", "G", "M", "R", "F", "D"]
KEYS = ["before", "after", "response", "horizon"]


def pairs(result):
    return list(result.table[["before", "after"]].drop_duplicates().itertuples(False, None))


def test_public_names():
    assert set(ipmvole.perturbation.__all__) == {
        *("extinction_risk", "life_events", "random_ltre", "stochastic_sensitivity"),
        "equilibrium",
        "growth_rates",
        *("LTRE", "Analysis", "contributions_by_mass", "life_history", "ltre", "periodic_growth"),
        *("project", "sensitivity", "stable_structure", "stochastic_growth", "vital_rate_table"),
        "life_table",
    }


def test_agrees_with_ipmr():
    result = ltre(voles(mesh=MESH, eviction="none"))
    groups = result.table.groupby(KEYS)
    assert pairs(result) == list(ipmr.CONTRIBUTIONS)
    for pair, responses in ipmr.CONTRIBUTIONS.items():
        for name, expected in zip(ipmr.RESPONSES, responses, strict=True):
            horizon = "4" if name.startswith("transient") else "asymptotic"
            rows = groups.get_group((*pair, name.removeprefix("transient_"), horizon))
            assert (*rows["function"], "r_squared") == ipmr.TERMS
            found = [*rows["contribution"], rows["r_squared"].iloc[0]]
            assert found == pytest.approx(expected, abs=1e-6)
    for phase, row in result.phases.set_index("phase").iterrows():
        assert [*row[["lambda", "adult_mass"]]] == pytest.approx(ipmr.PHASES[phase][:2], abs=1e-6)


def test_transients_start_from_the_population_of_the_phase_before():
    young = Population(SMALL_MESH.spread(9, mean=20, sd=3), SMALL_MESH.spread(1, mean=30, sd=3))
    old = Population(SMALL_MESH.spread(1, mean=25, sd=3), SMALL_MESH.spread(9, mean=45, sd=3))
    model = voles(start={"increase": young, "decline": old})
    own = {"own": lambda ipm: ipm.project(1)["growth"].iloc[-1]}
    rows = ltre(model, "increase", "decline", horizons=[1], responses=own).differences
    rows = rows.set_index(["response", "horizon"])[["value_before", "value_after"]]
    vector = np.r_[young.juveniles, young.adults] / young.total
    expected = [
        (plain_matrix(model.rates[phase], SMALL_MESH) @ vector).sum()
        for phase in ("increase", "decline")
    ]
    assert list(rows.loc["lambda", "1"]) == pytest.approx(expected)
    assert list(rows.loc["own", "custom"]) == pytest.approx(expected)
    split = contributions_by_mass(model, "increase", "decline", method="shapley", horizon=1).table
    total = split.query("response == 'lambda'")["estimate"].sum()
    assert total == pytest.approx(expected[1] - expected[0])


def test_tables_have_the_promised_columns():
    with warnings.catch_warnings(action="error"):
        result = ltre(voles(synthetic=True))
    assert list(result.table) == [*KEYS, "function", "contribution", "low", "high", "r_squared"]
    assert list(result.phases) == [
        *("phase", "lambda", "lambda_low", "lambda_high"),
        *("adult_mass", "adult_mass_low", "adult_mass_high"),
    ]
    assert len(result.table) == 3 * 2 * 3 * 7
    assert list(result.table["horizon"].unique()) == ["asymptotic", "4", "1"]
    assert list(result.table["function"].unique()) == LABELS
    assert result.table[["low", "high"]].isna().all(axis=None)
    assert result.synthetic and "synthetic" in repr(result) and "<table" in result._repr_html_()


def test_a_phase_in_no_transition_is_still_summarised():
    model = voles()
    row = ltre(model, "increase", "trough").phases.set_index("phase").loc["decline"]
    assert row["lambda"] == pytest.approx(model.ipm("decline").growth_rate, abs=1e-9)
    assert row["adult_mass"] == pytest.approx(model.ipm("decline").adult_mass, abs=1e-8)


def test_interactions_agree_with_statsmodels():
    result = ltre(voles(), "increase", "decline", interactions=["Sj:F", "F:Sa"], horizons=[])
    data = result.composites.query("response == 'lambda'")
    fit = smf.ols(f"value ~ {' + '.join(LABELS)} + Sj:F + Sa:F", data).fit()
    rows = result.table.query("response == 'lambda'").set_index("function")
    assert dict(rows["contribution"]) == pytest.approx(dict(fit.params.drop("Intercept")))
    assert rows["r_squared"].iloc[0] == pytest.approx(fit.rsquared)


@pytest.mark.parametrize("method", ["shapley", "exact"])
def test_exact_methods_add_up_to_the_difference(method):
    model = voles()
    result = ltre(model, method=method)
    sums = result.table.groupby(KEYS, sort=False)["contribution"].sum()
    np.testing.assert_allclose(sums, result.differences["difference"], atol=1e-11)
    np.testing.assert_allclose(sums, result.differences["explained"], atol=1e-11)
    change = model.ipm("increase").growth_rate - model.ipm("trough").growth_rate
    assert sums.iloc[0] == pytest.approx(change, abs=1e-9)


def test_shapley_is_the_mean_over_all_orders_and_exact_terms_are_switches():
    model = voles()
    result = ltre(model, "increase", "decline", method="shapley", horizons=[])
    value = result.composites.query("response == 'lambda'").set_index(LABELS)["value"].to_dict()
    gains = np.zeros(7)
    for order in permutations(range(7)):
        origin = [0] * 7
        for function in order:
            gains[function] -= value[tuple(origin)]
            origin[function] = 1
            gains[function] += value[tuple(origin)]
    np.testing.assert_allclose(result.table["contribution"][:7], gains / 5040, atol=1e-11)

    exact = ltre(model, "increase", "decline", method="exact", horizons=[]).table[:127]
    switched = changed(model, "increase", fecundity=0.67).ipm("increase").growth_rate
    alone = exact.set_index("function").loc["F", "contribution"]
    assert alone == pytest.approx(switched - model.ipm("increase").growth_rate, abs=1e-9)


def test_own_responses_see_each_composite():
    responses = {
        "again": lambda ipm: np.abs(np.linalg.eigvals(ipm.kernel())).max(),
        "mass": lambda ipm: ipm.adult_mass,
        "later": lambda ipm: ipm.project(11)["adult_mass"].iloc[-1],
        "fecundity": lambda ipm: ipm.rates.fecundity,
    }
    result = ltre(voles(), "trough", "decline", horizons=11, responses=responses)
    found = {
        key: rows["contribution"].to_numpy()
        for key, rows in result.table.groupby(["response", "horizon"])
    }
    np.testing.assert_allclose(found["again", "custom"], found["lambda", "asymptotic"], atol=1e-9)
    np.testing.assert_allclose(found["mass", "custom"], found["adult_mass", "asymptotic"])
    np.testing.assert_allclose(found["later", "custom"], found["adult_mass", "11"])
    np.testing.assert_allclose(found["fecundity", "custom"], [0] * 5 + [-1.3, 0], atol=1e-12)


def test_a_very_long_horizon_nears_the_asymptote():
    rows = ltre(voles(), "increase", "decline", horizons=[3000]).table.groupby("horizon")
    late, limit = (rows.get_group(key)["contribution"] for key in ("3000", "asymptotic"))
    np.testing.assert_allclose(late, limit, atol=1e-3)


def test_without_a_start_there_are_asymptotic_rows_and_a_reason():
    result = ltre(voles(start={}))
    assert set(result.table["horizon"]) == {"asymptotic"}
    assert '"trough" has no starting population' in result.notes[0].message
    given = ltre(voles(start={}), start=voles().start["trough"])
    assert given.table.equals(ltre(voles()).table)


def test_default_transitions():
    def model(labels, **options):
        rates = {label: flat_rates(f=1 + i) for i, label in enumerate(labels)}
        return PhaseModel(rates=rates, mesh=SMALL_MESH, **options)

    sessions = pd.DataFrame({"phase": ["c", "c", "", "c", "", "a>b"]})
    assert pairs(ltre(model(["decline", "peak", "increase"]))) == [("increase", "decline")]
    assert pairs(ltre(model(["a>b", "", "c"]))) == [("a>b", ""), ("", "c")]
    observed = ltre(model(["a>b", "", "c"], sessions=sessions))
    assert pairs(observed) == [("c", ""), ("", "c"), ("", "a>b")]
    assert pairs(ltre(voles(transitions=(("decline", "increase"),)))) == [("decline", "increase")]
    with pytest.raises(InputError, match="one phase"):
        ltre(model(["all"]))


def test_identical_phases_contribute_nothing_and_have_no_r_squared():
    table = ltre(PhaseModel(rates=dict.fromkeys("ab", flat_rates()), mesh=SMALL_MESH)).table
    assert (table["contribution"] == 0).all() and table["r_squared"].isna().all()


def test_composites_without_adults_are_explained():
    model = changed(voles(), "decline", maturation=0)
    with pytest.warns(IpmvoleWarning) as caught:
        result = ltre(model, "increase", "decline")
    assert "of the 128 composites no juvenile survives to mature" in str(caught[0].message)
    assert caught[0].filename == __file__
    missing = result.table[result.table["contribution"].isna()]
    assert set(missing["response"] + missing["horizon"]) == {"adult_massasymptotic"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"before": "trough"}, "Name both"),
        ({"before": "trough", "after": "trough"}, "with itself"),
        ({"before": "trough", "after": "peak"}, "no phase 'peak'"),
        ({"method": "anova"}, "Choose one of"),
        ({"interactions": ["Sj*F"]}, "not understood"),
        ({"interactions": ["Sj:F"], "method": "exact"}, "belong to"),
        ({"horizons": [0]}, "at least 1"),
        ({"responses": {"lambda": len}}, "other than"),
        ({"responses": {"x": lambda ipm: ipm.stable_distribution}}, "one number"),
        ({"start": Population([0] * 24, [0] * 24)}, "no individuals"),
        ({"draws": 10}, "the model has 0"),
        ({"jobs": 0}, "number of workers"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ltre(voles(), **options)


@pytest.mark.parametrize("method", ["regression", "shapley"])
@pytest.mark.parametrize("horizon", ["asymptotic", 1, 4])
def test_contributions_by_mass_add_up(method, horizon):
    split = contributions_by_mass(voles(), method=method, horizon=horizon).table
    whole = ltre(voles(), method=method).table.query(f"horizon == '{horizon}'")
    sums = split.groupby([*KEYS, "function"], sort=False)["estimate"].agg(math.fsum)
    np.testing.assert_allclose(sums, whole["contribution"], atol=1e-7)


@pytest.mark.parametrize(
    "rates",
    [
        {"fecundity": 0},
        {"adult_survival": 0, "maturation": 1},
        {"recruit_mass": replace(flat_rates().recruit_mass, mean=lambda z: 12 + z / 4)},
    ],
)
def test_contributions_by_mass_add_up_for_hard_kernels(rates):
    model = changed(voles(), "trough", **rates)
    split = contributions_by_mass(model, "increase", "trough").table
    sums = split.groupby(["response", "function"], sort=False)["estimate"].agg(math.fsum)
    whole = ltre(model, "increase", "trough", horizons=[]).table
    np.testing.assert_allclose(sums, whole["contribution"], atol=1e-6)


def test_a_contribution_arises_only_where_the_rates_differ():
    heavy_do_better = replace(flat_rates(), adult_survival=lambda z: np.where(z > 40, 0.9, 0.7))
    model = PhaseModel(rates={"a": flat_rates(), "b": heavy_do_better}, mesh=SMALL_MESH)
    table = contributions_by_mass(model).table
    differs = (table["function"] == "Sa") & (table["mass"] > 40)
    assert table.loc[~differs, "estimate"].abs().max() < 1e-12
    assert (table.loc[differs, "estimate"] > 0).all()
