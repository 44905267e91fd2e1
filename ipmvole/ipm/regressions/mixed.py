"""Read mixed models, with the random effects of each group as further coefficients.

The effects are drawn together with the fixed ones, given the variances between groups.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.regressions.fit import Columns, Fit, Result, unconverged
from ipmvole.ipm.regressions.formulas import formula_of, rows_fitted

GROUP = "group"
"""`at` calls the grouping factor by this name, in a model that has only one."""
_MOST_EFFECTS = 300
_LEFT_OUT = "the uncertainty of the variances between groups"
_CONVERGED = 0.05
"""A fit may lie this many standard errors from its optimum."""
_STRONG_PRIOR = 0.5
"""A prior that moves a coefficient by more standard errors than this gives a warning."""
_COLLAPSED_SD = 0.01


class _Effect(NamedTuple):
    """This is one random effect of one group. Its column is the fixed design times `term`."""

    name: str
    factor: str
    level: object
    term: Array


def _with_effects(fit: Fit, effects: Sequence[_Effect], estimate: Array, covariance: Array) -> Fit:
    """Add these effects to the fit. `estimate` and `covariance` have the fixed ones first."""
    groups = {
        factor: tuple(dict.fromkeys(one.level for one in effects if one.factor == factor))
        for factor in dict.fromkeys(one.factor for one in effects)
    }

    def encode(columns: Columns) -> Array:
        fixed = fit.encode({name: columns[name] for name in columns if name in fit.variables})
        chosen = {factor: columns[factor][0] for factor in groups if factor in columns}
        random = ((chosen.get(one.factor) == one.level) * (fixed @ one.term) for one in effects)
        return np.column_stack([fixed, *random])

    return replace(
        fit,
        names=[*fit.names, *(effect.name for effect in effects)],
        estimate=estimate,
        covariance=covariance,
        encode=encode,
        groups=groups,
        # The design is not linear in a predictor that also picks the group.
        linear=fit.linear.difference(groups),
        cache={},
    )


def _term_of(exog: Array, values: Array) -> Array | None:
    """Return the combination of the fixed design's columns that gives these values, if there is
    one.
    """
    term = np.linalg.lstsq(exog, values)[0]
    return term if np.allclose(exog @ term, values, atol=1e-7) else None


def with_linear_effects(fit: Fit, result: Result) -> Fit:
    """Add the random effects of a `MixedLM` to the `Fit` of its fixed effects.

    Given the fixed effects β and the variances, a group's effects are Normal with the mean
    M Z'(y - Xβ) and the covariance σ²M, where M = (σ²I + G Z'Z)⁻¹ G.
    """
    from scipy.linalg import block_diag

    model, count = result.model, fit.estimate.size
    residual_df = max(fit.residual_df - model.n_groups + 1, 1)
    table = _table(model)
    named = [str(name) for name in table if table[name].tolist() == model.groups.tolist()]
    unreadable = frozenset(named) if named and not model.k_vc else None
    fit = replace(
        fit, mixed=True, residual_df=residual_df, left_out=(_LEFT_OUT,), unreadable=unreadable
    )
    if model.k_vc or model.k_re * model.n_groups > _MOST_EFFECTS or GROUP in fit.variables:
        return fit
    if (terms := _term_of(model.exog, model.exog_re)) is None:  # [coefficient, random effect]
        return fit
    between = np.asarray(result.cov_re)
    means, slopes, spreads = [fit.estimate], [np.eye(count)], [np.zeros((count, count))]
    for y, x in zip(model.endog_li, model.exog_li, strict=True):
        z = x @ terms
        pooling = np.linalg.solve(result.scale * np.eye(model.k_re) + between @ z.T @ z, between)
        means.append(pooling @ z.T @ (y - x @ fit.estimate))
        slopes.append(-pooling @ z.T @ x)
        spreads.append(result.scale * pooling)
    effects = [
        _Effect(f"{name}[{group}]", GROUP, group, term)
        for group in model.group_labels
        for name, term in zip(model.data.exog_re_names, terms.T, strict=True)
    ]
    slope = np.vstack(slopes)
    covariance = slope @ fit.covariance @ slope.T + block_diag(*spreads)
    fit = _with_effects(fit, effects, np.concatenate(means), covariance)
    return replace(fit, aliases=dict.fromkeys(named, GROUP))


def _table(model: Result) -> pd.DataFrame:
    return pd.DataFrame() if formula_of(model) is None else rows_fitted(model)


def with_generalised_effects(fit: Fit, result: Result) -> Fit:
    """Add the random effects of a binomial or Poisson mixed model to the `Fit` of its fixed ones.

    The standard errors of `fit_vb` take all coefficients as independent, which makes them several
    times too small. The covariance here is the inverse Hessian of the log posterior instead.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    model, count = result.model, fit.estimate.size
    design = sparse.hstack([sparse.csr_array(model.exog), model.exog_vc], format="csr")
    estimate = np.concatenate([result.fe_mean, result.vc_mean])
    prior_sd = np.concatenate([np.full(count, model.fe_p), np.exp(result.vcp_mean[model.ident])])
    # Both families have their canonical link, so each row's weight is its variance.
    weights = sparse.diags_array(model.family.variance(fit.inverse_link(design @ estimate)))
    hessian = splu((design.T @ weights @ design + sparse.diags_array(prior_sd**-2)).tocsc())
    variational = np.ndim(result.cov_params()) == 1
    _check_optimum(fit, result, hessian, variational)

    effects, unreadable = _settable_effects(model)
    kept = [*range(count), *(count + column for column in effects)]
    covariance = hessian.solve(sparse.eye_array(estimate.size, format="csc")[:, kept].toarray())
    covariance = covariance[kept]
    caveats = _prior_caveats(fit, covariance[:count, :count], model.fe_p)
    if not variational:
        caveats += ("fit_map understates the variation between groups. Use fit_vb",)
    left_out = (_LEFT_OUT, *["any overdispersion"] * (type(model.family).__name__ == "Poisson"))
    fit = replace(fit, mixed=True, left_out=left_out, caveats=caveats, unreadable=unreadable)
    fit = _with_effects(fit, list(effects.values()), estimate[kept], covariance)
    return replace(fit, aliases={GROUP: next(iter(fit.groups))} if len(fit.groups) == 1 else {})


def _check_optimum(fit: Fit, result: Result, hessian: Result, variational: bool) -> None:
    """Check the gradient at the estimate, because the optimiser's own verdict is often a false
    alarm.
    """
    model, count = result.model, fit.estimate.size
    if variational:
        gradient = model.vb_elbo_grad(result.params, np.sqrt(np.asarray(result.cov_params())))[0]
    else:
        gradient = model.logposterior_grad(result.params)
        if np.exp(result.vcp_mean).min() < _COLLAPSED_SD:
            raise InputError(
                f"{fit} has an SD between groups of nearly 0, which fit_map tends to give whatever "
                "the data. Fit it with fit_vb."
            )
    of_variances = np.arange(count, count + model.k_vcp)
    of_effects = np.delete(gradient, of_variances)
    distance = of_effects @ hessian.solve(of_effects)
    distance += np.sum((gradient[of_variances] * result.vcp_sd) ** 2)
    if not distance <= _CONVERGED**2:
        raise InputError(
            f"{unconverged(fit.label)} It helps to centre size, as in center(size). Do not use "
            "scale_fe=True, with which statsmodels reports the intercept of the scaled predictors."
        )


def _prior_caveats(fit: Fit, covariance: Array, prior_sd: float) -> tuple[str, ...]:
    pull = np.abs(covariance @ fit.estimate) / prior_sd**2 / np.sqrt(np.diag(covariance))
    if pull.max() <= _STRONG_PRIOR:
        return ()
    return (
        f'its prior, with an SD of {prior_sd:g}, moves "{fit.names[pull.argmax()]}" by about '
        f"{pull.max():.2g} standard errors. Unless you mean that, give a larger fe_p, such as 20",
    )


def _settable_effects(model: Result) -> tuple[dict[int, _Effect], frozenset[str] | None]:
    """Return the effects that can be asked for, by column of the random design, and
    `Fit.unreadable`.

    A factor's level can be chosen only if all its effects, intercepts and slopes, can be read.
    """
    table, random, names = _table(model), model.exog_vc.tocsc(), model.vc_names
    if len(table) != random.shape[0]:
        return {}, None
    found: dict[int, _Effect] = {}
    unreadable: set[str] = set()
    for component in np.unique(model.ident):
        columns = np.flatnonzero(model.ident == component).tolist()
        # A name such as "C(year)[2004]:size" has the factor before each pair of square brackets.
        named = re.findall(r"(\w+)\)?\[", names[columns[-1]])
        factors = [name for name in named if name in table]
        if not factors:
            return {}, None
        effects = None
        if len(factors) == 1 and len(columns) <= _MOST_EFFECTS:
            values = random[:, columns].toarray()
            labels = [names[column] for column in columns]
            effects = _effects_of(table[factors[0]], model.exog, values, labels)
        if effects is None:
            unreadable.update(factors)
        else:
            found |= dict(zip(columns, effects, strict=True))
    readable = {column: one for column, one in found.items() if one.factor not in unreadable}
    return readable, frozenset(unreadable)


def _effects_of(
    factor: pd.Series, exog: Array, values: Array, labels: list[str]
) -> list[_Effect] | None:
    """Return the effects in `values`, which is `[row, effect]`, if each level of the factor has
    one.
    """
    levels = [factor[column != 0].drop_duplicates().tolist() for column in values.T]
    term = _term_of(exog, values.sum(axis=1))
    if term is None or len(levels) != factor.nunique() or any(len(own) != 1 for own in levels):
        return None
    return [
        _Effect(label, str(factor.name), own[0], term)
        for label, own in zip(labels, levels, strict=True)
    ]
