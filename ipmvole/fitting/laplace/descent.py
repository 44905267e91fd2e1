"""This module searches for the joint mode of the fixed parameters and the session effects."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.laplace.hessian import Effects, Objective, Posterior

MOST_STEPS = 400
_MEMORY, _MOST_TRIES = 60, 12
_LONGEST_STEP = 3.0
"""No step moves a parameter or an effect by more logits, or more of its own units, than this."""


class Preconditioner(NamedTuple):
    """A search scales its steps by this `Posterior`, which may be only a guess."""

    covariance: Array
    coupling: Array
    effects: Effects

    @classmethod
    def of(cls, posterior: Posterior) -> "Preconditioner":
        return cls(posterior.covariance, posterior.coupling, posterior)


class Start(NamedTuple):
    """This is where a search begins, with the Hessian that it expects to find.

    Attributes:
        precision: of the fixed parameters, with the effects integrated out.
        coupling: as in `Posterior`.
        of_effects: their distribution given the fixed parameters; None if there are no effects.
        units: by fixed parameter, a change that matters about as much as 1 does in a logit.
        measured: the Hessian is known in every direction, and not only guessed.
    """

    fixed: Array
    effects: Array
    precision: Array
    coupling: Array
    of_effects: Effects | None
    units: Array
    measured: bool = False


class Iterate(NamedTuple):
    """This is one of the points that a search tries.

    Attributes:
        value: of the objective, with the effects' prior.
        slope: its gradient, in units of about one standard error.
    """

    fixed: Array
    effects: Array
    value: float
    slope: Array


class Descent:
    """This is a quasi-Newton search (L-BFGS), scaled so that the Hessian is about the identity.

    Where the data say next to nothing, a Newton step can be so long that the rates overflow.
    SciPy's searches cannot be told to avoid that, so this one shortens its own steps.

    Attributes:
        end: where it stopped.
        converged: the objective is level there.
        preconditioner: the Hessian that it went by.
        quadratic: it ended about where Newton's first step led, so that Hessian still holds.
    """

    def __init__(
        self,
        objective: Objective,
        start: Start,
        sd: Array,
        enough: Callable[[Iterate], bool],
        most_steps: int = MOST_STEPS,
    ) -> None:
        """Run the search. It stops early at any iterate that is good `enough`."""
        self._objective, self._start, self._sd = objective, start, sd
        values, vectors = np.linalg.eigh(start.precision * np.outer(start.units, start.units))
        least = 1e-14 * values[-1]
        self._axes = start.units[:, None] * vectors / np.sqrt(np.maximum(values, least))
        target, tolerance = (0.01, 0.05) if start.effects.size else (0.001, 0.01)

        point = np.zeros(len(start.fixed) + start.effects.size)
        here = first = self._evaluate(point)
        memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        for _ in range(most_steps):
            if not np.abs(here.slope).max() > target or (memory and enough(here)):
                break
            step, there = self._step(point, here, _direction(here.slope, memory))
            if there is here and not memory:
                break
            if there is here:
                memory.clear()
            elif step @ (change := there.slope - here.slope) > 0:
                memory.append((step, change))
            point, here = point + step, there
        self.end, self.converged = here, bool(np.abs(here.slope).max() < tolerance)
        self.preconditioner = None
        if start.of_effects is not None:
            self.preconditioner = Preconditioner(
                self._axes @ self._axes.T, start.coupling, start.of_effects
            )
        slope = first.slope
        self.quadratic = bool(abs((point + slope) @ slope) < 0.03 * (slope @ slope) + 1e-3)

    def _step(self, point: Array, here: Iterate, step: Array) -> tuple[Array, Iterate]:
        """Shorten a step until it goes downhill. If none does, stay `here`."""
        fixed, effects = self._moves(step)
        longest = np.abs(np.append(fixed / self._start.units, effects)).max()
        step = step * min(_LONGEST_STEP / longest, 1.0)
        for _ in range(_MOST_TRIES):
            there, expected = self._evaluate(point + step), here.slope @ step
            rise = there.value - here.value
            if rise <= 1e-4 * expected and np.isfinite(there.slope).all():
                return step, there
            # The minimum of the parabola through both values and the slope here.
            step = step * np.nan_to_num(expected / (2 * (expected - rise))).clip(0.1, 0.5)
        return 0 * step, here

    def _moves(self, point: Array) -> tuple[Array, Array]:
        """Return how far a point lies from the start, in the fixed parameters and the effects."""
        start, size = self._start, len(self._axes)
        shift = self._axes @ point[:size]
        if start.of_effects is None:
            return shift, np.zeros(0)
        return shift, start.of_effects.from_standard(point[size:]) - start.coupling @ shift

    def _evaluate(self, point: Array) -> Iterate:
        start, (fixed, effects) = self._start, self._moves(point)
        fixed, effects = start.fixed + fixed, start.effects + effects.reshape(start.effects.shape)
        with np.errstate(all="ignore"):
            value, fixed_slope, slope = self._objective(fixed, effects)
            value += ((effects / self._sd) ** 2).sum() / 2
            slope = (slope + effects / self._sd**2).ravel()
            fixed_slope = (fixed_slope - slope @ start.coupling) @ self._axes
        slope = np.append(
            fixed_slope, start.of_effects.standardise(slope) if start.of_effects else []
        )
        return Iterate(fixed, effects, value, slope)


def _direction(slope: Array, memory: Sequence[tuple[Array, Array]]) -> Array:
    """Return the quasi-Newton step, given earlier steps and how the gradient changed along them."""
    direction, shares = -slope, []
    for step, change in reversed(memory):
        shares.append(step @ direction / (step @ change))
        direction = direction - shares[-1] * change
    if memory:
        step, change = memory[-1]
        direction = direction * (step @ change) / (change @ change)
    for (step, change), share in zip(memory, reversed(shares), strict=True):
        direction = direction + step * (share - change @ direction / (step @ change))
    return direction
