"""The shortcuts for slow life cycles, against closed forms and the dense solver."""

import numpy as np
import pytest
from scipy.special import expit

from ipmvole.ipm import LifeCycle, Mesh, Normal
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.composites import ByState
from ipmvole.perturbation.retrospective.modes import extrapolated, leading_values
from ipmvole.perturbation.retrospective.responses import composites_of
from tests.perturbation.retrospective.test_renewal import OTHERS, PAIR, WITH_AN_ENTRY

SHAPES = WITH_AN_ENTRY | OTHERS


def sequence(matrix, length):
    return np.array([np.linalg.matrix_power(matrix, age).sum(axis=1) for age in range(length)])


def test_the_eigenvalues_of_linear_growth_are_the_powers_of_its_slope():
    size = np.linspace(-12, 12, 120)
    moves = np.exp(-0.5 * (size[:, None] - 0.9 * size - 0.1) ** 2 / 0.5**2)
    values = leading_values(sequence(0.8 * moves / moves.sum(axis=0), 49))
    np.testing.assert_allclose(values[:3], 0.8 * 0.9 ** np.arange(3), rtol=1e-4)


@pytest.mark.parametrize("staying", [0, 0.5])
def test_a_sequence_that_settles_at_once_has_no_lesser_values(staying):
    values = leading_values(sequence(np.full((20, 20), staying / 20), 49))
    np.testing.assert_allclose(values, [staying] + [0] * (len(values) - 1), atol=1e-3)


def test_a_few_steps_show_where_a_small_population_ends():
    matrix = np.diag([1.0, 0.9, 0.8, 0.7]) + 0.02
    steps = [ByState(a=each) for each in sequence(matrix, 24)[-7:]]
    found, last = (x["a"] / x.total() for x in (extrapolated(steps), steps[-1]))
    stable = dominant(matrix).vector
    assert np.abs(found - stable).max() < np.abs(last - stable).max() / 10


def slow_model(flows, seed):
    rng, mesh = np.random.default_rng(seed), Mesh(-1, 7, 40)
    slope, fertility = rng.choice([0.9, 0.95]), rng.choice([0.01, 0.3, 5])

    def rates():
        a, b, c, d = rng.uniform(0, 1, 4)
        return {
            "survival": lambda z: expit(2 * a + 0.6 * z),
            "growth": Normal(lambda z: 3.5 + slope * (z - 3.5) + 0.1 * b, 0.3),
            "shoot": Normal(lambda z: c + 0.3 * z, 0.4),
            "seedling": Normal(d, 0.4),
            "seeds": lambda z: fertility * np.exp(0.2 * z),
            "sprout": 0.1 + 0.4 * c,
            "lasting": 0.5 + 0.1 * d,
        }

    states = {s: None if s == "seed" else mesh for f in flows for s in (f.source, f.target)}
    cycle = LifeCycle(states, flows)
    return cycle.model({p: {n: x for n, x in rates().items() if n in cycle.users} for p in PAIR})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", ["one state", "seed bank", "inherited size", "dormancy"])
def test_slow_growth_is_right_in_few_steps_and_without_a_dense_solve(shape, seed, monkeypatch):
    monkeypatch.delattr(Kernel, "stable")
    composites = composites_of(slow_model(SHAPES[shape], seed), PAIR)
    stable = asymptotic.solve(composites)
    assert stable.steps < 200
    for index in np.ndindex(composites.shape):
        exact, found = dominant(composites.kernel(index).matrix()), stable.population.vector(index)
        assert stable.value[index] == pytest.approx(exact.value, rel=1e-9)
        np.testing.assert_allclose(found / found.sum(), exact.vector, rtol=1e-6)
