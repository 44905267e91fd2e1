import numpy as np

from ipmvole.tables.steps import whole_steps


def test_drift_never_adds_up_to_a_step():
    assert list(whole_steps(31.0 * np.arange(40), 28)) == list(range(40))


def test_pooled_times_are_measured_from_the_start_of_their_step():
    times = np.array([0.0, 16, 28, 84])
    assert list(whole_steps(times, 28, pool_within=2 / 3)) == [0, 0, 1, 3]
    assert list(whole_steps(times, 28)) == [0, 1, 1, 3]
