"""The results of statsmodels and pyGAM as a `Fit`. Neither library is imported."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.regressions.fit import (
    Columns,
    Fit,
    Result,
    Variable,
    check_separation,
    unconverged,
)
from ipmvole.ipm.regressions.formulas import design_of

GROUP = "group"
_LINEAR = ("OLS", "WLS", "MixedLM")
_WITH_FAMILY = ("GLM", "GEE")
_BINARY = ("Logit", "Probit")
_COUNTS = ("Poisson", "NegativeBinomial", "NegativeBinomialP")
_GAMS = ("LinearGAM", "LogisticGAM", "PoissonGAM", "GammaGAM", "InvGaussGAM", "GAM")
_OVERDISPERSED = 2.0
_MOST_GROUP_EFFECTS = 300

_READ: WeakKeyDictionary[Result, tuple[bytes, Fit]] = WeakKeyDictionary()


def fit_of(result: Result) -> Fit:
    """One result always gives the same `Fit`, which is how its rates come to share draws."""
    library, kind = type(result).__module__.partition(".")[0], type(result).__name__
    model = type(getattr(result, "model", None)).__name__
    if library == "pygam" and kind in _GAMS and hasattr(result, "coef_"):
        read, coefficients = _of_gam, result.coef_
    elif library == "statsmodels" and model in (*_LINEAR, *_WITH_FAMILY, *_BINARY, *_COUNTS):
        read, coefficients = _of_statsmodels, result.params
    elif (library == "pygam" and kind in _GAMS) or (
        library == "statsmodels" and hasattr(result, "fit")
    ):
        raise InputError(f"This {kind} has not been fitted. Give what its .fit() returns.")
    else:
        raise InputError(
            f"from_regression cannot read a {model if library == 'statsmodels' else kind}. It "
            f"reads statsmodels' {', '.join((*_LINEAR, *_WITH_FAMILY, *_BINARY, *_COUNTS))}, and "
            f"pyGAM's {', '.join(_GAMS)}. Write any other rate as a function of size."
        )
    # pyGAM fits again in place.
    state = np.asarray(coefficients, dtype=float).tobytes()
    if result not in _READ or _READ[result][0] != state:
        _READ[result] = state, read(result)
    return _READ[result][1]


def _of_statsmodels(result: Result) -> Fit:
    model, kind = result.model, type(result.model).__name__
    formula = getattr(model, "formula", None)
    label = " ".join(str(formula or f"{kind} of {model.endog_names}").split())
    if model.exog is None:
        raise InputError(f'The regression "{label}" has lost its data. Do not use remove_data.')
    exog = np.asarray(model.exog, dtype=float)
    count = exog.shape[1]
    names = [str(name) for name in model.exog_names][:count]
    try:
        if "Regularized" in type(result).__name__ or type(result).__name__.startswith("L1"):
            raise ValueError("it is penalised")
        covariance = np.asarray(result.cov_params(), dtype=float)[:count, :count]
    except (AttributeError, ValueError, np.linalg.LinAlgError) as error:
        raise InputError(
            f'The regression "{label}" has no covariance of its coefficients ({error}). Fit it '
            "with .fit(), and with fewer terms if some are redundant."
        ) from error
    family = type(model.family).__name__ if kind in _WITH_FAMILY else kind
    if family in ("Binomial", *_BINARY, *_COUNTS):
        highest = (model.endog == 1) & (family in ("Binomial", *_BINARY))
        check_separation(label, exog, covariance, names, 1.0 * highest - (model.endog == 0))
    run = getattr(result, "results_constrained", result)
    returned = getattr(run, "mle_retvals", None) or {}
    if not (getattr(run, "converged", True) and returned.get("converged", True)):
        raise unconverged(label)

    gaussian, design = family in ("Gaussian", *_LINEAR), design_of(model, label)
    extras = {name for name in ("offset", "exposure") if getattr(model, name, None) is not None}
    weights = getattr(model, "weights" if kind == "WLS" else "var_weights", 1)
    if gaussian and np.any(weights != 1):
        extras.add("weights")
    fit = Fit(
        label=label,
        names=names,
        estimate=np.asarray(result.params, dtype=float)[:count],
        covariance=covariance,
        inverse_link=_inverse_link(model, kind),
        extras=frozenset(extras),
        unknowable=_unknowable(exog),
        sd=float(np.sqrt(result.scale)) if gaussian else None,
        freedom=float(result.df_resid),
        doubts=_overdispersion(result, family),
        **design._asdict(),
    )
    return _with_groups(fit, result) if kind == "MixedLM" else fit


def _inverse_link(model: Result, kind: str) -> Callable[[Array], Array]:
    from scipy.special import expit, ndtr

    if kind in _WITH_FAMILY:
        return model.family.link.inverse
    if kind in _BINARY:
        return expit if kind == "Logit" else ndtr
    return np.exp if kind in _COUNTS else np.positive


def _unknowable(exog: Array) -> Array | None:
    """Redundant columns do no harm unless a prediction depends on how they were shared out."""
    scale = np.abs(exog).max(axis=0)
    scale[scale == 0] = 1
    _, values, directions = np.linalg.svd(np.linalg.qr(exog / scale, mode="r"))
    rank = int((values > 1e-11 * values[0]).sum())
    return (directions[rank:] / scale).T if rank < exog.shape[1] else None


def _overdispersion(result: Result, family: str) -> tuple[str, ...]:
    trials = np.max(getattr(result.model, "n_trials", 1))
    if family != "Poisson" and not (family == "Binomial" and trials > 1):
        return ()
    if result.cov_type != "nonrobust" or result.scale != 1 or result.df_resid <= 0:
        return ()
    pearson = getattr(result, "pearson_chi2", None) or np.sum(result.resid_pearson**2)
    if (ratio := pearson / result.df_resid) < _OVERDISPERSED:
        return ()
    return (
        f"its counts vary {ratio:.3g} times as much as it assumes, so its share of the intervals "
        'is too narrow. Fit it with cov_type="HC0", or with a negative binomial family',
    )


def _with_groups(fit: Fit, result: Result) -> Fit:
    """A mixed model, with each group's effects as further coefficients where that can be done.

    Given the fixed effects β and the variances, a group's effects are Normal with the mean
    M Z'(y - Xβ) and the covariance σ²M, where M = (σ²I + G Z'Z)⁻¹ G.
    """
    from scipy.linalg import block_diag

    model, count = result.model, fit.estimate.size
    fit = replace(
        fit,
        mixed=True,
        freedom=max(fit.freedom - model.n_groups + 1, 1),
        left_out=("the uncertainty of the variances between groups",),
    )
    if model.k_vc or model.k_re * model.n_groups > _MOST_GROUP_EFFECTS:
        return fit
    # [coefficient, random effect]: each must be a column of the fixed design.
    picks = np.linalg.lstsq(model.exog, model.exog_re)[0]
    if not np.allclose(model.exog @ picks, model.exog_re):
        return fit
    groups, between = list(model.group_labels), np.asarray(result.cov_re)
    means, slopes, spreads = [fit.estimate], [np.eye(count)], [np.zeros((count, count))]
    for y, x in zip(model.endog_li, model.exog_li, strict=True):
        z = x @ picks
        pooling = np.linalg.solve(result.scale * np.eye(model.k_re) + between @ z.T @ z, between)
        means.append(pooling @ z.T @ (y - x @ fit.estimate))
        slopes.append(-pooling @ z.T @ x)
        spreads.append(result.scale * pooling)
    slope, fixed = np.vstack(slopes), fit.encode

    def encode(columns: Columns) -> Array:
        x = fixed({name: values for name, values in columns.items() if name != GROUP})
        chosen = columns[GROUP][0] if GROUP in columns else None
        return np.hstack([x, *((group == chosen) * (x @ picks) for group in groups)])

    effects = [f"{name}[{group}]" for group in groups for name in model.data.exog_re_names]
    return replace(
        fit,
        names=[*fit.names, *effects],
        estimate=np.concatenate(means),
        covariance=slope @ fit.covariance @ slope.T + block_diag(*spreads),
        encode=encode,
        groups=() if GROUP in fit.variables else tuple(groups),
        cache={},
    )


def _of_gam(result: Result) -> Fit:
    gam, label = deepcopy(result), f"{type(result).__name__}({result.terms})"
    statistics = gam.statistics_
    columns = tuple(f"column {index}" for index in range(statistics["m_features"]))
    variables: dict[str, Variable] = {}
    for whole in gam.terms:
        for term in [] if whole.isintercept else list(whole) if whole.istensor else [whole]:
            low, high = map(float, term.edge_knots_)
            variables[columns[term.feature]] = (
                Variable(levels=tuple(np.arange(low + 0.5, high).tolist()))
                if term.dtype == "categorical"
                else Variable(low, high)
            )
        if getattr(whole, "by", None) is not None:
            variables.setdefault(columns[whole.by], Variable())

    def encode(given: Columns) -> Array:
        table = np.column_stack(np.broadcast_arrays(*(given.get(name, 0.0) for name in columns)))
        return gam.terms.build_columns(table.astype(float)).toarray()

    names = [f"coefficient {index}" for index in range(len(gam.coef_))]
    family = type(gam.distribution).__name__
    if family in ("BinomialDist", "PoissonDist"):
        along = {name: _across(seen) for name, seen in variables.items()}
        check_separation(label, encode(along), statistics["cov"], names)
    if not gam.logs_.get("diffs", [0])[-1] < gam.tol:
        raise unconverged(label)
    trials = getattr(gam.distribution, "levels", 1)
    return Fit(
        label=label,
        names=names,
        estimate=gam.coef_,
        covariance=statistics["cov"],
        encode=encode,
        inverse_link=lambda linear: gam.link.mu(linear, gam.distribution) / trials,
        variables=variables,
        columns=columns,
        unnamed=True,
        sd=float(statistics["scale"]) if family == "NormalDist" else None,
        freedom=statistics["n_samples"] - statistics["edof"],
        left_out=("the choice of smoothness, and any bias from smoothing",),
    )


def _across(seen: Variable, count: int = 50) -> Array:
    """pyGAM keeps no data, so values are taken across their range."""
    if seen.levels:
        return np.resize(np.array(seen.levels), count)
    return np.linspace(seen.low, seen.high, count) if np.isfinite(seen.low) else np.ones(count)
