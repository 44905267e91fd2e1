"""Turn a distribution of sizes into the probability of each cell of a mesh."""

from typing import Literal

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import Mesh, midpoints_of
from ipmvole.ipm.solving.laws import Law, NormalLaw, SampleLaw

Eviction = Literal["rescale", "none", "lose", "truncate", "ends", "discrete_extrema"]
Integration = Literal["midpoint", "cdf"]


def cell_shares(mean: Array, sd: Array, mesh: Mesh, eviction: Eviction) -> Array:
    """Apply the midpoint rule to Normal densities, giving `[to, from]`, or one column if all are
    alike.
    """
    if (mean == mean[0]).all() and (sd == sd[0]).all() and eviction != "discrete_extrema":
        mean, sd = mean[:1], sd[:1]
    if eviction not in ("rescale", "none"):
        return law_shares(NormalLaw(mean, sd), mesh, eviction, "midpoint")
    # Stored column by column, which is how the batched solvers read it.
    exponent = (midpoints_of(mesh) - mean[:, None]).T
    exponent *= np.sqrt(0.5) / sd
    exponent *= exponent
    # Measuring from the nearest cell keeps a column from underflowing as a whole.
    nearest = exponent.min(axis=0)
    shares = np.exp(np.subtract(nearest, exponent, out=exponent), out=exponent)
    scale = 1 / shares.sum(axis=0)
    if eviction == "none":
        scale = np.minimum(scale, np.exp(-nearest) * mesh.width / (sd * np.sqrt(2 * np.pi)))
    shares *= scale
    return shares


def stacked_shares(mean: Array, sd: Array, mesh: Mesh, eviction: Eviction) -> Array:
    """Apply `cell_shares` to means and SDs that are `[..., from]`, giving `[..., from, to]`."""
    if (mean == mean[..., :1]).all() and (sd == sd[..., :1]).all():
        mean, sd = mean[..., :1], sd[..., :1]
    shares = cell_shares(mean.ravel(), sd.ravel(), mesh, eviction).T
    return np.broadcast_to(shares, (mean.size, mesh.cells)).reshape(*mean.shape, mesh.cells)


def tails(law: Law, mesh: Mesh) -> tuple[Array, Array]:
    """Return the probability below the mesh, and above it."""
    lower, upper = _edges(law, mesh, 1)
    return law.below(lower), law.above(upper)


def _edges(law: Law, mesh: Mesh, cells: int) -> Array:
    """Return the edges of so many cells as a column.

    A count on the lower limit belongs to the first cell.
    """
    edges = np.linspace(mesh.lower, mesh.upper, cells + 1)[:, None]
    edges[0] -= 1e-9 * mesh.width * law.discrete
    return edges


def _between(law: Law, mesh: Mesh, cells: int) -> Array:
    """Return the probabilities `[to, from]` of so many equal cells, each from its more accurate
    tail.
    """
    edges = _edges(law, mesh, cells)
    below, above = law.below(edges), law.above(edges)
    return np.where(below[:-1] > 0.5, above[:-1] - above[1:], below[1:] - below[:-1]).clip(min=0)


def _sample_shares(law: SampleLaw, mesh: Mesh, eviction: Eviction) -> Array:
    """Share each size between the two nearest midpoints, keeping the mean, as `[to, from]`."""
    location, scale = np.broadcast_arrays(law.location, law.scale)
    if (location == location[0]).all() and (scale == scale[0]).all():
        location, scale = location[:1], scale[:1]
    # [from, value], in cells from the first midpoint.
    position = (location[:, None] + scale[:, None] * law.values - mesh.lower) / mesh.width - 0.5
    position = np.where(np.abs(position - position.round()) < 1e-11, position.round(), position)
    counted = np.abs(position - (mesh.cells - 1) / 2) <= mesh.cells / 2 + 1e-9
    if eviction in ("lose", "none"):
        weights = counted / law.values.size
    else:
        # Sizes beyond the mesh go to its end cells under those rules, or if there are no others.
        counted |= ~counted.any(axis=1, keepdims=True) | (eviction in ("ends", "discrete_extrema"))
        weights = counted / counted.sum(axis=1, keepdims=True)
    position = position.clip(0, mesh.cells - 1)
    first = np.arange(len(position))[:, None] * mesh.cells
    shares = np.zeros(len(position) * mesh.cells)
    for cell, share in ((np.floor(position), 1 - position % 1), (np.ceil(position), position % 1)):
        entries = (first + cell.astype(int)).ravel()
        shares += np.bincount(entries, (weights * share).ravel(), shares.size)
    return shares.reshape(-1, mesh.cells).T


def law_shares(
    law: Law, mesh: Mesh, eviction: Eviction, integration: Integration, ages: int = 1
) -> Array:
    """Return the probability of each cell, as `[to, from]`, where `from` may run over several
    `ages`.

    A column is not finite if it must be scaled up but has nothing on the mesh.
    """
    if isinstance(law, SampleLaw):
        return _sample_shares(law, mesh, eviction)
    with np.errstate(all="ignore"):
        if integration == "cdf" or law.discrete:
            shares = relative = _between(law, mesh, mesh.cells)
        else:
            logs = law.log_density(midpoints_of(mesh)[:, None])
            shares, relative = np.exp(logs) * mesh.width, np.exp(logs - logs.max(axis=0))
        if eviction == "rescale":
            shares = relative / relative.sum(axis=0)
        elif eviction == "none":
            shares = shares / shares.sum(axis=0).clip(min=1)
        elif eviction == "truncate":
            shares = shares / _between(law, mesh, 1)
        elif eviction == "ends":
            inside, (below, above) = _between(law, mesh, 1), tails(law, mesh)
            shares = inside * relative / relative.sum(axis=0)
            if not (valid := np.isfinite(shares).all(axis=0)).all():
                shares = np.where(valid, shares, _between(law, mesh, mesh.cells))
            shares[0] += below
            shares[-1] += above
        elif eviction == "discrete_extrema":
            lost, cells = (1 - shares.sum(axis=0)).clip(min=0), shares.shape[1] // ages
            smaller = np.arange(lost.size) % cells < (cells + 1) // 2
            shares[0] += lost * smaller
            shares[-1] += lost * ~smaller
    return np.asfortranarray(shares[:, :1] if (shares == shares[:, :1]).all() else shares)
