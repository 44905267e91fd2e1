"""This module holds survival to the marked animals, where the model of entries would bend it.

In a joint fit the masses of new animals inform recapture, and through it survival. The same model
is therefore fitted again, conditioned on first capture, which needs no model of the entries.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from ipmvole._types import Array, BoolArray
from ipmvole.errors import Note
from ipmvole.fitting.laplace.descent import Descent, Preconditioner, Start
from ipmvole.fitting.laplace.hessian import Effects
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.likelihood.predictors import Predictors
from ipmvole.fitting.parameters import Coefficient

_SCREEN = 2.0
_LEVEL = 0.01
"""This is the level of the test over all stages and phases together."""


class SurvivalCheck(NamedTuple):
    """This has the fit to use, the table that compares the two fits, and notes for the user."""

    fit: MultistateFit
    table: pd.DataFrame
    notes: list[Note]


def check_survival(
    problem: Multistate, conditional: Multistate, mode: MultistateFit, final: MultistateFit
) -> SurvivalCheck:
    """Compare the two estimates of survival in each stage and phase.

    Args:
        conditional: the same study, conditioned on first capture.
        mode, final: the joint fit at its mode, and with its final estimates.
    """
    marked = conditional.fit(mode.formulas, _as_start(problem, conditional, mode))
    groups, columns, steps = _mean_logits(problem, mode)
    ours, theirs = (_estimates(fit, columns, steps) for fit in (mode, marked))
    limit = -ndtri(_LEVEL / 2 / len(groups))
    # The joint fit's errors are the smaller, so only a difference beyond them needs the other's.
    errors = _errors(mode, columns, steps)
    if (np.abs(ours - theirs) > _SCREEN * errors).any():
        marked = conditional.examine(marked)
        errors = np.maximum(errors, _errors(marked, columns, steps))
    z = (ours - theirs) / errors if marked.converged else np.full(len(ours), np.nan)
    table = groups.assign(joint=expit(ours), conditional=expit(theirs), z=z)
    if not (np.abs(z) > limit).any():
        return SurvivalCheck(final, table, [])
    worst = table.loc[int(np.abs(z).argmax())]
    message = (
        f'The whole population puts {worst["stage"]} survival in "{worst["phase"]}" at '
        f"{worst['joint']:.2f}, and the marked animals alone at {worst['conditional']:.2f} (z = "
        f"{worst['z']:.1f}). So the model of the entries is not quite right. "
    )
    held = _hold(problem, mode, final, marked)
    if held is None:
        message += (
            "Survival could not be held at the marked animals' estimate; take it as approximate."
        )
    else:
        message += "Survival is held at the marked animals' estimate, and the rest is fitted to it."
    return SurvivalCheck(held or final, table, [Note("warning", "survival", message)])


def _as_start(problem: Multistate, conditional: Multistate, fit: MultistateFit) -> MultistateFit:
    """Take out of the joint fit whatever the conditional likelihood does not have."""
    assert fit.posterior is not None and fit.hessian is not None
    model, effects = Predictors(conditional.likelihood, fit.formulas, fit.parts), fit.effects
    kept = [list(fit.estimate).index(key) for key in model.keys]
    columns = [n for n, name in enumerate(effects.varying) if name in model.designs]
    sd, covariance = effects.sd[columns], fit.posterior.covariance[np.ix_(kept, kept)]
    coupling = fit.posterior.coupling.reshape(*effects.values.shape, len(fit.estimate))
    coupling = coupling[:, columns][..., kept].reshape(-1, len(kept))
    varying = tuple(effects.varying[n] for n in columns)
    return replace(
        fit,
        designs=model.designs,
        estimate={key: fit.estimate[key] for key in model.keys},
        neg2_log_lik=np.inf,
        effects=replace(effects, varying=varying, sd=sd, values=effects.values[:, columns]),
        exposure=None,
        hessian=None,
        posterior=None,
        preconditioner=Preconditioner(
            covariance, coupling, Effects(fit.hessian.keeping(columns, sd), sd)
        ),
    )


def _mean_logits(problem: Multistate, fit: MultistateFit) -> tuple[pd.DataFrame, Array, Array]:
    """Return the groups of stage and phase, and the weights that give each one's mean logit.

    The mean is over the group's releases. The weights are `[group, coefficient]` and `[group,
    step]`.
    """
    h, layout = problem.layout.histories, problem.layout
    matrix = problem.evidence["survival"].matrix(fit.formulas["survival"])
    rows = np.flatnonzero(h.released)
    found, group = np.unique(
        2 * layout.phase.ravel()[h.slot[rows]] + h.adult[rows], return_inverse=True
    )
    columns, steps = np.zeros((len(found), matrix.shape[1])), np.zeros((len(found), h.steps))
    np.add.at(columns, group, matrix)
    np.add.at(steps, (group, h.step[rows]), 1)
    releases, levels = steps.sum(axis=1, keepdims=True), layout.coding.levels
    labels = {
        "phase": np.take(levels["phase"], found // 2),
        "stage": np.take(levels["stage"], found % 2),
    }
    return pd.DataFrame(labels), columns / releases, steps / releases


def _of_survival(fit: MultistateFit) -> tuple[BoolArray, BoolArray]:
    """Return which of the fixed parameters, and which columns of the effects, are survival's."""
    fixed = [isinstance(key, Coefficient) and key.response == "survival" for key in fit.estimate]
    return np.array(fixed), np.array([name == "survival" for name in fit.effects.varying], bool)


def _estimates(fit: MultistateFit, columns: Array, steps: Array) -> Array:
    fixed, varying = _of_survival(fit)
    return columns @ fit.vector[fixed] + steps @ fit.effects.values[:, varying].sum(axis=1)


def _errors(fit: MultistateFit, columns: Array, steps: Array) -> Array:
    assert fit.posterior is not None
    (fixed, varying), posterior = _of_survival(fit), fit.posterior
    effects = (steps[..., None] * varying).reshape(len(steps), -1)
    weights = -effects @ posterior.coupling
    weights[:, fixed] += columns
    variance = ((weights @ posterior.covariance) * weights).sum(axis=1)
    return np.sqrt(variance + (posterior.standardise(effects.T) ** 2).sum(axis=0))


def _hold(
    problem: Multistate, mode: MultistateFit, final: MultistateFit, marked: MultistateFit
) -> MultistateFit | None:
    """Fit the rest again with survival held at that of `marked`. Return None if that fails."""
    assert mode.posterior is not None and final.covariance is not None
    assert marked.covariance is not None
    (fixed, varying), (their_fixed, their_varying) = _of_survival(mode), _of_survival(marked)
    model = problem.predictors(mode)
    objective = problem.with_priors(model, mode.stabilised)[0]

    def holding(point: Array, effects: Array) -> tuple[Array, Array]:
        point, effects = point.copy(), effects.copy()
        point[fixed] = marked.vector[their_fixed]
        effects[:, varying] = marked.effects.values[:, their_varying]
        return point, effects

    def held(point: Array, effects: Array) -> tuple[float, Array, Array]:
        value, slope, effects_slope = objective(*holding(point, effects))
        return value, slope * ~fixed, effects_slope * ~varying

    # The search moves copies of survival's effects, which nothing but their prior acts on.
    posterior, free = mode.posterior, mode.effects.values * ~varying
    start = Start(
        mode.vector,
        free,
        np.linalg.inv(posterior.covariance),
        posterior.coupling,
        posterior,
        problem.units(model),
    )
    descent = Descent(held, start, mode.effects.sd, lambda iterate: False)
    if not descent.converged:
        return None
    point, effects = holding(descent.end.fixed, descent.end.effects)

    # Survival takes the conditional fit's covariance, and the rest keep their regression on it.
    own, covariance = np.flatnonzero(fixed), final.covariance
    block = covariance[np.ix_(own, own)]
    regression = np.linalg.solve(block, covariance[own]).T
    wider = marked.covariance[np.ix_(their_fixed, their_fixed)] - block
    covariance = covariance + regression @ wider @ regression.T
    return replace(final.following(mode, point, effects), covariance=covariance)
