"""Take a table `[state, column]` from the masses of one step to those of the next, or back."""

import numpy as np
from numpy import uint64

from ipmvole._types import Array, IntArray
from ipmvole.compiling import compiled
from ipmvole.fitting.likelihood.compiled.arrays import UNCHANGED, Links
from ipmvole.fitting.likelihood.compiled.steps import inlined


@compiled(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=True)
def grow_nodes(
    table: Array, growth: Array, variant: IntArray, row: int, back: bool, spare: Array, out: Array
) -> None:
    """Multiply a table over all the nodes by the kernel at `row`, or by its transpose."""
    nodes = growth.shape[2]
    for kind in range(len(growth)):
        kernel, product = growth[kind, row : row + nodes], spare if kind else out
        if row == UNCHANGED:
            product = table
        elif back:
            np.dot(table, kernel.T, product)
        else:
            np.dot(table, kernel, product)
        for state in range(len(table) if kind or row == UNCHANGED else 0):
            for i in range(nodes if variant[state] == kind else 0):
                out[state, i] = product[state, i]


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
