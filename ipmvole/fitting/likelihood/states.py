"""The discrete states of a live animal are all the combinations of a stage and a class."""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array, IntArray

JUVENILE, ADULT = 0, 1


@dataclass(frozen=True)
class States:
    """A table by state is one `[stage, class, ...]` with those two axes flattened.

    Attributes:
        classes: of catchability, which an animal keeps for life.
    """

    classes: int

    @property
    def size(self) -> int:
        return 2 * self.classes

    @property
    def stage(self) -> IntArray:
        """Return the stage of each state."""
        return np.arange(2).repeat(self.classes)

    def of(self, stage: int, catchability: int) -> int:
        return stage * self.classes + catchability

    def apart(self, table: Array) -> Array:
        """Give a table whose last axis is the state the two axes `[..., stage, class]`."""
        return table.reshape(*table.shape[:-1], 2, self.classes)
