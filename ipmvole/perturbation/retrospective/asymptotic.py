"""λ and the stable population of every composite: quick methods, a certificate, a sure fallback.

A candidate n with growth λ = ΣKn / Σn is accepted only if Kn is within the tolerance of λ n in
every single cell. That proves λ to the tolerance (Collatz-Wielandt), and holds rare states, which
may be all the adults there are, to the same standard as common ones.

Whatever is left is solved on its own by `ipm.solving.eigen`, which takes any kernel.
"""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import summed
from ipmvole.ipm.solving.eigen import UNDERFLOW
from ipmvole.perturbation.retrospective.composites import ByState, Composites
from ipmvole.perturbation.retrospective.modes import extrapolated
from ipmvole.perturbation.retrospective.renewal import Cohorts, cohorts_of

TOLERANCE = 1e-9
# Far below the sampling error of a percentile, and a third quicker.
DRAW_TOLERANCE = 1e-5
# For draws on a coarser mesh, which are checked against those on the model's own. It binds in the
# cells that settle last, so mean masses are a few times closer, and λ tens of times.
ROUGH_TOLERANCE = 2e-3
_FIRST_AGES, _FIRST_STEPS, _STEPS_KEPT = 48, 23, 6
_MOST_STEPS = 400
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Stable:
    """λ and the stable population, to any scale, of each composite. NaN where there is none.

    Attributes:
        steps: about how many steps were needed: a good first try for similar rates.
    """

    value: Array
    population: ByState
    steps: int


def solve(
    composites: Composites, *, steps: int | None = None, tolerance: float = TOLERANCE
) -> Stable:
    with np.errstate(all="ignore"):
        if not composites.graph.has_ages and (cohorts := cohorts_of(composites)):
            stable, error = _by_renewal(composites, cohorts, steps or _FIRST_AGES, tolerance)
        else:
            stable, error = _by_iteration(composites, steps or _FIRST_STEPS, tolerance)
    missed = error > tolerance
    for index in map(tuple, np.argwhere(missed)) if missed.any() else ():
        exact = composites.kernel(index).stable
        stable.value[index] = exact.value
        stable.population.put(index, composites.graph.split(exact.vector))
    return stable


def _certify(composites: Composites, now: ByState, tolerance: float) -> tuple[Array, Array]:
    """Each composite's growth, and how far it is from being certified.

    If all are within the tolerance, each is given the largest error, which is quicker to find.
    """
    numbers = {state: summed(part) for state, part in now.items()}
    total, following = sum(numbers.values()), composites.forward(now)
    value = following.total() / total
    error, reported = np.zeros(composites.shape), composites.graph.means.values()
    for state, part in now.items():
        # Each cell's growth over that of the whole, which is 1 for one that stays empty.
        ratio = following[state] * (1 / value[..., None])
        ratio += UNDERFLOW
        ratio /= part + UNDERFLOW
        worst = np.maximum(ratio.max() - 1, 1 - ratio.min())
        if not worst <= tolerance:
            shrinking = 1 - ratio.min(axis=-1)
            if state not in reported:
                # A state that nothing feeds dwindles for ever. Once negligible, it may go on so.
                shrinking[numbers[state] <= _NEGLIGIBLE * total] = 0
            worst = np.maximum(ratio.max(axis=-1) - 1, shrinking)
        error = np.maximum(error, worst)
        # A negative entry must not pass for a small error.
        if not part.min() > -UNDERFLOW:
            error[part.min(axis=-1) <= -UNDERFLOW] = np.inf
    return value, np.where((value > 0) & np.isfinite(error), error, np.inf)


def _steps_for(tolerance: float, steps: int, error: Array) -> int:
    """When errors that fall geometrically from 1 should all be within the tolerance."""
    worst = max(float(error.max()), 1e-15)
    if worst > 1e-2:
        return min(2 * steps, _MOST_STEPS)
    return min(int(steps * np.log(tolerance) / np.log(worst)) + 3, _MOST_STEPS)


def _by_renewal(
    composites: Composites, cohorts: Cohorts, steps: int, tolerance: float
) -> tuple[Stable, Array]:
    steps = min(steps, _MOST_STEPS)
    while True:
        candidate = cohorts.candidate(steps, tolerance)
        now = ByState({state: candidate.population[state] for state in composites.graph.states})
        value, error = _certify(composites, now, tolerance)
        error = np.fmax(
            error, np.where(candidate.elsewhere > 0, candidate.elsewhere / value - 1, 0)
        )
        steps, least = candidate.ages
        enough = _steps_for(tolerance, steps, error)
        if error.max() <= tolerance or steps >= _MOST_STEPS:
            return Stable(value, now, max(enough, least)), error
        steps = enough


def _by_iteration(composites: Composites, steps: int, tolerance: float) -> tuple[Stable, Array]:
    # From a start in every cell, a cell can be empty later only if no cycle runs through it.
    now, taken = composites.same_for_all(np.ones(composites.graph.length)), 0
    while True:
        latest: list[ByState] = []
        steps = max(min(steps, _MOST_STEPS), taken + _STEPS_KEPT + 1)
        for left in reversed(range(steps - taken)):
            now = composites.forward(now)
            if left % 16 == _STEPS_KEPT:
                now = now.times(np.ones(composites.shape) / now.total())
            if left <= _STEPS_KEPT:
                latest.append(now)
        candidate, taken = extrapolated(latest), steps
        value, error = _certify(composites, candidate, tolerance)
        steps = _steps_for(tolerance, taken, error)
        if error.max() <= tolerance or taken >= _MOST_STEPS:
            return Stable(value, candidate, steps), error
