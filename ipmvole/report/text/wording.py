"""The figures, the report and the summary share these words and number formats."""

import math
import re
from collections.abc import Iterable

import numpy as np

from ipmvole.data_schema import Study
from ipmvole.errors import Topic
from ipmvole.ipm.two_stages import FUNCTIONS
from ipmvole.messages import joined
from ipmvole.perturbation.subject import Subject

# Where a rate's name in code would be ambiguous in a sentence about a population.
_IN_FULL = {
    "growth": "body growth",
    "reproduction": "reproductive activity",
    "recruit_mass": "recruit {trait}",
}
RATES = {label: _IN_FULL.get(name, name.replace("_", " ")) for label, name in FUNCTIONS.items()}
FACTORS = RATES | {
    "I": "adult immigration",
    "stages": "the share of adults",
    "masses": "the {trait} of the animals",
    "unexplained": "an unexplained part",
    "selective survival": "selective survival",
    "body growth": "body growth",
    "newly mature": "maturation",
    "immigrants": "immigration",
}
"""This names, for sentences, what contributes to counted growth or to the change in mass."""
_TOPICS: dict[Topic, str] = {
    "masses": "measurements",
    "missing mass": "missing {trait}",
    "unseen mass": "unseen {trait}",
    "mass distribution": "{trait} distribution",
}
RESPONSES = ("lambda", "adult_mass")
IN_WORDS = {6: "six", 7: "seven"}
"""The number of vital rates: there is no M where size alone defines stage."""
UNDEFINED = "undefined"
NOTHING = 1e-6
"""Contributions and differences below this are rounding error."""


def horizon_name(horizon: str) -> str:
    return f"{horizon}-step" if horizon.isdigit() else horizon


def topic_name(topic: Topic, subject: Subject) -> str:
    """Return a note's topic as a heading. Topics are for scripts too, and so say mass for any
    trait.
    """
    return _TOPICS.get(topic, topic).format(trait=subject.name)


def response_name(response: str, subject: Subject) -> str:
    return f"recruit {subject.name}" if response == "recruit_mass" else response


def formula_of_trait(formula: str, subject: Subject) -> str:
    """Return a formula with its variable `mass` under the name of the trait. Covariates keep
    theirs.
    """
    return re.sub(
        r"`[^`]*`|\w+", lambda name: subject.name if name[0] == "mass" else name[0], formula
    )


def factor_name(factor: str, subject: Subject) -> str:
    """Return a factor as a sentence names it."""
    if factor == "newly mature" and subject.defines_stage:
        return "the arrival of newly mature animals"
    return FACTORS[factor].format(trait=subject.name)


def factor_label(factor: str, subject: Subject) -> str:
    """Return a factor as a figure or a table names it."""
    if factor in (*RATES, "I"):
        return f"{factor_name(factor, subject)}, {factor}"
    structure = {"stages": "share of adults", "masses": f"{subject.plural} within stages"}
    return structure.get(factor, factor)


def correction(study: Study) -> str:
    """Say what `catch_index` allows for, in words that follow "caught"; nothing for the plain
    catch.
    """
    trapped = study.sessions["trapped"].to_numpy()
    if np.allclose(study.catch_index[trapped], study.sessions["caught"][trapped], equal_nan=True):
        return ""
    uneven = ["sites"] * (len(study.sites) > 1) + ["effort"] * bool(study.effort_source)
    return f", corrected for {joined(uneven)}"


def capital(text: str) -> str:
    """Put the first letter in upper case, unless it is λ."""
    return text if text.startswith("λ") else text[:1].upper() + text[1:]


def decimals_for(values: Iterable[float], least: int = 0) -> int:
    """Return enough decimals for two significant figures of the largest value."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return max(least, min(1 - math.floor(math.log10(largest)), 5) if largest else 1)


def size_decimals(values: Iterable[float]) -> int:
    """Return enough decimals for sizes in any unit: three significant figures of the largest, and
    at least one decimal.
    """
    return decimals_for(values) + 1


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    if math.isnan(value):
        return UNDEFINED
    text = f"{value:{'+' if signed else ''},.{decimals}f}"
    return text.lstrip("+-") if round(value, decimals) == 0 else text


def span(low: float, high: float, decimals: int, *, signed: bool = False) -> str:
    """Return an interval, or nothing if there is none. An end near zero shows on which side it
    lies.
    """
    if math.isnan(low) or math.isnan(high):
        return ""
    ends = (
        f"{end:+.1g}"
        if signed and abs(end) > NOTHING and round(end, decimals) == 0
        else number(end, decimals, signed=signed)
        for end in (low, high)
    )
    return " to ".join(ends)
