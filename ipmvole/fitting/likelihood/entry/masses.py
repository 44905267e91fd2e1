"""The masses at which animals enter: a Normal distribution that may be skewed and cut off.

With x = (mass − mode) / scale, its log density is −x²/2 · exp(−2 · skew · tanh x), plus a constant.
"""

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm import Mesh
from ipmvole.ipm.mesh import share_between

_WILD = 1e-4
"""The share of entries that may have any mass, so that one odd animal cannot bend the rest."""
_FINE_CELLS = 200


class Support:
    """The masses at which the distributions are needed, and each one's limits.

    Attributes:
        masses: the nodes, the measured masses, and then a fine mesh on which to integrate.
        allowed: `[distribution, mass]`. For the cell of a mesh, how much of it is within limits.
    """

    def __init__(self, mesh: Mesh, masses: Array, limits: list[tuple[float, float]]) -> None:
        self.mesh, self.fine = mesh, Mesh(mesh.lower, mesh.upper, _FINE_CELLS)
        self.masses, measured = np.append(masses, self.fine.midpoints), masses[mesh.cells :]
        self.nodes, self.measured = slice(mesh.cells), slice(mesh.cells, len(masses))
        self.integral = slice(len(masses), None)
        self.allowed = np.array(
            [
                np.concatenate(
                    [
                        share_between(mesh, low, high),
                        (measured >= low) & (measured < high),
                        share_between(self.fine, low, high),
                    ]
                )
                for low, high in limits
            ]
        )


class EntryMass:
    """Several such distributions.

    Attributes:
        table: `[distribution, mass]`, the shares of the nodes and the density at measured masses.
    """

    def __init__(self, support: Support, parameters: Array) -> None:
        """`parameters` is `[distribution, 3]`: the mode, the log of the scale, and the skew."""
        self._support, mesh = support, support.mesh
        mode, log_scale, skew = parameters.T[:, :, None]
        # A distribution that is narrower than a cell would jump from node to node.
        cell = np.full(len(support.masses), support.fine.width)
        cell[support.nodes] = mesh.width
        scale = (np.exp(4 * log_scale) + (cell / 2) ** 4) ** 0.25
        x = (support.masses - mode) / scale
        side = np.tanh(x)
        stretch = np.exp(-2 * skew * side)
        falling = x * stretch * (1 - skew * x * (1 - side**2))
        of_scale = falling * x * np.exp(4 * log_scale) / scale**4
        # `[parameter, distribution, mass]`, of the log density before it is normalised.
        self._slopes = np.array([falling / scale, of_scale, x**2 * side * stretch])
        density = (np.exp(-(x**2) * stretch / 2) + 1e-200) * support.allowed
        self._nodes = density[:, support.nodes] / density[:, support.nodes].sum(1, keepdims=True)
        total = density[:, support.integral].sum(axis=1, keepdims=True)
        self._fine = density[:, support.integral] / total
        self._usual = (1 - _WILD) * np.hstack(
            [self._nodes, density[:, support.measured] / total / support.fine.width]
        )
        self.table = self._usual + _WILD / (mesh.upper - mesh.lower)
        self.table[:, support.nodes] = self._usual[:, support.nodes] + _WILD / mesh.cells

    def score(self, counts: Array) -> Array:
        """From the expected entries at each mass to the gradient in the parameters."""
        support, usual = self._support, counts * self._usual / self.table
        at_nodes, measured = usual[:, support.nodes], usual[:, support.measured]
        surplus = np.hstack(
            [
                at_nodes - at_nodes.sum(axis=1, keepdims=True) * self._nodes,
                measured,
                -measured.sum(axis=1, keepdims=True) * self._fine,
            ]
        )
        return np.einsum("pdm,dm->dp", self._slopes, surplus)
