"""From tags to animals: placeholders, ruined, replaced and reused tags."""

import re

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.codes import is_missing
from ipmvole.data_schema.settings.replaced_tags import final_tags
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, quoted
from ipmvole.tables.text import code_key, is_among, per_value

_RUINED = re.compile(r"\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+", re.IGNORECASE)
_COUNTED = "counted as caught, but in no capture history"
_ACTIONS = {"flag": "kept as the same animal", "split": "taken as a new animal", "drop": DROPPED}
_NOTEWORTHY_SHARE = 0.05


def _in_order(names: np.ndarray) -> pd.Categorical:
    """The names, with codes that sort as they do, so that the order of rows cannot matter."""
    # Text of fixed width sorts several times faster, but every name takes the room of the longest.
    compact = names.astype(str) if max(map(len, names)) <= 40 else names
    ordered, codes = np.unique(compact, return_inverse=True)
    return pd.Categorical.from_codes(codes, pd.Index(ordered, dtype=object))


def _usual_spellings(names: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """For each name, the most used of those that differ from it only in case or spaces."""
    family = pd.factorize(np.array([name.casefold().replace(" ", "") for name in names], object))[0]
    shared = np.flatnonzero(np.bincount(family)[family] > 1)
    usual: dict[int, str] = {}
    for i in sorted(shared, key=lambda i: (-uses[i], names[i])):
        usual.setdefault(family[i], names[i])
    spellings = names.copy()
    spellings[shared] = [usual[family[i]] for i in shared]
    return spellings


def clean_tags(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Add `tag`, a number that sorts as the tags do (-1 without one), `name` and `ruined`."""
    codes, written = rows["id"].cat.codes.to_numpy(), rows["id"].cat.categories.to_numpy(object)
    final = final_tags(settings.tags.replaced)
    names = np.array([final.get(cell, cell) for cell in written], object)
    usable = ~rows["untagged"].to_numpy()
    replaced = (names != written)[codes] & usable
    actions = [f"read as {quoted(name)}" for name in names[codes[replaced]]]
    log.flag("replaced_tag", rows[replaced], "id", actions)

    ruined = np.array([bool(_RUINED.fullmatch(name)) for name in names], bool)[codes] & usable
    if settings.audit.ruined_tag != "flag":
        usable &= ~ruined

    spellings = _usual_spellings(names, np.bincount(codes, usable, len(names)))
    similar = (spellings != names)[codes] & usable
    merge = settings.audit.similar_tags == "merge"
    verb = "read as" if merge else "kept apart from"
    actions = [f"{verb} {quoted(name)}" for name in spellings[codes[similar]]]
    log.flag("similar_tags", rows[similar], "id", actions)
    if similar.mean() > _NOTEWORTHY_SHARE and not merge:
        log.note(
            "warning",
            "tags",
            f"{counted(similar.sum(), 'row')} have a tag that differs from another only in case "
            'or spaces. If those are the same animals, set audit.similar_tags = "merge".',
        )
    name = _in_order(spellings if merge else names)[codes]
    return rows.assign(tag=np.where(usable, name.codes.astype(int), -1), name=name, ruined=ruined)


def _majority(groups: IntArray, values: IntArray) -> IntArray:
    """For each row, its group's commonest value (the least, in a tie). -1 is no value."""
    frame = pd.DataFrame({"group": groups, "value": values})
    counts = frame[values >= 0].groupby(["group", "value"]).size()
    best = counts.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("group")
    return np.asarray(frame["group"].map(best.set_index("group")["value"]).fillna(-1), int)


def _numbered(cells: pd.Series, absent: BoolArray) -> IntArray:
    return np.where(absent, -1, pd.factorize(per_value(cells, code_key), sort=True)[0])


def separate_species(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Add `group`, which tells apart the species that share a tag."""
    tags = rows["tag"].to_numpy()
    species = _numbered(rows["species"], (rows["species"] == "").to_numpy() | (tags < 0))
    usual = _majority(tags, species)
    wanted = np.ones(len(rows), bool)
    for name, values in settings.select.where.items():
        wanted &= is_among(rows[f"where {name}"], values)
    odd = (species >= 0) & (species != usual) & np.isin(tags, tags[wanted])
    action = settings.audit.two_species
    rows = rows.assign(group=np.where(odd & (action == "split"), species + 1, 0))
    if not odd.any():
        return rows
    spelling = rows["species"].astype(object).groupby(species).min()
    problems = [
        f"tag under two species: {quoted(here)} here, {quoted(spelling[other])} elsewhere"
        for here, other in zip(rows["species"][odd], usual[odd], strict=True)
    ]
    actions = {"split": "taken as another animal", "majority": "species changed", "drop": DROPPED}
    log.flag("two_species", rows[odd], "id", actions[action], problem=problems)
    if action == "drop":
        return rows[~odd]
    if action == "majority":
        copies = [c for c in rows if c.startswith("where ") and rows[c].equals(rows["species"])]
        for column in "species", *copies:
            rows.loc[odd, column] = spelling[usual[odd]].to_numpy(object)
    return rows


def set_aside_untagged(
    rows: pd.DataFrame, settings: Settings, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tagged rows, and the untagged ones that still count as an animal caught."""
    tagged = rows["tag"] >= 0
    log.flag("ruined_tag", rows[tagged & rows["ruined"]], "id", FLAGGED)
    if not tagged.any():
        raise log.refusal(
            rows,
            "id",
            "is not a usable tag, nor is any other. Check columns.id and codes.missing_id.",
        )
    loose = rows[~tagged]
    ruined = loose["ruined"].to_numpy()
    # Without a mass or a sex, such a row is usually an empty trap.
    animal = ruined | loose["grams"].gt(0).to_numpy() | ~is_missing(loose["sex"], settings.codes)
    counts = animal & (
        np.where(ruined, settings.audit.ruined_tag, settings.audit.no_tag) == "count"
    )
    for kind, which in ("ruined_tag", ruined), ("no_tag", ~ruined):
        log.flag(kind, loose[which], "id", np.where(counts[which], _COUNTED, DROPPED))
    if ruined.any():
        log.note(
            "warning" if ruined.sum() > _NOTEWORTHY_SHARE * len(rows) else "info",
            "tags",
            f"Tags that a spreadsheet has turned into numbers, like "
            f"{quoted(min(loose['id'][ruined]))}, cannot tell animals apart. They are in "
            f"{counted(ruined.sum(), 'row')}, left out of the capture histories.",
        )
    return rows[tagged], loose[counts]


def _reasons(rows: pd.DataFrame, max_gap: int) -> dict[str, BoolArray]:
    """For rows in order of tag and time, why each might be another animal than the row before."""
    step = rows["step"].to_numpy()
    same_tag = np.diff(rows["series"].to_numpy(), prepend=-1) == 0
    gap = np.diff(step, prepend=0)
    later = same_tag & (gap > 0)
    capture = np.cumsum(~same_tag | later) - 1
    died = np.bincount(capture, rows["removed"]) > 0
    new = np.bincount(capture, rows["marked_new"]) > 0
    return {
        "after_death": later & died[capture - 1],
        "long_gap": later & (gap > max_gap),
        "new_twice": later & new[capture],
    }


def _across_sites(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    sites = _numbered(rows["site"], is_missing(rows["site"], settings.codes))
    series = rows.groupby(["tag", "group"]).ngroup().to_numpy()
    away = (sites >= 0) & (sites != _majority(series, sites))
    action = settings.audit.two_sites
    problems = [f"tag at two sites: here at {quoted(site)}" for site in rows["site"][away]]
    log.flag("two_sites", rows[away], "id", _ACTIONS[action], problem=problems)
    share = len(np.unique(series[away])) / (series.max() + 1)
    if action == "flag" and share > _NOTEWORTHY_SHARE:
        log.note(
            "warning",
            "tags",
            f"{share:.0%} of tags occur at more than one site, and each is taken as one animal. "
            'If each site has its own numbers, set audit.two_sites = "split".',
        )
    rows = rows.assign(
        series=series * (sites.max() + 2) + np.where(away & (action == "split"), sites + 1, 0)
    )
    return rows[~away] if action == "drop" else rows


def identify_animals(
    rows: pd.DataFrame, max_gap: int, settings: Settings, log: Log
) -> pd.DataFrame:
    """Rows in order of animal and time, with `animal`, a number, and `name`, its unique id."""
    rows = _across_sites(rows, settings, log)
    rows = rows.sort_values(["series", "step", "night", "grams"], kind="stable")
    first = np.diff(rows["series"].to_numpy(), prepend=-1) != 0
    reasons = _reasons(rows, max_gap)
    chosen = {kind: getattr(settings.audit, kind) for kind in reasons}
    split, drop = (
        np.any(
            [np.zeros(len(rows), bool), *(reasons[k] for k in reasons if chosen[k] == action)],
            axis=0,
        )
        for action in ("split", "drop")
    )
    # All that follows under a tag would be doubted for the same reason as the dropped row.
    gone = pd.Series(drop).groupby(rows["series"].to_numpy()).cummax().to_numpy()
    reason = np.full(len(rows), "", object)
    gaps = np.diff(rows["step"].to_numpy(), prepend=0)
    for kind, found in reasons.items():
        found = found & ~gone
        actions = np.where(split[found], _ACTIONS["split"], _ACTIONS["flag"])
        problems = (
            [f"tag reappears after {gap} steps" for gap in gaps[found]]
            if kind == "long_gap"
            else None
        )
        log.flag(kind, rows[found], "id", actions, problem=problems)
    for kind in reasons:
        reason[reasons[kind] & (chosen[kind] == "drop")] = kind
    reason = pd.Series(reason, dtype="string").where(reason != "").ffill().fillna("").to_numpy()
    for kind in reasons:
        log.flag(kind, rows[gone & (reason == kind)], "id", DROPPED)
    rows = rows.assign(animal=np.cumsum(first | split) - 1)[~gone]
    return _name_animals(rows)


def _name_animals(rows: pd.DataFrame) -> pd.DataFrame:
    """The first animal to wear a tag keeps it as its id; later ones get #2, #3 and so on."""
    animals = rows[["animal", "tag", "name", "step"]].drop_duplicates("animal")
    turn = (
        animals.sort_values("step", kind="stable")
        .groupby("tag")
        .cumcount()[animals.index]
        .to_numpy()
    )
    names = animals["name"].to_numpy(object, copy=True)
    taken = set(rows["name"].cat.categories) if turn.any() else set()
    for i in np.flatnonzero(turn):
        name = f"{names[i]}#{turn[i] + 1}"
        while name in taken:
            name += "#"
        names[i] = name
        taken.add(name)
    ids = _in_order(names)[np.searchsorted(animals["animal"].to_numpy(), rows["animal"].to_numpy())]
    return rows.assign(animal=ids.codes.astype(int), name=ids).sort_values("animal", kind="stable")
