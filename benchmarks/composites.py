"""The 128 composites of a transition, beside one `numpy.linalg.eig` for each.

Each function returns CPU seconds for ipmvole and for that baseline, measured in the same run.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.special import expit

from ipmvole.ipm import Mesh, Normal, PhaseModel, Population, VitalRates
from ipmvole.perturbation import ltre
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.responses import ASYMPTOTIC, Comparison, composites_of
from ipmvole.workers import single_threaded

PAIR = ("increase", "decline")
RATES = ("Sj", "Sa", "G", "M", "R", "F", "D")
RESPONSES = ("lambda", "adult_mass")
MESH = Mesh(0, 80, 100)
START = Population(MESH.spread(1, mean=22, sd=4), MESH.spread(1, mean=38, sd=6))
ESTIMATE = {
    f"{name} {phase}": value
    for phase, values in {
        "increase": (0.9, 0.95, 0.5, 0.4, 3.0, 3.25, 3.4, 20.5),
        "decline": (0.2, -0.6, 0.1, -1.1, 1.5, 0.67, 1.0, 21.8),
    }.items()
    for name, value in zip(("sj", "sa", "b", "m", "r", "f", "g", "d"), values, strict=True)
}


@dataclass(frozen=True)
class Timing:
    """`difference` is the largest absolute one between the two sets of results."""

    work: str
    seconds: float
    baseline_seconds: float
    difference: float
    target_ratio: float

    @property
    def ratio(self) -> float:
        return self.baseline_seconds / self.seconds


def build(values: Mapping[str, float]) -> PhaseModel:
    def rates(phase: str) -> VitalRates:
        p = {name.split()[0]: value for name, value in values.items() if name.endswith(phase)}
        return VitalRates(
            juvenile_survival=lambda z: expit(p["sj"] + p["b"] * (z - 35) / 10),
            adult_survival=lambda z: expit(p["sa"] + (p["b"] - 0.03 * (z - 35)) * (z - 35) / 10),
            growth=Normal(lambda z: z + p["g"] - 0.35 * (z - 35), 3.5),
            maturation=lambda z: expit(p["m"] + 0.03 * (z - 35)),
            reproduction=lambda z: expit(p["r"] + 0.05 * (z - 35)),
            fecundity=p["f"],
            recruit_mass=Normal(p["d"], 2.5),
        )

    by_phase = {phase: rates(phase) for phase in PAIR}
    return PhaseModel(rates=by_phase, mesh=MESH, start={PAIR[0]: START})


def _seconds(work: Callable[[], object], repeats: int) -> float:
    with single_threaded():
        began = time.process_time()
        for _ in range(repeats):
            work()
        return (time.process_time() - began) / repeats


@cache
def _dense() -> tuple[float, np.ndarray]:
    """The time of the eigen-analyses alone, and both responses of each composite."""
    composites = composites_of(build(ESTIMATE), PAIR)
    matrices = [composites.kernel(index).matrix() for index in np.ndindex(composites.shape)]
    solved: list[tuple[np.ndarray, np.ndarray]] = []
    seconds = _seconds(lambda: solved.extend(map(np.linalg.eig, matrices)), 1)
    rows = []
    for values, vectors in solved:
        adults = np.abs(vectors[MESH.cells :, values.real.argmax()])
        rows.append((values.real.max(), adults @ MESH.midpoints / adults.sum()))
    columns = np.array(rows).T.reshape(2, *composites.shape)
    return seconds, np.array([composites.in_order(column, RATES)[0] for column in columns])


def composites() -> Timing:
    """λ and adult mass of all 128, from a cold start."""
    model, comparison = build(ESTIMATE), Comparison(PAIR, RATES)
    found = comparison.responses(model)
    baseline, expected = _dense()
    difference = np.abs([found[name, ASYMPTOTIC] for name in RESPONSES] - expected).max()
    seconds = _seconds(lambda: comparison.responses(model), 50)
    return Timing("128 composites, both responses", seconds, baseline, float(difference), 200)


def by_iteration() -> Timing:
    """The same without the renewal equation, as for a life cycle of another shape."""
    with patch.object(asymptotic, "cohorts_of", return_value=None):
        return replace(composites(), work="128 composites, by iteration")


def whole_draw(draws: int = 300) -> Timing:
    """All of `ltre` over its draws: rates, kernels, three horizons, regression and percentiles."""
    uncertainty = dict.fromkeys(ESTIMATE, 0.15)
    model = PhaseModel.from_parameters(build, ESTIMATE, uncertainty=uncertainty, draws=draws)
    values = ltre(model, draws=0).composites.query("horizon == @ASYMPTOTIC")["value"]
    baseline, expected = _dense()
    difference = np.abs(values.to_numpy() - expected.ravel()).max()
    seconds = _seconds(lambda: ltre(model), 1) / draws
    return Timing("one whole draw of one transition", seconds, baseline, float(difference), 100)


if __name__ == "__main__":
    for timing in (composites(), by_iteration(), whole_draw()):
        print(
            f"{timing.work}: {1e3 * timing.seconds:.1f} ms beside {timing.baseline_seconds:.2f} s, "
            f"{timing.ratio:.0f} times faster (target {timing.target_ratio}), "
            f"equal to {timing.difference:.0e}"
        )
