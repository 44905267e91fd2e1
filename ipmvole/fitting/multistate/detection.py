"""How many residents each capture stands for, at the estimate and in a draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.multistate.likelihood.mixture import by_class
from ipmvole.fitting.multistate.likelihood.points import Gather
from ipmvole.fitting.multistate.predictors import Prediction
from ipmvole.fitting.multistate.problem import Multistate, MultistateFit
from ipmvole.fitting.parameters import Values

_LOGISTIC_AS_NORMAL = 0.346
"""The mean of expit(x) over a Normal x is close to expit(mean / sqrt(1 + this * variance))."""


@dataclass(frozen=True, eq=False)
class Detection:
    """What one set of parameter values says about the captures.

    Attributes:
        stands_for: by capture, E[resident / p] given the animal's history.
        resident: by capture, the chance that the animal is no visitor.
        recapture: by step and stage, captures per resident; 1 without trapping, so it can divide.
        effects: on the logit, by response and step.
    """

    stands_for: Array
    resident: Array
    recapture: Array
    effects: Mapping[str, Array]
    prediction: Prediction


class Detector:
    def __init__(self, problem: Multistate, fit: MultistateFit) -> None:
        assert fit.posterior is not None
        self.predictors, self._posterior = problem.predictors(fit), fit.posterior
        self.layout, self._effects = problem.layout, fit.effects.values
        self.estimate, self._fixed = fit.estimate, self._vector(fit.estimate)
        # By occasion, how uncertain the effect on recapture still is.
        blur = np.zeros(self.layout.histories.steps + 1)
        if "recapture" in fit.effects.varying:
            column = fit.effects.varying.index("recapture")
            blur[:-1] = fit.posterior.variances(problem.reach)[:, column]
        self._blur = blur[self.layout.occasions.step]
        self._occasions = np.maximum(
            np.bincount(self.layout.step_of_trapped.index, minlength=len(blur) - 1), 1
        )
        h = self.layout.histories
        self._at_cells = Gather(2 * h.step + h.adult, 2 * h.steps)
        self._caught = self._at_cells.adjoint(np.ones(len(h.step))).reshape(-1, 2)

    def _vector(self, values: Values) -> Array:
        return np.array([values[key] for key in self.predictors.keys])

    def _effects_for(self, fixed: Array, noise: Array | None) -> Array:
        shift = -self._posterior.coupling @ (fixed - self._fixed)
        if noise is not None:
            shift += self._posterior.spread(noise)
        return self._effects + shift.reshape(self._effects.shape)

    def predict(self, shift: Array | float = 0.0, noise: Array | None = None) -> Prediction:
        """At the estimate, or with the fixed parameters and the effects moved from it."""
        fixed = self._fixed + shift
        return self.predictors.predict(fixed, self._effects_for(fixed, noise))

    def nearby(self, rng: np.random.Generator, size: float) -> Prediction:
        """At a draw from the posterior, shrunk towards the estimate by the factor `size`."""
        shift = rng.multivariate_normal(0 * self._fixed, self._posterior.covariance, method="eigh")
        return self.predict(size * shift, size * rng.standard_normal(self._effects.size))

    def __call__(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Detection:
        """With `rng`, the session effects are drawn given the values; else they are their mean."""
        h, likelihood, fixed = self.layout.histories, self.layout.likelihood, self._vector(values)
        noise = rng.normal(0, np.sqrt(overdispersion), self._effects.size) if rng else None
        effects = self._effects_for(fixed, noise)
        now = self.predictors.predict(fixed, effects)
        classes: Array = np.ones((1, len(h.step)))
        if now.classes.logit.shape[1] > 1 or now.classes.visitors.any():
            classes = likelihood.posterior(now.rates)[:-1].take(h.animal, axis=1)

        # Dividing by the mean of p over a session's uncertain effect leaves counts unbiased; the
        # mean of 1 / p would not. A draw is shifted so that its odds keep that mean.
        logit = now.classes.logit / np.sqrt(1 + _LOGISTIC_AS_NORMAL * self._blur)
        logit += overdispersion * self._blur / 2 if rng else 0.0
        per_capture = 1 + np.exp(-np.maximum(logit, -30))
        stands_for = (classes * by_class(per_capture).take(likelihood.occasion, axis=1)).sum(axis=0)

        # Where nothing was caught, the value for unmarked animals stands in.
        caught, present = self._caught, self._at_cells.adjoint(stands_for).reshape(-1, 2)
        chances = 1 / per_capture[:, :, 0].take(self.layout.trapped, axis=2)
        unmarked = np.einsum("sc,sco->so", now.classes.unmarked, chances)
        recapture = (self.layout.step_of_trapped.adjoint(unmarked) / self._occasions).T
        recapture /= 1 - now.classes.visitors
        np.divide(caught, present, out=recapture, where=present > 0)
        recapture[~h.trapped] = 1.0
        by_response = dict(zip(self.predictors.varying, effects.T, strict=True))
        return Detection(stands_for, classes.sum(axis=0), recapture, by_response, now)
