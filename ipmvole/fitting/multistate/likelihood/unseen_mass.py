"""The two accounts of an animal's mass while it is not weighed: summed over, or carried forward.

Both give the likelihood a set of possible masses (`nodes`), of which an animal may occupy `width`,
and the same few operations on them. Slots of one *kind* share a growth kernel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.curves import Growth
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.recruitment.abundance import count_on_mesh
from ipmvole.ipm import Mesh

WILD_MASS = 1e-6
"""The chance that a recorded mass is unrelated to the last, so that none is ever impossible."""
FINE, COARSE = 0.8, 1.2
"""Spacings at which the midpoint rule is good to about 1e-6 and, for the costlier models, 1e-3."""


@dataclass(frozen=True, eq=False)
class Growing:
    """The fitted growth. `curves` is by kind, and `kinds` and `interval` are by slot."""

    curves: Sequence[Growth]
    kinds: IntArray
    interval: Array

    def moments(self, before: Array, slots: IntArray) -> tuple[Array, Array]:
        """The mean and SD at the next step, for masses with a row for each of the slots."""
        mean, sd, kinds = np.empty_like(before), np.empty_like(before), self.kinds[slots]
        for kind in np.unique(kinds):
            masses = before[kinds == kind]
            mean[kinds == kind] = self.curves[kind].mean(masses)
            sd[kinds == kind] = self.curves[kind].sd(masses)
        interval = self.interval[slots, None]
        return mean + (interval - 1) * (mean - before), sd * np.sqrt(interval)

    def crossing(self, size: float, before: Array, slots: IntArray) -> Array:
        """The chance of being at least so large at the next step, which is never quite certain."""
        mean, sd = self.moments(before[:, None], slots)
        return ndtr((mean - size) / sd)[:, 0].clip(WILD_MASS, 1 - WILD_MASS)


def to_half_steps(interval: Array) -> Array:
    """Between two steps at which an animal is not weighed, its growth takes this for the interval,
    since a kernel for every length would be slow. A tie goes towards one step."""
    return np.maximum(1 + np.round(2 * (interval - 1)) / 2, 0.5)


class CarriedMass:
    """An animal keeps its last measured mass, so it occupies a single node."""

    def __init__(self, histories: Histories) -> None:
        self.mass = histories.carried_mass
        self.nodes, self.width = np.unique(self.mass), 1
        self.kinds = np.zeros(histories.open.size, int)
        self.kernels: list[Array] = []

    def reachable(self, mass: Array) -> IntArray:
        return np.searchsorted(self.nodes, mass)[:, None]

    def entry(self, adult: BoolArray) -> Array:
        return np.ones((len(adult), 1))

    def after(self, mass: Array, slots: IntArray) -> Array:
        return np.ones((len(mass), 1))

    def density(self, before: Array, after: Array, slots: IntArray) -> Array:
        return np.ones((len(after), 1))


class SummedMass:
    """Mass moves by the fitted growth kernel, over a mesh."""

    def __init__(self, histories: Histories, mesh: Mesh, growth: Growing, spacing: float) -> None:
        """Nodes are at most `spacing` SDs apart."""
        self.mass, self._mesh, self._growth = histories.mass, mesh, growth
        narrowest = min(float(np.min(each.sd(mesh.midpoints))) for each in growth.curves)
        cells = np.clip(np.ceil((mesh.upper - mesh.lower) / (spacing * narrowest)), 20, 200)
        coarse = Mesh(mesh.lower, mesh.upper, int(cells))
        self.nodes, self.width = coarse.midpoints, coarse.cells
        self._least_sd = coarse.width / 2
        entries = [count_on_mesh(coarse, histories.entry_masses(adult)) for adult in (False, True)]
        self._entry = np.array([counts / counts.sum() for counts in entries])
        rounded = replace(growth, interval=to_half_steps(growth.interval))
        pairs = np.column_stack([rounded.kinds, rounded.interval])
        _, examples, kinds = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        self.kinds = kinds.ravel()
        self.kernels = [self._shares(rounded, self.nodes, np.full(self.width, s)) for s in examples]

    def _shares(self, growth: Growing, mass: Array, slots: IntArray) -> Array:
        weights = self._normal(growth, mass[:, None], self.nodes, slots)
        return weights / weights.sum(axis=1, keepdims=True)

    def _normal(self, growth: Growing, before: Array, after: Array, slots: IntArray) -> Array:
        mean, sd = growth.moments(before, slots)
        sd = np.maximum(sd, self._least_sd)
        normal = np.exp(-0.5 * ((after - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        return (1 - WILD_MASS) * normal + WILD_MASS / (self._mesh.upper - self._mesh.lower)

    def reachable(self, mass: Array) -> IntArray:
        """The nodes that an animal of each mass may occupy until it is weighed again."""
        return np.broadcast_to(np.arange(self.width), (len(mass), self.width))

    def entry(self, adult: BoolArray) -> Array:
        """The shares of those nodes at a first capture without mass."""
        return self._entry[adult.astype(int)]

    def after(self, mass: Array, slots: IntArray) -> Array:
        """The shares of those nodes a step after each mass."""
        return self._shares(self._growth, mass, slots)

    def density(self, before: Array, after: Array, slots: IntArray) -> Array:
        """The density of each mass in `after`, given each mass in its row of `before`."""
        return self._normal(self._growth, before, after[:, None], slots)


UnseenMass: TypeAlias = CarriedMass | SummedMass
