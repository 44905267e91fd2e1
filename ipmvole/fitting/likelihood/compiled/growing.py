"""Take a table `[state, column]` from the masses of one step to those of the next, or back."""

from numpy import uint64

from ipmvole._types import Array, IntArray
from ipmvole.fitting.likelihood.compiled.arrays import UNCHANGED, Links
from ipmvole.fitting.likelihood.compiled.steps import inlined


@inlined
def grow_nodes(
    table: Array, growth: Array, variant: IntArray, kernel: int, back: bool, out: Array
) -> None:
    """Take a table over all the nodes a step forwards, or `back`, by one of `Calendar.kernel`.

    The tables are so small that a loop is quicker than a call of BLAS.
    """
    nodes = growth.shape[2]
    for state in range(len(table)):
        values, weights = table[state], growth[variant[state], kernel + (0 if back else nodes) :]
        for node in range(nodes):
            total = values[node] if kernel == UNCHANGED else 0.0
            for i in range(0 if kernel == UNCHANGED else nodes):
                total += values[i] * weights[node, i]
            out[state, node] = total


@inlined
def collect(
    other: Array,
    links: Links,
    chosen: range,
    offset: int,
    growth: Array,
    variant: IntArray,
    table: Array,
) -> None:
    """Give each chosen column the weighted sum of those that it is linked to in the `other` table.

    `offset` is the number of the column with which `table` begins.
    """
    for state in range(len(table)):
        weights, values = growth[variant[state]], other[state]
        for column in chosen:
            first, row, node = links.first[column], links.row[column], links.node[column]
            total = 0.0
            for i in range(links.width[column]):
                total += values[first + i] * weights[row, node + i]
            table[state, uint64(column - offset)] = total


@inlined
def spread(
    table: Array,
    links: Links,
    chosen: range,
    offset: int,
    growth: Array,
    variant: IntArray,
    other: Array,
) -> None:
    """Add each chosen column, weighted, to those that it is linked to. This reverses `collect`."""
    for state in range(len(table)):
        weights, values = growth[variant[state]], other[state]
        for column in chosen:
            value = table[state, uint64(column - offset)]
            if value != 0:
                first, row, node = links.first[column], links.row[column], links.node[column]
                for i in range(links.width[column]):
                    values[first + i] += value * weights[row, node + i]
