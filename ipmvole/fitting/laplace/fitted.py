"""This module evaluates a fitted likelihood at its estimate, and at draws from the posterior."""

from copy import copy

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.laplace.problem import Multistate, MultistateFit
from ipmvole.fitting.likelihood.predictors import Prediction
from ipmvole.fitting.parameters import Values


class Fitted:
    """This is a fitted likelihood. Its session effects follow the fixed parameters as the posterior
    says.

    Attributes:
        estimate: of the fixed parameters and the session variances.
        sds: by response, those of the session effects.
    """

    def __init__(self, problem: Multistate, fit: MultistateFit) -> None:
        assert fit.posterior is not None
        self.predictors, self.posterior = problem.predictors(fit), fit.posterior
        self.layout, self.reach = problem.layout, problem.reach
        self.estimate, self._effects = fit.estimate, fit.effects.values
        self.sds = dict(zip(fit.effects.varying, fit.effects.sd.tolist(), strict=True))
        self._fixed = self._vector(fit.estimate)

    def with_growth(self, values: Values) -> "Fitted":
        """Return the same fit, in which the unweighed animals grow as `values` say."""
        other = copy(self)
        other.predictors = copy(self.predictors)
        other.layout = other.predictors.layout = self.layout.with_growth(values)
        return other

    def _vector(self, values: Values) -> Array:
        return np.array([values[key] for key in self.predictors.keys])

    def _at(self, fixed: Array, noise: Array | None) -> Prediction:
        shift = -self.posterior.coupling @ (fixed - self._fixed)
        if noise is not None:
            shift += self.posterior.from_standard(noise)
        effects = self._effects + shift.reshape(self._effects.shape)
        return self.predictors.predict(fixed, effects)

    def at(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Prediction:
        """Predict at these values of the fixed parameters.

        With `rng`, the session effects are drawn given the values; else they are their mean.
        """
        noise = rng.normal(0, np.sqrt(overdispersion), self._effects.size) if rng else None
        return self._at(self._vector(values), noise)

    def nearby(self, rng: np.random.Generator, size: float) -> Prediction:
        """Predict at a draw from the posterior, shrunk towards the estimate by `size`."""
        shift = rng.multivariate_normal(0 * self._fixed, self.posterior.covariance, method="eigh")
        return self._at(self._fixed + size * shift, size * rng.standard_normal(self._effects.size))
