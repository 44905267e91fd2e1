"""This module describes the drivers of the rates in plain sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipmvole._types import Array
from ipmvole.counted.drivers.effects import Effects
from ipmvole.counted.drivers.slopes import ON_LOGS
from ipmvole.fitting.terms.formula import Lag
from ipmvole.messages import counted, joined, quoted
from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.wording import capital, decimals_for, number, span

RESPONSE_NAMES = {
    "survival": "survival",
    "recapture": "recapture",
    "maturation": "maturation",
    "reproduction": "reproductive activity",
    "growth": "body growth",
    "fecundity": "fecundity",
    "immigration": "immigration",
}
_SCALES = {"step": "between steps", "year": "between years"}


def effect_sentences(result: Effects) -> list[str]:
    """Return a sentence for each slope, then one for each driver's share of the variation in
    growth.
    """
    rows = result.slopes.to_dict("records")
    drifts = any(note.topic == "density" and note.level == "warning" for note in result.notes)
    sentences = [_slope(row, result.subject or Subject(), drifts) for row in rows]
    for driver, shares in result.shares.groupby("driver", sort=False):
        name = _name(next(row for row in rows if row["driver"] == driver))
        parts = [
            f"{_with_interval(100 * np.array(values), 0, '%')} {_SCALES[scale]}"
            for scale, *values in shares[["scale", "share", "low", "high"]].to_numpy()
        ]
        sentences.append(f"Of the variation in growth, {joined(parts)} passed through {name}.")
    return sentences


def _name(row: Mapping[Any, Any]) -> str:
    lag = Lag.of(row["driver"])
    name = "density" if row["is_density"] else quoted(lag.variable)
    return f"{name} {counted(lag.steps, 'step')} before" if lag.steps else name


def _slope(row: Mapping[Any, Any], subject: Subject, drifts: bool) -> str:
    response, rate = row["response"], RESPONSE_NAMES[row["response"]]
    unit = np.log(2) if row["is_density"] else row["sd"]
    change = "twice the animals" if row["is_density"] else f"one SD more ({unit:.3g})"
    values = unit * np.array([row["estimate"], row["low"], row["high"]])
    if response == "growth":
        amount = _with_interval(values, decimals_for(values), subject.suffix)
        effect = f"changed the gain in a step by {amount}"
    else:
        what = "it" if response in ON_LOGS else "its odds"
        effect = f"multiplied {what} by {_with_interval(np.exp(values), 2, '')}"
    if row["low"] <= 0 <= row["high"]:
        return f"No effect of {_name(row)} on {rate} could be shown: {change} {effect}."
    direction = "rose" if row["estimate"] > 0 else "fell"
    sentence = f"{capital(rate)} {direction} with {_name(row)}: {change} {effect}."
    if row["is_density"] and drifts and row["estimate"] < 0:
        sentence += " That is no evidence of regulation, as these numbers may merely have drifted."
    return sentence


def _with_interval(values: Array, decimals: int, unit: str) -> str:
    estimate, low, high = values
    value, interval = number(estimate, decimals) + unit, span(low, high, decimals)
    return f"{value} ({interval})" if interval else value
