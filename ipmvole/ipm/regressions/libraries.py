"""Read the results of statsmodels and pyGAM as a `Fit`. Neither library is imported."""

import re
from collections.abc import Callable
from copy import deepcopy
from functools import partial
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
from ipmvole.ipm.regressions.formulas import Namespace, design_of, formula_of
from ipmvole.ipm.regressions.mixed import with_generalised_effects, with_linear_effects
from ipmvole.messages import listing

_LINEAR = ("OLS", "WLS", "MixedLM")
_WITH_FAMILY = ("GLM", "GEE")
_BINARY = ("Logit", "Probit")
_COUNTS = ("Poisson", "NegativeBinomial", "NegativeBinomialP")
_MIXED = ("BinomialBayesMixedGLM", "PoissonBayesMixedGLM")
_STATSMODELS = (*_LINEAR, *_WITH_FAMILY, *_BINARY, *_COUNTS, *_MIXED)
_GAMS = ("LinearGAM", "LogisticGAM", "PoissonGAM", "GammaGAM", "InvGaussGAM", "GAM")
_OVERDISPERSED = 2.0
_SUCCESSES = ("true", "t", "yes", "y", "1", "1.0", "alive")

_READ: WeakKeyDictionary[Result, tuple[bytes, Fit]] = WeakKeyDictionary()


def is_result(value: object) -> bool:
    """Return whether this is a fit of statsmodels or pyGAM, and so is not yet a rate."""
    return type(value).__module__.startswith(("statsmodels.", "pygam."))


def fit_of(result: Result, namespace: Namespace) -> Fit:
    """Read a fitted regression. One result always gives one `Fit`, so its rates share draws."""
    read: Callable[[Result], Fit]
    library, kind = type(result).__module__.partition(".")[0], type(result).__name__
    model = type(getattr(result, "model", None)).__name__
    if library == "pygam" and kind in _GAMS and hasattr(result, "coef_"):
        read, coefficients = _of_gam, result.coef_
    elif library == "statsmodels" and model in _STATSMODELS:
        read, coefficients = partial(_of_statsmodels, namespace=namespace), result.params
    elif (library == "pygam" and kind in _GAMS) or (
        library == "statsmodels" and hasattr(result, "fit")
    ):
        raise InputError(f"This {kind} has not been fitted. Give what its .fit() returns.")
    else:
        raise InputError(
            f"from_regression cannot read a {model if library == 'statsmodels' else kind}. It "
            f"reads statsmodels' {', '.join(_STATSMODELS)}, and "
            f"pyGAM's {', '.join(_GAMS)}. Write any other rate as a function of size."
        )
    # pyGAM fits again in place.
    state = np.asarray(coefficients, dtype=float).tobytes()
    if result not in _READ or _READ[result][0] != state:
        _READ[result] = state, read(result)
    return _READ[result][1]


def _of_statsmodels(result: Result, namespace: Namespace) -> Fit:
    model, kind = result.model, type(result.model).__name__
    label = " ".join(str(formula_of(model) or f"{kind} of {model.endog_names}").split())
    if model.exog is None:
        raise InputError(f'The regression "{label}" has lost its data. Do not use remove_data.')
    _check_outcome(model, label)
    exog = np.asarray(model.exog, dtype=float)
    count = exog.shape[1]
    names = [str(name) for name in model.exog_names][:count]
    if kind in _MIXED:
        fixed = Fit(
            label=label,
            names=names,
            estimate=result.fe_mean,
            covariance=np.diag(result.fe_sd**2),
            inverse_link=model.family.link.inverse,
            null_space=_null_space(exog),
            **design_of(model, label, namespace)._asdict(),
        )
        return with_generalised_effects(fixed, result)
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

    gaussian, design = family in ("Gaussian", *_LINEAR), design_of(model, label, namespace)
    # statsmodels keeps any keyword that a model is given, whether or not it uses it.
    given = {name for name in ("offset", "exposure") if getattr(model, name, None) is not None}
    ignored = given if kind in _LINEAR else given & {"exposure"} if kind in _BINARY else set()
    extras = given - ignored
    weights = getattr(model, "weights" if kind == "WLS" else "var_weights", 1)
    if gaussian and kind not in ("OLS", "MixedLM") and np.any(weights != 1):
        extras.add("weights")
    fit = Fit(
        label=label,
        names=names,
        estimate=np.asarray(result.params, dtype=float)[:count],
        covariance=covariance,
        inverse_link=_inverse_link(model, kind),
        extras=frozenset(extras),
        ignored=frozenset(ignored),
        null_space=_null_space(exog),
        sd=float(np.sqrt(result.scale)) if gaussian else None,
        residual_df=float(result.df_resid),
        cluster_df=_cluster_df(result, kind),
        caveats=(
            *_overdispersion(result, family),
            *(
                f"{kind} ignored the {name} that it was given, so the rate has none. Use glm"
                for name in sorted(ignored)
            ),
        ),
        **design._asdict(),
    )
    return with_linear_effects(fit, result) if kind == "MixedLM" else fit


def _check_outcome(model: Result, label: str) -> None:
    """Refuse a fit to a category, unless the level that it models is plainly the success.

    A formula makes a column of each level, such as `alive[False]` and `alive[True]`. A binomial
    fit then takes the first column for its successes.
    """
    columns = [] if isinstance(model.endog_names, str) else list(model.endog_names)
    parts = [re.fullmatch(r"(.+?)\[(.*)\]", str(column), re.DOTALL) for column in columns]
    levels = [part[2] for part in parts if part]
    if len(levels) < 2 or (len(levels) == 2 and levels[0].strip().lower() in _SUCCESSES):
        return
    raise InputError(
        f'The regression "{label}" models the probability of {columns[0]}, because statsmodels '
        f"takes the first of the levels {listing(levels)} for the success. Make the outcome a "
        "column of numbers, with 1 for the event that the rate is the probability of and 0 for "
        "any other, and fit it again."
    )


def _cluster_df(result: Result, kind: str) -> float | None:
    """Return the degrees of freedom of clustered standard errors, or None if they are not
    clustered.
    """
    if kind == "GEE":
        return None if result.cov_type == "naive" else result.model.num_group - 1
    return getattr(result, "df_resid_inference", None)


def _inverse_link(model: Result, kind: str) -> Callable[[Array], Array]:
    from scipy.special import expit, ndtr

    if kind in _WITH_FAMILY:
        return model.family.link.inverse
    if kind in _BINARY:
        return expit if kind == "Logit" else ndtr
    return np.exp if kind in _COUNTS else np.positive


def _null_space(exog: Array) -> Array | None:
    """Return the null space of the design as `[coefficient, direction]`, or None if it has full
    rank.

    Redundant columns do no harm unless a prediction has a part in that space.
    """
    scale = np.abs(exog).max(axis=0)
    scale[scale == 0] = 1
    _, values, directions = np.linalg.svd(np.linalg.qr(exog / scale, mode="r"))
    rank = int((values > 1e-11 * values[0]).sum())
    return (directions[rank:] / scale).T if rank < exog.shape[1] else None


def _overdispersion(result: Result, family: str) -> tuple[str, ...]:
    model = result.model
    # Proportions come with their trials as weights. Outcomes of 0 and 1 cannot be overdispersed.
    several = np.max(getattr(model, "n_trials", 1)) > 1 or np.any(model.endog % 1)
    if family != "Poisson" and not (family == "Binomial" and several):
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


def _of_gam(result: Result) -> Fit:
    gam, label = deepcopy(result), f"{type(result).__name__}({result.terms})"
    statistics = gam.statistics_
    columns = tuple(f"column {index}" for index in range(statistics["m_features"]))
    variables: dict[str, Variable] = {}
    for whole in gam.terms:
        for term in [] if whole.isintercept else list(whole) if whole.istensor else [whole]:
            variables[columns[term.feature]] = _gam_variable(term)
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
        residual_df=statistics["n_samples"] - statistics["edof"],
        left_out=("the choice of smoothness, and any bias from smoothing",),
    )


def _gam_variable(term: Result) -> Variable:
    """Describe a term's predictor.

    Of a category, pyGAM keeps only the lowest and highest level, and their number.
    """
    low, high = map(float, term.edge_knots_)
    if term.dtype != "categorical":
        return Variable(low, high)
    levels = tuple(np.arange(low + 0.5, high).tolist())
    if len(levels) == term.n_splines and levels[-1] == high - 0.5:
        return Variable(levels=levels)
    advice = (
        f" Its {term.n_splines} levels are not numbered consecutively, and pyGAM records only the "
        "lowest and the highest. Number them 0, 1, 2 and so on, and fit it again."
    )
    return Variable(levels=(low + 0.5, high - 0.5), advice=advice)


def _across(seen: Variable, count: int = 50) -> Array:
    """Return values across a predictor's range, which stand in for the data that pyGAM does not
    keep.
    """
    if seen.levels:
        return np.resize(np.array(seen.levels), count)
    return np.linspace(seen.low, seen.high, count) if np.isfinite(seen.low) else np.ones(count)
