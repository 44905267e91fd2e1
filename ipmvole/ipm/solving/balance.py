"""Find equilibria: populations n with K(n) n = n, where K depends on a few sums over n.

Each total has a stable structure, and with it a λ. Where that λ crosses 1 there is an equilibrium,
whether it attracts or not. So totals are scanned, and each crossing is settled by Newton's method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.solving.blocks import Blocks

Step = Callable[[Array], tuple[Blocks, Array]]
"""A step takes a population, and returns its matrix `[to, from]` and the weights `[sum, cell]` of
the sums that the matrix depends on.
"""

TOTALS = np.logspace(-9, 15, 97)
_TOLERANCE = 1e-11
_DIFFERENCE_STEP = 1e-5
_MOST_NEWTON_STEPS = 15
_MOST_ITERATIONS = 30
_BISECTIONS = 12
_NEGLIGIBLE_GROWTH = 1e-6


class _Trial(NamedTuple):
    """A trial holds λ at one total. It is NaN where the rates fail, and `fault` says why."""

    total: float
    structure: Array
    growth: float
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Search:
    """This holds what a scan of the totals found.

    Attributes:
        found: the equilibria above 0, from the smallest to the largest.
        unsettled: totals at which λ crosses 1, or stays above it until the rates fail, although
            no population there stays the same.
        rare: λ at the smallest total with valid rates.
        fault: the first failure of the rates, if any.
    """

    found: list[Array]
    unsettled: list[float]
    rare: float
    fault: str


def search(step: Step, cells: int) -> Search:
    """Scan the totals for equilibria of a population with so many cells."""
    trials, structure = [], np.full(cells, 1 / cells)
    for total in TOTALS.tolist():
        trials.append(last := _trial_at(step, total, structure))
        structure = last.structure
        if any(trial.growth >= 1 for trial in trials) and last.growth < _NEGLIGIBLE_GROWTH:
            break
    found, unsettled = [], []
    for low, high in pairwise(trials):
        if (low.growth >= 1) != (high.growth >= 1):
            near = _crossing(step, low, high)
            if (settled := settle(step, near.total * near.structure)) is None:
                unsettled.append(near.total)
            else:
                found.append(settled)
    rare = next((trial.growth for trial in trials if not trial.fault), np.nan)
    return Search(found, unsettled, rare, next((t.fault for t in trials if t.fault), ""))


def _trial_at(step: Step, total: float, structure: Array) -> _Trial:
    """Find, at this total, the structure that is stable under the rates that it produces itself."""
    step_length, gap = 1.0, np.inf
    for _ in range(_MOST_ITERATIONS):
        try:
            stable = step(total * structure)[0].dominant()
        except InputError as error:
            return _Trial(total, structure, np.nan, str(error))
        if not stable.defined:
            break
        earlier, gap = gap, np.abs(stable.vector - structure).sum()
        step_length /= 2 if gap > 0.8 * earlier else 1
        structure = structure + step_length * (stable.vector - structure)
        if gap < 1e-3:
            break
    return _Trial(total, structure, stable.value)


def _crossing(step: Step, low: _Trial, high: _Trial) -> _Trial:
    """Find by bisection the total between two trials at which λ crosses 1."""
    growing, other = (low, high) if low.growth >= 1 else (high, low)
    for _ in range(_BISECTIONS):
        middle = _trial_at(step, np.sqrt(growing.total * other.total), growing.structure)
        growing, other = (middle, other) if middle.growth >= 1 else (growing, middle)
    return growing


def settle(step: Step, vector: Array) -> Array | None:
    """Find the equilibrium near this population by Newton's method, or return None.

    The equations are divided by the total, which keeps the method away from the empty population.
    """
    try:
        for _ in range(_MOST_NEWTON_STEPS):
            at = step(vector)
            change, total = at[0] @ vector - vector, vector.sum()
            if np.abs(change).sum() <= _TOLERANCE * total:
                return vector
            slopes = jacobian(step, vector, at) - np.eye(vector.size) - change[:, None] / total
            move = np.linalg.solve(slopes, -change)
            vector = (vector + move * min(1, 0.5 * total / np.abs(move).sum())).clip(min=0)
    except (InputError, np.linalg.LinAlgError):
        pass
    return None


def jacobian(step: Step, vector: Array, at: tuple[Blocks, Array] | None = None) -> Array:
    """Return the Jacobian ∂(K(n) n)/∂n as `[to, from]`.

    K depends on n only through its sums, so finite differences in as many cells as there are sums
    give the whole of it.
    """
    from scipy.linalg import qr

    matrix, weights = at or step(vector)
    dense, weights = matrix.dense(), weights[weights.any(axis=1)]
    if not weights.size:
        return dense
    weights = weights / np.abs(weights).max(axis=1, keepdims=True)
    triangle, order = qr(weights, mode="r", pivoting=True)
    chosen = order[: (np.abs(np.diag(triangle)) > 1e-10).sum()]
    sums = np.maximum(np.abs(weights) @ vector, 1e-9 * vector.sum())
    slopes = []
    for cell in chosen:
        increment = np.zeros(vector.size)
        increment[cell] = _DIFFERENCE_STEP / (np.abs(weights[:, cell]) / sums).max()
        # Upwards only, as the cell may be empty.
        once, twice = (step(vector + times * increment)[0].dense() - dense for times in (1, 2))
        slopes.append((2 * once - twice / 2) @ vector / increment[cell])
    return dense + np.transpose(slopes) @ np.linalg.pinv(weights[:, chosen]) @ weights
