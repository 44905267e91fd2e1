"""Read the table of tags that were replaced by others."""

import os
from collections.abc import Mapping
from pathlib import Path

from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.table import TableSource, read_table
from ipmvole.tables.text import MISSING_MARKS, is_among, tidy

_OLD, _NEW = ("old", "old_tag", "old_id"), ("new", "new_tag", "new_id")


def read_replaced_tags(source: TableSource, folder: Path) -> dict[str, str]:
    """Read old and new tags from a table. A relative path starts from `folder`."""
    if isinstance(source, str | os.PathLike):
        source = folder / source
    table = read_table(source, expected=_OLD + _NEW)
    old, new = table.find(*_OLD), table.find(*_NEW)
    if old is None or new is None:
        raise InputError(
            f'{table.name}: a table of replaced tags needs the columns "old" and "new", but has '
            f"{listing(table.cells)}. Rename them."
        )
    for column in old, new:
        for line in table.cells.index[is_among(table.cells[column], ["", *MISSING_MARKS])]:
            raise InputError(f"{table.place(line, column)}: no tag. Fill it in or delete the row.")
    replaced: dict[str, str] = {}
    for line, before, after in table.cells[[old, new]].itertuples():
        if replaced.setdefault(before, after) != after:
            raise InputError(
                f"{table.place(line, old)}: {quoted(before)} is replaced by both "
                f"{quoted(replaced[before])} and {quoted(after)}. Keep one; if the first was "
                "replaced in turn, list it as the old tag of the second."
            )
    return replaced


def final_tags(replaced: Mapping[str, str]) -> dict[str, str]:
    """Return each old tag's last replacement."""
    links = {tidy(old): tidy(new) for old, new in replaced.items() if tidy(old) != tidy(new)}
    final: dict[str, str] = {}
    for start in links:
        chain, tag = set(), start
        while tag in links and tag not in final:
            if tag in chain:
                raise InputError(
                    f"tags.replaced: {quoted(tag)} is in the end replaced by itself. Delete one "
                    "of the replacements in that circle."
                )
            chain.add(tag)
            tag = links[tag]
        final |= dict.fromkeys(chain, final.get(tag, tag))
    return final
