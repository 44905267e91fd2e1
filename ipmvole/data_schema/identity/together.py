"""Find two animals with one tag, which shows when both are caught on the same night."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.identity.likeness import unlike
from ipmvole.data_schema.records.codes import decode, numbered
from ipmvole.data_schema.records.masses import on_log_scale
from ipmvole.data_schema.records.rows import Tagged
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted

_LEAST_NIGHTS = 2
"""Unlike rows on a single night are more often a slip of the pen."""


def _second_animal(night: Array, male: Array, size: Array, pairs: np.ndarray) -> BoolArray:
    """Mark which rows of a tag are of its second animal.

    `pairs` has a row for each night with both animals, and holds the positions of the smaller and
    of the larger. Rows go by their sex if that tells the two apart, and else to the nearer in size.
    """
    by_sex = (male[pairs].sum(axis=1) == 1).all()
    if by_sex:
        pairs = np.where((male[pairs[:, 0]] == 1)[:, None], pairs, pairs[:, ::-1])
    one, other = (np.interp(night, night[rows], size[rows]) for rows in pairs.T)
    second = np.abs(size - other) < np.abs(size - one)
    return np.where(by_sex & ~np.isnan(male), male == 0, second)


def separate_companions(tagged: Tagged, settings: Settings, log: Log) -> Tagged:
    """Make two animals of a tag that has two unlike rows at one site on each of several nights."""
    rows = tagged.rows
    series = tagged.tag * (tagged.group.max() + 1) + tagged.group
    site = numbered(rows.site, rows.unsited)
    order = np.lexsort((rows.trait, site, rows.night, series))
    before, after = order[:-1], order[1:]
    together = np.all([x[before] == x[after] for x in (series, rows.night, site)], axis=0)
    before, after = before[together], after[together]
    two = unlike(tagged, before, after, settings, log.trait)
    pairs = pd.DataFrame({"series": series[before], "night": rows.night[before]})
    pairs = pairs.assign(smaller=before, larger=after)[two].drop_duplicates(["series", "night"])
    pairs = pairs[pairs.groupby("series")["night"].transform("size") >= _LEAST_NIGHTS]
    if pairs.empty:
        return tagged
    male = decode(rows.sex.text, settings.codes, "male", "female")[0]
    size, second = on_log_scale(rows.trait, log.trait), np.zeros(len(rows), bool)
    for one, both in pairs.groupby("series"):
        own = np.flatnonzero(series == one)
        places = np.searchsorted(own, both[["smaller", "larger"]].to_numpy())
        second[own] = _second_animal(rows.night[own], male[own], size[own], places)
    if settings.audit.two_animals == "flag":
        log.flag("two_animals", rows.id[second], "kept as the same animal")
        return tagged
    log.flag("two_animals", rows.id[second], "taken as another animal")
    log.note(
        "warning",
        "tags",
        f"For {counted(pairs['series'].nunique(), 'tag')}, two animals of unlike sex or size were "
        "caught together on several nights. Each such tag is taken as two animals, and its other "
        "rows go to the one that they resemble. If they are slips of the pen, set "
        'audit.two_animals = "flag".',
    )
    return replace(tagged, group=2 * tagged.group + second)
