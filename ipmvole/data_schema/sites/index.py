"""Make an index of numbers that does not follow which sites were trapped, or how hard."""

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray

_ROUNDS = 2000


def _ratio(above: np.ndarray, below: np.ndarray) -> Array:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def site_and_step_effects(caught: IntArray | Array, effort: Array) -> tuple[Array, Array]:
    """Return the Poisson fit of caught = site effect * step effect * effort, each by (site, step).

    Effort is 0 where a site was shut. Iterative proportional fitting starts from each site's mean
    catch, so groups of sites that were never trapped together keep the same mean step effect.
    """
    by_site, by_step = caught.sum(axis=1), caught.sum(axis=0)
    site = _ratio(by_site, effort.sum(axis=1))
    for _ in range(_ROUNDS):
        step = _ratio(by_step, site @ effort)
        site, before = _ratio(by_site, effort @ step), site
        if np.allclose(site, before, rtol=1e-9, atol=0):
            break
    return site, step


def catch_index(caught: IntArray | Array, effort: Array) -> Array:
    """Estimate what each step would have caught with the usual sites and effort; NaN where unknown.

    It stays on the scale of real catches, by which the search for phases judges their noise.
    """
    exposure = site_and_step_effects(caught, effort)[0] @ effort
    known = exposure > 0
    if not known.any():
        return np.where(effort.any(axis=0), 0.0, np.nan)
    usual = np.quantile(exposure[known], 0.5, method="lower")
    scale = np.divide(usual, exposure, out=np.full(len(known), np.nan), where=known)
    return np.asarray(caught.sum(axis=0) * scale.round(9), float)


def all_overlap(trapped: BoolArray) -> bool:
    """Say whether every site is linked to every other by steps at which both were trapped."""
    trapped = trapped[trapped.any(axis=1)]
    linked = np.arange(len(trapped)) == 0
    while (wider := trapped[:, trapped[linked].any(axis=0)].any(axis=1)).sum() > linked.sum():
        linked = wider
    return bool(linked.all())
