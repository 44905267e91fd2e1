"""Find how many residents each capture stands for, in a fit conditioned on first capture."""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.laplace.fitted import Fitted
from ipmvole.fitting.likelihood.predictors import Prediction, Predictors
from ipmvole.fitting.likelihood.study.indexing import Gather
from ipmvole.fitting.parameters import Values

_LOGISTIC_AS_NORMAL = 0.346
"""The mean of expit(x) over a Normal x is close to expit(mean / sqrt(1 + this * variance))."""


@dataclass(frozen=True, eq=False)
class Detection:
    """This holds what one set of parameter values says about the captures.

    Attributes:
        stands_for: by capture, E[resident / p] given the animal's history.
        resident: by capture, the chance that the animal is no visitor.
        recapture: by step and stage, captures per resident; 1 without trapping, so it can divide.
    """

    stands_for: Array
    resident: Array
    recapture: Array
    prediction: Prediction


def resident_classes(model: Predictors, now: Prediction) -> Array:
    """Return `[class, capture]`, the chance that the animal is a resident of that class."""
    h = model.layout.histories
    if model.states.classes == 1 and not now.visitors.any():
        return np.ones((1, len(h.step)))
    start = model.layout.passes.expected(now.chances, with_visitors=False)[1].start
    return model.states.apart(start).sum(axis=1).T.take(h.animal, axis=1)


def logits_at_captures(model: Predictors, now: Prediction) -> Array:
    """Return `[class, capture]`, the logit of recapture where and when the capture was made."""
    h, occasions = model.layout.histories, model.layout.occasions
    usual = now.recapture_logit[h.adult.astype(int), :, occasions.of[h.site, h.step]].T
    return usual + now.observation.response * h.follows


class Detector:
    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.predictors, self.layout = fitted, fitted.predictors, fitted.layout
        h, varying = self.layout.histories, self.predictors.varying
        # By step, the posterior variance of the effect on recapture.
        self._variance: Array = np.zeros(h.steps)
        if "recapture" in varying:
            self._variance = fitted.posterior.variances(fitted.reach)[:, varying.index("recapture")]
        self._at_cells = Gather(2 * h.step + h.adult, 2 * h.steps)
        self._caught = self._at_cells.adjoint(np.ones(len(h.step))).reshape(-1, 2)

    def __call__(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Detection:
        """Return the detection at these values of the parameters.

        With `rng`, the session effects are drawn given the values; else they are their mean.
        """
        h, now = self.layout.histories, self.fitted.at(values, rng, overdispersion)

        def per_capture(logit: Array, variance: Array) -> Array:
            # Dividing by the mean of p over a session's uncertain effect leaves counts unbiased;
            # the mean of 1 / p would not. A draw is shifted so that its odds keep that mean.
            logit = logit / np.sqrt(1 + _LOGISTIC_AS_NORMAL * variance)
            logit += overdispersion * variance / 2 if rng else 0.0
            return 1 + np.exp(-np.maximum(logit, -30))

        classes, logits = (f(self.predictors, now) for f in (resident_classes, logits_at_captures))
        stands_for = (classes * per_capture(logits, self._variance[h.step])).sum(axis=0)

        # Where nothing was caught, the value for unmarked animals stands in.
        caught, present = self._caught, self._at_cells.adjoint(stands_for).reshape(-1, 2)
        trapped = self.layout.nights > 0
        step = self.layout.occasions.step[trapped]
        chances = 1 / per_capture(now.recapture_logit[..., trapped], self._variance[step])
        unmarked = np.einsum("sc,sco->so", now.unmarked_classes, chances)
        recapture = np.column_stack([sum_by(step, each, h.steps) for each in unmarked])
        recapture *= (1 + now.visitors) / np.maximum(sum_by(step, None, h.steps), 1)[:, None]
        np.divide(caught, present, out=recapture, where=present > 0)
        recapture[~h.trapped] = 1.0
        return Detection(stands_for, classes.sum(axis=0), recapture, now)
