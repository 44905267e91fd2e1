"""This module works out the chance that an adult was reproductive in a session in which it was not
examined.
"""

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.likelihood.predictors import Likelihood, Prediction
from ipmvole.fitting.parameters import Scalar, Values
from ipmvole.fitting.regression.gams import reproduction_rows
from ipmvole.fitting.terms.design import Design
from ipmvole.fitting.terms.logits import logistic

_NEWTON_ROUNDS = 12
_LARGEST_CHANGE = 1.5


class Breeding:
    """This gives R at an adult's mass, with the session effect that the examined adults
    indicate.
    """

    def __init__(self, likelihood: Likelihood, design: Design | None) -> None:
        """`design` is that of the regression. Without one, every adult is reproductive."""
        self._layout, self._design = likelihood.layout, design
        if design is not None:
            self._cells = likelihood.cells["reproduction"]
            self._matrix = self._cells.matrix(design)[0]
            layout, weighed = self._layout, self._layout.histories.with_pregnant_weighed()
            rows = self._examined = reproduction_rows(weighed)
            # A pregnant animal has no point of its own, and takes the node nearest to its mass.
            nearest = np.abs(weighed.mass[rows, None] - layout.unseen.nodes).argmin(axis=1)
            summed = np.isnan(layout.unseen.mass[rows])
            self._points = layout.point_of_capture[rows] + np.where(summed, nearest, 0)

    def chance(self, now: Prediction, values: Values, rng: np.random.Generator | None) -> Array:
        """Return R by point. The session effects are drawn with `rng`, or else at their mode."""
        layout, h = self._layout, self._layout.histories
        if now.observation.reproduction is not None:
            return now.observation.reproduction
        if self._design is None:
            return np.ones(len(layout.mass))
        coefficients = np.array([values[key] for key in self._design.keys("reproduction")])
        logit = self._cells.at_cells(self._matrix @ coefficients)
        prior = 1 / max(values[Scalar.REPRODUCTION_SESSION], 1e-8)
        step, seen = h.step[self._examined], h.reproductive[self._examined]
        usual, effects = logit[self._points], np.zeros(h.steps)
        for _ in range(_NEWTON_ROUNDS):
            chance = logistic(usual + effects[step])
            precision = sum_by(step, chance * (1 - chance), h.steps) + prior
            change = (sum_by(step, seen - chance, h.steps) - prior * effects) / precision
            effects += change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
            if np.abs(change).max() < 0.01:
                break
        if rng is not None:
            effects += rng.standard_normal(h.steps) / np.sqrt(precision)
        return logistic(logit + self._cells.at_steps(effects))
