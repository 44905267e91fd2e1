"""Name the site of each row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import (
    numbered,
    usual_spellings,
    usual_values,
)
from ipmvole.data_schema.records.rows import Rows
from ipmvole.data_schema.records.session_keys import session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.text import code_key

MAX_SITES = 1000
_LEAST_SHARE = 0.2
"""This is a share of the rows of the median site. Fewer rows with "NA" are taken for omissions."""
_LEAST_RECAPTURES = 5


def _keeps_its_animals(rows: Rows, here: BoolArray) -> bool:
    """Say whether tags seen `here` are mostly seen here next, during trapping at the
    other sites."""
    time = np.where(np.isnan(rows.night), session_numbers(rows.key), rows.night)
    elsewhere = time[~rows.unsited & ~np.isnan(time)]
    if not len(elsewhere):
        return False
    order = np.lexsort((time, rows.id.text.codes))
    order = order[(~rows.untagged & (time >= elsewhere.min()) & (time <= elsewhere.max()))[order]]
    before, after = order[:-1], order[1:]
    same = rows.id.text.codes[before] == rows.id.text.codes[after]
    involved = same & (here[before] | here[after])
    stays = (here[before] & here[after])[involved]
    return len(stays) >= _LEAST_RECAPTURES and bool(stays.mean() > 0.9)


def settle_na(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Decide whether the site "NA" is a name or stands for missing, unless codes.missing says.

    It is a name if the user selects it. It is one too if it has a fair share of the rows, and
    either is written like another site or keeps its animals as a site does.
    """
    here = np.asarray(rows.site.text == "NA")
    if settings.codes.missing is not None or not here.any():
        return rows
    others = pd.Series(rows.site.text[~rows.unsited], dtype=object).value_counts()
    selected = any("site" in one.roles and one.met[here].any() for one in rows.where.values())
    alike = any(re.fullmatch("[A-Z]{2}", str(name)) for name in others.index)
    sizeable = len(others) > 0 and here.sum() >= _LEAST_SHARE * others.median()
    if not (selected or (sizeable and (alike or _keeps_its_animals(rows, here)))):
        return rows
    log.note(
        "info",
        "sites",
        f'"NA" is taken as the name of a site, in {counted(here.sum(), "row")}. If it stands for '
        'a site that was not recorded, set codes.missing = ["NA"].',
    )
    return replace(rows, unsited=rows.unsited & ~here)


def _by_first_trapping(rows: Rows, site: IntArray) -> IntArray:
    """Return the sites in an order that neither their names nor the order of rows can change."""
    columns = {"night": rows.night, "session": session_numbers(rows.key), "size": rows.trait}
    by_site = pd.DataFrame(columns)[site >= 0].groupby(site[site >= 0])
    firsts = by_site.min().assign(rows=-by_site.size(), total=by_site["size"].sum().round(6))
    return firsts.sort_values(["night", "session", "rows", "total", "size"]).index.to_numpy()


def _filled(rows: Rows, place: IntArray) -> IntArray:
    """Give a row without a site the usual one of its tag, else of its night, else of the study."""
    tag = np.where(rows.untagged, -1 - np.arange(len(rows)), rows.id.text.codes)
    time = pd.factorize(np.where(np.isnan(rows.night), rows.key, rows.night.astype(str)))[0]
    filled = place
    for group in tag, time, np.zeros(len(rows), int):
        filled = np.where(filled < 0, usual_values(group, place), filled)
    return filled


def number_sites(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Return the rows with their `place` and `site_names`. A pooled calendar has a single site."""
    blank = rows.unsited
    if settings.time.calendar == "pooled" or blank.all():
        return rows
    site = numbered(rows.site, blank)
    order = _by_first_trapping(rows, site)
    if len(order) > MAX_SITES:
        raise rows.site[~blank].refusal(
            f"is one of {len(order):,} sites, and the limit is {MAX_SITES:,}. Set columns.site to "
            'the column of grids or plots, or to "" to do without sites.'
        )
    place: IntArray = pd.Index(order).get_indexer(pd.Index(site))
    usual = usual_spellings(rows.site.text[~blank])
    examples = np.flatnonzero(~blank)[np.unique(place[~blank], return_index=True)[1]]
    names = tuple(usual[code_key(name)] for name in rows.site.text[examples])
    if len(names) == 1:
        log.flag("no_site", rows.site[blank], f"taken as {quoted(names[0])}")
        return replace(rows, site_names=names)
    sizes = np.bincount(place[~blank])
    if lone := [
        names[one] for one in np.flatnonzero((sizes <= 2) & (sizes * 10 <= np.median(sizes)))
    ]:
        log.note(
            "warning",
            "sites",
            f"Only one or two rows have the site {listing(lone)}. Each is taken as a site of its "
            "own; if it is a slip for another, correct it.",
        )
    if blank.any():
        place = _filled(rows, place)
        actions = [f"taken as {quoted(names[one])}" for one in place[blank]]
        log.flag("no_site", rows.site[blank], actions)
    return replace(rows, place=place, site_names=names)
