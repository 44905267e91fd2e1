"""Check that a study has enough captures to be worth fitting."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.study_tables import STAGES, StudyTables
from ipmvole.messages import counted, listing

LEAST_GROWTH_PAIRS = 20
LEAST_PER_GROUP = 10
LEAST_SEEN_AGAIN = 3
# Every phase has its own coefficients, and the time to fit grows at least as their square. A study
# may last 100 years, which leaves room for a phase a year.
MAX_PHASES = 100
ONLY_PHASE = "all"

Tables = TypeVar("Tables", bound=StudyTables)


def with_phases(study: Tables) -> Tables:
    """Return the study as it is fitted: if no phases were given or found, all its steps
    make one."""
    if study.phases:
        return study
    said = f'Until then, all steps are analysed as one phase, "{ONLY_PHASE}".'
    notes = tuple(
        replace(note, message=f"{note.message} {said}") if note.topic == "phases" else note
        for note in study.notes
    )
    sessions = study.sessions.assign(phase=ONLY_PHASE)
    site_steps = study.site_steps.assign(phase=ONLY_PHASE)
    return replace(
        study, sessions=sessions, site_steps=site_steps, phases=(ONLY_PHASE,), notes=notes
    )


def evidence_of(captures: pd.DataFrame, trapped: BoolArray) -> pd.DataFrame:
    """Tabulate what each capture adds to the estimates. `trapped` is `[site, step]`."""
    index = captures.index
    captures = captures.reset_index(drop=True).sort_values(["id", "step"])
    step, mass = captures["step"], captures["mass"]
    home = captures["home"].cat.codes if "home" in captures else 0
    steps = np.arange(trapped.shape[1])
    last = np.where(trapped, steps, -1).max(axis=1)[home]
    followed = np.pad(trapped[:, 1:], ((0, 0), (0, 1)))[home, step]
    seen_again = captures["id"].duplicated(keep="last")
    # Where no state is recorded, every adult is taken to be reproductive.
    breeding = (captures["reproductive"] == 1) | bool(captures["reproductive"].isna().all())
    evidence = pd.DataFrame(
        {
            "seen_again": seen_again,
            "release": ~captures["removed"] & (step < last) & mass.notna(),
            "gain": (mass.shift(-1) - mass).where(seen_again & (step.shift(-1) == step + 1)),
            "parent": (captures["stage"] == "adult") & breeding & followed,
        }
    )
    return evidence.sort_index().set_axis(index)


def _shortfall(evidence: pd.DataFrame) -> str:
    released, again = evidence["release"].sum(), evidence["seen_again"].sum()
    if released >= LEAST_PER_GROUP and again >= LEAST_SEEN_AGAIN:
        return ""
    return (
        f"{released} measured releases and {again} seen again, where at least {LEAST_PER_GROUP} "
        f"and {LEAST_SEEN_AGAIN} are needed"
    )


def phase_shortfall(evidence: pd.DataFrame) -> str:
    """Say what the captures of one phase lack for a fit, or "" if they are enough."""
    if not (shortfall := _shortfall(evidence)) and not evidence["parent"].any():
        return "fecundity needs a reproductive adult caught a step before a trapped step"
    return shortfall


def _never_reproductive(study: StudyTables, sex: str) -> str:
    names = study.settings.columns.reproductive or ()
    signs = "pregnancy or lactation" if sex == "female" else "the testes"
    return (
        f"No {sex} is ever recorded as reproductive in "
        f"{listing([names] if isinstance(names, str) else names)}, so {sex}s would never breed in "
        f"the model. List the columns for {signs} under columns.reproductive, and their codes "
        "under codes.reproductive. If there are none, choose the other sex with select.sex, or "
        'set columns.reproductive = "" and tell adults by a stage column or trait.adult_from.'
    )


def obstacles(study: StudyTables) -> list[str]:
    """Return each reason why the study cannot be fitted, with its remedy, the most basic first."""
    study = with_phases(study)
    if len(study.phases) > MAX_PHASES:
        return [
            f"The study has {len(study.phases):,} phases, and at most {MAX_PHASES} can be fitted. "
            "Check that columns.phase names a kind of period or a treatment, and not a date. Group "
            'the phases in a sessions file, or set phases.source = "year" or "counts".'
        ]
    if study.never_reproductive:
        return [_never_reproductive(study, sex) for sex in study.never_reproductive]
    trait, phases = study.trait, study.capture_phases
    trapped = study.by_site("trapped") if len(study.sites) > 1 else [study.sessions["trapped"]]
    evidence = evidence_of(study.captures, np.asarray(trapped))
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
            f"Animals were measured at two steps in a row {len(gains)} times; growth needs at "
            f"least {LEAST_GROWTH_PAIRS}. Check columns.mass, and that time.step_days is the usual "
            "interval between sessions."
        )
    elif gains.nunique() == 1:
        found.append(
            f"Every animal gained exactly {trait.amount(gains.iloc[0])} from one step to the next, "
            f"so growth cannot be fitted. Check that columns.mass names the {trait.name} measured "
            "at each capture."
        )
    source = (
        "trait.adult_from" if trait.defines_stage else "codes.reproductive and the stage column"
    )
    for stage in STAGES:
        if shortfall := _shortfall(evidence[study.captures["stage"] == stage]):
            found.append(
                f"The {stage} stage has too little data: {shortfall}. Check {source}, or "
                "analyse both sexes or a more common species."
            )
    for label in study.phases:
        shortfall = phase_shortfall(evidence[phases == label])
        if shortfall and len(study.phases) == 1:
            found.append(
                f"The study has too little data: {shortfall}. Check codes.reproductive, or analyse "
                "both sexes or a more common species."
            )
        elif shortfall and study.phases_by_group:
            found.append(
                f'The group "{label}" has too little data: {shortfall}. Merge it with another in '
                "the export, or leave its animals out with select.where."
            )
        elif shortfall:
            steps = counted(study.steps_in(label), "step")
            found.append(
                f'Phase "{label}" ({steps}) has too '
                f"little data: {shortfall}. Merge it with another phase in a sessions file "
                "(`ipmvole check --out` writes one to edit), or analyse both sexes or a more "
                "common species."
            )
    return found
