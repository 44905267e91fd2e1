"""This module builds the table of growth, and finds the masses that an unseen animal may have."""

from collections.abc import Callable
from typing import NamedTuple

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


class GrowthRows(NamedTuple):
    """This holds `Calendar.growth` as its `table`, and says which rows apply where.

    Attributes:
        kernel: by slot, as in `Calendar`.
        leaving, arriving: by weighed capture, the rows that lead from its mass and to it.
    """

    table: Array
    kernel: IntArray
    leaving: IntArray
    arriving: IntArray

    @classmethod
    def of(cls, unseen: UnseenMass, h: Histories, mass: Array) -> "GrowthRows":
        """Build the table for these captures. `mass` is NaN for those that were not weighed."""
        blocks = [unseen.at_first_capture(), np.ones((unseen.variants, 1, len(unseen.nodes)))]

        def add(rows: Callable[[Array, IntArray], Array], mass: Array, slot: IntArray) -> IntArray:
            first, index = distinct_rows(unseen.kinds[slot], mass)
            before = sum(block.shape[1] for block in blocks)
            blocks.append(rows(mass[first], slot[first]))
            return before + index

        kernel = np.full(h.open.size, UNCHANGED)
        if not isinstance(unseen, CarriedMass):
            examples, nodes = np.unique(unseen.kinds, return_index=True)[1], unseen.nodes
            kernel = ONES + 1 + 2 * len(nodes) * unseen.kinds
            for example in examples:
                block = unseen.after(nodes, np.full(len(nodes), example))
                blocks += [block, block.swapaxes(1, 2)]
        weighed, (leaving, arriving) = ~np.isnan(mass), np.zeros((2, len(mass)), int)
        leaving[weighed] = add(unseen.after, mass[weighed], h.slot[weighed])
        arriving[weighed] = add(unseen.density, mass[weighed], h.slot[weighed] - 1)
        return cls(np.ascontiguousarray(np.concatenate(blocks, axis=1)), kernel, leaving, arriving)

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
