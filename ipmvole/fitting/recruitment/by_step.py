"""This module works out the quantities of `session_rates`, from captures that are divided by their
recapture.
"""

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.population.session_rates import SessionRates
from ipmvole.fitting.recruitment.census import Census, Sample


class ByStep:
    def __init__(self, census: Census, point: Sample) -> None:
        self._census, h, layout = census, census.histories, census.detector.layout
        nodes, weights = layout.unseen.nodes, census.corrected(point)
        position = np.interp(h.carried_mass, nodes, np.arange(len(nodes)))
        below = np.floor(position).astype(int)
        animals = np.zeros((2, len(census.phases), len(nodes) + 1))
        cell = h.adult.astype(int), census.phase
        np.add.at(animals, (*cell, below), weights * h.weighed * (1 - position + below))
        np.add.at(animals, (*cell, below + 1), weights * h.weighed * (position - below))
        self._rates = SessionRates(layout, animals[..., :-1], census.shares)

    def at(self, sample: Sample, rng: np.random.Generator | None = None) -> Array:
        """Return the values by quantity and step. With `rng`, abundance has the error of the count
        in it too.
        """
        h, detection = self._census.histories, sample.detection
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
        counts = np.where(h.trapped, [total, recapture], np.nan)
        return np.array([counts[0], *self._rates.at(detection.prediction), counts[1]])
