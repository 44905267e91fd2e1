"""Typed keys name the parameters of a fitted model.

Users and saved models know a parameter by its label, "response: term". Labels are made from keys
and are never read back, so no phase or covariate can be mistaken for something else.

A saved model's coefficients mean something only under the coding and the spline basis of
`terms/design.py`, so a change to those needs a new format version.
"""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import NamedTuple, TypeAlias


class Scalar(Enum):
    """These parameters are shared by the whole study, and are not columns of a model matrix."""

    GROWTH_RESIDUAL = "growth", "residual variance"
    GROWTH_SESSION = "growth", "session variance"
    GROWTH_ANIMAL = "growth", "animal variance"
    GROWTH_VARIANCE_SLOPE = "growth", "log residual variance per 10 g"
    GROWTH_VARIANCE_TRAIT = "growth", "log residual variance per unit of the coefficients"
    BREAK_GAIN = "growth", "gain in a break"
    BREAK_MASS_KEPT = "growth", "slope on mass in a break"
    BREAK_GROWTH_VARIANCE = "growth", "variance in a break"
    REPRODUCTION_SESSION = "reproduction", "session variance"
    RECRUIT_RESIDUAL = "recruit_mass", "residual variance"
    RECRUIT_SD = "recruit_mass", "sd"
    RECAPTURE_SESSION = "recapture", "session variance"
    MATURATION_SESSION = "maturation", "session variance"
    SURVIVAL_SESSION = "survival", "session variance"
    JUVENILE_VISITORS = "survival", "logit share of visitors[juvenile]"
    ADULT_VISITORS = "survival", "logit share of visitors[adult]"
    CLASS_DISTANCE = "recapture", "log distance of each class"
    JUVENILE_CATCHABLE = "recapture", "logit share of the more catchable[juvenile]"
    ADULT_CATCHABLE = "recapture", "logit share of the more catchable[adult]"
    MIDDLE_CLASS = "recapture", "log weight of the middle class"
    SESSIONS_EVADED = "recapture", "sessions evaded by heavy juveniles"
    TRAP_RESPONSE = "recapture", "trap response"
    NIGHT_RESPONSE = "recapture", "response to the night before"
    JUVENILES_ON_GRID = "recapture", "logit share on the grid[juvenile]"
    ADULTS_ON_GRID = "recapture", "logit share on the grid[adult]"
    FIRST_JUVENILES = "first step", "log correction of the number[juvenile]"
    FIRST_JUVENILE_MODE = "first step", "mode of mass[juvenile]"
    FIRST_JUVENILE_SCALE = "first step", "log scale of mass[juvenile]"
    FIRST_ADULTS = "first step", "log correction of the number[adult]"
    FIRST_ADULT_MODE = "first step", "mode of mass[adult]"
    FIRST_ADULT_SCALE = "first step", "log scale of mass[adult]"
    RECRUITMENT_SESSION = "recruitment", "session variance"
    RECRUIT_SCALE = "recruitment", "log scale of mass"
    RECRUIT_SKEW = "recruitment", "skew of mass"
    DISPERSING = "recruitment", "logit share that disperse among sites"
    RECRUITS_IN_BREAK = "recruitment", "in a break"
    IMMIGRATION_SESSION = "immigration", "session variance"
    IMMIGRANTS_IN_BREAK = "immigration", "in a break"
    YOUNG_IMMIGRANTS = "immigration", "log number per animal[juvenile]"
    YOUNG_IMMIGRANT_MODE = "immigration", "mode of mass[juvenile]"
    YOUNG_IMMIGRANT_SCALE = "immigration", "log scale of mass[juvenile]"
    ADULT_IMMIGRANTS = "immigration", "log number per animal[adult]"
    ADULT_IMMIGRANT_MODE = "immigration", "mode of mass[adult]"
    ADULT_IMMIGRANT_SCALE = "immigration", "log scale of mass[adult]"
    LAST_JUVENILES = "start", "juveniles at the last session"
    LAST_ADULTS = "start", "adults at the last session"

    # Enum's own hash is written in Python, and keys are looked up in every evaluation.
    __hash__ = object.__hash__

    def __init__(self, response: str, term: str) -> None:
        self.response, self.term = response, term


SESSION_VARIANCE = {s.response: s for s in Scalar if s.term == Scalar.GROWTH_SESSION.term}
"""This gives each response the key of its session variance."""
SESSION_VARIANCE["fecundity"] = Scalar.RECRUITMENT_SESSION
LAST_CENSUS = (Scalar.LAST_JUVENILES, Scalar.LAST_ADULTS)
FILED_UNDER = {"fecundity": "recruitment"}
"""Among the parameters, "fecundity" is each phase's F. So its formula's go by another name."""


class ByPhase(Enum):
    """These quantities have one value for each phase."""

    REPRODUCTION_SHIFT = "reproduction", "shift[{}]"
    FECUNDITY = "fecundity", "{}"
    RECRUIT_MODE = "recruitment", "mode of mass[{}]"
    START_JUVENILES = "start", "juveniles[{}]"
    START_ADULTS = "start", "adults[{}]"
    # These have one value for each phase in each season.
    YOUNG_PER_ADULT = "seasons", "young per adult[{}]"
    SHARE_REPRODUCTIVE = "seasons", "share reproductive[{}]"
    ADULT_ENTRIES = "seasons", "adult entries per animal[{}]"

    def __init__(self, response: str, pattern: str) -> None:
        self.response, self.pattern = response, pattern

    def of(self, phase: str) -> "InPhase":
        return InPhase(self, phase)

    def each(self, phases: Iterable[str], values: Iterable[float]) -> dict["Key", float]:
        return {self.of(phase): float(value) for phase, value in zip(phases, values, strict=True)}


class InPhase(NamedTuple):
    quantity: ByPhase
    phase: str

    @property
    def response(self) -> str:
        return self.quantity.response

    @property
    def term(self) -> str:
        return self.quantity.pattern.format(self.phase)


class Coefficient(NamedTuple):
    """This is a column of a response's model matrix."""

    response: str
    column: str

    @property
    def term(self) -> str:
        """Return the column's name, in backticks if a covariate has made it one of our own
        terms.
        """
        taken = self in _SCALARS or any(
            self.response == quantity.response
            and self.column.startswith(quantity.pattern.partition("{}")[0])
            for quantity in ByPhase
        )
        return f"`{self.column}`" if taken else self.column


class ImmigrationSlope(NamedTuple):
    """This is a column of immigration's formula. It acts on both stages, each with its
    intercept.
    """

    column: str

    @property
    def response(self) -> str:
        return "immigration"

    @property
    def term(self) -> str:
        return Coefficient(self.response, self.column).term


_SCALARS = {scalar.value for scalar in Scalar}

Key: TypeAlias = Coefficient | ImmigrationSlope | Scalar | InPhase
Values: TypeAlias = Mapping[Key, float]


def label(key: Key) -> str:
    return f"{key.response}: {key.term}"


def labelled(values: Values) -> dict[str, float]:
    return {label(key): value for key, value in values.items()}
