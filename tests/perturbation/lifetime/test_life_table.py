import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from ipmvole import InputError, IpmvoleWarning, PhaseModel, life_history, life_table
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive
from tests.ipm.models import SMALL_MESH, changed, flat_rates, one_phase, uncertain_voles, voles
from tests.ipm.plants import WET, plants

SIZE = Mesh(-4, 12, 80)
HERB = LifeCycle(
    {"seed": None, "plant": SIZE},
    [
        Survive("seed", "seed", lambda r: r.stay),
        Survive("seed", "plant", lambda r: r.sprout, size="seedling"),
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Reproduce("plant", "seed", lambda r: r.seeds),
    ],
)
RATES = {
    "stay": 0.4,
    "sprout": 0.3,
    "seedling": Normal(1.0, 0.6),
    "survival": lambda z: expit(-0.8 + 0.5 * z),
    "growth": Normal(lambda z: 1.5 + 0.7 * z, 0.7),
    "seeds": lambda z: np.exp(-1 + 0.4 * z),
}
AGELESS = LifeCycle(
    {"any": None}, [Survive("any", "any", lambda r: r.s), Reproduce("any", "any", lambda r: r.f)]
)


def wide(model, **options):
    table = life_table(model, **options).table
    return table.pivot(index="age", columns="quantity", values="estimate")


def summary(model, **options):
    return life_history(model, **options).table.set_index("quantity")["estimate"]


@settings(max_examples=15)
@given(st.floats(0.05, 0.95), st.floats(0.1, 5))
def test_constant_survival_gives_a_geometric_lifespan(s, f):
    found = wide(AGELESS.model({"a": {"s": s, "f": f}}))
    np.testing.assert_allclose(found["survivorship"], s ** found.index.to_numpy())
    expected = {"mortality": 1 - s, "fertility": f, "life_expectancy": 1 / (1 - s)}
    expected |= {"lifespan_variance": s / (1 - s) ** 2, "lifespan_sd": s**0.5 / (1 - s)}
    for quantity, value in expected.items():
        np.testing.assert_allclose(found[quantity], value)
    assert found["survivorship"].iloc[-1] * s < 0.001 <= found["survivorship"].iloc[-1] * 1.000001


def simulated(start, number=40_000):
    """Individuals with exact sizes, NaN for a seed: lifespans, and each age's mean offspring."""
    random = np.random.default_rng(1)
    size = random.normal(1, 0.6, number) if start == "plant" else np.full(number, np.nan)
    size = np.full(number, start[1]) if isinstance(start, tuple) else size
    lifespans, fertility = [], []
    while size.size:
        seed, luck = np.isnan(size), random.random(size.size)
        born = random.poisson(np.nan_to_num(RATES["seeds"](size)))
        fertility.append((born.mean(), born.std() / np.sqrt(size.size)))
        alive = luck < np.where(seed, 0.7, expit(-0.8 + 0.5 * size))
        lifespans += [len(fertility)] * (~alive).sum()
        seedling = np.where(luck < 0.3, random.normal(1, 0.6, size.size), np.nan)
        size = np.where(seed, seedling, random.normal(1.5 + 0.7 * size, 0.7))[alive]
    return np.array(lifespans), np.array(fertility)


@pytest.mark.parametrize("start", [None, "seed", "plant", ("plant", 4.03)])
def test_agrees_with_a_simulation_of_individuals(start):
    found, (lifespans, fertility) = wide(HERB.model({"a": RATES}), start=start), simulated(start)

    def agrees(value, sample):
        return abs(value - sample.mean()) <= 4 * sample.std() / np.sqrt(sample.size) + 1e-12

    for age in range(8):
        row, left = found.loc[age], lifespans[lifespans > age] - age
        assert agrees(row["survivorship"], lifespans > age)
        assert agrees(row["mortality"], left == 1)
        assert agrees(row["life_expectancy"], left)
        assert agrees(row["lifespan_variance"], (left - left.mean()) ** 2)
        assert abs(row["fertility"] - fertility[age, 0]) <= 4 * fertility[age, 1]


@pytest.mark.parametrize(("model", "phase"), [(voles(), "increase"), (plants(), "wet")])
def test_sums_over_ages_are_the_life_history(model, phase):
    found, known = wide(model, phases=phase, max_age=400), summary(model, phases=phase)
    births = (found["survivorship"] * found["fertility"]).to_numpy()
    assert births.sum() == pytest.approx(known["R0"])
    assert births @ known["lambda"] ** -(found.index + 1.0) == pytest.approx(1)
    assert found["survivorship"].sum() == pytest.approx(known["life_expectancy"])
    assert found.loc[0, "life_expectancy"] == pytest.approx(known["life_expectancy"])


def test_a_note_says_when_lifetime_offspring_are_not_r0():
    model = changed(voles(), "increase", recruit_mass=Normal(lambda z: 0.7 * z, 2.5))
    assert not life_table(voles(), phases="increase").notes
    (note,) = life_table(model, phases="increase").notes
    assert f"R0 is {summary(model, phases='increase')['R0']:.4g}" in note.message


def test_a_population_is_the_mixture_of_its_members():
    model = voles()
    mixed, young, old = (
        wide(model, phases="trough", start=start, max_age=40)["survivorship"]
        for start in (
            model.start["trough"],
            {"juvenile": SMALL_MESH.spread(7, mean=22, sd=4)},
            {"adult": SMALL_MESH.spread(3, mean=38, sd=6)},
        )
    )
    np.testing.assert_allclose(mixed, (young + old) / 2)


def test_a_state_is_followed_from_the_first_census_in_it():
    found = wide(one_phase(flat_rates(sa=0.7)), start="adult")
    np.testing.assert_allclose(found["mortality"], 0.3)


def test_intervals_are_the_percentiles_of_the_draws():
    def build(values):
        return AGELESS.model({"a": {"s": values["s"], "f": 1.0}})

    model = PhaseModel.from_parameters(build, {"s": 0.5}, uncertainty={"s": 0.05}, draws=100)
    row = life_table(model).table.query("quantity == 'lifespan_variance' and age == 0")
    s = model.parameters.draws["s"]
    expected = np.percentile(s / (1 - s) ** 2, [2.5, 97.5])
    np.testing.assert_allclose(row[["low", "high"]].iloc[0], expected)


def test_draws_move_the_cohort_too():
    table = life_table(uncertain_voles(), start="adult", phases="decline").table
    first = table.query("age == 0 and quantity != 'survivorship'")
    assert (first["low"] < first["estimate"]).all() and (first["estimate"] < first["high"]).all()


def test_those_who_never_die_have_no_lifespan():
    with pytest.warns(IpmvoleWarning, match=r"never die.* 28\.6% of the cohort outlive.* 1000"):
        found = wide(one_phase(flat_rates(sa=1.0)))
    assert found["lifespan_sd"].isna().all() and found["survivorship"].notna().all()


def test_a_table_that_is_cut_short_says_so():
    with pytest.warns(IpmvoleWarning, match=r"ends at age 2, which 12\.5% of the cohort outlive"):
        found = wide(AGELESS.model({"a": {"s": 0.5, "f": 1.0}}), max_age=2)
    assert found.loc[0, "life_expectancy"] == pytest.approx(2)


def test_the_few_who_reproduce_are_followed_to_the_end():
    tree = one_phase(flat_rates(sj=1e-4, m=1.0, sa=0.9, r=1.0, f=1e3))
    found = wide(tree)
    assert (found["survivorship"] * found["fertility"]).sum() == pytest.approx(1, abs=0.001)


def test_ages_that_nobody_reaches_are_empty():
    result = life_table(one_phase(flat_rates(m=1.0, sa=0.0)), max_age=3)
    found = result.table.pivot(index="age", columns="quantity", values="estimate")
    np.testing.assert_allclose(found["survivorship"], [1, 0.5, 0, 0])
    np.testing.assert_allclose(found["mortality"], [0.5, 1, np.nan, np.nan])
    assert any("nobody outlives age 1" in note.message for note in result.notes)


def test_leaving_the_mesh_is_counted_over_a_lifetime():
    rates = RATES | {"growth": Normal(lambda z: 3 + 0.75 * z, 0.7), "seeds": 50.0}
    with pytest.warns(IpmvoleWarning, match="of the cohort end by leaving the mesh"):
        life_table(HERB.model({"a": rates}, eviction="none"))


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [
        (plants(wet=WET | {"seeds": 0.0}, dry=WET | {"seeds": 0.0}), None, "no recruits"),
        (one_phase(flat_rates(m=0.0)), "adult", 'reaches state "adult"'),
    ],
)
def test_a_cohort_that_does_not_exist_is_undefined(model, start, reason):
    with pytest.warns(IpmvoleWarning, match=reason):
        assert life_table(model, start=start).table["estimate"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "tree"}, 'states "seed", "rosette", "adult"'),
        ({"start": 3.0}, "a state and a size"),
        ({"start": ("seed", 1)}, "has no trait"),
        ({"start": ("adult", 13)}, "is 13. Give a number from 0 to 12"),
        ({"start": {"seed": 0}}, "nobody"),
        ({"start": {"tree": 1}}, "no other state"),
        ({"max_age": -1}, "max_age is -1"),
    ],
)
def test_wrong_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        life_table(plants(), **options)
