"""The masses at which animals enter: a Normal distribution that may be skewed and cut off.

With x = (mass − mode) / scale, its log density is −x²/2 · exp(−2 · skew · tanh x), plus a constant.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.likelihood.study.fine_mesh import FineMesh
from ipmvole.ipm import Mesh
from ipmvole.ipm.mesh import share_between

_WILD = 1e-4
"""The share of entries that may have any mass, so that one odd animal cannot bend the rest."""


class Limits(NamedTuple):
    """What one distribution is held to: its ends, the range of its mode, and its least scale."""

    low: float
    high: float
    lowest_mode: float
    highest_mode: float
    least_scale: float


class Support:
    """The fine mesh on which the distributions are worked out, and each one's limits.

    Attributes:
        allowed: `[distribution, cell]`, whether any of the cell is within the limits.
        lowest, highest, least_scale: `[distribution, 1]`, of the mode and the scale.
        to_table: `[cell, mass]`, from the shares of the cells to `EntryMass.table`.
    """

    def __init__(self, nodes: Mesh, measured: Array, limits: list[Limits]) -> None:
        fine = FineMesh(nodes)
        self.mesh = mesh = fine.mesh
        self.allowed = np.array([share_between(mesh, *each[:2]) > 0 for each in limits])
        self.lowest, self.highest, least = np.array(limits).T[2:, :, None]
        # No distribution may be narrower than the cells on which it is worked out.
        self.least_scale = np.maximum(least, mesh.width)
        cell = ((measured - mesh.lower) / mesh.width).astype(int).clip(0, mesh.cells - 1)
        self.to_table = np.hstack([fine.to_nodes, np.eye(mesh.cells)[:, cell] / mesh.width])


class EntryMass:
    """Several such distributions.

    Attributes:
        table: `[distribution, mass]`, the shares of the nodes and the density at measured masses.
    """

    def __init__(self, support: Support, parameters: Array) -> None:
        """`parameters` is `[distribution, 3]`: the mode, the log of the scale, and the skew."""
        self._support, mesh = support, support.mesh
        mode, log_scale, skew = parameters.T[:, :, None]
        scale = np.hypot(np.exp(log_scale), support.least_scale)
        # The mode approaches its limits smoothly, over about a cell.
        below, above = (support.lowest - mode) / mesh.width, (mode - support.highest) / mesh.width
        mode = mode + mesh.width * (np.logaddexp(0, below) - np.logaddexp(0, above))
        free = 1 - expit(below) - expit(above)
        x = (mesh.midpoints - mode) / scale
        side = np.tanh(x)
        stretch = np.exp(-2 * skew * side)
        falling = x * stretch * (1 - skew * x * (1 - side**2))
        of_scale = falling * x * (1 - (support.least_scale / scale) ** 2)
        # `[parameter, distribution, cell]`, of the log density before it is normalised.
        self._slopes = np.array([free * falling / scale, of_scale, x**2 * side * stretch])
        logs = np.where(support.allowed, -(x**2) * stretch / 2, -np.inf)
        density = np.exp(logs - logs.max(axis=1, keepdims=True))
        self._shares = density / density.sum(axis=1, keepdims=True)
        self.table = ((1 - _WILD) * self._shares + _WILD / mesh.cells) @ support.to_table

    def score(self, counts: Array) -> Array:
        """From the expected entries at each mass to the gradient in the parameters."""
        entries = (1 - _WILD) * self._shares * (counts / self.table @ self._support.to_table.T)
        surplus = entries - entries.sum(axis=1, keepdims=True) * self._shares
        return np.einsum("pdc,dc->dp", self._slopes, surplus)
