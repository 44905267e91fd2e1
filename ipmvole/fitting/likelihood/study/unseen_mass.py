"""While an animal is not weighed, its mass is either summed over or carried forward.

Both give the likelihood a set of possible masses, the `nodes`, and the rows `[variant, row, node]`
that take an animal to and from them.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from ipmvole._types import Array, IntArray
from ipmvole.fitting.counts import count_on_mesh
from ipmvole.fitting.curves import Growth
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.study.fine_mesh import FineMesh
from ipmvole.fitting.parameters import Values
from ipmvole.ipm import Mesh
from ipmvole.ipm.mesh import share_between

WILD_MASS = 1e-6
"""This is the chance that a recorded mass is unrelated to the last, so that none is ever
impossible."""
FINE, COARSE = 0.8, 1.2
"""These are spacings at which the midpoint rule is good to about 1e-6 and, for the costlier
models, 1e-3."""


@dataclass(frozen=True, eq=False)
class Growing:
    """This holds the fitted growth. `curves` is by kind, and `kinds` and `interval` are by slot."""

    curves: Sequence[Growth]
    kinds: IntArray
    interval: Array

    def at(self, values: Values) -> "Growing":
        """Return the same growth with the coefficients in `values`. Its variance stays as it is."""
        keys = self.curves[0].basis.design.keys("growth")
        coefficients = np.array([values[key] for key in keys])
        return replace(self, curves=[replace(c, coefficients=coefficients) for c in self.curves])

    def moments(self, before: Array, slots: IntArray) -> tuple[Array, Array]:
        """Return the mean and SD at the next step, for masses with a row for each of the slots."""
        mean, sd, kinds = np.empty(before.shape), np.empty(before.shape), self.kinds[slots]
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            masses, index = np.unique(before[rows], return_inverse=True)
            mean[rows] = self.curves[kind].mean(masses)[index]
            sd[rows] = self.curves[kind].sd(masses)[index]
        interval = self.interval[slots, None]
        return mean + (interval - 1) * (mean - before), sd * np.sqrt(interval)

    def crossing(self, size: float, before: Array, slots: IntArray) -> Array:
        """Return the chance of being at least so large at the next step, which is never quite
        certain.
        """
        return _at_least(size, *self.moments(before[:, None], slots))[:, 0]


def _at_least(size: float, mean: Array, sd: Array) -> Array:
    return ndtr((mean - size) / sd).clip(WILD_MASS, 1 - WILD_MASS)


class CarriedMass:
    """An animal keeps its last measured mass, and every capture has one.

    Attributes:
        mass: by capture.
        growth: the fitted one. Here it only says when an animal reaches the size of an adult.
        kinds: by slot. Slots of one kind share their rows.
    """

    variants = 1

    def __init__(self, histories: Histories, growth: Growing) -> None:
        self.mass, self.growth = histories.carried_mass, growth
        self.nodes, self.kinds = np.unique(self.mass), np.zeros(histories.open.size, int)
        self.at_first_capture = np.zeros((1, 2, len(self.nodes)))

    def after(self, mass: Array, slots: IntArray) -> Array:
        return (mass[:, None] == self.nodes)[None].astype(float)

    def density(self, mass: Array, slots: IntArray) -> Array:
        return np.ones((1, len(mass), len(self.nodes)))

    def log_density(self, before: Array, after: Array, slots: IntArray) -> Array:
        return np.zeros(len(before))


class SummedMass:
    """Mass moves by the fitted growth kernel, over a mesh.

    Attributes:
        mass, kinds, growth: as in `CarriedMass`, but the mass of an unweighed capture is NaN.
        mesh: its midpoints are the nodes.
        at_first_capture: the rows of a juvenile, and of an adult, that was not weighed then.
        variants: 1, or 2 if growth is cut off at the size that defines an adult. The first variant
            is then for the animals that stay below it, and the second for those that do not.
    """

    def __init__(
        self,
        histories: Histories,
        mesh: Mesh,
        growth: Growing,
        spacing: float,
        adult_from: float | None = None,
    ) -> None:
        """Nodes are at most `spacing` SDs apart."""
        self.mass, self.growth = histories.mass, growth
        narrowest = min(float(np.min(each.sd(mesh.midpoints))) for each in growth.curves)
        cells = np.clip(np.ceil((mesh.upper - mesh.lower) / (spacing * narrowest)), 20, 200)
        self.mesh = Mesh(mesh.lower, mesh.upper, int(cells))
        self.nodes, self._adult_from = self.mesh.midpoints, adult_from
        self.variants = 1 if adult_from is None else 2
        self._wild = WILD_MASS / (mesh.upper - mesh.lower)
        pairs = np.column_stack([growth.kinds, growth.interval])
        self.kinds = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
        self._fine = FineMesh(self.mesh)
        counts = np.array(
            [count_on_mesh(self.mesh, histories.entry_masses(adult)) for adult in (False, True)]
        )
        shares = counts / counts.sum(axis=1, keepdims=True)
        self.at_first_capture = np.tile(shares, (self.variants, 1, 1))

    def at(self, values: Values) -> "SummedMass":
        """Return the same nodes, with the coefficients of growth that are in `values`."""
        other = copy(self)
        other.growth = self.growth.at(values)
        return other

    def _moments(self, before: Array, slots: IntArray) -> tuple[Array, Array]:
        mean, sd = self.growth.moments(before, slots)
        return mean, np.maximum(sd, self.mesh.width / 2)

    def after(self, mass: Array, slots: IntArray) -> Array:
        """Return the shares of the nodes a step after each mass."""
        moments = self._moments(mass[:, None], slots)
        if self._adult_from is None:
            weights = _normal(self.nodes, *moments)[None] + self._wild
        else:
            fine = self._fine
            large = share_between(fine.mesh, self._adult_from, np.inf)
            sides = np.array([1 - large, large])[:, None] + WILD_MASS**2
            weights = (
                sides * (_normal(fine.mesh.midpoints, *moments) + self._wild)
            ) @ fine.to_nodes
        return weights / weights.sum(axis=2, keepdims=True)

    def density(self, mass: Array, slots: IntArray) -> Array:
        """Return the density of each mass, a step after each node."""
        _, examples, kind = np.unique(self.kinds[slots], return_index=True, return_inverse=True)
        moments = self._moments(np.tile(self.nodes, (len(examples), 1)), slots[examples])
        mean, sd = (each[kind] for each in moments)
        density = _normal(mass[:, None], mean, sd)[None]
        if self._adult_from is not None:
            large, crossing = (
                mass[:, None] >= self._adult_from,
                _at_least(self._adult_from, mean, sd),
            )
            density = density * np.array([~large / (1 - crossing), large / crossing])
        return density + self._wild

    def log_density(self, before: Array, after: Array, slots: IntArray) -> Array:
        """Return the log density of each mass that was measured a step after another."""
        density = _normal(after[:, None], *self._moments(before[:, None], slots))
        return np.log(density + self._wild).ravel()


def _normal(mass: Array, mean: Array, sd: Array) -> Array:
    return (1 - WILD_MASS) * np.exp(-0.5 * ((mass - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


UnseenMass: TypeAlias = CarriedMass | SummedMass
