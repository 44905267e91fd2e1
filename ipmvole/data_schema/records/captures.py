"""This module makes one capture for each animal and step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import FLAGGED, Log
from ipmvole.data_schema.records.rows import Identified, Placed
from ipmvole.data_schema.study import STAGES
from ipmvole.tables.cells import Columnar


@dataclass(frozen=True, eq=False)
class Merged(Columnar):
    """This says how the rows of one animal and step make one capture.

    Attributes:
        first: the row is the first of its capture.
        repeated: an earlier row of the animal has the same session, site, date, time and size.
        trait: the mean over the capture.
    """

    first: BoolArray
    repeated: BoolArray
    trait: Array


def _starts(*columns: IntArray) -> BoolArray:
    """Mark which rows differ from the row before in any of these columns."""
    return np.any([np.diff(column, prepend=np.nan) != 0 for column in columns], axis=0)


def merge_rows(seen: Identified, log: Log) -> Merged:
    rows, first = seen.rows, _starts(seen.animal, seen.step)
    facts = seen.animal, rows.key, rows.place, rows.night, rows.hour, rows.trait
    repeated = pd.DataFrame(dict(enumerate(facts))).duplicated().to_numpy()
    repeated = repeated & np.isfinite(rows.night + rows.trait)
    log.flag("repeated_row", rows.id[repeated], "counted once")
    mean = pd.Series(rows.trait).mask(repeated).groupby(np.cumsum(first)).transform("mean")
    return Merged(first, repeated, mean.to_numpy())


def list_population(seen: Identified, merged: Merged, untagged: Placed) -> pd.DataFrame:
    """List the animals that were caught, which leaves out those that were brought in."""
    caught, untagged = merged.first & ~seen.rows.added, untagged[~untagged.rows.added]
    columns = {
        "step": np.r_[seen.step[caught], untagged.step],
        "mass": np.r_[merged.trait[caught], untagged.rows.trait],
    }
    if len(seen.rows.site_names) > 1:
        columns["site"] = np.r_[seen.rows.place[caught], untagged.rows.place]
    table = pd.DataFrame(columns).sort_values(list(columns), ignore_index=True)
    if "site" in table:
        table["site"] = _sites(table["site"].to_numpy(), seen)
    return table


def _sites(place: IntArray, seen: Identified) -> pd.Categorical:
    return pd.Categorical.from_codes(place, pd.Index(seen.rows.site_names, dtype=object))


def _homes(animal: IntArray, place: IntArray) -> IntArray:
    """Give each capture the site where its animal was caught most often or, in a tie, first."""
    times = pd.Series(place).groupby([animal, place]).transform("size")
    return place[times.groupby(animal).transform("idxmax").to_numpy(int)]


def list_captures(
    seen: Identified,
    merged: Merged,
    breeding: Array,
    adult: BoolArray,
    brought_in: BoolArray | None,
    log: Log,
) -> pd.DataFrame:
    rows, first, removed = seen.rows, merged.first, seen.removed
    starts, capture = np.flatnonzero(first), np.cumsum(first) - 1
    again = ~first & ~merged.repeated
    log.flag(
        "same_step", rows.id[again], f"merged into one capture, with the mean {log.trait.name}"
    )

    last = np.r_[np.diff(seen.animal[starts]) != 0, True]
    log.flag(
        "removal",
        rows.fate[removed],
        np.where(
            last[capture[removed]],
            "history ends here, without a natural death",
            "ignored, as it was caught again",
        ),
    )
    death = np.fmin.reduceat(np.where(removed, rows.night, np.nan), starts)[capture]
    problem = "tag reappears after death or removal, within the step"
    log.flag("after_death", rows.id[rows.night > death], FLAGGED, problem=problem)

    captures = pd.DataFrame(
        {
            "id": np.asarray(seen.name[first], object),
            "step": seen.step[first],
            "mass": merged.trait[first],
            "stage": np.array(STAGES, object)[adult[first].astype(int)],
            "reproductive": np.fmax.reduceat(breeding, starts),
            "removed": np.logical_or.reduceat(removed, starts) & last,
        }
    )
    if rows.pregnant.given:
        captures["pregnant_mass"] = pd.Series(rows.pregnant_trait).groupby(capture).mean()
    if brought_in is not None:
        # The history may begin after the release, if the animal was too small to follow.
        captures["added"] = brought_in[first] & _starts(seen.animal[first])
    if len(rows.site_names) > 1:
        captures["site"] = _sites(rows.place[first], seen)
        captures["home"] = _sites(_homes(seen.animal[first], rows.place[first]), seen)
    return captures


def list_origins(seen: Identified, merged: Merged) -> pd.DataFrame:
    """Return the file and line at which each capture begins."""
    heads = seen.rows.id[merged.first]
    return pd.DataFrame({"file": heads.file, "line": heads.line})
