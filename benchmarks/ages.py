"""The speed of a synthetic sheep with 22 ages and 100 cells, as ratios of processor time.

python benchmarks/ages.py
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ipmvole import PhaseModel
from ipmvole.ipm import Ages, LifeCycle, Mesh, Normal, Reproduce, Survive
from ipmvole.perturbation import growth_rates, life_history

FLOWS = [
    Survive("ewe", "ewe", lambda r: r.survival, size="growth"),
    Reproduce("ewe", "ewe", lambda r: r.survival * r.lambing * 0.4, size="lamb"),
]


def sheep(ages=22, intercept=-9.0):
    rates = {
        "survival": lambda z, age: expit(intercept + 4 * z - 6.6 * age / ages),
        "growth": Normal(lambda z, age: 1.3 + 0.6 * z + 0.11 * age / ages, 0.08),
        "lambing": lambda z, age: expit(-7 + 2.6 * z) * (age > 0),
        "lamb": Normal(lambda z: 0.4 + 0.7 * z, 0.16),
    }
    return LifeCycle({"ewe": Ages(Mesh(1.6, 3.9, 100), last=ages - 1)}, FLOWS).model(rates)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore")
    matrix = sheep().ipm("all").kernel().to_numpy()
    ours = seconds(lambda: sheep().ipm("all").growth_rate, 5)
    print(f"λ, from the declaration on: {1e3 * ours:.0f} ms")
    for solver in (np.linalg.eig, np.linalg.eigvals):
        dense = seconds(lambda solver=solver: solver(matrix))
        print(f"  {dense / ours:.0f} times as fast as {solver.__name__}, which takes {dense:.1f} s")
    model = PhaseModel.from_parameters(
        lambda p: sheep(intercept=p["b"]), {"b": -9.0}, uncertainty={"b": 0.1}, draws=200
    )
    drawn = seconds(lambda: life_history(model))
    print(f"life_history with 200 draws: {drawn:.1f} s, or {drawn / dense:.1f} times one eigvals")
    for analyse in (growth_rates, life_history):
        few, many = (seconds(lambda n=n, f=analyse: f(sheep(n)), 3) for n in (22, 88))
        print(f"{analyse.__name__} with four times the ages: {many / few:.1f} times the time")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
