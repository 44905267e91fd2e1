"""Animals enter at masses that have a log-gamma distribution, which may be cut off.

With x = (mass − mode) / scale and u = skew · x, its log density is −x² (exp(−u) − 1 + u) / u², plus
a constant. It is Normal where the skew is 0, and Gumbel's distribution where it is 1. Its longer
tail is exponential, so a few heavy recruits need not be taken for immigrants.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.likelihood.study.fine_mesh import FineMesh
from ipmvole.ipm import Mesh
from ipmvole.ipm.mesh import share_between

_WILD = 1e-4
"""This is the share of entries that may have any mass, so that one odd animal cannot bend the
rest."""


class Limits(NamedTuple):
    """A distribution is held to these ends, this range of its mode, and this least scale."""

    low: float
    high: float
    lowest_mode: float
    highest_mode: float
    least_scale: float


class Support:
    """This has the fine mesh on which the distributions are worked out, and their limits.

    Attributes:
        allowed: `[distribution, cell]`, whether any of the cell is within the limits.
        lowest, highest, least_scale: `[distribution, 1]`, of the mode and the scale.
        to_table: `[cell, mass]`, from the shares of the cells to `EntryMass.table`.
        cut_off: `[distribution, mass]`, the factor that keeps that table level up to a limit, and
            makes it 0 beyond.
    """

    def __init__(self, nodes: Mesh, measured: Array, limits: list[Limits]) -> None:
        fine = FineMesh(nodes)
        self.mesh = mesh = fine.mesh
        self.allowed = np.array([share_between(mesh, *each[:2]) > 0 for each in limits])
        self.lowest, self.highest, least = np.array(limits).T[2:, :, None]
        # No distribution may be narrower than the cells on which it is worked out.
        self.least_scale = np.maximum(least, mesh.width)
        # Masses are recorded in whole units. Were the density level within each cell, its sum over
        # those units could exceed 1, and a fit would exploit that.
        near = [np.interp(measured, mesh.midpoints, cell) for cell in np.eye(mesh.cells)]
        self.to_table = np.hstack([fine.to_nodes, np.array(near) / mesh.width])
        own = ((measured - mesh.lower) / mesh.width).astype(int).clip(0, mesh.cells - 1)
        factor = self.allowed[:, own] / np.maximum(self.allowed @ np.array(near), 0.5)
        self.cut_off = np.hstack([np.ones((len(limits), nodes.cells)), factor])


class EntryMass:
    """These are the distributions of all the sources, at some values of their parameters.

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
        bend, bend_slope = _bend(skew * x)
        falling = 2 * x * bend + x**2 * skew * bend_slope
        of_scale = falling * x * (1 - (support.least_scale / scale) ** 2)
        # `[parameter, distribution, cell]`, of the log density before it is normalised.
        self._slopes = np.array([free * falling / scale, of_scale, -x * x * x * bend_slope])
        logs = np.where(support.allowed, -(x**2) * bend, -np.inf)
        density = np.exp(logs - logs.max(axis=1, keepdims=True))
        self._shares = density / density.sum(axis=1, keepdims=True)
        self.table = (1 - _WILD) * self._shares @ support.to_table * support.cut_off
        self.table += _WILD * support.to_table.mean(axis=0)

    def score(self, counts: Array) -> Array:
        """Turn the expected entries at each mass into the gradient in the parameters."""
        support = self._support
        entries = (counts / self.table * support.cut_off) @ support.to_table.T
        entries *= (1 - _WILD) * self._shares
        surplus = entries - entries.sum(axis=1, keepdims=True) * self._shares
        return np.einsum("pdc,dc->dp", self._slopes, surplus)


def _bend(u: Array) -> tuple[Array, Array]:
    """Return (exp(−u) − 1 + u) / u² and its derivative. Near 0 they come from Taylor's series."""
    small = np.abs(u) < 0.01
    safe = np.where(small, 1.0, np.maximum(u, -50))
    rise = np.expm1(-safe)
    value = (rise + safe) / safe**2
    slope = -rise / safe**2 - 2 * value / safe
    return (
        np.where(small, 1 / 2 - u / 6 + u**2 / 24, value),
        np.where(small, -1 / 6 + u / 12 - u**2 / 40, slope),
    )
