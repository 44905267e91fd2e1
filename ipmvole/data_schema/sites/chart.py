"""This module draws the trapping calendar of each site as lines of text."""

import math

import numpy as np
import pandas as pd

from ipmvole.data_schema.study import Study
from ipmvole.messages import counted, listing

_MARKS = 60
_MOST_SITES = 30
_NAME_WIDTH = 16


def _when(study: Study, step: int) -> str:
    date, session = study.sessions["date"].iloc[step], study.sessions["session"].iloc[step]
    return f"session {session}" if pd.isna(date) else f"{date:%Y-%m-%d}"


def _strip(trapped: np.ndarray, steps_a_mark: int) -> str:
    shares = pd.Series(trapped).groupby(np.arange(len(trapped)) // steps_a_mark).mean()
    return "".join("#" if share == 1 else "+" if share else "." for share in shares)


def calendar_lines(study: Study) -> list[str]:
    """Write a strip of the trapped steps of each site, and what else is known of the trapping."""
    steps = len(study.sessions)
    each = math.ceil(steps / _MARKS)
    lines = [
        f"{_when(study, 0)} to {_when(study, -1)}, {counted(each, 'step')} a mark: # trapped, "
        f"{'+ in part, ' if each > 1 else ''}. not trapped"
    ]
    names = list(study.sites["site"])
    width = min(max(map(len, names)), _NAME_WIDTH)
    for name, own in list(study.site_steps.groupby("site", observed=True))[:_MOST_SITES]:
        trapped = own["trapped"].to_numpy()
        facts = f"{trapped.sum():,} trapped, {own['caught'].sum():,} caught"
        if study.phases_by_site:
            facts += f"; {listing(own['phase'].unique(), 4)}"
        lines.append(f"{str(name)[:width]:<{width}}  {_strip(trapped, each)}  {facts}")
    if len(names) > _MOST_SITES:
        lines.append(f"and {counted(len(names) - _MOST_SITES, 'more site')}")
    if study.part_of_year:
        lines.append(f"Rates rest on {study.part_of_year}.")
    return lines
