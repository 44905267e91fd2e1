"""The optional parts of the likelihood: visitors, classes of catchability, and trap response."""

from collections.abc import Collection
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ipmvole._types import Array
from ipmvole.fitting.parameters import Scalar, Values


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
    },
    Part.TRAP_RESPONSE: {Scalar.TRAP_RESPONSE: Prior(0.0, 2.5)},
}
_SIDES = np.array([-1.0, 1.0])


def priors_of(parts: Collection[Part]) -> dict[Scalar, Prior]:
    return {key: prior for part in Part if part in parts for key, prior in PRIORS[part].items()}


class Classes:
    """What the parts' parameters do to recapture, and to the classes of new animals.

    Attributes:
        offsets: on the logit of recapture, by class and whether the animal was just caught.
        log_mixture: by stage at first capture and class, with visitors as the last class.
    """

    def __init__(self, values: Values) -> None:
        self._keys = list(values)
        self._visitors = np.array([values.get(key, -np.inf) for key in VISITORS])
        self._catchable = np.array([values.get(key, 0.0) for key in CATCHABLE])
        self._distances, shares = np.zeros(1), np.zeros((2, 1))
        if Scalar.CLASS_DISTANCE in values:
            self._distances = np.exp(values[Scalar.CLASS_DISTANCE]) * _SIDES
            shares = log_expit(self._catchable[:, None] * _SIDES)
        self.offsets = self._distances[:, None] + [0.0, values.get(Scalar.TRAP_RESPONSE, 0.0)]
        residents = log_expit(-self._visitors)[:, None] + shares
        self.log_mixture = np.column_stack([residents, log_expit(self._visitors)])

    def gradient(self, d_offsets: Array, d_log_mixture: Array) -> Array:
        """In the parameters that were given. `d_log_mixture` counts the animals of each class."""
        visitors = d_log_mixture[:, -1] - expit(self._visitors) * d_log_mixture.sum(axis=1)
        residents = d_log_mixture[:, :-1]
        catchable = residents[:, -1] - expit(self._catchable) * residents.sum(axis=1)
        slopes = {
            **dict(zip(VISITORS, visitors, strict=True)),
            **dict(zip(CATCHABLE, catchable, strict=True)),
            Scalar.CLASS_DISTANCE: self._distances @ d_offsets.sum(axis=1),
            Scalar.TRAP_RESPONSE: d_offsets[:, 1].sum(),
        }
        return np.array([slopes[key] for key in self._keys if isinstance(key, Scalar)])
