"""The 128 composites of a transition beside one `numpy.linalg.eig` for each, in CPU time.

python benchmarks/composites.py
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ipmvole.ipm import LifeCycle, Mesh, Normal, PhaseModel, Reproduce, Survive, VitalRates
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.perturbation.retrospective.responses import Comparison, composites_of
from ipmvole.workers import single_threaded

PAIR, TURNS = ("good", "poor"), 8
SEED_BANK = LifeCycle(
    {"seed": None, "plant": Mesh(-1, 7, 100)},
    [
        Survive("seed", "seed", lambda r: r.viable * (1 - r.sprout)),
        Survive("seed", "plant", lambda r: r.viable * r.sprout, size="seedling"),
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Reproduce("plant", "seed", lambda r: r.flowering * r.seeds),
    ],
)


def plants(memory: float, sd: float, hardiness: float) -> LifeCycleModel:
    """`memory` is the slope of next size on size. The nearer 1, the slower a population settles."""

    def rates(poor: int) -> dict:
        return {
            "viable": 0.6 - 0.1 * poor,
            "sprout": 0.1 - 0.05 * poor,
            "seedling": Normal(1 - 0.2 * poor, 0.4),
            "survival": lambda z: expit(hardiness - 0.5 * poor + 0.6 * z),
            "growth": Normal(lambda z: 4 + memory * (z - 4) - 0.15 * poor, sd),
            "flowering": lambda z: expit(2 * (z - 3 - 0.4 * poor)),
            "seeds": lambda z: np.exp(0.5 - 0.4 * poor + 0.4 * z),
        }

    return SEED_BANK.model({phase: rates(poor) for poor, phase in enumerate(PAIR)})


def voles(heritable: float) -> PhaseModel:
    """`heritable` is the slope of a recruit's mass on its parent's."""

    def rates(poor: int) -> VitalRates:
        slope = 0.5 - 0.4 * poor
        return VitalRates(
            juvenile_survival=lambda z: expit(0.9 - 0.7 * poor + slope * (z - 35) / 10),
            adult_survival=lambda z: expit(
                0.95 - 1.55 * poor + (slope - 0.03 * (z - 35)) * (z - 35) / 10
            ),
            growth=Normal(lambda z: z + 3.4 - 2.4 * poor - 0.35 * (z - 35), 3.5),
            maturation=lambda z: expit(0.4 - 1.5 * poor + 0.03 * (z - 35)),
            reproduction=lambda z: expit(3 - 1.5 * poor + 0.05 * (z - 35)),
            fecundity=3.25 - 2.58 * poor,
            recruit_mass=Normal(lambda z: 20.5 + 1.3 * poor + heritable * (z - 35), 2.5),
        )

    return PhaseModel(rates={p: rates(poor) for poor, p in enumerate(PAIR)}, mesh=Mesh(0, 80, 100))


def models() -> dict[str, LifeCycleModel]:
    """Life cycles that differ in how hard they are, each with seven rates and 100 cells a mesh."""
    return {
        "voles": voles(0),
        "voles of inherited mass": voles(0.2),
        "plant with a seed bank": plants(0.8, sd=0.5, hardiness=-0.5),
        "slow, long-lived plant": plants(0.95, sd=0.25, hardiness=0.8),
    }


@dataclass(frozen=True)
class Timing:
    """`difference` is the largest absolute one between the two sets of results."""

    seconds: float
    eig_seconds: float
    difference: float

    def __str__(self) -> str:
        return (
            f"{self.eig_seconds / self.seconds:.0f} times faster than eig: "
            f"{1e3 * self.seconds:.1f} ms; {self.eig_seconds:.2f} s; equal to {self.difference:.0e}"
        )


def _seconds(work: Callable[[], object], repeats: int) -> float:
    with single_threaded():
        began = time.process_time()
        for _ in range(repeats):
            work()
        return (time.process_time() - began) / repeats


def beside_eig(model: LifeCycleModel) -> Timing:
    """Time λ and the mean traits. The time of eig leaves out making the matrices."""
    graph, names, composites = model.life_cycle, rate_names(model), composites_of(model, PAIR)
    matrices = [composites.kernel(index).matrix() for index in np.ndindex(composites.shape)]
    comparison, solved, seconds, eig_seconds = Comparison(PAIR, names), [], 0.0, 0.0
    found = np.array(list(comparison.responses(model).values()))
    # In turns, since the speed of a machine drifts.
    for some in np.array_split(matrices, TURNS):
        eig_seconds += _seconds(lambda some=some: solved.extend(map(np.linalg.eig, some)), 1)
        seconds += _seconds(lambda: comparison.responses(model), 3) / TURNS
    stable = np.abs([vectors[:, values.real.argmax()] for values, vectors in solved])
    columns = [np.array([values.real.max() for values, _ in solved])]
    columns += graph.mean_masses(graph.split(stable)).values()
    expected = [composites.in_order(x.reshape(composites.shape), names)[0] for x in columns]
    return Timing(seconds, eig_seconds, float(np.abs(found - expected).max()))


if __name__ == "__main__":
    for name, model in models().items():
        print(f"{name}: {beside_eig(model)}")
