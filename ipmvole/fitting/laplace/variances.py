"""This module alternates between the mode and the session variances until both have settled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ipmvole._types import Array
from ipmvole.fitting.laplace.approximation import LARGEST_SD, LEAST_SD, Variances, log_det_gradient
from ipmvole.fitting.laplace.descent import Preconditioner
from ipmvole.fitting.laplace.hessian import Hessian, Posterior
from ipmvole.fitting.laplace.marginal import at_marginal_mode, probed
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit, SessionEffects
from ipmvole.fitting.parameters import SESSION_VARIANCE

_MOST_ROUNDS = 12
_FIRST_REACH = 3
"""The first Hessian only guides a search, so a narrow band will do."""
_STEPS_A_ROUND = 80
"""A search that needs more has left the place where its Hessian was measured."""


def with_varying(problem: Multistate, fit: MultistateFit, varying: Sequence[str]) -> MultistateFit:
    """Return the same point, examined, with effects on these responses only.

    New effects start at zero, so the result is no longer at a mode.
    """
    old = fit.effects
    if tuple(varying) == old.varying:
        return problem.examine(fit)
    sd = dict(zip(old.varying, old.sd, strict=True))
    values = np.zeros((len(old.values), len(varying)))
    for column, name in enumerate(varying):
        if name in sd:
            values[:, column] = old.values[:, old.varying.index(name)]
    sds = np.array([sd.get(name, LEAST_SD) for name in varying])
    hessian, columns = None, [n for n, name in enumerate(old.varying) if name in varying]
    if fit.hessian is not None and len(columns) == len(varying):
        hessian = fit.hessian.keeping(columns, sds)
    effects = SessionEffects(tuple(varying), sds, values)
    fit = replace(fit, effects=effects, posterior=None, converged=False)
    if hessian is not None:
        # The Hessian only guides the next search, so it is enough to find the gradient anew.
        objective = problem.with_priors(problem.predictors(fit), fit.stabilised)[0]
        _, fixed_slope, effects_slope = objective(fit.vector, values)
        hessian = replace(hessian, fixed_slope=fixed_slope, effects_slope=effects_slope)
    return problem.examine(replace(fit, hessian=hessian))


def begin_varying(
    problem: Multistate, fit: MultistateFit, sds: Mapping[str, float]
) -> MultistateFit:
    """Give a rough fit session effects of these SDs, find its mode, and examine it."""
    sd = np.array(list(sds.values()))
    effects = SessionEffects(tuple(sds), sd, np.zeros((len(fit.effects.values), len(sds))))
    fit = replace(fit, effects=effects, rough=False)
    fit = replace(fit, hessian=problem.hessian_at(fit, _FIRST_REACH))
    return _refit(problem, problem.examine(fit), sd)


def variances_at(fit: MultistateFit) -> Variances:
    assert fit.hessian is not None
    return Variances(fit.hessian, fit.effects.values, fit.effects.sd)


def _refit(problem: Multistate, fit: MultistateFit, sd: Array) -> MultistateFit:
    """Find the mode at these SDs, starting where the quadratic approximation expects it."""
    values = fit.effects.values + variances_at(fit).step(sd)[0].clip(-1, 1)
    assert fit.hessian is not None
    posterior = Posterior(fit.hessian, sd)
    near = replace(
        fit,
        effects=replace(fit.effects, sd=sd, values=values, log_det=0),
        preconditioner=Preconditioner.of(posterior),
        converged=True,
    )
    new = problem.examine(
        replace(problem.fit(fit.formulas, near, steps=_STEPS_A_ROUND), rough=False)
    )
    assert new.posterior is not None
    log_det = new.posterior.log_det
    effects = replace(new.effects, log_det=log_det)
    return replace(new, neg2_log_lik=new.neg2_log_lik + log_det, effects=effects)


def settle_roughly(problem: Multistate, fit: MultistateFit) -> MultistateFit:
    """Bring the SDs within a fifth of their optimum, which is enough for comparing models."""
    for _ in range(_MOST_ROUNDS):
        sd = variances_at(fit).best(fit.effects.sd)
        if fit.converged and (np.abs(sd - fit.effects.sd) <= 0.2 * sd).all():
            break
        fit = _refit(problem, fit, sd)
    return fit


def settle(
    problem: Multistate, fit: MultistateFit, rounds: int = _MOST_ROUNDS
) -> tuple[MultistateFit, MultistateFit, bool]:
    """Return the final fit with its variances, the joint mode, and whether it all converged.

    Each round finds the mode at the present SDs, and from there the posterior mean and new SDs.
    They have converged when no SD moves by more than 2% or a third of its standard error.
    """
    objective = problem.with_priors(problem.predictors(fit), fit.stabilised)[0]
    previous, cells, moved = None, fit.cells, probed(fit)
    for number in range(1, rounds + 1):
        hessian, effects = fit.hessian, fit.effects
        assert hessian is not None and fit.posterior is not None
        corrections = log_det_gradient(objective, fit.vector, effects.values, fit.posterior, moved)
        step = _to_mean(hessian, fit.posterior, effects.values / effects.sd**2, corrections)
        pull = corrections[1] + hessian.pull_of(step)
        variances = Variances(hessian, effects.values, effects.sd, pull)
        sd = variances.best(effects.sd)
        errors = variances.errors(sd)
        allowed = np.maximum(0.02 * sd + 0.005, np.sqrt(errors) / (2 * sd) / 3)
        settled = bool((np.abs(sd - effects.sd) < allowed).all())
        if settled or number == rounds:
            break
        # The last two rounds show whether the SDs are creeping or swinging: the secant method.
        move, stride = sd - effects.sd, np.ones(len(sd))
        if previous is not None:
            slowed = previous[1] - move
            np.divide(effects.sd - previous[0], slowed, out=stride, where=slowed * previous[1] > 0)
        previous = effects.sd, move
        further = (effects.sd + stride.clip(0.3, 3) * move).clip(LEAST_SD, LARGEST_SD)
        refitted = _refit(problem, fit, further)
        if not refitted.converged:
            break
        fit = refitted

    # Once a weak prior holds a rate, only the first fit shows that it was at its boundary.
    fit = final = replace(fit, cells=cells)
    point: Array
    values: Array
    if fit.exposure is None:
        # A conditional fit is so nearly quadratic that one step reaches its marginal mode.
        point, values = fit.vector + step, effects.values + variances.step(sd)[0]
    else:
        marginal = at_marginal_mode(problem, fit)
        final, settled = marginal or fit, settled and marginal is not None
        point, values, sd = final.vector, final.effects.values, np.where(moved, sd, effects.sd)
    assert final.covariance is not None
    keys = [*fit.estimate, *(SESSION_VARIANCE[name] for name in effects.varying)]
    final = replace(
        final,
        estimate=dict(zip(keys, np.append(point, sd**2).tolist(), strict=True)),
        covariance=linalg.block_diag(final.covariance, np.diag(errors)),
        effects=replace(effects, sd=sd, values=values),
    )
    return final, fit, settled


def _to_mean(
    hessian: Hessian, posterior: Posterior, prior_slope: Array, corrections: tuple[Array, Array]
) -> Array:
    """Return Newton's step in the fixed parameters, from the joint mode to the marginal one."""
    effects_slope = hessian.effects_slope + prior_slope + corrections[1]
    slope = posterior.fixed_slope(hessian.fixed_slope + corrections[0], effects_slope)
    return -posterior.covariance @ slope
