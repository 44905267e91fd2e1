"""Where sites are trapped in turn, find how long after the others each has its sessions."""

import numpy as np
import pandas as pd

from ipmvole._types import Array

_STEADY = 0.8
_EARLY = 1 / 8


def site_lags(site_sessions: pd.DataFrame, sites: int, step_days: float, together: float) -> Array:
    """Return the days by which each site follows the first.

    `site_sessions` has a `place` and a `night`.

    A site has no lag unless it keeps it steadily, and by more than the days that are `together`.
    """
    lags, rounds = np.zeros(sites), np.empty(0)
    for _, own in site_sessions.sort_values(["night", "place"]).groupby("place", sort=False):
        nights = own["night"].to_numpy()
        if len(rounds):
            after = np.searchsorted(rounds, nights).clip(max=len(rounds) - 1)
            both = np.stack([nights - rounds[after], nights - rounds[(after - 1).clip(min=0)]])
            nearest = both[np.abs(both).argmin(axis=0), np.arange(len(nights))]
            # A lag of three quarters of a step is also a lead of one quarter, so lags are angles.
            turns = np.exp(2j * np.pi * nearest[np.abs(nearest) < step_days] / step_days)
            if len(turns) and abs(turns.mean()) > _STEADY:
                lag = np.angle(turns.mean()) / (2 * np.pi)
                in_first_round = nights[0] - rounds[0] < (1 - _EARLY) * step_days
                days = round((lag + (in_first_round and lag < -_EARLY)) * step_days)
                lags[own["place"].iloc[0]] = days if abs(days) > together else 0
        rounds = np.union1d(rounds, nights - lags[own["place"].iloc[0]])
    return lags
