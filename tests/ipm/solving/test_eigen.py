import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole.ipm.solving.eigen import dominant


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0.1, 1))
def test_random_sparse_matrices_agree_with_lapack(seed, size, filled):
    generator = np.random.default_rng(seed)
    matrix = generator.random((size, size)) * (generator.random((size, size)) < filled)
    found = dominant(matrix)
    assert found.value == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-10)
    if found.value > 0:
        np.testing.assert_allclose(matrix @ found.vector, found.value * found.vector, atol=1e-10)
        assert found.vector.min() >= 0


@pytest.mark.parametrize("period", [2, 3, 50])
def test_periodic(period):
    weights = np.linspace(0.5, 2, period)
    found = dominant(np.roll(np.diag(weights), 1, axis=0))
    assert found.value == pytest.approx(weights.prod() ** (1 / period), rel=1e-11)


def test_very_slow_convergence():
    found = dominant(np.array([[1 - 3e-7, 1e-7], [3e-7, 1 - 1e-7]]))
    assert found.vector == pytest.approx([0.25, 0.75], abs=1e-5)


def test_a_faster_state_that_is_hardly_ever_reached_still_leads():
    found = dominant(np.array([[0.5, 1e-120], [1e-120, 0.5001]]))
    assert found.value == pytest.approx(0.5001, rel=1e-11)


def test_a_downstream_class_of_very_unequal_entries():
    found = dominant(np.array([[1e-40, 0, 0], [1e-40, 0, 1e-70], [0, 1e-20, 0]]))
    assert found.vector / found.vector[0] == pytest.approx([1, 1, 1e20], rel=1e-9)


def test_a_long_chain_of_equal_rates_ends_in_its_last_state():
    found = dominant(0.5 * np.eye(60) + 0.4 * np.eye(60, k=-1))
    assert (found.value, found.vector[-1]) == (0.5, 1)


@pytest.mark.parametrize(("matrix", "value"), [(np.eye(3), 1), (np.eye(3, k=-1), 0)])
def test_no_single_vector(matrix, value):
    found = dominant(matrix)
    assert found.value == value and not found.defined
