"""The words and number formats that the figures, the report and the summary share."""

import math
from collections.abc import Iterable

from ipmvole.ipm.rates import FUNCTIONS

# Where a rate's name in code would be ambiguous in a sentence about a population.
_IN_FULL = {"growth": "body growth", "reproduction": "reproductive activity"}
RATES = {label: _IN_FULL.get(name, name.replace("_", " ")) for label, name in FUNCTIONS.items()}
FACTORS = RATES | {
    "I": "adult immigration",
    "stages": "the share of adults",
    "masses": "the mass of the animals",
    "unexplained": "an unexplained part",
    "selective survival": "selective survival",
    "body growth": "body growth",
    "newly mature": "maturation",
    "immigrants": "immigration",
}
"""What contributes to counted growth or to the change in mass, as a sentence names it."""
UNITS = {"lambda": "", "adult_mass": " g"}
ASYMPTOTIC = "asymptotic"
UNDEFINED = "undefined"
NOTHING = 1e-6
"""Contributions and differences below this are rounding error."""


def horizon_name(horizon: str) -> str:
    return f"{horizon}-step" if horizon.isdigit() else horizon


def factor_label(factor: str) -> str:
    """A factor as a figure or a table names it."""
    if factor in (*RATES, "I"):
        return f"{FACTORS[factor]}, {factor}"
    return {"stages": "share of adults", "masses": "masses within stages"}.get(factor, factor)


def capital(text: str) -> str:
    """The first letter in upper case, unless it is λ."""
    return text if text.startswith("λ") else text[:1].upper() + text[1:]


def joined(items: Iterable[str]) -> str:
    *first, last = [*items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def decimals_for(values: Iterable[float], least: int = 0) -> int:
    """Enough decimals for two significant figures of the largest value."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return max(least, min(1 - math.floor(math.log10(largest)), 5) if largest else 1)


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    if math.isnan(value):
        return UNDEFINED
    text = f"{value:{'+' if signed else ''},.{decimals}f}"
    return text.lstrip("+-") if round(value, decimals) == 0 else text


def span(low: float, high: float, decimals: int, *, signed: bool = False) -> str:
    """An interval, or nothing if there is none. An end near zero shows on which side it lies."""
    if math.isnan(low) or math.isnan(high):
        return ""
    ends = (
        f"{end:+.1g}"
        if signed and abs(end) > NOTHING and round(end, decimals) == 0
        else number(end, decimals, signed=signed)
        for end in (low, high)
    )
    return " to ".join(ends)
