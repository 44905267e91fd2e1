"""Sizes on arrival that stay the same, are certain, or follow measured values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole import InputError
from ipmvole.ipm import Exactly, Increment, LifeCycle, Measured, Mesh, Normal, Unchanged
from ipmvole.perturbation import growth_rates, ltre, random_ltre, sensitivity
from tests.perturbation.test_awkward_models import FLOWS, RATES

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
MESH = Mesh(0, 10, 25)
CYCLE, Z = LifeCycle({"plant": MESH}, FLOWS), MESH.midpoints
SAMPLE = np.random.default_rng(0).gamma(4, 0.5, 80)


def moves(growth, **options):
    model = CYCLE.model(RATES | {"survival": 1, "growth": growth}, **options)
    return model.ipm("all").kernel("survival").to_numpy()


def test_an_unchanged_size_stays_in_its_cell():
    for same in (Unchanged(), Exactly(lambda z: z), Increment(Exactly(0))):
        np.testing.assert_array_equal(moves(same), np.eye(25))
    model = CYCLE.model(RATES | {"growth": Unchanged(), "first": Exactly(9.8)})
    expected = RATES["survival"](9.8) + RATES["recruits"](9.8)
    assert growth_rates(model).table["estimate"].item() == pytest.approx(expected)
    assert "growth" not in set(sensitivity(model).table["function"])


@given(
    st.lists(st.floats(0.2, 9.8), min_size=1, max_size=20).filter(
        lambda x: not 0 < np.ptp(x) < 1e-6
    )
)
def test_each_size_is_shared_between_its_two_nearest_midpoints(sizes):
    found = moves(Measured(sizes) if np.ptp(sizes) else Exactly(sizes[0]))[:, 0]
    nearness = (1 - np.abs(Z[:, None] - sizes) / MESH.width).clip(min=0)
    np.testing.assert_allclose(found, nearness.mean(axis=1), atol=1e-9)
    assert found @ Z == pytest.approx(np.mean(sizes))


def test_measured_residuals_around_a_mean_that_depends_on_size():
    found = moves(Measured(SAMPLE, mean=lambda z: 3 + 0.2 * z, sd=0.7))
    np.testing.assert_allclose(Z @ found, 3 + 0.2 * Z)
    variance = Z**2 @ found - (Z @ found) ** 2
    np.testing.assert_allclose(variance, 0.7**2 + MESH.width**2 / 6, rtol=0.02)


@pytest.mark.parametrize(
    ("eviction", "first", "last"), [("rescale", 1, 0), ("ends", 0.5, 0.5), ("lose", 0.5, 0)]
)
def test_sizes_beyond_the_mesh_follow_the_rule_of_eviction(eviction, first, last):
    assert list(moves(Measured([0, 12]), eviction=eviction)[[0, -1], 3]) == pytest.approx(
        [first, last]
    )
    notes = growth_rates(CYCLE.model(RATES | {"first": Measured([0, 12])}, eviction=eviction)).notes
    assert any("50.0% of the stable population's recruits" in note.message for note in notes)


@pytest.mark.parametrize(
    ("function", "make"),
    [
        ("first_size", lambda x: Exactly(2.3 + x)),
        ("first_mean", lambda x: Measured(SAMPLE + x)),
        ("first_sd", lambda x: Measured(SAMPLE, sd=0.8 + x)),
    ],
)
def test_sensitivities_equal_differences(function, make):
    more, model, less = (CYCLE.model(RATES | {"first": make(x)}) for x in (1e-5, 0, -1e-5))
    expected = (more.ipm("all").growth_rate - less.ipm("all").growth_rate) / 2e-5
    rows = sensitivity(model).table.query(f"measure == 'sensitivity' & function == '{function}'")
    assert rows["estimate"].sum() == pytest.approx(expected, rel=1e-4)


def test_samples_that_differ_only_in_shape_differ_in_an_ltre():
    samples = {"a": [1, 1, 1, 5], "b": [3, 3, 3, -1]}
    cycle = LifeCycle({"plant": Mesh(-2, 10, 30)}, FLOWS)
    model = cycle.model({phase: RATES | {"first": Measured(x)} for phase, x in samples.items()})
    growth = growth_rates(model).table["estimate"]
    found = ltre(model).table.query("response == 'lambda' & function == 'first'")
    assert found["contribution"].item() == pytest.approx(growth[1] - growth[0]) != 0
    assert random_ltre(model).table["contribution"].sum() == pytest.approx(np.var(growth))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Measured([1, np.nan, 2]), "1 of the 3 measured values are missing"),
        (lambda: Measured([2, 2]), r"Give Exactly\(2\)"),
        (lambda: Measured("sizes"), "Give a list of numbers"),
        (lambda: Increment(Unchanged()), "Give its distribution"),
        (
            lambda: CYCLE.model(
                {"a": RATES | {"first": Exactly(2)}, "b": RATES | {"first": Normal(2, 1)}}
            ),
            "same family",
        ),
    ],
)
def test_mistakes_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
