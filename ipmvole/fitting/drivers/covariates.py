"""Work out the drivers that formulas name: lagged covariates, and the fitted density."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.model import Formulas
from ipmvole.errors import InputError, Note
from ipmvole.fitting.terms.formula import DENSITY, Lag, lags_in, names
from ipmvole.messages import counted, quoted

_MOST_RUNS = 6


class Named(NamedTuple):
    """This holds the drivers that have to be worked out before a fit.

    Attributes:
        values: by name, `[site, step]`.
        uncovered: by name and step, where there was no value and the mean stands in.
        densities: by name, the lag of each that comes from abundance; 0 for abundance itself.
        notes: by name, what to tell the user if a chosen model has it.
    """

    values: dict[str, Array]
    uncovered: dict[str, BoolArray]
    densities: dict[str, int]
    notes: dict[str, Note]


def log_density(abundance: Array) -> Array:
    return np.log(np.maximum(abundance, 1))


def lagged(values: Array, steps: int, fill: float = np.nan) -> Array:
    """Return the values of so many steps before, along the last axis."""
    earlier = np.full((*values.shape[:-1], steps), fill)
    return np.concatenate([earlier, values], axis=-1)[..., : values.shape[-1]]


def named_drivers(
    study: Study, sessions: pd.DataFrame, formulas: Formulas, fitted: pd.DataFrame | None
) -> Named:
    """Work out each lag that the formulas name, the density, and covariates that have gaps.

    Args:
        sessions: by step, with every numeric variable that can be lagged.
        fitted: the `site_sessions` of an earlier fit. Without them the density is 0 throughout.

    Raises:
        InputError: A driver has no value at most of the steps.
    """
    given = [texts for texts in asdict(formulas).values() if texts is not None]
    texts = [text for some in given for text in ([some] if isinstance(some, str) else some)]
    shape, earlier = (len(study.sites), len(sessions)), study.earlier_covariates
    series = {name: np.broadcast_to(x.to_numpy(float), shape) for name, x in sessions.items()}
    has_density = DENSITY not in study.sessions and any(names(text, DENSITY) for text in texts)
    if has_density:
        series[DENSITY] = np.zeros(shape) + (0 if fitted is None else _density(study, fitted))
    lags = {lag for text in texts for lag in lags_in(text, list(map(str, series)))}
    lags |= {Lag(name, 0) for name in [*earlier, *[DENSITY] * has_density]}

    found = Named({}, {}, {}, {})
    for lag in sorted(lags):
        name, values = str(lag), lagged(series[lag.variable], lag.steps)
        uncovered = np.arange(shape[1]) < lag.steps
        if lag.variable in earlier:
            before = earlier[lag.variable].reindex(np.flatnonzero(uncovered) - lag.steps)
            values[:, uncovered] = before.to_numpy(float)
            uncovered = np.isnan(values[0])
        if uncovered.mean() > 0.5 and any(names(text, lag.variable) for text in texts):
            raise InputError(
                f"{quoted(name)} has no value for {_sessions(study, uncovered)}, which are most of "
                "the steps. Use a shorter lag or a longer series, or select the years it covers."
            )
        if uncovered.all():
            continue
        values[:, uncovered] = np.nanmean(values)
        found.values[name], found.uncovered[name] = values, uncovered
        if has_density and lag.variable == DENSITY:
            found.densities[name] = lag.steps
        if uncovered.any():
            message = (
                f"{quoted(name)} has no value for {counted(int(uncovered.sum()), 'step')}: "
                f"{_sessions(study, uncovered)}. It is held at its mean there, so those steps say "
                "nothing about its slope."
            )
            found.notes[name] = Note("warning", "covariates", message)
    return found


def _density(study: Study, fitted: pd.DataFrame) -> Array:
    """Return the log density by step, of all sites together, with those outside their span at their
    usual share.

    A site's own numbers would be too few and too uncertain wherever sites are small plots.
    """
    sums = fitted.dropna(subset="abundance").groupby("session")[["abundance", "share"]].sum()
    total = (sums["abundance"] / sums["share"]).reindex(study.sessions["session"])
    return log_density(total.interpolate(limit_direction="both").to_numpy(float))


def _sessions(study: Study, steps: BoolArray) -> str:
    """Put some steps into words, as runs of dates or else of session numbers."""
    dates = study.sessions["date"]
    labels: Iterable[object] = "session " + study.sessions["session"].astype(str)
    labels = list(labels if dates.isna().any() else dates.dt.strftime("%Y-%m-%d"))
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
    runs = [f"{labels[a]}{f' to {labels[b - 1]}' * bool(b - a > 1)}" for a, b in edges]
    more = f" and {counted(len(runs) - _MOST_RUNS, 'more gap')}" * (len(runs) > _MOST_RUNS)
    return ", ".join(runs[:_MOST_RUNS]) + more
