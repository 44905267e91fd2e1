"""States with ages, against plain matrices and against a state written out for each age."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from ipmvole import InputError, perturbation
from ipmvole.ipm import Ages, LifeCycle, Mesh, Normal, Reproduce, Survive, from_regression
from ipmvole.perturbation import equilibrium, growth_rates, life_history, ltre, sensitivity
from tests.ipm.plants import leading
from tests.ipm.sheep import FLOWS, HARSH, RATES, cycle, plain_matrix, written_out

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
PHASES = {"mild": RATES, "harsh": HARSH}
MESH = Mesh(1.6, 3.9, 18)
EWES = MESH.spread(10, mean=3, sd=0.2)
LESLIE = [Survive("n", "n", lambda r: r.s), Reproduce("n", "n", lambda r: r.f)]


def values(result):
    return result.table.set_index("quantity")["estimate"]


@pytest.mark.parametrize("last", [1, 2, 14])
def test_the_kernel_and_its_eigenvectors_are_those_of_a_plain_matrix(last):
    model, matrix = cycle(last).model(RATES), plain_matrix(RATES, last)
    ipm, (growth, stable), left = model.ipm("all"), leading(matrix), leading(matrix.T)[1]
    np.testing.assert_allclose(ipm.kernel(), matrix, atol=1e-14)
    assert ipm.growth_rate == pytest.approx(growth, rel=1e-11)
    np.testing.assert_allclose(ipm.stable_distribution["ewe"], stable.reshape(-1, 18), atol=1e-11)
    np.testing.assert_allclose(
        ipm.reproductive_value["ewe"].ravel(), left / (left @ stable), atol=1e-8
    )
    second = np.sort(np.abs(np.linalg.eigvals(matrix)))[-2]
    assert values(life_history(model))["damping_ratio"] == pytest.approx(growth / second, rel=1e-7)


rate = st.one_of(st.just(0.0), st.floats(0.01, 0.99))


@given(st.lists(st.tuples(rate, rate), min_size=2, max_size=30), st.sampled_from([1e-4, 1, 1e4]))
def test_any_leslie_matrix_with_gaps_or_periods(by_age, scale):
    survival, fertility = np.transpose(by_age) * [[1], [scale]]
    matrix = np.diag(survival[:-1], -1)
    matrix[0], matrix[-1, -1] = fertility, survival[-1]
    rates = {"s": lambda age: survival[age], "f": lambda age: fertility[age]}
    ipm = LifeCycle({"n": Ages(None, len(by_age) - 1)}, LESLIE).model(rates).ipm("all")
    np.testing.assert_array_equal(ipm.kernel(), matrix)
    growth, stable = ipm.growth_rate, ipm.stable_distribution["n"]
    assert growth == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-7, abs=1e-12)
    if np.isfinite(stable).all():
        np.testing.assert_allclose(matrix @ stable, growth * stable, rtol=1e-9, atol=1e-200)


def test_a_long_life_after_reproduction_needs_no_whole_matrix():
    """The open last age then shrinks almost as slowly as the population does."""
    rates = {"survival": 0.9, "lambing": lambda age: 1.0 * (age == 105), "weaned": 2}
    ipm = cycle(110, 100).model(RATES | rates).ipm("all")
    assert ipm.growth_rate == pytest.approx(0.9 * 2 ** (1 / 106), rel=1e-10)


def test_breeding_at_a_single_age_is_undamped():
    rates = RATES | {"lambing": lambda age: 1.0 * (age == 3), "weaned": 9}
    rates["survival"] = lambda age: 0.7 * (age <= 3)
    found = values(life_history(cycle(6, 40).model(rates)))
    assert found["lambda"] == pytest.approx((0.7**4 * 9) ** 0.25)
    assert list(found[["damping_ratio", "age_at_maturity"]]) == pytest.approx([1, 3])


@pytest.mark.parametrize(
    "analyse",
    [
        lambda m: values(life_history(m, phases="mild")).drop(
            ["maturing_probability", "age_at_maturity"]
        ),
        lambda m: perturbation.life_table(m, max_age=9).table["estimate"],
        lambda m: perturbation.stable_structure(m).table["estimate"],
        lambda m: perturbation.periodic_growth(m, ["mild", "harsh", "mild"]).table["estimate"],
        lambda m: perturbation.stochastic_growth(m, steps=200).table["estimate"],
        lambda m: perturbation.life_events(m, reach=3.1).by_size["estimate"],
        lambda m: sensitivity(m).table["estimate"],
        lambda m: perturbation.vital_rate_table(m, masses=[2, 3])["estimate"],
    ],
)
def test_analyses_agree_with_a_state_for_each_age(analyse):
    found, expected = analyse(cycle().model(PHASES)), analyse(written_out(PHASES))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def test_ltres_agree_with_groups_of_the_rates_of_each_age():
    model, long = cycle().model(PHASES), written_out(PHASES)
    groups = {name: [f"{name}{age}" for age in range(5)] for name in RATES}
    start = {f"ewe{age}": EWES * (age == 2) for age in range(5)}
    found = ltre(model, start={"ewe": {2: EWES}}).table.query("response == 'lambda'")
    expected = ltre(long, groups=groups, start=start).table.query("response == 'lambda'")
    np.testing.assert_allclose(found["contribution"], expected["contribution"], atol=1e-8)
    by_mass = perturbation.contributions_by_mass(model).table
    totals = by_mass.groupby(["response", "function"], sort=False)["estimate"].sum()
    np.testing.assert_allclose(totals, ltre(model).table["contribution"], atol=1e-7)
    np.testing.assert_allclose(
        perturbation.random_ltre(model).table["contribution"],
        perturbation.random_ltre(long, groups=groups).table["contribution"],
        atol=1e-9,
    )


def test_a_seed_bank_feeds_age_zero_and_old_plants_may_leave_for_a_state_without_ages():
    flows = [
        Survive("seed", "seed", lambda r: 0.3),
        Survive("seed", "plant", lambda r: r.sprout, size="first"),
        Survive("plant", "plant", lambda r: r.s * 0.8, size="first"),
        Survive("plant", "old", lambda r: r.s * 0.2),
        Survive("old", "old", lambda r: 0.4),
        Reproduce("plant", "seed", lambda r: r.f),
        Reproduce("old", "plant", lambda r: 0.5, size="first"),
    ]
    rates = {"sprout": 0.2, "s": 0.5, "f": lambda age: age, "first": Normal(2.7, 0.3)}
    states = {"seed": None, "plant": Ages(MESH, 2), "old": None}
    model = LifeCycle(states, flows).model({"a": rates, "b": rates | {"sprout": 0.4}})
    matrix = np.array(
        [
            [0.3, 0, 1, 2, 0],
            [0.2, 0, 0, 0, 0.5],
            [0, 0.4, 0, 0, 0],
            [0, 0, 0.4, 0.4, 0],
            [0, 0.1, 0.1, 0.1, 0.4],
        ]
    )
    before, matrix[1, 0] = leading(matrix)[0], 0.4
    assert model.ipm("a").growth_rate == pytest.approx(before)
    assert ltre(model).differences["difference"][0] == pytest.approx(leading(matrix)[0] - before)


def test_projection_and_equilibrium():
    model, start = cycle().model(RATES), np.outer([0, 0, 1, 0, 0], EWES)
    expected = (np.linalg.matrix_power(plain_matrix(RATES), 6) @ start.ravel()).sum()
    for numbers in (start, {2: EWES}):
        assert model.ipm("all").project(6, start={"ewe": numbers})["total"][6] == pytest.approx(
            expected
        )

    def crowded(now):
        return RATES | {"weaned": 2 / (1 + now.total("ewe", lambda age: age > 0) / 50)}

    steady = equilibrium(cycle().model(crowded)).populations["all"]
    fixed = RATES | {"weaned": lambda age: 2 / (1 + steady["ewe"][1:].sum() / 50)}
    assert leading(plain_matrix(fixed))[0] == pytest.approx(1)


def test_regressions_on_age_bring_their_draws_and_their_range():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.uniform(1.5, 4, 400), "age": rng.integers(0, 4, 400)})
    table["alive"] = rng.binomial(1, expit(-3 + 1.5 * table["size"] - 0.3 * table["age"]))
    fit = smf.logit("alive ~ size + age", table).fit(disp=False)
    renamed = smf.logit("alive ~ size + years", table.assign(years=table["age"])).fit(disp=False)
    rate = from_regression(fit)

    def plain(b):
        survival = {"survival": lambda z, age: expit(b[0] + b[1] * z + b[2] * age)}
        return leading(plain_matrix(RATES | survival))[0]

    for survival in (
        rate,
        lambda z, age: rate(z, age),
        from_regression(renamed, at={"years": lambda age: age}),
    ):
        model = cycle().model(RATES | {"survival": survival}, draws=6)
        result = growth_rates(model)
        limits = np.quantile([plain(b) for b in model.parameters.draws.to_numpy()], [0.025, 0.975])
        expected = [plain(fit.params.to_numpy()), *limits]
        assert list(result.table.loc[0, ["estimate", "low", "high"]]) == pytest.approx(expected)
        assert any("from 0 to 3, but is used at 4" in note.message for note in result.notes)
    with pytest.raises(InputError, match='also needs "age"'):
        cycle().model(RATES | {"survival": lambda z: rate(z)})


def dormancy(sleeping):
    flows = [Survive("n", "asleep", lambda r: r.s), Survive("asleep", "n", lambda r: r.s)]
    return LifeCycle({"n": Ages(None, 5), "asleep": sleeping}, flows)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Ages(MESH, last=0), "last age is 0"),
        (lambda: Ages((0, 1), last=3), "mesh of Ages"),
        (lambda: dormancy(None), '"asleep" does not record ages up to 5'),
        (lambda: dormancy(Ages(None, 3)), '"asleep" does not record ages up to 5'),
        (lambda: LifeCycle({"ewe": MESH}, FLOWS).model(RATES), "declared with Ages"),
        (lambda: cycle().model(RATES | {"survival": lambda z, a: z}), "argument named `age`"),
        (
            lambda: cycle().model(RATES | {"survival": lambda age: age / 3}),
            "size 1.66389 and age 4",
        ),
        (lambda: cycle().model(RATES, start={"all": {"ewe": EWES}}), "whose ages are 0 to 4"),
        (lambda: cycle().model(RATES, start={"all": {"ewe": {5: EWES}}}), "whose ages are 0 to 4"),
        (lambda: cycle(200, 1000), "The limit is"),
        (lambda: cycle(110, 100).model(RATES).ipm("all").kernel(), "needs the whole matrix"),
    ],
)
def test_mistakes_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
