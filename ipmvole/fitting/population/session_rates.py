"""This module works out abundance, survival, maturation and recapture, step by step."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.likelihood.predictors import Prediction
from ipmvole.fitting.likelihood.study.layout import Layout

QUANTITIES = ("abundance", "Sj", "Sa", "M", "recapture")


class SessionRates:
    """Survival and maturation are means over the masses of the step's phase, which are known at
    every step, so that a series shows the rates and not the few animals that were caught.
    Sites count for their usual share, whether or not they were trapped."""

    def __init__(self, layout: Layout, animals: Array, shares: Array) -> None:
        """`animals` is `[stage, phase, node]`, and `shares` is by site."""
        self._layout, occasions = layout, layout.occasions
        # A phase without the stage falls back on the trace of the others.
        animals = animals + 1e-12 * animals.sum(axis=1, keepdims=True)
        phase = layout.phase[occasions.site, occasions.step]
        self._shapes = (animals / animals.sum(axis=2, keepdims=True))[:, phase]
        self._shares = sum_by(occasions.of.ravel(), shares.repeat(layout.histories.steps))

    def at(self, now: Prediction) -> Array:
        """Return Sj, Sa and M, each by step."""
        layout, shapes, rates = self._layout, self._shapes, now.transition
        survival = (rates.survival[:, : layout.grid].reshape(shapes.shape) * shapes).sum(axis=2)
        maturation = rates.maturation[: layout.grid].reshape(shapes.shape[1:]) * shapes[0]
        by_occasion = (*survival, maturation.sum(axis=1))
        by_step = np.array([sum_by(layout.occasions.step, self._shares * x) for x in by_occasion])
        if layout.scheme.adult_from is not None:
            by_step[-1] = np.nan
        return np.where(layout.histories.at_risk, by_step, np.nan)


def session_table(sessions: pd.DataFrame, estimate: Array, drawn: Array | None) -> pd.DataFrame:
    """Return a row for each quantity and step at which it exists."""
    low, high = np.full((2, *estimate.shape), np.nan)
    if drawn is not None:
        low, high = np.percentile(drawn, [2.5, 97.5], axis=0)
    tables = [
        sessions[["session", "date"]].assign(
            quantity=name, estimate=estimate[row], low=low[row], high=high[row]
        )
        for row, name in enumerate(QUANTITIES)
    ]
    return pd.concat(tables).dropna(subset="estimate").reset_index(drop=True)
