"""Which rows are analysed: `select.where`, and rows that are no trapping at all."""

from dataclasses import replace

import numpy as np

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import commonest, is_missing
from ipmvole.data_schema.records.rows import Condition, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import code_key, is_among, per_value


def drop_non_sessions(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Without the rows that do not even show that trapping took place."""
    unset = is_among(rows.status.text, settings.codes.not_trapped or ())
    log.flag("not_trapped", rows.status[unset], DROPPED)
    negative = np.zeros(len(rows), bool)
    if settings.audit.negative_session == "drop":
        negative = per_value(rows.session.text, lambda cell: cell.startswith("-"), bool) & ~unset
        log.flag("negative_session", rows.session[negative], DROPPED)
    if (unset | negative).all():
        raise InputError(
            "No row is left: each is marked as not trapped, or has a negative session number. "
            "Check codes.not_trapped and audit.negative_session."
        )
    return rows[~unset & ~negative]


def _check_present(name: str, condition: Condition, log: Log) -> None:
    values = commonest(condition.cells.text)
    present = set(map(code_key, values))
    if absent := [value for value in condition.wanted if code_key(value) not in present]:
        message = (
            f"select.where: no row has {listing(absent)} in the column {quoted(name)}. Choose "
            f"from {listing(values, 20)}."
        )
        if len(absent) == len(condition.wanted):
            raise InputError(message)
        log.note("warning", "selection", message)


def select_sites(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Trapping at one site does not show that another was trapped, so sites are chosen first."""
    for name in [name for name, condition in rows.where.items() if "site" in condition.roles]:
        _check_present(name, rows.where[name], log)
        chosen = rows.where[name].met
        log.flag("not_selected", rows.site[~chosen], DROPPED)
        rows = rows[chosen]
    sites = commonest(rows.site.text[~is_missing(rows.site.text, settings.codes)])
    if len({code_key(site) for site in sites}) > 1:
        log.note(
            "info",
            "selection",
            f"The sites {listing(sites)} are analysed as one population, trapped whenever any of "
            "them was. Choose one with select.where.",
        )
    return rows


def settle_species(rows: Rows, log: Log) -> Rows:
    """Choose the commonest species where there are several and the user has chosen none."""
    if any("species" in condition.roles for condition in rows.where.values()):
        return rows
    written = rows.species.text[~rows.untagged & (rows.species.text != "") & rows.wanted]
    species, keys = commonest(written), commonest(per_value(written, code_key))
    if len(keys) < 2:
        return rows
    column = rows.species.column
    choice = next(name for name in species if code_key(name) == keys[0])
    log.note(
        "warning",
        "selection",
        f"The records hold {len(keys)} species ({listing(species, 8)}), and the commonest, "
        f"{quoted(choice)}, is analysed. To choose, set select.where = "
        f"{{ {quoted(column)} = [{quoted(choice)}] }}.",
    )
    condition = Condition(rows.species, (choice,), frozenset({"species"}))
    return replace(rows, where=rows.where | {column: condition})


def select_rows(rows: Rows, log: Log) -> BoolArray:
    """Which rows match `select.where`."""
    kept = np.ones(len(rows), bool)
    for name, condition in rows.where.items():
        _check_present(name, condition, log)
        met = condition.met
        log.flag("not_selected", condition.cells[kept & ~met], DROPPED)
        kept &= met
    if not kept.any():
        raise InputError("select.where: no row meets all of its conditions. Loosen them.")
    return kept
