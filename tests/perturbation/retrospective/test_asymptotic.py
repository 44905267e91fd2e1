"""Life cycles of many shapes, against one dense eigen-analysis per composite."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from ipmvole.ipm import Distribution, LifeCycle, Mesh, Normal, Reproduce, Survive
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.responses import Comparison, composites_of
from ipmvole.perturbation.retrospective.stacks import Batch

MESH, PAIR = Mesh(-1, 7, 14), ("wet", "dry")
STAY = Survive("a", "a", lambda r: 0.6 * r.survival, size="growth")
BORN = Reproduce("a", "a", lambda r: r.seeds, size="seedling")
BANK = [
    Reproduce("a", "seed", lambda r: r.seeds),
    Survive("seed", "seed", lambda r: 0.9 - r.sprout),
    Survive("seed", "a", lambda r: r.sprout, size="seedling"),
]


def onward(state, share=0.2, size="growth"):
    return [
        Survive("a", state, lambda r: share * r.survival, size=size),
        Survive(state, state, lambda r: r.lasting, size="growth"),
    ]


def seeding(state):
    return Reproduce(state, "a", lambda r: r.seeds, size="seedling")


SHAPES = {
    "one state": [STAY, BORN],
    "seed bank": [STAY, *BANK],
    "seed bank and direct recruits": [STAY, BORN, *BANK],
    "annual": BANK,
    "biennial": [Survive("a", "b", lambda r: r.survival, size="growth"), seeding("b")],
    "two branches": [STAY, *onward("b"), *onward("c", size="shoot"), seeding("b"), seeding("c")],
    "old age": [STAY, BORN, *onward("b")],
    "none mature": [STAY, *onward("b", share=0), seeding("b")],
    "inherited size": [STAY, Reproduce("a", "a", lambda r: r.seeds, size="shoot")],
    "dormancy": [STAY, BORN, *onward("b"), Survive("b", "a", lambda r: 0.05, size="growth")],
}


def model_of(flows, seed=0):
    rng = np.random.default_rng(seed)

    def rates():
        a, b, c, d, e, f, g = rng.uniform(0, 1, 7)
        return {
            "survival": lambda z: expit(a + 0.3 * z),
            "growth": Normal(lambda z: 1 + b + 0.5 * z, 0.8),
            "shoot": Normal(lambda z: 2 + c + 0.3 * z, 0.7),
            "seedling": Normal(d, 0.6),
            "seeds": lambda z: np.exp(e + 0.2 * z),
            "sprout": 0.1 + 0.4 * f,
            "lasting": 0.7 + 0.2 * g,
        }

    states = {s: None if s == "seed" else MESH for f in flows for s in (f.source, f.target)}
    cycle = LifeCycle(states, flows)
    return cycle.model({p: {n: x for n, x in rates().items() if n in cycle.users} for p in PAIR})


@pytest.mark.parametrize("shape", SHAPES)
def test_stable_populations_are_right_without_a_dense_solve(shape, monkeypatch):
    monkeypatch.delattr(Kernel, "stable")
    composites = composites_of(model_of(SHAPES[shape]), PAIR)
    stable = asymptotic.solve(composites)
    for index in np.ndindex(composites.shape):
        values, vectors = np.linalg.eig(composites.kernel(index).matrix())
        expected, found = abs(vectors[:, values.real.argmax()]), stable.population.vector(index)
        assert stable.value[index] == pytest.approx(values.real.max(), rel=1e-9)
        np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), atol=1e-8)


def test_a_state_that_outlasts_those_who_breed_sets_the_growth():
    few = Reproduce("a", "a", lambda r: 0.001 * r.seeds, size="seedling")
    composites = composites_of(model_of([STAY, few, *onward("b")]), PAIR)
    lasting = [kernel.rates["lasting"] for kernel in composites.kernels]
    values = np.moveaxis(asymptotic.solve(composites).value, composites.axes.index("lasting"), -1)
    np.testing.assert_allclose(values, np.broadcast_to(lasting, values.shape))


@pytest.mark.parametrize("shape", SHAPES)
def test_draws_that_are_solved_together_get_their_own_answers(shape):
    models = [model_of(SHAPES[shape], seed) for seed in range(3)]
    graph = models[0].life_cycle
    start = {s: MESH.spread(1, mean=3, sd=1) if mesh else 1 for s, mesh in graph.states.items()}
    own = {"cells": lambda ipm: ipm.kernel().to_numpy().sum()} if shape == "annual" else {}
    comparison = Comparison(PAIR, tuple(graph.users), (1, 3), start, own)
    with np.errstate(all="ignore"):
        together = comparison.of_draws(Batch(models))
        for draw, model in enumerate(models):
            for key, values in comparison.responses(model).items():
                np.testing.assert_allclose(together[key][draw], values, rtol=1e-8)


def test_a_distribution_that_differs_only_in_shape_is_switched():
    def rates(skew):
        seedling = Distribution(stats.pearson3, skew=skew, loc=2.0, scale=1.0)
        return {"survival": 0.5, "growth": Normal(3, 1), "seeds": np.exp, "seedling": seedling}

    model = LifeCycle({"a": MESH}, [STAY, BORN]).model({"wet": rates(0.1), "dry": rates(0.6)})
    assert composites_of(model, PAIR).differing == ["seedling"]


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
def test_slow_growth_is_right_without_a_dense_solve(shape, seed, monkeypatch):
    monkeypatch.delattr(Kernel, "stable")
    composites = composites_of(slow_model(SHAPES[shape], seed), PAIR)
    stable = asymptotic.solve(composites)
    for index in np.ndindex(composites.shape):
        exact, found = dominant(composites.kernel(index).matrix()), stable.population.vector(index)
        assert stable.value[index] == pytest.approx(exact.value, rel=1e-9)
        np.testing.assert_allclose(found / found.sum(), exact.vector, rtol=1e-6)
