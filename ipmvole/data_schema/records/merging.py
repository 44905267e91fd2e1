"""This module makes one column from the several that a setting lists, where a file has more than
one of them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import decode, is_missing, tag_placeholders
from ipmvole.data_schema.records.columns import JOINER, Layout, listed_columns
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.cells import Cells
from ipmvole.tables.table import Table
from ipmvole.tables.text import code_key, is_among, per_value


def _weight(cells: Cells, role: str, settings: Settings) -> IntArray:
    """Rank each cell by how much it says, with 0 for nothing. The highest cell of a row is read."""
    codes = settings.codes
    if role == "reproductive":
        state, unknown = decode(cells.text, codes, "reproductive", "non_reproductive")
        mature = is_among(cells.text, codes.mature or ())
        return np.select([state == 1, mature, unknown, state == 0], [4, 3, 2, 1], 0)
    placeholders = {"id": tag_placeholders(codes), "mass": codes.missing_mass or ()}
    blank = is_missing(cells.text, codes) | is_among(cells.text, placeholders.get(role, ()))
    return (~blank).astype(int)


def _report(columns: list[Cells], weights: IntArray, role: str, log: Log) -> None:
    """Enter the values that filled a blank and those that lost. `weights` is by (column, row)."""
    names, chosen = listing(cells.column for cells in columns), weights.argmax(axis=0)
    keys = np.array([per_value(cells.text, code_key) for cells in columns])
    lost = (weights > 0) & (keys != keys[chosen, np.arange(len(chosen))])
    for i, cells in enumerate(columns[1:], 1):
        log.flag(
            "second_column", cells[chosen == i], f"read, as {quoted(columns[0].column)} is blank"
        )
        log.flag("two_values", cells[lost[i]], "ignored, and the earlier column read")
    said = f"Of {names}, which columns.{role} lists, the first that is filled in a row is read."
    if not lost.any():
        log.note("info", "columns", said)
        return
    remedy = "List further tags as columns.other_ids" if role == "id" else "List only the right one"
    rows = counted(lost.any(axis=0).sum(), "row")
    log.note("warning", "columns", f"{said} They disagree in {rows}. {remedy}.")


def merge_columns(
    table: Table, found: Layout, settings: Settings, log: Log
) -> tuple[Table, Layout]:
    """Return the table with a merged column for each such list, and the layout that names those."""
    for role in list(found):
        names = listed_columns(table, found, role, settings)
        if len(names) < 2:
            continue
        columns = [table[name] for name in names]
        weights = np.array([_weight(cells, role, settings) for cells in columns])
        if role == "reproductive":
            message = f"An animal is reproductive if any of {listing(names)} says so."
            log.note("info", "reproduction", message)
        else:
            _report(columns, weights, role, log)
        texts = table.cells[names].to_numpy(object)[np.arange(weights.shape[1]), weights.argmax(0)]
        merged = pd.Categorical(pd.Series(texts, dtype=object))
        table = replace(table, cells=table.cells.assign(**{JOINER.join(names): merged}))
        found = found | {role: JOINER.join(names)}
    return table, found
