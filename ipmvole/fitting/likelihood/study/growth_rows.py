"""This module builds the table of growth, and finds the masses that an unseen animal may have."""

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.compiled.arrays import UNCHANGED
from ipmvole.fitting.likelihood.study.unseen_mass import CarriedMass, UnseenMass
from ipmvole.fitting.terms.design import distinct_rows

ONES = 2
"""This row of the table is all ones, for a link whose masses are both known. The rows before it are
the masses of a juvenile and of an adult that were not weighed at their first capture."""
NEGLIGIBLE = 1e-6
"""A record has no columns for the nodes that are less likely than this, relative to its likeliest
one. That changes the likelihood far less than summing over a mesh does."""


class GrowthRows:
    """This holds `Calendar.growth` as its `table`, and says which rows apply where.

    After `ONES` come the kernels, the rows from each measured mass, and the rows to each.

    Attributes:
        kernel: by slot, as in `Calendar`.
        leaving, arriving: by weighed capture, the rows that lead from its mass and to it.
    """

    def __init__(self, unseen: UnseenMass, h: Histories, mass: Array) -> None:
        """`mass` is by capture, and NaN for those that were not weighed."""
        weighed, nodes = ~np.isnan(mass), len(unseen.nodes)
        self._examples = np.unique(unseen.kinds, return_index=True)[1]
        self.kernel = ONES + 1 + 2 * nodes * unseen.kinds
        if isinstance(unseen, CarriedMass):
            self._examples, self.kernel = self._examples[:0], np.full(h.open.size, UNCHANGED)
        self.leaving, self.arriving = np.zeros((2, len(mass)), int)
        self._weighings, row = [], ONES + 1 + 2 * nodes * len(self._examples)
        for rows, slot in ((self.leaving, h.slot[weighed]), (self.arriving, h.slot[weighed] - 1)):
            first, index = distinct_rows(unseen.kinds[slot], mass[weighed])
            self._weighings.append((mass[weighed][first], slot[first]))
            rows[weighed], row = row + index, row + len(first)
        self.table = self.table_of(unseen)

    def table_of(self, unseen: UnseenMass) -> Array:
        """Return the same rows for any growth over the same nodes."""
        nodes, variants = len(unseen.nodes), unseen.variants
        kernels = unseen.after(
            np.tile(unseen.nodes, len(self._examples)), self._examples.repeat(nodes)
        ).reshape(variants, -1, nodes, nodes)
        blocks = [
            unseen.at_first_capture,
            np.ones((variants, 1, nodes)),
            np.concatenate([kernels, kernels.swapaxes(2, 3)], axis=2).reshape(variants, -1, nodes),
            unseen.after(*self._weighings[0]),
            unseen.density(*self._weighings[1]),
        ]
        return np.ascontiguousarray(np.concatenate(blocks, axis=1))

    def likely_nodes(
        self, slot: IntArray, begins: BoolArray, since: IntArray, until: IntArray
    ) -> tuple[IntArray, IntArray]:
        """Return the first node, and the number of nodes, that each unweighed record needs.

        Between two weighings an animal's mass cannot have strayed far from them, so most nodes can
        be left out. Which they are depends on growth alone, and so is the same in every model.
        Where growth has variants it would depend on the states too, so all nodes are kept.

        Args:
            slot: by record. They come in stretches, each being successive steps of one animal.
            begins: by record, whether it is the first of its stretch.
            since, until: by stretch, the rows that lead from the weighing before it and to the one
                after it, or `ONES` where there is none.
        """
        table, nodes = self.table[0], self.table.shape[2]
        if len(self.table) > 1:
            return np.zeros(len(slot), int), np.full(len(slot), nodes)
        starts, ends = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
        past, future = np.empty((2, len(slot), nodes))
        past[starts], future[ends] = table[since], table[until]
        for lag in range(1, int((ends - starts).max(initial=0)) + 1):
            long = ends - starts >= lag
            later, earlier = starts[long] + lag, ends[long] - lag
            for row in np.unique(self.kernel[slot[np.append(later - 1, earlier)]]):
                kernel = table[row : row + nodes]
                chosen = later[self.kernel[slot[later - 1]] == row]
                past[chosen] = past[chosen - 1] @ kernel
                chosen = earlier[self.kernel[slot[earlier]] == row]
                future[chosen] = future[chosen + 1] @ kernel.T
        chance = past * future
        likely = chance >= NEGLIGIBLE * chance.max(axis=1, keepdims=True)
        first = likely.argmax(axis=1)
        return first, nodes - likely[:, ::-1].argmax(axis=1) - first
