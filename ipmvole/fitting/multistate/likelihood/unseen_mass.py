"""The two accounts of an animal's mass while it is not weighed: summed over, or carried forward.

Both give the likelihood a set of possible masses (`nodes`), of which an animal may occupy `width`,
and the same few operations on them. Steps of one *kind* share a growth kernel.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.curves import Growth
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.recruitment.abundance import count_on_mesh
from ipmvole.ipm import Mesh

WILD_MASS = 1e-6
"""The chance that a recorded mass is unrelated to the last, so that none is ever impossible."""
FINE, COARSE = 0.8, 1.2
"""Spacings at which the midpoint rule is good to about 1e-6 and, for the costlier models, 1e-3."""


class CarriedMass:
    """An animal keeps its last measured mass, so it occupies a single node."""

    def __init__(self, histories: Histories) -> None:
        self.mass = histories.carried_mass
        self.nodes, self.width = np.unique(self.mass), 1
        self.kinds = np.zeros(histories.steps, int)
        self.kernels: list[Array] = []

    def reachable(self, mass: Array) -> IntArray:
        return np.searchsorted(self.nodes, mass)[:, None]

    def entry(self, adult: BoolArray) -> Array:
        return np.ones((len(adult), 1))

    def after(self, mass: Array, steps: IntArray) -> Array:
        return np.ones((len(mass), 1))

    def density(self, before: Array, after: Array, steps: IntArray) -> Array:
        return np.ones((len(after), 1))


class SummedMass:
    """Mass moves by the fitted growth kernel, over a mesh."""

    def __init__(
        self,
        histories: Histories,
        mesh: Mesh,
        growth: Sequence[Growth],
        kinds: IntArray,
        spacing: float,
    ) -> None:
        """`growth` is by kind, and `kinds` by step. Nodes are at most `spacing` SDs apart."""
        self.mass, self.kinds = histories.mass, kinds
        self._mesh, self._growth = mesh, growth
        narrowest = min(float(np.min(each.sd(mesh.midpoints))) for each in growth)
        cells = np.clip(np.ceil((mesh.upper - mesh.lower) / (spacing * narrowest)), 20, 200)
        coarse = Mesh(mesh.lower, mesh.upper, int(cells))
        self.nodes, self.width = coarse.midpoints, coarse.cells
        self._least_sd = coarse.width / 2
        entries = [count_on_mesh(coarse, histories.entry_masses(adult)) for adult in (False, True)]
        self._entry = np.array([counts / counts.sum() for counts in entries])
        examples = np.unique(kinds, return_index=True)[1]
        self.kernels = [self.after(self.nodes, np.full(self.width, step)) for step in examples]

    def _normal(self, before: Array, after: Array, steps: IntArray) -> Array:
        mean, sd, kinds = np.empty_like(before), np.empty_like(before), self.kinds[steps]
        for kind in np.unique(kinds):
            masses = before[kinds == kind]
            mean[kinds == kind] = self._growth[kind].mean(masses)
            sd[kinds == kind] = np.maximum(self._growth[kind].sd(masses), self._least_sd)
        normal = np.exp(-0.5 * ((after - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        return (1 - WILD_MASS) * normal + WILD_MASS / (self._mesh.upper - self._mesh.lower)

    def reachable(self, mass: Array) -> IntArray:
        """The nodes that an animal of each mass may occupy until it is weighed again."""
        return np.broadcast_to(np.arange(self.width), (len(mass), self.width))

    def entry(self, adult: BoolArray) -> Array:
        """The shares of those nodes at a first capture without mass."""
        return self._entry[adult.astype(int)]

    def after(self, mass: Array, steps: IntArray) -> Array:
        """The shares of those nodes a step after each mass."""
        weights = self._normal(mass[:, None], self.nodes, steps)
        return weights / weights.sum(axis=1, keepdims=True)

    def density(self, before: Array, after: Array, steps: IntArray) -> Array:
        """The density of each mass in `after`, given each mass in its row of `before`."""
        return self._normal(before, after[:, None], steps)


UnseenMass: TypeAlias = CarriedMass | SummedMass
