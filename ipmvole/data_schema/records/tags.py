"""Tags as written: placeholders, and tags that are ruined, replaced or shared by species."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.codes import is_missing, majority
from ipmvole.data_schema.records.rows import Placed, Rows, Tagged
from ipmvole.data_schema.settings.replaced_tags import final_tags
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, quoted
from ipmvole.tables.cells import Cells
from ipmvole.tables.text import code_key, per_value

RUINED = re.compile(r"\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+", re.IGNORECASE)
_COUNTED = "counted as caught, but in no capture history"
NOTEWORTHY_SHARE = 0.05


def in_order(names: np.ndarray) -> pd.Categorical:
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


def clean_tags(placed: Placed, settings: Settings, log: Log) -> Tagged:
    rows = placed.rows
    codes, written = rows.id.text.codes, rows.id.text.categories.to_numpy(object)
    final = final_tags(settings.tags.replaced)
    names = np.array([final.get(cell, cell) for cell in written], object)
    usable = ~rows.untagged
    replaced = (names != written)[codes] & usable
    actions = [f"read as {quoted(name)}" for name in names[codes[replaced]]]
    log.flag("replaced_tag", rows.id[replaced], actions)

    ruined = np.array([bool(RUINED.fullmatch(name)) for name in names], bool)[codes] & usable
    if settings.audit.ruined_tag != "flag":
        usable &= ~ruined

    spellings = _usual_spellings(names, np.bincount(codes, usable, len(names)))
    similar = (spellings != names)[codes] & usable
    merge = settings.audit.similar_tags == "merge"
    verb = "read as" if merge else "kept apart from"
    actions = [f"{verb} {quoted(name)}" for name in spellings[codes[similar]]]
    log.flag("similar_tags", rows.id[similar], actions)
    if similar.mean() > NOTEWORTHY_SHARE and not merge:
        log.note(
            "warning",
            "tags",
            f"{counted(similar.sum(), 'row')} have a tag that differs from another only in case "
            'or spaces. If those are the same animals, set audit.similar_tags = "merge".',
        )
    name = in_order(spellings if merge else names)[codes]
    tag = np.where(usable, name.codes.astype(int), -1)
    return Tagged(rows, placed.step, tag, name, ruined, group=np.zeros(len(rows), int))


def usual_values(groups: IntArray, values: IntArray) -> IntArray:
    """For each row, its group's commonest value. -1 is no value."""
    known = values >= 0
    return majority(groups[known], values[known]).reindex(groups, fill_value=-1).to_numpy(int)


def numbered(cells: Cells, absent: BoolArray) -> IntArray:
    """A number for each distinct code, in their order, and -1 where `absent`."""
    return np.where(absent, -1, pd.factorize(per_value(cells.text, code_key), sort=True)[0])


def _with_species(rows: Rows, which: BoolArray, names: np.ndarray) -> Rows:
    """Other species for some rows, also as `select.where` sees them."""
    text = rows.species.text.copy()
    text[which] = names
    where = {
        name: replace(condition, cells=replace(condition.cells, text=text))
        for name, condition in rows.where.items()
        if condition.cells.text.equals(rows.species.text)
    }
    return replace(rows, species=replace(rows.species, text=text), where=rows.where | where)


def separate_species(tagged: Tagged, settings: Settings, log: Log) -> Tagged:
    """Deal with each tag that stands under more than one species."""
    rows, tags = tagged.rows, tagged.tag
    species = numbered(rows.species, (rows.species.text == "") | (tags < 0))
    usual = usual_values(tags, species)
    odd = (species >= 0) & (species != usual) & np.isin(tags, tags[rows.wanted])
    if not odd.any():
        return tagged
    action = settings.audit.two_species
    spelling = pd.Series(np.asarray(rows.species.text), dtype=object).groupby(species).min()
    problems = [
        f"tag under two species: {quoted(here)} here, {quoted(spelling[other])} elsewhere"
        for here, other in zip(rows.species.text[odd], usual[odd], strict=True)
    ]
    actions = {"split": "taken as another animal", "majority": "species changed", "drop": DROPPED}
    log.flag("two_species", rows.id[odd], actions[action], problem=problems)
    if action == "drop":
        return tagged[~odd]
    if action == "split":
        return replace(tagged, group=np.where(odd, species + 1, 0))
    return replace(tagged, rows=_with_species(rows, odd, spelling.loc[usual[odd]].to_numpy()))


def set_aside_untagged(tagged: Tagged, settings: Settings, log: Log) -> tuple[Tagged, Placed]:
    """The rows with a usable tag, and those without that still count as an animal caught."""
    rows, usable = tagged.rows, tagged.tag >= 0
    log.flag("ruined_tag", rows.id[usable & tagged.ruined], FLAGGED)
    if not usable.any():
        raise rows.id.refusal(
            "is not a usable tag, nor is any other. Check columns.id and codes.missing_id.",
        )
    loose, ruined = rows[~usable], tagged.ruined[~usable]
    # Without a mass or a sex, such a row is usually an empty trap.
    animal = ruined | np.isfinite(loose.trait) | ~is_missing(loose.sex.text, settings.codes)
    counts = animal & (
        np.where(ruined, settings.audit.ruined_tag, settings.audit.no_tag) == "count"
    )
    for kind, which in ("ruined_tag", ruined), ("no_tag", ~ruined):
        log.flag(kind, loose.id[which], np.where(counts[which], _COUNTED, DROPPED))
    if ruined.any():
        log.note(
            "warning" if ruined.sum() > NOTEWORTHY_SHARE * len(rows) else "info",
            "tags",
            f"Tags that a spreadsheet has turned into numbers, like "
            f"{quoted(min(loose.id.text[ruined]))}, cannot tell animals apart. They are in "
            f"{counted(ruined.sum(), 'row')}, left out of the capture histories.",
        )
    return tagged[usable], Placed(loose, tagged.step[~usable])[counts]
