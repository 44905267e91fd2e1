"""This module estimates the variances of the session effects, by Laplace's approximation.

The coefficients are integrated out as well (REML). Models that are compared share the variances.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from ipmvole._types import Array
from ipmvole.fitting.laplace.hessian import Effects, Hessian, Objective, Posterior

LEAST_SD, LARGEST_SD = 0.01, 5.0
_PROBES = 4
"""`log_det_gradient` makes so many probes for each response."""
_PAIRS = 4
"""A spread has so many pairs of points. With 16 instead, estimates move by about 0.1 SE at most."""


class Variances:
    """This is the restricted likelihood of the SDs, with log L taken as quadratic in the effects.

    The fixed parameters stay where they are, and use up as many of the effects' degrees of freedom
    as they do at `sd`. That is exact at the optimum, and safe far from it.
    """

    def __init__(
        self, hessian: Hessian, effects: Array, sd: Array, correction: Array | float = 0.0
    ) -> None:
        self._hessian, self._effects = hessian, effects
        self._correction = (np.zeros_like(effects) + correction).ravel()
        posterior = Posterior(hessian, sd)
        induced = ((posterior.coupling @ posterior.covariance) * posterior.coupling).sum(axis=1)
        used = induced.reshape(effects.shape).sum(axis=0) / sd**2
        self._used = np.minimum(used, min(len(posterior.covariance), len(effects)) / 2)

    def step(self, sd: Array) -> tuple[Array, float]:
        """Return the move to the best effects at these SDs, and the −2 log L that it reaches.

        The latter leaves out a constant.
        """
        given = Effects(self._hessian, sd)
        slope = (self._hessian.effects_slope + self._effects / sd**2).ravel()
        to_mode, to_mean = -given.solve(slope), -given.solve(self._correction)
        value = (
            ((self._effects / sd) ** 2).sum()
            + to_mode @ (slope + 2 * self._correction)
            + given.log_det
        )
        move = to_mode + to_mean
        return move.reshape(given.shape), float(value)

    def _restricted(self, value: float, sd: Array, index: int) -> float:
        return self._along(value, sd, index) - 2 * self._used[index] * np.log(value)

    def _along(self, value: float, sd: Array, index: int) -> float:
        return self.step(np.where(np.arange(len(sd)) == index, value, sd))[1]

    def best(self, sd: Array) -> Array:
        """Return the best SDs in the neighbourhood of `sd`, where the quadratic holds.

        The search is on the SDs themselves, because their logs have a plateau near zero on which a
        search can stall.
        """
        best = sd.copy()
        for _ in range(4):
            previous = best.copy()
            for index, start in enumerate(sd):
                best[index] = optimize.minimize_scalar(
                    self._restricted,
                    args=(best, index),
                    bounds=(max(start / 1.5 - 0.3, LEAST_SD), min(1.5 * start + 0.8, LARGEST_SD)),
                    method="bounded",
                    options={"xatol": 0.003},
                ).x
            if np.abs(best - previous).max(initial=0) < 0.03:
                break
        return best

    def gains(self, sd: Array) -> Array:
        """Return by response how much its variance takes off −2 log L."""
        without = [self._along(LEAST_SD / 10, sd, index) for index in range(len(sd))]
        return np.array(without) - self.step(sd)[1]

    def errors(self, sd: Array) -> Array:
        """Return the sampling variance of each variance."""
        middle, errors = self.step(sd)[1], []
        for index, value in enumerate(sd**2):
            shift = 0.2 * value
            sides = sum(self._along(np.sqrt(value + s), sd, index) for s in (-shift, shift))
            # No variance is known better than it would be from the effects themselves.
            least = 2 * value**2 / len(self._effects)
            errors.append(max(2 * shift**2 / max(sides - 2 * middle, 1e-3 * shift), least))
        return np.array(errors)


def _signs(count: int) -> Array:
    """Return signs in a fixed irregular sequence, so that products of different effects cancel."""
    return np.where(np.arange(count) ** 2 * (np.sqrt(5) - 1) / 2 % 1 < 0.5, -1.0, 1.0)


def spread_of(posterior: Effects, probed: Sequence[bool]) -> Array:
    """Return a few deviations of the effects that stand for their posterior distribution.

    The result is `[point, step, response]`. Each point moves every effect of the `probed` responses
    by one SD, and has an opposite point. The signs of neighbouring effects are orthogonal.
    """
    moved = np.tile(probed, posterior.shape[0])
    signs = linalg.hadamard(_PAIRS)[:, moved.cumsum() % _PAIRS] * _signs(len(moved)) * moved
    half = posterior.from_standard(signs.T).T.reshape(_PAIRS, *posterior.shape)
    return np.concatenate([half, -half])


def averaged(objective: Objective, spread: Array) -> Objective:
    """Return the mean of an objective over a spread of the effects.

    Its optimum is that of a Gaussian variational approximation to the marginal likelihood. To first
    order that is Laplace's approximation, with its log determinant.
    """

    def mean(fixed: Array, effects: Array) -> tuple[float, Array, Array]:
        values, *slopes = zip(*(objective(fixed, effects + shift) for shift in spread), strict=True)
        return float(np.mean(values)), np.mean(slopes[0], axis=0), np.mean(slopes[1], axis=0)

    return mean


def log_det_gradient(
    objective: Objective, fixed: Array, effects: Array, posterior: Effects, probed: Sequence[bool]
) -> tuple[Array, Array]:
    """Estimate the gradient of the log determinant in Laplace's approximation.

    To first order it is the mean of the likelihood's gradient over the posterior of the effects,
    less that gradient at the mode. Without it the coefficients would be joint modes, which are
    shrunk where sessions have few animals, and the variances would be too small.

    Each probe moves effects that are some steps apart by one SD, up and then down. Only the
    responses that are `probed` are moved.
    """
    index, probes = np.arange(effects.size), _PROBES * effects.shape[1]
    signs = _signs(effects.size)
    _, *centre = objective(fixed, effects)
    used = [probe for probe in range(probes) if probed[probe % len(probed)]]
    total = [-len(used) * slope for slope in centre]
    for probe in used:
        shift = posterior.from_standard(signs * (index % probes == probe)).reshape(effects.shape)
        for side in (shift, -shift):
            _, *slopes = objective(fixed, effects + side)
            total = [sum_ + slope / 2 for sum_, slope in zip(total, slopes, strict=True)]
    return total[0], total[1]
