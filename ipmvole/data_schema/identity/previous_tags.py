"""This module reads a column that names the tag which an animal wore before its present one."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.identity.likeness import unlike
from ipmvole.data_schema.records.codes import tag_placeholders
from ipmvole.data_schema.records.rows import Tagged
from ipmvole.data_schema.settings.replaced_tags import final_tags
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, quoted
from ipmvole.tables.text import code_key, is_among


def _short(tag: str) -> str:
    """Shorten a tag as it is noted by hand, so that NEON.MAM.D09.0R1001 is R1001."""
    return code_key(tag).rpartition(".")[2].lstrip("0")


def _claims(tagged: Tagged, animal: IntArray, settings: Settings) -> list[tuple[int, str]]:
    """Return each tag that an animal is said to have worn, with the first row that says so."""
    cells, final = tagged.rows.previous_id, final_tags(settings.tags.replaced)
    claims: dict[tuple[int, str], tuple[int, str]] = {}
    for row in np.flatnonzero(~is_among(cells.text, tag_placeholders(settings.codes))):
        for old in map(str.strip, re.split("[,;|]", str(cells.text[row]))):
            if _short(old) and _short(final.get(old, old)) != _short(str(tagged.name[row])):
                claims.setdefault((animal[row], _short(old)), (int(row), old))
    return list(claims.values())


def join_previous(
    tagged: Tagged,
    starts: BoolArray,
    removed: BoolArray,
    max_gap: int,
    settings: Settings,
    log: Log,
) -> IntArray:
    """Find the animal that each one went on as under its last tag, which is usually itself.

    The rows are in order of animal and time, and `starts` marks the first of each. Numbers are
    issued again, so an old tag is believed only of a like animal whose records had just ended.
    """
    rows, step = tagged.rows, tagged.step
    animal, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    successor = np.arange(len(first))
    claims = _claims(tagged, animal, settings) if rows.previous_id.given else []
    if not claims:
        return successor
    last = np.r_[first[1:], len(rows)] - 1
    wearers = defaultdict(list)
    for number, name in enumerate(tagged.name[first]):
        wearers[_short(name)].append(number)
    pairs = [(i, one) for i, (_, old) in enumerate(claims) for one in wearers.get(_short(old), ())]
    claim, earlier = np.array(pairs, int).reshape(-1, 2).T
    said = np.array([row for row, _ in claims])
    later = animal[said[claim]]
    before, after = last[earlier], first[later]
    gap, nights = step[after] - step[before], rows.night[after] - rows.night[before]
    species = rows.species.text
    possible = (
        ((gap > 0) | ((gap == 0) & ~(nights < 0)))
        & (gap <= max_gap)
        & ~(np.bincount(animal, removed) > 0)[earlier]
        & ~unlike(tagged, before, after, settings, log.trait)
        & ((species[before] == species[after]) | (species[before] == "") | (species[after] == ""))
    )
    possible &= pd.Series(possible).groupby(claim).transform("sum").to_numpy() == 1

    links = np.flatnonzero(possible)
    links = links[np.lexsort((-step[before[links]], step[after[links]]))]
    # For each animal, the first of those that have been joined to it.
    earliest = successor.copy()
    for old, new in zip(earlier[links], later[links], strict=True):
        # One animal neither becomes two nor comes from two that were alive at once.
        free = successor[old] == old != successor[new]
        if free and step[last[old]] <= step[first[earliest[new]]]:
            successor[successor == old] = successor[new]
            earliest[successor == successor[new]] = earliest[old]
    joined = np.bincount(claim, successor[earlier] == successor[later], len(claims)) > 0
    moved = successor[animal] != animal
    actions = [f"read as {quoted(name)}" for name in tagged.name[first[successor[animal[moved]]]]]
    log.flag("replaced_tag", rows.id[moved], actions)
    # Words such as "left" say which ear had lost a tag, and not which tag.
    numbers = np.array([any(map(str.isdigit, old)) for _, old in claims])
    unmatched = rows.previous_id[np.unique(said[~joined & numbers])]
    log.flag("unmatched_tag", unmatched, "no history joined", affected=0)
    if (ended := moved[first].sum()) or len(unmatched):
        log.note(
            "info",
            "tags",
            f"The column {quoted(rows.previous_id.column)} joined "
            f"{counted(ended, 'earlier tag')} to the tags that replaced them. "
            f"{(~joined & numbers).sum():,} more belong to no like animal that was seen shortly "
            "before, and join nothing.",
        )
    return successor
