"""The optional parts of the likelihood: visitors, classes of catchability, and trap response."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ipmvole._types import Array
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Alike
from ipmvole.fitting.parameters import Scalar
from ipmvole.fitting.terms.logits import log_logistic


class Part(Enum):
    """Each value is the name of the part's setting."""

    TRANSIENTS = "transients"
    CATCHABILITY = "catchability"
    TRAP_RESPONSE = "trap_response"


class Prior(NamedTuple):
    """A weak Normal prior, whose mean is also where a search starts."""

    mean: float
    sd: float


VISITORS = (Scalar.JUVENILE_VISITORS, Scalar.ADULT_VISITORS)
CATCHABLE = (Scalar.JUVENILE_CATCHABLE, Scalar.ADULT_CATCHABLE)
PRIORS = {
    Part.TRANSIENTS: dict.fromkeys(VISITORS, Prior(-1.5, 1.5)),
    Part.CATCHABILITY: {
        Scalar.CLASS_DISTANCE: Prior(0.0, 0.75),
        **dict.fromkeys(CATCHABLE, Prior(0.0, 1.5)),
        Scalar.SESSIONS_EVADED: Prior(1.0, 0.75),
    },
    Part.TRAP_RESPONSE: {Scalar.TRAP_RESPONSE: Prior(0.0, 2.5)},
}
_SIDES = np.array([-1.0, 1.0])


def priors_of(parts: Collection[Part]) -> dict[Scalar, Prior]:
    return {key: prior for part in Part if part in parts for key, prior in PRIORS[part].items()}


class NewAnimals:
    """Each animal at its first capture.

    Attributes:
        cell: the stage and the occasion of the capture, as one index.
        previous: the occasion before it at the same site.
        by_stage, numbers: by stage and animal, 1 for its own; and the sum of that over animals.
        size: how far a juvenile is above the median mass of new juveniles, in their SDs; else 0.
    """

    def __init__(self, h: Histories, occasions: Alike) -> None:
        self.stage, site, step = h.adult[h.first].astype(int), h.site[h.first], h.step[h.first]
        self.cell = self.stage * occasions.size + occasions.of[site, step]
        self.previous = occasions.of[site, step - 1]
        self.by_stage = np.eye(2)[:, self.stage]
        self.numbers = self.by_stage.sum(axis=1)
        young = h.entry_masses(False)
        above = np.maximum(h.carried_mass[h.first] - np.median(young), 0)
        self.size = (1 - self.stage) * above / (young.std() or 1.0)


class Classes:
    """What the parts' parameters make of recapture, and of the classes of new animals.

    The classes have fixed shares among the unmarked animals of a stage. A first capture favours
    the catchable, and the more so the poorer the session. A heavy juvenile is likely to have evaded
    the traps already, which favours the others. With one mixture for all first captures of a stage,
    F would be out by a tenth where recapture differs between phases, and recruits too light.

    Attributes:
        logit: of recapture, by stage, class, whether the animal was just caught, and occasion.
        unmarked: by stage and class, the shares of unmarked residents.
        visitors: by stage, their share of first captures.
    """

    def __init__(self, values: Mapping[Scalar, float], usual: Array, new: NewAnimals) -> None:
        """`usual` is the logit of recapture by stage and occasion, before these parts."""
        self._values, self._new = values, new
        self._two = Scalar.CLASS_DISTANCE in values
        self._distances = (
            np.exp(values[Scalar.CLASS_DISTANCE]) * _SIDES if self._two else np.zeros(1)
        )
        offsets = self._distances[:, None] + [0.0, values.get(Scalar.TRAP_RESPONSE, 0.0)]
        self.logit = usual[:, None, None, :] + offsets[:, :, None]
        self.unmarked: Array = np.ones((2, 1))
        shares: Array = np.zeros((1, len(new.stage)))
        if self._two:
            catchable = np.array([values[key] for key in CATCHABLE])
            self.unmarked = expit(catchable[:, None] * _SIDES)
            # By stage and occasion, the log odds that a capture and a miss give to the catchable.
            low, high = np.maximum(self.logit[:, :, 0], -100).swapaxes(0, 1)
            caught = log_logistic(high) - log_logistic(low)
            self._missed = caught - (high - low)
            evaded = new.size * (values[Scalar.SESSIONS_EVADED] * self._missed[0])[new.previous]
            odds = (catchable[:, None] + caught).ravel()[new.cell] + evaded
            shares = log_logistic(odds) - np.array([odds, 0 * odds])
        self._shares = shares
        self._visitors = np.array([values.get(key, -np.inf) for key in VISITORS])
        self.visitors = expit(self._visitors)

    @property
    def log_mixture(self) -> Array:
        """By class and animal, with visitors as the last class."""
        residents, visitors = (log_expit(s * self._visitors).take(self._new.stage) for s in _SIDES)
        return np.vstack([residents + self._shares, visitors])

    def gradient(self, d_logit: Array, posterior: Array) -> tuple[Array, Array]:
        """From the derivatives in `logit` and `log_mixture` to those in `values` and `usual`."""
        new, slopes = self._new, dict[Scalar, float]()
        visitors = new.by_stage @ posterior[-1] - self.visitors * new.numbers
        slopes.update(zip(VISITORS, visitors, strict=True))
        if self._two:
            d_odds = posterior[1] - np.exp(self._shares[1]) * (1 - posterior[-1])
            size, chance = d_logit.shape[-1], expit(self.logit[:, :, 0])
            d_caught = np.bincount(new.cell, d_odds, 2 * size).reshape(2, 1, -1)
            d_evaded = np.bincount(new.previous, d_odds * new.size, size)
            slopes.update(zip(CATCHABLE, d_caught.sum(axis=(1, 2)), strict=True))
            slopes[Scalar.SESSIONS_EVADED] = d_evaded @ self._missed[0]
            d_missed = self._values[Scalar.SESSIONS_EVADED] * d_evaded
            d_logit = d_logit.copy()
            d_logit[:, :, 0] += _SIDES[:, None] * (1 - chance) * d_caught
            d_logit[0, :, 0] -= _SIDES[:, None] * chance[0] * d_missed
        slopes[Scalar.CLASS_DISTANCE] = self._distances @ d_logit.sum(axis=(0, 2, 3))
        slopes[Scalar.TRAP_RESPONSE] = d_logit[:, :, 1].sum()
        return np.array([slopes[key] for key in self._values]), d_logit.sum(axis=(1, 2))
