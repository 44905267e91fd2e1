"""This module lists the optional parts of the likelihood, with their parameters and priors."""

from collections.abc import Collection
from enum import Enum
from math import log
from typing import NamedTuple

from ipmvole.fitting.parameters import Key, Scalar


class Part(Enum):
    """Each value is the part's name and, where it has one, that of its setting."""

    IMMIGRANTS = "immigrants"
    TRANSIENTS = "transients"
    CATCHABILITY = "catchability"
    MIDDLE_CLASS = "third_class_of_catchability"
    TRAP_RESPONSE = "trap_response"
    ABSENCE = "absence_from_the_grid"
    NIGHT_RESPONSE = "response_to_the_night_before"


OF_CLASSES = (Part.CATCHABILITY, Part.MIDDLE_CLASS)
"""Each adds a class of catchability. The second needs the first."""
OF_NIGHTS = (Part.ABSENCE, Part.NIGHT_RESPONSE)


class Prior(NamedTuple):
    """This is a weak Normal prior, whose mean is also where a search starts.

    Attributes:
        unit: the change in the parameter that matters about as much as 1 does in a logit.
    """

    mean: float
    sd: float
    unit: float = 1.0


VISITORS = (Scalar.JUVENILE_VISITORS, Scalar.ADULT_VISITORS)
CATCHABLE = (Scalar.JUVENILE_CATCHABLE, Scalar.ADULT_CATCHABLE)
ON_THE_GRID = (Scalar.JUVENILES_ON_GRID, Scalar.ADULTS_ON_GRID)
PRIORS: dict[Part, dict[Key, Prior]] = {
    Part.TRANSIENTS: dict.fromkeys(VISITORS, Prior(-1.5, 1.5)),
    Part.CATCHABILITY: {
        Scalar.CLASS_DISTANCE: Prior(0.0, 0.75),
        **dict.fromkeys(CATCHABLE, Prior(0.0, 1.5)),
    },
    Part.MIDDLE_CLASS: {Scalar.MIDDLE_CLASS: Prior(log(4), 1.0)},
    Part.TRAP_RESPONSE: {Scalar.TRAP_RESPONSE: Prior(0.0, 2.5)},
    Part.ABSENCE: dict.fromkeys(ON_THE_GRID, Prior(1.0, 1.5)),
    Part.NIGHT_RESPONSE: {Scalar.NIGHT_RESPONSE: Prior(0.0, 2.5)},
}
"""Those of the entries depend on the study's masses, and are in `entry`."""


def priors_of(parts: Collection[Part]) -> dict[Key, Prior]:
    return {key: prior for part in PRIORS if part in parts for key, prior in PRIORS[part].items()}
