"""The random LTRE, and groups of rates in any LTRE, against ones that are plainly written."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole import InputError, PhaseModel
from ipmvole.ipm import LifeCycle, Normal, Reproduce
from ipmvole.perturbation import contributions_by_mass, growth_rates, ltre, random_ltre
from tests.ipm.models import voles
from tests.ipm.plants import DIFFERING, DRY, PLANT, WET, leading, plain_matrix, plants
from tests.perturbation.stochastic.test_random_environments import UNSTRUCTURED, value, years

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
YEARS = [WET, DRY, DRY | {"sprout": 0.5, "seeds": 1.0}, WET | {"survival": 0.4}]
MODEL = PLANT.model({str(year): rates for year, rates in enumerate(YEARS)})
GROUPS = {"early": ["sprout", "seeds", "viable"], "survival": ["survival", "shoot"]}


def mean_of(rates):
    if isinstance(rates[0], Normal):
        return Normal(mean_of([one.mean for one in rates]), mean_of([one.sd for one in rates]))
    if not any(map(callable, rates)):
        return np.mean(rates)
    return lambda z: np.mean([value(one, z) for one in rates])


@cache
def variance(varying):
    held = {
        name: mean_of([rates[name] for rates in YEARS]) for name in DIFFERING if name not in varying
    }
    return np.var([leading(plain_matrix(rates | held))[0] for rates in YEARS])


def shapley(response, groups):
    found, orders = dict.fromkeys(groups, 0.0), list(permutations(groups))
    for order in orders:
        taken = frozenset()
        for group in order:
            found[group] += (response(taken | {*groups[group]}) - response(taken)) / len(orders)
            taken |= {*groups[group]}
    return found


def contributions(result):
    table = result.table
    if "response" in table:
        table = table.query("response == 'lambda' & horizon == 'asymptotic'")
    return table.set_index("function")["contribution"]


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_the_random_ltre_equals_a_plainly_written_one(groups):
    result = random_ltre(MODEL, groups=groups)
    expected = shapley(variance, groups or {name: [name] for name in DIFFERING})
    found = contributions(result)
    assert dict(found[found != 0]) == pytest.approx(expected, rel=1e-6)
    total = np.var(growth_rates(MODEL).table["estimate"])
    assert [found.sum(), result.variance["variance"].item()] == pytest.approx([total] * 2)


def test_the_exact_terms_are_variances_alone_and_what_pairs_add():
    found = contributions(random_ltre(MODEL, method="exact"))
    alone = [variance(frozenset([name])) for name in ("sprout", "seeds")]
    assert list(found[["sprout", "seeds"]]) == pytest.approx(alone)
    assert found["sprout:seeds"] == pytest.approx(
        variance(frozenset(["sprout", "seeds"])) - sum(alone)
    )
    assert found.sum() == pytest.approx(variance(frozenset(DIFFERING)))


@given(st.lists(st.tuples(st.floats(0.05, 1), st.floats(0, 3)), min_size=2, max_size=8))
def test_rates_that_add_contribute_their_covariances_with_lambda(rates):
    s, f = np.transpose(rates)
    expected = np.cov([s, f], ddof=0).sum(axis=1)
    np.testing.assert_allclose(contributions(random_ltre(years(s, f))), expected, atol=1e-8)


def test_rows_of_covariates_and_a_rate_that_varies_only_in_the_draws():
    rain = np.array([0.2, 0.5, 1.1])

    def build(p):
        def rule(now):
            return {"s": 0.4 + p["slope"] * now["rain"], "f": now["rain"]}

        return UNSTRUCTURED.model(rule, covariates={"rain": rain})

    model = PhaseModel.from_parameters(build, {"slope": 0}, uncertainty={"slope": 0.05}, draws=20)
    table, slope = random_ltre(model).table, model.parameters.draws["slope"]
    assert list(table["contribution"]) == pytest.approx([0, rain.var()])
    expected = (slope * (1 + slope) * rain.var()).quantile([0.025, 0.975])
    assert list(table.loc[0, ["low", "high"]]) == pytest.approx(list(expected))


def test_a_groups_rates_are_switched_together():
    def growth(switched):
        return leading(plain_matrix(WET | {name: DRY[name] for name in switched}))[0]

    result = ltre(plants(), method="shapley", groups=GROUPS)
    found = contributions(result)
    assert list(found.index) == ["early", "seedling", "survival", "growth", "bolt"]
    assert dict(found[list(GROUPS)]) == pytest.approx(shapley(growth, GROUPS))
    assert len(result.composites.query("response == 'lambda' & horizon == 'asymptotic'")) == 4


@pytest.mark.parametrize("horizon", ["asymptotic", 4])
@pytest.mark.parametrize(
    ("make", "groups"),
    [(plants, GROUPS), (voles, {"survival": ["Sj", "Sa"], "size": ["G", "D"]})],
)
def test_contributions_of_groups_by_mass_add_up_to_theirs(make, groups, horizon):
    model = make()
    pair = list(model.rates)[:2]
    table = contributions_by_mass(model, *pair, groups=groups, horizon=horizon).table
    found = table.groupby(["response", "function"], sort=False)["estimate"].sum(min_count=1)
    expected = ltre(model, *pair, groups=groups).table.query(f"horizon == '{horizon}'")
    np.testing.assert_allclose(found, expected["contribution"], atol=1e-7)


def test_groups_lift_the_limit_of_twelve_rates():
    names = [f"f{n}" for n in range(20)]
    cycle = LifeCycle({"n": None}, [Reproduce("n", "n", lambda r: sum(r[name] for name in names))])

    def build(p):
        return cycle.model({"a": dict.fromkeys(names, 0.1), "b": dict.fromkeys(names, p["f"])})

    model = PhaseModel.from_parameters(build, {"f": 0.2}, uncertainty={"f": 0.01}, draws=10)
    for analyse in (ltre, random_ltre):
        with pytest.raises(InputError, match="with groups="):
            analyse(model)
    table = ltre(model, groups={"few": names[:5], "many": names[5:]}).table
    assert list(table["contribution"]) == pytest.approx([0.5, 1.5])
    assert table["high"][0] == pytest.approx(5 * model.parameters.draws["f"].quantile(0.975) - 0.5)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["seeds"], "Give lists of rates by name"),
        ({"a": ["seed"]}, "List one or more of"),
        ({"a": []}, "List one or more of"),
        ({"a": ["seeds"], "b": ["seeds", "bolt"]}, 'in both "a" and "b"'),
        ({"bolt": ["seeds"]}, "cannot be called 'bolt'"),
        ({"a:b": ["seeds"]}, "cannot be called"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(InputError, match=message):
        ltre(plants(), groups=groups)


def test_one_environment_has_no_variance():
    with pytest.raises(InputError, match="There is one environment"):
        random_ltre(plants(), phases="wet")
