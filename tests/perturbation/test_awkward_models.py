"""Models at the edge of what the analyses assume get a right answer or a clear refusal."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from ipmvole import InputError, PhaseModel
from ipmvole.ipm import Distribution, LifeCycle, Mesh, Normal, Reproduce, Survive
from ipmvole.perturbation import (
    equilibrium,
    growth_rates,
    life_history,
    project,
    sensitivity,
    stochastic_growth,
    vital_rate_table,
)
from tests.ipm.plants import plants

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
FLOWS = [
    Survive("plant", "plant", lambda r: r.survival, size="growth"),
    Reproduce("plant", "plant", lambda r: r.recruits, size="first"),
]
RATES = {
    "survival": lambda z: expit(0.4 * z - 1),
    "growth": Normal(lambda z: 2 + 0.6 * z, 0.6),
    "recruits": lambda z: 0.02 * z**2,
    "first": Normal(2, 0.5),
}
ANNUAL = LifeCycle({"n": None}, [Reproduce("n", "n", lambda r: r.young)])


def perennial(cells=100, **changes):
    return LifeCycle({"plant": Mesh(0, 10, cells)}, FLOWS).model(RATES | changes)


def values(result):
    return result.table.set_index("quantity")["estimate"]


@pytest.mark.parametrize(
    ("family", "given", "part"),
    [
        (stats.uniform, {"loc": 1.02, "scale": 2.0}, "loc"),
        (stats.uniform, {"loc": 1.02, "scale": 1.97}, "scale"),
        (stats.expon, {"loc": 1.02, "scale": 0.7}, "loc"),
        (stats.truncnorm, {"a": -1.0, "b": 1.5, "loc": 2.0, "scale": 0.8}, "a"),
    ],
)
def test_sensitivities_to_a_moving_edge_equal_differences_on_a_fine_mesh(family, given, part):
    def fine(value):
        rates = RATES | {"first": Distribution(family, **given | {part: value})}
        cycle = LifeCycle({"plant": Mesh(0, 10, 500)}, FLOWS)
        return cycle.model(rates, integration="cdf").ipm("all").growth_rate

    expected = (fine(given[part] + 0.05) - fine(given[part] - 0.05)) / 0.1
    model = PhaseModel.from_parameters(lambda p: perennial(first=Distribution(family, **p)), given)
    rates = sensitivity(model).table.query(f"measure == 'sensitivity' & function == 'first_{part}'")
    assert rates["estimate"].sum() == pytest.approx(expected, rel=0.02)
    table = sensitivity(model, "coefficients").table.query("measure == 'sensitivity'")
    assert table.set_index("coefficient")["estimate"][part] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("part", ["n", "loc"])
def test_sensitivities_to_whole_numbers_take_whole_steps(part):
    def model(**changes):
        first = Distribution(stats.binom, **{"n": 4, "p": 0.4, "loc": 1} | changes)
        return LifeCycle({"plant": Mesh(-0.5, 10.5, 11)}, FLOWS).model(RATES | {"first": first})

    middle = {"n": 4, "loc": 1}[part]
    more, less = (model(**{part: middle + step}).ipm("all").growth_rate for step in (1, -1))
    rows = sensitivity(model()).table.query(
        f"measure == 'sensitivity' & function == 'first_{part}'"
    )
    assert rows["estimate"].sum(skipna=False) == pytest.approx((more - less) / 2, rel=0.05)


def test_a_uniform_that_the_midpoint_rule_misplaces_is_reported():
    notes = growth_rates(perennial(first=Distribution(stats.uniform, loc=1.04, scale=2))).notes
    assert any("out by -0.04 in its mean" in note.message for note in notes)


def test_one_state_has_no_age_at_maturity():
    table = life_history(perennial()).table.set_index("quantity")
    for quantity in ("maturing_probability", "age_at_maturity"):
        assert np.isnan(table.loc[quantity, "estimate"])
        assert "life_events" in table.loc[quantity, "note"]
    assert table["estimate"].notna().sum() == 6


def test_one_state_matures_at_the_size_from_which_it_has_offspring():
    model = perennial(20, recruits=lambda z: 1.0 * (z > 4))
    survival, young = model.ipm("all").kernel("survival").to_numpy(), np.arange(20) < 8
    cohort = model.ipm("all").kernel("recruitment").to_numpy()[:, -1]
    maturing = []
    for _ in range(200):
        maturing.append(cohort[~young].sum())
        cohort = survival @ (cohort * young)
    found = values(life_history(model))
    assert found["maturing_probability"] == pytest.approx(sum(maturing))
    assert found["age_at_maturity"] == pytest.approx(np.average(range(200), weights=maturing))


def test_a_function_of_density_needs_no_name_for_its_phase():
    model = ANNUAL.model(lambda now: {"young": 3 / (1 + now.total())})
    assert values(equilibrium(model))["n"] == pytest.approx(2)


@pytest.mark.parametrize("capacity", [0.2, 1e-5])
def test_logistic_growth_with_a_capacity_below_one(capacity):
    model = ANNUAL.model({"a": lambda now: {"young": 1 + 0.8 * (1 - now.total() / capacity)}})
    assert values(equilibrium(model))["n"] == pytest.approx(capacity)


def test_stochastic_growth_takes_its_own_advice():
    assert stochastic_growth(plants(), steps=200).switching.to_numpy().tolist() == [[0.5, 0.5]] * 2
    with pytest.raises(InputError, match='add switching="independent"'):
        stochastic_growth(plants(), ["wet", "dry"])
    assert stochastic_growth(plants(), ["wet", "dry"], switching="independent", steps=200)


@pytest.mark.parametrize("varying", [False, True])
def test_a_long_projection_passes_through_numbers_too_large_to_hold(varying):
    def build(p):
        by_phase = {
            phase: RATES | {"survival": 0, "recruits": p["f"] ** power}
            for phase, power in (("up", 1), ("down", -1))
        }
        rules = {phase: (lambda now, rates=rates: rates) for phase, rates in by_phase.items()}
        return LifeCycle({"plant": Mesh(-2, 6, 16)}, FLOWS).model(rules if varying else by_phase)

    model = PhaseModel.from_parameters(build, {"f": 1e5}, uncertainty={"f": 1e4}, draws=8)
    start = {"plant": Mesh(-2, 6, 16).spread(7, mean=2, sd=0.5)}
    table = project(model, ["up"] * 70 + ["down"] * 70, start=start).table.set_index("step")
    numbers, sizes = (table[table["quantity"] == name] for name in ("abundance", "plant_mass"))
    assert list(numbers.loc[140, ["estimate", "low", "high"]]) == pytest.approx([7] * 3)
    assert numbers.loc[70, "log_estimate"] == pytest.approx(np.log(7) + 70 * np.log(1e5))
    logs = np.log(7) + 70 * np.log(model.parameters.draws["f"])
    assert numbers.loc[70, "log_high"] == pytest.approx(logs.quantile(0.975))
    assert numbers.loc[70, "estimate"] == np.inf and not table["undefined_draws"].any()
    np.testing.assert_allclose(sizes["estimate"], 2, rtol=1e-6)


def test_a_family_without_formulas_for_its_moments_is_not_integrated_cell_by_cell():
    calls = []

    class Kumaraswamy(stats.rv_continuous):
        def _pdf(self, x, a, b):
            calls.append(1)
            return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)

        def _cdf(self, x, a, b):
            return 1 - (1 - x**a) ** b

        def _ppf(self, q, a, b):
            calls.append(1)
            return (1 - (1 - q) ** (1 / b)) ** (1 / a)

    growth = Distribution(Kumaraswamy(a=0, b=1), a=lambda z: 0.5 + z / 4, b=2, scale=10)
    table = vital_rate_table(perennial(20, growth=growth), masses=[0.1, 4, 9])
    a = 0.5 + np.array([0.1, 4, 9]) / 4
    expected = 10 * 2 / ((1 + 1 / a) * (2 + 1 / a))
    np.testing.assert_allclose(table.query("function == 'growth'")["estimate"], expected, rtol=1e-8)
    assert len(calls) < 20


@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        (stats.exponweib, {"a": 0.5, "c": 0.7}),
        (stats.johnsonsb, {"a": 1.0, "b": 2.0}),
        (stats.powernorm, {"c": 3.0}),
        (stats.gompertz, {"c": 0.5}),
        (stats.gamma, {"a": 2.0}),
    ],
)
def test_moments_are_those_of_scipy(family, shapes):
    given = shapes | {"loc": 2.0, "scale": 0.5}
    law = Distribution(family, **given).law({k: np.full(2, v) for k, v in given.items()})
    mean, variance = family.stats(**given)
    np.testing.assert_allclose(law.moments(), [[mean] * 2, [variance**0.5] * 2], rtol=1e-5)


def test_a_mesh_too_large_for_memory_is_refused_with_the_limit():
    with pytest.raises(InputError, match=r"100,000 cells, .* 80 GB\. The limit is 10,000"):
        LifeCycle({"plant": Mesh(0, 10, 100_000)}, FLOWS)
