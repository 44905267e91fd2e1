"""What a study must have before it is worth fitting."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ipmvole.data_schema.study_tables import STAGES, StudyTables
from ipmvole.messages import counted

LEAST_GROWTH_PAIRS = 20
LEAST_PER_GROUP = 10
LEAST_SEEN_AGAIN = 3
ONLY_PHASE = "all"

Tables = TypeVar("Tables", bound=StudyTables)


def with_phases(study: Tables) -> Tables:
    """The study as it is fitted: if no phases were given or found, all its steps make one."""
    if study.phases:
        return study
    said = f'Until then, all steps are analysed as one phase, "{ONLY_PHASE}".'
    notes = tuple(
        replace(note, message=f"{note.message} {said}") if note.topic == "phases" else note
        for note in study.notes
    )
    sessions = study.sessions.assign(phase=ONLY_PHASE)
    return replace(study, sessions=sessions, phases=(ONLY_PHASE,), notes=notes)


def _phases(study: StudyTables) -> np.ndarray:
    """By site and step."""
    if study.phases_by_site:
        return study.by_site("phase")
    return np.tile(study.sessions["phase"].to_numpy(), (len(study.sites), 1))


def _evidence(study: StudyTables) -> pd.DataFrame:
    """What each capture adds to the estimates."""
    captures, trapped = study.captures, study.sessions["trapped"].to_numpy()
    step, mass = captures["step"], captures["mass"]
    seen_again = captures["id"].duplicated(keep="last")
    released = ~captures["removed"] & (step < np.flatnonzero(trapped)[-1])
    # Where no state is recorded, every adult is taken to be reproductive.
    breeding = (captures["reproductive"] == 1) | bool(captures["reproductive"].isna().all())
    return pd.DataFrame(
        {
            "stage": captures["stage"],
            "phase": _phases(study)[study.site_numbers(captures), step],
            "seen_again": seen_again,
            "weighed_release": released & mass.notna(),
            "gain": (mass.shift(-1) - mass).where(seen_again & (step.shift(-1) == step + 1)),
            "parent": (captures["stage"] == "adult")
            & breeding
            & np.append(trapped[1:], False)[step],
        }
    )


def _shortfall(evidence: pd.DataFrame) -> str:
    released, again = evidence["weighed_release"].sum(), evidence["seen_again"].sum()
    if released >= LEAST_PER_GROUP and again >= LEAST_SEEN_AGAIN:
        return ""
    return (
        f"{released} weighed releases and {again} seen again, where at least {LEAST_PER_GROUP} and "
        f"{LEAST_SEEN_AGAIN} are needed"
    )


def obstacles(study: StudyTables) -> list[str]:
    """Each reason why the study cannot be fitted, with its remedy, the most basic first."""
    study = with_phases(study)
    evidence = _evidence(study)
    if not evidence["seen_again"].any():
        return [
            f"There are no recaptures. None of the {len(evidence)} animals was caught in a second "
            "session, so survival cannot be estimated. Check that columns.id names the tag and "
            "not a row number, and that the file holds recaptures as well as first captures."
        ]
    found = []
    gains = evidence["gain"].dropna()
    if len(gains) < LEAST_GROWTH_PAIRS:
        found.append(
            f"Animals were weighed at two steps in a row {len(gains)} times; growth needs at least "
            f"{LEAST_GROWTH_PAIRS}. Check columns.mass, and that time.step_days is the usual "
            "interval between sessions."
        )
    elif gains.nunique() == 1:
        found.append(
            f"Every animal gained exactly {study.trait.amount(gains.iloc[0])} from one step to the "
            "next, so growth cannot be fitted. Check that columns.mass names what was measured at "
            "each capture."
        )
    for stage in STAGES:
        if shortfall := _shortfall(evidence[evidence["stage"] == stage]):
            found.append(
                f"The {stage} stage has too little data: {shortfall}. Check codes.reproductive "
                "and the stage column, or analyse both sexes or a more common species."
            )
    for label in study.phases:
        within = evidence[evidence["phase"] == label]
        shortfall = _shortfall(within)
        if not shortfall and not within["parent"].any():
            shortfall = "fecundity needs a reproductive adult caught a step before a trapped step"
        if shortfall and len(study.phases) == 1:
            found.append(
                f"The study has too little data: {shortfall}. Check codes.reproductive, or analyse "
                "both sexes or a more common species."
            )
        elif shortfall:
            steps = counted((_phases(study) == label).any(axis=0).sum(), "step")
            found.append(
                f'Phase "{label}" ({steps}) has too '
                f"little data: {shortfall}. Merge it with another phase in a sessions file "
                "(`ipmvole check --out` writes one to edit), or analyse both sexes or a more "
                "common species."
            )
    return found
