"""Draw parameters from a multivariate Normal distribution."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import is_number, whole_number
from ipmvole.errors import InputError
from ipmvole.messages import listing

Uncertainty: TypeAlias = Mapping[str, float] | pd.DataFrame
"""Uncertainty is given as standard errors by name, or as a labelled covariance matrix."""


def normal_draws(
    estimate: Mapping[str, float], uncertainty: Uncertainty, count: int, seed: int
) -> pd.DataFrame:
    """Return a row for each draw. Parameters without `uncertainty` keep their estimate."""
    if not isinstance(uncertainty, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            "uncertainty must name its parameters: give a dict of standard errors, or a "
            "covariance matrix as a DataFrame with the names on both sides."
        )
    named = list(uncertainty.keys())
    if unknown := [name for name in named if name not in estimate]:
        raise InputError(
            f"uncertainty names {listing(unknown)}, but the parameters are {listing(estimate)}."
        )
    names = [name for name in estimate if name in named]
    generator = np.random.default_rng(whole_number("seed", seed, least=0))
    noise = generator.standard_normal((count, len(names)))
    if isinstance(uncertainty, pd.DataFrame):
        noise = noise @ _square_root(uncertainty, names)
    else:
        for name in names:
            if not (is_number(uncertainty[name]) and uncertainty[name] >= 0):
                raise InputError(
                    f'The standard error of "{name}" is {uncertainty[name]!r}. It must be finite '
                    "and not negative."
                )
        noise *= [uncertainty[name] for name in names]
    draws = pd.DataFrame({name: np.full(count, float(value)) for name, value in estimate.items()})
    draws[names] += noise
    return draws


def _correlation(covariance: Array) -> Array:
    sd = np.sqrt(np.diag(covariance))
    scale = np.where(sd > 0, sd, 1.0)
    return covariance / np.outer(scale, scale)


def correlation_root(covariance: Array) -> Array:
    """Return the symmetric square root of the correlation matrix.

    That root is unique, so no draw depends on the linear algebra library.
    """
    values, vectors = np.linalg.eigh(_correlation(covariance))
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def _square_root(covariance: pd.DataFrame, names: list[str]) -> Array:
    if covariance.shape == (len(names), len(names)) and set(covariance.index) == set(names):
        matrix = covariance.loc[names, names].to_numpy(dtype=float)
        if np.isfinite(matrix).all() and (np.diag(matrix) >= 0).all():
            # On the scale of correlations, parameters of very different sizes are judged alike.
            correlation = _correlation(matrix)
            values = np.linalg.eigvalsh(correlation)
            if np.allclose(correlation, correlation.T, atol=1e-6) and (values > -1e-6).all():
                return correlation_root(matrix) * np.sqrt(np.diag(matrix))
    raise InputError(
        "uncertainty is not a covariance matrix. It needs the same names on its rows and columns, "
        "and must be finite, symmetric and positive semi-definite."
    )
