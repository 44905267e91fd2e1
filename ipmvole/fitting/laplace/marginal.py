"""This module takes a fit of the whole population from its joint mode to its marginal one.

At the *joint mode*, the coefficients and the session effects are maximised together. At the
*marginal mode*, the effects are integrated out. Models are searched at the first, which is quick.
But it favours values at which the effects can follow the noise. Session effects on survival then
take the place of many visitors, and abundance and F come out too high. Averaging the likelihood
over the uncertainty of the effects removes most of that bias.
"""

from dataclasses import replace

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.laplace.approximation import spread_of
from ipmvole.fitting.laplace.problem import SADDLE, Multistate, MultistateFit
from ipmvole.fitting.likelihood.entry.sources import SOURCES_OF_EFFECT


def probed(fit: MultistateFit) -> list[bool]:
    """Say, by response with session effects, whether the likelihood is averaged over them.

    Those of the entries stay at their mode. They can be very uncertain and far from Normal, and
    only at their mode do the entries that a fit expects add up to those that were caught.
    """
    return [name not in SOURCES_OF_EFFECT for name in fit.effects.varying]


def _averaging(problem: Multistate, fit: MultistateFit, spread: Array) -> MultistateFit:
    """Search the averaged likelihood from this fit, whose own value is no yardstick for it."""
    return problem.fit(fit.formulas, replace(fit, neg2_log_lik=np.inf), spread=spread)


def marginally(problem: Multistate, *fits: MultistateFit) -> tuple[MultistateFit, ...]:
    """Return fits that share their session variances, at marginal modes that can be compared.

    They come back as they are if there is nothing to average over, or if any search fails.
    """
    first = fits[0]
    if first.exposure is None or first.preconditioner is None or not any(probed(first)):
        return fits
    spread = spread_of(first.preconditioner.effects, probed(first))
    found = tuple(_averaging(problem, fit, spread) for fit in fits)
    return found if all(fit.converged for fit in found) else fits


def at_marginal_mode(problem: Multistate, fit: MultistateFit) -> MultistateFit | None:
    """Move an examined fit to its marginal mode, and examine it there. Return None on failure."""
    if not any(probed(fit)):
        return fit
    assert fit.posterior is not None
    spread = spread_of(fit.posterior, probed(fit))
    found = _averaging(problem, fit, spread)
    examined = problem.examine(found)
    cells = examined.cells
    if fit.stabilised is None and not examined.at_boundary.empty:
        found = _averaging(problem, replace(fit, stabilised=examined.at_boundary), spread)
        examined = problem.examine(found)
    if not found.converged:
        return None
    assert examined.posterior is not None
    # The Hessian is that of the plain likelihood, which need not be concave away from its own mode.
    source = examined if examined.posterior.eigenvalues[0] > SADDLE else fit
    return replace(
        source,
        estimate=found.estimate,
        effects=found.effects,
        neg2_log_lik=fit.neg2_log_lik,
        converged=True,
        cells=cells if fit.stabilised is None else fit.cells,
    )
