"""This module leads from tags to animals: a tag may be used at two sites, or again after its animal
has gone.
"""

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.identity.likeness import other_sex
from ipmvole.data_schema.identity.previous_tags import join_previous
from ipmvole.data_schema.identity.tags import NOTEWORTHY_SHARE, in_order
from ipmvole.data_schema.records.codes import numbered, usual_values
from ipmvole.data_schema.records.rows import Identified, Tagged
from ipmvole.data_schema.records.states import Fates
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, quoted

_ACTIONS = {"flag": "kept as the same animal", "split": "taken as a new animal", "drop": DROPPED}
_LEAST_SHARED = 5
_LEAST_REISSUED = 3


def _reasons(series: IntArray, step: IntArray, fates: Fates, max_gap: int) -> dict[str, BoolArray]:
    """Find why each row might be of another animal than the row before, in order of tag
    and time."""
    same_tag = np.diff(series, prepend=-1) == 0
    gap = np.diff(step, prepend=0)
    later = same_tag & (gap > 0)
    capture = np.cumsum(~same_tag | later) - 1
    died = np.bincount(capture, fates.removed) > 0
    new = np.bincount(capture, fates.marked_new) > 0
    return {
        "after_death": later & died[capture - 1],
        "long_gap": later & (gap > max_gap),
        "new_twice": later & new[capture],
    }


def _numbered_per_site(tagged: Tagged, series: IntArray, sites: IntArray, max_gap: int) -> bool:
    """Say whether a tag at two sites is two animals: there at once, or unlike in size or sex."""
    rows = tagged.rows
    order = np.lexsort((sites, rows.night, tagged.step, series))
    order = order[sites[order] >= 0]
    one, other = order[:-1], order[1:]
    paired = (series[one] == series[other]) & (tagged.step[other] - tagged.step[one] <= max_gap)
    one, other = one[paired], other[paired]
    moved = sites[one] != sites[other]
    shared = len(np.unique(series[one[moved]]))
    if shared < _LEAST_SHARED:
        return False
    time = np.where(np.isnan(rows.night), tagged.step, rows.night)
    at_once = len(np.unique(series[one[moved & (time[one] == time[other])]]))
    tags = pd.Series(series[order]).groupby(sites[order]).nunique()
    # 1 if every site counts from the same first number, and 0 if no tag is at two.
    overlap = (tags.sum() - len(np.unique(series[order]))) / (tags.sum() - tags.max())
    if overlap <= NOTEWORTHY_SHARE:
        return False
    if at_once >= 0.2 * shared and not np.isnan(rows.night).all():
        return True
    change = pd.Series(np.abs(rows.trait[other] - rows.trait[one]))
    sex = numbered(rows.sex, rows.sex.text == "")
    resexed = pd.Series(sex[one] != sex[other]).where((sex[one] >= 0) & (sex[other] >= 0))
    unlike = change[moved].median() > 2 * change[~moved].median() or (
        resexed[moved].mean() > resexed[~moved].mean() + 0.25
    )
    return bool(overlap > 0.5 and unlike)


def _across_sites(tagged: Tagged, max_gap: int, settings: Settings, log: Log) -> IntArray:
    """Return a number for each series of rows that can be of one animal, and -1 for a row
    left out."""
    rows = tagged.rows
    sites: IntArray = rows.place.astype(int)
    if settings.time.calendar == "pooled":
        sites = numbered(rows.site, rows.unsited)
    series = np.unique(tagged.tag * (tagged.group.max() + 1) + tagged.group, return_inverse=True)[1]
    away = (sites >= 0) & (sites != usual_values(series, sites))
    action = settings.audit.two_sites
    if action == "auto":
        apart = away.any() and _numbered_per_site(tagged, series, sites, max_gap)
        action = "split" if apart else "flag"
    problems = [f"tag at two sites: here at {quoted(site)}" for site in rows.site.text[away]]
    log.flag("two_sites", rows.id[away], _ACTIONS[action], problem=problems)
    share = len(np.unique(series[away])) / (series.max() + 1)
    if action == "flag" and share > NOTEWORTHY_SHARE:
        log.note(
            "info" if settings.audit.two_sites == "auto" and share < 0.3 else "warning",
            "tags",
            f"{share:.0%} of tags occur at more than one site, and each is taken as one animal. "
            'If each site has its own numbers, set audit.two_sites = "split".',
        )
    elif (settings.audit.two_sites, action) == ("auto", "split"):
        log.note(
            "warning",
            "tags",
            f"{share:.0%} of tags occur at more than one site, on the same night or on unlike "
            "animals, so each site is taken to number its own. If they are animals that moved, "
            'set audit.two_sites = "flag".',
        )
    series = series * (sites.max() + 2) + np.where(away & (action == "split"), sites + 1, 0)
    return np.where(away & (action == "drop"), -1, series)


def _issued_again(
    tagged: Tagged, flagged: BoolArray, recaptures: BoolArray, settings: Settings
) -> bool:
    """Say whether tags marked new again are on other animals: often smaller, or of the other sex.

    Otherwise the mark is a slip, or stands for a fresh tag on a known animal.
    """
    if flagged.sum() < _LEAST_REISSUED:
        return False
    after = np.flatnonzero(flagged | recaptures)
    again, sizes = flagged[after], tagged.rows.trait
    loss = pd.Series(sizes[after - 1] - sizes[after])
    usual = np.fmax(loss[~again].quantile(0.95), 0.1 * np.abs(sizes[after - 1]))
    odd = pd.Series(other_sex(tagged.rows, after - 1, after, settings) | (loss > usual))
    expected = odd[~again].mean() if (~again).any() else 0
    return bool(odd[again].sum() >= _LEAST_REISSUED and odd[again].mean() > expected + 0.25)


def _actions(
    tagged: Tagged, first: BoolArray, reasons: dict[str, BoolArray], settings: Settings, log: Log
) -> dict[str, str]:
    """Settle what to do for each reason, where the setting is "auto"."""
    chosen = {kind: getattr(settings.audit, kind) for kind in reasons}
    if chosen["new_twice"] != "auto":
        return chosen
    open_rows = ~first & ~reasons["after_death"] & ~reasons["long_gap"]
    flagged = open_rows & reasons["new_twice"]
    recaptures = open_rows & ~flagged & (np.diff(tagged.step, prepend=0) > 0)
    if not _issued_again(tagged, flagged, recaptures, settings):
        return chosen | {"new_twice": "flag"}
    log.note(
        "warning",
        "tags",
        f"A known tag is marked new {counted(flagged.sum(), 'time')}, often on an animal that is "
        "smaller or of the other sex, so marks are taken to be issued again, and each begins a new "
        'animal. If they are the same animals, set audit.new_twice = "flag".',
    )
    return chosen | {"new_twice": "split"}


def identify_animals(
    tagged: Tagged, fates: Fates, max_gap: int, settings: Settings, log: Log
) -> Identified:
    series = _across_sites(tagged, max_gap, settings, log)
    order = np.lexsort(
        (tagged.rows.place, tagged.rows.trait, tagged.rows.night, tagged.step, series)
    )
    order = order[series[order] >= 0]
    tagged, fates, series = tagged[order], fates[order], series[order]
    rows = tagged.rows
    first = np.diff(series, prepend=-1) != 0
    reasons = _reasons(series, tagged.step, fates, max_gap)
    chosen = _actions(tagged, first, reasons, settings, log)
    split, drop = (
        np.any(
            [np.zeros(len(rows), bool), *(reasons[k] for k in reasons if chosen[k] == action)],
            axis=0,
        )
        for action in ("split", "drop")
    )
    # All that follows under a tag would be doubted for the same reason as the dropped row.
    gone = pd.Series(drop).groupby(series).cummax().to_numpy()
    gaps = np.diff(tagged.step, prepend=0)
    for kind, found in reasons.items():
        found = found & ~gone
        actions = np.where(split[found], _ACTIONS["split"], _ACTIONS["flag"])
        problems = (
            [f"tag reappears after {gap} steps" for gap in gaps[found]]
            if kind == "long_gap"
            else None
        )
        # Where a tag marked new is split, another reason or the note on marks has said so.
        affected = (found & ~split if kind == "new_twice" else found).sum()
        log.flag(kind, rows.id[found], actions, problem=problems, affected=affected)
    reason = np.full(len(rows), "", object)
    for kind in reasons:
        reason[reasons[kind] & (chosen[kind] == "drop")] = kind
    reason = reason[np.maximum.accumulate(np.where(drop, np.arange(len(rows)), 0))]
    for kind in reasons:
        log.flag(kind, rows.id[gone & (reason == kind)], DROPPED)
    kept = np.flatnonzero(~gone)
    starts = (first | split)[kept]
    successor = join_previous(tagged[kept], starts, fates.removed[kept], max_gap, settings, log)
    lasting, animal = np.unique(successor, return_inverse=True)
    name = _name_animals(tagged[kept[starts][lasting]])[animal[np.cumsum(starts) - 1]]
    by_name = np.arange(len(kept))
    if len(lasting) < len(successor):
        by_name = np.lexsort((rows.night[kept], tagged.step[kept]))
    by_name = by_name[np.argsort(name.codes[by_name], kind="stable")]
    kept, name = kept[by_name], name[by_name]
    return Identified(
        rows[kept], tagged.step[kept], name.codes.astype(int), name, fates.removed[kept]
    )


def _name_animals(firsts: Tagged) -> pd.Categorical:
    """Name the animals.

    The first to wear a tag keeps it as its id, and later ones get #2, #3 and so on.
    """
    by_step = np.argsort(firsts.step, kind="stable")
    turn = np.empty(len(firsts), int)
    turn[by_step] = pd.Series(by_step).groupby(firsts.tag[by_step]).cumcount()
    names = np.array(firsts.name, object)
    taken = set(firsts.name.categories) if turn.any() else set()
    for i in np.flatnonzero(turn):
        name = f"{names[i]}#{turn[i] + 1}"
        while name in taken:
            name += "#"
        names[i] = name
        taken.add(name)
    return in_order(names)
