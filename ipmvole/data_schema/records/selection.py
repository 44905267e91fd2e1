"""Select the rows to analyse: apply `select.where`, and leave out rows that are no trapping."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import commonest
from ipmvole.data_schema.records.rows import Condition, Rows
from ipmvole.data_schema.records.session_keys import session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.text import code_key, is_among, per_value

# Animals that yield so many rows on one night are all but sure to yield one on the next.
_NEVER_MISSED = 5


def drop_non_sessions(rows: Rows, settings: Settings, log: Log) -> tuple[Rows, Rows]:
    """Return the rows that show that trapping took place, and those that say that no trap
    was set."""
    unset = is_among(rows.status.text, settings.codes.not_trapped or ())
    log.flag("not_trapped", rows.status[unset], DROPPED)
    idle = (rows.trap_nights == 0) & rows.untagged & np.isnan(rows.trait) & ~unset
    log.flag("not_trapped", rows.effort[idle], DROPPED)
    log.flag("full_trap", rows.status[rows.full_trap & ~unset], DROPPED)
    unused = rows[unset | idle]
    unset |= idle | rows.full_trap
    negative = np.zeros(len(rows), bool)
    if settings.audit.negative_session == "drop":
        negative = per_value(rows.session.text, lambda cell: cell.startswith("-"), bool) & ~unset
        log.flag("negative_session", rows.session[negative], DROPPED)
    if (unset | negative).all():
        raise InputError(
            "No row is left: each is marked as not trapped, or has a negative session number. "
            "Check codes.not_trapped and audit.negative_session."
        )
    return rows[~unset & ~negative], unused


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


def _is_of_sites(condition: Condition, rows: Rows) -> bool:
    """Say whether the column describes whole sites, as a treatment or a habitat does."""
    named = (rows.site.text != "") & (condition.cells.text != "")
    share = pd.Series(condition.met[named]).groupby(rows.site.text.codes[named]).mean()
    return bool(share.nunique() == 2 and share.isin([0, 1]).all())


def _has_own_dates(condition: Condition, rows: Rows) -> bool:
    """Say whether the chosen rows come and go as a site opens and shuts, not as a species
    dwindles."""
    time = np.where(np.isnan(rows.night), session_numbers(rows.key), rows.night)
    met = pd.Series(condition.met)[condition.cells.text != ""]
    by_time = met.groupby(time[met.index])
    chosen, others = by_time.sum().to_numpy(), (by_time.size() - by_time.sum()).to_numpy()
    absent = chosen == 0
    if absent.all() or not others[absent].any():
        return False
    apart = others[absent].sum() / others.sum()
    edges = ~absent & (np.r_[absent[1:], False] | np.r_[False, absent[:-1]])
    return bool(apart >= 0.9 or (apart >= 0.1 and np.median(chosen[edges]) >= _NEVER_MISSED))


def _selects_trapping(name: str, rows: Rows, settings: Settings, log: Log) -> bool:
    condition = rows.where[name]
    if "site" in condition.roles or settings.time.calendar == "pooled":
        return "site" in condition.roles
    if condition.roles - {"year", "month", "day", "date", "session", "phase"}:
        return False
    if not (_is_of_sites(condition, rows) or _has_own_dates(condition, rows)):
        return False
    log.note(
        "info",
        "sites",
        f"The column {quoted(name)} selects a place or a period, so only the selected rows show "
        "when traps were set. If it selects a kind of animal, name it as columns.species.",
    )
    return True


def select_sites(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Choose the sites first, because trapping at one site does not show that another was
    trapped."""
    for name in [name for name in rows.where if _selects_trapping(name, rows, settings, log)]:
        condition = rows.where[name]
        _check_present(name, condition, log)
        cells = rows.site if "site" in condition.roles else condition.cells
        log.flag("not_selected", cells[~condition.met], DROPPED)
        rows = rows[condition.met]
    sites = commonest(rows.site.text[~rows.unsited])
    if settings.time.calendar == "pooled" and len({code_key(site) for site in sites}) > 1:
        log.note(
            "info",
            "selection",
            f"The sites {listing(sites)} are analysed as one population, trapped whenever any of "
            'them was. Choose one with select.where, or set time.calendar = "sites".',
        )
    return rows


def settle_region(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Ask before places that are far apart are analysed as one population."""
    column = rows.region.column
    regions = commonest(rows.region.text[(rows.region.text != "") & rows.wanted])
    chosen = any(condition.cells.text.equals(rows.region.text) for condition in rows.where.values())
    compared = settings.phases.source == "site" and column == rows.site.column
    if len(regions) < 2 or chosen or compared or settings.time.calendar == "pooled":
        return rows
    found = (
        f"is one of {len(regions)} sites ({listing(regions, 8)}), which may lie far apart and hold "
        "different populations."
    )
    remedy = f"To analyse one, set select.where = {{ {column} = [{quoted(regions[0])}] }}"
    cells = rows.region[rows.region.text == regions[1]]
    if settings.format_version >= 3:
        raise cells.refusal(f"{found} {remedy}; to analyse them as one, list them all there.")
    log.note("warning", "sites", f"{cells.cite_first()} {found} They are pooled. {remedy}.")
    condition = Condition(rows.region, tuple(commonest(rows.region.text)), frozenset())
    return replace(rows, where=rows.where | {column: condition})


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


def check_selection(rows: Rows, log: Log) -> None:
    """Point out values of `select.where` that no row was written with."""
    for name, condition in rows.where.items():
        _check_present(name, condition, log)


def select_rows(rows: Rows, log: Log) -> BoolArray:
    """Mark which rows match `select.where`."""
    kept = np.ones(len(rows), bool)
    for condition in rows.where.values():
        met = condition.met
        log.flag("not_selected", condition.cells[kept & ~met], DROPPED)
        kept &= met
    if not kept.any():
        raise InputError("select.where: no row meets all of its conditions. Loosen them.")
    return kept
