"""This module gives the hidden classes of catchability their distances and their shares.

The classes are evenly spaced on the logit of recapture. The share of each is a fixed multiple of
that of the class below, with a multiple for each stage. Of three classes, the middle one has a
further weight. A weight of 4 and a multiple of 1 make the three-point rule for a Normal
distribution, so three classes can stand for catchability that is continuous.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from ipmvole._types import Array
from ipmvole.fitting.likelihood.parts import CATCHABLE
from ipmvole.fitting.parameters import Key, Scalar


class Classes:
    """These are the classes at some values of the parameters. The least catchable comes first.

    Attributes:
        distances: by class, what it adds to the logit of recapture.
        shares: `[stage, class]`, among the animals that enter or, where entries are not modelled,
            among the unmarked.
    """

    def __init__(self, count: int, values: Mapping[Key, float]) -> None:
        self._rank = np.arange(count) - (count - 1) / 2
        self.distances = 2 * self._rank * np.exp(values.get(Scalar.CLASS_DISTANCE, 0.0))
        logs = np.outer([values.get(key, 0.0) for key in CATCHABLE], self._rank)
        logs += (self._rank == 0) * values.get(Scalar.MIDDLE_CLASS, 0.0)
        self.shares: Array = softmax(logs, axis=1)

    def score(self, entered: Array) -> dict[Key, float]:
        """Turn the expected entries, `[stage, class]`, into the gradient in the shares."""
        surplus = entered - entered.sum(axis=1, keepdims=True) * self.shares
        slopes: dict[Key, float] = dict(zip(CATCHABLE, surplus @ self._rank, strict=True))
        return slopes | {Scalar.MIDDLE_CLASS: float(surplus[:, self._rank == 0].sum())}
