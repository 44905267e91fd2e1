"""Apply the power method, compiled by numba, to kernels that share their distributions of size.

The kernels are never built. Each is applied as its flows: the numbers in a state are multiplied by
a flow's amounts, and those who leave are spread over the target's cells by a matrix of shares. As
the kernels have those matrices in common, one matrix product serves them all.

A bundle is a set of flows with one target and one distribution of size. A transfer takes the
members of one age through a bundle, so without ages there is one transfer for each bundle.
"""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.compiling import compiled
from ipmvole.ipm.solving.eigen import UNDERFLOW

_UNCHECKED_STEPS, _MOST_STEPS = 6, 1000
"""Hardly any population is stable after fewer steps than the first number, so none is checked."""
_UNDAMPED_STEPS, _DAMPING = 30, 0.25
"""After so many steps, this share of the old population is mixed into the new one at every step.
That keeps the eigenvectors, and ends the oscillation of a periodic life cycle, as of a biennial."""
_NEGLIGIBLE_SHARE = 1e-14
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class Layout(NamedTuple):
    """A layout says where the parts of a life cycle lie in the flat arrays that compiled code
    needs.

    Attributes:
        transfers: `[transfer, 7]`. The columns are its first row in `flows`, and the row after its
            last; the number of cells that it leaves; the first cell that it reaches, and the number
            of those; and where its shares begin, and their number of rows. They have a single row
            if the cell that is left makes no difference.
        flows: `[flow of a transfer, 2]`. The columns are the first cell that it leaves, and the row
            at which its amounts begin.
        states: `[state, 3]`. The columns are its first cell, the cell after its last, and 1 if its
            mean size is reported.
    """

    transfers: IntArray
    flows: IntArray
    states: IntArray


@compiled(**_OPTIONS)
def iterate(
    layout: Layout,
    amounts: Array,
    shares: Array,
    tolerance: float,
    now: Array,
    growth: Array,
    stable: BoolArray,
) -> None:
    """Project a population under each kernel until its structure has stopped changing.

    Args:
        amounts: `[cell of a flow, kernel]`, the arrivals per member of each cell.
        shares: the matrices `[from, to]` of all bundles, flattened one after the other.
        now: `[cell, kernel]`, the starting populations. The last ones, which sum to 1, are left
            in it.
        growth, stable: `[kernel]`, which receive λ and whether it has passed the check.
    """
    cells, kernels = now.shape
    following, leaving, arriving = np.empty(now.shape), np.empty(now.shape), np.empty(now.shape)
    scale = np.empty(kernels)
    for step in range(_MOST_STEPS):
        _project(layout, amounts, shares, now, following, leaving, arriving)
        growth[:] = 0.0
        for cell in range(cells):
            for k in range(kernels):
                growth[k] += following[cell, k]
        if step >= _UNCHECKED_STEPS:
            _check(layout.states, now, following, growth, tolerance, stable)
            unfinished = False
            for k in range(kernels):
                unfinished |= not stable[k] and growth[k] > 0
            if not unfinished or step == _MOST_STEPS - 1:
                return
        kept = 0.0 if step < _UNDAMPED_STEPS else _DAMPING
        for k in range(kernels):
            scale[k] = (1 - kept) / growth[k]
        for cell in range(cells):
            for k in range(kernels):
                share = scale[k] * following[cell, k] + kept * now[cell, k]
                now[cell, k] = share if share > UNDERFLOW else 0.0


@compiled(**_OPTIONS, no_cpython_wrapper=True)
def _project(
    layout: Layout,
    amounts: Array,
    shares: Array,
    now: Array,
    following: Array,
    leaving: Array,
    arriving: Array,
) -> None:
    """Write K times `now` into `following`. The last two arrays are room to work in."""
    following.fill(0.0)
    for transfer in range(len(layout.transfers)):
        first_flow, last_flow, count, target, reached, start, rows = layout.transfers[transfer]
        # Rows that follow each other are taken as one vector, since long loops are the quickest.
        moving = leaving[:count].ravel()
        moving.fill(0.0)
        for flow in range(first_flow, last_flow):
            source, first = layout.flows[flow]
            amount, members = amounts[first:].ravel(), now[source:].ravel()
            for i in range(len(moving)):
                moving[i] += amount[i] * members[i]
        # Where one row of shares serves all cells, those who leave them are pooled first.
        for cell in range(rows, count):
            for k in range(now.shape[1]):
                leaving[0, k] += leaving[cell, k]
        matrix = shares[start : start + rows * reached].reshape(rows, reached)
        np.dot(matrix.T, leaving[:rows], arriving[:reached])
        added, total = arriving[:reached].ravel(), following[target:].ravel()
        for i in range(len(added)):
            total[i] += added[i]


@compiled(**_OPTIONS, no_cpython_wrapper=True)
def _check(
    states: IntArray,
    now: Array,
    following: Array,
    growth: Array,
    tolerance: float,
    stable: BoolArray,
) -> None:
    """Mark the kernels under which every cell grows as the whole does, to within the tolerance."""
    kernels = len(growth)
    for k in range(kernels):
        stable[k] = 0 < growth[k] < np.inf
    for state in range(len(states)):
        first, last, reported = states[state]
        # These sum, over the state's cells, whatever lies above and below the tolerance.
        above, below, members = np.zeros(kernels), np.zeros(kernels), np.zeros(kernels)
        for cell in range(first, last):
            for k in range(kernels):
                expected = growth[k] * now[cell, k]
                above[k] += max(following[cell, k] - (1 + tolerance) * expected, 0.0)
                below[k] += max((1 - tolerance) * expected - following[cell, k], 0.0)
                members[k] += now[cell, k]
        for k in range(kernels):
            # A state that nothing feeds shrinks for ever, which is harmless once it is negligible.
            negligible = not reported and members[k] <= _NEGLIGIBLE_SHARE
            rounded_to_zero = UNDERFLOW * (last - first) * growth[k]
            if above[k] > rounded_to_zero or (below[k] > 0 and not negligible):
                stable[k] = False
