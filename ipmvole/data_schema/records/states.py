"""This module reads sex, fate, reproductive state and stage from their codes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import (
    USUAL,
    code_setting,
    commonest,
    decode,
    is_missing,
    is_pregnant,
    require_known,
)
from ipmvole.data_schema.records.rows import Identified, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing
from ipmvole.tables.cells import Cells, Columnar
from ipmvole.tables.text import NO, YES, is_among, name_key

_COUNTED = "counted as caught, but not analysed"
_OTHER_SEX_SHARE = 0.1
_LEAST_ROWS_OF_A_SEX = 20
_LEAST_SHARE_OF_A_SEX = 0.05


@dataclass(frozen=True, eq=False)
class Fates(Columnar):
    """This holds what each row says of its animal's arrival or removal."""

    marked_new: BoolArray
    removed: BoolArray


@dataclass(frozen=True, eq=False)
class Sexes(Columnar):
    """This holds the sex of each row's animal.

    Attributes:
        male: 1, 0 or NaN.
        selected: the animal is of the sex to analyse.
        share: the share of births that the selected animals stand for.
    """

    male: Array
    selected: BoolArray
    share: float


def _usual_fates(cells: Cells) -> tuple[BoolArray, BoolArray]:
    """Mark which cells hold a usual word for removed, and which for released."""
    asks = name_key(cells.column) in USUAL["removed"]
    return (
        is_among(cells.text, USUAL["removed"] + (YES if asks else ())),
        is_among(cells.text, USUAL["released"] + (NO if asks else ())),
    )


def find_fates(rows: Rows, settings: Settings) -> Fates:
    words, new = settings.codes.removed, settings.codes.new
    return Fates(
        removed=_usual_fates(rows.fate)[0] if words is None else is_among(rows.fate.text, words),
        marked_new=is_among(rows.new.text, USUAL["new"] if new is None else new),
    )


def read_fates(rows: Rows, settings: Settings, log: Log) -> Fates:
    """Do as `find_fates`, and warn of fates that may be removals but are not taken so."""
    fates, cells = find_fates(rows, settings), rows.fate
    dead, released = _usual_fates(cells)
    if settings.codes.removed is None:
        released |= is_among(cells.text, settings.codes.added or ())
        unknown = ~dead & ~released & ~is_missing(cells.text, settings.codes)
    else:
        # A list replaces the usual words, which is easily overlooked. An empty one is meant.
        unknown = dead & ~fates.removed & bool(settings.codes.removed)
    log.flag("unknown_fate", cells[unknown], "taken as released")
    if unknown.any():
        log.note(
            "warning",
            "codes",
            f"The fates {listing(commonest(cells.text[unknown]))} were taken as released alive. If "
            "they all mean removal or death in the trap, set "
            f"{code_setting('removed', cells.text[unknown | fates.removed])}; otherwise list only "
            "those that do.",
        )
    return fates


def _animal_sex(animal: IntArray, recorded: Array) -> tuple[Array, BoolArray]:
    """Return each row's animal's usual sex (1 male, 0 female, NaN unknown), and whether it has
    both.
    """
    males, females = (np.bincount(animal, recorded == value)[animal] for value in (1, 0))
    usual = np.select([males > females, females > males], [1.0, 0.0], np.nan)
    return usual, (males > 0) & (females > 0)


def select_sex(seen: Identified, settings: Settings, log: Log) -> tuple[Identified, Sexes]:
    """Return the rows that `audit.two_sexes` lets stay, and their sexes."""
    rows, wanted, codes = seen.rows, settings.select.sex, settings.codes
    if not rows.sex.given:
        log.note("info", "sex", "There is no sex column, so every animal is analysed.")
        return seen, Sexes(np.full(len(seen), np.nan), np.ones(len(seen), bool), 1.0)
    recorded, unknown = decode(rows.sex.text, codes, "male", "female")
    if wanted != "both" and getattr(codes, wanted) is None:
        require_known(rows.sex, recorded, unknown, ("male", "female"))
    affected = 0 if wanted == "both" else None
    log.flag("unknown_sex", rows.sex[unknown], "taken as not recorded", affected=affected)
    sex, both = _animal_sex(seen.animal, recorded)
    if settings.audit.two_sexes == "drop":
        log.flag("two_sexes", rows.id[both], DROPPED)
        kept = ~both
        seen, recorded, unknown = seen[kept], recorded[kept], unknown[kept]
        rows, sex, both = seen.rows, sex[kept], both[kept]
    outcome = np.select(
        [sex == 1, sex == 0], ["taken as male", "taken as female"], "sex taken as unknown"
    )
    odd = both & ~np.isnan(recorded) & (recorded != sex)
    # Where both sexes are analysed, an animal's own changes nothing.
    animals = 0 if wanted == "both" else len(np.unique(seen.animal[odd]))
    log.flag("two_sexes", rows.id[odd], outcome[odd], affected=animals)
    filled = np.isnan(recorded) & ~np.isnan(sex)
    log.flag("no_sex", rows.sex[filled], outcome[filled], affected=0)
    if wanted == "both":
        return seen, Sexes(sex, np.ones(len(seen), bool), 1.0)
    selected = sex == float(wanted == "male")
    if not selected.any():
        raise InputError(
            f"No animal is {wanted}: the sex column holds {listing(commonest(rows.sex.text))}. Set "
            f'select.sex to "male", "female" or "both", list the codes under codes.{wanted}, or '
            'set columns.sex = "" to analyse every animal.'
        )
    log.flag("other_sex", rows.sex[~selected & ~np.isnan(sex)], _COUNTED)
    log.flag("no_sex", rows.sex[np.isnan(sex)], _COUNTED, problem="sex of the animal is unknown")
    others = ~selected & (~np.isnan(sex) | unknown)
    share = 0.5 if others.sum() >= _OTHER_SEX_SHARE * selected.sum() else 1.0
    if share == 1:
        log.note(
            "info", "sex", f"The records are taken to be of {wanted}s only: few or none are not."
        )
    return seen, Sexes(sex, selected, share)


def _flag_other_values(cells: Cells, log: Log) -> None:
    """Make one entry for each value that is taken as not reproductive, where it first occurs."""
    cells = cells[np.lexsort((cells.line, cells.file.codes))]
    _, firsts, counts = np.unique(cells.text.codes, return_index=True, return_counts=True)
    actions = [f"not reproductive, in {counted(count, 'row')}" for count in counts]
    log.flag("other_reproductive", cells[firsts], actions)


def _blank_is_no(cells: Cells, values: Array, settings: Settings) -> str:
    if settings.codes.non_reproductive is None:
        return code_setting("reproductive", cells.text[values == 1])
    return code_setting("non_reproductive", cells.text[values != 1])


def read_breeding(rows: Rows, male: Array, settings: Settings, log: Log) -> Array:
    """Return 1 for a reproductive row, 0 for one that is not, or NaN. A pregnant animal is
    reproductive.
    """
    cells, codes = rows.reproductive, settings.codes
    if not cells.given:
        log.note(
            "info",
            "reproduction",
            "No reproductive state is recorded, so every adult is taken to be "
            "reproductive, and fecundity is per adult.",
        )
        return np.full(len(cells), np.nan)
    mature = is_among(cells.text, codes.mature or ())
    if codes.reproductive is not None and codes.non_reproductive is None:
        values = is_among(cells.text, codes.reproductive).astype(float)
        _flag_other_values(cells[(values == 0) & ~mature], log)
    else:
        values, unknown = decode(cells.text, codes, "reproductive", "non_reproductive")
        values[mature & np.isnan(values)], unknown = 0, unknown & ~mature
        if codes.reproductive is None:
            require_known(cells, values, unknown, ("reproductive", "non_reproductive"))
        log.flag("unknown_reproductive", cells[unknown], "state taken as unknown")
    values[is_pregnant(rows.pregnant, male, codes)] = 1
    if not (values == 1).any():
        log.note(
            "warning",
            "reproduction",
            "No analysed animal is ever reproductive: the column holds "
            f"{listing(commonest(cells.text))}. Check columns.reproductive and codes.reproductive.",
        )
    elif not (values == 0).any() and np.isnan(values).any():
        log.note(
            "warning",
            "reproduction",
            "No animal is recorded as not reproductive, and blanks are taken as unknown. If a "
            f"blank means not reproductive, set {_blank_is_no(cells, values, settings)}.",
        )
    for name, value in ("male", 1), ("female", 0):
        these = male == value
        if these.any() and (values[~these] == 1).any() and not (values[these] == 1).any():
            log.note(
                "warning",
                "reproduction",
                f"No {name} is ever reproductive, so the codes may cover one sex only. Check "
                "columns.reproductive and codes.reproductive, or set select.sex.",
            )
    return values


def never_reproductive(cells: Cells, breeding: Array, male: Array) -> tuple[str, ...]:
    """Name the sexes of which many rows are analysed, and none is reproductive."""
    many = max(_LEAST_ROWS_OF_A_SEX, _LEAST_SHARE_OF_A_SEX * len(male))
    return tuple(
        name
        for name, these in (("male", male == 1), ("female", male == 0))
        if cells.given and these.sum() >= many and not (breeding[these] == 1).any()
    )


def _proof_of_maturity(cells: Cells, breeding: Array, settings: Settings, log: Log) -> BoolArray:
    mature = is_among(cells.text, settings.codes.mature or ()) & (breeding != 1)
    if mature.any():
        log.note(
            "info",
            "stages",
            f"{counted(mature.sum(), 'row')} with {listing(commonest(cells.text[mature]))} show "
            "that the animal is adult, though not reproductive at the time (codes.mature).",
        )
    return mature | (breeding == 1)


def _adult_by_default(seen: Identified, stated: Array, size: Array, adult_from: float) -> BoolArray:
    """Mark the first captures of unknown stage and size, where most new animals of the step are
    adult.
    """
    large = np.where(np.isnan(size), np.nan, size >= adult_from)
    shown = pd.Series(np.where(np.isnan(stated), large, stated))
    new = seen.step == pd.Series(seen.step).groupby(seen.animal).transform("min").to_numpy()
    usual = shown.where(new).groupby(seen.step).transform("mean").fillna(shown[new].mean())
    first_shown = shown.groupby(seen.animal).transform("first")
    return np.asarray(new & (usual > 0.5) & shown.isna() & (first_shown != 0))


def read_stages(
    seen: Identified, breeding: Array, size: Array, settings: Settings, log: Log
) -> BoolArray:
    """Say whether each row is of an adult. `size` is that of the row's capture."""
    rows, animal, step = seen.rows, seen.animal, seen.step
    stated, adult_from = np.full(len(rows), np.nan), settings.trait.adult_from
    if rows.stage.given:
        stated, unknown = decode(rows.stage.text, settings.codes, "adult", "juvenile")
        if settings.codes.adult is None or settings.codes.juvenile is None:
            require_known(rows.stage, stated, unknown, ("juvenile", "adult"))
    last_juvenile = (
        pd.Series(np.where(stated == 0, step, -1)).groupby(animal).transform("max").to_numpy()
    )
    signs = _proof_of_maturity(rows.reproductive, breeding, settings, log)
    sized = np.zeros(len(rows), bool)
    if adult_from is not None:
        signs |= (size >= adult_from) | _adult_by_default(seen, stated, size, adult_from)
        sized = ~np.isnan(size)
        log.note(
            "info",
            "stages",
            f"Where no stage is recorded, an animal is adult from the first capture at which its "
            f"{log.trait.name} is {log.trait.amount(adult_from)} or more.",
        )
    evidence = (stated == 1) | (signs & (step > last_juvenile))
    matured = pd.Series(np.where(evidence, step, np.inf)).groupby(animal).transform("min")
    adult = step >= matured.to_numpy()
    blank, outcome = np.isnan(stated), np.where(adult, "taken as adult", "taken as juvenile")
    if rows.stage.given:
        log.flag("stage_from_size", rows.stage[blank & sized], outcome[blank & sized])
        log.flag("unknown_stage", rows.stage[blank & ~sized], outcome[blank & ~sized])
        log.flag("stage_reversal", rows.stage[adult & (stated == 0)], "taken as adult")
        log.flag(
            "breeding_juvenile",
            rows.reproductive[~adult & (breeding == 1)],
            "stage kept as juvenile",
        )
        if (guessed := blank & ~sized & ~adult).mean() > 0.1:
            log.note(
                "warning",
                "stages",
                f"{counted(guessed.sum(), 'row')} of {len(rows):,} have no stage and no sign of "
                "maturity, and were taken as juvenile. Set trait.adult_from to tell the stage "
                f"from {log.trait.name}, or, if they are adults, set "
                f"{code_setting('adult', rows.stage.text[guessed | (stated == 1)])}.",
            )
    elif adult_from is not None:
        unseen = ~sized & np.isnan(breeding)
        log.flag("unknown_stage", rows.mass[unseen], outcome[unseen])
    return np.asarray(adult)
