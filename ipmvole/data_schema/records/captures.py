"""One capture for each animal and step."""

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import FLAGGED, Log
from ipmvole.data_schema.records.states import read_breeding, read_stages
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import STAGES


def _starts(rows: pd.DataFrame, *columns: str) -> BoolArray:
    """Which rows differ from the row before in any of these columns."""
    values = rows[list(columns)].to_numpy(float)
    return np.asarray((np.diff(values, axis=0, prepend=np.nan) != 0).any(axis=1))


def mean_masses(rows: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Add `capture`, a number for each animal and step, and its `mean_mass`."""
    repeated = ~_starts(rows, "animal", "step", "night", "grams")
    log.flag("repeated_row", rows[repeated], "id", "counted once")
    capture = np.cumsum(_starts(rows, "animal", "step")) - 1
    mean = rows["grams"].mask(repeated).groupby(capture).transform("mean")
    return rows.assign(capture=capture, repeated=repeated, mean_mass=mean)


def list_population(rows: pd.DataFrame, untagged: pd.DataFrame) -> pd.DataFrame:
    tagged = rows[["step", "mean_mass"]][_starts(rows, "capture")]
    parts = [
        tagged.rename(columns={"mean_mass": "mass"}),
        untagged[["step", "grams"]].rename(columns={"grams": "mass"}),
    ]
    return pd.concat(parts).sort_values(["step", "mass"], ignore_index=True)


def list_captures(
    rows: pd.DataFrame, settings: Settings, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The captures of the selected animals, and the file and line at which each begins."""
    rows = rows[rows["selected"]]
    breeding = read_breeding(rows, settings, log)
    adult = read_stages(rows, breeding, settings, log)
    first = _starts(rows, "capture")
    starts = np.flatnonzero(first)
    again = ~first & ~rows["repeated"].to_numpy()
    log.flag("same_step", rows[again], "id", "merged into one capture, with the mean mass")

    removed = rows["removed"].to_numpy()
    last = np.r_[np.diff(rows["animal"].to_numpy()[starts]) != 0, True]
    ends = last[np.cumsum(first) - 1]
    log.flag(
        "removal",
        rows[removed],
        "fate",
        np.where(
            ends[removed],
            "history ends here, without a natural death",
            "ignored, as it was caught again",
        ),
    )
    death = rows["night"].where(removed).groupby(rows["capture"]).transform("min")
    problem = "tag reappears after death or removal, within the step"
    log.flag("after_death", rows[rows["night"] > death], "id", FLAGGED, problem=problem)

    heads = rows[first]
    captures = pd.DataFrame(
        {
            "id": heads["name"].to_numpy(object),
            "step": heads["step"].to_numpy(),
            "mass": heads["mean_mass"].to_numpy(),
            "stage": np.array(STAGES, object)[adult[first].astype(int)],
            "reproductive": np.fmax.reduceat(breeding, starts),
            "removed": np.logical_or.reduceat(removed, starts) & last,
        }
    )
    return captures, heads[["file", "line"]].reset_index(drop=True)
