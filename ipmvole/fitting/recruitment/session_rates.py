"""Abundance, survival, maturation and recapture, step by step."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.fitting.recruitment.abundance import sum_by
from ipmvole.fitting.recruitment.census import Census, Sample

QUANTITIES = ("abundance", "Sj", "Sa", "M", "recapture")


class SessionRates:
    """Survival and maturation are means over the masses of the step's phase, which are known at
    every step, so that a series shows the rates and not the few animals that were caught.
    Sites count for their usual share, whether or not they were trapped."""

    def __init__(self, census: Census, point: Sample) -> None:
        self._census, h = census, census.histories
        nodes, weights = census.detector.layout.unseen.nodes, census.corrected(point)
        position = np.interp(h.carried_mass, nodes, np.arange(len(nodes)))
        below = np.floor(position).astype(int)
        # By stage, phase and node. A phase without the stage falls back on the trace of the others.
        shapes = np.zeros((2, len(census.phases), len(nodes) + 1))
        cell = h.adult.astype(int), census.phase
        np.add.at(shapes, (*cell, below), weights * h.weighed * (1 - position + below))
        np.add.at(shapes, (*cell, below + 1), weights * h.weighed * (position - below))
        shapes = (shapes + 1e-12 * shapes.sum(axis=1, keepdims=True))[..., :-1]
        self._spells = spells = census.detector.layout.likelihood.calendars.spells
        phase = census.phase_of_slot[spells.site, spells.step]
        self._shapes = (shapes / shapes.sum(axis=2, keepdims=True))[:, phase]
        self._shares = sum_by(spells.of.ravel(), census.shares.repeat(h.steps))
        self._at_risk = h.at_risk

    def at(self, sample: Sample, rng: np.random.Generator | None = None) -> Array:
        """By quantity and step. With `rng`, abundance has the error of the count in it too."""
        h, detection = self._census.histories, sample.detection
        now, grid = detection.prediction, self._shapes[0].size
        survival = (now.survival[:, :grid].reshape(self._shapes.shape) * self._shapes).sum(axis=2)
        maturation = now.maturation[0, :grid].reshape(self._shapes.shape[1:]) * self._shapes[0]
        by_spell = (*survival, maturation.sum(axis=1))
        by_step = np.array([sum_by(self._spells.step, self._shares * rate) for rate in by_spell])
        if self._census.adult_from is not None:
            by_step[-1] = np.nan
        caught = sum_by(h.step, detection.resident, h.steps)
        present = sum_by(h.step, detection.stands_for, h.steps)
        recapture = np.minimum(detection.recapture.mean(axis=1), 1)
        np.divide(caught, present, out=recapture, where=present > 0)
        if rng is not None:
            # The animals missed are negative binomial. Half a capture more (Jeffreys' prior) keeps
            # a session without any from being certain.
            odds = detection.stands_for - detection.resident
            missed = sum_by(h.step, odds * rng.exponential(size=len(odds)), h.steps)
            missed += (1 / recapture - 1) * rng.gamma(0.5, size=h.steps)
            present = caught + rng.poisson(np.minimum(missed, 1e12))
        total = self._census.over_all_sites(present)
        if rng is not None and (partial := np.flatnonzero(total > present + 1e-6)).size:
            # The shut sites hold their usual share only on average.
            expected = rng.gamma(present[partial]) * (total[partial] / present[partial] - 1)
            total[partial] = present[partial] + rng.poisson(np.minimum(expected, 1e12))
        rates = np.where(self._at_risk, by_step, np.nan)
        counts = np.where(h.trapped, [total, recapture], np.nan)
        return np.array([counts[0], *rates, counts[1]])


def session_table(sessions: pd.DataFrame, estimate: Array, drawn: Array | None) -> pd.DataFrame:
    """A row for each quantity and step at which it exists."""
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
