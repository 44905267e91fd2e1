"""Sex, fate, reproductive state and stage, from their codes."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import (
    NO,
    USUAL,
    YES,
    commonest,
    decode,
    is_missing,
    require_known,
)
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing
from ipmvole.tables.text import is_among, name_key

_COUNTED = "counted as caught, but not analysed"
_OTHER_SEX_SHARE = 0.1


def read_fates(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Add `removed` and `marked_new`."""
    codes = settings.codes
    words = codes.removed
    if words is None:
        asks = name_key(log.columns.get("fate", "")) in USUAL["removed"]
        words = USUAL["removed"] + (YES if asks else ())
        known = is_among(rows["fate"], words + USUAL["released"] + (NO if asks else ()))
        unknown = ~known & ~is_missing(rows["fate"], codes)
        log.flag("unknown_fate", rows[unknown], "fate", "taken as released")
        if unknown.any():
            log.note(
                "warning",
                "codes",
                f"The fates {listing(commonest(rows['fate'][unknown]))} were taken as released "
                "alive. List any that mean removal or death in the trap under codes.removed.",
            )
    new = USUAL["new"] if codes.new is None else codes.new
    return rows.assign(removed=is_among(rows["fate"], words), marked_new=is_among(rows["new"], new))


def _animal_sex(rows: pd.DataFrame, recorded: Array) -> tuple[Array, np.ndarray]:
    """Each row's animal's usual sex (1 male, 0 female, NaN unknown), and whether it has both."""
    animal = rows["animal"].to_numpy()
    males, females = (np.bincount(animal, recorded == value)[animal] for value in (1, 0))
    return np.select([males > females, females > males], [1.0, 0.0], np.nan), (males > 0) & (
        females > 0
    )


def select_sex(rows: pd.DataFrame, settings: Settings, log: Log) -> tuple[pd.DataFrame, float]:
    """Add `selected` and `male`; also give the share of births that the selection stands for."""
    wanted, codes = settings.select.sex, settings.codes
    if "sex" not in log.columns:
        log.note("info", "sex", "There is no sex column, so every animal is analysed.")
        return rows.assign(selected=True, male=np.nan), 1.0
    recorded, unknown = decode(rows["sex"], codes, "male", "female")
    if wanted != "both" and getattr(codes, wanted) is None:
        require_known(rows, "sex", recorded, unknown, ("male", "female"), log)
    log.flag("unknown_sex", rows[unknown], "sex", "taken as not recorded")
    sex, both = _animal_sex(rows, recorded)
    if settings.audit.two_sexes == "drop":
        log.flag("two_sexes", rows[both], "id", DROPPED)
        rows, recorded, unknown, sex, both = (
            x[~both] for x in (rows, recorded, unknown, sex, both)
        )
    outcome = np.select(
        [sex == 1, sex == 0], ["taken as male", "taken as female"], "sex taken as unknown"
    )
    odd = both & ~np.isnan(recorded) & (recorded != sex)
    log.flag("two_sexes", rows[odd], "id", outcome[odd])
    filled = np.isnan(recorded) & ~np.isnan(sex)
    log.flag("no_sex", rows[filled], "sex", outcome[filled])
    if wanted == "both":
        return rows.assign(selected=True, male=sex), 1.0
    selected = sex == float(wanted == "male")
    if not selected.any():
        raise InputError(
            f"No animal is {wanted}: the sex column holds {listing(commonest(rows['sex']))}. Set "
            f'select.sex to "male", "female" or "both", list the codes under codes.{wanted}, or '
            'set columns.sex = "" to analyse every animal.'
        )
    log.flag("other_sex", rows[~selected & ~np.isnan(sex)], "sex", _COUNTED)
    log.flag("no_sex", rows[np.isnan(sex)], "sex", _COUNTED, problem="sex of the animal is unknown")
    others = ~selected & (~np.isnan(sex) | unknown)
    share = 0.5 if others.sum() >= _OTHER_SEX_SHARE * selected.sum() else 1.0
    if share == 1:
        log.note(
            "info", "sex", f"The records are taken to be of {wanted}s only: few or none are not."
        )
    return rows.assign(selected=selected, male=sex), share


def read_breeding(rows: pd.DataFrame, settings: Settings, log: Log) -> Array:
    """1, 0 or NaN for each row."""
    codes, cells = settings.codes, rows["reproductive"]
    if "reproductive" not in log.columns:
        log.note(
            "info",
            "reproduction",
            "There is a stage column but no reproductive state, so every adult is taken to be "
            "reproductive, and fecundity is per adult.",
        )
        return np.full(len(rows), np.nan)
    if codes.reproductive is not None and codes.non_reproductive is None:
        values = is_among(cells, codes.reproductive).astype(float)
        others = rows[values == 0].sort_index()
        examples = others.drop_duplicates("reproductive")
        counts = others["reproductive"].value_counts()
        actions = [
            f"not reproductive, in {counted(counts[cell], 'row')}"
            for cell in examples["reproductive"]
        ]
        log.flag("other_reproductive", examples, "reproductive", actions)
    else:
        values, unknown = decode(cells, codes, "reproductive", "non_reproductive")
        if codes.reproductive is None:
            require_known(
                rows, "reproductive", values, unknown, ("reproductive", "non_reproductive"), log
            )
        log.flag("unknown_reproductive", rows[unknown], "reproductive", "state taken as unknown")
    if not (values == 1).any():
        log.note(
            "warning",
            "reproduction",
            f"No analysed animal is ever reproductive: the column holds {listing(commonest(cells))}"
            ". Check columns.reproductive and codes.reproductive.",
        )
    elif not (values == 0).any() and np.isnan(values).any():
        log.note(
            "warning",
            "reproduction",
            "No animal is recorded as not reproductive, and blanks are taken as unknown. If a "
            "blank means not reproductive, set codes.reproductive.",
        )
    for name, value in ("male", 1), ("female", 0):
        these = (rows["male"] == value).to_numpy()
        if (
            these.any()
            and values[~these].max(initial=0, where=values[~these] == 1)
            and not (values[these] == 1).any()
        ):
            log.note(
                "warning",
                "reproduction",
                f"No {name} is ever reproductive, so the codes may cover one sex only. Check "
                "columns.reproductive and codes.reproductive, or set select.sex.",
            )
    return values


def read_stages(rows: pd.DataFrame, breeding: Array, settings: Settings, log: Log) -> np.ndarray:
    """Whether each row, in order of animal and time, is of an adult."""
    animal, step = rows["animal"].to_numpy(), rows["step"].to_numpy()
    stated = np.full(len(rows), np.nan)
    if "stage" in log.columns:
        stated, unknown = decode(rows["stage"], settings.codes, "adult", "juvenile")
        if settings.codes.adult is None or settings.codes.juvenile is None:
            require_known(rows, "stage", stated, unknown, ("juvenile", "adult"), log)
    last_juvenile = (
        pd.Series(np.where(stated == 0, step, -1)).groupby(animal).transform("max").to_numpy()
    )
    evidence = (stated == 1) | ((breeding == 1) & (step > last_juvenile))
    matured = pd.Series(np.where(evidence, step, np.inf)).groupby(animal).transform("min")
    adult = step >= matured.to_numpy()
    if "stage" in log.columns:
        blank = np.isnan(stated)
        log.flag(
            "unknown_stage",
            rows[blank],
            "stage",
            np.where(adult[blank], "taken as adult", "taken as juvenile"),
        )
        log.flag("stage_reversal", rows[adult & (stated == 0)], "stage", "taken as adult")
        log.flag(
            "breeding_juvenile",
            rows[~adult & (breeding == 1)],
            "reproductive",
            "stage kept as juvenile",
        )
        if (blank & ~adult).mean() > 0.1:
            log.note(
                "warning",
                "stages",
                f"{counted((blank & ~adult).sum(), 'row')} of {len(rows):,} have no stage and no "
                "sign of maturity, and were taken as juvenile. If a blank means adult, set "
                'codes.adult to include "".',
            )
    return np.asarray(adult)
