"""Report which parts the model has and lacks, as a table and in words."""

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import Note
from ipmvole.fitting.laplace.structure import Verdict
from ipmvole.fitting.likelihood.classes import Classes
from ipmvole.fitting.likelihood.entry.sources import IMMIGRATION
from ipmvole.fitting.likelihood.parts import ON_THE_GRID, VISITORS, Part
from ipmvole.fitting.parameters import SESSION_VARIANCE, Scalar
from ipmvole.fitting.sequence import Fits

_NOTABLE_CHANGE = 0.1
"""A part that was left out is pointed out if it would change abundance by this share or more."""


def _name(part: Part | str) -> str:
    return part.value.replace("_", " ") if isinstance(part, Part) else f"session effects on {part}"


def _size(part: Part | str, fits: Fits) -> str:
    values = fits.estimate
    if isinstance(part, str):
        scale = "log" if part in ("fecundity", IMMIGRATION) else "logit"
        return f"SD {np.sqrt(values[SESSION_VARIANCE[part]]):.2f} on the {scale}"
    if part is Part.IMMIGRANTS:
        young, old = np.exp([values[Scalar.YOUNG_IMMIGRANTS], values[Scalar.ADULT_IMMIGRANTS]])
        return f"{young:.3f} juveniles and {old:.3f} adults per animal in a typical step"
    if part is Part.ABSENCE:
        young, old = (expit(values[key]) for key in ON_THE_GRID)
        return f"{young:.0%} of juveniles and {old:.0%} of adults are on it in a session"
    if part is Part.NIGHT_RESPONSE:
        return f"{values[Scalar.NIGHT_RESPONSE]:+.2f} on the logit of recapture"
    if part is Part.TRAP_RESPONSE:
        return f"{values[Scalar.TRAP_RESPONSE]:+.2f} on the logit of recapture just after a capture"
    if part is Part.TRANSIENTS:
        young, old = (expit(values[key]) for key in VISITORS)
        return f"{young:.0%} of new juveniles and {old:.0%} of new adults are visitors"
    if part is Part.MIDDLE_CLASS:
        return "between the other two, as catchability that is continuous would need"
    return _classes(fits)


def _classes(fits: Fits) -> str:
    classes = Classes(3 if Scalar.MIDDLE_CLASS in fits.estimate else 2, fits.estimate)
    distance = classes.distances[-1]
    whose = ("entering",) * 2 if fits.estimator is None else ("small unmarked", "unmarked")
    if len(classes.distances) == 2:
        young, old = classes.shares[:, -1]
        return (
            f"two classes at ±{distance:.2f} on the logit, with {young:.0%} of {whose[0]} "
            f"juveniles and {old:.0%} of {whose[1]} adults in the more catchable"
        )
    young, old = ("{:.0%}, {:.0%} and {:.0%}".format(*shares) for shares in classes.shares)
    return (
        f"three classes at 0 and ±{distance:.2f} on the logit, which from the least catchable up "
        f"hold {young} of {whose[0]} juveniles, and {old} of {whose[1]} adults"
    )


def _remark(part: Part | str, verdict: Verdict, fits: Fits) -> str:
    return _size(part, fits) if verdict.outcome == "kept" else verdict.reason


def _without_immigrants(verdict: Verdict | None) -> list[Note]:
    """Say so if the numbers rest on leaving immigrants out, since the data cannot rule them out."""
    if verdict is None or not abs(verdict.abundance - 1) >= _NOTABLE_CHANGE:
        return []
    message = (
        f"The data do not support immigrants, who raise AICc by {verdict.delta_aicc:.1f}, so the "
        f"model has none. Adding them would make abundance {verdict.abundance:.2f} times as high, "
        "and change F too, because immigrants and residents that evaded the traps pass for each "
        "other. The intervals leave that out. If animals can move into your study area, set "
        "model.immigrants = true."
    )
    return [Note("warning", "model parts", message)]


def model_parts(fits: Fits, settings: ModelSettings) -> tuple[pd.DataFrame, list[Note]]:
    verdicts = fits.structure.verdicts
    table = pd.DataFrame(
        [(_name(p), v.outcome, v.delta_aicc, _remark(p, v, fits)) for p, v in verdicts.items()],
        columns=["part", "outcome", "delta_aicc", "remark"],
    )
    kept = [f"{_name(p)} ({_size(p, fits)})" for p, v in verdicts.items() if v.outcome == "kept"]
    needless = [_name(p) for p, v in verdicts.items() if v.outcome == "not supported"]
    sentences = [f"The likelihood allows for {'; '.join(kept)}."] if kept else []
    if verdicts[Part.TRANSIENTS].outcome == "kept":
        sentences.append("Vital rates and abundance are those of residents.")
    if needless:
        sentences.append(f"The data gave no support to {', '.join(needless)}.")
    notes = [Note("info", "model parts", " ".join(sentences))] if sentences else []
    for part, verdict in verdicts.items():
        if verdict.outcome == "not identified":
            name = _name(part) if isinstance(part, Part) else "session effects"
            asked = getattr(settings, name.replace(" ", "_"), "auto") is True
            message = (
                f"The data cannot identify {name}: {verdict.reason}. That part was left out, so "
                "the results assume that there is nothing of the kind."
            )
            notes.append(
                Note(
                    "warning" if asked or verdict.delta_aicc < -6 else "info",
                    "model parts",
                    message,
                )
            )
    notes += _without_immigrants(verdicts.get(Part.IMMIGRANTS))
    if fits.abundance_ratio is not None:
        message = (
            f"Abundance is {fits.abundance_ratio:.2f} times what it would be without classes of "
            "catchability. Captures say little about animals that are hardly ever caught, so other "
            "forms of unequal catchability could fit as well and give other numbers; the intervals "
            "cover this form only."
        )
        notes.append(Note("info", "model parts", message))
    return table, list(dict.fromkeys(notes))
