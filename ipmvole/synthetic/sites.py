"""This module spreads a synthetic study over several sites, each with a calendar of its own."""

import numpy as np
import pandas as pd

from ipmvole.synthetic.study import SyntheticStudy


def over_sites(
    simulated: SyntheticStudy, sites: int, shut: float, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the captures and the sessions file, with each animal living at a random site.

    Args:
        shut: the chance that a site is not trapped in a month, whose captures are then lost.
    """
    rng, captures, sessions = np.random.default_rng(seed), simulated.captures, simulated.sessions
    names = np.array([f"site {number + 1}" for number in range(sites)])
    animal, ids = pd.factorize(captures["id"])
    home = rng.integers(sites, size=len(ids))[animal]
    trapped = rng.random((sites, len(sessions))) >= shut
    caught = trapped[home, np.searchsorted(sessions["date"], captures["date"], "right") - 1]
    calendar = pd.concat([sessions] * sites, ignore_index=True).assign(
        site=names.repeat(len(sessions)), trapped=trapped.ravel().astype(int)
    )
    return captures.assign(site=names[home])[caught], calendar
