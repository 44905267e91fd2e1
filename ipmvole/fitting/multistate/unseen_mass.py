"""The two accounts of an animal's mass while it is not weighed: summed over, or carried forward.

Both give the likelihood a set of possible masses (`nodes`) and the same few operations on them.
A *kind* numbers the steps that share their conditions, and so their rates.
"""

from collections.abc import Sequence

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.curves import Growth
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.recruitment.abundance import count_on_mesh
from ipmvole.ipm import Mesh

WILD_MASS = 1e-6
"""The chance that a recorded mass is unrelated to the last, so that none is ever impossible."""


class CarriedMass:
    """An animal keeps its last measured mass, so it occupies a single node."""

    def __init__(self, histories: Histories) -> None:
        self.mass = histories.carried_mass
        self.nodes, self._node = np.unique(self.mass, return_inverse=True)
        self.width = 1
        self.kernels: Array | None = None

    def reachable(self, captures: IntArray) -> IntArray:
        return self._node[captures][:, None]

    def after(self, captures: IntArray, kinds: IntArray) -> Array:
        return np.ones((len(captures), 1))

    def density(self, before: Array, captures: IntArray, kinds: IntArray) -> Array:
        return np.ones((len(captures), 1))


class SummedMass:
    """Mass moves by the fitted growth kernel, over a mesh."""

    def __init__(self, histories: Histories, mesh: Mesh, growth: Sequence[Growth]) -> None:
        self.mass, self._adult = histories.mass, histories.adult
        self._mesh, self._growth = mesh, growth
        # Cells narrower than the kernel's SD make the midpoint rule accurate to about 1e-6.
        narrowest = min(float(np.min(each.sd(mesh.midpoints))) for each in growth)
        cells = np.clip(np.ceil((mesh.upper - mesh.lower) / (0.8 * narrowest)), 20, 200)
        coarse = Mesh(mesh.lower, mesh.upper, int(cells))
        self.nodes, self.width = coarse.midpoints, coarse.cells
        self._least_sd = coarse.width / 2
        entries = [count_on_mesh(coarse, histories.entry_masses(adult)) for adult in (False, True)]
        self._entry = np.array([counts / counts.sum() for counts in entries])
        self.kernels: Array | None = np.array(
            [self._spread(self.nodes, np.full(self.width, kind)) for kind in range(len(growth))]
        )

    def _normal(self, before: Array, after: Array, kinds: IntArray) -> Array:
        mean, sd = np.empty_like(before), np.empty_like(before)
        for kind in np.unique(kinds):
            masses = before[kinds == kind]
            mean[kinds == kind] = self._growth[kind].mean(masses)
            sd[kinds == kind] = np.maximum(self._growth[kind].sd(masses), self._least_sd)
        normal = np.exp(-0.5 * ((after - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        return (1 - WILD_MASS) * normal + WILD_MASS / (self._mesh.upper - self._mesh.lower)

    def _spread(self, before: Array, kinds: IntArray) -> Array:
        weights = self._normal(before[:, None], self.nodes, kinds)
        return weights / weights.sum(axis=1, keepdims=True)

    def reachable(self, captures: IntArray) -> IntArray:
        """The nodes that each animal may occupy until it is weighed again."""
        return np.broadcast_to(np.arange(self.width), (len(captures), self.width))

    def after(self, captures: IntArray, kinds: IntArray) -> Array:
        """The shares of those nodes a step after a weighed capture, or at an unweighed one."""
        weights = self._entry[self._adult[captures].astype(int)]
        known = ~np.isnan(self.mass[captures])
        weights[known] = self._spread(self.mass[captures[known]], kinds[known])
        return weights

    def density(self, before: Array, captures: IntArray, kinds: IntArray) -> Array:
        """The density of each capture's mass, given each mass in its row of `before`."""
        return self._normal(before, self.mass[captures][:, None], kinds)
