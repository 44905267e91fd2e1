"""This module writes a study out: its sessions, and capture histories for MARK, RMark and
marked.
"""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ipmvole.data_schema.study import Study
from ipmvole.data_schema.time.calendar import seasons_of
from ipmvole.data_schema.time.session_file import COUNTS
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.files import staged_folder, write_csv
from ipmvole.messages import counted

_MAX_CELLS = 500_000_000


def _by_step(study: Study) -> pd.DataFrame:
    sessions = study.sessions
    by_date = seasons_of(sessions["date"], study.settings.time.hemisphere)
    stated = ["season"] if not sessions["season"].equals(by_date) else []
    counts = [name for name in COUNTS if name in sessions]
    names = ["session", "date", "trapped", "caught", "phase", *stated, *counts]
    return sessions[[*names, *study.covariates, *study.categories]].astype({"trapped": int})


def site_sessions_table(study: Study) -> pd.DataFrame:
    """Return a sessions file with a row for each site and step."""
    own, whole = study.site_steps, _by_step(study)
    table = whole.iloc[own["step"]].reset_index(drop=True)
    # Sites' counts are added up in reading, so a count of the whole study stands only once.
    totals = [name for name in COUNTS if name in table]
    if (study.by_site("caught").sum(axis=0) == whole["caught"]).all():
        table["caught"] = own["caught"].where(own["trapped"])
    else:
        totals.append("caught")
    table[totals] = table[totals].where(pd.Series(table.index < len(whole)), axis=0)
    table = table.assign(date=own["date"], trapped=own["trapped"].astype(int), phase=own["phase"])
    if study.effort_source is not None:
        table["effort"] = own["effort"].where(own["trapped"])
    return table.assign(site=own["site"].astype(object))


def sessions_table(study: Study) -> pd.DataFrame:
    """Write the sessions in the form of a sessions file, which can be edited for the next run.

    It has a row for each step, or for each site and step where the sites differ in phase.
    """
    return site_sessions_table(study) if study.phases_by_site else _by_step(study)


def capture_histories(study: Study, *, masses: bool = False) -> pd.DataFrame:
    """Return a row per animal, as RMark takes it.

    `ch` has a character per step: 0 not caught, J juvenile, A adult. `freq` is -1 for an animal
    removed at its last capture, else 1. `first_mass` is the first mass measured. With `masses`,
    `mass1`, `mass2`... hold the mass carried forward to each step; before an animal is first
    weighed, the mean of the weighed first captures of its stage.
    """
    captures, steps = study.captures, len(study.sessions)
    animal, ids = pd.factorize(captures["id"])
    if len(ids) * steps * (8 if masses else 1) > _MAX_CELLS:
        raise InputError(
            f"Histories of {len(ids):,} animals over {steps:,} steps are too large to export. "
            "Select fewer animals, or do without the masses."
        )
    letters = np.full((len(ids), steps), b"0")
    letters[animal, captures["step"]] = np.where(captures["stage"] == "adult", b"A", b"J")
    by_animal = captures.groupby(animal)
    histories = pd.DataFrame(
        {
            "ch": [row.tobytes().decode() for row in letters],
            "freq": np.where(by_animal["removed"].any(), -1, 1),
            "tag": ids,
            "first_mass": by_animal["mass"].first(),
        }
    )
    if not masses:
        return histories
    firsts = captures.drop_duplicates("id")
    typical = firsts.groupby("stage")["mass"].transform("mean").fillna(captures["mass"].mean())
    grams = np.full((len(ids), steps), np.nan)
    grams[animal, captures["step"]] = captures["mass"]
    carried = pd.DataFrame(grams).ffill(axis=1).to_numpy()
    before = firsts["mass"].fillna(typical).to_numpy()[:, None]
    names = [f"mass{step + 1}" for step in range(steps)]
    return histories.join(pd.DataFrame(np.where(np.isnan(carried), before, carried), columns=names))


def _comment(text: str) -> str:
    """Make a comment for MARK, which reads plain ASCII, and ends a comment at */ and a record at a
    semicolon.
    """
    plain = re.sub(r"[^ -~]|[*;]", "_", text)
    return f"/* {plain} */"


def _write_inp(study: Study, path: str | os.PathLike[str]) -> None:
    """Write a MARK input file: multistate, one group, states J and A, no covariates."""
    about = (
        f"{'Synthetic data. ' if study.settings.model.synthetic else ''}Multistate histories: "
        f"{len(study.sessions)} occasions, 1 group, states J (juvenile) and A (adult)"
    )
    lines = [_comment(about)]
    untrapped = np.flatnonzero(~study.sessions["trapped"]) + 1
    if len(untrapped):
        lines.append(_comment(f"Fix p to 0 at occasions {' '.join(map(str, untrapped))}"))
    histories = capture_histories(study)[["tag", "ch", "freq"]].to_numpy()
    lines += [f"{_comment(tag)} {history} {frequency};" for tag, history, frequency in histories]
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii")


def _for_marked(histories: pd.DataFrame) -> pd.DataFrame:
    """Adapt the histories to marked, whose multistate models have no losses on capture and read -1
    as a weight.

    `removed_at` is the occasion of removal, or 0. Fixing p to 0 after it gives the same likelihood.
    """
    last = histories["ch"].str.rstrip("0").str.len()
    return histories.assign(freq=1, removed_at=last.where(histories["freq"] < 0, 0))


def write_histories(study: Study, folder: str | os.PathLike[str], *, masses: bool = False) -> None:
    """Write the analysed captures as multistate histories for MARK, RMark and marked.

    - `histories.inp`, for MARK, has one group and no covariates. A comment lists the untrapped
      occasions, where p must be fixed to 0.
    - `histories.csv`, for RMark, is the table of `capture_histories`. Read it with
      `colClasses = c(ch = "character", tag = "character")`.
    - `histories_marked.csv` has every frequency 1, and the occasion of removal, or 0, in
      `removed_at`. marked would take a frequency of -1 as a weight, so a warning is given if any
      animal was removed.

    Args:
        study: from `read_study`.
        folder: where to write. A file of one of these names is replaced only if ipmvole wrote it
            and nobody has edited it; any other is moved aside, with a warning.
        masses: add each step's last measured mass to the two CSV files, as a time-varying
            covariate. Compare such a fit with ipmvole's under `unseen_mass="carry"`.
    """
    histories = capture_histories(study, masses=masses)
    with staged_folder(folder) as scratch:
        _write_inp(study, scratch / "histories.inp")
        write_csv(histories, scratch / "histories.csv")
        write_csv(_for_marked(histories), scratch / "histories_marked.csv")
    if removed := int((histories["freq"] < 0).sum()):
        warnings.warn(
            f"histories.csv gives a frequency of -1 to {counted(removed, 'removed animal')}. RMark "
            "reads that as a removal, but marked's multistate models read it as a negative weight. "
            "Give marked histories_marked.csv, and fix p to 0 after the occasion in its column "
            "removed_at; otherwise the removals count as deaths.",
            IpmvoleWarning,
            stacklevel=2,
        )
