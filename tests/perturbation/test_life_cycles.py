"""Every analysis of a declared life cycle, against plainly written matrices."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from ipmvole import perturbation
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm import LifeCycle, Normal, PhaseModel, Reproduce, Survive
from ipmvole.perturbation import contributions_by_mass, life_history, ltre, sensitivity
from tests.ipm.models import SMALL_MESH, voles
from tests.ipm.plants import (
    CELLS,
    DIFFERING,
    DRY,
    LARGE,
    SMALL,
    START,
    WET,
    leading,
    plain_matrix,
    plain_parts,
    plants,
)

ORIGINS = np.array(list(product((0, 1), repeat=len(DIFFERING))))


@cache
def plain_responses():
    """By response and horizon, a value for each row of ORIGINS."""
    found, start = {}, np.hstack(list(START.values()))
    for origins in ORIGINS:
        matrix = plain_matrix(WET | {n: DRY[n] for n in np.array(DIFFERING)[origins == 1]})
        end = np.linalg.matrix_power(matrix, 4) @ start
        by_horizon = {"asymptotic": leading(matrix), "4": ((end.sum() / start.sum()) ** 0.25, end)}
        for horizon, (growth, numbers) in by_horizon.items():
            found.setdefault(("lambda", horizon), []).append(growth)
            for state, mesh in (("rosette", SMALL), ("adult", LARGE)):
                mean = np.average(mesh.midpoints, weights=numbers[CELLS[state]])
                found.setdefault((f"{state}_mass", horizon), []).append(mean)
    return found


def test_contributions_are_the_regression_on_plain_composites():
    result = ltre(plants(), horizons=[4])
    assert len(result.composites) == 6 * 2 ** len(DIFFERING)
    for key, rows in result.table.groupby(["response", "horizon"]):
        slopes = np.linalg.lstsq(np.c_[np.ones(16), ORIGINS], plain_responses()[key])[0][1:]
        expected = dict.fromkeys(WET, 0) | dict(zip(DIFFERING, slopes, strict=True))
        assert list(rows["function"]) == list(WET)
        assert list(rows["contribution"]) == pytest.approx(list(expected.values()), abs=1e-8)


@pytest.mark.parametrize(("method", "terms"), [("shapley", 8), ("exact", 8 + 11)])
def test_exact_methods_add_up_to_the_plain_difference(method, terms):
    table = ltre(plants(), horizons=[4], method=method).table
    for key, rows in table.groupby(["response", "horizon"]):
        values = plain_responses()[key]
        assert len(rows) == terms
        assert rows["contribution"].sum() == pytest.approx(values[-1] - values[0], abs=1e-8)


@pytest.mark.parametrize("horizon", ["asymptotic", 4])
def test_contributions_by_mass_add_up_over_both_meshes(horizon):
    split = contributions_by_mass(plants(), horizon=horizon).table
    whole = ltre(plants()).table.query(f"horizon == '{horizon}'")
    sums = split.groupby(["response", "function"], sort=False)["estimate"].sum(skipna=False)
    np.testing.assert_allclose(sums, whole["contribution"], atol=1e-7)
    assert set(split.query("function == 'survival'")["stage"]) == {"rosette", "adult"}


def test_own_responses_and_interactions_with_a_shared_rate():
    own = {"again": lambda ipm: leading(ipm.kernel().to_numpy())[0]}
    table = ltre(plants(), horizons=[], responses=own, interactions=["seeds:viable"]).table
    found = table.pivot_table("contribution", "function", "response")
    np.testing.assert_allclose(found["again"], found["lambda"], atol=1e-8)
    assert found.loc["viable:seeds", "lambda"] == 0


def test_life_history_is_that_of_the_plain_matrices():
    found = life_history(plants(), phases="wet").table.set_index("quantity")["estimate"]
    u, b = plain_parts(WET)
    value, stable = leading(u + b)
    visits, born = np.linalg.inv(np.eye(29) - u), b @ stable / (b @ stable).sum()
    r0 = leading(b @ visits)[0]
    assert found["R0"] == pytest.approx(r0, rel=1e-10)
    assert found["generation_time"] == pytest.approx(np.log(r0) / np.log(value))
    assert found["life_expectancy"] == pytest.approx((visits @ born).sum())
    new_adults = []
    for _ in range(200):
        born = u @ born
        new_adults.append(born[CELLS["adult"]].sum())
        born[CELLS["adult"]] = 0
    assert found["maturing_probability"] == pytest.approx(sum(new_adults))
    assert found["age_at_maturity"] == pytest.approx(np.average(range(1, 201), weights=new_adults))


def test_elasticities_to_the_kernel_are_those_of_the_plain_matrix():
    matrix = plain_matrix(WET)
    (value, stable), worth = leading(matrix), leading(matrix.T)[1]
    expected = np.outer(worth, stable) * matrix / (value * worth @ stable)
    rows = sensitivity(plants(), "kernel", phases="wet").table.query("measure == 'elasticity'")
    np.testing.assert_allclose(rows["estimate"], expected.ravel(), atol=1e-11)


@pytest.mark.parametrize("label", [*WET, "seedling_sd", "growth_sd", "shoot_sd"])
def test_elasticities_to_rates_against_differences_of_the_plain_matrix(label):
    name = label.removesuffix("_sd")

    def log_growth(step):
        def scaled(f):
            return (lambda z: f(z) * np.exp(step)) if callable(f) else f * np.exp(step)

        rate = WET[name]
        if label != name:
            rate = Normal(rate.mean, scaled(rate.sd))
        else:
            rate = Normal(scaled(rate.mean), rate.sd) if isinstance(rate, Normal) else scaled(rate)
        return np.log(leading(plain_matrix(WET | {name: rate}))[0])

    table = sensitivity(plants(), phases="wet").table
    found = table.query("measure == 'elasticity' and function == @label")["estimate"].sum()
    assert found == pytest.approx((log_growth(1e-5) - log_growth(-1e-5)) / 2e-5, abs=1e-8)


def test_sequences_multiply_the_plain_matrices():
    cycle = plain_matrix(DRY) @ plain_matrix(WET)
    periodic = perturbation.periodic_growth(plants(), ["wet", "dry"]).table["estimate"]
    assert periodic[1] == pytest.approx(leading(cycle)[0])
    in_turn = perturbation.stochastic_growth(plants(), ["wet", "dry", "wet"], steps=400).table
    assert in_turn["estimate"].item() == pytest.approx(periodic[0], rel=1e-5)
    run = perturbation.project(plants(), ["wet", "dry"]).table.query("quantity == 'abundance'")
    assert run["estimate"].iloc[-1] == pytest.approx((cycle @ np.hstack([*START.values()])).sum())


def test_curves_are_given_on_the_meshes_that_use_them():
    table = perturbation.vital_rate_table(plants(), masses=[-1, 2, 10]).query("phase == 'dry'")
    rows = table.query("function == 'survival'")
    assert list(rows["stage"]) == ["rosette", "rosette", "adult", "adult"]
    np.testing.assert_allclose(rows["estimate"], DRY["survival"](np.array([-1, 2, 2, 10])))
    assert table.query("function == 'viable'")["mass"].isna().item()
    shares = perturbation.stable_structure(plants(), phases="dry").table[:29]
    np.testing.assert_allclose(shares["estimate"], leading(plain_matrix(DRY))[1], atol=1e-11)
    assert list(shares["stage"].unique()) == list(CELLS)


def test_a_rate_that_differs_only_in_the_draws_gets_an_interval():
    def build(p):
        return plants(WET | {"viable": p["wet"]}, WET | {"viable": p["dry"]})

    model = PhaseModel.from_parameters(
        build, {"wet": 0.6, "dry": 0.6}, uncertainty={"dry": 0.05}, draws=100
    )
    row = ltre(model, horizons=[]).table.iloc[0]
    ends = np.percentile(model.parameters.draws["dry"], [2.5, 97.5])
    growth = [leading(plain_matrix(WET | {"viable": value}))[0] for value in (0.6, *ends)]
    assert (row["function"], row["contribution"]) == ("viable", 0)
    assert [row["low"], row["high"]] == pytest.approx(np.subtract(growth[1:], growth[0]), abs=1e-4)


def one_state(survival, birth):
    return LifeCycle({"a": None}, [Survive("a", "a", survival), Reproduce("a", "a", birth)])


def test_a_coefficient_may_sit_in_a_flow():
    def build(p):
        cycle = one_state(lambda r: r.s, lambda r: p["females"] * r.f)
        return cycle.model({"only": {"s": p["s"], "f": 3}})

    model = PhaseModel.from_parameters(build, {"s": 0.6, "females": 0.5})
    assert list(sensitivity(model, "coefficients").table["estimate"][:2]) == pytest.approx([1, 3])


def test_only_rates_that_differ_count_against_the_limit():
    names = [f"f{number}" for number in range(30)]
    cycle = one_state(lambda r: 0.5, lambda r: sum(r[name] for name in names))

    def model(differing):
        same = dict.fromkeys(names, 0.01)
        return cycle.model({"a": same, "b": same | dict.fromkeys(names[:differing], 0.03)})

    assert list(ltre(model(12)).table["contribution"]) == pytest.approx([0.02] * 12 + [0] * 18)
    with pytest.raises(InputError, match=r"13 rates .* At most 12"):
        ltre(model(13))


def test_a_composite_with_a_negative_flow_is_refused():
    cycle = one_state(lambda r: 1 - r.shot - r.starved, lambda r: 0.5)
    model = cycle.model({"a": {"shot": 0.8, "starved": 0.1}, "b": {"shot": 0.1, "starved": 0.8}})
    with pytest.raises(InputError, match=r'composite of "a" and "b", Survive.* is -0.6'):
        ltre(model)


def test_composites_whose_survival_exceeds_one_are_reported():
    cycle = one_state(lambda r: r.stays + r.returns, lambda r: 0.5)
    model = cycle.model({"a": {"stays": 0.8, "returns": 0.1}, "b": {"stays": 0.1, "returns": 0.8}})
    with pytest.warns(IpmvoleWarning, match='survival from "a" adds up to 1.6'):
        ltre(model)


def declared_voles(adult_survival):
    flows = [
        Reproduce("adult", "juvenile", lambda r: r.F * r.R, size="D"),
        Survive("adult", "adult", adult_survival, size="G"),
        Survive("juvenile", "adult", lambda r: r.M * r.Sj, size="G"),
        Survive("juvenile", "juvenile", lambda r: r.Sj * (1 - r.M), size="G"),
    ]
    cycle = LifeCycle({"adult": SMALL_MESH, "juvenile": SMALL_MESH}, flows)
    return cycle.model(voles().rates, start=voles().start)


def test_the_article_declared_in_any_order_gives_the_same_ltre():
    found = ltre(declared_voles(lambda r: r.Sa)).table.query("response != 'juvenile_mass'")
    np.testing.assert_allclose(
        found["contribution"], ltre(voles()).table["contribution"], atol=1e-8
    )


def test_a_rate_in_both_survival_and_breeding_is_solved_too():
    own = {"plain": lambda ipm: leading(ipm.kernel().to_numpy())[0]}
    model = declared_voles(lambda r: r.Sa * (1 - r.R / 2))
    table = ltre(model, "increase", "trough", horizons=[], responses=own).table
    found = table.pivot_table("contribution", "function", "response")
    np.testing.assert_allclose(found["plain"], found["lambda"], atol=1e-8)
