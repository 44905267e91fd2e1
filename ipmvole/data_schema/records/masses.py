"""Find the values of the trait that cannot be right."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import FLAGGED, Log
from ipmvole.data_schema.records.codes import commonest, is_pregnant
from ipmvole.data_schema.records.rows import Identified, Rows, Tagged
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.trait import Trait
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.text import is_among

_PLACEHOLDERS = (99.0, 99.9, 99.99, 999.0, 999.9, 9999.0)
_TIMES_UPPER_QUARTILE = 3.5
_SHARE_OF_LOWER_QUARTILE = 0.2
_SIGNED_VALUES = 5
_LEAST_GROUP = 10
_LEAST_WITNESSES = 3
_WIDEST_GAP = math.log(1.25)


def settle_sign(rows: Rows, settings: Settings, log: Log) -> Trait:
    """Decide whether the trait can be negative.

    A code for missing is one or two values below zero, whereas a log scale has many.
    """
    trait = log.trait
    if settings.trait.signed is not None:
        return trait
    limits = settings.audit.mass_range
    below = rows.trait[rows.trait < 0]
    many = len(np.unique(below)) >= _SIGNED_VALUES and len(below) > 0.01 * len(rows)
    logged = re.search(r"\b(log\d*|ln)\b", f"{trait.name} {trait.unit}".casefold())
    if not (many or logged or (limits and limits[0] < 0)):
        return trait
    log.note(
        "info",
        "trait",
        f"Values of {trait.name} at and below zero are taken as real, as on a log scale. If they "
        "stand for missing, set trait.signed = false.",
    )
    return replace(trait, signed=True, unit=settings.trait.unit or "")


def placeholder_sizes(sizes: Array) -> BoolArray:
    """Mark runs of nines that stand alone above the other values, or are far commoner than their
    neighbours.
    """
    found = np.zeros(len(sizes), bool)
    others = sizes[(sizes > 0) & ~np.isin(sizes, _PLACEHOLDERS)]
    for value in _PLACEHOLDERS:
        here = sizes == value
        if here.any() and len(others):
            _, near = np.unique(others[np.abs(others / value - 1) < 0.15], return_counts=True)
            alone = here.sum() > near.sum() and value > 1.5 * np.quantile(others, 0.75)
            if alone or here.sum() >= max(10, 5 * near.max(initial=0)):
                found |= here
    return found


def _fold(sizes: Array) -> float:
    """Return the difference on a signed scale that counts as much as a factor of e in a mass."""
    lower, upper = np.nanquantile(sizes, [0.25, 0.75])
    return float(3 * (upper - lower)) or math.inf


def on_log_scale(sizes: Array, trait: Trait) -> Array:
    """Transform sizes so that a difference of 1 is a factor of e. What is no size becomes NaN."""
    if trait.signed:
        return sizes / _fold(sizes) if np.isfinite(sizes).any() else sizes
    return np.log(np.where(sizes > 0, sizes, np.nan))


def is_jump(change: Array, steps: IntArray, settings: Settings) -> BoolArray:
    """Say whether a change in log size over so many steps is too large for one animal."""
    change = change / np.log(settings.audit.mass_jump_ratio)
    change = change.round(12)
    # The young grow fast, so each step allows the same gain again; loss has no such excuse.
    return np.asarray((change < -1) | (change > 1 + steps))


def _around(logs: Array) -> Array:
    quartiles = np.quantile(logs, [0.25, 0.75], method="lower")
    return np.asarray(quartiles + np.log([_SHARE_OF_LOWER_QUARTILE, _TIMES_UPPER_QUARTILE]))


def _from_quartiles(logs: Array, tagged: Tagged) -> tuple[float, float]:
    """Set limits that are wide enough for each kind of animal, such as a few adults among many
    young.
    """
    rows, ranges = tagged.rows, [_around(logs)]
    for kinds in tagged.tag < 0, rows.stage.text, rows.reproductive.text, rows.species.text:
        groups = pd.Series(logs).groupby(pd.Series(kinds), observed=True)
        ranges += [_around(x.to_numpy()) for _, x in groups if x.nunique() >= _LEAST_GROUP]
    return float(np.min(ranges)), float(np.max(ranges))


def _own_evidence(
    logs: Array, ordinary: BoolArray, tagged: Tagged, settings: Settings
) -> tuple[BoolArray, BoolArray]:
    """Mark which values their animal's other captures confirm, and which they contradict.

    An animal confirms all its values if it was measured in several steps without a jump. It
    contradicts one that is a jump away from an `ordinary` value.
    """
    order = np.lexsort((logs, tagged.rows.night, tagged.step, tagged.group, tagged.tag))
    order = order[tagged.tag[order] >= 0]
    before, after = order[:-1], order[1:]
    same = tagged.tag[before] == tagged.tag[after]
    before, after = before[same], after[same]
    change, steps = logs[after] - logs[before], tagged.step[after] - tagged.step[before]
    jump = is_jump(change, steps, settings)
    alike = (steps > 0) & (np.abs(change) < np.log(settings.audit.mass_jump_ratio))
    steady = np.setdiff1d(tagged.tag[after[alike]], tagged.tag[after[jump]])
    contradicted = np.zeros(len(logs), bool)
    contradicted[np.r_[after[jump & ordinary[before]], before[jump & ordinary[after]]]] = True
    contradicted[np.r_[after[alike], before[alike]]] = False
    return np.isin(tagged.tag, steady), contradicted & ~ordinary


def _end_of_tail(logs: Array, limit: float) -> float:
    """Return the limit, raised for as long as the values go on beyond it without a gap."""
    tail = np.r_[logs[logs <= limit].max(), np.unique(logs[logs > limit]), np.inf]
    last = int(np.argmax(np.diff(tail) > _WIDEST_GAP))
    return float(tail[last] + _WIDEST_GAP) if last else limit


class _Verdict(NamedTuple):
    """This holds the range of possible values, and for each row whether it is impossible or merely
    unusual.
    """

    low: float
    high: float
    impossible: BoolArray
    unusual: BoolArray


def _judge(sizes: Array, tagged: Tagged, settings: Settings, trait: Trait) -> _Verdict:
    nothing = np.zeros(len(sizes), bool)
    if limits := settings.audit.mass_range:
        return _Verdict(*limits, (sizes < limits[0]) | (sizes > limits[1]), nothing)
    if trait.signed and math.isinf(_fold(sizes)):
        return _Verdict(-math.inf, math.inf, nothing, nothing)
    logs = on_log_scale(sizes, trait)
    lowest, highest = _from_quartiles(logs, tagged)
    wide = [-_end_of_tail(-logs, -lowest), _end_of_tail(logs, highest)]
    plain = _around(logs)
    spared = [((logs >= wide[0]) & (logs < plain[0])), ((logs > plain[1]) & (logs <= wide[1]))]
    # One or two odd values are no kind of animal.
    ends = np.where(np.sum(spared, axis=1) >= _LEAST_WITNESSES, wide, plain)
    low, high = (ends * _fold(sizes) if trait.signed else np.exp(ends)).round(9)
    ordinary = (logs >= plain[0] - 1e-9) & (logs <= plain[1] + 1e-9)
    confirmed, contradicted = _own_evidence(logs, ordinary, tagged, settings)
    unusual = nothing.copy()
    for beyond in sizes < low, sizes > high:
        if len(np.unique(tagged.tag[beyond & confirmed])) >= _LEAST_WITNESSES:
            unusual |= beyond & confirmed
    impossible = (((sizes < low) | (sizes > high)) & ~unusual) | contradicted
    return _Verdict(float(low), float(high), impossible, unusual)


def _flag_unusual(tagged: Tagged, outside: str, log: Log) -> None:
    log.flag("unusual_mass", tagged.rows.mass, FLAGGED)
    if tags := commonest(tagged.name):
        log.note(
            "warning",
            "masses",
            f"{len(tags):,} animals ({listing(tags, 4)}) had a {log.trait.name} {outside} at "
            "several captures, and are analysed with the rest. If they are of another species, "
            "leave them out with select.where. If they belong, set audit.mass_range to hold them.",
        )


def screen_masses(tagged: Tagged, settings: Settings, log: Log) -> Rows:
    """Make `trait` NaN where the value is unreadable, a code for missing, or impossible."""
    rows, trait = tagged.rows, log.trait
    as_missing = f"{trait.name} taken as missing"
    coded = is_among(rows.mass.text, settings.codes.missing_mass or ())
    unreadable = rows.unreadable_trait & ~coded
    sizes = np.where(coded, np.nan, rows.trait)
    if unreadable.sum() > np.isfinite(sizes).sum():
        raise rows.mass[unreadable].refusal(
            f"is not a {trait.label}, nor are most of the column's entries ({unreadable.sum():,} "
            f"of {unreadable.sum() + np.isfinite(sizes).sum():,}). Check columns.mass and "
            f"trait.unit, or list codes for a missing {trait.name} under codes.missing_mass.",
        )
    void = (sizes <= 0) & (not trait.signed)
    measured = np.isfinite(sizes) & ~void
    if not measured.any():
        raise rows.mass.refusal(
            f"is no {trait.name}, and no animal was {trait.measured}. Check columns.mass."
        )
    log.flag("missing_mass", rows.mass[coded & (rows.mass.text != "")], as_missing)
    log.flag("unreadable_mass", rows.mass[unreadable], as_missing)

    nines = np.zeros(len(sizes), bool) if settings.audit.mass_range else placeholder_sizes(sizes)
    judged, code = np.flatnonzero(measured & ~nines), nines | void
    usual = sizes[judged]
    low, high, impossible, unusual = _judge(usual, tagged[judged], settings, trait)
    wrong = code.copy()
    wrong[judged[impossible]] = True
    action = settings.audit.impossible_mass
    if wrong.any() and action == "stop":
        raise rows.mass[wrong].refusal(
            f"is not a possible {trait.name}. Correct it, list it under codes.missing_mass, or set "
            "audit.mass_range.",
        )
    blanked = wrong if action == "blank" else void
    outside = f"outside {low:.3g} to {trait.amount(high, '.4g')}"
    reasons = np.select(
        [code, (sizes < low) | (sizes > high)],
        ["looks like a code for missing", outside],
        "far from that of most animals, and from this animal's other values",
    )[wrong]
    _flag_unusual(tagged[judged[unusual]], outside, log)
    log.flag(
        "impossible_mass",
        rows.mass[wrong],
        np.where(blanked[wrong], as_missing, FLAGGED),
        problem=[f"impossible {trait.name}: {reason}" for reason in reasons],
        affected=code.sum(),
    )
    if (blanked & ~code).sum() > max(0.02 * len(rows), 2):
        log.note(
            "warning",
            "masses",
            f"{counted((blanked & ~code).sum(), 'row')} had a {trait.name} {outside}, taken as "
            "missing. Check the units, or set audit.mass_range.",
        )
    assumed_grams = settings.trait.unit is None and trait.unit == "g"
    if assumed_grams and np.quantile(usual, 0.75, method="lower") < 2:
        log.note(
            "warning",
            "masses",
            "Masses are read as grams, yet most are below 2. Check the unit, and set trait.unit.",
        )
    return replace(rows, trait=np.where(blanked, np.nan, sizes))


def blank_pregnant(seen: Identified, male: Array, settings: Settings, log: Log) -> Identified:
    """Take a pregnant animal's mass as unmeasured, on every night of that step.

    `male` is 1, 0 or NaN for each row.
    """
    rows = seen.rows
    if not log.trait.is_mass:
        return seen
    if not rows.pregnant.given:
        if settings.select.sex != "male" and (male == 0).any():
            log.note(
                "info",
                "masses",
                "Females are analysed and columns.pregnant is not set, so pregnancy is in their "
                "masses. It passes for growth, and a birth for a loss.",
            )
        return seen
    stated = is_pregnant(rows.pregnant, male, settings.codes)
    pregnant = pd.Series(stated).groupby([seen.animal, seen.step]).transform("any").to_numpy(bool)
    weighed = pregnant & np.isfinite(rows.trait)
    log.flag("pregnant", rows.mass[weighed], f"{log.trait.name} taken as unmeasured")
    if stated.any():
        log.note(
            "info",
            "masses",
            f"Pregnancy is not growth, so the {log.trait.name} in {counted(weighed.sum(), 'row')} "
            "of pregnant animals is taken as unmeasured. Those captures still count.",
        )
    else:
        log.note(
            "warning",
            "codes",
            f"No female is ever pregnant: {quoted(rows.pregnant.column)} holds "
            f"{listing(commonest(rows.pregnant.text))}. List the codes under codes.pregnant.",
        )
    own, with_young = (np.where(x, rows.trait, np.nan) for x in (~pregnant, pregnant))
    return replace(seen, rows=replace(rows, trait=own, pregnant_trait=with_young))


def screen_jumps(seen: Identified, settings: Settings, log: Log) -> Identified:
    """Find changes in size too large to be real."""
    cells, sizes, animal, step = seen.rows.mass, seen.rows.trait, seen.animal, seen.step
    trait, measured = log.trait, np.flatnonzero(~np.isnan(sizes))
    if len(measured) == 0:
        return seen
    before, after = measured[:-1], measured[1:]
    logs = on_log_scale(sizes, trait)
    jump = is_jump(logs[after] - logs[before], step[after] - step[before], settings)
    jump &= animal[after] == animal[before]
    before, after = before[jump], after[jump]
    blank, as_missing = settings.audit.mass_jump == "blank", f"{trait.name} taken as missing"
    problems = [
        f"{trait.name} jumps from {trait.amount(size)} (line {line})"
        for size, line in zip(sizes[before], cells.line[before], strict=True)
    ]
    log.flag("mass_jump", cells[after], as_missing if blank else FLAGGED, problem=problems)
    if not blank:
        return seen
    # Nothing shows which of the two is wrong.
    log.flag("mass_jump", cells[np.setdiff1d(before, after)], as_missing)
    sizes = sizes.copy()
    sizes[before] = sizes[after] = np.nan
    return replace(seen, rows=replace(seen.rows, trait=sizes))
