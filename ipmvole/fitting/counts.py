"""Count animals on the mesh and by step, and find how fast those counts change."""

from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.ipm import Mesh

_NEWTON_ROUNDS = 8


def sum_by(index: IntArray, values: Any, size: int = 0) -> Array:
    """Return the sum of the values at each index, from 0 to at least `size` - 1."""
    return np.bincount(index, values, size).astype(float, copy=False)


def count_on_mesh(mesh: Mesh, masses: Array, weights: Any = 1.0) -> Array:
    """Share each animal between the two nearest midpoints, which keeps the mean mass."""
    position = np.clip((masses - mesh.lower) / mesh.width - 0.5, 0, mesh.cells - 1)
    below = np.minimum(position.astype(int), mesh.cells - 2)
    share = position - below
    lower = sum_by(below, weights * (1 - share), mesh.cells)
    return lower + sum_by(below + 1, weights * share, mesh.cells)


def minimum_alive(h: Histories) -> Array:
    """Return, by home site and step, the animals caught then, or both before and after."""
    changes = np.zeros((len(h.open), h.steps + 1))
    np.add.at(changes, (h.home[h.first], h.step[h.first]), 1)
    np.add.at(changes, (h.home[h.last], h.step[h.last] + 1), -1)
    return changes.cumsum(axis=1)[:, :-1]


def across_gaps(counts: Any, histories: Histories) -> Array:
    """Return counts with straight lines through the steps without trapping."""
    trapped = np.flatnonzero(histories.trapped)
    return np.interp(np.arange(histories.steps), trapped, np.asarray(counts, float)[trapped])


def mean_adult_mass(histories: Histories) -> Array:
    masses = pd.Series(histories.mass[histories.adult]).groupby(histories.step[histories.adult])
    return masses.mean().reindex(range(histories.steps)).to_numpy(float)


def per_step(before: Array, interval: Array, group: IntArray, after: Array) -> Array:
    """Return, for each group, the g for which Σ before · g^interval is its `after`; NaN without
    animals.
    """
    log_growth = np.zeros(len(after))
    with np.errstate(all="ignore"):
        # The log of the left side is convex in log g, and straight if all intervals are as long.
        for _ in range(_NEWTON_ROUNDS if len(interval) and np.ptp(interval) else 1):
            grown = before * np.exp(log_growth[group] * interval)
            total, slope = (sum_by(group, x, len(after)) for x in (grown, grown * interval))
            log_growth += np.log(after / total) * total / slope
        return np.where(
            (after <= 0) & (sum_by(group, before, len(after)) > 0), 0.0, np.exp(log_growth)
        )


def start_shapes(h: Histories, phase: IntArray, phases: int, weights: Array, mesh: Mesh) -> Array:
    """Return `[phase, stage, cell]`, the shares of the weighed captures, each with its phase and
    weight.

    A phase with nobody of a stage weighed takes the whole study's.
    """
    shapes = np.empty((phases, 2, mesh.cells))
    for number, adult in np.ndindex(phases, 2):
        stage = h.weighed & (h.adult == adult)
        rows = stage & (phase == number)
        rows = rows if rows.any() else stage
        shapes[number, adult] = count_on_mesh(
            mesh, h.mass[rows], weights[rows] / weights[rows].sum()
        )
    return shapes
