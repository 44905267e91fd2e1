"""Find the mean and variance of a SciPy family, for many values of its parameters at once."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ipmvole._types import Array

Family: TypeAlias = Any
"""A family is one of scipy.stats, each of which has a signature of its own."""

_STEP, _REACH = 1 / 32, 3.6
"""The tanh-sinh rule has its nodes this far apart, out to this distance on either side of 0."""
_TOLERANCE = 1e-6


def mean_and_variance(family: Family, parameters: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the two moments for each value of the parameters; not finite where they do not exist.

    Without a formula for them SciPy integrates one value at a time, which takes seconds for a mesh.
    """
    from scipy.stats import rv_continuous

    loc, scale = parameters.get("loc", 0.0), parameters.get("scale", 1.0)
    shapes = [parameters[name] for name in (family.shapes or "").replace(",", " ").split()]
    table = np.column_stack(np.broadcast_arrays(*shapes, *parameters.values()))[:, : len(shapes)]
    distinct, position = np.unique(table, axis=0, return_inverse=True)
    moments = np.full((2, len(distinct)), np.nan)  # [moment, distinct shapes]
    settled = np.zeros(len(distinct), dtype=bool)
    if isinstance(family, rv_continuous) and not _has_formulas(family, distinct[0]):
        with np.errstate(all="ignore"):
            moments, settled = _integrated(family, distinct)
    if not settled.all():
        found = family.stats(*distinct[~settled].T, moments="mv")
        moments[:, ~settled] = np.reshape(found, (2, -1))
    mean, variance = moments[:, position.ravel()]
    return loc + scale * mean, scale**2 * variance


def _has_formulas(family: Family, shapes: Array) -> bool:
    """Return whether the family has formulas for its moments, which SciPy's manual puts in
    `_stats`.
    """
    with np.errstate(all="ignore"):
        mean, variance, *_ = family._stats(*shapes[:, None])
    return mean is not None and variance is not None


def _integrated(family: Family, shapes: Array) -> tuple[Array, Array]:
    """Return the moments of the standard form, for `shapes` that are `[distribution, parameter]`.

    The density is integrated from the median out to each end. The second result says where that
    accounts for all the probability.
    """
    from scipy.special import expit

    given = shapes.T[:, :, None]
    nodes = np.arange(-_REACH, _REACH, _STEP)
    near, far = expit(np.pi * np.sinh(nodes)), expit(-np.pi * np.sinh(nodes))
    weights = _STEP * np.pi * np.cosh(nodes) * near * far
    low, median, high = (
        family.ppf(p, *given) + np.zeros((len(shapes), 1)) for p in (0.25, 0.5, 0.75)
    )
    sums, tails = np.zeros((2, 3, len(shapes)))  # [power, distribution]
    for end, quartile in zip(family.support(*given), (low, high), strict=True):
        # As `near` runs from 0 to 1, sizes run from the end, which may be infinite, to the median.
        bounded, span = np.isfinite(end), quartile - median
        sizes = np.where(bounded, end + (median - end) * near, median + span * far / near)
        widths = weights * np.abs(np.where(bounded, median - end, span / near**2))
        probability = np.nan_to_num(family.pdf(sizes, *given), posinf=0) * widths
        terms = probability * (sizes - median) ** np.arange(3)[:, None, None]
        sums += terms.sum(axis=-1)
        tails += np.where(bounded, 0, np.abs(terms))[..., :4].sum(axis=-1)
    settled = np.abs(sums[0] - 1) < _TOLERANCE
    # A sum whose outermost terms still count has no limit.
    sums[tails > _TOLERANCE * (high - low).T ** np.arange(3)[:, None]] = np.inf
    return np.array([median[:, 0] + sums[1], sums[2] - sums[1] ** 2]), settled
