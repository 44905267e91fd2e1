"""Which rows are analysed: `select.where`, and rows that are no trapping at all."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import commonest, is_missing
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import code_key, is_among, name_key, per_value


def drop_non_sessions(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Without the rows that do not even show that trapping took place."""
    unset = is_among(rows["status"], settings.codes.not_trapped or ())
    log.flag("not_trapped", rows[unset], "status", DROPPED)
    negative = np.zeros(len(rows), bool)
    if settings.audit.negative_session == "drop":
        negative = per_value(rows["session"], lambda cell: cell.startswith("-"), bool) & ~unset
        log.flag("negative_session", rows[negative], "session", DROPPED)
    return rows[~unset & ~negative]


def _is_column(name: str, role: str, log: Log) -> bool:
    return role in log.columns and name_key(name) in (role, name_key(log.columns[role]))


def _matches(rows: pd.DataFrame, name: str, values: Sequence[str], log: Log) -> BoolArray:
    cells = rows[f"where {name}"]
    present = {code_key(cell) for cell in cells.unique()}
    absent = [value for value in values if code_key(value) not in present]
    if absent:
        message = (
            f"select.where: no row has {listing(absent)} in the column {quoted(name)}. Choose "
            f"from {listing(commonest(cells), 20)}."
        )
        if len(absent) == len(values):
            raise InputError(message)
        log.note("warning", "selection", message)
    return is_among(cells, values)


def select_sites(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Trapping at one site does not show that another was trapped, so sites are chosen first."""
    for name, values in settings.select.where.items():
        if _is_column(name, "site", log):
            chosen = _matches(rows, name, values, log)
            log.flag("not_selected", rows[~chosen], "site", DROPPED)
            rows = rows[chosen]
    sites = commonest(rows["site"][~is_missing(rows["site"], settings.codes)])
    if len({code_key(site) for site in sites}) > 1:
        log.note(
            "info",
            "selection",
            f"The sites {listing(sites)} are analysed as one population, trapped whenever any of "
            "them was. Choose one with select.where.",
        )
    return rows


def settle_species(
    rows: pd.DataFrame, settings: Settings, log: Log
) -> tuple[pd.DataFrame, Settings]:
    """Choose the commonest species where there are several and the user has chosen none."""
    where = settings.select.where
    if any(_is_column(name, "species", log) for name in where):
        return rows, settings
    chosen = ~rows["untagged"].to_numpy() & (rows["species"] != "").to_numpy()
    for name, values in where.items():
        chosen &= is_among(rows[f"where {name}"], values)
    species = commonest(rows["species"][chosen])
    keys = commonest(pd.Series(per_value(rows["species"][chosen], code_key)))
    if len(keys) < 2:
        return rows, settings
    column = log.columns["species"]
    choice = next(name for name in species if code_key(name) == keys[0])
    log.note(
        "warning",
        "selection",
        f"The records hold {len(keys)} species ({listing(species, 8)}), and the commonest, "
        f"{quoted(choice)}, is analysed. To choose, set select.where = "
        f"{{ {quoted(column)} = [{quoted(choice)}] }}.",
    )
    select = dataclasses.replace(settings.select, where={**where, column: (choice,)})
    return rows.assign(**{f"where {column}": rows["species"]}), dataclasses.replace(
        settings, select=select
    )


def select_rows(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """The rows that match `select.where`."""
    matches = {
        name: _matches(rows, name, values, log) for name, values in settings.select.where.items()
    }
    kept = np.ones(len(rows), bool)
    for name, chosen in matches.items():
        lost = rows[kept & ~chosen]
        log.flag("not_selected", lost, name, DROPPED, value=lost[f"where {name}"])
        kept &= chosen
    if not kept.any():
        raise InputError("select.where: no row meets all of its conditions. Loosen them.")
    return rows[kept]
