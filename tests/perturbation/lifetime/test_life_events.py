"""Life events against closed forms, and against individuals with continuous sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from ipmvole import InputError, PhaseModel
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive
from ipmvole.perturbation import life_events, life_history
from tests.ipm.models import flat_rates, one_phase

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
RATES = {
    "survival": lambda z: expit(0.5 * z - 0.2),
    "flowering": lambda z: expit(1.5 * z - 6),
    "seeds": lambda z: 0.2 * z**2,
    "growth": Normal(lambda z: 1.5 + 0.7 * z, 0.6),
    "first": Normal(1.5, 0.6),
}
SURVIVAL = {
    "independent": lambda r: r.survival,
    "fatal flowering": lambda r: r.survival * (1 - r.flowering),
    "survives first": lambda r: r.survival,
}
probability = st.floats(0.05, 0.95)


def plant(kind, **changes):
    def recruits(r):
        return r.flowering * r.seeds * (r.survival if kind == "survives first" else 1)

    flows = [
        Survive("plant", "plant", SURVIVAL[kind], size="growth"),
        Reproduce("plant", "plant", recruits, size="first"),
    ]
    return LifeCycle({"plant": Mesh(-2, 10, 120)}, flows).model(RATES | changes)


def values(result):
    return result.table.set_index("quantity")["estimate"]


def lives(kind, size, generator, breeding):
    """For each individual: its age at first reproduction and at size 3.53, and its offspring."""
    alive, offspring = np.ones(size.size, dtype=bool), np.zeros(size.size)
    first, large = np.full((2, size.size), np.nan)
    age = 0
    while alive.any():
        flowers, survives = (
            generator.random(size.size) < RATES[name](size) for name in ("flowering", "survival")
        )
        flowers &= alive & (survives | (kind != "survives first"))
        recruits = flowers * generator.poisson(RATES["seeds"](size))
        if kind == "independent" and not breeding:
            # Nothing then says that flowering is an event of the parent's.
            recruits = alive * generator.poisson(RATES["flowering"](size) * RATES["seeds"](size))
        offspring += recruits
        first[np.isnan(first) & (flowers if breeding else recruits > 0)] = age
        large[np.isnan(large) & alive & (size >= 3.53)] = age
        alive &= survives & ~(flowers & (kind == "fatal flowering"))
        size, age = generator.normal(1.5 + 0.7 * size, 0.6), age + 1
    return first, large, offspring


@pytest.mark.parametrize(
    ("kind", "breeding", "size"),
    [
        ("independent", None, None),
        ("independent", "flowering", 3.05),
        ("fatal flowering", None, None),
        ("fatal flowering", "flowering", None),
        ("survives first", "flowering", None),
    ],
)
def test_against_simulated_lives(kind, breeding, size):
    generator, batches = np.random.default_rng(3), []
    sizes = generator.normal(1.5, 0.6, 40_000) if size is None else np.full(40_000, size)
    for first, large, offspring in np.split(
        np.array(lives(kind, sizes, generator, breeding)), 40, axis=1
    ):
        waits = [
            [np.isfinite(x).mean(), np.nanmean(x), np.nanstd(x, ddof=1)] for x in (first, large)
        ]
        batches.append([*waits[0], offspring.mean(), offspring.var(ddof=1), *waits[1]])
    result = life_events(plant(kind), breeding=breeding, reach=3.53)
    table = (
        result.table if size is None else result.by_size[np.isclose(result.by_size["mass"], size)]
    )
    errors = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert (np.abs(table["estimate"] - np.mean(batches, axis=0)) < 4 * errors).all()


@given(probability, probability, probability, probability, st.floats(0.05, 6))
def test_closed_forms_for_juveniles_and_adults(sj, sa, m, r, f):
    model = one_phase(flat_rates(sj, sa, m, r, f))
    found, stay, wait = values(life_events(model)), sj * (1 - m), sa * (1 - r)
    maturing = sj * m / (1 - stay)
    assert found["reproduction_probability"] == pytest.approx(maturing * r / (1 - wait))
    assert found["age_at_reproduction"] == pytest.approx(1 / (1 - stay) + wait / (1 - wait))
    spread = stay / (1 - stay) ** 2 + wait / (1 - wait) ** 2
    assert found["age_at_reproduction_sd"] == pytest.approx(np.sqrt(spread))
    mean, each = r * f / (1 - sa), r * (f + f**2) - (r * f) ** 2
    square = each / (1 - sa) + (r * f) ** 2 * sa / (1 - sa) ** 2 + mean**2
    assert found["lifetime_offspring"] == pytest.approx(values(life_history(model))["R0"])
    assert found["lifetime_offspring_variance"] == pytest.approx(
        maturing * square - (maturing * mean) ** 2
    )


def test_a_probability_that_may_be_that_of_breeding_is_not_guessed_at():
    def warned(kind, **options):
        notes = life_events(plant(kind), **options).notes
        return any('"flowering": each is taken as the chance of' in n.message for n in notes)

    assert warned("independent") and not warned("independent", breeding=[])
    assert not warned("fatal flowering")


def test_at_most_one_offspring_in_a_step():
    found = values(life_events(one_phase(flat_rates(0.5, 0, 1, 1, 0.6)), offspring="bernoulli"))
    assert found["lifetime_offspring_variance"] == pytest.approx(0.3 * 0.7)


def test_intervals_for_the_cohort_and_by_size():
    model = PhaseModel.from_parameters(
        lambda p: one_phase(flat_rates(p["sj"], 0.5, 1, 1, 2)),
        {"sj": 0.5},
        uncertainty={"sj": 0.05},
        draws=20,
    )
    result, expected = life_events(model), model.parameters.draws["sj"].quantile([0.025, 0.975])
    for table in (result.table, result.by_size):
        assert list(table.loc[0, ["low", "high"]]) == pytest.approx(list(expected))


def test_what_is_undefined_says_why():
    never = life_events(plant("independent", flowering=0))
    assert values(never)["reproduction_probability"] == 0
    assert any("none of the cohort gets that far" in note.message for note in never.notes)
    immortal = life_events(plant("independent", survival=1))
    assert values(immortal)["reproduction_probability"] == pytest.approx(1)
    assert np.isnan(values(immortal)["lifetime_offspring"])
    assert any("never die" in note.message for note in immortal.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breeding": "survival"}, "the rates of the Reproduce flows are"),
        ({"breeding": "seeds"}, "is not a probability"),
        ({"breeding": 3}, "Give the name of a rate"),
        ({"offspring": "bernoulli"}, "allows at most one"),
        ({"reach": 11}, "Give a size within the mesh"),
        ({"reach": ("tree", 3)}, "Give a size within the mesh"),
    ],
)
def test_mistakes_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        life_events(plant("independent"), **options)


def test_fates_that_exclude_each_other_are_not_taken_as_independent_events():
    flows = [
        Survive("n", "n", lambda r: r.rests + r.breeds),
        Reproduce("n", "n", lambda r: r.breeds),
    ]
    with pytest.raises(InputError, match="survival exceeds 1"):
        life_events(LifeCycle({"n": None}, flows).model({"rests": 0.3, "breeds": 0.4}))
