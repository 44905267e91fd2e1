"""Give phases to whole years, where a cycle of many years lies under a yearly rise and fall."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.phases.derivation import derive_phases
from ipmvole.data_schema.phases.refusals import MIN_SESSIONS
from ipmvole.data_schema.settings.reading import PhaseSettings
from ipmvole.data_schema.sites.index import catch_index
from ipmvole.errors import FitError
from ipmvole.tables.steps import is_seasonal


def suits_years(step_days: float | None, options: PhaseSettings) -> bool:
    """Say whether a year has several steps, yet too few to hold four phases of its own.

    The catch then follows the seasons, and phases cut from it would begin in spring and end in
    autumn. Those who have set a threshold that is measured in steps mean steps.
    """
    usual = PhaseSettings()
    untouched = (options.response_sd, options.distance) == (usual.response_sd, usual.distance)
    return untouched and is_seasonal(step_days)


def yearly_phases(
    index: Array, dates: pd.Series, first_month: int, thresholds: dict[str, float]
) -> pd.Series:
    """Return the phase of each step, which is that of its year.

    `index` is NaN where nobody trapped.
    """
    if dates.isna().any():
        raise FitError(
            "Phases of whole years need dates. Set columns.date, or phases.whole_years = false."
        )
    month = (12 * dates.dt.year + dates.dt.month - first_month).to_numpy()
    month = month - month.min() // 12 * 12
    # A phase is the change from one new year to the next, so the numbers at each new year are
    # those of the twelve months around it, with the usual swing between its quarters taken out.
    year, new_year, quarter = month // 12, (month + 6) // 12, month % 12 // 3
    caught, sessions = np.zeros((2, 4, year.max() + 2))
    np.add.at(caught, (quarter, new_year), np.nan_to_num(index))
    np.add.at(sessions, (quarter, new_year), ~np.isnan(index))
    numbers = catch_index(caught, sessions)
    if (known := int(np.isfinite(numbers).sum())) < MIN_SESSIONS:
        raise FitError(
            f"Phases of whole years take at least {MIN_SESSIONS} years of trapping, and the study "
            f'has {known}. Set phases.whole_years = false, or phases.source = "year".'
        )
    # A study that begins late in a year has no count to open it, so that year goes with the next.
    year = np.maximum(year, np.isfinite(numbers).argmax())
    return pd.Series(derive_phases(numbers, **thresholds).to_numpy()[year], name="phase")
