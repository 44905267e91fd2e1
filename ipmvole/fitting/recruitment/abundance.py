"""Counts of animals: on the mesh, by step, and corrected for recapture."""

from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.ipm import Mesh


def sum_by(index: IntArray, values: Any, size: int = 0) -> Array:
    """The sum of the values at each index, from 0 to at least `size` - 1."""
    return np.bincount(index, values, size).astype(float, copy=False)


def count_on_mesh(mesh: Mesh, masses: Array, weights: Any = 1.0) -> Array:
    """Share each animal between the two nearest midpoints, which keeps the mean mass."""
    position = np.clip((masses - mesh.lower) / mesh.width - 0.5, 0, mesh.cells - 1)
    below = np.minimum(position.astype(int), mesh.cells - 2)
    share = position - below
    lower = sum_by(below, weights * (1 - share), mesh.cells)
    return lower + sum_by(below + 1, weights * share, mesh.cells)


def minimum_alive(h: Histories) -> Array:
    """By home site and step, the animals caught then, or both before and after."""
    changes = np.zeros((len(h.open), h.steps + 1))
    np.add.at(changes, (h.home[h.first], h.step[h.first]), 1)
    np.add.at(changes, (h.home[h.last], h.step[h.last] + 1), -1)
    return changes.cumsum(axis=1)[:, :-1]


def across_gaps(counts: Any, histories: Histories) -> Array:
    """Counts with straight lines through the steps without trapping."""
    trapped = np.flatnonzero(histories.trapped)
    return np.interp(np.arange(histories.steps), trapped, np.asarray(counts, float)[trapped])


def mean_adult_mass(histories: Histories) -> Array:
    masses = pd.Series(histories.mass[histories.adult]).groupby(histories.step[histories.adult])
    return masses.mean().reindex(range(histories.steps)).to_numpy(float)
