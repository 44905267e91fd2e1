"""This module reads the fixed properties that divide the animals: sex, and the user's group."""

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import is_labelled, usual_spellings
from ipmvole.data_schema.records.rows import Identified
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study_tables import GROUP, SEX
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.text import code_key, per_value

MOST_GROUPS = 12
LEAST_ANIMALS = 10
"""A group with fewer animals is more likely a slip of the pen than a group."""
_MOST_CHANGING = 0.2
"""A group is not fixed if it changes in more than this share of the animals recorded twice."""


def read_groups(
    seen: Identified, male: Array, settings: Settings, log: Log
) -> dict[str, pd.Categorical]:
    """Return by property the value of each row's animal, which is missing where it is unknown.

    `male` is 1, 0 or NaN by row. Sex is such a property only if both sexes are analysed.

    Raises:
        InputError: `columns.group` does not divide the animals into a few lasting groups.
    """
    rows, found = seen.rows, {}
    sexes = pd.Categorical.from_codes(
        np.nan_to_num(male, nan=-1).astype(int), pd.Index(["female", "male"], dtype=object)
    )
    if rows.sex.given and settings.select.sex == "both":
        found[SEX] = sexes
    if not rows.group.given:
        return found
    if rows.group.column != rows.sex.column:
        found[GROUP] = _usual_group(seen, settings, log)
    elif SEX in found:
        found[GROUP] = sexes
    else:
        raise InputError(
            f"columns.group names the column of sex, but only {settings.select.sex}s are analysed. "
            'Set select.sex = "both".'
        )
    _check_groups(seen, found[GROUP])
    return found


def _usual_group(seen: Identified, settings: Settings, log: Log) -> pd.Categorical:
    """Give each animal the group that was recorded most often, or none if there is a tie."""
    cells = seen.rows.group
    labelled = is_labelled(cells.text, settings.codes)
    spellings = usual_spellings(cells.text[labelled])
    keys = pd.Index(sorted(spellings))
    recorded = np.where(labelled, keys.get_indexer(pd.Index(per_value(cells.text, code_key))), -1)
    if len(keys) > MOST_GROUPS:
        raise InputError(
            f"The column {quoted(cells.column)} has {len(keys):,} different values, such as "
            f"{listing(list(spellings.values())[-3:])}, and at most {MOST_GROUPS} groups can be "
            "fitted. Set columns.group to a column that names a few kinds of animal."
        )
    votes = np.zeros((seen.animal.max() + 1, max(len(keys), 1)), int)
    np.add.at(votes, (seen.animal[labelled], recorded[labelled]), 1)
    leading = (votes == votes.max(axis=1, keepdims=True)) & (votes > 0)
    usual: IntArray = np.where(leading.sum(axis=1) == 1, votes.argmax(axis=1), -1)[seen.animal]

    odd, changed = labelled & (recorded != usual), int(((votes > 0).sum(axis=1) > 1).sum())
    if changed > max(LEAST_ANIMALS, _MOST_CHANGING * (votes.sum(axis=1) > 1).sum()):
        raise cells[odd].refusal(
            f"is not what the animal's other rows say, and {counted(changed, 'animal')} change "
            "like this. A group must be fixed for life. Set columns.group to a column that is."
        )
    names = np.array([spellings[key] for key in keys], object)
    outcome = np.array([*(f"taken as {quoted(name)}" for name in names), "group taken as unknown"])
    log.flag("two_groups", cells[odd], outcome[usual[odd]], affected=changed)
    log.flag("no_group", cells[~labelled], outcome[usual[~labelled]], affected=0)
    return pd.Categorical.from_codes(usual, pd.Index(names, dtype=object))


def _check_groups(seen: Identified, groups: pd.Categorical) -> None:
    cells, first = seen.rows.group, np.diff(seen.animal, prepend=-1) != 0
    animals = pd.Series(groups[first]).value_counts()
    if (animals > 0).sum() < 2:
        raise InputError(
            f"The column {quoted(cells.column)} does not put the analysed animals into two groups "
            'or more. Set columns.group to another column, or to "".'
        )
    for name, count in animals[animals.between(1, LEAST_ANIMALS - 1)].items():
        raise cells[np.asarray(groups == name) & np.asarray(cells.text != "")].refusal(
            f"is the group of only {counted(count, 'animal')}, where {LEAST_ANIMALS} are needed. "
            "Correct it, or list it under codes.missing if it means that the group is unknown."
        )
