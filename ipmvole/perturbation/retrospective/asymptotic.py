"""Find λ and the stable population of every composite IPM, by the power method.

Each composite is projected until its structure has stopped changing. A population n
with growth λ = ΣKn / Σn is accepted only if Kn is within the tolerance of λn in every single cell.
That proves λ to the tolerance (the Collatz-Wielandt bounds), and holds rare states, which may be
all the adults there are, to the same standard as common ones.

A composite that does not converge, such as one whose growth is very slow, is solved on its own by
`ipm.solving.eigen`, which takes any kernel.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.compiling import announcing_compilation
from ipmvole.perturbation.retrospective.composites import ByState, Composites
from ipmvole.perturbation.retrospective.power_method import Layout, iterate

TOLERANCE = 1e-9
"""The point estimates may have this relative error in any cell."""
DRAW_TOLERANCE = 1e-7
"""Draws may have this one, which is far below the sampling error of a percentile."""
COARSE_TOLERANCE = 2e-3
"""Draws on a coarser mesh, which are checked against draws on the model's own, may have this one.

It binds in the cells that converge last, so mean masses and λ are closer still.
"""
_SAME_STRUCTURE = 1e-4
_LEAST_START = 1e-100


@dataclass(frozen=True, eq=False)
class Stable:
    """This holds the long-run behaviour of each composite.

    The population is NaN where there is none.

    Attributes:
        value: λ, as `[composite axes]`.
        population: the stable population to any scale, as `[composite axes, cell]` by state.
    """

    value: Array
    population: ByState


def solve(
    composites: Composites, *, tolerance: float = TOLERANCE, check_ties: bool = True
) -> Stable:
    """Find λ and the stable population of every composite.

    Args:
        check_ties: solve again from another start. If two parts of a population grow equally fast,
            λ is right either way, but the structure depends on the start and is then undefined.
            It is meant for a single draw.
    """
    graph, shape = composites.graph, composites.shape
    values, populations, converged = _power_method(composites, np.ones(graph.length), tolerance)
    if check_ties:
        _, others, _ = _power_method(composites, np.arange(1.0, graph.length + 1), tolerance)
        converged &= np.abs(populations - others).sum(axis=1) <= _SAME_STRUCTURE
    for position in np.flatnonzero(~converged):
        exact = composites.kernel([*map(int, np.unravel_index(position, shape))]).stable
        values[position], populations[position] = exact.value, exact.vector
    return Stable(values.reshape(shape), ByState(graph.split(populations.reshape(*shape, -1))))


def _power_method(
    composites: Composites, start: Array, tolerance: float
) -> tuple[Array, Array, BoolArray]:
    """Return λ, the last population and whether it is stable, with the composites on one axis.

    The first draw begins at `start`, which is `[cell]`. Each later one begins where the draw before
    it ended, which saves a quarter of the steps.
    """
    shape, layout, count = composites.shape, _layout(composites), math.prod(composites.shape)
    # Composites that have the same distributions of size make one set, and are projected together.
    shares = [bundle.spread.by_composite(len(composites.axes)) for bundle in composites.bundles]
    of_sets = np.broadcast_shapes(*(each.shape[:-1] for each in shares))
    shares = [np.broadcast_to(each, (*of_sets, each.shape[-1])) for each in shares]
    flows = [_by_set(amount, shape, of_sets) for b in composites.bundles for _, amount in b.flows]
    positions = _by_set(np.arange(count).reshape(*shape, 1), shape, of_sets)

    values, populations = np.empty(count), np.empty((count, start.size))
    converged, size = np.empty(count, dtype=bool), count // math.prod(of_sets)
    growth, stable = np.empty(size), np.empty(size, dtype=bool)
    amounts = np.empty(
        (sum(each.shape[len(shape)] for each in flows), *positions.shape[len(shape) + 1 :])
    )
    latest: dict[tuple[int, ...], Array] = defaultdict(lambda: start[:, None].repeat(size, axis=1))
    with announcing_compilation():
        for index in np.ndindex(of_sets):
            np.concatenate([each[index] for each in flows], out=amounts)
            matrices = np.concatenate([each[index] for each in shares])
            numbers = latest[index[len(composites.draws) :]]
            # With every cell occupied, one can be empty later only if no loop runs through it.
            np.maximum(numbers, _LEAST_START, out=numbers)
            iterate(layout, amounts.reshape(-1, size), matrices, tolerance, numbers, growth, stable)
            at = positions[index].ravel()
            values[at], populations[at], converged[at] = growth, numbers.T, stable
    return values, populations, converged


def _by_set(values: np.ndarray, shape: tuple[int, ...], of_sets: tuple[int, ...]) -> np.ndarray:
    """View `[composite axes, cell]` as `[axes of the sets, cell, axes within a set]`.

    `of_sets` is the `shape` of the composites, with 1 on each axis that lies within a set.
    """
    between = [axis for axis, length in enumerate(of_sets) if length > 1]
    within = [axis for axis, length in enumerate(of_sets) if length == 1]
    whole = np.broadcast_to(values, (*shape, values.shape[-1]))
    return np.expand_dims(whole.transpose(*between, len(shape), *within), within)


def _layout(composites: Composites) -> Layout:
    """Say where each part lies, if amounts and shares are joined in the order of the bundles."""
    graph = composites.graph
    transfers: list[tuple[int, ...]] = []
    flows: list[tuple[int, int]] = []
    first_amount = first_share = 0
    for bundle in composites.bundles:
        rows, columns = bundle.spread.shares.shape[-2:]
        source_cells = bundle.moves[-1][0].stop
        for left, reached in bundle.moves:
            first_flow, count = len(flows), left.stop - left.start
            for number, (source, _) in enumerate(bundle.flows):
                amounts = first_amount + number * source_cells
                flows.append((graph.cells[source].start + left.start, amounts + left.start))
            target = graph.cells[bundle.target].start + reached.start
            shares = (first_share + left.start * columns, count) if rows > 1 else (first_share, 1)
            transfers.append((first_flow, len(flows), count, target, columns, *shares))
        first_amount += len(bundle.flows) * source_cells
        first_share += rows * columns
    states = [(at.start, at.stop, s in graph.means.values()) for s, at in graph.cells.items()]
    return Layout(*(np.array(table, np.int64) for table in (transfers, flows, states)))
