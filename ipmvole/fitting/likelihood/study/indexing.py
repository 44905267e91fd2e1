"""This module numbers what is alike, so that it is worked out only once."""

from math import prod
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray


class Alike(NamedTuple):
    """This holds slots that agree in their step and in something else, numbered in order of step.

    Attributes:
        of: the number, by site and step.
        site, step: of one slot for each number.
    """

    of: IntArray
    site: IntArray
    step: IntArray

    @classmethod
    def in_(cls, *tables: Array | IntArray | BoolArray) -> "Alike":
        """Number the slots that agree in all these tables, each of which is `[site, step]`."""
        site, step = np.indices(tables[0].shape).reshape(2, -1)
        rows = np.column_stack([step, *(table.ravel() for table in tables)])
        _, examples, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return cls(index.reshape(tables[0].shape), site[examples], step[examples])

    @property
    def size(self) -> int:
        return len(self.step)


class Gather:
    """This takes `table[..., index]`, and adds derivatives back into a table of the same size."""

    def __init__(self, index: IntArray, size: int) -> None:
        self.index, self.size = index, size

    def __call__(self, table: Array) -> Array:
        # The indices are known to be in range, and "wrap" is quicker than the check that they are.
        return table.take(self.index, axis=-1, mode="wrap")

    def adjoint(self, values: Array) -> Array:
        rows = values.reshape(prod(values.shape[:-1]), len(self.index))
        sums = [np.bincount(self.index, row, self.size) for row in rows]
        return np.array(sums, float).reshape(*values.shape[:-1], self.size)
