"""The table of time steps: dates, trapping, seasons, covariates and phases."""

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.time.grid import Grid, check_length
from ipmvole.data_schema.time.session_file import SessionFile, place_rows
from ipmvole.errors import InputError
from ipmvole.messages import counted

_MONTHS = "January February March April May June July August September October November December"


def seasons_of(dates: pd.Series, hemisphere: str) -> pd.Series:
    spring = 3 if hemisphere == "north" else 9
    months = dates.dt.month
    return pd.Series(
        [None if pd.isna(month) else SEASONS[(int(month) - spring) % 12 // 3] for month in months],
        dtype=object,
    )


def _numbering(grid: Grid, steps: np.ndarray) -> np.ndarray:
    """The export's session numbers where they count steps, else 1, 2, 3..."""
    offsets = (grid.sessions["number"] - grid.sessions["step"]).unique()
    return steps + (
        int(offsets[0]) if len(offsets) == 1 and np.isfinite(offsets[0]) else 1 - steps[0]
    )


def _apply_file(
    sessions: pd.DataFrame, file: SessionFile, steps: pd.Series, grid: Grid, log: Log
) -> None:
    listed = file.rows.loc[steps.index].assign(step=steps.to_numpy())
    by_step = listed.groupby("step")
    numbers = file.numbers.loc[steps.index].groupby(steps.to_numpy()).mean()
    for name in numbers:
        sessions[name] = numbers[name]
    stated = by_step["trapped"].max().reindex(sessions.index)
    if "caught" in numbers:
        stated = stated.mask(stated.isna() & sessions["caught"].notna(), 1.0)
    silent = stated.isna() & ~sessions["trapped"] & sessions.index.isin(steps)
    if silent.any():
        log.note(
            "info",
            "time",
            f"The sessions file lists {counted(silent.sum(), 'step')} with no row in the "
            'captures, taken as not trapped. If traps were set, say so in a column "trapped".',
        )
    dated = grid.sessions.dropna(subset="first")["step"]
    nights = by_step["night"].min().drop(dated, errors="ignore").dropna()
    if (
        not steps.index.has_duplicates
        and nights.between(
            sessions["night"][nights.index] - (grid.step_days or 0) / 2,
            sessions["night"][nights.index] + (grid.step_days or 0) / 2,
        ).all()
    ):
        sessions.loc[nights.index, "night"] = nights
    sessions["trapped"] = stated.fillna(sessions["trapped"].astype(float)) == 1
    sessions["season"] = listed[listed["season"] != ""].groupby("step")["season"].first()
    unlisted = grid.sessions[~grid.sessions["step"].isin(steps)].drop_duplicates("step")
    column = "session" if "session" in log.columns else "date"
    log.flag("unlisted_session", unlisted, column, "taken as trapped")
    extra = listed[listed["step"].duplicated()]
    when = np.where(extra["key"] != "", extra["session"], extra["date"])
    log.flag("pooled_session", extra, "", "its numbers averaged with that session's", value=when)


def _note_gaps(sessions: pd.DataFrame, step_days: float | None, log: Log) -> None:
    trapped = sessions["trapped"]
    if step_days is not None:
        log.note("info", "time", f"A time step is {step_days:.4g} days; every rate is per step.")
    if trapped.all():
        return
    log.note(
        "info" if trapped.mean() >= 0.5 else "warning",
        "time",
        f"{(~trapped).sum():,} of {len(trapped):,} steps had no trapping. Recapture is 0 there, "
        "and animals survive and grow through them at the rates of their phase."
        + ("" if trapped.mean() >= 0.5 else " A longer time.step_days may suit the study better."),
    )
    dates = sessions["date"].dt
    months = trapped.groupby([dates.year, dates.month]).any()
    by_month = months.groupby(level=1).agg(["mean", "size"])
    skipped = by_month.index[(by_month["mean"] <= 0.2) & (by_month["size"] >= 2)]
    if len(skipped):
        names = ", ".join(_MONTHS.split()[int(month) - 1] for month in skipped)
        log.note(
            "warning",
            "time",
            f"There is little or no trapping in {names} (a winter break, say). Survival, growth "
            "and maturation then are known only from the animals seen before and after, and "
            "fecundity comes from the rest of the year alone.",
        )


def build_sessions(
    rows: pd.DataFrame, grid: Grid, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """The table of steps, the rows that fall in trapped steps, and the sessions file's rows.

    All three count steps from 0, though the sessions file may begin before the first capture.
    """
    placed = pd.Series(dtype=int) if file is None else place_rows(file, grid, settings, log)
    ends = [0, grid.sessions["step"].max(), *placed]
    check_length(max(ends) - min(ends) + 1, grid.step_days)
    steps = np.arange(min(ends), max(ends) + 1)
    sessions = pd.DataFrame(
        {
            "session": _numbering(grid, steps),
            "night": grid.night_at(steps),
            "trapped": np.isin(steps, grid.sessions["step"]),
            "caught": np.nan,
            "phase": None,
            "season": None,
        },
        index=steps,
    )
    listed = None
    if file is not None:
        _apply_file(sessions, file, placed, grid, log)
        listed = file.rows.loc[placed.index].assign(step=placed.to_numpy() - steps[0])
    sessions = sessions.reset_index(drop=True)
    nights = sessions.pop("night").to_numpy()
    dates = np.where(
        np.isnan(nights),
        np.datetime64("NaT"),
        np.nan_to_num(nights).astype(np.int64).astype("datetime64[D]"),
    )
    sessions.insert(1, "date", dates.astype("datetime64[s]"))
    by_date = seasons_of(sessions["date"], settings.time.hemisphere)
    sessions["season"] = by_date.mask(sessions["season"].notna(), sessions["season"])
    _note_gaps(sessions, grid.step_days, log)

    rows = rows.assign(step=rows["step"] - steps[0])
    trapped = sessions["trapped"].to_numpy()[rows["step"]]
    if not trapped.any():
        raise InputError(
            'The sessions file says that no session with captures was trapped. In "trapped", '
            "write 1 where traps were set."
        )
    if not trapped.all():
        column = "session" if "session" in log.columns else "date"
        log.flag("untrapped_session", rows[~trapped], column, DROPPED)
        log.note(
            "warning",
            "time",
            f"{counted((~trapped).sum(), 'row')} fell in steps that the sessions file calls not "
            "trapped, and were left out.",
        )
    return sessions, rows[trapped], listed
