"""The way down to the joint mode of the fixed parameters and the session effects."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ipmvole._types import Array
from ipmvole.fitting.laplace.curvature import Effects, Objective, Posterior

_FAR = 1e6


class Guide(NamedTuple):
    """A `Posterior`, or a guess at one, by which a search scales its steps."""

    covariance: Array
    coupling: Array
    effects: Effects

    @classmethod
    def of(cls, posterior: Posterior) -> "Guide":
        return cls(posterior.covariance, posterior.coupling, posterior)


class Start(NamedTuple):
    """Where a search begins, and the curvature that it expects.

    Attributes:
        precision: of the fixed parameters, with the effects integrated out.
        coupling: as in `Posterior`.
        spread: None if there are no effects.
        measured: the curvature is known in every direction, and not only guessed.
    """

    fixed: Array
    effects: Array
    precision: Array
    coupling: Array
    spread: Effects | None
    measured: bool = False


class Place(NamedTuple):
    """A point on the way.

    Attributes:
        value: of the objective, with the effects' prior.
        slope: its gradient, in units of about one standard error.
    """

    fixed: Array
    effects: Array
    value: float
    slope: Array


class Descent:
    """A search in coordinates in which the curvature is about 1 in every direction.

    Attributes:
        end: where it stopped.
        converged: the objective is level there.
        guide: the curvature that it went by.
        quadratic: it ended about where Newton's first step led, so that curvature still holds.
    """

    def __init__(
        self, objective: Objective, start: Start, sd: Array, enough: Callable[[Place], bool]
    ) -> None:
        """It stops early at any place that is `enough`."""
        self._objective, self._start, self._sd = objective, start, sd
        self._axes = np.linalg.inv(np.linalg.cholesky(start.precision)).T
        self._places: list[Place] = []

        def stop_early(xk: Array) -> None:
            if enough(self._places[-1]):
                raise StopIteration

        origin = np.zeros(len(start.fixed) + start.effects.size)
        if start.effects.size:
            result = optimize.minimize(
                self._visit,
                origin,
                jac=True,
                method="L-BFGS-B",
                # With bounds its first step is Newton's, and without them one of unit length.
                bounds=optimize.Bounds(-_FAR, _FAR) if start.measured else None,
                callback=stop_early,
                options={"gtol": 1e-2, "ftol": 0.0, "maxcor": 30, "maxfun": 400},
            )
        else:
            result = optimize.minimize(
                self._visit,
                origin,
                jac=True,
                method="BFGS",
                callback=stop_early,
                options={"gtol": 1e-3},
            )
        self.end = Place(*self._unwhiten(result.x), float(result.fun), result.jac)
        tolerance = 0.05 if start.effects.size else 0.01
        self.converged = bool(np.isfinite(result.fun) and np.abs(result.jac).max() < tolerance)
        self.guide = None
        if start.spread is not None:
            self.guide = Guide(self._axes @ self._axes.T, start.coupling, start.spread)
        first = self._places[0].slope
        self.quadratic = bool(abs((result.x + first) @ first) < 0.03 * (first @ first) + 1e-3)

    def _unwhiten(self, point: Array) -> tuple[Array, Array]:
        start, size = self._start, len(self._axes)
        shift = self._axes @ point[:size]
        spread = start.spread.spread(point[size:]) if start.spread else 0
        effects = start.effects.ravel() - start.coupling @ shift + spread
        return start.fixed + shift, effects.reshape(start.effects.shape)

    def _visit(self, point: Array) -> tuple[float, Array]:
        start, (fixed, effects) = self._start, self._unwhiten(point)
        value, fixed_slope, slope = self._objective(fixed, effects)
        value += ((effects / self._sd) ** 2).sum() / 2
        slope = (slope + effects / self._sd**2).ravel()
        fixed_slope = (fixed_slope - slope @ start.coupling) @ self._axes
        slope = np.append(fixed_slope, start.spread.spread_adjoint(slope) if start.spread else [])
        self._places.append(Place(fixed, effects, value, slope))
        return value, slope
