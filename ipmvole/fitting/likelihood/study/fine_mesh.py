"""This module leads from a distribution on a fine mesh to the shares of the coarse nodes.

Sampling a density at the nodes is accurate only if it is smooth and wide. One that is narrow or cut
off is shared out instead. Otherwise the first captures that the likelihood expects, which it sums
over the nodes, could be fewer than the integral of their density, and a fit would exploit that.
"""

import numpy as np

from ipmvole.ipm import Mesh

_CELLS_A_NODE = 8


class FineMesh:
    """This is a fine mesh with the same ends as that of the nodes.

    Attributes:
        to_nodes: `[cell, node]`. Each cell goes to the two nearest nodes, which keeps its mean.
    """

    def __init__(self, nodes: Mesh) -> None:
        self.mesh = Mesh(nodes.lower, nodes.upper, _CELLS_A_NODE * nodes.cells)
        each = np.eye(nodes.cells)
        self.to_nodes = np.array(
            [np.interp(self.mesh.midpoints, nodes.midpoints, x) for x in each]
        ).T
