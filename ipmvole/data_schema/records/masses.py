"""Masses that cannot be right."""

from dataclasses import replace

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import FLAGGED, Log
from ipmvole.data_schema.records.rows import Identified, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted
from ipmvole.tables.text import is_among

_PLACEHOLDERS = (99.0, 99.9, 99.99, 999.0, 999.9, 9999.0)
_TIMES_UPPER_QUARTILE = 3.5
_SHARE_OF_LOWER_QUARTILE = 0.2
_BLANKED = "mass taken as missing"


def _placeholders(grams: Array) -> BoolArray:
    """Nines that stand alone above the other masses, or tower over their neighbours."""
    found = np.zeros(len(grams), bool)
    others = grams[(grams > 0) & ~np.isin(grams, _PLACEHOLDERS)]
    for value in _PLACEHOLDERS:
        here = grams == value
        if here.any() and len(others):
            _, near = np.unique(others[np.abs(others / value - 1) < 0.15], return_counts=True)
            alone = here.sum() > near.sum() and value > 1.5 * np.quantile(others, 0.75)
            if alone or here.sum() >= max(10, 5 * near.max(initial=0)):
                found |= here
    return found


def screen_masses(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Make `trait` NaN where the mass is unreadable, a code for missing, or impossible."""
    coded = is_among(rows.mass.text, settings.codes.missing_mass or ())
    unreadable = rows.unreadable_trait & ~coded
    grams = np.where(coded, np.nan, rows.trait)
    if unreadable.sum() > np.isfinite(grams).sum():
        raise rows.mass[unreadable].refusal(
            f"is not a mass in grams, nor are most of the column's entries ({unreadable.sum():,} "
            f"of {unreadable.sum() + np.isfinite(grams).sum():,}). Check columns.mass, or list "
            "codes for a missing mass under codes.missing_mass.",
        )
    if not (grams > 0).any():
        raise rows.mass.refusal("is no mass, and no animal was weighed. Check columns.mass.")
    log.flag("missing_mass", rows.mass[coded & (rows.mass.text != "")], _BLANKED)
    log.flag("unreadable_mass", rows.mass[unreadable], _BLANKED)

    nines = np.zeros(len(grams), bool) if settings.audit.mass_range else _placeholders(grams)
    lower, upper = np.quantile(grams[(grams > 0) & ~nines], [0.25, 0.75], method="lower")
    low, high = settings.audit.mass_range or (
        _SHARE_OF_LOWER_QUARTILE * lower,
        _TIMES_UPPER_QUARTILE * upper,
    )
    code = nines | (grams <= 0)
    wrong = code | (grams < low) | (grams > high)
    action = settings.audit.impossible_mass
    if wrong.any() and action == "stop":
        raise rows.mass[wrong].refusal(
            "is not a possible mass. Correct it, list it under codes.missing_mass, or set "
            "audit.mass_range.",
        )
    blanked = wrong if action == "blank" else grams <= 0
    outside = f"impossible mass: outside {low:.3g} to {high:.4g} g"
    problems = np.where(code[wrong], "impossible mass: looks like a code for missing", outside)
    log.flag(
        "impossible_mass",
        rows.mass[wrong],
        np.where(blanked[wrong], _BLANKED, FLAGGED),
        problem=problems,
    )
    if (blanked & ~code).sum() > max(0.02 * len(rows), 2):
        log.note(
            "warning",
            "masses",
            f"{counted((blanked & ~code).sum(), 'row')} had a mass outside {low:.3g} to {high:.4g} "
            "g, taken as missing. Check the units, or set audit.mass_range.",
        )
    if upper < 2:
        log.note(
            "warning", "masses", "Masses are read as grams, yet most are below 2. Check the unit."
        )
    return replace(rows, trait=np.where(blanked, np.nan, grams))


def screen_jumps(seen: Identified, settings: Settings, log: Log) -> Identified:
    """Find changes in mass too large to be real."""
    cells, grams, animal, step = seen.rows.mass, seen.rows.trait, seen.animal, seen.step
    weighed = np.flatnonzero(~np.isnan(grams))
    before, after = weighed[:-1], weighed[1:]
    change = np.log(grams[after] / grams[before]) / np.log(settings.audit.mass_jump_ratio)
    # The young grow fast, so each step allows the same gain again; loss has no such excuse.
    jump = (animal[after] == animal[before]) & (
        (change < -1) | (change > 1 + step[after] - step[before])
    )
    before, after = before[jump], after[jump]
    blank = settings.audit.mass_jump == "blank"
    problems = [
        f"mass jumps from {mass:g} g (line {line})"
        for mass, line in zip(grams[before], cells.line[before], strict=True)
    ]
    log.flag("mass_jump", cells[after], _BLANKED if blank else FLAGGED, problem=problems)
    if not blank:
        return seen
    # Nothing shows which of the two is wrong.
    log.flag("mass_jump", cells[np.setdiff1d(before, after)], _BLANKED)
    grams = grams.copy()
    grams[before] = grams[after] = np.nan
    return replace(seen, rows=replace(seen.rows, trait=grams))
