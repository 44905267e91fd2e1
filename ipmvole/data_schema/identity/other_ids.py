"""This module joins several columns of tags, such as two ears and a chip, into one name for each
animal.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.identity.tags import RUINED
from ipmvole.data_schema.records.codes import tag_placeholders
from ipmvole.data_schema.records.rows import Placed
from ipmvole.data_schema.settings.replaced_tags import final_tags
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.cells import Cells
from ipmvole.tables.text import is_among, per_value

_Tag: TypeAlias = tuple[str, str]
"""This is the series of numbers that a tag is from, and its text."""
_Tags: TypeAlias = tuple[_Tag, ...]


@dataclass(eq=False)
class _Animal:
    first: int
    last: int
    tags: list[_Tag] = field(default_factory=list)


def _usable(cells: Cells, settings: Settings) -> np.ndarray:
    final = final_tags(settings.tags.replaced)
    tags = per_value(
        cells.text, lambda cell: "" if RUINED.fullmatch(cell) else final.get(cell, cell)
    )
    return np.where(is_among(cells.text, tag_placeholders(settings.codes)), "", tags)


def _series(columns: list[Cells], tags: list[np.ndarray]) -> list[str]:
    """Tell which columns share one series of tags.

    Tags from one box may be written in either column, but columns that each count from 1 are
    separate series.
    """
    sets = [set(column) - {""} for column in tags]
    names = [""]
    for i, own in enumerate(sets[1:], 1):
        shared = len(own & set().union(*sets[:i]))
        names.append(f"{columns[i].column}:" if shared > 0.3 * len(own) else "")
    return names


def _in_turn(animals: list[_Animal], first: int, last: int) -> bool:
    """Say whether a set of tags was worn after one animal's records and before the other's."""
    before, *after = animals
    return len(after) == 1 and before.last <= first and last <= after[0].first


def _join(sets: pd.DataFrame) -> tuple[dict[_Tag, _Animal], set[int]]:
    """Return each tag's animal, and the sets of tags that would make one animal of two.

    The commonest sets are believed first, so that a slip of the pen cannot undo them.
    """
    wearer: dict[_Tag, _Animal] = {}
    conflicts = set()
    # A lone tag links nothing, so it waits until the others have been joined.
    ordered = sets.assign(lone=sets["tags"].map(len) == 1).sort_values(
        ["lone", "size", "min", "tags"], ascending=[True, False, True, True]
    )
    for number, tags, first, last in ordered[["tags", "min", "max"]].itertuples():
        wearers = dict.fromkeys(wearer[tag] for tag in tags if tag in wearer)
        animals = sorted(wearers, key=lambda animal: (animal.first, animal.last))
        if len(animals) > 1 and not _in_turn(animals, first, last):
            conflicts.add(number)
            continue
        joined = _Animal(
            min([first, *(animal.first for animal in animals)]),
            max([last, *(animal.last for animal in animals)]),
            list(dict.fromkeys([*(tag for animal in animals for tag in animal.tags), *tags])),
        )
        wearer |= dict.fromkeys(joined.tags, joined)
    return wearer, conflicts


def _caught_together(placed: Placed, number: IntArray, tags: list[_Tags]) -> list[tuple[int, int]]:
    """Return the pairs of sets of tags that share a tag and a night, though each has a tag of its
    own.

    Without dates it takes two shared steps, because a lost tag may be replaced within one.
    """
    dated = ~np.isnan(placed.rows.night)
    when = np.where(dated, placed.rows.night, placed.step)
    rows = pd.DataFrame({"set": number, "dated": dated, "when": when}).drop_duplicates()
    worn = pd.Series([own if len(own) > 1 else () for own in tags], name="tag").explode().dropna()
    rows = rows.join(worn[worn.duplicated(keep=False)], on="set", how="inner")
    pairs = rows.merge(rows, on=["dated", "when", "tag"]).query("set_x < set_y")
    pairs = pairs.drop_duplicates(["set_x", "set_y", "when"])
    evidence = (1 + pairs["dated"]).groupby([pairs["set_x"], pairs["set_y"]]).sum()
    return [
        (one, other)
        for one, other in evidence.index[evidence >= 2]
        if set(tags[one]) - set(tags[other]) and set(tags[other]) - set(tags[one])
    ]


def _without_shared(tags: list[_Tags], rows: IntArray, pairs: list[tuple[int, int]]) -> list[_Tags]:
    """Return the sets of tags, with a tag that two animals share left to the one with
    more `rows`."""
    wearing = defaultdict(set)
    for number, own in enumerate(tags):
        for tag in own:
            wearing[tag].add(number)
    kept = list(tags)
    for pair in pairs:
        shared = set(tags[pair[0]]) & set(tags[pair[1]])
        owners = [set().union(*(wearing[tag] for tag in set(tags[one]) - shared)) for one in pair]
        ranks = [
            (-rows[list(owner)].sum(), tags[one]) for owner, one in zip(owners, pair, strict=True)
        ]
        major, minor = owners if ranks[0] < ranks[1] else owners[::-1]
        for number in minor - major:
            kept[number] = tuple(tag for tag in kept[number] if tag not in shared) or kept[number]
    return kept


def join_tags(placed: Placed, settings: Settings, log: Log) -> Placed:
    """Return the rows, with one of each animal's tags as its id in them all."""
    rows = placed.rows
    if not rows.other_ids:
        return placed
    columns = [rows.id, *rows.other_ids.values()]
    tags = [_usable(cells, settings) for cells in columns]
    tags[0] = np.where(rows.untagged, "", tags[0])
    series = _series(columns, tags)
    number, written = pd.MultiIndex.from_arrays(tags).factorize()
    sets = pd.Series(placed.step).groupby(number).agg(["min", "max", "size"])
    worn = [tuple(tag for tag in zip(series, texts, strict=True) if tag[1]) for texts in written]
    together = _caught_together(placed, number, worn)
    sets["tags"] = pd.Series(_without_shared(worn, sets["size"].to_numpy(), together))
    wearer, conflicts = _join(sets[sets["tags"].map(len) > 0])

    names, problems = np.full(len(sets), "", object), np.full(len(sets), "", object)
    for i, (first, last, _, own) in enumerate(sets.to_numpy()):
        if animals := [wearer[tag] for tag in own if tag in wearer]:
            nearest = min(animals, key=lambda one: max(one.first - last, first - one.last, 0))
            names[i] = "".join(nearest.tags[0])
        if shared := [text for series, text in worn[i] if (series, text) not in own]:
            problems[i] = f"{listing(shared)} is also on another animal that was caught with it"
        elif i in conflicts:
            problems[i] = f"the tags {listing(text for _, text in own)} belong to different animals"
    name, doubted = names[number], (problems != "")[number]
    renamed = (name != "") & (name != np.asarray(rows.id.text, object))
    for kind, which in ("tag_conflict", doubted), ("joined_tag", renamed & ~doubted):
        actions = [f"read as {quoted(text)}" for text in name[which]]
        problem = problems[number[which]] if kind == "tag_conflict" else None
        log.flag(kind, rows.id[which], actions, problem=problem)
    log.note(
        "info",
        "tags",
        f"Rows that share a tag in {listing(cells.column for cells in columns)} are one animal, "
        "unless they were caught together. "
        f"The tags of {counted(doubted.sum(), 'row')} belong to different animals.",
    )
    text = pd.Categorical(pd.Series(np.where(name == "", rows.id.text, name), dtype=object))
    rows = replace(rows, id=replace(rows.id, text=text), untagged=rows.untagged & (name == ""))
    return replace(placed, rows=rows)
