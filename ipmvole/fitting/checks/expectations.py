"""What the fitted multistate model expects of each animal, given its history so far."""

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.multistate.detection import Detector
from ipmvole.fitting.multistate.predictors import Prediction
from ipmvole.fitting.recruitment.abundance import sum_by

_PROBES, _PROBE_SIZE = 16, 0.01


class Expectations:
    """The model at its estimate.

    Attributes:
        seen_again: for each capture of known mass, the chance of a later one; else NaN.
    """

    def __init__(self, detector: Detector) -> None:
        self._detector, self._likelihood = detector, detector.layout.likelihood
        self._rates = detector.predict().rates
        self._at = self._likelihood.evaluate(self._rates)
        self.seen_again = self._likelihood.chance_seen_again(self._rates, self._at)

    def _seen_again_at(self, prediction: Prediction) -> Array:
        rates = prediction.rates
        return self._likelihood.chance_seen_again(rates, self._likelihood.evaluate(rates))

    def fitted_variance(self, captures: IntArray, strata: IntArray) -> Array | None:
        """By stratum, the posterior variance of the number expected to be seen again, which is what
        fitting takes out of the residual's variance. None in a model without session effects."""
        if not self._detector.predictors.varying:
            return None
        rng, moves = np.random.default_rng(0), []
        for _ in range(_PROBES):
            moved = self._seen_again_at(self._detector.nearby(rng, _PROBE_SIZE)) - self.seen_again
            moves.append(sum_by(strata, moved[captures]) / _PROBE_SIZE)
        return np.mean(np.square(moves), axis=0)

    def adult_caught(self, latest: IntArray, steps: IntArray) -> Array:
        """The chance that an adult is caught at a step, given its `latest` capture before that
        step, and that it is caught then or later."""
        h, layout = self._likelihood.histories, self._detector.layout
        # By class, whether just caught, site and step.
        recapture, after = self._rates.recapture[1][..., layout.occasions.of], h.step[latest] + 1
        log_miss, site = np.log(np.maximum(1 - recapture, 1e-300)), h.home[latest]
        running = log_miss[:, 0].cumsum(axis=2)
        misses = running[:, site, steps - 1] - running[:, site, after] + log_miss[:, 1, site, after]
        classes = self._likelihood.classes_so_far(self._rates, self._at)[:-1, latest]
        classes = classes * np.exp(np.where(steps > after, misses, 0.0)) + 1e-300
        caught = recapture[:, (steps == after).astype(int), site, steps]
        # Mass is taken to be that of a middling adult.
        node = np.abs(layout.unseen.nodes - np.nanmedian(h.mass[h.adult])).argmin()
        outlook = self._likelihood.calendars.outlooks.of[site, steps]
        later = self._at.returns.again[outlook, 1, :, node].T
        return (classes * caught).sum(0) / (classes * (caught + (1 - caught) * later)).sum(0)
